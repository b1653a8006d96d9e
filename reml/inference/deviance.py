"""What a generalised model adds to the results: its deviance, analysis of deviance and residuals."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from reml._core.arrays import Bools
from reml.engine.equations import Equations
from reml.engine.pql import UNKNOWN, solve_effects
from reml.errors import ModelError
from reml.inference.blocks import Block
from reml.inference.estimates import Fitted
from reml.model.aliasing import fixed_basis
from reml.model.working import WorkingResponse
from reml.notes import Notes
from reml.structures.base import Infeasible

ANALYSED_BY_DEFAULT = 5_000  # equations, up to which refitting the submodels costs little
FEW = 15  # binary or ordinal scores for each fixed effect, below which variances are inflated


def _working(fitted: Fitted) -> WorkingResponse:
    assert fitted.model.problem.working is not None
    return fitted.model.problem.working


def totals(fitted: Fitted, analyse: bool | None, notes: Notes) -> dict[str, Any]:
    model, working = fitted.model, _working(fitted)
    assert model.generalised is not None
    spec, deviance = model.generalised.spec, working.deviance()
    df = len(working.rows) - len(np.unique(model.problem.x[working.rows].indices))
    _warn_of_bias(fitted, len(working.rows) - df, spec.fixed_dispersion is None, notes)
    _warn_of_edges(fitted, notes)
    family = {
        "name": spec.name,
        "link": spec.link_name,
        "dispersion": model.generalised.dispersion or "estimate",
        "shape": spec.shape,
    }
    heterogeneity = deviance / df if df > 0 else np.nan
    found: dict[str, Any] = {
        "family": {model.response_name: family},
        "deviance": deviance,
        "deviance_df": df,
        "heterogeneity": heterogeneity,
    }
    is_joint = len(working.rows) < len(model.frame)
    if is_joint or sum(len(own.variance.parameters) for own in model.residual) > 1:
        if analyse:
            notes.warn("An analysis of deviance needs one trait with a plain residual. Use the Wald tests.")
    elif analyse or (analyse is None and fitted.solved.size <= ANALYSED_BY_DEFAULT):
        found["analysis_of_deviance"] = _analysis(fitted, heterogeneity)
    return found


def _warn_of_bias(fitted: Fitted, rank: int, is_dispersion_free: bool, notes: Notes) -> None:
    working, is_mixed = _working(fitted), bool(fitted.model.random)
    if is_mixed and working.family.is_discrete:
        notes.warn(
            "Penalised quasi-likelihood underestimates variances for binary data in small groups, as in an "
            "animal model, and for low counts. Its log-likelihood belongs to the working response: do not "
            "compare it."
        )
    if not working.family.is_proportion:
        return
    _, firsts = np.unique(fitted.model.frame.record[working.rows], return_index=True)
    if is_mixed and (scores := working.totals[firsts].sum()) < FEW * rank:
        notes.warn(
            f"There are only {scores / rank:.1f} scores for each fixed effect. With so few the bias turns "
            "round: variances can be several times too large. Make small contemporary groups random."
        )
    if is_dispersion_free and working.totals.max() <= 1:
        notes.warn(
            "Single binary or ordinal scores cannot be over- or underdispersed, and estimating their "
            "dispersion can inflate the other variances without limit. Remove `dispersion` from `family`."
        )


def _warn_of_edges(fitted: Fitted, notes: Notes) -> None:
    working, model = _working(fitted), fitted.model
    family = working.family

    def counted(chosen: Bools) -> str:
        rows = working.rows[chosen]
        count = len(np.unique(model.frame.record[rows]))
        return f"{count:,} of the records (first: {model.frame.where(rows[0])})"

    if family.is_discrete and not family.link.is_power:
        variances = fitted.fitted_variances[0][working.rows] / model.problem.weights[working.rows]
        is_at_end = (working.y == 0) | (family.is_proportion & (working.y == 1))
        if (separated := is_at_end & (variances > UNKNOWN**2)).any():
            notes.warn(
                f"The fixed effects separate {counted(separated)} from the rest, and predict them "
                "perfectly. Some effects are really infinite: their values, SEs and tests mean nothing. "
                "Merge levels, or make the term random."
            )
        stuck = working.at_limit() & (np.abs(working.y - working.means()) > 1e-6)
    elif family.is_discrete and not family.link.is_unbounded:
        room = np.minimum(working.eta, 1 - working.eta) if family.is_proportion else working.eta
        stuck = room < 100 * working.low.max()  # an edge is neared only geometrically
    else:
        stuck = working.at_limit()
    if stuck.any():
        notes.warn(
            f"The fitted mean is at the end of its range for {counted(stuck)}, so SEs and tests are "
            "unreliable. Check these records, or try another link."
        )


class Step(NamedTuple):
    rank: int
    deviance: float
    penalty: float  # φ u'G^-1 u: without it, random effects stand in for a missing term at no cost

    @classmethod
    def of(cls, equations: Equations) -> "Step":
        theta, working = equations.theta, equations.problem.working
        assert theta is not None
        assert working is not None
        penalty = theta[-1] * equations.py @ (equations.y - equations.residuals)
        return cls(equations.rank, working.deviance(), float(penalty))


def _analysis(fitted: Fitted, heterogeneity: float) -> list[dict[str, Any]]:
    """The fall in deviance as each fixed term is added, with the variances held at their estimates."""
    model, working, equations = fitted.model, _working(fitted), fitted.equations
    eta, theta, terms, whole = working.eta, equations.theta, model.fixed.terms, Step.of(equations)
    assert theta is not None
    steps = [*(_submodel(fitted, term.span.stop) for term in terms[:-1]), whole]
    working.eta = eta
    working.linearise(model.problem.y, model.problem.weights)
    equations.evaluate(theta)
    rows = []
    for term, (before, after) in zip(terms[1:], pairwise(steps), strict=True):
        df = after.rank - before.rank
        fall, eased = (before.deviance - after.deviance, before.penalty - after.penalty) if df else (0.0, 0.0)
        derived = fall / df / heterogeneity if df and heterogeneity else np.nan
        penalised = {"penalised_deviance": fall + eased} if model.random else {}
        rows.append({"term": term.name, "df": df, "deviance": fall, "f": derived, **penalised})
    return rows


def _submodel(fitted: Fitted, stop: int) -> Step:
    """The fit with the fixed columns before `stop`, and any genetic groups."""
    fixed, problem, working = fitted.model.fixed, fitted.model.problem, _working(fitted)
    columns = np.r_[:stop, fixed.terms[-1].span.stop : fixed.design.shape[1]]
    x = fixed_basis(fixed.design[:, columns], np.arange(len(columns))).design
    rank, y, weights = x.shape[1], problem.y.copy(), problem.weights.copy()
    working.eta = working.first_predictor()
    working.linearise(y, weights)
    smaller = replace(
        problem,
        y=y,
        weights=weights,
        x=x,
        x_nodes=np.arange(rank),
        shift=np.zeros(rank),
        reported=None,
        watched=np.zeros(0, dtype=int),
    )
    equations, theta = Equations(smaller), fitted.equations.theta
    assert theta is not None
    try:
        if solve_effects(equations, theta, 1e-10):
            equations.evaluate(theta)
            return Step.of(equations)
    except (ModelError, Infeasible):
        pass  # a submodel that cannot be fitted leaves a gap in the table, and the fit stands
    return Step(rank, np.nan, np.nan)


def residuals(fitted: Fitted, normal: Block) -> Block:
    """On the scale of the data, with the other kinds beside. Normal traits keep their own."""
    working, problem = _working(fitted), fitted.model.problem
    mu, size = working.means(), working.totals if working.family.is_proportion else 1.0
    difference = working.y - mu
    own = {
        "observed": np.round(working.y * size, 9) if working.family.is_proportion else working.y,
        "fitted": mu * size,
        "residual": difference * size,
        "linear_predictor": np.asarray(normal["fitted"])[working.rows] + working.offset,
        "working": problem.y[working.rows] + working.offset - working.eta,
        "pearson": difference * np.sqrt(working.prior_weights * working.totals / working.family.variance(mu)),
        "deviance": working.deviance_residuals(),
    }
    block = dict(normal)
    for name, values in own.items():
        block[name] = column = np.array(normal.get(name, np.full(len(problem.y), np.nan)))
        column[working.rows] = values
    return block
