"""A batch from end to end: plan it, skip what is finished, run the rest, and tabulate."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import astuple
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import cloudpickle

from reml._core import machine, threads
from reml.batch.fingerprint import Fingerprints
from reml.batch.keeper import InFolders, InMemory, Keeper
from reml.batch.local import Orders, Outcomes, run_locally
from reml.batch.markers import Marker, MarkerFile
from reml.batch.plan import Job, plan
from reml.batch.results import FAILED, TABLES, Batch, Entry, Finished, tables_across
from reml.batch.shared import Packer, Ref, Shared
from reml.batch.task import Outcome, Task, reason
from reml.errors import ConfigError, RemlError, at_key
from reml.jobs import Location, refuse_job
from reml.notes import Notes
from reml.report.csv_files import write_csv
from reml.report.folder import claim
from reml.report.inputs import input_files
from reml.spec.batch import Template, load_template
from reml.spec.load import LoadedConfig

Backend = Callable[[Orders, Shared, list[Job]], Outcomes]


def fit_many(
    config: Location | Mapping[str, Any] | None = None,
    *,
    out: Location | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **keys: Any,
) -> Batch:
    """Make every fit that a config's `batch` asks for. Other keywords are its keys, and override it.

    With `out`, each fit has a folder there, and those that are finished are not made again. The fits run
    in `jobs` local processes, or on the Dask cluster whose scheduler is at the address `scheduler`.
    """
    refuse_job(config)
    folder = None if out is None else Path(out).expanduser()
    return Batch(*run_batch(load_template(config, keys), folder, jobs, scheduler, Notes()))


def run_batch(
    template: Template, out: Path | None, jobs: int | None, scheduler: str | None, notes: Notes
) -> Finished:
    with ExitStack() as stack:
        backend = stack.enter_context(_backend(jobs, scheduler, notes))
        genotypes = _genotypes(template)
        planned = plan(template, genotypes)
        sources = [template.path, template.batch, *(own.config for own in _configs(planned).values())]
        inputs = list(dict.fromkeys(input_files(sources)))
        folder = out and stack.enter_context(claim(out, inputs))
        if folder:
            folder.check(f"{name}.csv" for name in TABLES)
        run = _Run(planned, genotypes, InFolders(out, inputs) if out else InMemory(), notes)
        if pending := run.unfinished():
            if folder:
                folder.publish({})  # the old tables must not outlive the fits that they describe
            run.fit(pending, backend)
        entries = {name: run.entries[name] for name in planned}
        across = tables_across(planned, entries, run.keeper)
        if folder:
            folder.publish({f"{name}.csv": partial(write_csv, blocks=own) for name, own in across.items()})
    return Finished(entries, across, run.keeper)


def _configs(jobs: Mapping[str, Job]) -> dict[int, LoadedConfig]:
    return {id(job.loaded): job.loaded for job in jobs.values()}


def _genotypes(template: Template) -> MarkerFile | None:
    try:
        with at_key("batch", "markers"):
            return MarkerFile(template.batch.markers) if template.batch.markers else None
    except ConfigError as error:
        raise template.locate(error) from None


@contextmanager
def _backend(jobs: int | None, scheduler: str | None, notes: Notes) -> Iterator[Backend]:
    """A cluster is reached first, so that a wrong address does not wait for a large matrix."""
    if scheduler is None:
        if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1):
            raise ConfigError(f"`jobs` is the number of fits to run at once, from 1, not {jobs!r}.")
        yield lambda orders, shared, pending: run_locally(orders, shared, *share_cores(jobs, pending))
        return
    if jobs is not None:
        raise ConfigError("`jobs` is for this machine. With a scheduler, its workers decide: leave it out.")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise ConfigError(f"`scheduler` is an address, such as tcp://HOST:8786, not {scheduler!r}.")
    try:
        from reml.batch.cluster import connect, run_on_cluster
    except ImportError:
        raise ConfigError("A scheduler needs Dask: install reml with its `cluster` extra.") from None
    with connect(scheduler, notes) as client:
        yield lambda orders, shared, _: run_on_cluster(orders, shared, client, notes)


def share_cores(jobs: int | None, pending: list[Job]) -> tuple[int, int]:
    """The fits at once, and the threads of each. Whichever is not given makes them fill the cores."""
    cores = machine.cores()
    asked = max(job.loaded.config.options.threads or 1 for job in pending)
    jobs = min(jobs or max(cores // asked, 1), len(pending))
    return jobs, min(max(cores // jobs, 1), threads.count())


class _Run:
    def __init__(
        self, jobs: dict[str, Job], genotypes: MarkerFile | None, keeper: Keeper, notes: Notes
    ) -> None:
        self.jobs, self.genotypes, self.keeper, self.notes = jobs, genotypes, keeper, notes
        self.entries: dict[str, Entry] = {}
        self.fingerprints = Fingerprints()
        self._marker_file = genotypes and genotypes.spec.genotypes()
        self._of_config = {
            key: self.fingerprints.of([self.fingerprints.of_config(loaded.config), self._marker_file])
            for key, loaded in _configs(jobs).items()
        }

    def _fingerprint(self, job: Job) -> str:
        return self.fingerprints.of(
            [self._of_config[id(job.loaded)], job.marker, job.fold and astuple(job.fold)]
        )

    def unfinished(self) -> dict[str, Job]:
        for name, job in self.jobs.items():
            if document := self.keeper.finished(name, self._fingerprint(job)):
                self.entries[name] = Entry.of(document)
        earlier = f", of which {len(self.entries):,} finished in an earlier run" if self.entries else ""
        self.notes.progress(f"{len(self.jobs):,} fits{earlier}.")
        return {name: job for name, job in self.jobs.items() if name not in self.entries}

    def fit(self, pending: dict[str, Job], backend: Backend) -> None:
        packer = Packer(self.fingerprints, self.notes)
        packed = {key: _packed(packer, loaded) for key, loaded in _configs(pending).items()}
        genotyped = packer.add(["markers"], self.genotypes.labels) if self.genotypes else None
        ready = {}
        for name, job in pending.items():
            if isinstance(loaded := packed[id(job.loaded)], str):
                self._record(name, loaded)
            else:
                ready[name] = loaded
        if ready:
            orders = ((name, self._task(pending[name], loaded, genotyped)) for name, loaded in ready.items())
            with closing(backend(orders, packer.shared, [pending[name] for name in ready])) as outcomes:
                for name, outcome in outcomes:
                    self._record(name, outcome)

    def _task(self, job: Job, loaded: LoadedConfig, genotyped: Ref | None) -> bytes:
        """cloudpickle can send a structure that was defined in a script or notebook."""
        marker = None
        if job.marker and self.genotypes:
            marker = Marker(job.marker[0], self.genotypes.counts(job.marker[1]))
        return bytes(cloudpickle.dumps(Task(loaded, marker, genotyped, job.fold)))

    def _record(self, name: str, outcome: Outcome) -> None:
        job = self.jobs[name]
        if isinstance(outcome, str):
            self.keeper.keep_failure(name, outcome)
            entry = Entry(FAILED, outcome)
        else:
            outcome.document |= {
                "config": job.loaded.resolved(),
                "inputs": self.fingerprints.inputs(job.loaded.config),
                "batch": {"varied": job.varied, "fingerprint": self._fingerprint(job)},
            }
            self.keeper.keep(name, outcome)
            entry = Entry.of(outcome.document)
        self.entries[name] = entry
        self.notes.progress(f"[{len(self.entries)}/{len(self.jobs)}] {name}: {entry.status}")


def _packed(packer: Packer, loaded: LoadedConfig) -> LoadedConfig | str:
    """An input that cannot be read fails the fits that need it, and no others."""
    try:
        return packer.pack(loaded)
    except (RemlError, MemoryError) as error:
        return reason(error)
