"""Keywords and `--set` settings, laid over a config's own data."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from reml.errors import ConfigError, Key
from reml.spec.base import ShortForm, Spec
from reml.spec.config import Config
from reml.spec.sources import CallerText, absolute
from reml.spec.terms import Term
from reml.spec.validation import blocks_at
from reml.spec.written import as_written
from reml.spec.yaml_text import MAX_DEPTH, YamlError, parse_yaml


def from_caller(value: Any, depth: int = 0) -> Any:
    """A copy in dicts and lists, whose paths are relative to the working directory."""
    if depth > MAX_DEPTH:
        raise ConfigError(f"The config is nested more than {MAX_DEPTH} deep.")
    if isinstance(value, Spec):
        return from_caller(as_written(value, lambda frame: frame), depth)
    if isinstance(value, Mapping):
        return {name: from_caller(item, depth + 1) for name, item in value.items()}
    if _is_plain_array(value):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [from_caller(item, depth + 1) for item in value]
    if isinstance(value, str):
        return CallerText(value)
    if isinstance(value, os.PathLike):
        return absolute(value)
    return value.item() if isinstance(value, np.generic) else value


def _is_plain_array(value: Any) -> bool:
    """A one-dimensional array or pandas Index that a list can stand for: not categories or times."""
    if getattr(value, "ndim", 0) != 1 or not hasattr(value, "tolist") or hasattr(value, "index"):
        return False
    dtype: Any = getattr(value, "dtype", None)
    return not hasattr(dtype, "categories") and getattr(dtype, "kind", "") not in ("M", "m")


def read_setting(setting: str) -> tuple[Key, Any]:
    path, equals, text = setting.partition("=")
    key = tuple(part.strip() for part in path.split("."))
    if not equals or not all(key) or len(key) > MAX_DEPTH:
        raise ConfigError(f"--set {setting}: write KEY=VALUE, as in options.max_iterations=50.")
    try:
        return key, from_caller(parse_yaml(text).data)
    except YamlError as error:
        raise ConfigError(f"--set {setting}: {error}") from None


def with_value(data: Any, key: Key, value: Any, done: Key = ()) -> Any:
    """A copy of `data` with `value` at `key`. Short forms on the way are lengthened."""
    if not key:
        return value
    part, rest, here = key[0], key[1:], (*done, key[0])
    if isinstance(data, list) and str(part) in map(str, range(len(data))):
        number = int(part)
        return [*data[:number], with_value(data[number], rest, value, here), *data[number + 1 :]]
    block = _lengthen(data, done)
    if value is None and not rest and part in block:
        return {name: item for name, item in block.items() if name != part}
    return block | {part: with_value(block.get(part), rest, value, here)}


def _lengthen(data: Any, key: Key) -> dict[Any, Any]:
    if data is None or isinstance(data, dict):
        return data or {}
    block = blocks_at(Config, key)[0]
    is_block = block is not blocks_at(Config, key[:-1])[0] or key[0] in ("matrices", "random", "residual")
    lists_terms = isinstance(data, list) and issubclass(block, Term)
    if is_block and issubclass(block, ShortForm) and not lists_terms:
        return {next(iter(block.model_fields)): data}
    advice = "Give a position from 0, or set" if isinstance(data, list) else "Set"
    raise ConfigError(f"'{'.'.join(map(str, key))}' has no keys of its own. {advice} it as a whole.")
