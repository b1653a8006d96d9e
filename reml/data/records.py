"""The records of an analysis: read, stacked, merged, derived and filtered."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from reml._core.arrays import Bools
from reml.data.checks import warn_of_absent_levels
from reml.data.combine import join, stack
from reml.data.numbers import plain_values
from reml.data.reader import read_table
from reml.data.table import Column, Table
from reml.errors import ConfigError, DataError, at_key, examples
from reml.notes import Notes
from reml.spec.config import Config
from reml.spec.expressions import Expression, RowError, StrayTextError, evaluate_columns, parse_expression
from reml.spec.expressions.tree import Call, Chain, Name, Node, Number
from reml.spec.tables import Merge, TableSource


def load_records(config: Config, notes: Notes, expected: Collection[str] = ()) -> Table:
    """`expected` are the columns that the model uses, which help to find the header."""
    derive = {name: _parse(text, "derive", name) for name, text in config.derive.items()}
    condition = None if config.filter is None else _parse(config.filter, "filter")
    wanted = {*expected, *(name for merge in config.merge for name in merge.keys)}
    wanted.update(*(expression.names for expression in [*derive.values(), condition] if expression))
    files = (
        config.data.file
        if isinstance(config.data.file, list | tuple) and config.data.file
        else [config.data.file]
    )
    paths = [file for file in files if isinstance(file, Path)]
    if twice := [path.name for path in paths if paths.count(path) > 1]:
        notes.warn(f"{twice[0]} is listed more than once in `data`, so its records are repeated.")
    with at_key("data"):
        table = stack([_read(config.data.model_copy(update={"file": file}), notes, wanted) for file in files])
    for number, merge in enumerate(config.merge):
        with at_key("merge", number):
            other = _read(merge, notes, {*wanted, *merge.keys.values(), *(merge.keep or ())})
            table = join(table, other, merge, notes)
    if condition is None:
        return _derived(table, derive, notes)
    kept = _filtered(table, derive, condition, notes)
    if not len(kept):
        raise ConfigError(
            f"None of the {len(table)} records passes the filter '{condition.text}'.", ("filter",)
        )
    notes.remark(f"The filter kept {len(kept)} of {len(table)} records.")
    return _derived(kept, derive, notes)


def evaluate(table: Table, text: str, notes: Notes | None = None) -> Column:
    """The column called `text`, however odd the name, or else the value of `text` as an expression."""
    if text in table:
        return table.column(text)
    return _computed(table, parse_expression(text), text, notes or Notes())


def _parse(text: str, *key: str) -> Expression:
    with at_key(*key):
        return parse_expression(text)


def _read(source: TableSource, notes: Notes, expected: Collection[str]) -> Table:
    role = "merged" if isinstance(source, Merge) else "data"
    table = read_table(source, notes, None if source.columns else True, expected, role)
    numbers = np.count_nonzero(~np.isnan(plain_values(table.names)))
    if 2 * numbers >= len(table.names) and not source.columns and not any(name in table for name in expected):
        raise DataError(
            f"{table.source} seems to have no header: it starts with {examples(table.names)}. "
            "Name its columns in a first line, or with `columns`."
        )
    return table


def _computed(table: Table, expression: Expression, name: str, notes: Notes) -> Column:
    if isinstance(root := expression.root, Name) and root.text in table:
        return replace(table.column(root.text), name=name)
    try:
        values = evaluate_columns(expression, table.column, len(table))
    except RowError as error:
        raise DataError(f"{table.where(error.row)}: in '{expression.text}', {error}") from None
    except StrayTextError as error:
        if not (unquoted := [value.text for _, value in expression.levels if isinstance(value, Number)]):
            raise
        raise DataError(f'{error} In an expression, a class goes in quotes: "{unquoted[0]}".') from None
    warn_of_absent_levels(expression, table, notes)
    is_joined = values.dtype == object and _joins_cells(expression.root)
    return replace(Column.of(name, values), place=table.where, classes=() if is_joined else None)


def _joins_cells(node: Node) -> bool:
    """concat(herd, year) makes classes, though 12024 looks like a number."""
    return isinstance(node, Call) and (node.function == "concat" or any(map(_joins_cells, node.arguments)))


def _derived(table: Table, derive: dict[str, Expression], notes: Notes) -> Table:
    for name, expression in derive.items():
        with at_key("derive", name):
            table = table.with_column(_computed(table, expression, name, notes))
    return table


def _passing(table: Table, condition: Expression, notes: Notes) -> Bools:
    """A record for which the condition is missing does not pass."""
    with at_key("filter"):
        column = _computed(table, condition, condition.text, notes)
        if not column.is_numeric:
            raise ConfigError(f"'{condition.text}' is text, not a condition. Compare it, as in sex == \"M\".")
    return np.nan_to_num(column.numbers()) != 0


def _filtered(table: Table, derive: dict[str, Expression], condition: Expression, notes: Notes) -> Table:
    """The records that pass. A part of an `and` with a fault waits for the others to remove its cause."""
    root = condition.root
    nodes = root.operands if isinstance(root, Chain) and root.operators[0] == "and" else (root,)
    parts = [Expression(condition.text, node) for node in nodes]
    while parts and len(table):
        passing, faults = np.ones(len(table), bool), []
        for part in parts:
            try:
                passing &= _passing(_derived(table, _needed(derive, part), notes), part, notes)
            except DataError as fault:
                faults.append((part, fault))
        if faults and passing.all():
            raise faults[0][1]
        table, parts = table.take(passing), [part for part, _ in faults]
    return table


def _needed(derive: dict[str, Expression], expression: Expression) -> dict[str, Expression]:
    """The derived columns that an expression rests on, in their order."""
    names, needed = {name.casefold() for name in expression.names}, set()
    for name in reversed(derive):
        if name.casefold() in names:
            needed.add(name)
            names.update(used.casefold() for used in derive[name].names)
    return {name: expression for name, expression in derive.items() if name in needed}
