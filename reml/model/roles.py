"""A guess at the role of each column, from its name and its values: response, fixed class or animal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reml._core.arrays import Array
from reml.data.labels import match
from reml.data.table import Column, Table
from reml.errors import DataError, examples
from reml.genetics.pedigree import lineage_of
from reml.model.frame import TRAIT, UNITS
from reml.notes import Notes
from reml.spec.genetics import PedigreeSpec
from reml.spec.validation import validate

SUBJECTS = {"id", "animal", "individual", "tree", "cow", "calf", "genotype", "line", "self"}
PARENTS = {"sire", "dam", "father", "mother", "mum", "dad", "mgs"}
CLASSES = {
    *("herd", "flock", "farm", "year", "byear", "season", "hys", "cg", "group", "sex", "parity", "breed"),
    *("pen", "block", "blocks", "rep", "replicate", "site", "env", "trial", "location", "variety"),
    "treatment",
}
POSITIONS = {"row", "col", "column", "plot", "record", "age", "time", "day", "dim"}


@dataclass
class Guess:
    """What a column seems to hold."""

    name: str
    levels: Array  # its distinct values
    is_numeric: bool
    is_whole: bool
    missing: int
    fault: str = ""

    def is_named(self, names: set[str]) -> bool:
        return bool(names & set(re.split(r"[\W_]+", self.name.casefold())))

    @property
    def is_class(self) -> bool:
        return not self.is_numeric or (self.is_whole and self.is_named(CLASSES))


@dataclass
class Roles:
    columns: list[Guess]  # all of them
    response: Guess
    fixed: list[Guess]
    subject: Guess | None  # the ids of the pedigree
    records: int  # that have the response


def guess_roles(table: Table, pedigree: Path | None) -> Roles:
    columns = [_guess(column) for column in table.columns]
    usable = [
        own
        for own in columns
        if own.name not in ("", TRAIT, UNITS) and "`" not in own.name and table.names.count(own.name) == 1
    ]
    subject = _subject(usable, pedigree, table.source) if pedigree else None
    usable = [own for own in usable if own is not subject]
    response = _response(usable, table.source, [own.fault for own in columns if own.fault])
    records = len(table) - response.missing
    fixed = _fixed([own for own in usable if own is not response], records)
    return Roles(columns, response, fixed, subject, records)


def _guess(column: Column) -> Guess:
    missing = int(column.missing().sum())
    try:
        if not column.is_numeric:
            return Guess(column.name, column.labels().levels, False, False, missing)
        values = column.numbers()
        values = np.unique(values[~np.isnan(values)])
        is_whole = bool(np.all(values == np.round(values)) and np.all(np.abs(values) < 1e18))
        return Guess(column.name, column.labels().levels if is_whole else values, True, is_whole, missing)
    except DataError as error:
        return Guess(column.name, np.zeros(0), False, False, missing, str(error))


def _response(columns: Sequence[Guess], source: str, faults: Sequence[str]) -> Guess:
    """The first measurement with decimals; or else the last number that does not look like a label."""
    if not (numeric := [own for own in columns if own.is_numeric and len(own.levels) > 1]):
        raise DataError(faults[0] if faults else f"{source} has no column of numbers to be the response.")
    likely = [own for own in numeric if not (own.is_whole and own.is_named(SUBJECTS | PARENTS | CLASSES))]
    likely = [own for own in likely if not own.is_named(POSITIONS)] or likely or numeric
    return next((own for own in likely if not own.is_whole and len(own.levels) > 10), likely[-1])


def _subject(columns: Sequence[Guess], pedigree: Path, source: str) -> Guess:
    """Of the columns whose labels are mostly in the pedigree, one named like an id, or with most labels."""
    known = lineage_of(validate(PedigreeSpec, {"file": pedigree, "inbreeding": False}), Notes()).matrix.labels

    def is_known(own: Guess) -> bool:
        try:
            return len(own.levels) > 1 and bool(np.mean(match(own.levels, known, Notes(), "") >= 0) >= 0.5)
        except DataError:
            return False

    if not (found := [own for own in columns if (own.is_whole or not own.is_numeric) and is_known(own)]):
        raise DataError(f"No column of {source} holds the ids of {pedigree}, such as {examples(known[-3:])}.")
    return max(found, key=lambda own: (own.is_named(SUBJECTS), own.is_named(PARENTS), len(own.levels)))


def _fixed(columns: Sequence[Guess], records: int) -> list[Guess]:
    """Complete classes, while they leave most of the degrees of freedom."""
    chosen, room = [], records // 3
    for own in columns:
        is_plain = own.is_class and not own.missing and not own.is_named(PARENTS | {"id", "animal"})
        if is_plain and 1 < len(own.levels) <= room:
            chosen.append(own)
            room -= len(own.levels)
    return chosen
