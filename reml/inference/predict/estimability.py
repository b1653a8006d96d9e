"""Which rows of a table the data determine, whatever constraints the fixed effects are given."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from reml._core.arrays import Bools, Sparse
from reml.errors import examples
from reml.inference.combinations import batches
from reml.inference.predict.design import TermDesign
from reml.inference.predict.rows import Rows, placed
from reml.model.build import Model
from reml.model.fixed import FixedTerm
from reml.model.sparse_columns import owners, per_column

TOLERANCE = 1e-9  # of a sum that should cancel, beside the sizes of its terms


def estimable_rows(rows: Rows, terms: Sequence[TermDesign]) -> tuple[Bools, list[str]]:
    """Also the reasons why some are not."""
    estimable, reasons = np.ones(len(rows), dtype=bool), []
    for unknown, reason in _empty_cells(terms):
        if (unknown & estimable).any():
            reasons.append(reason)
        estimable &= ~unknown
    # Breeding values alone are given as in solutions.csv, under the constraint on any genetic groups.
    if any(isinstance(own.used.term, FixedTerm) for own in terms):
        confounded, names = _confounded(rows.take(estimable))
        estimable[estimable] = ~confounded
        if confounded.any():
            reasons.append(
                f"The data cannot separate the effects of {examples(names)} as these predictions need. "
                "If the factors are nested, list them under `associate` or `present`; "
                "if `ignore` or `only` leaves out a fixed term, put it back."
            )
    return estimable, reasons


def _empty_cells(terms: Sequence[TermDesign]) -> Iterator[tuple[Bools, str]]:
    for own in terms:
        for part in (part for part in own.summands if part.empty_cells):
            yield (
                part.in_rows @ part.unknown != 0,
                f"'{own.used.name}' has no data for a cell such as ({') or ('.join(part.empty_cells)}). "
                "To average over the cells that have data, list their columns under `present`.",
            )


def _confounded(rows: Rows) -> tuple[Bools, list[str]]:
    """The rows that change along a null vector of X, and the terms in one such vector."""
    model = rows.fitted.model
    null = _null_space(model)
    on_fixed = rows.pieces @ _on_fixed_columns(model, rows.pieces.shape[1])
    changes, sizes = on_fixed @ null, abs(on_fixed) @ abs(null)
    confounded, names = np.zeros(len(rows), dtype=bool), list[str]()
    # A batch's entries are bounded by the null vectors that the longest row can meet.
    width = int((sparse.csr_array(rows.in_rows, dtype=bool) @ np.diff(sizes.indptr)).max(initial=0))
    for batch in batches(len(rows), width):
        own = rows.in_rows[batch]
        row, vector = (abs(own @ changes) - TOLERANCE * (abs(own) @ sizes) > 0).nonzero()
        confounded[batch][row] = True
        names = names or (_terms_in(model, null[:, vector[:1]]) if len(vector) else [])
    return confounded, names


def _null_space(model: Model) -> Sparse:
    """Without the entries that are only rounding error, judged on columns of unit length."""
    null = model.fixed.basis.null_space.copy()
    lengths = np.sqrt(model.fixed.design.power(2).sum(axis=0))[null.indices]
    sizes = np.abs(null.data) * lengths
    null.data[(sizes < 1e-12 * per_column(np.maximum, sizes, null)[owners(null)]) & (lengths > 0)] = 0
    null.eliminate_zeros()
    return null.tocsr()


def _on_fixed_columns(model: Model, effect_count: int) -> Sparse:
    """The reported effects by the columns of X, where a breeding value includes its genetic groups."""
    own_count = model.fixed.terms[-1].span.stop if model.fixed.terms else 0
    blocks = [sparse.eye_array(effect_count, own_count)]
    for groups in model.groups:
        in_animals = placed(groups.in_breeding_values().T.tocsr(), groups.term.span, effect_count)
        blocks.append((in_animals + placed(groups.own_values().T.tocsr(), groups.span, effect_count)).T)
    return sparse.hstack(blocks, format="csr")


def _terms_in(model: Model, vector: Sparse) -> list[str]:
    columns = vector.nonzero()[0]
    names = [t.name for t in model.fixed.terms if ((t.span.start <= columns) & (columns < t.span.stop)).any()]
    groups = ["genetic groups"] if columns.max() >= model.fixed.terms[-1].span.stop else []
    return [*(f"'{name}'" for name in names), *groups]
