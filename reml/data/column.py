"""One column of a table, as numbers or as labels, whichever the model asks for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reml._core.arrays import Array, Bools, Floats, Ints
from reml.data.cells import Cells, cells_of
from reml.data.labels import Labels, as_texts, float_forms, is_rounded
from reml.data.numbers import Notation, Reading, are_codes, plain_values
from reml.errors import DataError, examples
from reml.notes import Notes
from reml.spec.expressions import StrayTextError

Place = Callable[[int], str]
# None unless a frame, or concat(), makes the column a factor. Then its levels, if they have an order.
Classes = tuple[str, ...] | None
WITH_UNIT = re.compile(r"[$€£] ?-?\d[\d.,]*|-?\d+[.,]\d+ ?[^\d\s.,]\D{0,7}|-?\d+ ?(?:[%$€£]|kg|g|cm|mm|lbs?)")


@dataclass(frozen=True, eq=False)
class Column:
    """Nothing is converted or checked until it is asked for, so an unused column never raises."""

    name: str
    cells: Cells
    place: Place | None = None  # of a cell, for messages
    missing_codes: Sequence[str] = ()
    notes: Notes = field(default_factory=Notes)
    rows: Ints | None = None  # the cell in each row, or -1 for none; by default all in order
    classes: Classes = None

    @classmethod
    def of(cls, name: str, array: Array) -> "Column":
        """A column of computed floats or objects."""
        return cls(name, cells_of(np.asanyarray(array), Notation()))

    def __len__(self) -> int:
        return len(self.cells if self.rows is None else self.rows)

    def take(self, rows: Ints) -> "Column":
        """These rows; -1 gives a missing value."""
        return replace(self, rows=self._pick(np.arange(len(self.cells)), -1, rows))

    def where(self, row: int) -> str:
        cell = int(row if self.rows is None else self.rows[row])
        return self.place(cell) if self.place else f"row {cell + 1}"

    @cached_property
    def is_numeric(self) -> bool:
        """False for real text. Numbers with a few bad cells among them are an error, not text."""
        values, bad, ambiguous = self._reading
        if bad.any():
            good = values[~np.isnan(values)]
            words = self._typed.levels[np.unique(self._typed.codes[bad])]
            mostly_words = bad.sum() > len(good) + ambiguous.sum() and len(words) >= len(np.unique(good))
            if mostly_words and not (len(words) > 10 and all(map(WITH_UNIT.fullmatch, map(str, words)))):
                return False
        self.numbers()
        return True

    def numbers(self) -> Floats:
        """The values, with NaN for missing ones."""
        values, bad, ambiguous = self._reading
        if bad.any():
            error = self._error(
                bad,
                "is not a number",
                "Correct it, or list it under `missing` if it stands for a missing value. "
                f"If '{self.name}' holds classes, list it under `factors`.",
            )
            raise StrayTextError(str(error)) if self._reads_plainly() else error
        if ambiguous.any():
            raise self._error(
                ambiguous,
                "may have a decimal mark or a thousands separator",
                "Say which is the decimal mark, with `decimal: '.'` or `decimal: ','`.",
            )
        if (infinite := np.isinf(values)).any():
            raise self._error(infinite, "is infinite", "Correct it, or make it a missing value.")
        return values.copy()

    def texts(self) -> Array:
        """The cells as typed, with None for missing ones."""
        return np.array([*self._typed.texts(), None], object)[self._typed.codes]

    @cached_property
    def all_levels(self) -> list[str]:
        """The distinct cells as typed, also of the rows that were not taken. Missing codes are not levels."""
        labels = self.cells.labels
        return as_texts(labels.levels[~self._are_codes(labels.levels)])

    def missing(self) -> Bools:
        values, bad, ambiguous = self._reading
        return np.isnan(values) & ~bad & ~ambiguous

    def labels(self) -> Labels:
        """The cells as the levels of a factor."""
        typed = self._typed
        if typed.levels.dtype != object or not (wholes := float_forms(texts := typed.texts())):
            return Labels(typed.codes.copy(), typed.levels.copy())
        if rounded := [code for code, text in enumerate(texts) if text in wholes and is_rounded(text)]:
            raise self._error(
                np.isin(typed.codes, rounded),
                "is a long id that has been rounded, as spreadsheets do, so its last digits are lost",
                "Export the ids again from their source, with this column as text.",
            )
        return self._with_whole_numbers(texts, wholes)

    def _reads_plainly(self) -> bool:
        """Whether no number needs its file to be understood, as 1.234 for 1234 does."""
        values, _, ambiguous = self._reading
        plain = np.append(plain_values(self._typed.texts()), np.nan)[self._typed.codes]
        return not ambiguous.any() and bool((np.isnan(values) | (values == plain)).all())

    def _with_whole_numbers(self, texts: list[str], wholes: dict[str, str]) -> Labels:
        """Read 7.0 as 7 if the column has a 7 too, or nothing but whole numbers."""
        labels = Labels.of_texts(self._typed.codes, [wholes.get(text, text) for text in texts])
        if labels.levels.dtype == object:
            present = set(texts)
            wholes = {text: whole for text, whole in wholes.items() if whole in present}
            labels = Labels.of_texts(self._typed.codes, [wholes.get(text, text) for text in texts])
        if wholes:
            pairs = examples((f"{text} as {whole}" for text, whole in wholes.items()), 3)
            self.notes.remark(f"In column '{self.name}', labels were read as whole numbers: {pairs}.")
        return labels

    def _pick(self, array: Array, absent: object, rows: Ints | None = None) -> Array:
        """The entries for this column's rows, and then for `rows` of those."""
        for chosen in (self.rows, rows):
            if chosen is not None:
                array = np.append(array, np.array(absent, array.dtype))[chosen]
        return array

    @cached_property
    def _typed(self) -> Labels:
        labels = self.cells.labels
        picked = Labels(self._pick(labels.codes, -1), labels.levels)
        return picked.without(self._are_codes(labels.levels))

    def _are_codes(self, levels: Array) -> Bools:
        """Which levels are among the missing codes, as typed or by value."""
        if not self.missing_codes:
            return np.zeros(len(levels), bool)
        if levels.dtype != object:
            return are_codes(levels, self.missing_codes)
        listed = np.array([level in self.missing_codes for level in levels], bool)
        return listed | are_codes(
            plain_values([level.replace("−", "-") for level in levels]), self.missing_codes
        )

    @cached_property
    def _reading(self) -> Reading:
        values, bad, ambiguous = self.cells.reading
        values, bad, ambiguous = self._pick(values, np.nan), self._pick(bad, 0), self._pick(ambiguous, 0)
        if self.missing_codes:
            values = np.where(are_codes(values, self.missing_codes), np.nan, values)
            if bad.any() or ambiguous.any():
                present = self._typed.codes >= 0
                bad, ambiguous = bad & present, ambiguous & present
        return Reading(values, bad, ambiguous)

    def _error(self, faulty: Bools, problem: str, advice: str) -> DataError:
        row, others = int(faulty.argmax()), int(faulty.sum()) - 1
        more = f" (and {others} more like it)" if others else ""
        value = str(self._typed.levels[self._typed.codes[row]])[:60]
        return DataError(f"{self.where(row)}: '{value}' in column '{self.name}' {problem}{more}. {advice}")
