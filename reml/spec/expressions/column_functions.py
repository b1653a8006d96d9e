"""The functions of columns."""

import math
import re
from collections.abc import Callable
from functools import reduce

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.errors import ConfigError, nearest
from reml.spec.expressions.dates import read_dates
from reml.spec.expressions.operands import (
    Numbers,
    Operand,
    Picked,
    RowError,
    Texts,
    checked,
    is_missing,
    only_numbers,
    position_in,
    truth,
)
from reml.spec.expressions.scanner import NUMBER
from reml.spec.expressions.tree import Call, Literal, Missing, Node, Number, Text, check_arguments

Evaluate = Callable[[Node, Bools], Operand]

_SIGNED_NUMBER = re.compile(rf"\s*[-+]?{NUMBER.pattern}\s*")
_ELEMENTWISE = {
    "sqrt": np.sqrt,
    "log": np.log,
    "log10": np.log10,
    "exp": np.exp,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "floor": np.floor,
    "ceil": np.ceil,
}
_SUMMARIES: dict[str, Callable[[Floats], float]] = {
    "mean": np.mean,
    "sd": lambda x: x.std(ddof=1) if len(x) > 1 else np.nan,
    "min": np.min,
    "max": np.max,
}


def call_function(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    if call.function not in _FUNCTIONS:
        raise ConfigError(f"There is no function '{call.function}'. {nearest(call.function, _FUNCTIONS)}")
    function, fewest, most, usage = _FUNCTIONS[call.function]
    check_arguments(call, fewest, most, usage)
    return function(call, evaluate, used)


def _elementwise(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    operands = [evaluate(call.arguments[0], used).numbers()]
    return Numbers(checked(_ELEMENTWISE[call.function], operands, used, f"{call.function}({{}})"))


def _round(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    def away_from_zero(x: Floats, digits: Floats) -> Floats:
        # The nudge makes 1.005, stored just below that, a half as typed.
        scale = 10.0 ** np.trunc(digits)
        scaled = np.abs(x) * scale
        nudge = np.minimum(2 * np.spacing(scaled), 1e-6)
        return np.sign(x) * (np.floor(scaled) + (scaled % 1 + nudge >= 0.5)) / scale

    arguments = call.arguments if len(call.arguments) == 2 else (*call.arguments, Number("0"))
    operands = [evaluate(node, used).numbers() for node in arguments]
    return Numbers(checked(away_from_zero, operands, used, "round({}, {})"))


def _summary(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    """Over every record that has a value, whichever records use the result."""
    x = evaluate(call.arguments[0], np.ones_like(used)).numbers()
    known = x[~np.isnan(x)]
    value = _SUMMARIES[call.function](known) if len(known) else np.nan
    if used.any() and not np.isfinite(value):
        raise ConfigError(f"{call.text} cannot be computed from {len(known)} known values.")
    return Numbers(np.full(len(x), value))


def _extreme(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    if len(call.arguments) == 1:
        return _summary(call, evaluate, used)
    operands = (evaluate(node, used).numbers() for node in call.arguments)
    return Numbers(reduce(np.minimum if call.function == "min" else np.maximum, operands))


def _ifelse(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    condition, yes, no = call.arguments
    choice = np.nan_to_num(truth(evaluate(condition, used)), nan=-1).astype(np.int64)
    return Picked([evaluate(no, used & (choice == 0)), evaluate(yes, used & (choice == 1))], choice)


def _recode(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    source, *rest = call.arguments
    default = rest.pop() if len(rest) % 2 else None
    operand = evaluate(source, used)
    choice = position_in(operand, [_old_value(node, call) for node in rest[::2]])
    branches = [evaluate(node, used & (choice == number)) for number, node in enumerate(rest[1::2])]
    unmatched = (choice < 0) & ~is_missing(operand)
    to_numbers = all(map(only_numbers, branches)) and any(node != Missing() for node in rest[1::2])
    if default is None and to_numbers and not only_numbers(operand):
        if (stray := used & unmatched).any():
            row = int(stray.argmax())
            raise RowError(
                f"{call.text} has no number for '{operand.texts()[row]}'. Add it, or a default.", row
            )
        return Picked(branches, choice)
    otherwise = operand if default is None else evaluate(default, used & unmatched)
    return Picked([*branches, otherwise], np.where(unmatched, len(branches), choice))


def _old_value(node: Node, call: Call) -> Literal:
    if not isinstance(node, Literal):
        raise ConfigError(f"In {call.text}, each old value must be a number, a text in quotes, or NA.")
    return node


def _missing(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    return Numbers(is_missing(evaluate(call.arguments[0], used)).astype(float))


def _concat(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    parts = zip(*(evaluate(node, used).texts() for node in call.arguments), strict=True)
    return Texts(np.array([None if None in row else "".join(row) for row in parts], dtype=object), call.text)


def _number(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    operand = evaluate(call.arguments[0], used)
    if operand.is_numeric:
        return Numbers(operand.numbers())
    texts = operand.texts()
    values = np.array([float(x) if x and _SIGNED_NUMBER.fullmatch(x) else np.nan for x in texts])
    if (faults := used & ~np.isfinite(values) & ~is_missing(operand)).any():
        row = int(faults.argmax())
        raise RowError(f"'{texts[row]}' is not a number.", row)
    return Numbers(values)


def _date(call: Call, evaluate: Evaluate, used: Bools) -> Operand:
    source, *rest = call.arguments
    layout = rest[0] if rest else None
    if not isinstance(layout, Text | None):
        raise ConfigError(f'In {call.text}, the format must be a text in quotes, such as "%d/%m/%Y".')
    texts = np.where(used, evaluate(source, used).texts(), np.array(None))
    dates = read_dates(texts, layout.text if layout else None)
    months = dates.astype("datetime64[M]").astype(np.int64)
    parts = {"days": dates.astype(np.int64), "year": months // 12 + 1970, "month": months % 12 + 1}
    return Numbers(np.where(np.isnat(dates), np.nan, parts[call.function]))


# name -> function, fewest and most arguments, usage
_FUNCTIONS: dict[str, tuple[Callable[[Call, Evaluate, Bools], Operand], int, float, str]] = {
    **dict.fromkeys(_ELEMENTWISE, (_elementwise, 1, 1, "x")),
    **dict.fromkeys(("mean", "sd"), (_summary, 1, 1, "x")),
    **dict.fromkeys(("min", "max"), (_extreme, 1, math.inf, "x, y, ...")),
    **dict.fromkeys(("days", "year", "month"), (_date, 1, 2, 'date, "format"')),
    "round": (_round, 1, 2, "x, digits"),
    "ifelse": (_ifelse, 3, 3, "condition, yes, no"),
    "recode": (_recode, 3, math.inf, "x, old, new, ..., default"),
    "missing": (_missing, 1, 1, "x"),
    "concat": (_concat, 1, math.inf, "x, y, ..."),
    "number": (_number, 1, 1, "x"),
}
