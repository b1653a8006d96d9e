"""Error covariances, generalised heritabilities and marker effects, against dense formulae."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reml.errors import ConfigError
from reml.inference import marker_effects as markers_module
from reml.inference.error_covariance import error_covariance
from reml.inference.heritability import generalised_heritability
from reml.inference.marker_effects import marker_effects
from tests.harness import held
from tests.inference.dense_prediction import (
    Dense,
    crossed,
    differences,
    dummies,
    fitted_model,
    random_pedigree,
)

SIZE, G = 20, np.array([[2.0, 0.8], [0.8, 1.0]])
IDS = np.arange(1, SIZE + 1)


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(6)
    data = pd.DataFrame({"id": rng.choice(IDS[4:], 45), "site": rng.choice(["a", "b"], 45)})
    return *random_pedigree(rng, SIZE), data.assign(y=rng.normal(size=45), n=rng.uniform(1, 3, 45))


@pytest.fixture(scope="module")
def by_site(trial):
    pedigree, a, data = trial
    random = {"g": held("us(site):nrm(id)", G)}
    fitted = fitted_model(
        data=data, pedigree=pedigree, response="y", fixed="site", random=random, residual=held("units", 1)
    )
    dense = Dense(
        data.y, dummies(data.site), crossed(dummies(data.site), dummies(data.id, IDS)), np.kron(G, a), 1
    )
    return fitted, dense, dense.predict(np.zeros((2 * SIZE, 2)), np.eye(2 * SIZE))[1]


def test_error_covariance_of_chosen_levels(by_site):
    fitted, dense, errors = by_site
    labels, matrix = error_covariance(fitted, "g", [12, "3"])
    assert labels == ["12:a", "12:b", "3:a", "3:b"]
    assert_allclose(matrix, errors[np.ix_([11, 31, 2, 22], [11, 31, 2, 22])])
    labels, matrix = error_covariance(fitted, "site")
    assert labels == ["a", "b"]
    assert_allclose(matrix, [[0, 0], [0, differences(dense.phi).item()]])


def test_mistakes(by_site):
    with pytest.raises(ConfigError, match="no level '99'"):
        error_covariance(by_site[0], "g", [99])
    with pytest.raises(ConfigError, match="no fixed or random term 'h'"):
        error_covariance(by_site[0], "h")
    with pytest.raises(ConfigError, match="is fixed"):
        generalised_heritability(by_site[0], "site")


def test_heritability_of_a_balanced_trial_is_that_of_a_mean():
    data = pd.DataFrame({"line": list("abcde") * 3, "y": np.sin(np.arange(15))})
    fitted = fitted_model(data=data, response="y", random={"g": held("line", 2)}, residual=held("units", 3))
    (row,) = generalised_heritability(fitted, "g")
    assert (row["trait"], row["levels"], row["heritability"]) == ("y", 5, pytest.approx(2 / (2 + 3 / 3)))


def test_heritability_by_site(by_site):
    fitted, dense, errors = by_site
    rows = generalised_heritability(fitted, "g")
    assert [row["trait"] for row in rows] == ["a", "b"]
    for site, row in enumerate(rows):
        own = np.flatnonzero(dense.z.any(axis=0) & (np.arange(2 * SIZE) // SIZE == site))
        error, prior = (differences(matrix[np.ix_(own, own)]).mean() for matrix in (errors, dense.g))
        assert_allclose([row["heritability"], row["mean_sed"] ** 2], [1 - error / prior, error])


def test_heritability_leaves_out_genetic_groups(trial):
    pedigree, a, data = trial
    grouped = pedigree.astype(str)
    grouped.loc[:5, "sire"] = grouped.loc[:5, "dam"] = ["g1", "g1", "g1", "g2", "g2", "g2"]
    fitted = fitted_model(
        data=data,
        pedigree={"file": grouped, "groups": ["g1", "g2"]},
        response="y",
        random={"g": held("nrm(id)", 2)},
        residual=held("units", 1),
    )
    z = dummies(data.id, IDS)
    recorded = np.eye(SIZE)[z.any(axis=0)]
    dense = Dense(data.y, z @ a[:, :6] @ dummies(grouped.sire[:6]), z, 2 * a, 1)
    error = differences(dense.predict(np.zeros((len(recorded), 2)), recorded)[1]).mean()
    prior = differences(2 * recorded @ a @ recorded.T).mean()
    assert_allclose(generalised_heritability(fitted, "g")[0]["heritability"], 1 - error / prior)


@pytest.mark.parametrize(("count", "most_dense"), [(8, 100), (40, 100), (40, 0)])
@pytest.mark.parametrize("by_site", [False, True])
def test_marker_effects_are_those_of_marker_blup(monkeypatch, trial, count, most_dense, by_site):
    """G is singular: the markers are centred, two lines are clones, and there may be few markers."""
    monkeypatch.setattr(markers_module, "MAX_DENSE", most_dense)
    data, genotypes = trial[2], np.random.default_rng(7).binomial(2, 0.4, (SIZE, count))
    genotypes[7] = genotypes[8]
    table = pd.DataFrame(genotypes, columns=[f"m{j}" for j in range(count)])
    table.insert(0, "id", IDS)
    fitted = fitted_model(
        data=data,
        matrices={"G": {"markers": table, "effects": True}},
        response="y",
        fixed="site",
        weights="n",
        random={"g": held("us(site):grm(id, G)", G) if by_site else held("grm(id, G)", 2)},
        residual=held("units", 1),
    )
    p = genotypes.mean(axis=0) / 2
    sites, sigma = (dummies(data.site), G) if by_site else (np.ones((len(data), 1)), np.array([[2]]))
    z, g = (
        crossed(sites, (genotypes - 2 * p)[data.id - 1]),
        np.kron(sigma, np.eye(count)) / np.sum(2 * p * (1 - p)),
    )
    dense = Dense(data.y, dummies(data.site), z, g, np.diag(1 / data.n))
    estimates, errors = dense.predict(np.zeros((len(g), 2)), np.eye(len(g)))
    effects = pd.concat(map(pd.DataFrame, marker_effects(fitted)))
    assert effects.marker.tolist() == list(table)[1:] * len(sigma)
    assert effects.trait.unique().tolist() == (["a", "b"] if by_site else ["y"])
    assert_allclose(effects.estimate, estimates, atol=1e-9)
    assert_allclose(effects.se**2, np.diag(errors), atol=1e-9)
    assert_allclose(effects.z, estimates / np.sqrt(np.diag(g - errors)), atol=1e-7)
