import csv
import json
import subprocess
import sys

import pytest

from reml.cli import fit_main, main
from tests.report import examples

FILES = {"summary.txt", "results.json", "components.csv", "solutions.csv", "residuals.csv", "report.html"}


@pytest.fixture
def config(tmp_path):
    return examples.write_herd(tmp_path, size=150)


def run(*words):
    return fit_main([str(word) for word in words])


def results(folder):
    return json.loads((folder / "results.json").read_text(), parse_constant=pytest.fail)


def visible(folder):
    return {own.name: own.read_bytes() for own in folder.iterdir() if not own.name.startswith(".")}


def test_a_fit_prints_progress_and_writes_beside_the_config(config, capsys):
    assert main(["fit", str(config)]) == 0
    out, printed = config.with_name("model_results"), capsys.readouterr().out
    assert set(visible(out)) == FILES == set(results(out)["files"])
    assert "pedigree ..." in printed and "iteration 2: log-likelihood" in printed
    assert (out / "summary.txt").read_text("utf-8") in printed
    with (out / "residuals.csv").open() as ours, config.with_name("records.csv").open() as given:
        assert [row["observed"] for row in csv.DictReader(ours)] == [
            row["wt"].removesuffix(".0") for row in csv.DictReader(given)
        ]


def test_flags(config, tmp_path, capsys):
    assert run(config, "--out", tmp_path / "a/b", "--quiet", "--set", "fixed=sex", "--threads", 1) == 0
    stored = results(tmp_path / "a/b")["config"]
    assert (stored["fixed"], stored["options"]["threads"]) == ("sex", 1)
    assert capsys.readouterr() == ("", "")


def test_not_converged_is_marked_and_can_be_resumed(config, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(config, "--out", out, "-q", "--set", "options.max_iterations=2") == 3
    assert "NOT CONVERGED" in capsys.readouterr().err and not results(out)["converged"]
    top = (out / "summary.txt").read_text("utf-8")[:300]
    assert "NOT CONVERGED" in top and "tolerance" in top
    assert "NOT CONVERGED" in (out / "report.html").read_text("utf-8")
    stopped = results(out)["loglik"]
    assert run(config, "--out", out, "--resume", "--set", "fixed=sex") == 2
    assert "different model: fixed" in capsys.readouterr().err
    assert run(config, "--out", out, "--resume") == 0
    assert results(out)["history"][0]["loglik"] == pytest.approx(stopped, abs=1e-9)
    assert set(visible(out)) == FILES
    assert run(config, "--out", out, "--resume") == 0
    assert "nothing to resume" in capsys.readouterr().out


def test_changed_data_cannot_be_resumed(config, capsys):
    assert run(config, "--set", "options.max_iterations=1") == 3
    with config.with_name("records.csv").open("a") as file:
        file.write("1,M,1,100,1,1\n")
    assert run(config, "--resume") == 2
    assert "different model: data" in capsys.readouterr().err


def test_start_from_a_folder(config, tmp_path, capsys):
    assert run(config, "--out", tmp_path / "a") == run(
        config, "--out", tmp_path / "b", "--start", tmp_path / "a"
    )
    assert "Started from the earlier fit: animal, pens, residual." in capsys.readouterr().out
    assert results(tmp_path / "b")["iterations"] <= 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "response=wgt"], "Did you mean 'wt'"),
        (["--set", "data=absent.csv"], "absent.csv"),
        (["--threads", "0"], "options.threads"),
        (["--start", "nowhere"], "no results.json"),
    ],
)
def test_bad_input_leaves_earlier_results(config, capsys, words, message):
    assert run(config, "-q") == 0
    before = visible(config.with_name("model_results"))
    assert run(config, *words) == 2
    assert message in capsys.readouterr().err
    assert visible(config.with_name("model_results")) == before


@pytest.mark.parametrize("out", ["records.csv", "records.csv/inside"])
def test_an_unwritable_folder_is_found_before_the_fit(config, capsys, out):
    assert run(config, "--out", config.parent / out) == 2
    printed = capsys.readouterr()
    assert "Cannot write" in printed.err and "reading" not in printed.out


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *(
            (f"predict_means_{key}.csv", [f"predict.means={{classify: sex, {key}: true}}"])
            for key in ("sed", "pairwise", "covariance")
        ),
        ("outliers.csv", ["options.outliers=true"]),
        ("marker_effects.csv", ["matrices.G={markers: m.csv, effects: true}", "random.genomic=grm(id, G)"]),
    ],
)
def test_a_file_in_the_way_is_found_before_the_fit(config, capsys, monkeypatch, name, settings):
    monkeypatch.chdir(config.parent)
    config.with_name("m.csv").touch()
    config.with_name(name).write_text("mine")
    assert run(config, "--out", config.parent, *(f"--set={own}" for own in settings)) == 2
    printed = capsys.readouterr()
    assert f"{name}, which reml did not write" in printed.err and "reading" not in printed.out


def test_a_tilde_is_the_home_folder(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert run(config, "--out=~/first") == 0
    assert run(config, "--start=~/first") == 0
    assert results(tmp_path / "home" / "first")["converged"]


def test_a_damaged_restart_file_is_refused(config, tmp_path, capsys):
    saved = {"format": 1, "iteration": 2, "model": None, "components": []}
    (tmp_path / "reml-restart.json").write_text(json.dumps(saved))
    assert run(config, "--out", tmp_path, "--resume") == 2
    assert "is damaged" in capsys.readouterr().err


def test_an_input_is_never_overwritten(config, capsys):
    data = config.with_name("records.csv").rename(config.with_name("residuals.csv"))
    assert run(config, "--out", config.parent, "--set", f"data={data}") == 2
    assert "residuals.csv, an input" in capsys.readouterr().err


@pytest.mark.parametrize("error", [MemoryError(), OSError(5, "Input/output error")])
def test_the_machine_s_errors_have_no_traceback(config, monkeypatch, capsys, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("reml.runs.analyse", fail)
    assert run(config) == 2
    assert capsys.readouterr().err.startswith("Error: ")


def test_the_missing_extra_is_mentioned_once(config, monkeypatch, capsys):
    monkeypatch.setattr("reml.cli.fit.has_amd", lambda: False)
    assert run(config) == 0
    assert capsys.readouterr().out.count("`cholmod` extra") == 1


def test_the_command_imports_no_slow_library(config):
    script = "import sys, reml.cli; reml.cli.fit_main(sys.argv[1:]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script, config, "-q"], capture_output=True, text=True
    ).stdout
    assert "reml.report.page" in loaded
    assert not {"pandas", "matplotlib", "scipy.stats"} & set(loaded.split())
