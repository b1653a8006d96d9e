"""Curves in a covariate: the polynomials of pol() and leg(), and the smoothing splines of spl()."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from reml._core.arrays import Floats
from reml.errors import ConfigError
from reml.model.components import Basis, Component
from reml.model.designer import Designer
from reml.spec.formula import Call

DEFAULT_KNOTS = 50


@dataclass(frozen=True)
class Polynomials:
    """Combinations of the Legendre polynomials in x, with its range mapped to [-1, 1]."""

    low: float
    high: float
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        scaled = 2 * (x - self.low) / (self.high - self.low) - 1
        return legendre.legvander(scaled, len(self.coefficients) - 1) @ self.coefficients


def legendre_polynomials(low: float, high: float, degrees: range) -> Polynomials:
    """Normalised so that each square integrates to 1 over [-1, 1]."""
    return Polynomials(low, high, np.diag(np.sqrt(np.arange(degrees.stop) + 0.5))[:, degrees.start :])


def orthogonal_polynomials(points: Floats, degrees: range) -> Polynomials:
    """Orthogonal over the distinct points, each with a largest size of 1 there and a rising end."""
    plain = Polynomials(points[0], points[-1], np.eye(degrees.stop))(points)
    q, r = np.linalg.qr(plain)
    coefficients = np.linalg.inv(r) * np.sign(np.diag(r)) / np.abs(q).max(axis=0)
    return Polynomials(points[0], points[-1], coefficients[:, degrees.start :])


class Spline:
    """The random part of a natural cubic smoothing spline (Verbyla et al. 1999).

    At the knots the basis is Q(Q'Q)^-1 L, where Q and LL' are Green and Silverman's band matrices,
    so that the effects are independent. Distance is in units of range / (knots + 2), which gives the
    variances of the ASReml guide's example.
    """

    def __init__(self, knots: Floats) -> None:
        self.knots = knots
        h = np.diff(knots) * (len(knots) + 2) / (knots[-1] - knots[0])
        q = np.diff(np.diff(np.eye(len(knots)), axis=0) / h[:, None], axis=0).T
        band = np.diag((h[:-1] + h[1:]) / 3) + np.diag(h[1:-1] / 6, 1) + np.diag(h[1:-1] / 6, -1)
        self.at_knots = np.linalg.pinv(q).T @ np.linalg.cholesky(band)

    def __call__(self, x: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        curve = CubicSpline(self.knots, self.at_knots, bc_type="natural")
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return np.asarray(curve(inside) + (x - inside)[:, None] * curve(inside, 1))


def _points(call: Call, designer: Designer, needed: int) -> Floats:
    points = designer.values(designer.name(call), "covariate").levels
    if len(points) < needed:
        raise ConfigError(
            f"'{call.text}' needs {needed} distinct values of '{designer.name(call)}', and the data have "
            f"{len(points)}. Use a simpler curve."
        )
    return points


def polynomial(call: Call, designer: Designer) -> Component:
    call.expect(2, 2, "x, degree", ("range",) if call.function == "leg" else ())
    degree = call.integer(1, -30, 30)
    degrees = range(int(degree < 0), abs(degree) + 1)
    if call.function == "pol":
        functions = orthogonal_polynomials(_points(call, designer, max(degrees.stop, 2)), degrees)
    else:
        functions = legendre_polynomials(*_range(call, designer), degrees)
    return Basis(designer.name(call), functions, [f"{call.function}{degree}" for degree in degrees])


def _range(call: Call, designer: Designer) -> tuple[float, float]:
    text = call.keyword("range")
    ends = call.numbers(text) if text else _points(call, designer, 2)[[0, -1]].tolist()
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ConfigError(f"The range in '{call.text}' must be [low, high].")
    points = _points(call, designer, 1)
    if points[0] < ends[0] or points[-1] > ends[1]:
        designer.columns.notes.warn(
            f"'{designer.name(call)}' runs from {points[0]:g} to {points[-1]:g}, which is outside the range "
            f"in '{call.text}'. The polynomials grow fast there."
        )
    return ends[0], ends[1]


def spline(call: Call, designer: Designer) -> Component:
    call.expect(1, 2 - len(call.keywords), "x), spl(x, k) or spl(x, [knots]", ("knots",))
    knots = _knots(call, _points(call, designer, 3))
    return Basis(designer.name(call), Spline(knots), [f"spl{i + 1}" for i in range(len(knots) - 2)])


def _knots(call: Call, points: Floats) -> Floats:
    given = call.keyword("knots") or "".join(call.arguments[1:])
    if given.startswith("["):
        knots = np.array(call.numbers(given))
        if len(knots) < 3 or np.any(np.diff(knots) <= 0):
            raise ConfigError(f"'{call.text}' needs at least 3 knots, in rising order.")
        return knots
    count = Call("spl", (given,)).integer(0, 3, 2000) if given else min(len(points), DEFAULT_KNOTS)
    return points if count == len(points) else np.linspace(points[0], points[-1], count)
