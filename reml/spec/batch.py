"""The `batch` block, and the config around it as a template for many fits."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from reml.errors import ConfigError, Key, nearest
from reml.spec.base import OneOrMore, ShortForm, Spec, distinct
from reml.spec.config import Config
from reml.spec.genetics import Coding, MatrixSpec
from reml.spec.load import LoadedConfig, Origin, Source, gathered, validated
from reml.spec.overrides import with_value
from reml.spec.sources import FileOrFrame, Label
from reml.spec.tables import TableSource
from reml.spec.validation import validate
from reml.spec.written import json_schema

PLACEHOLDER = re.compile(r"\$(?:(\w+)|\{(\w+)\})")
Names = Annotated[OneOrMore, AfterValidator(distinct), Field(min_length=1)]


def _label(value: Any, number: int) -> str:
    """A value as the table of fits shows it. A block or a frame goes by its place in the list."""
    if isinstance(value, list) and all(isinstance(item, str | int | float) for item in value):
        return ", ".join(map(str, value))
    if isinstance(value, bool | None):
        return "none" if value is None else str(value).lower()
    return str(value) if isinstance(value, str | int | float | Path) else str(number)


def _labelled(values: Any) -> Any:
    if not isinstance(values, list | dict) or not values:
        raise ValueError("expected a list of values, or 'label: value' entries")
    if isinstance(values, dict):
        return values
    # In a list, YAML's words are still text.
    values = [None if isinstance(value, str) and value in ("null", "~") else value for value in values]
    labels = distinct(tuple(_label(value, number) for number, value in enumerate(values, 1)))
    return dict(zip(labels, values, strict=True))


def _pairs(value: Any) -> Any:
    """A list of traits stands for all its pairs."""
    if not isinstance(value, list) or not value:
        raise ValueError("expected a list of traits, or a list of pairs")
    if not any(isinstance(item, list) for item in value):
        if len(value) < 2:
            raise ValueError("Name at least two traits")
        return list(combinations(distinct(tuple(map(str, value))), 2))
    if not all(isinstance(item, list) and len(item) == 2 for item in value):
        raise ValueError("Each pair is a list of two traits, as in [[a, b], [a, c]]")
    distinct(tuple(f"{first}, {second}" for first, second in value))
    return value


class LevelsSpec(ShortForm):
    """A fit for each level of a column."""

    column: Label = Field(description="The column that splits the records.")
    only: Names | None = Field(default=None, description="The levels to fit. Default: all.")


class MarkersSpec(TableSource):
    """A fit for each marker, as a fixed covariate."""

    by: Label | None = Field(default=None, description="The data's column of ids. Default: the model's.")
    only: Names | None = Field(default=None, description="The markers to fit. Default: all.")
    labels: FileOrFrame | None = Field(default=None, description="The ids of the rows, if the file has none.")
    coding: Coding | None = Field(default=None, description="The codes of the two homozygotes.")

    def genotypes(self) -> MatrixSpec:
        """The same file as the reader of genotypes takes it."""
        keys = {name: value for name, value in self if name not in ("file", "by", "only")}
        return MatrixSpec.model_construct(markers=self.file, **keys)


class FoldsSpec(ShortForm):
    """Cross-validation of breeding values."""

    count: int = Field(ge=2, le=10_000, description="The number of folds.")
    seed: int = Field(default=1, ge=0, lt=2**32, description="Decides which animals fall in which fold.")
    by: Label | None = Field(default=None, description="The column of animals. Default: the model's.")
    terms: Names | None = Field(default=None, description="The genetic terms to add up. Default: all.")


class BatchSpec(Spec):
    """What varies. The batch has a fit for each combination."""

    values: dict[str, Annotated[dict[Label, Any], BeforeValidator(_labelled)]] = Field(
        default={}, description="A key of the config, or a $placeholder, with its values."
    )
    traits: Names | None = Field(default=None, description="Responses to fit one at a time.")
    pairs: Annotated[tuple[tuple[Label, Label], ...], BeforeValidator(_pairs)] | None = Field(
        default=None, description="Responses to fit two at a time."
    )
    levels: LevelsSpec | None = Field(default=None, description="A column whose levels are fitted apart.")
    markers: MarkersSpec | None = Field(default=None, description="Genotypes to test one at a time.")
    folds: FoldsSpec | None = Field(default=None, description="K-fold cross-validation.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(dict(self).values()):
            raise ValueError(f"Nothing varies. Give one or more of {', '.join(type(self).model_fields)}")
        if self.traits and self.pairs:
            raise ValueError("`traits` and `pairs` cannot be combined. Run them as two batches")
        taken = {"response", "$trait", "$trait1", "$trait2"} if self.traits or self.pairs else set()
        for name in self.values:
            key, first = ("batch", "values", name), name.partition(".")[0]
            if name in taken:
                raise ConfigError(f"'{name}' is set by `traits` or `pairs`. Remove one of them.", key)
            if not re.fullmatch(r"\$\w+", name) and first not in Config.model_fields:
                advice = f"{nearest(first, Config.model_fields)} A placeholder is written as ${first}."
                raise ConfigError(f"A config has no key '{first}'. {advice}", key)
        return self


class BatchConfig(Config):
    """A mixed model and its data, to be fitted once or many times over."""

    batch: BatchSpec | None = Field(default=None, description="What varies between the fits of `reml batch`.")


def schema_with_batch() -> dict[str, Any]:
    """A batch may supply the keys that a single fit must have."""
    schema = json_schema(BatchConfig)
    needed = [{"required": schema.pop("required")}, {"required": ["batch"]}]
    return schema | {"title": Config.__name__, "anyOf": needed}


@dataclass(frozen=True)
class Change:
    """A value for a key or a $placeholder, and the entry of the batch block that gives it."""

    name: str
    value: Any
    source: Key


@dataclass(frozen=True)
class Template:
    """A config without its batch block. It need not be whole until the changes are made."""

    batch: BatchSpec
    data: dict[str, Any]
    path: Path | None
    _origin: Origin

    def locate(self, error: ConfigError) -> ConfigError:
        return self._origin.locate(error)

    def load(self, changes: Sequence[Change]) -> LoadedConfig:
        """Keys are set first, so that their values may hold placeholders."""
        data, lines = self.data, self._origin.lines
        for change in (change for change in changes if not change.name.startswith("$")):
            key = tuple(change.name.split("."))
            try:
                data = with_value(data, key, change.value)
            except ConfigError as error:
                raise self.locate(ConfigError(str(error), change.source)) from None
            lines = {own: line for own, line in lines.items() if own[: len(key)] != key}
            lines |= {key: lines[change.source]} if change.source in lines else {}
        values = {change.name[1:]: change.value for change in changes if change.name.startswith("$")}
        origin = replace(self._origin, lines=lines)
        try:
            data = _filled(data, {name: _filled(value, values) for name, value in values.items()})
        except ConfigError as error:
            raise origin.locate(error) from None
        return validated(data, self.path, origin)


def load_template(source: Source, overrides: Mapping[str, Any], settings: Sequence[str] = ()) -> Template:
    """The arguments are those of `load_config`."""
    data, path, origin = gathered(source, overrides, settings)
    rest = {key: value for key, value in data.items() if key != "batch"}
    try:
        if data.get("batch") is None:
            raise ConfigError(
                "There is no `batch` block to say what varies, such as batch: {traits: [a, b]}."
            )
        batch = validate(BatchSpec, data["batch"], {"folder": path and path.parent}, ("batch",))
        used = placeholders([rest, list(batch.values.values())])
        for name in batch.values:
            if name.startswith("$") and name not in used:
                raise ConfigError(
                    f"The config does not use {name}, so its fits would all be alike.",
                    ("batch", "values", name),
                )
    except ConfigError as error:
        raise origin.locate(error) from None
    return Template(batch, rest, path, origin)


def placeholders(data: Any) -> set[str]:
    """Every $name in some plain data."""
    if isinstance(data, dict | list):
        items = [*data, *data.values()] if isinstance(data, dict) else data
        return {name for item in items for name in placeholders(item)}
    return {f"${a or b}" for a, b in PLACEHOLDER.findall(data)} if isinstance(data, str) else set()


def _filled(data: Any, values: Mapping[str, Any]) -> Any:
    """A placeholder that stands alone takes its value whole, even a list. Any other $ is left as it is."""
    if isinstance(data, dict):
        return {_within(name, values): _filled(item, values) for name, item in data.items()}
    if isinstance(data, list):
        return [_filled(item, values) for item in data]
    alone = PLACEHOLDER.fullmatch(data) if isinstance(data, str) else None
    return values.get(alone[1] or alone[2], data) if alone else _within(data, values)


def _within(text: Any, values: Mapping[str, Any]) -> Any:
    def spelt(found: re.Match[str]) -> str:
        value = values.get(found[1] or found[2], found[0])
        if not isinstance(value, str | int | float | Path):
            raise ConfigError(f"{found[0]} is part of '{text}', so its values must be text or numbers.")
        return str(value)

    return type(text)(PLACEHOLDER.sub(spelt, text)) if isinstance(text, str) else text
