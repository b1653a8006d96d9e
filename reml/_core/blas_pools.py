"""The thread pools of the BLAS libraries that NumPy and SciPy have loaded.

A pool usually belongs to the whole process, and the limits of fits on different threads end in any order.
So the lowest limit in force holds, and the last to end puts back what the first one found.
"""

import os
import threading
from functools import cache
from typing import Any


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def _is_one_pool() -> bool:
    """MKL, and OpenBLAS built on OpenMP, keep a number for each calling thread instead."""
    return all(getattr(library, "threading_layer", None) == "pthreads" for library in _libraries())


def _resize(library: Any, threads: int) -> None:
    if library.get_num_threads() != threads:
        library.set_num_threads(threads)
        # Or newer versions of threadpoolctl would ignore all other threads for as long as this one lives.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


class _Limits:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._in_force: list[int] = []
        self._found: list[int] = []
        self._applied: object = None  # the last limit set, and for which thread

    def add(self, threads: int) -> None:
        libraries = _libraries()
        with self._lock:
            if not self._in_force:
                self._found = [library.get_num_threads() for library in libraries]
            self._in_force.append(threads)
            self._apply()

    def remove(self, threads: int) -> None:
        with self._lock:
            if threads in self._in_force:  # a forked child starts with none
                self._in_force.remove(threads)
                self._apply()

    def _apply(self) -> None:
        lowest = min(self._in_force, default=None)
        wanted = lowest, None if _is_one_pool() else threading.current_thread()
        if self._applied != wanted:
            for library, found in zip(_libraries(), self._found, strict=True):
                _resize(library, lowest or found)
            self._applied = wanted


_limits = _Limits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limits.reset)


class BlasLimit:
    """Holds BLAS to so many threads while anyone is inside. Each thread must enter for itself."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def __enter__(self) -> None:
        _limits.add(self._threads)

    def __exit__(self, *exception: object) -> None:
        _limits.remove(self._threads)


serial_blas = BlasLimit(1)  # so that its pool never competes with our threads
