"""Average-information REML: maximise a quadratic model over the feasible set, and never accept a fall."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Floats
from reml.engine.curvature import Curvature
from reml.engine.derivatives import Point, differentiate
from reml.engine.equations import Equations
from reml.engine.region import CUSHION, Region
from reml.errors import ModelError
from reml.structures.base import Infeasible

FAR_GAIN = 3.0  # a predicted gain in log-likelihood above which the optimum is still far
ROUNDING_GAIN = 1e-4  # a gain below this may be lost in rounding
LIGHT_DAMPING = 1e-3
NEARLY_THERE = 10  # tolerances
STUCK = 100.0  # damping that only a corner of the likelihood calls for
BACKTRACKS = 12
LOOSE_TOLERANCE = 1e-5
CREEP_STEPS = 6
COSTLY_FLOPS = 1e9


@dataclass(frozen=True)
class Iteration:
    number: int
    loglik: float
    theta: Floats
    seconds: float


def default_tolerance(equations: Equations, region: Region) -> float:
    """A gain g moves p parameters by √(2g / p) standard errors: 0.004 if an iteration is dear."""
    if equations.factor.flops < COSTLY_FLOPS:
        return 1e-8
    return LOOSE_TOLERANCE * float(np.clip(region.movable.sum() / 12, 1, 20))


class Optimiser:
    """After `run`: the best `point`, the `history`, and in `failure` the criterion not met, if any."""

    def __init__(
        self, equations: Equations, region: Region, on_iteration: Callable[[Iteration], None] | None = None
    ) -> None:
        self.equations, self.region, self.on_iteration = equations, region, on_iteration
        self.curvature = Curvature(region)
        self.history: list[Iteration] = []
        self.failure: str | None = None
        self.damping = 0.0  # Levenberg and Marquardt's trust region
        self.keep = 0.1  # the share of the distance to a bound that a long step must leave
        self.allows_creeping = False
        self._clock = time.perf_counter()

    def begin(self, x: Floats) -> None:
        """Start, or start again after the response has changed."""
        self.failure = None
        self.curvature.forget_last()
        self.equations.may_be_last = self.region.space.is_started or not self.region.movable.any()
        for trial in (x, 0.5 * (x + self.region.centre), self.region.centre):
            try:
                self.equations.evaluate(self.region.natural(trial))
            except Infeasible as error:
                reason = error
            else:
                return self._accept()
        raise ModelError(
            f"The model cannot be evaluated at its starting values: {reason}. Give others in `start`."
        )

    def run(self, max_iterations: int, tolerance: float) -> None:
        self._climb(max_iterations, tolerance)
        if self.region.cushion < CUSHION and self._cushion_cost() > 0.1:
            self.failure = (
                "The log-likelihood rises without limit as a residual variance goes to zero: the model "
                "fits some data exactly. Look for duplicated records, or a trait that repeats others."
            )

    def _climb(self, max_iterations: int, tolerance: float) -> None:
        while self.region.movable.any():
            if self.damping > STUCK:
                self._pin_ranges()
            if (proposal := self._propose(tolerance)) is None:
                return
            target, gain = proposal
            if self.allows_creeping and self._is_creeping(gain):
                return
            if len(self.history) >= max_iterations:
                self.failure = (
                    f"After {len(self.history)} iterations the log-likelihood could still rise by about "
                    f"{gain:.2g}, over the tolerance of {tolerance:g}. Raise `options.max_iterations`."
                )
                return
            if not self._advance(target, gain, gain < NEARLY_THERE * tolerance) and (
                gain < LOOSE_TOLERANCE or not self._distrust()
            ):
                if gain > ROUNDING_GAIN:
                    self.failure = (
                        f"No step raises the log-likelihood, though its slope promises {gain:.2g}. "
                        "The model may be too rich for the data; try a simpler structure."
                    )
                return

    def _is_creeping(self, gain: float) -> bool:
        """On a flat ridge the default tolerance could take any number of steps that change nothing."""
        recent = [iteration.loglik for iteration in self.history[-CREEP_STEPS - 1 :]]
        return (
            len(recent) > CREEP_STEPS
            and gain < LOOSE_TOLERANCE
            and self.damping < 0.5
            and 0 <= recent[-1] - recent[0] < ROUNDING_GAIN
        )

    def _distrust(self) -> bool:
        """After a failed search, fall back on heavy damping and no secants; False if that was it."""
        was_cautious = self.damping >= 1 and not self.curvature.secants
        self.curvature.secants.clear()
        self.damping = max(self.damping, 1.0)
        return not was_cautious or self._pin_ranges()

    def _pin_ranges(self) -> bool:
        """A finite range may peak at a corner, where the slope is not zero. Leave it, and fit the rest."""
        model, places = self.curvature, self.region.space.ranges
        if model.pinned[places].all():
            return False
        model.pinned[places], self.damping = True, 0.0
        model.secants.clear()
        return True

    def _accept(self) -> None:
        self._record(differentiate(self.equations, self.region))
        self.curvature.move_to(self._best_multiple(self.point))

    def adopt(self, other: "Optimiser") -> None:
        """Take over the optimum of a search from another start."""
        self._record(other.point)
        self.failure = other.failure

    def _record(self, point: Point) -> None:
        self.point, now = point, time.perf_counter()
        self.history.append(Iteration(len(self.history) + 1, point.loglik, point.theta, now - self._clock))
        self._clock = now
        if self.on_iteration:
            self.on_iteration(self.history[-1])

    def _best_multiple(self, point: Point) -> Point:
        """Profile out the scale of V, if the free parameters span it and it is clearly wrong."""
        space, df = self.region.space, self.equations.problem.residual_df
        scaling = space.degree * self.region.unmixed(point.theta)
        spans_scale = abs(scaling @ point.traces - df) < 1e-4 * df and not scaling[self.region.held].any()
        if spans_scale and point.ypy > 0 and np.allclose(space.equalities @ scaling, 0, atol=0):
            best = point.rescaled(space.degree, df)
            if best.loglik > point.loglik + FAR_GAIN and self.region.contains(
                self.region.coordinates(best.theta)
            ):
                return best
        return point

    def _solve(self, hessian: Floats, damping: float, keep: float) -> tuple[Floats, float]:
        """The model's best point, and the gain that it predicts there."""
        model = self.curvature
        for _ in range(30):
            damped = model.damped(hessian, damping)
            target = self.region.step(model.x, model.gradient, damped, keep)
            step = target - model.x
            gain = float(model.gradient @ step - 0.5 * step @ damped @ step)
            # Standing still gains nothing, so a loss means that rounding spoilt the solution.
            if self.region.is_modest(model.x, step) and gain > -ROUNDING_GAIN:
                break
            damping = max(4 * damping, 1e-4)
        # A gain made small by heavy damping must not pass for convergence.
        gain *= max(damping, 1.0) if gain < LOOSE_TOLERANCE else 1.0
        return target, gain + model.point.loglik - self.point.loglik

    def _propose(self, tolerance: float) -> tuple[Floats, float] | None:
        """None at the optimum."""
        model = self.curvature
        hessian = model.near()
        target, gain = self._solve(hessian, self.damping, 0.0)
        if gain < tolerance:
            # Damping and secants may both be too stiff: convergence must not rest on them.
            check, plain_gain = self._solve(model.information, min(self.damping, LIGHT_DAMPING), 0.0)
            if plain_gain > 10 * tolerance:
                model.secants.clear()
                return check, plain_gain
            return self._propose(tolerance) if self._lower_cushion() else None
        if gain > FAR_GAIN or (self.keep and gain > 0.1):
            is_far = gain > FAR_GAIN and not model.secants
            return self._solve(model.far() if is_far else hessian, self.damping, self.keep)
        return target, gain

    def _lower_cushion(self) -> bool:
        """Let residual variances nearer to zero, if the cushion costs a visible part of the likelihood."""
        if self.region.cushion < 1e-13 or self._cushion_cost() < 1e-3:
            return False
        self.region.cushion /= 100
        return True

    def _cushion_cost(self) -> float:
        """The rise in log-likelihood, to first order, if a residual variance on the cushion went to zero."""
        region, model = self.region, self.curvature
        at_bound, lost = region.touched(model.x, model.information)
        slopes = [*model.gradient[at_bound & region.space.in_residual & region.space.is_variance]]
        slopes += [
            model.gradient @ _bump(cone.index, v, region.size)
            for cone, null in lost
            if cone.cushioned
            for v in null.T
        ]
        return float(-min(slopes, default=0) * region.cushion)

    def _advance(self, target: Floats, gain: float, is_nearly_there: bool) -> bool:
        """Go to the target, or as far towards it as raises the likelihood."""
        model, length = self.curvature, 1.0
        self.equations.may_be_last = gain < FAR_GAIN
        step, base = target - model.x, model.point.loglik
        slope = max(float(model.gradient @ step), 1e-300)
        for _ in range(BACKTRACKS if gain > ROUNDING_GAIN else 3):
            theta = self.region.natural(target if length == 1 else model.x + length * step)
            # Rotating the loadings now saves evaluating the last point again.
            rotated = self.region.space.canonical(theta) if is_nearly_there else theta
            try:
                loglik = self.equations.evaluate(rotated)
            except Infeasible:
                length *= 0.5
                continue
            if loglik >= self.point.loglik and loglik >= base - 1e-9 * abs(base) * (base > self.point.loglik):
                self._adapt((loglik - self.point.loglik) / max(gain, 1e-300), length)
                if rotated is not theta:
                    model.secants.clear()
                    model.forget_last()
                self._accept()
                return True
            # The top of the parabola through the slope here and the value there.
            length *= np.clip(0.5 * slope * length / (slope * length + base - loglik), 0.1, 0.6)
        return False

    def _adapt(self, achieved: float, length: float) -> None:
        """Trust the model more or less, by the share of its promise that came true."""
        if length < 1:
            self.damping, self.keep = max(4 * self.damping, min(0.003 / length, 0.03)), 0.3
        elif achieved < 0.25:
            self.damping = max(2 * self.damping, 0.001)
        elif achieved > 0.6:
            self.damping = self.damping / 5 if self.damping > 1e-6 else 0.0
            self.keep = self.keep**2 if self.keep > 0.02 else 0.0


def _bump(index: np.ndarray, vector: Floats, size: int) -> Floats:
    """The change of x that adds v v' to a cone's matrix."""
    bump = np.zeros(size + 1)
    bump[index] = np.outer(vector, vector)
    return bump[:-1]
