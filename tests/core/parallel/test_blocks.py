"""Long loops in blocks, on any number of threads."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from halofind.parallel.blocks import LEAST_BLOCK, MOST_BLOCKS, places
from halofind.parallel.blockwise import blockwise
from halofind.parallel.threads import Threads
from halofind.support.addresses import nap
from halofind.support.intrinsics import ordered_add, ordered_read
from halofind.support.jit import kernel
from support.processes import execute


@blockwise
def visit(block, values, visits):
    total = 0.0
    for place in places(block):
        if values[place] < 0:
            raise ValueError
        total += values[place]
        visits[place] += 1
    return block.stop - block.start, total


@kernel
def visit_all(values, visits):
    return visit(len(values), values, visits)


@blockwise
def meet(block, arrived):
    ordered_add(arrived, 0, 1)
    for _ in range(200_000):
        if ordered_read(arrived, 0) == 2:
            return 1
        nap(100)
    return 0


@kernel
def blocks_that_met(arrived):
    return meet(2 * LEAST_BLOCK, arrived)


@pytest.mark.parametrize(
    "count", [0, 1, 2 * LEAST_BLOCK - 1, 70_001, LEAST_BLOCK * MOST_BLOCKS + 9]
)
def test_each_place_is_visited_once_and_the_sum_is_the_same_on_any_threads(count):
    values = np.random.default_rng(1).random(count)

    def visit_once(_):
        visits = np.zeros(count, np.uint8)
        outcome = visit_all(values, visits)
        assert (visits == 1).all()
        return outcome

    alone = visit_once(0)
    assert alone == (count, pytest.approx(values.sum(), rel=1e-12))
    assert Threads(4).map(visit_once, range(3), helping=True) == [alone] * 3


def test_more_loops_than_the_board_holds():
    values = np.ones(4 * LEAST_BLOCK)
    found = Threads(40).map(
        lambda _: visit_all(values, np.zeros(len(values), np.uint8)), range(200), helping=True
    )
    assert found == [(len(values), len(values))] * 200


def test_an_idle_thread_takes_a_block():
    assert Threads(2).map(blocks_that_met, [np.zeros(1, np.int64)], helping=True) == [2]


def test_a_failure_in_a_block_reaches_the_caller():
    values = np.ones(5 * LEAST_BLOCK)
    values[-1] = -1
    with pytest.raises(RuntimeError, match="a block of visit failed"):
        Threads(3).map(lambda _: visit_all(values, values.astype(np.uint8)), [0], helping=True)


def test_the_first_failure_is_raised_once_no_task_runs():
    running = set()

    def task(number):
        running.add(number)
        time.sleep(0.02 * (number == 1))
        running.remove(number)
        if number in (1, 2):
            raise IndexError(number)

    with pytest.raises(IndexError, match="1"):
        Threads(3).map(task, range(50))
    assert not running


@pytest.mark.parametrize("helping", [False, True])
def test_an_interrupt_is_raised_once_no_task_runs(helping):
    both, caller, done = threading.Barrier(2), threading.current_thread(), []

    def task(_):
        both.wait(60)
        if threading.current_thread() is not caller:
            time.sleep(0.05)  # the caller is waiting by then
            signal.pthread_kill(caller.ident, signal.SIGUSR1)
            time.sleep(0.1)
            done.append(True)

    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Threads(2).map(task, range(2), helping=helping)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert done


@pytest.mark.parametrize(
    ("change", "disabled"),
    [
        ("numba.types.unliteral = lambda kind, more=0, own=numba.types.unliteral: own(kind)", "0"),
        ("pass", "1"),
    ],
)
def test_plain_njit_and_plain_python_give_the_same_sum(change, disabled, tmp_path):
    code = (
        f"import numba, sys; {change}; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "from test_blocks import *\n"
        "arrays = np.sqrt(np.arange(70_000)), np.zeros(70_000, np.uint8)\n"
        "print(Threads(3).map(lambda _: visit_all(*arrays), [0], helping=True))"
    )
    paths = os.pathsep.join(sys.path)
    env = {"NUMBA_DISABLE_JIT": disabled, "PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = execute(sys.executable, "-c", code, env=env)
    expected = visit_all(np.sqrt(np.arange(70_000)), np.zeros(70_000, np.uint8))
    assert done.stdout.strip() == str([expected])


def test_a_task_may_use_its_own_pool():
    threads = Threads(3)
    found = threads.map(lambda row: threads.map(lambda column: row * column, range(4)), range(5))
    assert found == np.outer(range(5), range(4)).tolist()


def test_a_pools_threads_end_with_it():
    before = set(threading.enumerate())
    threads = Threads(4)
    threads.map(abs, range(9))
    started = set(threading.enumerate()) - before
    del threads
    for each in started:
        each.join(10)
    assert [each.is_alive() for each in started] == [False] * 3
