"""The config's `data`, `derive`, `filter` and `factors`, once the model has chosen its variables."""

import re
from typing import Any

import numpy as np

from reml.asreml.fields import Variable
from reml.asreml.quoting import enclosed, literal, quoted
from reml.asreml.records import RAW, Records
from reml.asreml.tables import table_source
from reml.asreml.words import unique
from reml.data import Column

MAX_LISTED = 60  # levels that a config spells out when it need not


def data_keys(records: Records) -> dict[str, Any]:
    factors = [_factor(records, own) for own in records.used if own.is_factor]
    final = {own: _final(records, own) for own in records.used}
    derived = {own: text for own, text in final.items() if text != f"`#{own.slot}`"}
    _name_columns(records, derived)
    derive = {own.name: _written(records, text, own.has_labels_in_file) for own, text in derived.items()}
    conditions = [_written(records, own) for own in records.conditions]
    condition = " and ".join(f"({own})" if " or " in own else own for own in conditions)
    columns = [column for slot, column in records.columns.items() if slot not in records.faults]
    return {
        "data": table_source(records.rows, columns, "records", records.job.data),
        "derive": {name: text for name, text in derive.items() if text != quoted(name)},
        "filter": condition,
        "factors": factors,
    }


def _factor(records: Records, variable: Variable) -> str | dict[str, list[str]]:
    if variable.has_labels_in_file:
        _check_labels(records, variable)
    is_short = variable.coding != "P" and 0 < len(variable.labels) <= MAX_LISTED
    if is_short or variable in records.in_order:
        return {variable.name: [variable.label(code) for code in records.listed(variable)]}
    return variable.name


def _check_labels(records: Records, variable: Variable) -> None:
    column = Column.of(variable.name, np.array([*variable.labels, "x"], dtype=object))
    for position in np.flatnonzero(column.missing()):
        raise variable.line.error(
            f"'{variable.labels[position]}' in {variable.name} would be read as missing. Relabel it."
        )
    if variable.coding != "P" and "0" in variable.labels:
        if records.job.pedigree and re.search("(?i)sire|dam|mother|father", variable.name):
            raise variable.line.error(
                f"0 in {variable.name} is a level like any other here. If it is an unknown parent, "
                "define the field with !P; if not, relabel it."
            )
        variable.line.note(
            f"0 is a level of {variable.name} like any other, as it is a label and not a code."
        )


def _final(records: Records, variable: Variable) -> str:
    """A factor's column holds its labels, and is missing where it has no level."""
    text = records.value(variable.slot, variable.line)
    if not variable.is_factor:
        return text
    codes = records.codes(variable)
    has_zeros = (records.numbers(variable) == 0).any()
    if variable.has_labels_in_file and (text != f"`#{variable.slot}`" or has_zeros):
        raw = records.stored(variable.name, codes)
        column = records.columns[int(raw[2:-1])]
        column.cells = [variable.label(int(cell)) if cell and cell != "0" else None for cell in column.cells]
        return raw
    if has_zeros:
        text = f"ifelse({enclosed(text)} == 0, NA, {text})"
    if variable.coding == "*" and variable.labels:
        pairs = (f"{code}, {literal(variable.label(code))}" for code in records.listed(variable))
        return f"recode({text}, {', '.join(pairs)})"
    return text


def _name_columns(records: Records, derived: dict[Variable, str]) -> None:
    """A column that is transformed gives up its name to the result."""
    taken = {own.name for own in records.slots.values()}
    stored = {text: own.name for own, text in derived.items() if re.fullmatch(r"`#\d{6}`", text)}
    for slot, column in records.columns.items():
        variable = records.slots.get(slot)
        if variable and variable not in derived:
            column.name = variable.name
        else:
            fresh = unique(f"{variable.name}_raw" if variable else column.name, taken)
            column.name = stored.get(f"`#{slot}`", fresh)
        taken.add(column.name)


def _written(records: Records, expression: str, as_labels: bool = False) -> str:
    """With the columns under their names. One that holds labels is recoded where its codes are meant."""

    def column(found: re.Match[str]) -> str:
        slot, comparison = int(found[1]), found[0].rpartition("`")[2]
        name, variable = quoted(records.columns[slot].name), records.slots.get(slot)
        if as_labels or not variable or not variable.has_labels_in_file:
            return name + comparison
        if found[2] and 0 < int(found[3]) <= len(variable.labels):
            return f"{name} {found[2]} {literal(variable.label(int(found[3])))}"
        if len(variable.labels) <= MAX_LISTED and variable.coding != "P":
            pairs = (f"{literal(label)}, {code}" for code, label in enumerate(variable.labels, 1))
            return f"recode({name}, {', '.join(pairs)}){comparison}"
        taken = [own.name for own in records.columns.values()] + [own.name for own in records.slots.values()]
        fresh = unique(f"{variable.name}_number", taken)
        records.stored(fresh, records.evaluate(f"`#{slot}`", variable.line))
        return quoted(fresh) + comparison

    def presence(found: re.Match[str]) -> str:
        return f"missing({quoted(records.columns[int(found[1])].name)})"

    return RAW.sub(column, re.sub(r"missing\(`#(\d+)`\)", presence, expression))
