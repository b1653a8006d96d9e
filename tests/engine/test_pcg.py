"""BLUP by conjugate gradients equals that by the direct solver."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import reml
from reml.cli import fit_main
from reml.errors import ConfigError, ModelError
from reml.genetics import dense
from tests.harness import held
from tests.herd import TRAITS, Herd

HERD = Herd(size=90)
PCG = {"solver": "pcg"}
G, R = np.array([[2, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1.5]]), np.eye(3) + 0.4


def markers(count, animals=slice(None)):
    table = pd.DataFrame(np.random.default_rng(3).binomial(2, 0.4, (90, count))).add_prefix("m")
    return table.set_index(HERD.pedigree.id).reset_index()[animals]


def genomic(**matrix):
    return {"matrices": {"G": matrix}, "random": {"animal": held("grm(id, G)", 1.5)}}


def grouped(**options):
    founders = {"sire": HERD.pedigree.sire.replace(0, 101), "dam": HERD.pedigree.dam.replace(0, 101)}
    pedigree = HERD.pedigree.assign(**founders)
    pedigree.loc[:3, ["sire", "dam"]] = 102
    return {"pedigree": {"file": pedigree, "groups": [101, 102], **options}}


SINGLE = {
    "data": HERD.data,
    "pedigree": HERD.pedigree,
    "response": "y",
    "fixed": "sex + site + x",
    "random": {"animal": held("nrm(id)", 1.5)},
    "residual": held("units", 2),
}
SEVERAL = {
    "response": TRAITS,
    "fixed": "trait:site + trait:x",
    "random": {"animal": held("us(trait):nrm(id)", G)},
    "residual": held("units:us(trait)", R),
}
MODELS = {
    "one trait": {},
    "no random term": {"random": {}},
    "weights": {"weights": "w"},
    "a zero variance": {"random": {"animal": held("nrm(id)", 1.5), "pen": held("pen", 0)}},
    "maternal": {
        "random": {"animal": held("us(nrm(id) + nrm(dam))", G[:2, :2]), "pe": held("ide(dam)", 0.4)}
    },
    "fixed groups": grouped(),
    "random groups": grouped(group_offset=0.5),
    "grid with gaps": {"residual": held("ar1(row):ar1(col)", {"row": 0.6, "col": -0.3, "variance": 2})},
    "several traits": SEVERAL,
    "weighted traits": SEVERAL | {"weights": "w"},
    "traits of rank one": SEVERAL | {"random": {"animal": held("us(trait):nrm(id)", np.outer(G[0], G[0]))}},
    "dense": genomic(markers=markers(300), frequency=0.5),
    "singular": genomic(markers=markers(25)),
    "single-step": genomic(markers=markers(200, slice(50, None)), pedigree=True, blend=0.05, tune=True),
    "singular single-step": genomic(markers=markers(20, slice(50, None)), pedigree=True),
    "genomic traits": SEVERAL
    | genomic(markers=markers(300))
    | {"random": {"animal": held("us(trait):grm(id, G)", G)}},
}


def assert_equals_direct(config):
    direct, iterative = reml.fit(config), reml.fit(config, options=PCG)
    assert iterative.converged and iterative.to_dict()["equations"]["residual_norm"] < 1e-7
    assert_allclose(iterative.solutions.estimate, direct.solutions.estimate, atol=1e-6)
    assert_allclose(iterative.residuals.fitted, direct.residuals.fitted, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_equals_the_direct_solver(name):
    assert_equals_direct(SINGLE | MODELS[name])


@pytest.mark.parametrize("name", ["singular", "singular single-step", "genomic traits"])
def test_large_singular_matrices(monkeypatch, name):
    monkeypatch.setattr(dense, "_is_basis_costly", lambda rank, dependent: dependent > 0)
    assert_equals_direct(SINGLE | MODELS[name])


def test_the_units_of_the_traits_do_not_matter():
    units = np.array([1e5, 1, 1e-4])
    scaled = {
        "data": HERD.data.assign(**HERD.data[TRAITS] * units),
        "random": {"animal": held("us(trait):nrm(id)", np.diag(np.diag(G) * units**2))},
        "residual": held("units:us(trait)", np.diag(units**2)),
    }
    direct, iterative = (reml.fit(SINGLE | SEVERAL | scaled, options=own).solutions for own in ({}, PCG))
    size = direct.trait.map(dict(zip(TRAITS, units, strict=True))).astype(float)
    assert_allclose(iterative.estimate / size, direct.estimate / size, atol=1e-7)


@pytest.fixture
def config(tmp_path):
    HERD.data.to_csv(tmp_path / "data.csv", index=False)
    HERD.pedigree.to_csv(tmp_path / "pedigree.csv", index=False)
    keys = SINGLE | SEVERAL | {"data": "data.csv", "pedigree": "pedigree.csv", "options": PCG}
    (tmp_path / "blup.yaml").write_text(yaml.safe_dump(keys | {"functions": {"rg": "cor(animal)"}}))
    return tmp_path / "blup.yaml"


def test_a_whole_run(config):
    assert fit_main([str(config), "--quiet"]) == 0
    out = config.with_name("blup_results")
    results = json.loads((out / "results.json").read_text(), parse_constant=pytest.fail)
    assert results["converged"] and results["loglik"] is None
    assert 0 < results["equations"]["residual_norm"] < 1e-10
    solutions = pd.read_csv(out / "solutions.csv")
    assert_allclose(solutions.estimate, reml.fit(SINGLE | SEVERAL).solutions.estimate, atol=1e-5)
    assert solutions[["se", "accuracy"]].isna().all().all()
    summary = " ".join((out / "summary.txt").read_text("utf-8").split())
    assert "residual norm" in summary and " nan" not in summary
    assert (out / "report.html").exists()


def test_stopping_early_is_not_convergence(config):
    assert fit_main([str(config), "--quiet", "--set", "options.max_iterations=3"]) == 3
    results = json.loads((config.with_name("blup_results") / "results.json").read_text())
    assert not results["converged"] and "After round 3" in results["failure"]
    assert results["equations"]["residual_norm"] > 1e-3


def test_a_looser_tolerance_takes_fewer_rounds():
    tight, loose = (
        reml.fit(SINGLE, options=PCG | own).to_dict()["equations"] for own in ({}, {"tolerance": 1e-3})
    )
    assert loose["rounds"] < tight["rounds"] and tight["residual_norm"] < loose["residual_norm"] < 1e-3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"random": "nrm(id)"}, "known variances"),
        ({"predict": {"means": "sex"}}, "pcg"),
        ({"random": {"pen": held("pen", -0.01) | {"unbounded": True}}}, "positive variances"),
    ],
)
def test_what_needs_a_factor_is_refused(keys, words):
    with pytest.raises(ConfigError, match=words):
        reml.fit(SINGLE | keys, options=PCG)


def test_reml_refused_for_memory_points_here():
    with pytest.raises(ModelError, match="solver: pcg"):
        reml.fit(SINGLE, random="nrm(id)", options={"memory_limit": "10MB"})
