"""The data file to numbers, with each factor coded as ASReml codes it."""

import re
from datetime import date, datetime

import numpy as np

from reml._core.arrays import Floats
from reml.asreml.fields import DATES, MAX_FIELDS, Fields, Variable
from reml.asreml.free_format import Row, Rows, read_formatted, read_rows
from reml.asreml.job import Job
from reml.asreml.merge import merged_files
from reml.asreml.tables import Wanted
from reml.asreml.words import NUMBER, plain, skip_of, unquoted, value_of
from reml.errors import DataError

_FORMATS = {
    "DATE": ("%d/%m/%Y", "%d-%b-%Y"),
    "DMY": ("%d/%m/%Y",),
    "MDY": ("%m/%d/%Y",),
    "TIME": ("%H:%M:%S",),
}


def read_data(job: Job, fields: Fields) -> tuple[Rows, dict[int, Wanted]]:
    """The records, and by slot the columns that are read from them."""
    count = max((own.slot for own in fields.variables if not own.is_created), default=1)
    if read := job.options.get("READ"):
        count = read.line.whole(read.word(), 1, MAX_FIELDS)
    skips = [own.skipped for own in fields.variables[:count]] + [0] * (count - len(fields.variables))
    positions = np.cumsum(np.array(skips) + 1) - 1
    rows = _rows(job, fields.keeps_hashes or "SPECIALCHAR" in job.options, int(positions[-1]) + 1)
    columns = {
        slot: Wanted(f"V{slot}", [row[position] for row in rows.cells], position)
        for slot, position in enumerate(positions.tolist(), 1)
    }
    return rows, columns


def _rows(job: Job, keep_hashes: bool, width: int) -> Rows:
    options, skip = job.options, skip_of(job.options)
    name = options["DATAFILE"].word() if "DATAFILE" in options else unquoted(job.data.words[0])
    if merged := merged_files(job).get(name):
        rows = merged.take(slice(skip, None))
    elif "FORMAT" in options:
        rows = read_formatted(job.find(name, job.data), skip, options["FORMAT"])
    else:
        rows = read_rows(job.find(name, job.data), skip, "CSV" in options, keep_hashes)
    if "RREC" not in options:
        return rows.records(width)
    first = slice(options["RREC"].whole(1))
    if all(len(row) >= width for row in rows.cells[first]):
        rows = rows.take(first)  # what follows them need not be records
    return rows.records(width).take(first)


def as_number(cell: str) -> str:
    """007 and 7.0 are both 7."""
    if cell.isdecimal():
        return cell.lstrip("0") or "0"
    return plain(value_of(cell)) if NUMBER.fullmatch(cell) else cell


def numbers_of(column: Wanted, variable: Variable, rows: Rows) -> Floats:
    """The values of a variate, or the codes of a factor that is already coded."""
    values: dict[str | None, float] = {None: np.nan}
    for cell in filter(None, dict.fromkeys(column.cells)):
        try:
            values[cell] = _date(cell, variable.coding) if variable.coding in DATES else _number(cell)
        except ValueError:
            advice = "" if variable.coding in DATES else " Add !A to a field of labels, or !SKIP a header."
            raise DataError(
                f"{rows.where(column.cells.index(cell))}: '{cell}' cannot be a value of {variable.name} "
                f"({variable.line.file}, line {variable.line.number}).{advice}"
            ) from None
    numbers = np.array([values[cell] for cell in column.cells])
    column.cells, column.numbers = cells_of(numbers), None if variable.is_factor else numbers
    return numbers


def cells_of(numbers: Floats) -> Row:
    return [None if value != value else plain(value) for value in numbers.tolist()]


def code_labels(columns: list[tuple[Wanted, Variable]], rows: Rows, whole_ids: bool) -> list[Floats]:
    """Codes follow the order in which labels first appear, record by record."""
    for column, variable in columns:
        if variable.coding == "I" or (variable.coding == "P" and whole_ids):
            typed = {cell: cell and as_number(cell) for cell in set(column.cells)}
            column.cells = [typed[cell] for cell in column.cells]
    for labels in {id(own.labels): own.labels for _, own in columns if own.coding != "P"}.values():
        sharing = [column.cells for column, own in columns if own.labels is labels]
        seen = dict.fromkeys([*labels, *(cell for row in zip(*sharing, strict=True) for cell in row)])
        labels[:] = filter(None, seen)
    return [_codes(column, variable, rows) for column, variable in columns]


def _codes(column: Wanted, variable: Variable, rows: Rows) -> Floats:
    codes: dict[str | None, float] = {label: code for code, label in enumerate(variable.labels, 1)}
    codes = {None: np.nan, "0": 0.0} | codes
    if variable.coding == "P":
        absent = [cell for cell in dict.fromkeys(column.cells) if cell and cell not in codes]
        codes |= {label: code for code, label in enumerate(absent, len(variable.labels) + 1)}
        variable.labels += absent
    if variable.coding == "I":
        for cell in (cell for cell in dict.fromkeys(column.cells) if cell and not NUMBER.fullmatch(cell)):
            raise DataError(
                f"{rows.where(column.cells.index(cell))}: '{cell}' in the !I field {variable.name} is not a "
                "number. Use !A, or !SKIP a header."
            )
    return np.array([codes[cell] for cell in column.cells], dtype=float)


def _number(cell: str) -> float:
    if not NUMBER.fullmatch(cell) or not np.isfinite(value := value_of(cell)):
        raise ValueError(cell)
    return value


def _date(cell: str, kind: str) -> float:
    """Days, with 1 January 1900 as day 1; or seconds since midnight."""
    whole = re.sub(r"(?<=[-/])\d\d$", lambda year: ("20" if int(year[0]) < 33 else "19") + year[0], cell)
    for pattern in _FORMATS[kind]:
        try:
            moment = datetime.strptime(whole, pattern)
        except ValueError:
            continue
        if kind == "TIME":
            return 3600 * moment.hour + 60 * moment.minute + moment.second
        return (moment.date() - date(1899, 12, 31)).days
    raise ValueError(cell)
