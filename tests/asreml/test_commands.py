"""Job files through `reml-fit`, `reml import` and `reml.fit`."""

import json

import numpy as np
import pandas as pd
import pytest

import reml
from reml.cli import fit_main, main

JOB = "Blocks\n block 8\n x\n y\nplots.csv !SKIP 1\n{response} ~ mu x !r block\n"


@pytest.fixture
def expected(tmp_path):
    rng = np.random.default_rng(1)
    block, x = np.repeat(np.arange(1, 9), 6), rng.normal(size=48)
    data = pd.DataFrame({"block": block, "x": x, "y": x + rng.normal(size=9)[block] + rng.normal(size=48)})
    data.to_csv(tmp_path / "plots.csv", index=False)
    return reml.fit(data=data, response="y", fixed="x", random="block").loglik


def stored_loglik(folder):
    return json.loads((folder / "results.json").read_text())["loglik"]


def test_a_job_runs_directly_and_imported(tmp_path, expected):
    job = tmp_path / "trial.as"
    job.write_text(JOB.format(response="$1"))
    assert fit_main([str(job), "y", "--quiet"]) == 0
    assert stored_loglik(tmp_path / "trial_y_results") == pytest.approx(expected)
    assert main(["import", str(job), "y"]) == 0
    assert reml.fit(tmp_path / "trial_y.yaml").loglik == pytest.approx(expected)


def test_the_library_takes_a_job_and_overriding_keys(tmp_path, expected):
    job = tmp_path / "trial.as"
    job.write_text(JOB.format(response="y"))
    assert reml.fit(job).loglik == pytest.approx(expected)
    assert reml.fit(job, fixed="1").loglik < expected


def test_job_arguments_are_refused_with_a_config(tmp_path, capsys):
    (tmp_path / "model.yaml").write_text("data: plots.csv\nresponse: y\n")
    assert fit_main([str(tmp_path / "model.yaml"), "y"]) == 2
    assert "for ASReml jobs" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["check", "batch"])
def test_other_commands_ask_for_an_import(tmp_path, capsys, command):
    (tmp_path / "trial.as").write_text(JOB.format(response="y"))
    assert main([command, str(tmp_path / "trial.as")]) == 2
    assert "`reml import`" in capsys.readouterr().err
