"""The feasible set, in the coordinates that the optimiser steps in."""

from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Bools, Floats, Ints
from reml.engine.coordinates import Coordinates
from reml.engine.quadratic import Bounds, MatrixBound, maximise_quadratic
from reml.errors import ConfigError
from reml.model.problem import ParameterSpace

CUSHION = 1e-6  # how far residual parameters keep from a bound, in typical sizes
TOUCHING = 1e-3, 1e-4  # a bound is reached within this many standard errors and typical sizes
# The longest step in a variance, a loading and a shape, in multiples of its size.
VARIANCE_REACH, LOADING_REACH, SHAPE_REACH = 30.0, 0.7, 2.0


def eliminate(rows: Floats, reluctance: Floats) -> tuple[Floats, Ints]:
    """Solve rows @ d = 0 for some entries of d, given the others. The least reluctant are solved for.

    Gives a basis with one column for each independent entry, and the entry that each row fixed (or -1).
    """
    rows = rows / np.maximum(np.abs(rows).max(axis=1, initial=0, keepdims=True), 1e-300)
    pivots = np.full(len(rows), -1)
    for i, row in enumerate(rows):
        size = np.abs(row)
        if size.max(initial=0) > 1e-11:
            pivots[i] = pivot = np.argmin(np.where(size > 1e-3 * size.max(), reluctance, np.inf))
            row /= row[pivot]
            others = np.flatnonzero((rows[:, pivot] != 0) & (np.arange(len(rows)) != i))
            rows[others] -= np.outer(rows[others, pivot], row)
    basis = np.eye(len(reluctance))
    basis[pivots[pivots >= 0]] = -rows[pivots >= 0]
    return np.delete(basis, pivots[pivots >= 0], axis=1), pivots


@dataclass
class ScaledCone:
    index: Ints
    floor: float
    cushioned: bool

    def __post_init__(self) -> None:
        self.places = np.unique(self.index[self.index >= 0])
        self.incidence = (self.index.reshape(-1, 1) == self.places) * 1.0

    def slack(self, x: Floats, cushion: float) -> Floats:
        identity = np.eye(len(self.index))
        floor = max(self.floor, cushion * self.cushioned)
        return np.where(self.index < 0, identity, x[self.index]) - floor * identity

    def direction(self, a: Floats, b: Floats, size: int) -> Floats:
        """The slope of a'M b by x."""
        row = np.zeros(size)
        row[self.places] = np.outer(a, b).ravel() @ self.incidence
        return row


class Region(Coordinates):
    def __init__(self, space: ParameterSpace) -> None:
        super().__init__(space)
        self.cushion = CUSHION
        self.held, start = space.held.copy(), self.coordinates(space.start)
        self._lower, self._upper = self.scaled(space.lower), self.scaled(space.upper)
        cones = [self._without_held_zeros(cone.index, cone.floor, start) for cone in space.cones]
        self.equalities = space.equalities * space.scale
        self.basis, _ = eliminate(
            np.vstack([np.eye(self.size)[self.held], self.equalities]), np.zeros(self.size)
        )
        self.movable = np.abs(self.basis).max(axis=1, initial=0) > 1e-12
        self.cones = [cone for cone in cones if self.movable[cone.places].any()]
        self._boxed = self.movable.copy()
        for cone in self.cones:
            diagonal = np.diag(cone.index)
            self._boxed[diagonal[diagonal >= 0]] = False
        self.start, self.centre = self._starting_points(start)

    def _without_held_zeros(self, index: Ints, floor: float, start: Floats) -> ScaledCone:
        """A variance held at zero holds its covariances there too."""
        diagonal = np.diag(index)
        gone = (diagonal >= 0) & self.held[diagonal] & (start[diagonal] == 0)
        tied = index[gone][index[gone] >= 0]
        start[tied[~self.held[tied]]], self.held[tied] = 0.0, True
        return ScaledCone(index[~gone][:, ~gone], floor, bool(self.space.in_residual[index.max()]))

    def edges(self) -> tuple[Floats, Floats]:
        cushion = self.cushion * (self.space.in_residual & (self.space.power == 1))
        return self._lower + cushion, self._upper - cushion

    def limits(self, x: Floats, keep: float = 0.0) -> list[Bounds]:
        """On a step from x that leaves the share `keep` of the distance to every edge."""
        lower, upper = self.edges()
        below, above = (np.flatnonzero(self._boxed & np.isfinite(edge)) for edge in (lower, upper))
        slack = np.concatenate([(x - lower)[below], (upper - x)[above]])
        signs = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        places = np.concatenate([below, above])
        # The likelihood falls steeply towards the bounds of a correlation.
        kept = np.where(self.space.degree[places] == 0, keep**0.3, keep)
        cones = [
            MatrixBound(own.places, own.incidence, (1 - keep) * own.slack(x, self.cushion))
            for own in self.cones
        ]
        return [Bounds(places, signs, (1 - kept) * slack), *cones]

    def contains(self, x: Floats, margin: float = -1e-9) -> bool:
        return self._depth(x) > margin

    def is_modest(self, x: Floats, step: Floats) -> bool:
        """V is not linear in loadings and shapes, so the quadratic model cannot see far along them."""
        degree = self.space.degree
        reach = np.select([degree == 1, degree > 0], [VARIANCE_REACH, LOADING_REACH], SHAPE_REACH)
        return bool(np.all(np.abs(step) <= reach * np.maximum(np.abs(x), 1)))

    def can_step(self, x: Floats, target: Floats) -> bool:
        step = target - x
        return not step[self.held].any() and np.allclose(self.equalities @ step, 0) and self.contains(target)

    def _depth(self, x: Floats) -> float:
        box, *cones = self.limits(x)
        return float(
            min([box.slack.min(initial=np.inf), *(np.linalg.eigvalsh(cone.slack)[0] for cone in cones)])
        )

    def step(self, x: Floats, gradient: Floats, hessian: Floats, keep: float) -> Floats:
        """The point that maximises the quadratic model. One that all but touches a bound is put on it."""
        inside = 0.1 * (self.centre - x)
        new = x + maximise_quadratic(gradient, hessian, self.basis, self.limits(x, keep), inside)
        for edge in self.edges():
            near = _touching(np.abs(new - edge), np.diag(hessian) * 100) & self._boxed
            new = np.where(near & ~self.equalities.any(axis=0), edge, new)
        return new

    def touched(self, x: Floats, information: Floats) -> tuple[Bools, list[tuple[ScaledCone, Floats]]]:
        """The parameters at a bound, and the null vectors (as columns) of each matrix that has lost rank."""
        lower, upper = self.edges()
        at_bound = _touching(np.minimum(x - lower, upper - x), np.diag(information)) & self._boxed
        lost = []
        for cone in self.cones:
            values, vectors = np.linalg.eigh(cone.slack(x, self.cushion))
            along = np.array([cone.direction(v, v, self.size) for v in vectors.T])
            along /= np.maximum((along**2).sum(axis=1, keepdims=True), 1e-300)
            if (null := _touching(values, ((along @ information) * along).sum(axis=1))).any():
                lost.append((cone, vectors[:, null]))
        return at_bound, lost

    def _starting_points(self, start: Floats) -> tuple[Floats, Floats]:
        """The start, moved as little as the constraints need; and a point well inside the region."""
        start = np.where(
            self.space.in_residual & self.held & (start == 0) & self.space.is_variance, CUSHION**2, start
        )
        start = self._on_equalities(start)
        centre = self._on_equalities(np.where(self.held, start, self.coordinates(self.space.default)))
        if not self.contains(centre, 1e-5):
            centre = self._deepest(centre)
        for share in (0.0, 1e-4, 1e-2, 0.1, 0.5):
            if self.contains(start + share * (centre - start), -1e-12):
                return start + share * (centre - start), centre
        return centre, centre

    def _on_equalities(self, x: Floats) -> Floats:
        if len(self.equalities):
            size = np.abs(self.equalities).max(axis=1)
            rows, targets = self.equalities / size[:, None], self.space.targets / size
            x = x.copy()
            x[~self.held] += np.linalg.lstsq(rows[:, ~self.held], targets - rows @ x)[0]
            if not np.allclose(rows @ x, targets, atol=1e-9):
                raise ConfigError("The constraints contradict each other, or a held value.", ("constraints",))
        if np.any(((x < self._lower - 1e-9) | (x > self._upper + 1e-9)) & ~self.movable):
            raise ConfigError("The constraints fix a parameter outside its range.", ("constraints",))
        return x

    def _deepest(self, x: Floats) -> Floats:
        """Maximise the depth t: a step whose last entry is t, with every slack less t staying positive."""
        box, *cones = self.limits(x)
        ones = [
            MatrixBound(np.array([i]), np.array([[s]]), np.array([[v]]))
            for i, s, v in zip(box.places, box.signs, box.slack, strict=True)
        ]
        limits = [
            MatrixBound(
                np.append(own.places, self.size), np.c_[own.signs, -np.eye(len(own.slack)).ravel()], own.slack
            )
            for own in (*ones, *cones)
        ]
        basis = np.block(
            [[self.basis, np.zeros((self.size, 1))], [np.zeros((1, self.basis.shape[1])), np.ones((1, 1))]]
        )
        gradient, hessian = np.eye(self.size + 1)[-1], np.diag(np.append(np.full(self.size, 1e-6), 2.0))
        x = x + maximise_quadratic(gradient, hessian, basis, limits, (self._depth(x) - 1) * gradient)[:-1]
        if not self.contains(x, 1e-9):
            raise ConfigError(
                "No valid covariance matrices meet the held values and constraints with room to move. "
                "Check that held covariances are small enough; for a singular matrix, use rr()."
            )
        return x


def _touching(distance: Floats, information: Floats) -> Bools:
    in_errors, in_sizes = TOUCHING
    return (distance < in_sizes) & (np.minimum(distance, 1.0) * np.sqrt(np.abs(information)) < in_errors)
