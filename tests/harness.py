"""Set the engine beside the dense oracle. A test gives V as a function of the parameters' names."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

from reml.analysis import analyse, prepare
from reml.engine.derivatives import differentiate
from reml.engine.equations import Equations
from reml.notes import Notes
from reml.spec.load import load_config
from tests.oracle.dense import Dense, differences


@dataclass
class Effects:
    """A random term. `keys` is the (level, trait) of each column of z in the solutions."""

    z: np.ndarray
    g: np.ndarray
    keys: list[tuple[str, str]] | None = None


@dataclass
class Oracle:
    """`model(p)` gives the random terms by name and R, from p[term][parameter]."""

    y: np.ndarray
    x: np.ndarray
    model: object

    def v(self, p):
        terms, r = self.model(p)
        return r + sum(own.z @ own.g @ own.z.T for own in terms.values())

    def at(self, p):
        return Dense(self.y, self.x, self.v(p))


def by_name(names, theta):
    p = {}
    for (term, parameter), value in zip(names, theta, strict=True):
        p.setdefault(term, {})[parameter] = value
    return p


def held(term, start):
    return {"term": term, "start": np.asarray(start).tolist(), "hold": True}


def model_of(config):
    return prepare(load_config(config, {}), Notes())


def results_of(config):
    return analyse(load_config(config, {}), Notes())[1].document


def estimates(results):
    rows = results["components"]
    return by_name([(row["term"], row["parameter"]) for row in rows], [row["estimate"] for row in rows])


def column(results, field):
    return {f"{row['term']}.{row['parameter']}": row[field] for row in results["components"]}


def off_default(model, seed=0):
    """Feasible values, none of them a default or zero."""
    default, rng = model.space.default, np.random.default_rng(seed)
    return default * rng.uniform(0.85, 0.97, len(default)) + (default == 0) * 0.1 * model.space.scale


def assert_derivatives(model, oracle, theta=None):
    """The likelihood, the score and the average information."""
    theta, names = off_default(model) if theta is None else theta, model.parameter_names()
    equations = Equations(model.problem)
    direction = np.random.default_rng(1).normal(size=len(theta)) * np.abs(theta)
    above, below = (equations.evaluate(theta + h * direction) for h in (1e-5, -1e-5))
    equations.evaluate(theta)
    all_free = SimpleNamespace(size=len(theta), held=np.zeros(len(theta), bool), mixing=None)
    point = differentiate(equations, all_free)
    dense = oracle.at(by_name(names, theta))
    slopes = differences(lambda theta: oracle.v(by_name(names, theta)), theta)
    information = dense.information(slopes)
    size = np.sqrt(np.diag(information)) + 1e-3
    assert_allclose(point.loglik, dense.loglik, rtol=1e-9)
    assert_allclose(point.score / size, dense.score(slopes) / size, atol=1e-6)
    assert_allclose(point.information / np.outer(size, size), information / np.outer(size, size), atol=1e-6)
    assert_allclose(point.score @ direction, (above - below) / 2e-5, rtol=1e-4, atol=1e-4)


def assert_solutions(fit, oracle):
    """Effects with their SEs and accuracies, residuals and leverages, at the fit's own estimates."""
    rows = fit.components
    p = by_name(zip(rows.term, rows.parameter, strict=True), rows.estimate)
    dense, (terms, r), solutions = oracle.at(p), oracle.model(p), fit.solutions
    assert_allclose(fit.loglik, dense.loglik, rtol=1e-7)
    for name, own in terms.items():
        if own.keys:
            table = solutions[solutions.term == name].set_index(["level", "trait"]).loc[own.keys]
            u, pev = dense.blup(own.z, own.g)
            assert_allclose(table.estimate, u, atol=1e-5, err_msg=name)
            assert_allclose(table.se**2, pev, atol=1e-5, err_msg=name)
            varies = np.diag(own.g) > 1e-6
            reliability = 1 - pev[varies] / np.diag(own.g)[varies]
            assert_allclose(table.accuracy[varies] ** 2, reliability, atol=1e-5, err_msg=name)
    residuals, leverages = dense.residuals(r)
    assert_allclose(fit.residuals.residual, residuals, atol=1e-5)
    assert_allclose(fit.residuals.hat, leverages, atol=1e-5)
    return dense


def dense_optimum(oracle, parameters, start, bounds=None):
    """The best likelihood over free values x, where `parameters(x)` builds in any constraints."""

    def loss(x):
        try:
            return -oracle.at(parameters(x)).loglik
        except np.linalg.LinAlgError:
            return 1e6

    best = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, tol=1e-11, options={"maxiter": 300})
    return -best.fun, parameters(best.x)
