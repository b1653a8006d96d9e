"""Further starts for likelihoods that often have several peaks: in loadings, and in a finite range."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from reml._core.arrays import Floats
from reml.engine.derivatives import profiled
from reml.engine.equations import Equations
from reml.engine.optimiser import Optimiser
from reml.engine.region import Region
from reml.errors import ModelError
from reml.structures.base import Infeasible

MAX_SHAKES, ONE_FACTOR_SHAKES = 6, 2
BUDGET = 5e11  # operations for all of them, counted and not timed, so that results repeat
USUAL_ITERATIONS = 25
RANGES, PEAKS_TRIED = np.geomspace(0.7, 100, 40), 3  # in typical distances between neighbours
WORTHWHILE = 1e-3  # a gain in log-likelihood that shows another peak
ROUGH_TOLERANCE = 0.1 * WORTHWHILE  # enough to tell whether a search has found one
SHAKE = 0.7, 0.45  # the share of each loading that is kept, and the SD of the noise, in typical sizes
WORK_PER_VARIATE = 2000  # operations outside the factor, for each equation and observation


def search_further(first: Optimiser, max_iterations: int, tolerance: float) -> None:
    """A higher peak joins the first search's history as one more iteration."""
    if len(first.history) >= max_iterations:
        return
    for start in chain(_other_ranges(first), _other_loadings(first)):
        other = Optimiser(first.equations, first.region, stops_creeping=first.stops_creeping)
        try:
            other.begin(start)
        except ModelError:
            continue
        other.run(max_iterations, ROUGH_TOLERANCE)
        if other.point.loglik > first.point.loglik + WORTHWHILE:
            other.run(max_iterations, tolerance)
            if other.failure is None or first.failure is not None:
                first.adopt(other)


def _other_loadings(first: Optimiser) -> Iterator[Floats]:
    """The best point so far with its loadings disturbed, and its variances taken off their bounds."""
    region, rng = first.region, np.random.default_rng(0)
    is_loading, (kept, noise) = region.space.degree == 0.5, SHAKE
    if not (is_loading & region.movable).any():
        return
    for _ in range(_affordable_shakes(first.equations, region)):
        best = region.coordinates(first.point.theta)
        loadings = kept * best + rng.normal(0, noise, len(best))
        shaken = np.where(is_loading, loadings, 0.5 * (best + region.centre))
        yield best + region.basis @ np.linalg.lstsq(region.basis, shaken - best)[0]


def _affordable_shakes(equations: Equations, region: Region) -> int:
    space = region.space
    work = (
        3 * equations.factor.flops + WORK_PER_VARIATE * (equations.size + equations.row_count) * region.size
    )
    has_one_factor = bool(space.free_shapes) and not len(space.gauge(space.default))
    return min(ONE_FACTOR_SHAKES if has_one_factor else MAX_SHAKES, int(BUDGET / (USUAL_ITERATIONS * work)))


def _other_ranges(first: Optimiser) -> Iterator[Floats]:
    """The highest peaks along each range, with the other parameters as they are."""
    region = first.region
    for place in region.space.ranges:
        trials = np.tile(region.coordinates(first.point.theta), (len(RANGES), 1))
        trials[:, place] = RANGES ** region.space.power[place]
        heights = np.array([-np.inf, *(_height(first.equations, region.natural(x)) for x in trials), -np.inf])
        peaks = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
        yield from trials[peaks[np.argsort(-heights[peaks + 1])][:PEAKS_TRIED]]


def _height(equations: Equations, theta: Floats) -> float:
    try:
        loglik = equations.evaluate(theta)
    except Infeasible:
        return -np.inf
    return profiled(loglik, equations.ypy, equations.problem.residual_df)
