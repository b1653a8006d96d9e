"""A prediction's tables and summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reml._core.arrays import Array, Bools, Floats, Ints
from reml.data.labels import positions_in
from reml.errors import ConfigError
from reml.inference.blocks import Block
from reml.inference.combinations import mean_variance_of_difference
from reml.inference.estimates import Fitted
from reml.inference.predict import comparisons, summary
from reml.inference.predict.design import design_terms
from reml.inference.predict.estimability import estimable_rows
from reml.inference.predict.plan import Plan, plan_prediction
from reml.inference.predict.request import refuse_repeats
from reml.inference.predict.rows import Rows
from reml.inference.predict.scales import Inverse, inverses
from reml.model.build import Model
from reml.model.frame import TRAIT
from reml.notes import Notes
from reml.spec.predict import PredictSpec

MAX_MATRIX_ROWS = {"sed": 5_000, "covariance": 5_000, "weights": 5_000, "pairwise": 2_000}
RESULT_COLUMNS = ("estimate", "se", "estimable", "weight", "response_estimate", "response_se")


@dataclass
class Prediction:
    tables: dict[str, list[Block]]  # by suffix: "" for the predictions, "_sed", "_pairwise", "_covariance"
    summary: dict[str, Any]


def check_prediction(model: Model, spec: PredictSpec) -> None:
    """Raise now whatever `predict` would raise after the fit."""
    design_terms(_checked_plan(model, spec))


def _checked_plan(model: Model, spec: PredictSpec) -> Plan:
    plan = plan_prediction(model, spec)
    for key, most in MAX_MATRIX_ROWS.items():
        if getattr(spec, key) and plan.row_count > most:
            raise ConfigError(
                f"`{key}` is for up to {most:,} rows, and the table has {plan.row_count:,}. "
                "Choose some with `at`. The mean SED is given for a table of any size."
            )
    for name in set(plan.request.classify) & set(RESULT_COLUMNS):
        if name != "weight" or spec.weights:
            raise ConfigError(f"The table has a column '{name}' of its own. Rename yours with `derive`.")
    if spec.back_transform and any(inverses(model, spec.back_transform)) and not _has_own_scale(plan):
        raise ConfigError("A sum, an index or an average over traits cannot be back-transformed.")
    if plan.request.parallel:
        refuse_repeats(_labels(plan).tolist(), "would be two rows of the table")
    return plan


def predict(fitted: Fitted, spec: PredictSpec, notes: Notes) -> Prediction:
    plan = _checked_plan(fitted.model, spec)
    summary.warn_of_plan(plan, notes)
    terms = design_terms(plan)
    rows = Rows.of(fitted, terms)
    estimable, reasons = estimable_rows(rows, terms)
    if reasons:
        count = f"{np.count_nonzero(~estimable):,} of its {len(rows):,} rows"
        notes.warn(f"{summary.title(plan)} is not estimable in {count}. {' '.join(reasons[:3])}")
    rows, traits, points = rows.take(estimable), _traits(plan), plan.table()
    variances = rows.variances()
    estimate, se = _spread(rows.estimates(), estimable), _spread(np.sqrt(variances), estimable)
    table: Block = {name: plan.variables[name].values[codes] for name, codes in points.codes.items()}
    table |= {"estimate": estimate, "se": se, "estimable": estimable}
    if _has_own_scale(plan):
        table |= _response_scale(inverses(fitted.model, spec.back_transform), traits, estimate, se)
    counts = {"rows": len(estimable), "not_estimable": len(estimable) - len(rows), "reasons": reasons}
    seds = _mean_seds(plan, rows, variances, traits[estimable])
    prediction = Prediction({"": [table]}, seds | counts | summary.describe(plan))
    if any(getattr(spec, key) for key in MAX_MATRIX_ROWS):
        _add_comparisons(prediction, plan, spec, rows, notes)
    return prediction


def _spread(values: Floats, estimable: Bools) -> Floats:
    whole = np.full(len(estimable), np.nan)
    whole[estimable] = values
    return whole


def _labels(plan: Plan) -> Array:
    texts = [np.array(plan.variables[n].texts, dtype=object)[c] for n, c in plan.table().codes.items()]
    return np.array([":".join(row) for row in zip(*texts, strict=True)] or ["mean"], dtype=object)


def _is_by_trait(plan: Plan) -> bool:
    return len(plan.model.frame.columns.traits) > 1 and TRAIT in plan.request.classify


def _has_own_scale(plan: Plan) -> bool:
    """Whether each row is a mean of one trait."""
    has_one_trait = _is_by_trait(plan) or len(plan.model.frame.columns.traits) == 1
    return has_one_trait and not any(entry.is_sum for entry in plan.request.weighted)


def _traits(plan: Plan) -> Ints:
    if not _is_by_trait(plan):
        return np.zeros(plan.row_count, dtype=int)
    traits = np.array(plan.model.frame.columns.traits, dtype=object)
    return positions_in(plan.variables[TRAIT].values, traits)[plan.table().codes[TRAIT]]


def _response_scale(by_trait: list[Inverse | None], traits: Ints, estimate: Floats, se: Floats) -> Block:
    """Standard errors are by the delta method."""
    values, errors = estimate.copy(), se.copy()
    for trait, inverse in enumerate(by_trait):
        if inverse:
            with np.errstate(all="ignore"):
                values[traits == trait], slopes = inverse(estimate[traits == trait])
                errors[traits == trait] *= np.abs(slopes)
    return {"response_estimate": values, "response_se": errors} if any(by_trait) else {}


def _mean_seds(plan: Plan, rows: Rows, variances: Floats, traits: Ints) -> dict[str, Any]:
    def mean_sed(chosen: Bools) -> float | None:
        if (count := int(chosen.sum())) < 2:
            return None
        total = rows.take(chosen).variance_of_total()
        return float(np.sqrt(mean_variance_of_difference(variances[chosen].sum(), total, count)))

    seds: dict[str, Any] = {"mean_sed": mean_sed(traits >= 0)}
    if _is_by_trait(plan):
        names = plan.model.frame.columns.traits
        seds["mean_sed_by_trait"] = {names[trait]: mean_sed(traits == trait) for trait in np.unique(traits)}
    return seds


def _add_comparisons(prediction: Prediction, plan: Plan, spec: PredictSpec, rows: Rows, notes: Notes) -> None:
    """Among the estimable rows."""
    table, covariance = prediction.tables[""][0], rows.covariance()
    estimable, title = np.asarray(table["estimable"]), ":".join(plan.request.classify) or "row"
    labels, sed = _labels(plan)[estimable], comparisons.sed_matrix(covariance)
    if spec.sed:
        prediction.tables["_sed"] = [comparisons.matrix_table(title, labels, sed)]
        prediction.summary |= comparisons.sed_range(sed)
    if spec.pairwise:
        prediction.tables["_pairwise"] = [comparisons.pairwise_table(labels, rows.estimates(), sed)]
    if spec.covariance:
        prediction.tables["_covariance"] = [comparisons.matrix_table(title, labels, covariance)]
    if spec.weights:
        weights = comparisons.second_stage_weights(covariance, _traits(plan)[estimable])
        table["weight"] = _spread(weights, estimable)
        if np.isnan(weights).any():
            notes.warn(
                f"{summary.title(plan)} has no second-stage weights: some rows are combinations of others. "
                "Classify by a single term, such as the varieties."
            )
