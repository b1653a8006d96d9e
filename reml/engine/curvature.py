"""The quadratic model of the likelihood. Its curvature is the average information, mended where it is off."""

from collections import deque

import numpy as np

from reml._core.arrays import Floats
from reml.engine import gains
from reml.engine.derivatives import Point
from reml.engine.region import Region

LEAST_STIFFNESS = 0.1  # information, in typical sizes
MEMORY = 12  # secant pairs
LOCAL = 0.25  # the largest relative change of a variance over which a secant is trusted
LEAST_SECANT = 0.1  # a secant leaves at least this share of the curvature along its step (Powell's damping)
PLAIN_SHARE = 0.03  # of the uncorrected information, so that no direction becomes all but flat
FAR_RATIOS = 0.01, 100  # limits on the ratio of expected to average information
FADING = 0.5  # the share of a parameter's largest information that is remembered an iteration later
# Added to the curvature: against turning the loadings, against rounding, where there is none, and to pin.
TURNING, ROUNDING_RIDGE, LEAST_RIDGE, PINNING = 1e-6, 1e-14, 1e-9, 1e15
REINING = 1e-4, 4, 30  # the least damping of a step that was too bold, its growth, and the most tries


class Curvature:
    def __init__(self, region: Region) -> None:
        self.region = region
        self.secants: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
        self.largest = np.zeros(region.size)
        self.pinned = np.zeros(region.size, dtype=bool)  # parameters that the model keeps still
        self._last: tuple[Floats, Floats, Floats] | None = None

    def move_to(self, point: Point) -> None:
        self.point, self.x = point, self.region.coordinates(point.theta)
        stretch = self.region.stretch(self.x)
        self.gradient = point.score * stretch
        self.information = point.information * np.outer(stretch, stretch)
        self.largest = np.maximum(FADING * self.largest, np.diag(self.information))
        if self._last is not None:
            x, gradient, information = self._last
            step = self.x - x
            expected = 0.5 * (information + self.information) @ step
            # The information changes little along a step that is short enough to learn from.
            if abs(step @ (information - self.information) @ step) < LOCAL * (step @ expected):
                self.secants.append((step, gradient - self.gradient - expected))
            else:
                self.secants.clear()
        self._last = self.x, self.gradient, self.information

    def forget_last(self) -> None:
        self._last = None

    def near(self) -> Floats:
        """The information, corrected by how the score has changed along recent steps (damped BFGS).

        That supplies score · ∂²V and the gap between average and observed information, without which
        the last iterations converge only linearly.
        """
        hessian = self.information.copy()
        for step, surprise in self.secants:
            known, seen = hessian @ step, self.information @ step + surprise
            if (expected := step @ known) > 1e-14:
                if step @ seen < LEAST_SECANT * expected:
                    share = (1 - LEAST_SECANT) * expected / (expected - step @ seen)
                    seen = share * seen + (1 - share) * known
                hessian += np.outer(seen, seen) / (step @ seen) - np.outer(known, known) / expected
        return (1 - PLAIN_SHARE) * hessian + PLAIN_SHARE * self.information

    def far(self) -> Floats:
        """Nearer the expected information, whose steps neither overshoot nor creep.

        Average information is about the expected times y'P ∂V P y / tr(P ∂V), for a variance.
        """
        point, factor = self.point, np.ones(self.region.size)
        known = self.region.space.is_variance & (point.traces > 0) & (point.squares > 0)
        factor[known] = np.clip(point.traces[known] / point.squares[known], *FAR_RATIOS) ** 0.5
        for cone in self.region.cones:
            if (diagonal := np.diag(cone.index)).min() >= 0:
                stored = cone.index >= 0
                factor[cone.index[stored]] = np.sqrt(np.outer(factor[diagonal], factor[diagonal]))[stored]
        return self.information * np.outer(factor, factor)

    def best_step(self, hessian: Floats, damping: float, keep: float) -> tuple[Floats, float]:
        """The model's best point, and the gain that it predicts there."""
        least, growth, tries = REINING
        for _ in range(tries):
            damped = self._damped(hessian, damping)
            target = self.region.step(self.x, self.gradient, damped, keep)
            step = target - self.x
            gain = float(self.gradient @ step - 0.5 * step @ damped @ step)
            # Standing still gains nothing, so a loss means that rounding spoilt the solution.
            if self.region.is_modest(self.x, step) and gain > -gains.ROUNDING:
                break
            damping = max(growth * damping, least)
        # A gain made small by heavy damping must not pass for convergence.
        return target, gain * max(damping, 1.0) if gain < gains.LOOSE_TOLERANCE else gain

    def _damped(self, hessian: Floats, damping: float) -> Floats:
        """Positive definite even where the data say nothing, and stiff against rotating the loadings."""
        gauge = self.region.space.gauge(self.point.theta) * self.region.stretch(self.x)
        gauge /= np.maximum(np.linalg.norm(gauge, axis=1, keepdims=True), 1e-300)
        turning = gauge.T @ ((gauge**2 @ self.largest)[:, None] * gauge)
        # Damping must also reach a parameter with no information, or reining it in would freeze the rest.
        ridge = damping * (self.largest + LEAST_STIFFNESS) + ROUNDING_RIDGE * self.largest + LEAST_RIDGE
        return hessian + TURNING * turning + np.diag(ridge + PINNING * self.pinned)
