"""The design functions of formulas, and bare columns, as components."""

import re
from collections.abc import Callable

import numpy as np

from reml._core.arrays import Array
from reml.data.labels import Labels, as_texts
from reml.errors import ConfigError, examples
from reml.model import contrasts, curves
from reml.model.components import Component, Contrasts, Cross, Factor, Indicator, Overlay
from reml.model.designer import Designer
from reml.model.frame import TRAIT, UNITS
from reml.spec.formula import Call, Name, Part, unquote

_TRIGONOMETRY = ("sin", "cos", "tan", "asin", "acos", "atan")
TRANSFORMS = ("log", "log10", "sqrt", "abs", "floor", "ceil", "round", *_TRIGONOMETRY)
_NUMBER = r"[\d.]+(?:[eE][-+]?\d+)?"
_WEIGHTED = re.compile(
    rf"(?P<sign>[-+])?\s*(?:(?P<before>{_NUMBER})\s*\*\s*)?(?P<name>[^\W\d][\w.]*|`[^`]+`)"
    rf"\s*(?:\*\s*(?P<after>{_NUMBER})|/\s*(?P<under>{_NUMBER}))?"
)


def overlay_members(call: Call) -> list[tuple[float, str]]:
    """(0.5, 'b') for `0.5 * b`, `b * 0.5` or `b / 2`. As an expression, that would halve the ids."""
    call.expect(2, None, "a, 0.5 * b")
    members = []
    for argument in call.arguments:
        found = _WEIGHTED.fullmatch(argument)
        fault = ConfigError(f"'{argument}' in '{call.text}' must be a column, or a number times a column.")
        if found is None:
            raise fault
        before, after, under = (call.numbers(found[key] or "1")[0] for key in ("before", "after", "under"))
        if not under:
            raise fault
        sign = -1 if found["sign"] == "-" else 1
        members.append((sign * before * after / under, unquote(found["name"])))
    return members


def inputs(call: Call) -> list[str]:
    """The columns or expressions that a design function reads."""
    if call.function == "overlay":
        return [name for _, name in overlay_members(call)]
    if call.function in TRANSFORMS:
        return [call.text]
    count = {"fac": len(call.arguments), "out": 0}.get(call.function, 1)
    return [call.label(i) for i in range(count)] if call.arguments else []


def united(levels: list[Array]) -> Array:
    """Several columns' levels as one sorted set."""
    if all(own.dtype != object for own in levels):
        return np.unique(np.concatenate(levels))
    texts = [text for own in levels for text in as_texts(own)]
    return Labels.of_texts(np.zeros(0, dtype=np.int32), texts).levels


def component_of(part: Part, designer: Designer, as_factor: bool = False) -> Component:
    """A bare column or a design function. With `as_factor`, a numeric column is a factor too."""
    if isinstance(part, Name):
        name = designer.columns.resolve(part.column)
        is_factor = as_factor or designer.columns.is_factor(name)
        return designer.factor(name) if is_factor else designer.covariate(name)
    if part.function in TRANSFORMS:
        return designer.covariate(part.text)
    if part.function not in FUNCTIONS:
        raise ConfigError(f"'{part.text}' cannot be used here: only a column or a design function can.")
    return FUNCTIONS[part.function](part, designer)


def _listed(call: Call, designer: Designer) -> Array:
    name = designer.key(call)
    designer.columns.note_use(name, "factor")
    codes = [designer.frame.level(name, call.label(i)) for i in range(1, len(call.arguments))]
    if len(set(codes)) < len(codes):
        raise ConfigError(f"'{call.text}' lists a level twice.")
    return designer.frame.labels(name).levels[codes]


def at(call: Call, designer: Designer) -> Component:
    call.expect(2, 2, "f, level")
    return Indicator(designer.name(call), _listed(call, designer))


def subset(call: Call, designer: Designer) -> Component:
    call.expect(2, None, "f, a, b")
    return Factor(designer.name(call), _listed(call, designer), partial=True)


def out(call: Call, designer: Designer) -> Component:
    call.expect(1, 2, "record, trait")
    record = Indicator(UNITS, np.array([call.integer(0, 1)]))
    if not len(np.intersect1d(designer.frame.present(UNITS), record.levels)):
        raise ConfigError(f"'{call.text}': record {call.label(0)} is not among the records in the fit.")
    traits = [at(Call("at", (TRAIT, trait)), designer) for trait in call.arguments[1:]]
    return Cross([record, *traits])


def _as_factor(name: str, designer: Designer) -> Factor:
    """Ids go by their labels: 0 may be an unknown parent, and a float cannot tell long ones apart."""
    if designer.columns.is_factor(name) or name in designer.columns.zero_is_unknown:
        return designer.factor(name)
    values = designer.values(name, "factor")
    return designer.factor(name) if np.any(np.abs(values.levels) >= 2**53) else values


def fac(call: Call, designer: Designer) -> Component:
    call.expect(1, 2, "x) or fac(x, y")
    names = [designer.key(call, i) for i in range(len(call.arguments))]
    factors = [_as_factor(name, designer) for name in names]
    return factors[0] if len(factors) == 1 else Cross.observed(factors, designer.frame)


def lin(call: Call, designer: Designer) -> Component:
    call.expect(1, 1, "f")
    name, columns = designer.name(call), designer.columns
    if name == UNITS or (not columns.is_built_in(name) and columns.holds_numbers(name)):
        return designer.covariate(name)
    factor = designer.whole_factor(name, "covariate")
    columns.notes.remark(f"{call.text} counts 1, 2, ... along the levels {examples(factor.levels)}.")
    return Contrasts(factor, np.arange(1.0, factor.size + 1)[:, None])


def overlay(call: Call, designer: Designer) -> Component:
    weights, names = zip(*overlay_members(call), strict=True)
    factors = [designer.factor(designer.columns.resolve(name)) for name in names]
    levels = united([factor.levels for factor in factors])
    return Overlay([Factor(factor.column, levels) for factor in factors], weights)


FUNCTIONS: dict[str, Callable[[Call, Designer], Component]] = {
    "at": at,
    "subset": subset,
    "out": out,
    "fac": fac,
    "lin": lin,
    "pol": curves.polynomial,
    "leg": curves.polynomial,
    "spl": curves.spline,
    "overlay": overlay,
    "con": contrasts.con,
    "helmert": contrasts.helmert,
    "contrast": contrasts.contrast,
    "basis": contrasts.basis,
}
