import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import reml
from tests.report import examples


def test_frames_hold_floats_and_text(animal):
    assert list(animal.components) == ["term", "parameter", "estimate", "se", "status"]
    assert list(animal.solutions) == ["term", "level", "trait", "estimate", "se", "accuracy"]
    assert animal.solutions.level.tolist()[:5] == ["", "F", "M", "", "1"]
    assert np.isnan(animal.solutions.se[1]) and animal.residuals.record.dtype == np.int64
    assert animal.wald.term.tolist() == ["intercept", "sex", "age"] and animal.wald.p.dtype == float
    assert animal.aic == pytest.approx(-2 * animal.loglik + 6)


def test_empty_tables_keep_their_columns_and_nothing_is_printed(capfd):
    random = {"trees": {"term": "tree", "start": 1, "hold": True}}
    residual = {"term": "units", "start": 1, "hold": True}
    fit = reml.fit(
        data=examples.growth(), response="y", random=random, residual=residual, options={"wald": False}
    )
    assert list(fit.functions) == ["name", "estimate", "se"] and fit.wald.empty and "p" in fit.wald
    assert fit.components.se.dtype == float and fit.components.se.isna().all()
    assert "BLUP at known variances" in fit.summary()
    assert capfd.readouterr() == ("", "")


def test_covariances_are_labelled(two_traits):
    matrix, estimates = (
        two_traits.covariances["animal"],
        two_traits.components.set_index(["term", "parameter"]),
    )
    assert matrix.loc["fat", "wt"] == estimates.estimate["animal", "covariance[fat, wt]"]
    assert two_traits.correlations["animal"].loc["fat", "wt"] == pytest.approx(
        two_traits.functions.estimate[0]
    )


def test_function_is_that_of_the_config(animal):
    pd.testing.assert_frame_equal(
        animal.function("animal / (animal + pens + residual)", "h2"), animal.functions
    )
    assert animal.function("2 * h2").se[0] == pytest.approx(2 * animal.functions.se[0])
    with pytest.raises(reml.ConfigError, match="Did you mean 'animal'"):
        animal.function("animl")


def test_predict_is_that_of_the_config(animal):
    asked, stored = animal.predict("sex", sed=True), animal.predictions["sexes"]
    pd.testing.assert_frame_equal(asked, stored)
    assert asked.sed.loc["F", "M"] == stored.mean_sed == pytest.approx(animal.solutions.se[2])
    assert asked.pairwise is None and asked.details["held"].keys() == {"age"}
    with pytest.raises(reml.ConfigError, match="average"):
        animal.predict("sex", averge="age")


def test_further_questions(animal):
    assert animal.wald_test("sex").f[0] == pytest.approx(animal.wald.f_con[1])
    errors, ses = animal.error_covariance("animal", [7, 3]), animal.solutions.query("term == 'animal'")
    assert np.sqrt(errors.loc["3", "3"]) == pytest.approx(ses.set_index("level").se["3"])
    assert animal.generalised_heritability("pens").select_dtypes(float).notna().all(axis=None)


def test_levels_may_come_in_any_collection(animal):
    for levels in (7, "7", {7}, np.array([7.0]), pd.Series([7]), range(7, 8)):
        assert animal.error_covariance("animal", levels).index.tolist() == ["7"]


def test_columns_may_have_the_names_of_results():
    data = examples.herd()[0]
    data = data.assign(p=data.age - 150.0, level=data.pen / 2, birth=np.where(data.id % 5, "term", "preterm"))
    predict = {"doses": {"classify": {"p": [0, 12.5]}}}
    fit = reml.fit(data=data, response="wt", fixed="p + level + birth", predict=predict)
    assert re.search(r"\n +0 .*\n +12.5 ", fit.summary().partition("Predictions: doses")[2])
    assert fit.predict({"level": [1, 2]}).level.tolist() == [1, 2]
    assert fit.predict("birth", sed=True).sed.loc["term", "term"] == 0


def test_a_name_shared_by_a_fixed_and_a_random_term():
    fit = reml.fit(data=examples.growth(), response="y", fixed="time", random={"time": "tree:time"})
    with pytest.raises(reml.ConfigError, match="both a fixed and a random term"):
        fit.error_covariance("time")


def test_a_normal_trait_is_told_that_it_has_no_analysis_of_deviance():
    fit = reml.fit(data=examples.growth(), response="y", options={"analysis_of_deviance": True})
    assert any("needs a `family`" in warning for warning in fit.warnings)


def test_compare_takes_fits_and_folders(animal, tmp_path):
    config = animal.to_dict()["config"]
    smaller = reml.fit(config, random={"animal": "nrm(id)"}, functions={}, out=tmp_path)
    rows = reml.compare(tmp_path, full=animal)
    assert rows.fit.tolist() == [str(tmp_path), "full"] and np.isnan(rows.p[0])
    assert rows.statistic[1] == pytest.approx(2 * (animal.loglik - smaller.loglik))
    with pytest.raises(reml.ConfigError, match="must be a fit"):
        reml.compare(animal, 3)


def test_start_says_which_terms_it_started(animal):
    config = animal.to_dict()["config"]
    assert reml.fit(config, start=animal).iterations <= 2 < animal.iterations
    renamed = reml.fit(config, random={"animal": "nrm(id)", "other": "pen"}, functions={}, start=animal)
    assert "Started from the earlier fit: animal, residual." in renamed.notes
    assert any(note.startswith("Not started") and note.endswith("other.") for note in renamed.notes)
    assert renamed.loglik == pytest.approx(animal.loglik, abs=1e-6)


def test_a_simpler_structure_starts_a_richer_one(animal, two_traits):
    richer = reml.fit(two_traits.to_dict()["config"], start=animal)
    assert richer.to_dict()["history"][0]["parameters"][0] == pytest.approx(
        animal.components.estimate[0], rel=0.05
    )
    assert richer.loglik == pytest.approx(two_traits.loglik, abs=1e-6)


def test_a_pickled_fit_rebuilds_its_model(animal):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(animal)).predict("sex"), animal.predict("sex"))


def test_several_threads_may_question_one_fit(animal):
    def ask(turn):
        return animal.predict("sex") if turn % 2 else animal.generalised_heritability("animal")

    expected = [ask(turn) for turn in range(2)]
    with ThreadPoolExecutor(4) as pool:
        for turn, answer in enumerate(pool.map(ask, range(16))):
            pd.testing.assert_frame_equal(answer, expected[turn % 2])


def test_a_plain_fit_loads_neither_predictions_nor_special_functions(tmp_path):
    script = "import sys, reml; reml.fit(sys.argv[1], out=sys.argv[2]); print(*sys.modules)"
    command = [sys.executable, "-c", script, examples.write_herd(tmp_path), tmp_path / "out"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "reml.inference.wald" in loaded
    assert not {"reml.inference.predict", "scipy.special"} & set(loaded)
