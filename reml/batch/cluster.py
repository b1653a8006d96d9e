"""Fits on an existing Dask cluster.

The shared inputs go out as a worker plugin, which the scheduler gives once to every worker, present or
future. Unlike scattered data they cannot be lost with a worker, or be dropped and sent again.
"""

import logging
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker, SchedulerPlugin, WorkerPlugin, as_completed, get_worker
from distributed.utils import silence_logging_cmgr

from reml._core.blas_pools import serial_blas
from reml.batch.local import Orders, Outcomes
from reml.batch.shared import Shared
from reml.batch.task import Outcome, attempt, reason
from reml.errors import ConfigError, ModelError
from reml.notes import Notes

CONNECT_SECONDS = 10
FEWEST_SUBMITTED = 256  # enough for a cluster that grows with its queue to see the need


class Inputs(WorkerPlugin):
    """Also holds BLAS to one thread: the worker's own threads share it, and each runs a fit."""

    def __init__(self, shared: Shared) -> None:
        self.shared, self.version = shared, version("reml")

    def setup(self, worker: Any) -> None:
        self._limits = ExitStack()
        self._limits.enter_context(serial_blas)

    def teardown(self, worker: Any) -> None:
        self._limits.close()


class Cleanup(SchedulerPlugin):
    """Takes the inputs off the cluster when the client goes, however it goes."""

    def __init__(self, client: str, inputs: str) -> None:
        self.client, self.inputs, self.name = client, inputs, f"{inputs}-cleanup"

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)
            if self.inputs in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.inputs)


@contextmanager
def connect(address: str, notes: Notes) -> Iterator[Client]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ConfigError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "printed, such as tcp://HOST:8786, or leave it out to use this machine."
        ) from None
    for warning in caught:
        notes.progress(f"Dask: {warning.message}")
    with silence_logging_cmgr(logging.CRITICAL), closing(client):  # Dask logs a lost scheduler as tracebacks
        yield client


def run_on_cluster(orders: Orders, shared: Shared, client: Client, notes: Notes) -> Outcomes:
    inputs = _send(shared, client)
    if not (slots := sum(client.nthreads().values())):
        notes.progress("The cluster has no workers yet. Waiting for some ...")
    names, running = {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for name, task in islice(orders, count):
            future = client.submit(_attempt, task, inputs, key=f"reml-{uuid.uuid4().hex}")
            names[future.key] = name
            running.add(future)

    try:
        submit(max(FEWEST_SUBMITTED, 4 * slots))
        for future in running:
            yield names.pop(future.key), _outcome(future)
            future.release()
            submit(1)
    except (OSError, CancelledError) as error:
        raise ModelError(
            f"The scheduler was lost, or cancelled the batch ({error}). Run it again to go on from here."
        ) from None


def _send(shared: Shared, client: Client) -> str:
    name = f"reml-inputs-{uuid.uuid4().hex}"
    try:
        client.register_plugin(Cleanup(client.id, name))
        client.register_plugin(Inputs(shared), name)
    except Exception as error:  # whatever the scheduler or a worker raised
        raise ModelError(
            f"The cluster did not take the batch's inputs ({reason(error)}). Check that the scheduler and "
            f"every worker have reml {version('reml')}, on the same version of Python."
        ) from None
    return name


def _outcome(future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return "Every worker that tried this fit died. If memory ran out, give the workers more."
    return outcome


def _attempt(task: bytes, name: str) -> Outcome:
    inputs = get_worker().plugins[name]
    assert isinstance(inputs, Inputs)
    if inputs.version != version("reml"):
        return (
            f"A worker has reml {version('reml')}, and the client {inputs.version}. Install the same on both."
        )
    return attempt(task, inputs.shared, 1)
