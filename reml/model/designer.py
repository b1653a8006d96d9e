"""Columns as factors and covariates, with the levels and values that they have in some observations."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Bools
from reml.errors import ConfigError
from reml.model.components import Basis, Factor, Values
from reml.model.frame import Columns, Frame
from reml.spec.formula import Call, Part
from reml.spec.tables import TableSource


@dataclass
class Designer:
    """What a design function works with. It notes how each column was taken, for the summary."""

    frame: Frame
    bases: Mapping[str, TableSource]

    @property
    def columns(self) -> Columns:
        return self.frame.columns

    def on(self, rows: Bools) -> "Designer":
        return Designer(self.frame if rows.all() else self.frame.take(rows), self.bases)

    def name(self, call: Call, position: int = 0) -> str:
        return self.columns.resolve(call.label(position))

    def key(self, call: Call, position: int = 0) -> str:
        """A name whose values are levels or places. `herd * year` as arithmetic would merge classes."""
        name = self.name(call, position)
        if len(self.columns.sources(name)) > 1:
            raise ConfigError(
                f"'{name}' in '{call.text}' must be one column. Cross factors with ':' outside it; "
                "if arithmetic is meant, make a column with `derive`."
            )
        return name

    def factor(self, name: str) -> Factor:
        self.columns.note_use(name, "factor")
        return Factor(name, self.frame.present(name))

    def whole_factor(self, name: str, how: str = "factor") -> Factor:
        """With every level in the table, for numbers that the user lists level by level."""
        self.columns.note_use(name, how)
        return Factor(name, self.frame.labels(name).levels)

    def values(self, name: str, how: str) -> Values:
        self.columns.note_use(name, how)
        numbers = self.frame.numbers(name)
        return Values(name, np.unique(numbers[~np.isnan(numbers)]))

    def covariate(self, name: str) -> Basis:
        self.columns.note_use(name, "covariate")
        return Basis(name)

    def warn_of_slopes(self, name: str, text: str) -> None:
        """A covariate of whole numbers in a random term may be a factor that was not declared."""
        values = self.values(name, "covariate").levels
        if np.all(values == np.round(values)):
            self.columns.notes.warn(
                f"'{name}' is numeric, so '{text}' fits random slopes on it. If its {len(values)} values "
                f"are classes, list it under `factors`; if slopes are meant, lin({name}) says so."
            )

    def warn_of_rounding(self, parts: Iterable[Part]) -> None:
        """In a variance structure or a random term, round(age / 30) looks like classes."""
        for part in parts:
            if isinstance(part, Call) and part.function in ("floor", "ceil", "round"):
                self.columns.notes.warn(
                    f"'{part.text}' is a covariate, so it gets random slopes. For an effect of each value, "
                    f"write fac({part.text}); if slopes are meant, lin({part.text}) says so."
                )
