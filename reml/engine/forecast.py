"""The memory and time that a fit is likely to need."""

import time

import numpy as np
from scipy.linalg import lapack

from reml._core import machine, threads
from reml._core.blas_pools import serial_blas
from reml.engine.equations import Equations
from reml.engine.iterative import IterativeEquations
from reml.model.build import Model
from reml.notes import Notes
from reml.spec.config import Options

ORDER_TIMED = 1500
SCALING = 0.75  # n threads are about n ** 0.75 times as fast as one
ITERATIONS = 4, 12  # what most fits take
SECONDS_PER_ROW = 1.5e-6  # an iteration's work outside dense blocks, for each equation and observation
ROW_SCALING = 0.5  # that work waits on memory, and gains less from threads
PARAMETERS_PER_PASS = 8  # working variates that cost as much again


def expected_cost(model: Model, options: Options, notes: Notes, started: float) -> dict[str, object]:
    """A model that is too large is refused here, as the fit would refuse it.

    `started` is the `time.thread_time()` at which the reading began.
    """
    if options.solver == "pcg":
        solver = IterativeEquations(model.problem, notes, None, None, options.memory_limit)
        return {"equations": int(solver.size), "memory": _memory(solver.bytes)}
    equations = Equations(model.problem, options.memory_limit)
    setup, factor, free = time.thread_time() - started, equations.factor, int(np.sum(~model.space.held))
    rows = (factor.size + len(model.problem.y)) * (1 + free / PARAMETERS_PER_PASS)
    dense = 3 * factor.flops / _dense_rate()  # the inverse costs two factors
    each = dense + SECONDS_PER_ROW * rows / threads.count() ** ROW_SCALING
    fewest, most = ITERATIONS if free else (1, 2)
    low, high = setup + fewest * each, 2 * setup + most * each  # the output may cost as much as the setup
    return {
        "equations": int(factor.size),
        "entries in the factor": int(factor.nonzeros),
        "memory": _memory(equations.bytes),
        "time": "a few seconds at most" if high < 3 else f"roughly {_duration(low)} to {_duration(high)}",
        "each iteration": f"about {_duration(each)}" if each > 0.1 else None,
    }


def _dense_rate() -> float:
    """Operations a second in a Cholesky factorisation. One thread's own time is not upset by other work."""
    matrix = np.asfortranarray(np.eye(ORDER_TIMED) + 1 / ORDER_TIMED)
    with serial_blas:
        started = time.thread_time()
        lapack.dpotrf(matrix, overwrite_a=True, clean=False)
        seconds = max(time.thread_time() - started, 1e-3)
    return float(ORDER_TIMED**3 / 3 / seconds * threads.count() ** SCALING)


def _memory(size: float) -> str:
    return f"about {_rounded(size / 1e9, 2)} GB, of this machine's {_rounded(machine.memory() / 1e9, 3)} GB"


def _duration(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds > 5400 else ("min", 60) if seconds > 90 else ("s", 1)
    return f"{_rounded(seconds / size, 2)} {unit}"


def _rounded(value: float, digits: int) -> str:
    """120, not 1.2e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"
