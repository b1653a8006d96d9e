"""An ASReml job file in place of a config."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

from reml.errors import ConfigError
from reml.notes import Notes
from reml.spec.load import LoadedConfig, gathered, validated

Location = str | os.PathLike[str]


def is_job(source: object) -> TypeGuard[Location]:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (".as", ".asc")


def refuse_job(source: object) -> None:
    """Only a single fit takes a job as it is."""
    if is_job(source):
        raise ConfigError(f"{os.fspath(source)} is an ASReml job. Use the config that `reml import` writes.")


def load_job(
    path: Location,
    notes: Notes,
    keys: Mapping[str, Any],
    settings: Sequence[str] = (),
    arguments: Sequence[str] = (),
    part: int | None = None,
    cycle: str | None = None,
) -> LoadedConfig:
    from reml.asreml import translate

    translation = translate(Path(path), arguments, part, cycle)
    for note in translation.notes:
        notes.warn(note)
    data, _, origin = gathered(translation.config, keys, settings)
    origin.file = f"{os.fspath(path)} (as `reml import` translates it)"
    return validated(data, None, origin)
