"""Each kind of batch gives what its fits give one at a time."""

import numpy as np
import pandas as pd
import pytest

import reml
from reml.batch import fit_many
from tests.batch.conftest import assert_same_fit

TWO_TRAITS = {"fixed": "trait:sex", "random": {"animal": "us(trait):nrm(id)"}}


def test_values_of_keys_and_placeholders_are_crossed(project):
    values = {"random.animal": {"related": "nrm(id)", "pens": "ide(pen)"}, "$degree": [1, 2]}
    batch = fit_many(project.config(fixed="sex + pol(age, -$degree)", batch={"values": values}), jobs=1)
    assert batch.fits[["random.animal", "degree"]].to_numpy().tolist() == [
        [term, degree] for term in ("related", "pens") for degree in "12"
    ]
    for name, term, degree, loglik in batch.fits[["fit", "random.animal", "degree", "loglik"]].to_numpy():
        keys = {"fixed": f"sex + pol(age, -{degree})", "random": {"animal": values["random.animal"][term]}}
        single = reml.fit(project.keys, **keys)
        assert_same_fit(batch[name], single)
        assert loglik == pytest.approx(single.loglik)


def test_traits_in_processes_with_folders(project):
    functions = {"h2": "animal / (animal + residual)"}
    out = project.folder / "out"
    batch = fit_many(project.config(functions=functions, batch={"traits": ["a", "b", "c"]}), out=out, jobs=2)
    h2 = pd.read_csv(out / "functions.csv").set_index("response").estimate
    for trait in "abc":
        single = reml.fit(project.keys, response=trait, functions=functions)
        stored = reml.load(out / f"response-{trait}")
        assert_same_fit(stored, single)
        assert h2[trait] == pytest.approx(single.functions.estimate[0], rel=1e-6)
    assert stored.predict("sex").estimate.tolist() == pytest.approx(single.predict("sex").estimate.tolist())
    assert batch.converged and len(batch.components) == 6


def test_a_response_with_a_placeholder_is_kept(project):
    batch = fit_many(project.keys, response="2 * $trait", title="$5 $trait", batch={"traits": "a"})
    assert_same_fit(batch["response-a"], reml.fit(project.keys, response="2 * a"))
    assert batch["response-a"].to_dict()["title"] == "$5 a"


def test_a_response_with_a_placeholder_must_lead_to_the_trait(project):
    batch = {"traits": "a", "values": {"$f": {"twice": "2 * $trait"}}}
    (fit,) = fit_many(project.keys, response="$f", batch=batch).fits.loglik
    assert fit == pytest.approx(reml.fit(project.keys, response="2 * a").loglik)
    with pytest.raises(reml.ConfigError, match=r"response: .*not \$trait"):
        fit_many(project.keys, response="y + $k", batch={"traits": ["a", "b"], "values": {"$k": [1]}})


def test_each_trait_keeps_its_own_family(project):
    keys = {"data": project.data.assign(sick=project.data.x > 0), "random": "pen"}
    batch = fit_many(keys, family={"sick": "binomial"}, batch={"traits": ["y", "sick"]}, jobs=1)
    assert_same_fit(batch["response-y"], reml.fit(keys, response="y"))
    assert_same_fit(batch["response-sick"], reml.fit(keys, response="sick", family="binomial"))


@pytest.mark.parametrize(("pairs", "expected"), [(list("abc"), ["ab", "ac", "bc"]), ([["c", "a"]], ["ca"])])
def test_pairs(project, pairs, expected):
    batch = fit_many(project.keys, **TWO_TRAITS, batch={"pairs": pairs}, jobs=1)
    assert list(batch) == [f"trait1-{first}_trait2-{second}" for first, second in expected]
    for name, pair in zip(batch, expected, strict=True):
        assert_same_fit(batch[name], reml.fit(project.keys, **TWO_TRAITS, response=list(pair)))


def test_levels_keep_the_filter_and_add_their_own_founders(project):
    project.write(pedigree=project.herd.pedigree[:-3])
    keys = project.keys | {"derive": {"c": "x - mean(x)"}, "fixed": "c", "filter": "age > 12 or x > 0"}
    batch = fit_many(keys, batch={"levels": "sex", "traits": ["y", "a"]}, jobs=1)
    assert len(batch) == 4
    for name, trait, sex in batch.fits[["fit", "response", "sex"]].to_numpy():
        single = reml.fit(keys, response=trait, filter=f"(age > 12 or x > 0) and sex == '{sex}'")
        assert_same_fit(batch[name], single)
    assert any("founders" in warning for name in batch for warning in batch[name].warnings)


def test_awkward_levels_have_folders_of_their_own(project):
    labels = ["007", "7", "M", "m", "../up", 'say "x"']
    data = project.data.assign(status=np.resize(labels, len(project.data)))
    out = project.folder / "out"
    batch = fit_many(data=data, response="y", batch={"levels": "status"}, out=out, jobs=1)
    assert set(batch.fits["batch.status"]) == set(labels)
    assert len({path.name.lower() for path in out.iterdir() if path.is_dir()}) == len(labels)
    for name, label in batch.fits[["fit", "batch.status"]].to_numpy():
        assert batch[name].solutions.estimate[0] == pytest.approx(data.y[data.status == label].mean())


def test_markers_equal_merged_covariates(project):
    table = fit_many(project.config(batch={"markers": "markers.csv"}), jobs=1).fits.set_index("marker")
    for marker in ("m1", "m2", "m3"):
        single = reml.fit(project.keys, data=project.data.merge(project.markers), fixed=f"sex + {marker}")
        effect, test = (
            single.solutions.set_index("term").loc[marker],
            single.wald.set_index("term").loc[marker],
        )
        assert table.loc[marker, ["effect", "se", "f", "p", "observations"]].tolist() == pytest.approx(
            [effect.estimate, effect.se, test.f_con, test.p, single.observations], rel=1e-6
        )
    assert table.observations["m2"] == table.observations["m1"] - 1
    assert table.loc["same", ["effect", "se", "f", "p"]].isna().all() and table.warnings["same"] == 1


def test_a_marker_has_an_effect_on_each_trait_of_a_pair(project):
    markers = {"file": project.markers, "only": "m3"}
    row = fit_many(project.keys, **TWO_TRAITS, batch={"pairs": ["a", "b"], "markers": markers}).fits.iloc[0]
    keys = TWO_TRAITS | {"fixed": "trait:sex + trait:m3", "data": project.data.merge(project.markers)}
    single = reml.fit(project.keys, **keys, response=["a", "b"])
    effects, test = single.solutions.query("term == 'trait:m3'"), single.wald.iloc[-1]
    assert row[["effect[a]", "effect[b]", "se[a]", "se[b]", "num_df", "f", "p"]].tolist() == pytest.approx(
        [*effects.estimate, *effects.se, 2, test.f_con, test.p], rel=1e-6
    )


@pytest.mark.parametrize("kind", ["genomic", "single-step", "pedigree"])
def test_matrices_merges_and_bases_travel(project, kind):
    counts = np.random.default_rng(2).integers(0, 3, (130, 200))
    genotypes = (
        pd.DataFrame(counts).add_prefix("snp").set_axis(pd.Index(range(1, 131), name="id")).reset_index()
    )
    project.write(
        snps=genotypes if kind == "genomic" else genotypes[60:120],
        pedigree=project.herd.pedigree[:-2],
        pens=pd.DataFrame({"pen": range(1, 8), "area": [3, 1, 4, 1, 5, 9, 2]}),
        basis=pd.DataFrame({"site": list("NSW"), "north": [1, -1, 0.2]}),
    )
    matrix = {
        "genomic": {"markers": "snps.csv"},
        "single-step": {"markers": "snps.csv", "pedigree": True, "blend": 0.05},
        "pedigree": {"pedigree": "pedigree.csv"},
    }
    keys = {
        "matrices": {"K": matrix[kind], "unused": {"file": "absent.csv"}},
        "merge": {"file": "pens.csv", "by": "pen"},
        "bases": {"B": "basis.csv"},
        "fixed": "area + basis(site, B)",
        "random": "grm(id, K)",
    }
    batch = fit_many(project.config(**keys), batch={"traits": ["y", "a"]}, jobs=1)
    for trait in "ya":
        assert_same_fit(batch[f"response-{trait}"], reml.fit(project.config(**keys), response=trait))


def test_a_marker_in_an_interaction_draws_a_warning(project):
    markers = {"file": project.folder / "markers.csv", "only": ["m1"]}
    batch = fit_many(project.keys, fixed="sex * marker", batch={"markers": markers}, jobs=1)
    assert any("also in sex:marker" in own for own in batch["marker-m1"].warnings)


def test_the_fits_of_markers_and_folds_say_why_they_cannot_predict(project):
    folds = fit_many(project.keys, batch={"folds": 2}, jobs=1)
    markers = fit_many(project.keys, batch={"markers": project.folder / "markers.csv"}, jobs=1)
    assert len(folds["fold-all"].predict("sex")) == 2
    for fit in (folds["fold-1"], markers["marker-m1"]):
        with pytest.raises(reml.ConfigError, match="the batch made its records"):
            fit.predict("sex")
