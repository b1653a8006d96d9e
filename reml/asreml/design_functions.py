"""The design functions of the model line, such as pol(x,2), each as a config writes it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from reml.asreml.parts import Part
from reml.asreml.quoting import argument, enclosed, listing
from reml.asreml.transforms import ARITHMETIC, arithmetic
from reml.asreml.variance import Model
from reml.asreml.words import Line, plain

if TYPE_CHECKING:
    from reml.asreml.designer import Designer

DEFAULT_KNOTS = 50


@dataclass(frozen=True)
class Call:
    """name(inner, *rest)."""

    name: str
    inner: Part
    rest: list[str]
    line: Line


def _computed(designer: Designer, call: Call) -> Part:
    values, _ = designer.numeric(call.inner, call.line)
    if not values.reads:
        raise call.line.error(f"{call.name}() takes a field. For {values.key}, use !CONTRAST.")
    expression = arithmetic(call.name, values.text, call.rest, call.line)
    is_call = enclosed(expression) == expression and expression.endswith(")")
    return Part("", expression if is_call else f"lin({expression})", 1, [expression], reads=values.reads)


def _at(designer: Designer, call: Call) -> Part:
    return designer.subset("at", call.inner, call.rest, call.line)


def _lin(designer: Designer, call: Call) -> Part:
    if (factor := call.inner.factor) and factor.labels:
        codes = [code + 1.0 for code in range(len(designer.records.order(factor)))]
        return designer.contrast(call.inner, codes, call.line)
    values, _ = designer.numeric(call.inner, call.line)
    labels = values.labels if values.reads else [values.text]
    return Part("", f"lin({values.text})", 1, labels, reads=values.reads)


def _fac(designer: Designer, call: Call) -> Part:
    parts = [call.inner, *(designer.part(word, call.line) for word in call.rest)]
    pairs = [designer.numeric(part, call.line) for part in parts]
    reads = [variable for _, variable in pairs if variable]
    if len(reads) < len(pairs):
        raise call.line.error("fac() takes one or two fields.")
    points = np.column_stack([designer.records.numbers(own) for own in reads])[designer.response.observed()]
    labels = None if call.rest else [plain(value) for value in designer.distinct(reads[0])]
    text = f"fac({', '.join(own.text for own, _ in pairs)})"
    return Part("", text, len(np.unique(np.nan_to_num(points), axis=0)), labels, reads=reads)


def _polynomial(designer: Designer, call: Call) -> Part:
    values, _ = designer.numeric(call.inner, call.line)
    degree = call.line.whole(call.rest[0], -30, 30)
    labels = [f"{call.name}{i}" for i in range(int(degree < 0), abs(degree) + 1)]
    designer.curves |= set(values.reads)
    return Part("", f"{call.name}({values.text}, {degree})", len(labels), labels, reads=values.reads)


def _spline(designer: Designer, call: Call) -> Part:
    values, variable = designer.numeric(call.inner, call.line)
    points, limit = designer.distinct(variable), designer.records.job.options.get("KNOTS")
    most = limit.whole(3) if limit else DEFAULT_KNOTS
    count = call.line.whole(call.rest[0], 3, 2000) if call.rest else min(len(points), most)
    key = ",".join([call.inner.key, *call.rest])
    knots = designer.knots.get(key)
    designer.unused_knots.pop(key, None)
    if not knots and call.rest and count == len(points):
        knots = np.linspace(points[0], points[-1], count).round(10).tolist()
    if knots:
        count, text = len(knots), f"spl({values.text}, {listing(knots)})"
    else:
        text = f"spl({values.text}, {count})" if call.rest or limit else f"spl({values.text})"
    designer.curves |= set(values.reads)
    return Part("", text, max(count, 3) - 2, reads=values.reads)


def _constrained(designer: Designer, call: Call) -> Part:
    inner, name = call.inner, "helmert" if call.name == "h" else call.name
    designer.check_factor(inner, call.line)
    designer.records.in_order |= set(inner.reads)
    return Part("", f"{name}({inner.text})", inner.size - 1, reads=inner.reads)


def _related(designer: Designer, call: Call) -> Part:
    designer.check_factor(call.inner, call.line)
    number = call.line.whole(call.rest[0], 1) if call.rest else 1
    return replace(call.inner, matrix=None if call.name == "ide" else Model(call.line, "grm", order=number))


def _extended(designer: Designer, call: Call) -> Part:
    rank = call.line.whole(call.rest[0], 1, 99)
    return replace(call.inner, size=call.inner.size + rank, model=Model(call.line, "xfa", order=rank))


def _units(designer: Designer, call: Call) -> Part:
    if not call.inner.factor:
        raise call.line.error("uni() takes a factor.")
    if not call.rest or call.rest[0] == "0":
        return Part("", "units", len(designer.records), reads=call.inner.reads)
    level = designer.subset("at", call.inner, call.rest[:1], call.line)
    return replace(level, text=f"{level.text}:units", size=len(designer.records), labels=None)


def _outlier(designer: Designer, call: Call) -> Part:
    """ASReml counts the records that it analyses."""
    records, traits, line = designer.records, designer.response.traits, call.line
    keeps_all = len(traits) > 1 or re.search(r"\smv\b", records.job.model.text)
    numbers = records.table.records[slice(None) if keeps_all else designer.response.observed()]
    trait = traits[line.whole(call.rest[0], 1, len(traits)) - 1 if call.rest else 0]
    record = numbers[line.whole(call.inner.key, 1, len(numbers)) - 1]
    return Part("", f"out({record}, {argument(trait)})" if len(traits) > 1 else f"out({record})")


# The least and most arguments of each, and what makes its part.
FUNCTIONS: dict[str, tuple[int, int, Callable[[Designer, Call], Part]]] = {
    **dict.fromkeys(ARITHMETIC, (1, 3, _computed)),
    "at": (2, 2, _at),
    "lin": (1, 1, _lin),
    "fac": (1, 2, _fac),
    "pol": (2, 2, _polynomial),
    "leg": (2, 2, _polynomial),
    "spl": (1, 2, _spline),
    "con": (1, 1, _constrained),
    "h": (1, 1, _constrained),
    "ide": (1, 1, _related),
    "giv": (1, 2, _related),
    "grm": (1, 2, _related),
    "xfa": (2, 2, _extended),
    "uni": (1, 3, _units),
    "out": (1, 2, _outlier),
}
