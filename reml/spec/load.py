"""A file, a mapping, keywords and settings to one validated Config."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

from reml.errors import ConfigError, Key
from reml.spec.base import Block
from reml.spec.config import Config
from reml.spec.overrides import from_caller, read_setting, with_value
from reml.spec.sources import absolute
from reml.spec.validation import validate
from reml.spec.written import as_written
from reml.spec.yaml_text import Document, YamlError, parse_yaml, read_text

Source = str | os.PathLike[str] | Mapping[str, Any] | Config | None


class LocatedError(ConfigError):
    """A ConfigError whose message already says where."""


@dataclass
class Origin:
    """Where each entry came from: a line of the file, or the caller."""

    file: str | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    replaced: list[Key] = field(default_factory=list)

    def locate(self, error: ConfigError) -> ConfigError:
        if isinstance(error, LocatedError):
            return error
        key = tuple(map(str, error.key))
        place = []
        if self.file and not any(key[: len(replaced)] == replaced for replaced in self.replaced):
            enclosing = (error.key[:size] for size in range(len(key), 0, -1))
            line = next((self.lines[part] for part in enclosing if part in self.lines), None)
            line = error.line if isinstance(error, YamlError) else line
            place.append(f"{self.file}, line {line}" if line else self.file)
        if key:
            place.append(".".join(key))
        return LocatedError(": ".join([*place, str(error).strip()]), error.key)


@dataclass(frozen=True)
class LoadedConfig:
    config: Config
    path: Path | None
    _origin: Origin

    def locate(self, error: ConfigError) -> ConfigError:
        """The error again, led by "file, line N: key: "."""
        return self._origin.locate(error)

    def resolved(self) -> dict[str, Any]:
        """The config as JSON data with absolute paths. Frames become placeholders; classes are left out."""
        written = as_written(self.config, lambda frame: f"<{type(frame).__name__}>")
        return {key: written[key] for key in Config.model_fields if key in written and key != "structures"}


def load_config(
    source: Source = None, overrides: Mapping[str, Any] = MappingProxyType({}), settings: Sequence[str] = ()
) -> LoadedConfig:
    """A keyword in `overrides` replaces a whole key, but adds to `options`; a setting replaces one entry."""
    return validated(*gathered(source, overrides, settings))


def gathered(
    source: Source, overrides: Mapping[str, Any], settings: Sequence[str]
) -> tuple[dict[str, Any], Path | None, Origin]:
    """The keys as written, the config's file, and where each key came from."""
    origin, path = Origin(), None
    try:
        if isinstance(source, str | os.PathLike):
            origin.file, path = os.fspath(source), absolute(source)
            document = _read(path)
            data, origin.lines = document.data, document.lines
        elif isinstance(source, Mapping | Config | None):
            data = from_caller(source) or {}
        else:
            raise ConfigError(f"A config is a path or a mapping, not a {type(source).__name__}. Use data=...")
    except ConfigError as error:
        raise origin.locate(error) from None
    for key, value in [*_keywords(overrides), *map(read_setting, settings)]:
        data = with_value(data, key, value)
        origin.replaced.append(key)
    return data, path, origin


def validated(data: Mapping[str, Any], path: Path | None, origin: Origin) -> LoadedConfig:
    given = {key: value for key, value in data.items() if value is not None or key not in Config.model_fields}
    try:
        if "batch" in given:
            raise ConfigError(
                "This config describes many fits. Run `reml batch`, or reml.fit_many().", ("batch",)
            )
        return LoadedConfig(validate(Config, given, {"folder": path and path.parent}), path, origin)
    except ConfigError as error:
        raise origin.locate(error) from None


def from_keywords(block: type[Block], keywords: Mapping[str, Any]) -> Block:
    """A block that a Python caller gives on its own. An error names the keyword at fault."""
    try:
        return validate(block, from_caller(keywords))
    except ConfigError as error:
        raise Origin().locate(error) from None


def _read(path: Path) -> Document:
    document = parse_yaml(read_text(path))
    if document.data is None:
        raise ConfigError("The config is empty. It needs at least 'data' and 'response'.")
    if not isinstance(document.data, dict):
        raise ConfigError(
            "A config has lines of 'key: value', such as 'data: records.csv'. Is this a data file?"
        )
    return document


def _keywords(overrides: Mapping[str, Any]) -> list[tuple[Key, Any]]:
    keywords = from_caller(overrides)
    options = keywords.pop("options") if isinstance(keywords.get("options"), dict) else {}
    whole: list[tuple[Key, Any]] = [((key,), value) for key, value in keywords.items()]
    return whole + [(("options", key), value) for key, value in options.items()]
