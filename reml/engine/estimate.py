"""A whole REML fit: from a problem to its estimates, with the equations left solved at them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Floats
from reml._core.blas_pools import serial_blas
from reml.engine.derivatives import Point, differentiate
from reml.engine.equations import Equations
from reml.engine.gains import default_tolerance
from reml.engine.identify import Assessment, assess
from reml.engine.matrices import Solver
from reml.engine.optimiser import Iteration, Optimiser
from reml.engine.region import Region
from reml.engine.restarts import search_further
from reml.errors import ConfigError
from reml.model.problem import ParameterSpace, Problem
from reml.notes import Notes
from reml.spec.config import Options
from reml.structures.base import Infeasible

MAX_ITERATIONS, MAX_PQL_ROUNDS = 100, 200
SAME_FIT = 1e-6  # a loss of log-likelihood that is put down to rounding


@dataclass
class Estimate:
    equations: Solver
    assessment: Assessment
    history: list[Iteration]
    failure: str | None  # the criterion of convergence that was not met


def estimate(
    problem: Problem,
    space: ParameterSpace,
    options: Options,
    notes: Notes,
    on_iteration: Callable[[Iteration], None] | None = None,
) -> Estimate:
    region = Region(space)
    if options.solver == "pcg":
        return _predict_iteratively(problem, region, options, notes)
    with notes.stage("ordering"):
        smaller = problem.pruned() if region.movable.any() else None
        equations = Equations(smaller or problem, options.memory_limit)
    # Our own threads share out the large products; a BLAS pool would only spin beside them.
    with notes.stage("iterations"), serial_blas:
        point, history, failure = _maximise(equations, region, options, on_iteration)
        theta, assessment = settle(point, equations, region)
    if smaller:
        del equations  # free its memory first
        with notes.stage("whole pedigree"):
            equations = Equations(problem, options.memory_limit)
    equations.move_to(theta)
    return Estimate(equations, assessment, history, failure)


def _maximise(
    equations: Equations, region: Region, options: Options, on_iteration: Callable[[Iteration], None] | None
) -> tuple[Point, list[Iteration], str | None]:
    tolerance = options.tolerance or default_tolerance(equations.factor.flops, int(region.movable.sum()))
    if equations.problem.working:
        from reml.engine import pql

        optimiser = Optimiser(equations, region)
        history, failure = pql.maximise(
            optimiser, options.max_iterations or MAX_PQL_ROUNDS, tolerance, on_iteration
        )
        return optimiser.point, history, failure
    optimiser = Optimiser(equations, region, on_iteration, stops_creeping=options.tolerance is None)
    optimiser.begin(region.start)
    optimiser.run(options.max_iterations or MAX_ITERATIONS, tolerance)
    search_further(optimiser, options.max_iterations or MAX_ITERATIONS, tolerance)
    return optimiser.point, optimiser.history, optimiser.failure


def _predict_iteratively(problem: Problem, region: Region, options: Options, notes: Notes) -> Estimate:
    from reml.engine.iterative import IterativeEquations

    if region.movable.any() or problem.working:
        raise ConfigError(
            "`solver: pcg` gives BLUP of normal traits at known variances. Give every random term and the "
            "residual a `start` and `hold: true`.",
            ("options", "solver"),
        )
    with notes.stage("conjugate gradients"):
        equations = IterativeEquations(
            problem, notes, options.tolerance, options.max_iterations, options.memory_limit
        )
        equations.evaluate(theta := region.natural(region.start))
    notes.remark("Conjugate gradients give no likelihood, standard errors, accuracies or tests.")
    return Estimate(
        equations, assess(Point.without_slopes(theta, np.nan, np.nan), region), [], equations.failure()
    )


def settle(point: Point, equations: Equations, region: Region) -> tuple[Floats, Assessment]:
    """Of the values that fit equally well, take the canonical ones, with the unidentified at rest."""
    theta = region.space.canonical(point.theta)
    if theta is not point.theta:
        equations.evaluate(theta)
        point = differentiate(equations, region)
    assessment = assess(point, region)
    if assessment.flat and (theta := _at_rest(point, assessment, region)) is not point.theta:
        try:
            if equations.evaluate(theta) > point.loglik - SAME_FIT:
                point = differentiate(equations, region)
                assessment = assess(point, region, resting=list(assessment.flat))
        except Infeasible:
            pass
    return point.theta, assessment


def _at_rest(point: Point, assessment: Assessment, region: Region) -> Floats:
    """Move each unidentified parameter to zero, or a shape to its start, as far as the region allows."""
    space, x = region.space, region.coordinates(point.theta)
    can_vanish = (space.degree > 0) & (space.lower <= 0) & ~(space.in_residual & space.is_variance)
    rest = np.where(can_vanish, 0.0, region.start)
    flats = {place: region.unmixed(own * space.scale) / space.scale for place, own in assessment.flat.items()}
    moves = [(rest[place] - x[place]) * flat for place, flat in flats.items()]
    moved = x
    for move in [np.sum(moves, axis=0)] if region.contains(x + np.sum(moves, axis=0)) else moves:
        moved = moved + move if region.contains(moved + move) else moved
    return point.theta if np.array_equal(moved, x) else region.natural(moved)
