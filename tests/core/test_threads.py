"""Thread limits and the parallel loop."""

import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from reml._core import threads


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["prefix"] == "libscipy_openblas"}


def visits(size, work):
    seen = np.zeros(size, int)

    def visit(start, stop):
        seen[start:stop] += 1

    with threads.limit(3):
        threads.run_ranges(visit, size, work)
    return seen


@pytest.mark.parametrize("size", [0, 1, 2, 1001])
@pytest.mark.parametrize("work", [0, 1e8, 1e12])
def test_every_index_is_visited_once(size, work):
    assert visits(size, work).tolist() == [1] * size


def test_light_work_is_one_call_on_this_thread():
    calls = []
    threads.run_ranges(lambda *chunk: calls.append((*chunk, threading.get_ident())), 100, 1e3)
    assert calls == [(0, 100, threading.get_ident())]


def test_limits_nest_and_are_restored():
    before = threads.count()
    with threads.limit(3):
        with threads.limit(1):
            assert threads.count() == 1
            assert blas_threads() <= {1}
        with threads.limit(None):
            assert threads.count() == 3
    assert threads.count() == before


def test_default_follows_the_environment(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.count() == 1


def test_blas_is_serial_only_while_our_threads_run():
    inside = set()
    with threads.limit(2):
        before = blas_threads()
        threads.run_ranges(lambda *chunk: inside.update(blas_threads()), 2, 1e9)
        assert inside <= {1}
        assert blas_threads() == before


def test_an_interrupt_stops_the_loop_and_leaves_no_thread():
    started, running = [], threading.active_count()

    def interrupted(start, stop):
        started.append(start)
        raise KeyboardInterrupt

    with threads.limit(3), pytest.raises(KeyboardInterrupt):
        threads.run_ranges(interrupted, 1000, 1e9)
    assert len(started) <= 3
    assert threading.active_count() == running


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_threads():
    visits(100, 1e9)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(visits, (100, 1e9)).get(timeout=20).tolist() == [1] * 100


def test_results_come_in_the_order_of_the_tasks():
    with threads.limit(3):
        assert threads.run_each(pow, [(n, 2) for n in range(50)], 1e9) == [n**2 for n in range(50)]


def test_nested_work_never_exceeds_the_limit():
    busy, most = set(), []

    def work(start, stop):
        busy.add(threading.get_ident())
        most.append(len(busy))
        time.sleep(0.001)
        busy.discard(threading.get_ident())

    def loops(*_):
        for _ in range(3):
            threads.run_ranges(work, 8, 1e9)

    with threads.limit(3), threads.meanwhile(loops) as finish:
        threads.run_ranges(loops, 4, 1e9)
        finish()
    assert 1 < max(most) <= 3


@pytest.mark.parametrize("count", [1, 2])
def test_a_side_task_runs_once_and_on_another_thread_only_if_there_is_one(count):
    runners = []
    with (
        threads.limit(count),
        threads.meanwhile(lambda: runners.append(threading.get_ident()) or 7) as result,
    ):
        assert (result(), result()) == (7, 7)
    assert len(runners) == 1
    assert (runners == [threading.get_ident()]) == (count == 1)


@pytest.mark.parametrize("count", [1, 2])
def test_a_side_task_fails_only_where_its_result_is_asked_for(count):
    with threads.limit(count), threads.meanwhile(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()
    with threads.limit(count), pytest.raises(KeyError), threads.meanwhile(lambda: 1 / 0):
        raise KeyError


def test_an_unwanted_side_task_stops_at_its_next_loop():
    def endless():
        while True:
            threads.run_ranges(lambda *chunk: time.sleep(0.001), 1, 0)

    running = threading.active_count()
    with threads.limit(2):
        before = blas_threads()
        with pytest.raises(KeyError), threads.meanwhile(endless):
            raise KeyError
        assert blas_threads() == before
    assert threading.active_count() == running


def test_limits_on_several_threads_may_end_in_any_order():
    entered, may_leave, seen = threading.Event(), threading.Event(), []

    def other_fit():
        with threads.limit(2):
            entered.set()
            may_leave.wait()
            seen.append(blas_threads())

    other = threading.Thread(target=other_fit)
    with threadpool_limits(3):
        before = blas_threads()
        with threads.limit(1):
            other.start()
            entered.wait()
            seen.append(blas_threads())
        may_leave.set()
        other.join()
        assert blas_threads() == before
    assert seen[0] <= {1} and seen[1] <= {2}


@pytest.fixture
def press_ctrl_c():
    """A background job starts with the signal ignored, so the usual handler is put in."""
    if not hasattr(signal, "pthread_kill"):
        pytest.skip("needs POSIX signals")

    def press():
        time.sleep(0.05)  # for the main thread to start waiting
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield press
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_while_waiting_for_a_helper_leaves_none_at_work(press_ctrl_c):
    both_began, finished = threading.Barrier(2), []

    def kernel():
        both_began.wait()
        if threading.current_thread() is not threading.main_thread():
            press_ctrl_c()
            time.sleep(0.05)
            finished.append(True)

    with threads.limit(2), pytest.raises(KeyboardInterrupt):
        threads.run_each(kernel, [(), ()], 1e9)
    assert finished


def test_ctrl_c_stops_a_side_task_within_its_loop(press_ctrl_c):
    done = []

    def kernel(number):
        if number == 0:
            press_ctrl_c()
        time.sleep(0.01)
        done.append(number)

    def loop():
        time.sleep(0.05)  # so that it takes the place that the main thread lends
        threads.run_each(kernel, [(number,) for number in range(1000)], 1e9)

    with threads.limit(2), pytest.raises(KeyboardInterrupt), threads.meanwhile(loop) as result:
        result()
    assert len(done) < 1000


def test_work_goes_on_where_the_system_allows_no_more_threads(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    with threads.limit(2):
        with monkeypatch.context() as patch:
            patch.setattr(threading.Thread, "start", refuse)
            with threads.meanwhile(lambda: 7) as result:
                assert threads.run_each(pow, [(2, 2), (3, 2)], 1e9) == [4, 9]
                assert result() == 7
        with threads.meanwhile(threading.get_ident) as runner:
            assert runner() != threading.get_ident(), "a place was lost"
