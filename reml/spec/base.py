"""What every part of a config has in common."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetPydanticSchema,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from reml.spec.sources import Label


class Spec(BaseModel):
    """An immutable block of keys. Unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """A choice may be in any letter case, 1e3 is a whole number, and true is not a number."""
        kind = cls.model_fields[str(info.field_name)].annotation
        if get_origin(kind) is Literal:
            return value.lower() if isinstance(value, str) and value.lower() in get_args(kind) else value
        if kind in (int, float) or set(get_args(kind)) in ({int, NoneType}, {float, NoneType}):
            if isinstance(value, bool):
                raise ValueError("expected a number")
            if isinstance(value, str) and re.fullmatch(r"\d{1,6}[eE]\+?0?\d", value):
                return float(value)
        return value


class ShortForm(Spec):
    """A block that may be written as just the value of its first field."""

    @model_validator(mode="before")
    @classmethod
    def _lengthen(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {next(iter(cls.model_fields)): value}


def _when_used(block: type[Spec], _: Any) -> CoreSchema:
    def validate(value: Any, info: ValidationInfo) -> Spec:
        return block.model_validate(value, context=info.context)

    return core_schema.with_info_plain_validator_function(validate, metadata={"block": block})


def nested_block(schema: Mapping[str, Any]) -> type[Spec] | None:
    """The block that a part of pydantic's schema stands in for, if any."""
    return schema.get("metadata", {}).get("block")


Block = TypeVar("Block", bound=Spec)
# A block inside another. Its validator is slow to build, so that waits until a config has such a block.
Nested = Annotated[Block, GetPydanticSchema(_when_used)]


def is_list(value: Any) -> bool:
    """A Python caller may also give an array, a series or a set."""
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping | Spec)


def as_list(value: Any) -> list[Any]:
    """A key that takes a list may be given just one item."""
    if isinstance(value, set):
        return sorted(value, key=str)
    return list(value) if is_list(value) else [value]


def distinct(labels: tuple[str, ...]) -> tuple[str, ...]:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"'{repeated[0]}' is listed twice")
    return labels


OneOrMore = Annotated[tuple[Label, ...], BeforeValidator(as_list, json_schema_input_type=Label | list[Label])]
