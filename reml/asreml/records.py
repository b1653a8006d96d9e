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
from reml.asreml.quoting import enclosed, literal, quoted
from reml.asreml.tables import Wanted, table_source
from reml.asreml.words import NUMBER, Line, unique
from reml.data import Column, evaluate, read_table
from reml.errors import ConfigError, DataError, nearest
from reml.notes import Notes
from reml.spec.tables import TableSource

MAX_LISTED = 60  # levels that a config spells out when it need not
MAX_LEVELS = 100_000
_RAW = re.compile(r"`#(\d+)`(?: ([!=]=) (\d+)(?![\d.e]))?")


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
        for slot, _, _ in _RAW.findall(expression):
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
        if variable.coding == "I":
            variable.line.note(
                f"Where {variable.name} is used as a number, !I makes that its code 1, 2, ... in order of "
                "first appearance, and not its value."
            )
        if variable.is_factor and (variable.labels or (self.numbers(variable) == 0).any()):
            return self.create(
                f"{variable.name}_code", self.value(variable.slot, variable.line), variable.line
            )
        return variable

    def count(self, variable: Variable) -> int:
        return max(len(variable.labels), int(self.codes(variable).max()))

    def order(self, variable: Variable) -> list[int]:
        """The codes in the order of the effects."""
        if (size := max(self.count(variable), variable.declared)) > MAX_LEVELS:
            raise variable.line.error(f"{variable.name} has too many levels ({size:,}) for this use.")
        codes = list(range(1, size + 1))
        if variable.sort and variable.coding in ("A", "I"):
            labels, whole = (
                variable.labels,
                variable.coding == "I" and all(map(NUMBER.fullmatch, variable.labels)),
            )
            keys: list[Any] = [float(label) if whole else label for label in labels]
            codes[: len(labels)] = sorted(codes[: len(labels)], key=lambda code: keys[code - 1])
        return codes

    def listed(self, variable: Variable) -> list[int]:
        """Those of the codes that `factors` lists."""
        count = self.count(variable)
        return [code for code in self.order(variable) if code <= count]

    def has(self, variable: Variable, code: int) -> Bools:
        return np.asarray(self.codes(variable) == code)

    def config(self) -> dict[str, Any]:
        """The keys data, derive, filter and factors."""
        factors = [self._factor(own) for own in self.used if own.is_factor]
        final = {own: self._final(own) for own in self.used}
        derived = {own: text for own, text in final.items() if text != f"`#{own.slot}`"}
        self._name_columns(derived)
        derive = {own.name: self._written(text, own.has_labels_in_file) for own, text in derived.items()}
        condition = " and ".join(
            f"({own})" if " or " in own else own for own in map(self._written, self.conditions)
        )
        columns = [column for slot, column in self.columns.items() if slot not in self.faults]
        return {
            "data": table_source(self.rows, columns, "records", self.job.data),
            "derive": {name: text for name, text in derive.items() if text != quoted(name)},
            "filter": condition,
            "factors": factors,
        }

    def _factor(self, variable: Variable) -> str | dict[str, list[str]]:
        if variable.has_labels_in_file:
            self._check_labels(variable)
        is_short = variable.coding != "P" and 0 < len(variable.labels) <= MAX_LISTED
        if is_short or variable in self.in_order:
            return {variable.name: [variable.label(code) for code in self.listed(variable)]}
        return variable.name

    def _check_labels(self, variable: Variable) -> None:
        column = Column.of(variable.name, np.array([*variable.labels, "x"], dtype=object))
        for position in np.flatnonzero(column.missing()):
            raise variable.line.error(
                f"'{variable.labels[position]}' in {variable.name} would be read as missing. Relabel it."
            )
        if variable.coding != "P" and "0" in variable.labels:
            if self.job.pedigree and re.search("(?i)sire|dam|mother|father", variable.name):
                raise variable.line.error(
                    f"0 in {variable.name} is a level like any other here. If it is an unknown parent, "
                    "define the field with !P; if not, relabel it."
                )
            variable.line.note(
                f"0 is a level of {variable.name} like any other, as it is a label and not a code."
            )

    def _final(self, variable: Variable) -> str:
        """A factor's column holds its labels, and is missing where it has no level."""
        text = self.value(variable.slot, variable.line)
        if not variable.is_factor:
            return text
        codes = self.codes(variable)
        if variable.has_labels_in_file and (text != f"`#{variable.slot}`" or not codes.all()):
            if text == f"`#{variable.slot}`" and not (self.numbers(variable) == 0).any():
                return text
            raw = self.stored(variable.name, codes)
            column = self.columns[int(raw[2:-1])]
            column.cells = [
                variable.label(int(cell)) if cell and cell != "0" else None for cell in column.cells
            ]
            return raw
        if (self.numbers(variable) == 0).any():
            text = f"ifelse({enclosed(text)} == 0, NA, {text})"
        if variable.coding == "*" and variable.labels:
            pairs = (f"{code}, {literal(variable.label(code))}" for code in self.listed(variable))
            return f"recode({text}, {', '.join(pairs)})"
        return text

    def _name_columns(self, derived: dict[Variable, str]) -> None:
        """A column that is transformed gives up its name to the result."""
        taken = {own.name for own in self.slots.values()}
        stored = {text: own.name for own, text in derived.items() if re.fullmatch(r"`#\d{6}`", text)}
        for slot, column in self.columns.items():
            variable = self.slots.get(slot)
            if variable and variable not in derived:
                column.name = variable.name
            else:
                fresh = unique(f"{variable.name}_raw" if variable else column.name, taken)
                column.name = stored.get(f"`#{slot}`", fresh)
            taken.add(column.name)

    def _written(self, expression: str, as_labels: bool = False) -> str:
        def column(found: re.Match[str]) -> str:
            slot, comparison = int(found[1]), found[0].rpartition("`")[2]
            name, variable = quoted(self.columns[slot].name), self.slots.get(slot)
            if as_labels or not variable or not variable.has_labels_in_file:
                return name + comparison
            if found[2] and 0 < int(found[3]) <= len(variable.labels):
                return f"{name} {found[2]} {literal(variable.label(int(found[3])))}"
            if len(variable.labels) <= MAX_LISTED and variable.coding != "P":
                pairs = (f"{literal(label)}, {code}" for code, label in enumerate(variable.labels, 1))
                return f"recode({name}, {', '.join(pairs)}){comparison}"
            taken = [own.name for own in self.columns.values()] + [own.name for own in self.slots.values()]
            fresh = unique(f"{variable.name}_number", taken)
            self.stored(fresh, self.evaluate(f"`#{slot}`", variable.line))
            return quoted(fresh) + comparison

        def presence(found: re.Match[str]) -> str:
            return f"missing({quoted(self.columns[int(found[1])].name)})"

        return _RAW.sub(column, re.sub(r"missing\(`#(\d+)`\)", presence, expression))
