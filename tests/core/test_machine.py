"""A container's limits count, where it has any."""

import pytest

from reml._core import machine


@pytest.fixture
def container(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "CGROUP", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    machine._core_quota.cache_clear()
    yield tmp_path
    machine._core_quota.cache_clear()


@pytest.mark.parametrize(("quota", "cores"), [("250000 100000", 3), ("5000 100000", 1), ("max 100000", 64)])
def test_cores(container, quota, cores):
    (container / "cpu.max").write_text(f"{quota}\n")
    assert machine.cores() == cores


def test_memory(container):
    (container / "memory.max").write_text("max\n")
    assert machine.memory() > 1e8
    (container / "memory.max").write_text("1000000\n")
    assert machine.memory() == 1e6
