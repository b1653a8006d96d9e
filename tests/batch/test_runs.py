"""Failures, reruns, bad input, and local processes."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import reml
from reml._core import machine
from reml.batch import fit_many, runner
from reml.genetics import pedigree
from reml.spec.load import load_config


def stamps(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/results.json")}


def redone(out, run):
    before = stamps(out)
    run()
    return sorted(name for name, stamp in stamps(out).items() if before.get(name) != stamp)


def test_a_failure_stops_nothing_and_is_tried_again(project, command):
    config, out = project.config(batch={"traits": ["a", "z", "b"]}), project.folder / "job_batch"
    status, shown, errors = command(config, "--jobs", 1)
    assert status == 4 and "[3/3] response-b: converged" in shown
    assert "response-z failed: " in errors and "job.yaml, line 8" in errors and "no column 'z'" in errors
    assert pd.read_csv(out / "fits.csv").status.tolist() == ["converged", "failed", "converged"]
    assert "no column 'z'" in (out / "response-z" / "error.txt").read_text()
    table = (out / "fits.csv").read_bytes()
    assert redone(out, lambda: command(config, "--jobs", 1)) == []
    assert (out / "fits.csv").read_bytes() == table
    project.write(records=project.data.assign(z=project.data.c))
    assert command(config, "--jobs", 1, "--quiet") == (0, "", "")
    assert not (out / "response-z" / "error.txt").exists()
    project.write(records=project.data)
    assert command(config, "--jobs", 1)[0] == 4 and "response-z" not in stamps(out)


def test_a_rerun_makes_just_what_has_changed(project):
    out = project.folder / "out"

    def run(traits="ab", **keys):
        return lambda: fit_many(project.config(batch={"traits": list(traits)}), out=out, jobs=1, **keys)

    both = ["response-a", "response-b"]
    assert redone(out, run()) == both
    assert redone(out, run("cab", options={"threads": 1})) == ["response-c"]
    (out / "response-b" / "solutions.csv").unlink()
    assert redone(out, run()) == ["response-b"]
    project.write(pedigree=project.herd.pedigree[:-1])
    assert redone(out, run()) == both
    assert redone(out, run(random={"renamed": "nrm(id)"})) == both
    assert redone(out, run(data=project.data)) == both
    assert redone(out, run(data=project.data.copy())) == []
    assert redone(out, run(data=project.data.assign(sex=project.data.site))) == both


def test_a_rerun_sees_new_genotypes_and_seeds(project):
    out = project.folder / "out"

    def run(seed):
        batch = {"markers": {"file": "markers.csv", "only": "m1"}, "folds": {"count": 2, "seed": seed}}
        return fit_many(project.config(batch=batch), out=out, jobs=1)

    first = run(1).validation
    assert redone(out, lambda: pd.testing.assert_frame_equal(run(1).validation, first)) == []
    assert {"marker-m1_fold-1", "marker-m1_fold-2"} <= set(redone(out, lambda: run(2)))
    project.write(markers=project.markers.assign(m1=project.markers.m3))
    assert len(redone(out, lambda: run(2))) == 3


def test_not_converged_has_its_own_status(project, command):
    config = project.config(batch={"values": {"options.max_iterations": [1, 50]}})
    for _ in range(2):
        status, _, errors = command(config, "--jobs", 1)
        assert status == 3 and "1 converged, 1 not converged" in errors


def test_an_unreadable_input_fails_only_its_fits_and_the_pedigree_is_read_once(project, monkeypatch):
    calls, read = [], pedigree.read_animals
    monkeypatch.setattr(pedigree, "read_animals", lambda *args: calls.append(1) or read(*args))
    batch = {"values": {"data": ["absent.csv", "records.csv"]}, "traits": ["a", "b"]}
    done = fit_many(project.config(batch=batch), jobs=1)
    assert done.fits.status.tolist() == ["failed", "converged"] * 2 and len(calls) == 1
    with pytest.raises(reml.ModelError, match="There is no file .*absent.csv"):
        done["response-a_data-absent.csv"]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("", "no `batch` block"),
        ("batch: {}", "line 6: batch: Nothing varies"),
        ("batch:\n  trait: [a]", "line 7: batch.trait: .* Did you mean 'traits'"),
        ("batch:\n  traits: [a, a]", "line 7: batch.traits: 'a' is listed twice"),
        ("batch:\n  pairs: [a]", "line 7: .*at least two"),
        ("batch:\n  traits: a\n  pairs: [a, b]", "cannot be combined"),
        ("batch:\n  values:\n    fixd: [x]", "line 8: .*Did you mean 'fixed'"),
        ("batch:\n  values:\n    $k: [1, 2]", r"line 8: .*does not use \$k"),
        ("batch:\n  values:\n    fixed: x", "line 8: .*Expected a list"),
        ("batch:\n  values:\n    fixed: [x, x ~ y]", "line 8: fixed: "),
        ("batch:\n  values:\n    options.threads: [0]", "line 8: options.threads: "),
        ("filtr: x > 0\nbatch:\n  traits: a", "line 6: filtr: "),
        ("batch:\n  levels: sit", "line 7: batch.levels: .*Did you mean 'site'"),
        ("batch:\n  levels: {column: site, only: [E]}", "line 7: .*no level 'E'"),
        ("batch:\n  markers: {file: markers.csv, only: [m9]}", "line 7: .*no marker 'm9'"),
        ("options: {wald: false}\nbatch:\n  markers: markers.csv", "line 8: .*Wald test"),
        ("batch:\n  folds: 1", "line 7: batch.folds: "),
        ("batch:\n  folds: {count: 2, by: pen}", "line 7: .*term is of 'pen'"),
        ("batch:\n  folds: {count: 2, terms: pen}", "line 7: .*not a genetic term"),
        ("family: poisson\nbatch:\n  folds: 2", "line 8: .*Only normal traits"),
    ],
)
def test_bad_input_is_located_before_any_fit(project, block, message):
    config = project.folder / "job.yaml"
    head = "data: records.csv\npedigree: pedigree.csv\nresponse: y\nfixed: sex\nrandom: nrm(id)\n"
    config.write_text(head + block)
    with pytest.raises(reml.ConfigError, match=f"job.yaml.*{message}"):
        fit_many(config, out=project.folder / "out")
    assert not (project.folder / "out").exists()


def test_bad_options_exit_with_2(project, command, monkeypatch):
    config = project.config(batch={"traits": "a"})
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "reml.batch.cluster", raising=False)
    for words, message in [
        (["--jobs", 0], "from 1"),
        (["--scheduler", ""], "is an address"),
        (["--scheduler", "unused", "--jobs", 2], "leave it out"),
        (["--scheduler", "unused"], "`cluster` extra"),
    ]:
        status, _, errors = command(config, *words)
        assert status == 2 and message in errors


@pytest.mark.parametrize(
    ("jobs", "threads", "fits", "expected"),
    [(None, None, 50, (8, 1)), (None, None, 2, (2, 4)), (3, None, 50, (3, 2)), (None, 4, 50, (2, 4))],
)
def test_the_fits_share_the_cores(project, monkeypatch, jobs, threads, fits, expected):
    monkeypatch.setattr(machine, "cores", lambda: 8)
    monkeypatch.setattr(runner.threads, "count", lambda: 8)
    job = SimpleNamespace(loaded=load_config(project.keys, {"options": {"threads": threads}}))
    assert runner.share_cores(jobs, [job] * fits) == expected


def test_a_process_that_dies_takes_only_its_own_fit(project):
    class Fragile(reml.CustomStructure):
        def matrix(self):
            print("not a reply")
            if len(self.levels) == 2:
                os._exit(9)
            if len(self.levels) == 3:
                raise ZeroDivisionError("a slip")
            return np.eye(len(self.levels))

    keys = {"data": project.data, "response": "y", "random": "own($f)", "structures": {"own": Fragile}}
    batch = fit_many(keys, batch={"values": {"$f": ["sex", "site", "pen", "age"]}}, jobs=2)
    assert batch.fits.status.tolist() == ["failed", "failed", "converged", "converged"]
    assert "died, with status 9" in batch.failed["f-sex"] and "a slip" in batch.failed["f-site"]


def test_a_script_needs_no_main_guard_and_nothing_is_printed(project):
    project.config(batch={"traits": ["a", "b"]})
    script = project.folder / "script.py"
    script.write_text("from reml.batch import fit_many\nprint('once')\nprint(fit_many('job.yaml', jobs=2))\n")
    env = os.environ | {"PYTHONPATH": str(Path(reml.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-X", "dev", script], cwd=project.folder, env=env, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("once\n<Batch: 2 converged>\n", "")
