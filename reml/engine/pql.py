"""Penalised quasi-likelihood: linearise the response, take a REML step on the working model, and repeat."""

from collections import deque
from collections.abc import Callable

import numpy as np

from reml._core.arrays import Floats
from reml.engine.matrices import Solver
from reml.engine.optimiser import History, Iteration, Optimiser
from reml.errors import ModelError
from reml.model.families import TINY
from reml.structures.base import Infeasible

CAUTIOUS_START = 0.2  # the working response overstates the variances until it has settled
UNKNOWN = 30.0  # a standard error of a logit or a log that only separated records have
MEMORY = 6  # rounds that an extrapolation draws on
# The plain step is best where the change falls to this share in a round, or the second without a swing.
# Separated records run off at a steady 1 / e.
BRISK, STEADY = 0.05, 0.45
RIDGE = 1e-3  # keeps an extrapolation within some 16 steps
SETTLED = 0.01  # of the tolerance, for the squared move of the linear predictor


class Linearisation:
    """Seeks the linear predictor that the working model gives back unchanged.

    Simply taking the last solution swings to and fro under links that are not canonical, and crawls where
    the variances and the weights feed each other. Anderson's (1965) mixing of recent rounds cures both.
    """

    def __init__(self, equations: Solver) -> None:
        assert equations.problem.working is not None
        self.equations, self.working = equations, equations.problem.working
        self.recent: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)  # predictors, and their moves
        self.change, self.share, self.is_running_off = np.inf, 1.0, False

    def renew(self) -> float:
        """Linearise again, after the equations were solved. Gives the squared move, in standard errors."""
        equations, problem, working = self.equations, self.equations.problem, self.working
        rows, root = working.rows, np.sqrt(problem.weights[working.rows])
        fitted = problem.y[rows] - equations.residuals[rows] / root + working.offset
        move = working.within_limits(fitted) - working.eta
        before, self.change = self.change, self._size(move)
        # Separated records weigh next to nothing, yet must reach their limit for a fit to be repeatable.
        is_weightless = 0.1 * TINY < self.change < (np.abs(move).max() / UNKNOWN) ** 2
        self.is_running_off = bool(is_weightless and not working.family.link.is_power)
        swings = bool(self.recent) and (root * move) @ (root * self.recent[-1][1]) < 0
        if self.change > before:
            self.share = max(self.share / 2, 0.1) if swings else min(2 * self.share, 1.0)
            if not swings or self.change > 2 * before:
                self.recent.clear()
        self.recent.append((working.eta, move))
        is_brisk = self.change < (BRISK if swings else STEADY) * before and self.share == 1
        working.move_towards(working.eta + (move if is_brisk else self._mixed(root)))
        working.linearise(problem.y, problem.weights)
        equations.set_response(problem.y, problem.weights)
        return self.change

    def _size(self, move: Floats) -> float:
        """move' R^-1 move; less where the data are more spread than R says, as rounding is then larger."""
        equations, rows = self.equations, self.working.rows
        whole = np.zeros(equations.count)
        whole[rows] = move
        whole = equations.weighted(whole)
        spread = float(np.mean(equations.residuals[rows] * equations.py[rows]))
        return float(whole @ (equations.r_inverse @ whole)) / max(spread, 1.0)

    def _mixed(self, root_weights: Floats) -> Floats:
        """The step by way of the combination of recent predictors whose move would be least."""
        predictors, moves = map(np.array, zip(*self.recent, strict=True))
        plain, last = self.share * moves[-1], root_weights * moves[-1]
        differences = root_weights * np.diff(moves, axis=0)
        normal = differences @ differences.T
        normal += np.diag(1e-8 * np.diag(normal) + RIDGE * (last @ last) + 1e-300)
        mixture = np.linalg.solve(normal, differences @ last)
        step = plain - mixture @ np.diff(predictors + self.share * moves, axis=0)
        # Weight times move is the score: a step against it is heading for a root that repels.
        return np.asarray(step if (root_weights * step) @ last > 0 else plain)


def solve_effects(equations: Solver, theta: Floats, tolerance: float, rounds: int = 200) -> bool:
    """Iteratively reweighted least squares at fixed variances."""
    linearisation = Linearisation(equations)
    for _ in range(rounds):
        try:
            equations.evaluate(theta)
        except Infeasible as error:
            raise _breakdown(error) from None
        if linearisation.renew() < tolerance:
            return True
    return False


def maximise(
    optimiser: Optimiser,
    max_iterations: int,
    tolerance: float,
    on_iteration: Callable[[Iteration], None] | None,
) -> tuple[list[Iteration], str | None]:
    """The history, and the criterion that failed. The likelihoods of two rounds are not comparable."""
    equations, region, history = optimiser.equations, optimiser.region, History(on_iteration)
    space, x = region.space, region.start
    cautious = region.coordinates(region.natural(x) * CAUTIOUS_START ** (space.degree * ~space.in_residual))
    if not space.is_started and region.can_step(x, cautious):
        x = cautious
    solve_effects(equations, region.natural(x), 1.0, rounds=8)
    linearisation = Linearisation(equations)
    while True:
        _begin(optimiser, x)
        steps = len(optimiser.history)
        optimiser.run(steps + 1, tolerance)
        history.record(point := optimiser.point)
        x = region.coordinates(point.theta)
        equations.move_to(point.theta)
        change = linearisation.renew()
        has_moved = len(optimiser.history) > steps or linearisation.is_running_off
        is_settled = change < SETTLED * tolerance and optimiser.failure is None and not has_moved
        if is_settled or len(history) >= max_iterations:
            _begin(optimiser, x)
            return history, None if is_settled else _failure(linearisation, len(history), tolerance)


def _begin(optimiser: Optimiser, x: Floats) -> None:
    try:
        optimiser.begin(x)
    except ModelError:
        raise _breakdown("its weights are too uneven") from None


def _breakdown(reason: object) -> ModelError:
    return ModelError(f"The working model broke down: {reason}. Try another link, or a simpler model.")


def _failure(linearisation: Linearisation, rounds: int, tolerance: float) -> str:
    change, link = linearisation.change, linearisation.working.family.link
    is_moving = change >= SETTLED * tolerance or linearisation.is_running_off
    moving = f"the linear predictor (by {change:.2g})" if is_moving else "the variances"
    other = f", or try a link that keeps the means in range, as the {link.name} does not"
    return (
        f"After round {rounds} of quasi-likelihood, {moving} still moved. "
        f"Raise `options.max_iterations`{other if link.is_power else ''}."
    )
