"""G and H against dense formulae."""

import numpy as np
import pandas as pd
import pytest

from reml.errors import DataError
from reml.genetics import storage, triangles
from reml.notes import Notes
from tests.genetics.oracles import check, frame_of, load, random_parents, tabular, vanraden

IDS = range(1, 21)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(triangles, "BAND", 11)
    monkeypatch.setattr(storage, "BLOCK_CELLS", 1)


@pytest.fixture
def counts(rng):
    counts = rng.binomial(2, rng.uniform(0.2, 0.8, 45), (20, 45)).astype(float)
    counts[rng.random(counts.shape) < 0.03] = np.nan
    return counts


def table(counts, ids=IDS):
    return pd.DataFrame(counts, pd.Index(ids, name="id")).add_prefix("m")


def test_text_forms(counts, write):
    digits = ["".join(f"{count:.0f}" for count in row) for row in np.nan_to_num(counts, nan=5)]
    packed = "".join(f"{label} {row}\n" for label, row in zip(IDS, digits, strict=True))
    raw = pd.DataFrame({"FID": "f", "IID": IDS, "PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": -9}, IDS)
    sources = [
        {"markers": table(counts)},
        {"markers": counts, "labels": IDS},
        {"markers": write(table(counts - 1).to_csv(), "signed.csv")},
        {"markers": write(table(counts).to_csv(header=False, sep=" ", na_rep="9"), "m.txt"), "missing": [9]},
        {"markers": write(table(counts).to_csv(index=False), "bare.csv"), "labels": IDS},
        {"markers": table(50 * counts), "coding": [0, 100]},
        {"markers": write(table(counts).to_csv(na_rep="-9"), "m.grr")},
        {"markers": write(packed, "packed.txt")},
        {"markers": write(packed, "no_suffix")},
        {"markers": write(",".join(["Clone", *table(counts)]) + "\n" + packed, "packed.grr")},
        {"markers": write(raw.join(table(counts)).to_csv(sep=" ", index=False, na_rep="NA"), "m.raw")},
    ]
    for source in sources:
        check(load(matrix=source), vanraden(counts))


def test_dosages(counts, rng):
    counts[12:] = rng.uniform(0, 2, (8, 45))
    check(load(matrix={"markers": table(counts)}), vanraden(counts), tolerance=1e-6)


def test_plink(counts, tmp_path):
    bed_reader = pytest.importorskip("bed_reader")
    names = [f"rs{number}" for number in range(45)]
    bed_reader.to_bed(tmp_path / "g.bed", counts, {"iid": list(map(str, IDS)), "sid": names})
    found = load(matrix={"markers": tmp_path / "g.bed", "effects": True})
    check(found, vanraden(counts))
    assert list(found.markers.names) == names
    (tmp_path / "g.bed").write_bytes((tmp_path / "g.bed").read_bytes()[:-3])
    with pytest.raises(DataError, match="cannot be read"):
        load(matrix={"markers": tmp_path / "g.bed"})


def test_filters_are_counted(counts):
    poor = np.zeros((20, 4))
    poor[:, 1], poor[0, 2], poor[:, 3] = np.nan, 1, [0, 1, 2, np.nan, np.nan] * 4
    notes = Notes()
    options = {"markers": table(np.hstack([poor, counts])), "min_maf": 0.05, "min_call_rate": 0.7}
    found = load(matrix=options, notes=notes)
    check(found, vanraden(counts))
    expected = {"markers_used": 45, "monomorphic": 1, "low_call_rate": 2, "low_maf": 1, "rank": 19}
    assert found.summary.items() >= (expected | {"imputed": np.isnan(counts).sum()}).items()
    assert "uses 45 of 49 markers" in notes.remarks[0]


def test_scalings_and_dominance(counts):
    counts = np.nan_to_num(counts, nan=1)
    p = counts.mean(axis=0) / 2
    q, z = 1 - p, counts - 2 * p
    classical = np.choose(counts.astype(int), [-2 * p**2, 2 * p * q, -2 * q**2])
    genotypic = (counts == 1) - 2 * p * q
    cases = [
        ({"scaling": "standardized"}, z / (2 * p * q) @ z.T / 45),
        ({"scaling": "markers"}, z @ z.T / 45),
        ({"scaling": "trace"}, z @ z.T * 20 / np.sum(z**2)),
        ({"scaling": "none", "frequency": 0}, counts @ counts.T),
        ({"frequency": 0.5}, (counts - 1) @ (counts - 1).T / 22.5),
        ({"dominance": True}, classical @ classical.T / np.sum((2 * p * q) ** 2)),
        ({"dominance": "genotypic"}, genotypic @ genotypic.T / np.sum(2 * p * q * (1 - 2 * p * q))),
    ]
    for options, expected in cases:
        check(load(matrix={"markers": table(counts), **options}), expected, tolerance=1e-8)


def test_doubtful_codes(counts):
    notes, present = Notes(), (counts > 0).astype(float)
    check(load(matrix={"markers": table(present)}, notes=notes), vanraden(2 * present))
    assert "coding: [0, 2]" in notes.warnings[0]
    counts[4, 7] = 9
    with pytest.raises(DataError, match="'5' has 9 for marker 'm7'.*`missing`"):
        load(matrix={"markers": table(counts)})


def test_gblup_equals_marker_blup(counts, rng):
    found = load(matrix={"markers": table(counts), "effects": True})
    p, y = np.nanmean(counts, axis=0) / 2, rng.normal(size=20)
    z, prior = np.nan_to_num(counts - 2 * p), 3 / np.sum(2 * p * (1 - p))
    pev = np.linalg.inv(z.T @ z / 2 + np.eye(45) / prior)
    weights = 3 * np.linalg.inv(3 * vanraden(counts) + 2 * np.eye(20))
    estimates, deviations, priors = found.markers.effects(weights @ y, 3 * weights)
    np.testing.assert_allclose(estimates, pev @ z.T @ y / 2, atol=1e-12)
    np.testing.assert_allclose(3 * priors - deviations**2, pev.diagonal())


def dense_h(a, genotyped, g):
    """Legarra, Aguilar and Misztal (2009), block by block."""
    others, h = np.setdiff1d(range(len(a)), genotyped), np.empty_like(a)
    regression = a[np.ix_(others, genotyped)] @ np.linalg.inv(a[np.ix_(genotyped, genotyped)])
    h[np.ix_(others, others)] = a[np.ix_(others, others)] - regression @ a[np.ix_(genotyped, others)]
    h[np.ix_(others, others)] += regression @ g @ regression.T
    h[np.ix_(others, genotyped)], h[np.ix_(genotyped, others)] = regression @ g, g @ regression.T
    h[np.ix_(genotyped, genotyped)] = g
    return h


@pytest.mark.parametrize(("blend", "tune"), [(0, False), (0.05, False), (0, True), (0.2, True)])
@pytest.mark.parametrize("effects", [False, True])
def test_single_step(counts, rng, blend, tune, effects):
    parents, genotyped = random_parents(rng), rng.permutation(60)[:20]
    counts[5] = counts[6]
    a, g = tabular(parents), vanraden(counts)
    a22, shift, slope = a[np.ix_(genotyped, genotyped)], 0, 1
    if tune:
        means = [[1, g.diagonal().mean()], [1, g.mean()]]
        shift, slope = np.linalg.solve(means, [a22.diagonal().mean(), a22.mean()])
    options = {"markers": table(counts, genotyped + 1), "pedigree": True, "blend": blend, "tune": tune}
    found = load(frame_of(parents), options | {"effects": effects})
    check(found, dense_h(a, genotyped, (1 - blend) * (shift + slope * g) + blend * a22), tolerance=1e-8)
    if effects:
        w, z = rng.normal(size=60), np.nan_to_num(counts - np.nanmean(counts, axis=0))
        from_markers = (1 - blend) * slope * g @ np.linalg.solve(a22, a[genotyped] @ w)
        np.testing.assert_allclose(z @ found.markers.effects(w, np.eye(60))[0], from_markers, atol=1e-9)


@pytest.mark.parametrize("key", ["file", "inverse"])
def test_single_step_with_a22_is_the_pedigree(rng, key):
    parents, genotyped = random_parents(rng), rng.permutation(60)[:20]
    a22 = tabular(parents)[np.ix_(genotyped, genotyped)]
    given = a22 if key == "file" else np.linalg.inv(a22)
    found = load(matrix={key: given, "labels": genotyped + 1, "pedigree": frame_of(parents, rng)})
    check(found, tabular(parents))
    assert np.abs(np.tril(found.dense.matrix)).max() < 1e-10
