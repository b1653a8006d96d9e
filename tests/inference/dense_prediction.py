"""Predictions from V itself, for rows that a test writes out by hand."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from reml.inference.predict import check_prediction, predict
from reml.notes import Notes
from reml.spec.predict import PredictSpec
from reml.spec.validation import validate
from tests.inference.dense_tests import run


def fitted_model(**config):
    return run(**config)[0]


@dataclass
class Predicted:
    table: pd.DataFrame
    extra: dict
    summary: dict
    warnings: list


def predicted(fitted, **keys):
    spec, notes = validate(PredictSpec, keys), Notes()
    check_prediction(fitted.model, spec)
    prediction = predict(fitted, spec, notes)
    tables = {suffix: pd.DataFrame(blocks[0]) for suffix, blocks in prediction.tables.items()}
    return Predicted(tables.pop(""), tables, prediction.summary, notes.warnings)


def dummies(values, levels=None):
    return (
        np.equal.outer(np.asarray(values), np.unique(values) if levels is None else np.asarray(levels)) * 1.0
    )


def crossed(a, b):
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


class Dense:
    """X may be of any rank, and u may include effects that no record has."""

    def __init__(self, y, x, z, g, r):
        self.y, self.x, self.z, self.g = np.asarray(y), x, z, g
        self.v_inverse = np.linalg.inv(z @ g @ z.T + (r if np.ndim(r) else r * np.eye(len(y))))
        self.phi = np.linalg.pinv(x.T @ self.v_inverse @ x, rcond=1e-11, hermitian=True)

    def predict(self, on_fixed, on_random):
        """The best linear unbiased predictions, and their error covariance."""
        with_y = on_random @ self.g @ self.z.T
        rest = on_fixed - with_y @ self.v_inverse @ self.x
        estimates = (with_y + rest @ self.phi @ self.x.T) @ self.v_inverse @ self.y
        explained = with_y @ self.v_inverse @ with_y.T
        return estimates, on_random @ self.g @ on_random.T - explained + rest @ self.phi @ rest.T

    def check(self, fitted, on_fixed, on_random, tolerance=1e-7, **keys):
        estimates, covariance = self.predict(on_fixed, on_random)
        result = predicted(fitted, covariance=True, **keys)
        assert result.table.estimable.all()
        assert_allclose(result.table.estimate, estimates, atol=tolerance)
        assert_allclose(result.table.se**2, np.diag(covariance), atol=tolerance)
        assert_allclose(result.extra["_covariance"].iloc[:, 1:].astype(float), covariance, atol=tolerance)
        if len(estimates) > 1:
            assert_allclose(result.summary["mean_sed"] ** 2, differences(covariance).mean(), atol=tolerance)
        return result


def differences(covariance):
    """The variance of each pair's difference."""
    i, j = np.triu_indices(len(covariance), 1)
    return covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]


def random_pedigree(rng, size, founders=6):
    """Ids 1 to size, and their relationship matrix by the tabular method."""
    a, parents = np.eye(size), np.zeros((size, 2), dtype=int)
    for i in range(founders, size):
        sire, dam = 2 * rng.integers(i // 2), 2 * rng.integers(i // 2) + 1
        parents[i] = sire + 1, dam + 1
        a[i, :i] = a[:i, i] = (a[sire, :i] + a[dam, :i]) / 2
        a[i, i] += a[sire, dam] / 2
    return pd.DataFrame({"id": np.arange(1, size + 1), "sire": parents[:, 0], "dam": parents[:, 1]}), a
