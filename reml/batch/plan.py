"""From a template to the list of its fits, and their names."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from reml.analysis import under
from reml.batch import folds, markers
from reml.batch.folds import Fold
from reml.batch.markers import MarkerFile
from reml.data.labels import match
from reml.data.records import load_records
from reml.errors import ConfigError, at_key, nearest
from reml.model.description import Description
from reml.notes import Notes
from reml.spec.batch import Change, LevelsSpec, Template, placeholders
from reml.spec.load import LoadedConfig

MAX_CONFIGS, MAX_FITS = 10_000, 2_000_000
MAX_PART, MAX_NAME = 40, 150  # characters in a folder's name

Varied = dict[str, str]  # what sets a fit apart, by column of the table
Choice = tuple[Varied, list[Change]]


@dataclass(frozen=True)
class Job:
    """One fit. Those that differ only in marker or fold share their `loaded`."""

    varied: Varied
    loaded: LoadedConfig
    marker: tuple[str, int] | None = None  # the data's column of ids, and the place in the marker file
    fold: Fold | None = None


def plan(template: Template, genotypes: MarkerFile | None) -> dict[str, Job]:
    """Every config is checked here, so that a slip in one does not wait for the others' fits."""
    batch = template.batch
    jobs = [_configured(template, choices) for choices in _combinations(template)]
    if batch.levels:
        jobs = [own for job in jobs for own in _by_level(job, batch.levels)]
    count = (
        len(jobs) * (len(genotypes.chosen) if genotypes else 1) * (batch.folds.count if batch.folds else 1)
    )
    _check_size(template, count, MAX_FITS)
    if genotypes:
        jobs = [own for job in jobs for own in _by_marker(job, genotypes)]
    if batch.folds:
        for_config = {id(job.loaded): job.loaded for job in jobs}
        parts = {key: folds.folds_of(loaded, batch.folds) for key, loaded in for_config.items()}
        jobs = [
            replace(job, varied=job.varied | {"fold": fold.label}, fold=fold)
            for job in jobs
            for fold in parts[id(job.loaded)]
        ]
    return dict(zip(_names([job.varied for job in jobs]), jobs, strict=True))


def _check_size(template: Template, count: int, limit: int) -> None:
    if count > limit:
        problem = f"This makes {count:,} combinations, and the limit is {limit:,}. Split the batch."
        raise template.locate(ConfigError(problem, ("batch",)))


def _combinations(template: Template) -> Iterator[tuple[Choice, ...]]:
    axes = [list(_values(template, name)) for name in template.batch.values]
    if responses := list(_responses(template)):
        axes.insert(0, responses)
    _check_size(template, math.prod(map(len, axes)), MAX_CONFIGS)
    return product(*axes)


def _values(template: Template, name: str) -> Iterator[Choice]:
    bare = name.removeprefix("$")
    taken = {*template.batch.values, "response", "trait1", "trait2", "marker", "fold"}
    for label, value in template.batch.values[name].items():
        yield {name if bare in taken else bare: label}, [Change(name, value, ("batch", "values", name))]


def _responses(template: Template) -> Iterator[Choice]:
    batch, family = template.batch, template.data.get("family")
    if batch.pairs:
        names, columns, source = ["$trait1", "$trait2"], ["trait1", "trait2"], ("batch", "pairs")
    else:
        names, columns, source = ["$trait"], ["response"], ("batch", "traits")
    sets: list[tuple[str, ...]] = [*(batch.pairs or ()), *((trait,) for trait in batch.traits or ())]
    every = {trait for traits in sets for trait in traits}
    for traits in sets:
        changes = [Change(name, trait, source) for name, trait in zip(names, traits, strict=True)]
        if not _keeps_response(template, names):
            changes.append(Change("response", list(traits), source))
        if isinstance(family, dict) and (others := family.keys() & (every - {*traits})):
            own = {trait: entry for trait, entry in family.items() if trait not in others}
            changes.append(Change("family", own or None, ("family",)))
        yield dict(zip(columns, traits, strict=True)), changes


def _keeps_response(template: Template, names: list[str]) -> bool:
    """One such as log($trait) is kept. It must lead to the trait, or every fit would be of the same."""
    direct = placeholders(template.data.get("response"))
    reached = direct | placeholders([template.batch.values.get(name) for name in direct])
    if direct and reached.isdisjoint(names):
        problem = f"This has a placeholder, but not {' or '.join(names)}. Use that, or remove `response`."
        raise template.locate(ConfigError(problem, ("response",)))
    return bool(direct)


def _configured(template: Template, choices: tuple[Choice, ...]) -> Job:
    varied = {column: label for own, _ in choices for column, label in own.items()}
    loaded = template.load([change for _, changes in choices for change in changes])
    with under(loaded):
        Description(loaded.config)
    return Job(varied, loaded)


def _with(loaded: LoadedConfig, **keys: Any) -> LoadedConfig:
    return replace(loaded, config=loaded.config.model_copy(update=keys))


def _by_level(job: Job, spec: LevelsSpec) -> Iterator[Job]:
    """A level is one more condition of the filter, so its stored config can be fitted again by itself."""
    config = job.loaded.config
    with under(job.loaded):
        table = load_records(config, Notes(), {*Description(config).column_names(), spec.column})
        with at_key("batch", "levels"):
            column = table.column(spec.column)
            labels, typed = column.labels(), column.texts()
            levels = labels.texts()
            wanted = np.array(spec.only or levels, object)
            codes = match(wanted, labels.levels, Notes(), f"'{column.name}' and `only`")
            for absent in wanted[codes < 0]:
                raise ConfigError(f"'{column.name}' has no level '{absent}'. {nearest(absent, levels)}")
            if not 0 < len(codes) <= MAX_CONFIGS:
                raise ConfigError(
                    f"'{column.name}' has {len(codes):,} levels, not from 1 to {MAX_CONFIGS:,}."
                )
            conditions = [_is_among(column.name, set(typed[labels.codes == code])) for code in codes]
    name = f"levels.{column.name}" if column.name in (*job.varied, "marker", "fold") else column.name
    for code, condition in zip(codes, conditions, strict=True):
        both = condition if config.filter is None else f"({condition}) and ({config.filter})"
        yield Job(job.varied | {name: levels[code]}, _with(job.loaded, filter=both))


def _is_among(column: str, spellings: set[str]) -> str:
    """Quoted, so that 007 and 7 stay apart."""
    for text in (text for text in spellings if '"' in text and "'" in text):
        raise ConfigError(
            f"The level {text} has both kinds of quotes, so a filter cannot name it. Rename it."
        )
    quoted = (f"'{text}'" if '"' in text else f'"{text}"' for text in sorted(spellings))
    return " or ".join(f"`{column}` == {text}" for text in quoted)


def _by_marker(job: Job, genotypes: MarkerFile) -> Iterator[Job]:
    with under(job.loaded), at_key("batch", "markers"):
        description = Description(job.loaded.config)
        by = genotypes.spec.by or folds.only_animal_column(description)
        loaded = _with(job.loaded, fixed=markers.fixed_with_marker(description))
    for name, place in genotypes.chosen.items():
        yield Job(job.varied | {"marker": name}, loaded, (by, place))


def _names(varied: list[Varied]) -> list[str]:
    """Such as response-wwt_site-North. A name that is not exact, or not unique in any case, gains a hash."""
    exact = ["_".join(f"{column}-{label}" for column, label in own.items()) for own in varied]
    counts = Counter(text.casefold() for text in exact)
    names = []
    for own, text in zip(varied, exact, strict=True):
        parts = (f"{_plain(column)}-{_plain(label)}" for column, label in own.items())
        name = "_".join(parts)[:MAX_NAME].rstrip(".")
        if name != text or counts[text.casefold()] > 1:
            name += "_" + hashlib.sha256(ascii(own).encode()).hexdigest()[:8]
        names.append(name)
    return names


def _plain(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text, flags=re.ASCII).lstrip("._")[:MAX_PART].rstrip("_")
