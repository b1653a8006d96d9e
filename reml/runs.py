"""An analysis with its files: where it starts from, its restart file and its folder of results."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from reml.analysis import analyse
from reml.engine.optimiser import Iteration
from reml.errors import examples
from reml.inference.estimates import Fitted
from reml.inference.requested import requested_tables
from reml.model.build import Model
from reml.notes import Notes
from reml.report import store
from reml.report.folder import claim
from reml.report.inputs import digests
from reml.report.plots.model_data import sketches
from reml.report.restart import Restart
from reml.report.results import Results
from reml.spec.load import LoadedConfig

Document = Mapping[str, Any]


def run(loaded: LoadedConfig, notes: Notes, start: Document | None = None) -> tuple[Fitted, Results]:
    """Fit, and write nothing. `start` holds the results of a fit to take starting values from."""
    return _analyse(loaded, notes, digests(loaded.config), start)


def run_in(
    out: Path,
    loaded: LoadedConfig,
    notes: Notes,
    start: Document | None = None,
    resume: bool = False,
    while_fitting: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> tuple[Fitted, Results]:
    """Fit, keeping a restart file in `out`, and write the results there."""
    inputs, config = digests(loaded.config), loaded.resolved()
    with claim(out, [*map(Path, inputs), *filter(None, [loaded.path])]) as folder:
        folder.check(store.file_names(["solutions", "residuals", *requested_tables(loaded.config)]))
        restart = Restart(out, config, inputs)
        saved = _resumed(restart, notes) if resume else None
        with while_fitting():
            fitted, results = _analyse(loaded, notes, inputs, None if saved else start, saved, restart.write)
        with notes.stage("writing"):
            store.save(results, folder)
        if results.document["converged"]:
            restart.remove()
    return fitted, results


def _tell(notes: Notes, text: str) -> None:
    notes.progress(text)
    notes.remark(text)


def _resumed(restart: Restart, notes: Notes) -> Document | None:
    if saved := restart.read():
        _tell(notes, f"Resumed from iteration {restart.done + 1} of an earlier run.")
    else:
        _tell(notes, f"There is nothing to resume in {restart.path.parent}, so the fit starts afresh.")
    return saved


def _analyse(
    loaded: LoadedConfig,
    notes: Notes,
    inputs: dict[str, str | None],
    start: Document | None,
    saved: Document | None = None,
    on_iteration: Callable[[Model, Iteration], None] | None = None,
) -> tuple[Fitted, Results]:
    unreported = [start] if start else []

    def iterated(model: Model, iteration: Iteration) -> None:
        if unreported:
            _report_start(model, unreported.pop(), notes)
        if on_iteration:
            on_iteration(model, iteration)

    fitted, results = analyse(loaded, notes, saved or start, iterated)
    results.document |= {"inputs": inputs, "plots": sketches(fitted, results)}
    return fitted, results


def _report_start(model: Model, start: Document, notes: Notes) -> None:
    """Terms are matched by name, and then by their parameters' names or their matrices' labels."""
    known = {(row["term"], row["parameter"]) for row in start["components"]}
    started: list[str] = []
    others: list[str] = []
    for term in model.terms:
        if model.space.held[term.span].all() and term.spec.start is not None:
            continue
        labels = start["covariances"].get(term.name, {}).get("labels", ())
        by_name = any((term.name, parameter.name) in known for parameter in term.parameters)
        by_matrix = len(labels) == 1 or set(labels) & set(term.labels(term.main))
        (started if by_name or by_matrix else others).append(term.name)
    if started:
        _tell(notes, f"Started from the earlier fit: {examples(started, 12)}.")
    if others:
        _tell(notes, f"Not started from the earlier fit, which has no such term: {examples(others, 12)}.")
