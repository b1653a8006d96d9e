"""The design functions that give a row of numbers to each level of a factor."""

import numpy as np

from reml.data.labels import match
from reml.data.reader import read_table
from reml.errors import ConfigError, DataError, examples, nearest
from reml.model.components import Component, Contrasts, Factor
from reml.model.designer import Designer
from reml.spec.formula import Call

MAX_CONTRASTED = 2_000  # levels; contrasts are dense


def _contrasted(call: Call, designer: Designer) -> Factor:
    call.expect(1, 1, "f")
    factor = designer.factor(designer.key(call))
    if not 2 <= factor.size <= MAX_CONTRASTED:
        raise ConfigError(
            f"'{call.text}' takes a factor of 2 to {MAX_CONTRASTED:,} levels, and '{factor.column}' has "
            f"{factor.size:,} here. Use the factor itself."
        )
    return factor


def con(call: Call, designer: Designer) -> Component:
    """Sum to zero: the last level is minus the sum of the others."""
    factor = _contrasted(call, designer)
    rows = np.vstack([np.eye(factor.size - 1), -np.ones(factor.size - 1)])
    return Contrasts(factor, rows, factor.texts()[:-1])


def helmert(call: Call, designer: Designer) -> Component:
    """Each level against those before it."""
    factor = _contrasted(call, designer)
    level, column = np.arange(factor.size)[:, None], np.arange(1, factor.size)
    return Contrasts(factor, np.where(level == column, column, -1.0 * (level < column)), factor.texts()[1:])


def contrast(call: Call, designer: Designer) -> Component:
    call.expect(2, None, "f, [-1, 0, 1], ...")
    factor = designer.whole_factor(designer.key(call))
    columns = [call.numbers(text) for text in call.arguments[1:]]
    if any(len(column) != factor.size for column in columns):
        raise ConfigError(
            f"Each list in '{call.text}' needs a number for each of {examples(factor.levels, 12)}."
        )
    return Contrasts(factor, np.array(columns).T, [f"contrast{i + 1}" for i in range(len(columns))])


def basis(call: Call, designer: Designer) -> Component:
    call.expect(2, 2, "f, NAME")
    if (source := designer.bases.get(call.label(1))) is None:
        raise ConfigError(
            f"There is no '{call.label(1)}' under `bases`. {nearest(call.label(1), designer.bases)}"
        )
    factor, notes = designer.factor(designer.key(call)), designer.columns.notes
    table = read_table(source, notes)
    keys, values = table.columns[0].labels(), table.matrix(table.names[1:])
    repeated = np.bincount(keys.codes + 1)[keys.codes + 1] > 1
    bad = np.flatnonzero((keys.codes < 0) | repeated | np.isnan(values).any(axis=1))
    if len(bad) or not values.size:
        place = table.where(bad[0]) if len(bad) else table.source
        raise DataError(
            f"{place}: a basis needs one row for each level: its label, then numbers without gaps."
        )
    rows = match(factor.levels, keys.levels[keys.codes], notes, f"'{factor.column}' and {table.source}")
    if (rows < 0).any():
        raise DataError(f"{table.source} has no row for {factor.column} {examples(factor.levels[rows < 0])}.")
    return Contrasts(factor, values[rows], table.names[1:])
