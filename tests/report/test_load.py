import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import reml
from tests.report import examples

FORMAT_1 = Path(__file__).parent / "format1"  # as version 0.1.0 wrote it: never write it again


def test_everything_reads_back(animal, tmp_path):
    animal.save(tmp_path / "a")
    loaded = reml.load(tmp_path / "a")
    for name in ("components", "functions", "wald", "solutions", "residuals"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(animal, name), rtol=1e-9)
    pd.testing.assert_frame_equal(loaded.predictions["sexes"].sed, animal.predictions["sexes"].sed)
    assert loaded.summary() == animal.summary()
    loaded.save(tmp_path / "b")
    for name in ("solutions.csv", "residuals.csv", "predict_curve.csv", "results.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_functions_need_no_data(tmp_path):
    fit = reml.fit(examples.write_herd(tmp_path, model=examples.TWO_TRAITS), out=tmp_path / "out")
    (tmp_path / "records.csv").unlink()
    loaded = reml.load(tmp_path / "out")
    for text in ("diag(animal) / diag(animal + residual)", "2 * rg", "animal[wt, fat]"):
        pd.testing.assert_frame_equal(loaded.function(text), fit.function(text), rtol=1e-12)
    with pytest.raises(reml.DataError, match="no longer at"):
        loaded.predict("trait")


def test_other_functions_rebuild_the_model(trial, tmp_path):
    trial.save(tmp_path)
    with pytest.raises(reml.DataError, match=r"reml.load\(folder, data=...\)"):
        reml.load(tmp_path).function("cor(lines)")
    loaded = reml.load(tmp_path, data=examples.trials())
    for text in ("cor(lines)", "residual[S1] / residual[S2]"):
        pd.testing.assert_frame_equal(loaded.function(text), trial.function(text))
    with pytest.raises(reml.DataError, match="data have changed"):
        reml.load(tmp_path, data=examples.trials(seed=5)).predict("site")


def test_predict_rebuilds_the_model_unless_the_data_changed(tmp_path):
    fit = reml.fit(examples.write_herd(tmp_path), out=tmp_path / "out")
    pd.testing.assert_frame_equal(reml.load(tmp_path / "out").predict("sex"), fit.predict("sex"), rtol=1e-9)
    (tmp_path / "records.csv").write_text((tmp_path / "records.csv").read_text().replace(",M,", ",m,"))
    with pytest.raises(reml.DataError, match="records.csv has changed"):
        reml.load(tmp_path / "out").predict("sex")


def test_a_generalised_model_is_rebuilt(tmp_path):
    data = examples.herd()[0].assign(heavy=lambda own: (own.wt > own.wt.median()) * 1)
    fit = reml.fit(data=data, response="heavy", family="binomial", fixed="sex", random="pen", out=tmp_path)
    assert "PQL working log-likelihood" in fit.summary() and "AIC" not in fit.summary()
    pd.testing.assert_frame_equal(
        reml.load(tmp_path, data=data).predict("sex"), fit.predict("sex"), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("results.json", lambda text: json.dumps(json.loads(text) | {"format": 2}), "Upgrade reml"),
        ("results.json", lambda text: text[:100], "damaged"),
        ("results.json", lambda text: "[]", "not written by reml"),
        ("solutions.csv", lambda text: "\n".join(text.splitlines()[:5]), "4 rows"),
        ("residuals.csv", lambda text: text.replace("\n1,", "\nx,"), "not as the fit wrote it"),
    ],
)
def test_damaged_results_are_refused(animal, tmp_path, name, change, message):
    animal.save(tmp_path)
    (tmp_path / name).write_text(change((tmp_path / name).read_text()))
    with pytest.raises(reml.OutputError, match=message):
        reml.load(tmp_path)


def test_results_of_format_1_open(tmp_path):
    old = reml.load(FORMAT_1 / "results", data=FORMAT_1 / "records.csv", pedigree=FORMAT_1 / "pedigree.csv")
    new = reml.fit(FORMAT_1 / "model.yaml")
    assert old.loglik == pytest.approx(new.loglik, abs=1e-6)
    for name in ("components", "functions", "solutions", "residuals"):
        pd.testing.assert_frame_equal(getattr(old, name), getattr(new, name), rtol=1e-3, atol=1e-3)
    assert old.function("h2").se[0] == pytest.approx(old.functions.se[0])
    assert old.predict("sex").estimate.tolist() == pytest.approx(old.predictions["sex"].estimate.tolist())
    old.save(tmp_path)
    assert "Variance components" in (tmp_path / "report.html").read_text("utf-8")


def test_a_restart_file_of_format_1_resumes(tmp_path):
    shutil.copy(FORMAT_1 / "reml-restart.json", tmp_path)
    fit = reml.fit(FORMAT_1 / "model.yaml", out=tmp_path, resume=True)
    assert "Resumed from iteration 2 of an earlier run." in fit.notes
    assert fit.loglik == pytest.approx(reml.load(FORMAT_1 / "results").loglik, abs=1e-6)


def test_the_summary_of_stored_results_lists_the_largest_outliers(tmp_path):
    fit = reml.fit(
        examples.write_herd(tmp_path, options={"outliers": {"threshold": 1}}), out=tmp_path / "out"
    )
    assert fit.tables["outliers"].term[:20].eq("animal").all()
    assert reml.load(tmp_path / "out").summary() == fit.summary()


def test_a_fit_by_pcg_is_not_rebuilt_but_its_config_runs_again(tmp_path):
    known = {"start": 1, "hold": True}
    model = {
        "response": "wt",
        "random": {"a": {"term": "nrm(id)", **known}},
        "residual": {"term": "units", **known},
    }
    fit = reml.fit(
        examples.write_herd(tmp_path, model=model), options={"solver": "pcg"}, out=tmp_path / "out"
    )
    loaded = reml.load(tmp_path / "out")
    with pytest.raises(reml.ConfigError, match="solver: direct"):
        loaded.predict()
    config = loaded.to_dict()["config"]
    pd.testing.assert_frame_equal(reml.fit(config).solutions, fit.solutions)
    with pytest.raises(reml.ConfigError, match="options.wald"):
        reml.fit(config, options={"wald": {"adjusted": True}})


def test_an_unfinished_generalised_fit_does_not_blame_the_data(tmp_path):
    data = examples.trials()
    data["count"] = (data.y.rank() ** 2 // 500).fillna(0)
    keys = {"response": "count", "family": "poisson", "random": "line", "options": {"max_iterations": 1}}
    reml.fit(data=data, out=tmp_path, **keys)
    with pytest.raises(reml.ModelError, match="Finish it"):
        reml.load(tmp_path, data=data).predict("line")
