import numpy as np
import pandas as pd
import pytest
import yaml

from reml import cli
from tests.herd import Herd

MODEL = {"response": "y", "fixed": "sex", "random": {"animal": "nrm(id)"}}


class Project:
    """A herd's files in a folder."""

    def __init__(self, folder):
        self.folder, self.herd = folder, Herd(seed=1, size=130)
        self.data = self.herd.data
        counts = np.random.default_rng(1).integers(0, 3, (130, 4)).astype(float)
        counts[20, 1], counts[:, 3] = np.nan, 2
        self.markers = pd.DataFrame(counts, columns=["m1", "m2", "m3", "same"])
        self.markers.insert(0, "id", self.herd.pedigree.id)
        self.markers = self.markers[::-1]
        self.write(records=self.data, pedigree=self.herd.pedigree, markers=self.markers)
        self.keys = {"data": folder / "records.csv", "pedigree": folder / "pedigree.csv", **MODEL}

    def write(self, **frames):
        for name, frame in frames.items():
            frame.to_csv(self.folder / f"{name}.csv", index=False)

    def config(self, **keys):
        path, files = self.folder / "job.yaml", {"data": "records.csv", "pedigree": "pedigree.csv"}
        path.write_text(yaml.safe_dump(files | MODEL | keys, sort_keys=False))
        return path


@pytest.fixture
def project(tmp_path):
    (tmp_path / "project").mkdir()
    return Project(tmp_path / "project")


@pytest.fixture
def command(capsys):
    def run(*words):
        status = cli.main(["batch", *map(str, words)])
        return status, *capsys.readouterr()

    return run


def assert_same_fit(ours, single):
    assert ours.loglik == pytest.approx(single.loglik, abs=1e-8)
    pd.testing.assert_frame_equal(ours.components, single.components, rtol=1e-6)
    pd.testing.assert_frame_equal(ours.solutions, single.solutions, rtol=1e-6)
    assert sorted(ours.warnings) == sorted(single.warnings)
