"""The library's entry points."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reml.errors import ConfigError
from reml.fits import Fit
from reml.inference import compare as comparison
from reml.jobs import Location, is_job, load_job
from reml.notes import Notes
from reml.reopen import check_sources
from reml.report import store, tables
from reml.runs import run, run_in
from reml.spec.load import load_config

if TYPE_CHECKING:
    import pandas as pd


def fit(
    config: Location | Mapping[str, Any] | None = None,
    *,
    start: Fit | Location | None = None,
    out: Location | None = None,
    resume: bool = False,
    **keys: Any,
) -> Fit:
    """Fit the model of a config or ASReml job. Other keywords are the config's keys, and override it.

    `start` is a fit, or a folder of results, to take starting values from. With `out`, the results are
    written to that folder, and the parameters after each iteration: `resume` goes on from those.
    """
    if resume and out is None:
        raise ConfigError("`resume` needs `out`, the folder that the stopped run was writing to.")
    notes = Notes()
    loaded = load_job(config, notes, keys) if is_job(config) else load_config(config, keys)
    earlier = None if start is None else _document(start, "`start`")
    if out is None:
        fitted, results = run(loaded, notes, earlier)
    else:
        fitted, results = run_in(Path(out).expanduser(), loaded, notes, earlier, resume)
    return Fit(results, fitted)


def load(folder: Location, **sources: Any) -> Fit:
    """Reopen stored results.

    Predictions and tests rebuild the model from its inputs. Give again, as `data=` and the like, any that
    were frames or have moved.
    """
    check_sources(sources)
    return Fit(store.read_results(Path(folder).expanduser()), sources=sources)


def compare(*fits: Fit | Location, **named: Fit | Location) -> "pd.DataFrame":
    """AIC, BIC and likelihood-ratio tests of fits, or folders of results, with the same fixed effects."""
    names = [f"fit {n}" if isinstance(own, Fit) else str(own) for n, own in enumerate(fits, 1)]
    documents = [_document(own, "What is compared") for own in (*fits, *named.values())]
    return tables.frame_of_rows(comparison.compare(documents, [*names, *named]))


def _document(source: object, what: str) -> Mapping[str, Any]:
    if isinstance(source, Fit):
        return source.to_dict()
    if isinstance(source, str | os.PathLike):
        return store.read_document(Path(source).expanduser())
    raise ConfigError(f"{what} must be a fit or a folder of results, not a {type(source).__name__}.")
