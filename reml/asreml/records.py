"""The variables as expressions over the file's columns, and their values in the records that are kept.

While a job is translated, the column read into slot 3 is called `#3` and holds numbers or codes.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.asreml.data_file import cells_of, code_labels, numbers_of, read_data
from reml.asreml.fields import Fields, Variable
from reml.asreml.job import Job
from reml.asreml.quoting import quoted
from reml.asreml.tables import Wanted
from reml.asreml.words import NUMBER, Line, unique
from reml.data import Column, evaluate, read_table
from reml.errors import ConfigError, DataError, nearest
from reml.notes import Notes
from reml.spec.tables import TableSource

MAX_LEVELS = 100_000
RAW = re.compile(r"`#(\d+)`(?: ([!=]=) (\d+)(?![\d.e]))?")  # a column, and any code that it is compared with


def _note_coding(variable: Variable) -> None:
    if variable.coding == "I":
        variable.line.note(
            f"Where {variable.name} is used as a number, !I makes that its code 1, 2, ... in order of "
            "first appearance, and not its value."
        )


class Records:
    def __init__(self, job: Job, fields: Fields, whole_ids: bool) -> None:
        self.job, self.fields = job, fields
        self.rows, self.columns = read_data(job, fields)
        self.values = {slot: f"`#{slot}`" for slot in self.columns}
        self.conditions: list[str] = []
        self.used: dict[Variable, None] = {}
        self.in_order: set[Variable] = set()  # their levels must be listed
        self.gates: set[Variable] = set()  # 1 where a factor has a level
        self.faults: dict[int, DataError] = {}  # which matter only if the column is used
        self.slots = {own.slot: own for own in fields.variables}
        frame = {f"#{slot}": values for slot, values in self._read(whole_ids).items()}
        self.table = replace(read_table(TableSource(file=frame), Notes()), place=self.rows.where)

    def _read(self, whole_ids: bool) -> dict[int, Floats]:
        read = {
            slot: self.slots.get(slot) or Variable(f"V{slot}", self.job.data, slot) for slot in self.columns
        }
        labelled = [(self.columns[slot], own) for slot, own in read.items() if own.has_labels_in_file]
        codes = code_labels(labelled, self.rows, whole_ids)
        values = {own.slot: own_codes for (_, own), own_codes in zip(labelled, codes, strict=True)}
        for slot in read.keys() - values.keys():
            try:
                values[slot] = numbers_of(self.columns[slot], read[slot], self.rows)
            except DataError as fault:
                self.faults[slot], values[slot] = fault, np.full(len(self.rows.cells), np.nan)
        return values

    def __len__(self) -> int:
        return len(self.table)

    def find(self, name: str, line: Line) -> Variable:
        """By label, or by the number of its field."""
        number = re.fullmatch(r"V?([0-9]{1,5})", name)
        if variable := self.slots.get(int(number[1])) if number else self.fields.named(name):
            return variable
        known = [own.name for own in self.fields.variables]
        raise line.error(f"There is no field '{name}'. {nearest(name, known)}")

    def value(self, slot: int, line: Line) -> str:
        if slot not in self.values:
            raise line.error(f"V{slot} is used before it has a value. Lagged values cannot be translated.")
        return self.values[slot]

    def evaluate(self, expression: str, line: Line) -> Floats:
        for slot, _, _ in RAW.findall(expression):
            if int(slot) in self.faults:
                raise self.faults[int(slot)]
        try:
            return evaluate(self.table, expression).numbers()
        except ConfigError as error:
            raise line.error(f"This cannot be written as an expression: {str(error)[:200]}") from None
        except DataError as error:
            names = {slot: own.name for slot, own in self.slots.items()}
            message = re.sub(r"`?#(\d+)`?", lambda raw: names.get(int(raw[1]), f"V{raw[1]}"), str(error))
            raise DataError(f"{line.file}, line {line.number}: {message}") from None

    def numbers(self, variable: Variable) -> Floats:
        return self.evaluate(self.value(variable.slot, variable.line), variable.line)

    def codes(self, variable: Variable) -> Floats:
        """With 0 for no level."""
        codes = np.nan_to_num(self.numbers(variable))
        if len(bad := np.flatnonzero((codes < 0) | (codes != np.round(codes)) | (codes > 1e15))):
            raise DataError(
                f"{self.table.where(bad[0])}: {codes[bad[0]]:g} is not one of the codes 1, 2, ... of "
                f"{variable.name} ({variable.line.file}, line {variable.line.number}). Define it with !I."
            )
        return codes

    def keep(self, condition: str, line: Line) -> None:
        passing = np.nan_to_num(self.evaluate(condition, line)) != 0
        if not passing.any():
            raise line.error("No record is left after this.")
        self.conditions.append(condition)
        self.table = self.table.take(passing)

    def stored(self, name: str, values: Floats) -> str:
        """Values that no expression gives become a column of the converted copy."""
        slot = max([100_000, *self.columns]) + 1
        self.columns[slot] = Wanted(name, cells_of(self._spread(values)))
        self.table = self.table.with_column(Column.of(f"#{slot}", values))
        return f"`#{slot}`"

    def _spread(self, values: Floats) -> Floats:
        everywhere = np.full(len(self.rows.cells), np.nan)
        everywhere[self.table.records - 1] = values
        return everywhere

    def create(self, name: str, expression: str, line: Line, coding: str = "") -> Variable:
        for own in self.slots.values():
            if own.slot < 0 and (own.name, own.coding, self.values[own.slot]) == (name, coding, expression):
                return own
        taken = {own.name for own in self.slots.values()}
        variable = Variable(unique(name, taken), line, min(0, *self.slots) - 1, coding)
        self.slots[variable.slot], self.values[variable.slot] = variable, expression
        return variable

    def use(self, variable: Variable) -> str:
        """Its name in formulas."""
        (self.codes if variable.is_factor else self.numbers)(variable)
        self.used[variable] = None
        return quoted(variable.name)

    def numeric(self, variable: Variable) -> Variable:
        """One whose column holds the numbers, where the variable's own holds labels."""
        _note_coding(variable)
        if variable.is_factor and (variable.labels or (self.numbers(variable) == 0).any()):
            return self.create(
                f"{variable.name}_code", self.value(variable.slot, variable.line), variable.line
            )
        return variable

    def note_codings(self, expression: str) -> None:
        for slot, _, _ in RAW.findall(expression):
            if variable := self.slots.get(int(slot)):
                _note_coding(variable)

    def count(self, variable: Variable) -> int:
        return max(len(variable.labels), int(self.codes(variable).max()))

    def order(self, variable: Variable) -> list[int]:
        """The codes in the order of the effects."""
        if (size := max(self.count(variable), variable.declared)) > MAX_LEVELS:
            raise variable.line.error(f"{variable.name} has too many levels ({size:,}) for this use.")
        codes = list(range(1, size + 1))
        if variable.sort and variable.coding in ("A", "I"):
            labels = variable.labels
            whole = variable.coding == "I" and all(map(NUMBER.fullmatch, labels))
            keys: list[Any] = [float(label) if whole else label for label in labels]
            codes[: len(labels)] = sorted(codes[: len(labels)], key=lambda code: keys[code - 1])
        return codes

    def listed(self, variable: Variable) -> list[int]:
        """Those of the codes that `factors` lists."""
        count = self.count(variable)
        return [code for code in self.order(variable) if code <= count]

    def has(self, variable: Variable, code: int) -> Bools:
        return np.asarray(self.codes(variable) == code)
