"""The tests, predictions and diagnostics that a config asks for: checked before the fit, made after it."""

from collections.abc import Iterator
from typing import Any

from reml.errors import ConfigError, at_key
from reml.inference.blocks import Block
from reml.inference.estimates import Fitted
from reml.inference.heritability import check_heritability, generalised_heritability
from reml.inference.marker_effects import check_marker_effects, marker_effects
from reml.inference.outliers import outlier_tables
from reml.inference.strata import strata
from reml.inference.tabulate import tabulate
from reml.inference.variogram import variograms
from reml.inference.wald import wald_equations, wald_results
from reml.model.build import Model
from reml.notes import Notes
from reml.spec.config import Config
from reml.spec.predict import EXTRA_TABLES

Tables = dict[str, list[Block]]
FEW_COLUMNS = 32  # of C^-1: solving for them in every iteration beats factorising once more at the end


def requested_tables(config: Config) -> Iterator[str]:
    """The names of the tables that `answer_requests` will give, known before the data are read."""
    yield from (f"tabulate_{name}" for name in config.tabulate)
    for name, spec in config.predict.items():
        yield f"predict_{name}"
        yield from (f"predict_{name}_{extra}" for extra in EXTRA_TABLES if getattr(spec, extra))
    if config.options.outliers.enabled:
        yield from ("standardised", "outliers")
    if any(matrix.effects for matrix in config.matrices.values()):
        yield "marker_effects"


def check_requests(model: Model, config: Config) -> None:
    """A slip in a request should not wait for the end of a long fit."""
    _tabulations(model, config)
    has_markers = bool(check_marker_effects(model))
    if config.options.solver == "pcg":
        _refuse_without_inverse(config, has_markers)
        return
    if config.predict:
        _check_predictions(model, config)
    with at_key("options", "heritability"):
        for term in config.options.heritability:
            check_heritability(model, term)
    if len(needed := wald_equations(model, config.options.wald)) <= FEW_COLUMNS:
        model.problem.watched = needed


def _refuse_without_inverse(config: Config, has_markers: bool) -> None:
    options = config.options
    asked = {
        "`predict`": config.predict,
        "`options.wald`": options.wald.enabled and options.wald.model_dump(exclude_defaults=True),
        "`options.outliers`": options.outliers.enabled,
        "`options.heritability`": options.heritability,
        "marker `effects`": has_markers,
    }
    if wanted := [key for key, value in asked.items() if value]:
        raise ConfigError(
            f"`solver: pcg` gives no standard errors, which {wanted[0]} needs.", ("options", "solver")
        )


def _tabulations(model: Model, config: Config) -> Tables:
    tables = {}
    for name, spec in config.tabulate.items():
        with at_key("tabulate", name):
            tables[f"tabulate_{name}"] = tabulate(
                model.frame.columns, spec.values or config.response, spec.by
            )
    return tables


def answer_requests(fitted: Fitted, config: Config, notes: Notes) -> tuple[dict[str, Any], Tables]:
    """Entries for results.json, and tables by file name."""
    options, tables = config.options, _tabulations(fitted.model, config)
    document: dict[str, Any] = {"wald": [], "predictions": {}}
    if options.solver == "pcg":
        return document, tables
    with notes.stage("tests"):
        tables |= outlier_tables(fitted, options.outliers, notes)
        document |= wald_results(fitted, options.wald, notes)
        document |= {"strata": strata(fitted), "variograms": variograms(fitted)}
        if options.heritability:
            rows = (row for term in options.heritability for row in generalised_heritability(fitted, term))
            document["heritability"] = list(rows)
        if effects := marker_effects(fitted):
            tables["marker_effects"] = effects
    if config.predict:
        document["predictions"], predicted = _predictions(fitted, config, notes)
        tables |= predicted
    return document, tables


def _check_predictions(model: Model, config: Config) -> None:
    from reml.inference.predict import check_prediction  # many modules, which most fits do without

    for name, spec in config.predict.items():
        with at_key("predict", name):
            check_prediction(model, spec)


def _predictions(fitted: Fitted, config: Config, notes: Notes) -> tuple[dict[str, Any], Tables]:
    from reml.inference.predict import predict

    summaries: dict[str, Any] = {}
    tables: Tables = {}
    for name, spec in config.predict.items():
        with at_key("predict", name), notes.stage("predictions"):
            prediction = predict(fitted, spec, notes)
        summaries[name] = prediction.summary
        tables |= {f"predict_{name}{suffix}": table for suffix, table in prediction.tables.items()}
    return summaries, tables
