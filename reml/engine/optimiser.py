"""Average-information REML: maximise a quadratic model over the feasible set, and never accept a fall."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reml._core.arrays import Floats
from reml.engine import cushion, gains
from reml.engine.curvature import Curvature
from reml.engine.derivatives import Point, differentiate
from reml.engine.equations import Equations
from reml.engine.region import Region
from reml.engine.trust import HEAVY_DAMPING, LIGHT_DAMPING, MODERATE_DAMPING, STUCK, Trust
from reml.errors import ModelError
from reml.structures.base import Infeasible

NEARLY_THERE = 10  # tolerances
BACKTRACKS, BACKTRACKS_IN_ROUNDING = 12, 3
SHORTENING = 0.1, 0.6  # the least and the most of a failed step that is tried next
RESCALING_ERROR = 1e-9  # relative, in a log-likelihood that was worked out and not evaluated
SPANS_SCALE = 1e-4  # how nearly tr(P V) over the free parameters must equal the degrees of freedom


@dataclass(frozen=True)
class Iteration:
    number: int
    loglik: float
    theta: Floats
    seconds: float


class History(list[Iteration]):
    """Times each iteration, and announces it."""

    def __init__(self, on_iteration: Callable[[Iteration], None] | None) -> None:
        self._on_iteration, self._clock = on_iteration, time.perf_counter()

    def record(self, point: Point) -> None:
        before, self._clock = self._clock, time.perf_counter()
        self.append(Iteration(len(self) + 1, point.loglik, point.theta, self._clock - before))
        if self._on_iteration:
            self._on_iteration(self[-1])


class Proposal(NamedTuple):
    target: Floats  # in the region's coordinates
    gain: float  # in log-likelihood, as the model predicts it


class Optimiser:
    """After `run`: the best `point`, the `history`, and in `failure` the criterion not met, if any."""

    point: Point

    def __init__(
        self,
        equations: Equations,
        region: Region,
        on_iteration: Callable[[Iteration], None] | None = None,
        stops_creeping: bool = False,
    ) -> None:
        self.equations, self.region, self.stops_creeping = equations, region, stops_creeping
        self.model, self.trust, self.history = Curvature(region), Trust(), History(on_iteration)
        self.failure: str | None = None

    def begin(self, x: Floats) -> None:
        """Start, or start again after the response has changed."""
        region, self.failure = self.region, None
        self.model.forget_last()
        for trial in (x, 0.5 * (x + region.centre), region.centre):
            try:
                self.equations.evaluate(region.natural(trial))
            except Infeasible as error:
                reason = error
            else:
                return self._accept(may_be_last=region.space.is_started or not region.movable.any())
        raise ModelError(
            f"The model cannot be evaluated at its starting values: {reason}. Give others in `start`."
        )

    def run(self, max_iterations: int, tolerance: float) -> None:
        self._climb(max_iterations, tolerance)
        while self.failure is None and cushion.thin(self.model):
            self._climb(max_iterations, tolerance)
        if cushion.hides_exact_fit(self.model):
            self.failure = (
                "The log-likelihood rises without limit as a residual variance goes to zero: the model "
                "fits some data exactly. Look for duplicated records, or a trait that repeats others."
            )

    def adopt(self, other: "Optimiser") -> None:
        """Take over the optimum of a search from another start."""
        self.point, self.failure = other.point, other.failure
        self.history.record(self.point)

    def _climb(self, max_iterations: int, tolerance: float) -> None:
        while self.region.movable.any():
            if self.trust.damping > STUCK:
                self._pin_ranges()
            proposal = self._propose(tolerance)
            if proposal is None or self._is_creeping(gain := proposal.gain):
                return
            if len(self.history) >= max_iterations:
                self.failure = (
                    f"After iteration {len(self.history)} the log-likelihood could still rise by about "
                    f"{gain:.2g}, over the tolerance of {tolerance:g}. Raise `options.max_iterations`."
                )
                return
            if self._advance(proposal, tolerance):
                continue
            if gain < gains.LOOSE_TOLERANCE or not self._grow_cautious():
                if gain > gains.ROUNDING:
                    self.failure = (
                        f"No step raises the log-likelihood, though its slope promises {gain:.2g}. "
                        "The model may be too rich for the data; try a simpler structure."
                    )
                return

    def _is_creeping(self, gain: float) -> bool:
        return (
            self.stops_creeping
            and self.trust.damping < MODERATE_DAMPING
            and gains.is_creeping([iteration.loglik for iteration in self.history], gain)
        )

    def _propose(self, tolerance: float) -> Proposal | None:
        """None at the optimum."""
        model, trust = self.model, self.trust
        hessian = model.near()
        proposal = self._best_step(hessian, trust.damping)
        if proposal.gain < tolerance:
            # Damping and secants may both be too stiff: convergence must not rest on them.
            plain = self._best_step(model.information, min(trust.damping, LIGHT_DAMPING))
            if plain.gain > NEARLY_THERE * tolerance:
                model.secants.clear()
                return plain
            return None
        if proposal.gain > gains.FAR:
            return self._best_step(hessian if model.secants else model.far(), trust.damping, trust.keep)
        if proposal.gain > gains.NEAR and trust.keep:
            return self._best_step(hessian, trust.damping, trust.keep)
        return proposal

    def _best_step(self, hessian: Floats, damping: float, keep: float = 0.0) -> Proposal:
        """The model may stand at a better multiple of the point, which is part of the gain."""
        target, gain = self.model.best_step(hessian, damping, keep)
        return Proposal(target, gain + self.model.point.loglik - self.point.loglik)

    def _advance(self, proposal: Proposal, tolerance: float) -> bool:
        """Go to the target, or as far towards it as raises the likelihood."""
        (target, gain), model, length = proposal, self.model, 1.0
        step, base = target - model.x, model.point.loglik
        slope = max(float(model.gradient @ step), 1e-300)
        to_reach = max(self.point.loglik, base - RESCALING_ERROR * abs(base))
        for _ in range(BACKTRACKS if gain > gains.ROUNDING else BACKTRACKS_IN_ROUNDING):
            theta = self.region.natural(target if length == 1 else model.x + length * step)
            # Rotating the loadings now saves evaluating the last point again.
            rotated = self.region.space.canonical(theta) if gain < NEARLY_THERE * tolerance else theta
            try:
                loglik = self.equations.evaluate(rotated)
            except Infeasible:
                length *= 0.5
                continue
            if loglik >= to_reach:
                self.trust.adapt((loglik - self.point.loglik) / max(gain, 1e-300), length)
                if rotated is not theta:
                    model.secants.clear()
                    model.forget_last()
                self._accept(may_be_last=gain < gains.FAR)
                return True
            # The top of the parabola through the slope here and the value there.
            length *= np.clip(0.5 * slope * length / (slope * length + base - loglik), *SHORTENING)
        return False

    def _accept(self, may_be_last: bool) -> None:
        """Move to the values last evaluated."""
        self.point = differentiate(self.equations, self.region, may_be_last)
        self.history.record(self.point)
        self.model.move_to(_best_multiple(self.point, self.region, self.equations.problem.residual_df))

    def _grow_cautious(self) -> bool:
        """After a failed search, fall back on heavy damping and no secants. False if all was tried."""
        was_cautious = self.trust.damping >= HEAVY_DAMPING and not self.model.secants
        self.model.secants.clear()
        self.trust.damping = max(self.trust.damping, HEAVY_DAMPING)
        return not was_cautious or self._pin_ranges()

    def _pin_ranges(self) -> bool:
        """A finite range may peak at a corner, where the slope is not zero. Leave it, and fit the rest."""
        model, places = self.model, self.region.space.ranges
        if model.pinned[places].all():
            return False
        model.pinned[places], self.trust.damping = True, 0.0
        model.secants.clear()
        return True


def _best_multiple(point: Point, region: Region, df: int) -> Point:
    """Profile out the scale of V, if the free parameters span it and it is clearly wrong."""
    space = region.space
    scaling = space.degree * region.unmixed(point.theta)
    spans_scale = abs(scaling @ point.traces - df) < SPANS_SCALE * df and not scaling[region.held].any()
    if spans_scale and point.ypy > 0 and np.allclose(space.equalities @ scaling, 0, atol=0):
        best = point.rescaled(space.degree, df)
        if best.loglik > point.loglik + gains.FAR and region.contains(region.coordinates(best.theta)):
            return best
    return point
