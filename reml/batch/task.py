"""One fit, as a worker makes it. It touches none of the user's files."""

import pickle
from dataclasses import dataclass, replace

from reml._core import threads
from reml.analysis import analyse, under
from reml.batch import folds
from reml.batch.folds import Fold
from reml.batch.markers import Marker, marker_test
from reml.batch.shared import Ref, Shared
from reml.data.records import load_records
from reml.data.table import Table
from reml.errors import RemlError, at_key
from reml.model.description import Description
from reml.notes import Notes
from reml.report.plots.model_data import sketches
from reml.report.results import Results, plain
from reml.spec.load import LoadedConfig

Outcome = Results | str  # or why there are none


@dataclass(frozen=True)
class Task:
    loaded: LoadedConfig  # packed
    marker: Marker | None
    genotyped: Ref | None  # the labels of the marker's counts
    fold: Fold | None


def attempt(pickled_task: bytes, shared: Shared, thread_count: int | None) -> Outcome:
    """`options.threads` has the last word on the threads."""
    try:
        with threads.limit(thread_count):
            return _fit(pickle.loads(pickled_task), shared)
    except Exception as error:  # whatever stops one fit must not stop the rest
        return reason(error)


def reason(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Run fewer fits at once."
    return str(error) if isinstance(error, RemlError) else f"{type(error).__name__}: {error}"


def _fit(task: Task, shared: Shared) -> Results:
    notes = Notes()
    with under(task.loaded):
        with notes.stage("reading"):
            table = training = _records(task, shared, notes)
        if task.fold and task.fold.number:
            with at_key("batch", "folds"):
                training = table.take(~task.fold.held_out(table))
            notes.remark(f"Fold {task.fold.number} holds out {len(table) - len(training):,} records.")
        with shared.opened(task.loaded.config, ("pedigree", "matrices", "bases"), notes) as config:
            fitted, results = analyse(replace(task.loaded, config=config), notes, table=training)
        results.document["plots"] = sketches(fitted, results)
        if task.marker:
            results.document["marker"] = plain(marker_test(fitted, results.document["wald"], notes))
        if task.fold:
            solutions = results.tables["solutions"]
            results.tables[folds.TABLE] = [task.fold.validation(fitted, solutions, table, notes)]
        results.document["warnings"] = notes.warnings
    return results


def _records(task: Task, shared: Shared, notes: Notes) -> Table:
    with shared.opened(task.loaded.config, ("data", "merge"), notes) as config:
        table = load_records(config, notes, Description(config).column_names())
    if not (task.marker and task.genotyped):
        return table
    with at_key("batch", "markers"):
        return task.marker.added_to(table, shared.take(task.genotyped, notes), notes)
