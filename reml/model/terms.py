"""What a term asks of the data: the columns it reads, and the observations that it applies to."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from reml._core.arrays import Bools
from reml.data.labels import as_texts
from reml.errors import ConfigError, nearest
from reml.model.frame import Frame
from reml.model.functions import FUNCTIONS, TRANSFORMS, inputs
from reml.spec.formula import MAX_TERMS, Call, Name, Part, Term, parse_formula, quote
from reml.structures.catalogue import INDEPENDENT, RELATIONSHIPS, Kind

# Functions of other programs, whose nearest names here mean something else.
_ELSEWHERE = {
    "I": "Make a column with `derive`, or for powers write pol(x, 2).",
    "poly": "Write pol(x, -2) for degrees 1 and 2.",
    **dict.fromkeys(("factor", "as.factor", "C"), "Write fac(x), or list the column under `factors`."),
    **dict.fromkeys(("vm", "ped", "giv"), "Write nrm(id) for the pedigree, or grm(id, NAME) for a matrix."),
}


@dataclass(frozen=True)
class Use:
    """A column or expression that a term reads."""

    name: str
    conditions: tuple[Call, ...] = ()
    within: tuple[Call, ...] = ()  # the calls around it, outermost first

    @property
    def relationship(self) -> Call | None:
        return next((call for call in self.within if call.function in RELATIONSHIPS), None)


def is_call(part: Part, functions: Container[str]) -> bool:
    return isinstance(part, Call) and part.function in functions


def members(call: Call) -> list[Term]:
    """The terms inside a structure: one, or several that it links."""
    terms = parse_formula(call.arguments[0]).terms if call.arguments else []
    if not terms:
        raise ConfigError(f"'{call.text}' needs a factor, as in {call.function}(site).")
    return terms


def single_member(call: Call) -> Term:
    """The term inside ide(), nrm() or their kin."""
    call.expect(1, 1 if call.function in INDEPENDENT else 2, "f")
    if len(inside := members(call)) > 1 or not inside[0].parts:
        raise ConfigError(f"'{call.text}' takes one factor. To add designs together, use overlay(a, b).")
    return inside[0]


def unwrapped(part: Part) -> tuple[Part, ...]:
    """The factors inside ide() or its kin; any other part as it is."""
    if isinstance(part, Call) and part.function in INDEPENDENT:
        return single_member(part).parts
    return (part,)


def uses(term: Term, kinds: Mapping[str, Kind], outer: Use = Use("")) -> Iterator[Use]:  # noqa: B008
    outer = replace(outer, conditions=(*outer.conditions, *conditions(term, kinds)))
    for part in term.parts:
        if isinstance(part, Name):
            yield replace(outer, name=part.column)
            continue
        inner, kind = replace(outer, within=(*outer.within, part)), kinds.get(part.function)
        if part.function in (*FUNCTIONS, *TRANSFORMS):
            if kind:
                raise ConfigError(
                    f"'{part.function}' is a design function. Give your structure another name."
                )
            # A record that lacks the column of a condition cannot be placed on either side of it.
            inner = replace(inner, conditions=()) if part.function in ("at", "subset") else inner
            yield from (replace(inner, name=name) for name in inputs(part))
        elif kind and kind.base.domain != "levels":
            kind.check(part)
            yield from (replace(inner, name=part.label(i)) for i in range(kind.column_count))
        elif kind or part.function in (*RELATIONSHIPS, *INDEPENDENT):
            for member in members(part):
                yield from uses(member, kinds, inner)
        else:
            known = (*FUNCTIONS, *TRANSFORMS, *RELATIONSHIPS, *INDEPENDENT, *kinds)
            advice = _ELSEWHERE.get(part.function) or nearest(part.function, known)
            raise ConfigError(f"There is no function '{part.function}'. {advice}")


def conditions(term: Term, kinds: Mapping[str, Kind]) -> Iterator[Call]:
    """The at() and subset() calls that restrict the whole term."""
    for call in (part for part in term.parts if isinstance(part, Call)):
        kind = kinds.get(call.function)
        if call.function in ("at", "subset") and len(call.arguments) > 1:
            yield call
        elif call.function in INDEPENDENT or (kind and kind.base.domain == "levels"):
            inside = members(call)
            yield from conditions(inside[0], kinds) if len(inside) == 1 else ()


def meeting(calls: Iterable[Call], frame: Frame) -> Bools:
    """The observations that meet all the conditions."""
    met = np.ones(len(frame), dtype=bool)
    for call in calls:
        labels = [call.label(i) for i in range(1, len(call.arguments))]
        met &= frame.among(frame.columns.resolve(call.label(0)), labels)
    return met


def expand(term: Term, frame: Frame) -> Iterator[tuple[Term, str]]:
    """A term for each level of each at() that has observations, and the levels that tell it apart."""
    choices = [_single_levels(part, frame) for part in term.parts]
    if (count := prod(map(len, choices))) > MAX_TERMS:
        raise ConfigError(
            f"'{term.text}' would be {count:,} separate terms, and the limit is {MAX_TERMS:,}. "
            "Use at() on sites or a few groups. For an effect of each level, cross with the factor itself."
        )
    levels_are_listed = all(len(call.arguments) > 1 for call in _at_calls(term.parts))
    for parts in product(*choices):
        calls = _at_calls(parts)
        if meeting(calls, frame).any():
            yield Term(parts), ":".join(call.label(1) for call in calls)
        elif levels_are_listed:
            frame.columns.notes.warn(f"No observation has the term {Term(parts).text}, so it is left out.")


def _at_calls(parts: Sequence[Part]) -> list[Call]:
    return [part for part in parts if isinstance(part, Call) and part.function == "at"]


def _single_levels(part: Part, frame: Frame) -> list[Part]:
    if not isinstance(part, Call) or part.function != "at":
        return [part]
    part.expect(1, None, "f) or at(f, a, b")
    labels = part.arguments[1:] or map(quote, as_texts(frame.present(frame.columns.resolve(part.label(0)))))
    return [Call("at", (part.arguments[0], label)) for label in dict.fromkeys(labels)]
