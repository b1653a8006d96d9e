"""The entries of `random` and `residual`, in all the ways they may be written."""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any

from pydantic import Field, FiniteFloat, PlainValidator, TypeAdapter, ValidationError

from reml.errors import ConfigError, Key
from reml.spec.base import ShortForm
from reml.spec.sources import Label
from reml.spec.validation import validate

Matrix = tuple[tuple[float, ...], ...]
Start = float | tuple[float, ...] | Matrix | dict[str, float] | None

_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")


@cache
def _start_shapes() -> TypeAdapter[Any]:
    return TypeAdapter(
        FiniteFloat | list[FiniteFloat] | list[list[FiniteFloat]] | dict[Label, FiniteFloat] | None
    )


def _start(value: Any) -> Start:
    if hasattr(value, "columns") or hasattr(value, "to_dict"):
        raise ValueError("A frame's labels would be ignored. Give a list or an array in the term's order")
    try:
        start = _start_shapes().validate_python(value)
    except ValidationError:
        start = []
    if isinstance(value, bool) or start in ([], [[]], {}):
        raise ValueError("expected a number, a list or matrix of numbers, or 'parameter: number' entries")
    if not isinstance(start, list):
        return start
    return _matrix(start) if isinstance(start[0], list) else tuple(start)


def _matrix(rows: list[list[float]]) -> Matrix:
    lengths, size = [len(row) for row in rows], len(rows)
    if lengths == list(range(1, size + 1)):
        return tuple(tuple(rows[max(i, j)][min(i, j)] for j in range(size)) for i in range(size))
    if len(set(lengths)) > 1:
        raise ValueError("The rows of a matrix must be equally long, or form its lower triangle")
    return tuple(map(tuple, rows))


def _all_or_some(value: Any) -> bool | tuple[str, ...]:
    if isinstance(value, str | bool) and str(value).lower() in _YES + _NO:
        return str(value).lower() in _YES
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str | int) for name in names):
        raise ValueError("expected true, false or a list of parameters")
    return tuple(map(str, names))


AllOrSome = Annotated[
    bool | tuple[str, ...], PlainValidator(_all_or_some, json_schema_input_type=bool | str | list[str])
]


class Term(ShortForm):
    """A term as the user writes it."""

    term: Label = Field(
        default="", description="The term, or a formula of several. The residual has a default."
    )
    start: Annotated[Start, PlainValidator(_start, json_schema_input_type=Start)] = Field(
        default=None, description="Starting values: a number, a matrix, or parameter: value."
    )
    hold: AllOrSome = Field(
        default=False, description="Keep all parameters, or those listed, at their start."
    )
    unbounded: AllOrSome = Field(
        default=False, description="Let all variances, or those listed, go negative."
    )


class TermSpec(Term):
    """A term with its name, if it has one, and its place in the config."""

    name: str | None = None
    key: Key = ()


def read_terms(value: Any, key: Key) -> tuple[TermSpec, ...]:
    if isinstance(value, list | tuple):
        terms = tuple(term for i, item in enumerate(value) for term in _entries(item, (*key, i)))
    else:
        terms = tuple(_entries(value, key))
    taken = {"residual"}
    for term in terms:
        if term.name in taken:
            raise ConfigError(f"The name '{term.name}' is taken. Give this term another.", term.key)
        if term.name:
            taken.add(term.name)
    return terms


def _entries(value: Any, key: Key) -> Iterator[TermSpec]:
    if key[0] == "random" and isinstance(value, dict) and not value.keys() & Term.model_fields.keys():
        for name, entry in value.items():
            yield _term(entry, str(name), (*key, name))
    else:
        yield value if isinstance(value, TermSpec) else _term(value, None, key)


def _term(value: Any, name: str | None, key: Key) -> TermSpec:
    term = validate(Term, value, key=key)
    if "term" not in term.model_fields_set:
        if key != ("residual",):
            raise ConfigError("The key 'term' is needed.", key)
    elif not term.term.strip():
        raise ConfigError("The term is empty.", key)
    return TermSpec.model_construct(term.model_fields_set, **dict(term), name=name, key=key)
