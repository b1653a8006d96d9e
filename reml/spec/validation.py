"""Pydantic's findings as ConfigErrors in the user's words."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import ValidationError

from reml.errors import ConfigError, Key, nearest
from reml.spec.base import Block, Spec

# The first word of pydantic's error type -> what was expected.
_EXPECTED = {
    "string": "a single name or text",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "tuple": "a list, such as [a, b]",
    "list": "a list, such as [a, b]",
    "dict": "a block of 'name: value' entries",
    "model": "a block of 'name: value' entries",
    "is": "a Python class, which only the library can be given",
}


def validate(model: type[Block], value: Any, context: Any = None, key: Key = ()) -> Block:
    """`key` is where `value` stands in the config."""
    try:
        return model.model_validate(value, context=context)
    except ValidationError as failure:
        fault = min(failure.errors(include_url=False), key=_vagueness)
        where = _as_written(fault["loc"], value)
        raise ConfigError(_message(fault, model), (*key, *where)) from None


def _vagueness(fault: Mapping[str, Any]) -> tuple[bool, bool, bool]:
    """A misspelt key is also a missing one, and a bad value is also of the wrong type for its other forms."""
    return fault["type"] != "extra_forbidden", fault["type"] == "missing", fault["type"].endswith("_type")


def blocks_at(model: type[Spec], key: Key) -> list[type[Spec]]:
    """The kinds of block that may stand at `key`, or around it. Names and list positions are passed over."""
    blocks = [model]
    for part in key:
        fields = [block.model_fields[str(part)] for block in blocks if part in block.model_fields]
        blocks = [inner for field in fields for inner in _blocks_in(field.annotation)] or blocks
    return blocks


def _blocks_in(annotation: Any) -> Iterator[type[Spec]]:
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        yield annotation
    for argument in get_args(annotation):
        yield from _blocks_in(argument)


def _as_written(location: Key, value: Any) -> Key:
    """The location without the steps that short forms and unions add."""
    key = []
    for part in location:
        in_list = isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, Mapping) and part in value):
            key.append(part)
            value = value[part]
    return tuple(key)


def _message(fault: Mapping[str, Any], model: type[Spec]) -> str:
    kind, location = fault["type"], fault["loc"]
    if kind == "extra_forbidden":
        return _unknown_key(str(location[-1]), blocks_at(model, location[:-1]))
    if kind == "missing" and isinstance(location[-1], str):
        return f"The key '{location[-1]}' is needed."
    text = fault["msg"].removeprefix("Value error, ").replace("Input should be", "expected").rstrip(".")
    if kind.endswith(("_type", "_parsing", "_number", "_float", "_of")):
        text = f"expected {_EXPECTED[first]}" if (first := kind.split("_")[0]) in _EXPECTED else text
    if text.startswith("expected"):
        return f"E{text[1:]}, but found {_describe(fault['input'])}."
    return f"{text}."


def _unknown_key(key: str, blocks: list[type[Spec]]) -> str:
    """It may be misspelt, or indented too little."""
    fields = {name: field for block in blocks for name, field in block.model_fields.items()}
    homes = [
        f"`{name}`"
        for name, field in fields.items()
        if any(key in inner.model_fields for inner in _blocks_in(field.annotation))
    ]
    advice = f"It belongs under {' or '.join(homes[:3])}." if homes else nearest(key, fields)
    return f"There is no key '{key}' here. {advice}"


def _describe(value: Any) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, str | int | float):
        return f"'{value}'" if len(str(value)) <= 60 else f"'{str(value)[:60]}...'"
    if isinstance(value, Mapping):
        return "a block of keys"
    return "a list" if isinstance(value, list | tuple) else f"a {type(value).__name__}"
