"""The prediction error covariance of a term's effects, chosen by their labels."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Floats, Ints
from reml.data.labels import as_texts, match
from reml.errors import ConfigError, nearest
from reml.inference.combinations import Combinations
from reml.inference.estimates import Fitted
from reml.inference.solutions import solutions
from reml.inference.term_layout import existing_terms
from reml.model.fixed import FixedTerm
from reml.notes import Notes

MAX_EFFECTS = 10_000  # in a covariance matrix


def error_covariance(
    fitted: Fitted, term: str, levels: Sequence[object] | None = None
) -> tuple[list[str], Floats]:
    """The labels and error covariance of a term's effects: all, or those with these labels in solutions.csv.

    A level brings its effects on every trait, each labelled `level:trait`.
    """
    own, *others = existing_terms(fitted.model, term)
    if others and isinstance(own, FixedTerm):
        raise ConfigError(f"'{term}' is both a fixed and a random term. Give the random one another name.")
    if others:
        raise ConfigError(f"'{term}' is several terms. Name one, such as '{others[0].name}'.")
    # A term's genetic groups are listed before its own effects.
    *_, names = (block for block in solutions(fitted) if block["term"] == own.name)
    count = own.span.stop - own.span.start
    level, trait = (np.broadcast_to(np.asarray(names[key]), count) for key in ("level", "trait"))
    chosen = np.arange(count) if levels is None else _with_levels(level, levels, term)
    if len(chosen) > MAX_EFFECTS:
        raise ConfigError(
            f"{len(chosen):,} effects of '{term}' are too many for a matrix. Choose up to {MAX_EFFECTS:,}."
        )
    has_one_trait = isinstance(names["trait"], str)
    parts = [as_texts(own[chosen]) for own in ([level] if has_one_trait else [level, trait])]
    labels = [":".join(filter(None, row)) or term for row in zip(*parts, strict=True)]
    effects = sparse.eye_array(len(fitted.effects), format="csr")[own.span.start + chosen]
    return labels, Combinations(fitted, effects).covariance(sparse.eye_array(len(chosen), format="csr"))


def _with_levels(labels: Array, levels: Sequence[object], term: str) -> Ints:
    known, codes = np.unique(labels, return_inverse=True)
    wanted = np.array([str(level) for level in levels], dtype=object)
    found = match(wanted, known, Notes(), f"The levels of '{term}'")
    for label in wanted[found < 0]:
        raise ConfigError(f"'{term}' has no level '{label}'. {nearest(label, as_texts(known[:5000]))}")
    rank = np.full(len(known), len(found))
    rank[found[::-1]] = np.arange(len(found))[::-1]
    chosen = np.flatnonzero(rank[codes] < len(found))
    return chosen[np.argsort(rank[codes[chosen]], kind="stable")]
