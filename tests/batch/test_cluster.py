"""A real scheduler and workers, in processes of their own on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import reml
from reml.batch import fit_many
from reml.batch.runner import run_batch
from reml.notes import Notes
from reml.spec.batch import load_template

distributed = pytest.importorskip("distributed")

# The classes, not the commands: those open an HTTP port on every interface.
SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(
        host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0",
        scheduler_file="address.json",
    ) as scheduler:
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, sys, distributed
async def main():
    async with distributed.Worker(
        sys.argv[1], host="127.0.0.1", nthreads=2, dashboard=False, dashboard_address="127.0.0.1:0",
        local_directory=".", memory_limit=0,
    ) as worker:
        await worker.finished()
asyncio.run(main())
"""


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture
def cluster(tmp_path):
    folder, processes = tmp_path / "cluster", []
    folder.mkdir()
    env = os.environ | {"PYTHONPATH": str(Path(reml.__file__).parents[1]), "OPENBLAS_NUM_THREADS": "2"}
    env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "3s"  # how long the scheduler calls on a dead worker

    def start(*words):
        with (folder / "log").open("a") as log:
            processes.append(
                subprocess.Popen([sys.executable, "-c", *words], cwd=folder, env=env, stderr=log)
            )

    try:
        start(SCHEDULER)
        file = folder / "address.json"
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        start(WORKER, address)
        start(WORKER, address)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def state(dask_worker):
    from threadpoolctl import threadpool_info

    return {
        "pid": os.getpid(),
        "busy": len(dask_worker.state.executing),
        "inputs": [len(own.shared.parts) for name, own in dask_worker.plugins.items() if "reml" in name],
        "blas": {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"},
    }


def test_a_killed_worker_changes_nothing(project, cluster):
    address, client, (scheduler, *workers) = cluster
    project.write(basis=pd.DataFrame({"site": list("NSW"), "north": [1, -1, 0.2]}))
    batch = {"traits": ["y", "a", "b"], "markers": {"file": "markers.csv", "only": ["m1", "m2"]}, "folds": 3}
    config = project.config(bases={"B": "basis.csv"}, fixed="sex + basis(site, B)", batch=batch)
    # One thread, as each worker has, so that sums are rounded alike.
    serial, seen = fit_many(config, jobs=1, options={"threads": 1}), []

    def on_progress(text):
        if text.startswith("pedigree"):
            (project.folder / "records.csv").unlink()
            (project.folder / "basis.csv").unlink()
        if text.startswith("[1/"):
            (project.folder / "pedigree.csv").unlink()
            (project.folder / "markers.csv").unlink()
            seen.extend(client.run(state).values())
            busiest = max(seen, key=lambda own: own["busy"])
            assert busiest["busy"]
            next(worker for worker in workers if worker.pid == busiest["pid"]).kill()

    done = reml.Batch(*run_batch(load_template(config, {}), None, None, address, Notes(on_progress)))
    assert len(done) == 24 and done.converged
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    for table in ("fits", "components", "validation", "held_out"):
        pd.testing.assert_frame_equal(getattr(done, table), getattr(serial, table), rtol=1e-9)
    # The records, the basis, the pedigree and the genotyped ids, once each.
    assert [(own["inputs"], own["blas"]) for own in seen] == [([4], {1})] * 2
    eventually(lambda: [own["inputs"] for own in client.run(state).values()] == [[]])


def test_no_scheduler_at_the_address(project, monkeypatch):
    monkeypatch.setattr("reml.batch.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(reml.ConfigError, match=f"No Dask scheduler answers at {address}"):
            fit_many(project.keys, batch={"traits": "a"}, scheduler=address)
