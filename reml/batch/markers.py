"""Each marker of a file in turn as a fixed covariate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reml._core.arrays import Array, Floats
from reml.data.labels import match
from reml.data.table import Column, Table
from reml.errors import ConfigError, DataError, examples, nearest
from reml.genetics.genotypes import read_genotypes
from reml.inference.estimates import Fitted
from reml.model.description import Description
from reml.model.frame import TRAIT
from reml.notes import Notes
from reml.spec.batch import MarkersSpec
from reml.spec.formula import Name

MARKER = "marker"  # the covariate's name in the model
TERMS = (frozenset([Name(MARKER)]), frozenset([Name(TRAIT), Name(MARKER)]))


class MarkerFile:
    """The genotypes stay with the client. A fit is sent its own marker."""

    def __init__(self, spec: MarkersSpec) -> None:
        self.spec, self.notes = spec, Notes()
        self.genotypes = read_genotypes(spec.genotypes(), self.notes)
        names = list(map(str, self.genotypes.names))
        places = {name: place for place, name in enumerate(names)}
        self.chosen: dict[str, int] = {}
        for name in spec.only or places:
            if name not in places:
                raise ConfigError(f"There is no marker '{name}'. {nearest(name, names[:5000])}")
            self.chosen[name] = places[name]
        for name in (name for place, name in enumerate(names) if self.chosen.get(name, place) != place):
            raise DataError(f"Two markers are called '{name}'. Give each a name of its own.")

    def labels(self, notes: Notes) -> Array:
        """The animals. Every fit gets the notes from reading the file."""
        notes.warnings, notes.remarks = self.notes.warnings, self.notes.remarks
        return self.genotypes.labels

    def counts(self, place: int) -> Floats:
        return self.genotypes.read(slice(place, place + 1))[:, 0]


@dataclass(frozen=True)
class Marker:
    by: str
    counts: Floats

    def added_to(self, table: Table, labels: Array, notes: Notes) -> Table:
        """An animal with no genotype gets a missing value, which drops its records with a warning."""
        if MARKER in table:
            raise DataError(
                f"{table.source} has a column '{MARKER}', which is the name of the batch's covariate. "
                "Rename it, with `columns` if you like."
            )
        ids = table.column(self.by).labels()
        rows = match(ids.levels, labels, notes, f"'{self.by}' and the markers")
        if (rows < 0).all():
            raise DataError(
                f"No '{self.by}' of {table.source} has genotypes. The ids there are like "
                f"{examples(ids.levels[:3])}, and the markers' like {examples(labels[:3])}. Check `by`."
            )
        values = np.append(self.counts, np.nan)[np.append(rows, -1)[ids.codes]]
        return table.with_column(Column.of(MARKER, values))


def fixed_with_marker(description: Description) -> str:
    """It comes last, so that it is the marker that is aliased when it tells nothing new."""
    config = description.config
    if not config.options.wald.enabled or config.options.solver == "pcg":
        raise ConfigError("A marker is judged by its Wald test. Remove `wald: false` or `solver: pcg`.")
    if any(term.identity in TERMS for term in description.fixed.terms):
        return config.fixed
    has_traits = len(config.response) > 1 and not description.is_ordinal
    return f"{config.fixed} + {TRAIT}:{MARKER}" if has_traits else f"{config.fixed} + {MARKER}"


def marker_test(fitted: Fitted, wald: list[dict[str, Any]], notes: Notes) -> dict[str, Any]:
    """The effect of one more allele, for each trait, and one test of them all."""
    fixed = fitted.model.fixed
    term = next(term for term in fixed.terms if term.term.identity in TERMS)
    aliased = fixed.basis.aliased[term.span]
    if aliased.any():
        notes.warn(
            "The marker has no estimate: it does not vary in these records, or other terms explain it."
        )
    elif others := [own.name for own in fixed.terms if own is not term and MARKER in own.component.columns]:
        notes.warn(
            f"The marker is also in {examples(others)}. Its `effect` is the slope where they are zero, as at "
            "a factor's first level, and need not be what `f` and `p` test."
        )
    effects = np.where(aliased, np.nan, fitted.effects[term.span])
    errors = np.sqrt(np.where(aliased, np.nan, fitted.error_variances[term.span]))
    parts = term.component.parts()
    row: dict[str, Any] = {}
    for suffix, effect, se in zip(
        [f"[{t}]" for t in parts[0].labels] if parts else [""], effects, errors, strict=True
    ):
        row |= {f"effect{suffix}": effect, f"se{suffix}": se}
    test = next((own for own in wald if own["term"] == term.name), {})
    return row | {
        "num_df": test.get("num_df"),
        "den_df": test.get("den_df"),
        "f": test.get("f_con"),
        "p": test.get("p"),
    }
