"""Work shared among threads: loops over kernels that release the GIL, and a task beside the main one.

A run has a fixed number of places. A helper thread starts only if it finds a free place, and a thread that
waits for a side task lends its own, so loops and tasks may nest. Helpers end with their work, also after an
error or Ctrl-C: none is left writing to an array, and a forked process inherits none.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache
from typing import Generic, TypeVar

from reml._core import machine
from reml._core.blas_pools import BlasLimit, serial_blas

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

    def stop_if_dismissed(self) -> None:
        if self.dismissed.is_set():
            raise CancelledError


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
    with _working_in(_Crew.of(threads) if threads else _crew_in_force()), BlasLimit(count()):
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

    def run(task: tuple) -> T:
        if crew:
            crew.stop_if_dismissed()
        return kernel(*task)

    if wanted <= 1:
        return [run(task) for task in tasks]
    with _working_in(crew := _crew_in_force()), serial_blas:
        return _share(run, tasks, crew, wanted - 1)


def _share(run: Callable[[tuple], T], tasks: Sequence[tuple], crew: _Crew, most_helpers: int) -> list[T]:
    queue = deque(enumerate(tasks))  # emptied to stop everyone after a failure
    results: dict[int, T] = {}

    def drain() -> None:
        try:
            while True:
                try:
                    number, task = queue.popleft()
                except IndexError:
                    return
                results[number] = run(task)
        finally:
            queue.clear()

    helpers: list[_Helper[None]] = []
    try:
        for _ in range(most_helpers):
            helpers.append(_Helper(drain, crew))
            if not helpers[-1].start():
                break
        drain()
        for helper in helpers:
            helper.wait()
    finally:
        queue.clear()
        for helper in helpers:  # again, since Ctrl-C may have cut the first wait short
            helper.wait()
    for helper in helpers:
        helper.raise_failure()
    return [results[number] for number in range(len(tasks))]


@contextmanager
def meanwhile(task: Callable[[], T], work: float = math.inf) -> Iterator[Callable[[], T]]:
    """Run a task beside the block, which is given a function that waits for its result or raises its error.

    Without a free place, that function runs the task. So the order of errors never depends on the threads.
    Until it is called, BLAS is single-threaded.
    """
    if workers_for(work) == 1:
        yield cache(task)
        return
    crew = _crew_in_force()
    side = _Crew(crew.size, crew.free)
    helper = _Helper(task, side)

    def result() -> T:
        crew.free.release()
        try:
            helper.wait()
        finally:
            side.dismissed.set()  # after Ctrl-C, or its loop would keep our place to the end
            crew.free.acquire()
        running.close()
        helper.raise_failure()
        return helper.result

    with _working_in(crew), ExitStack() as running:
        running.enter_context(serial_blas)
        running.callback(helper.wait)
        running.callback(side.dismissed.set)
        if helper.start():
            yield result
        else:
            running.close()
            yield cache(task)


class _Helper(Generic[T]):
    """A task on a thread of its own, which holds one of a crew's places.

    An executor would refuse work once the main thread has ended, though a user's thread may still be fitting.
    """

    result: T

    def __init__(self, task: Callable[[], T], crew: _Crew) -> None:
        self._task, self._crew = task, crew
        self._failure: BaseException | None = None
        self._at_work = threading.Lock()
        self._thread: threading.Thread | None = None

    def start(self) -> bool:
        """False if there is no free place, or the system allows no more threads."""
        if not self._crew.free.acquire(blocking=False):
            return False
        self._at_work.acquire()
        self._thread = threading.Thread(target=copy_context().run, args=(self._run,))
        try:
            self._thread.start()
        except RuntimeError:
            self._crew.free.release()
            return False
        return True

    def _run(self) -> None:
        try:
            with _working_in(self._crew), serial_blas:
                self.result = self._task()
        except BaseException as failure:
            self._failure = failure
        finally:
            self._crew.free.release()
            self._at_work.release()

    def wait(self) -> None:
        if self._thread and self._thread.is_alive():
            with self._at_work:  # Python may take a thread for ended if Ctrl-C cuts a join short
                self._thread.join()

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure
