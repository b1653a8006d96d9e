"""The cores and memory that this process may use, which in a container are not the whole machine's."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(count, _core_quota() or count)


@cache
def _core_quota() -> int | None:
    try:
        quota, period = map(int, (CGROUP / "cpu.max").read_text().split())
    except (ValueError, OSError):  # "max", or no container
        return None
    return math.ceil(quota / period)


def memory() -> float:
    """In bytes."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int((CGROUP / name).read_text()))
    return min(limits)
