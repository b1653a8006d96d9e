"""One analysis from end to end: config, records, model, estimates, results."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from reml._core import threads
from reml.data.table import Table
from reml.engine.estimate import estimate
from reml.engine.optimiser import Iteration
from reml.errors import ConfigError
from reml.inference.components import evaluate_functions
from reml.inference.estimates import Fitted
from reml.inference.requested import check_requests
from reml.model.build import Model, build_model
from reml.model.description import Description
from reml.model.scope import Scope
from reml.notes import Notes
from reml.report.collect import collect
from reml.report.results import Results
from reml.spec.load import LoadedConfig


@contextmanager
def under(loaded: LoadedConfig) -> Iterator[None]:
    """Use the config's threads, and give its file and line to any error in it."""
    try:
        with threads.limit(loaded.config.options.threads):
            yield
    except ConfigError as error:
        raise loaded.locate(error) from None


def prepare(
    loaded: LoadedConfig, notes: Notes, earlier: Mapping[str, Any] | None = None, table: Table | None = None
) -> Model:
    """Read and check everything. `earlier` holds the results of a fit to take starting values from.

    A `table` is used in place of the config's records.
    """
    model = build_model(Description(loaded.config), notes, earlier, table)
    evaluate_functions(Scope(model.terms, model.space.default), loaded.config.functions)
    check_requests(model, loaded.config)
    return model


def analyse(
    loaded: LoadedConfig,
    notes: Notes,
    earlier: Mapping[str, Any] | None = None,
    on_iteration: Callable[[Model, Iteration], None] | None = None,
    table: Table | None = None,
) -> tuple[Fitted, Results]:
    started = time.perf_counter()
    with under(loaded):
        model = prepare(loaded, notes, earlier, table)

        def iterated(iteration: Iteration) -> None:
            number, loglik, seconds = iteration.number, iteration.loglik, iteration.seconds
            notes.progress(f"  iteration {number}: log-likelihood {loglik:.4f} ({seconds:.1f} s)")
            if on_iteration:
                on_iteration(model, iteration)

        fitted = Fitted(model, estimate(model.problem, model.space, loaded.config.options, notes, iterated))
        results = collect(fitted, loaded, notes)
    results.document["seconds"]["total"] = time.perf_counter() - started
    return fitted, results
