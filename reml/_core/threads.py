"""Work shared among threads: loops over kernels that release the GIL, and a task beside the main one.

A run has a fixed number of places. A thread starts only if it finds a free place, and one that waits gives
its place up, so loops and tasks may nest. Threads end with their work, so a forked process inherits none.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

from reml._core import machine
from reml._core.blas_pools import pools, serial_blas

WORK_PER_THREAD = 2e6  # operations that repay starting a thread
WORK_PER_CHUNK = 5e9  # Ctrl-C is noticed between chunks
CHUNKS_PER_THREAD = 16

T = TypeVar("T")


@dataclass(frozen=True)
class _Crew:
    size: int
    free: threading.Semaphore  # the places that no thread holds
    dismissed: threading.Event = field(default_factory=threading.Event)  # its result is no longer wanted

    @classmethod
    def of(cls, size: int) -> "_Crew":
        return cls(size, threading.Semaphore(size - 1))

    def take_places(self, wanted: int) -> int:
        return sum(self.free.acquire(blocking=False) for _ in range(wanted))

    @contextmanager
    def waiting(self) -> Iterator[None]:
        self.free.release()
        try:
            yield
        finally:
            self.free.acquire()


_crew: ContextVar[_Crew | None] = ContextVar("crew", default=None)


def count() -> int:
    """The number of threads in force."""
    crew = _crew.get()
    return crew.size if crew else _default()


def _default() -> int:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        asked = os.environ.get(name, "").split(",")[0].strip()
        if asked.isdecimal() and int(asked) > 0:
            return min(machine.cores(), int(asked))
    return machine.cores()


def _crew_in_force() -> _Crew:
    return _crew.get() or _Crew.of(_default())


@contextmanager
def _working_in(crew: _Crew) -> Iterator[None]:
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)


@contextmanager
def limit(threads: int | None) -> Iterator[None]:
    """Run our kernels and BLAS on `threads` threads. None keeps the number in force."""
    if threads is not None and threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    with _working_in(_Crew.of(threads) if threads else _crew_in_force()), pools().limit(limits=count()):
        yield


def run_ranges(kernel: Callable[[int, int], None], size: int, work: float) -> None:
    """Call kernel(start, stop) on chunks that cover range(size). `work` is a rough count of operations."""
    workers = workers_for(work)
    pieces = min(size, max(workers * CHUNKS_PER_THREAD if workers > 1 else 1, int(work / WORK_PER_CHUNK)))
    run_each(kernel, [(size * i // pieces, size * (i + 1) // pieces) for i in range(pieces)], work)


def workers_for(work: float) -> int:
    """The threads that this many operations are worth."""
    return 1 if work < 2 * WORK_PER_THREAD else int(min(count(), work / WORK_PER_THREAD))


def run_each(kernel: Callable[..., T], tasks: Sequence[tuple], work: float) -> list[T]:
    """kernel(*task) for each task, handed out in order. BLAS is single-threaded while several run."""
    wanted, crew = min(workers_for(work), len(tasks)), _crew.get()
    if crew and crew.dismissed.is_set():
        raise CancelledError
    if wanted <= 1:
        return [kernel(*task) for task in tasks]
    with _working_in(crew := _crew_in_force()), serial_blas:
        return _share(kernel, tasks, crew, crew.take_places(wanted - 1))


def _share(kernel: Callable[..., T], tasks: Sequence[tuple], crew: _Crew, helpers: int) -> list[T]:
    queue = enumerate(tasks)
    results: dict[int, T] = {}
    failures: list[BaseException] = []

    def drain() -> None:
        try:
            for number, task in queue:
                if failures:
                    return
                results[number] = kernel(*task)
        except BaseException as failure:
            failures.append(failure)

    def help_out() -> None:
        drain()
        crew.free.release()

    others = [threading.Thread(target=copy_context().run, args=(help_out,)) for _ in range(helpers)]
    for thread in others:
        thread.start()
    drain()
    for thread in others:
        thread.join()
    if failures:
        raise failures[0]
    return [results[number] for number in range(len(tasks))]


@contextmanager
def meanwhile(task: Callable[[], T], work: float = math.inf) -> Iterator[Callable[[], T]]:
    """Run a task beside the block, which is given a function that waits for its result or raises its error.

    Without a free place, that function runs the task. So the order of errors never depends on the threads.
    Until it is called, BLAS is single-threaded.
    """
    crew = _crew_in_force()
    if workers_for(work) == 1 or not crew.take_places(1):
        yield cache(task)
        return
    side = _Crew(crew.size, crew.free)

    def run() -> T:
        try:
            with _working_in(side):
                return task()
        finally:
            crew.free.release()

    def result() -> T:
        with crew.waiting():
            wait([future])
        running.close()
        return future.result()

    with _working_in(crew), ExitStack() as running:
        running.enter_context(serial_blas)
        future = running.enter_context(ThreadPoolExecutor(1)).submit(copy_context().run, run)
        running.callback(side.dismissed.set)
        yield result
