"""A Config back in the form that users write, and the JSON Schema of that form."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from reml.spec.base import ShortForm, Spec, nested_block
from reml.spec.config import Config, Options
from reml.spec.terms import Term, TermSpec


def as_written(value: Any, foreign: Callable[[Any], Any]) -> Any:
    """Plain data that validates to `value` again. `foreign` is applied to frames and the like."""
    if isinstance(value, Spec):
        return {name: as_written(item, foreign) for name, item in _entries(value).items()}
    if isinstance(value, dict):
        return {str(name): as_written(item, foreign) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_written(item, foreign) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value if isinstance(value, str | int | float | None) else foreign(value)


def _entries(block: Spec) -> dict[str, Any]:
    entries = {name: value for name, value in block if name in block.model_fields_set}
    if isinstance(block, TermSpec):
        return {name: value for name, value in entries.items() if name in Term.model_fields}
    if isinstance(block, Options):
        return dict(block) | {"memory_limit": block.memory_limit and f"{block.memory_limit}B"}
    if isinstance(block, Config):
        entries |= {"fixed": block.fixed, "options": block.options}
        return entries | {key: _terms(entries[key]) for key in ("random", "residual") if key in entries}
    return entries


def _terms(terms: tuple[TermSpec, ...]) -> Any:
    if terms and all(term.name for term in terms):
        return {term.name: term for term in terms}
    listed = [{term.name: term} if term.name else term for term in terms]
    return listed[0] if len(listed) == 1 else listed


class _WithShortForms(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> dict[str, Any]:
        long = super().model_schema(schema)
        if not issubclass(schema["cls"], ShortForm):
            return long
        return {"anyOf": [next(iter(long["properties"].values())), long]}

    def function_plain_schema(self, schema: Any) -> dict[str, Any]:
        """A `Nested` block is described as the block itself."""
        if block := nested_block(schema):
            return self.generate_inner(TypeAdapter(block).core_schema)
        return super().function_plain_schema(schema)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return not nested_block(schema) and super().field_title_should_be_set(schema)


def json_schema(model: type[Config] = Config) -> dict[str, Any]:
    """For editors that check and complete YAML."""
    schema = model.model_json_schema(schema_generator=_WithShortForms)
    return {"$schema": _WithShortForms.schema_dialect, **schema}
