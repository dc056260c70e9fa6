"""A kernel over slices, which threads take without the GIL."""

import time

import numpy as np
import pytest

from halofind.parallel.scratch import with_scratch
from halofind.parallel.slices import slices_of
from halofind.parallel.threads import Threads
from halofind.support.addresses import nap
from halofind.support.intrinsics import ordered_add, ordered_read
from halofind.support.jit import kernel


@kernel
def visit(start, stop, visits):
    for place in range(start, stop):
        if visits[place] < 0:
            raise ValueError("negative")
        visits[place] += 1
    return stop - start


@kernel
def describe(block):
    return 10_000 * block.number + 100 * block.start + block.stop


@kernel
def meet(start, stop, arrived, wanted):
    ordered_add(arrived, 0, 1)
    for _ in range(200_000):
        if ordered_read(arrived, 0) == wanted:
            return 1
        nap(100)
    return 0


@kernel
def dawdle(start, stop, tally):
    ordered_add(tally, 0, 1)
    nap(20_000)
    ordered_add(tally, 1, 1)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_each_place_is_visited_once_in_job_after_job(count):
    threads, visits = Threads(count), np.zeros(1000, np.int64)
    for _ in range(300):
        assert sum(threads.over_range(visit, len(visits), visits, grain=10)) == len(visits)
        assert threads.map(abs, range(-9, 0)) == list(range(9, 0, -1))
    assert (visits == 300).all()


def test_blocks_have_their_numbers_and_results_come_in_order():
    assert Threads(3).over_blocks(describe, np.array([0, 5, 5, 9])) == [5, 10505, 20509]


def test_all_threads_take_part_also_once_they_have_gone_to_sleep():
    threads = Threads(4)
    for pause in (0, 0, 0.3):
        time.sleep(pause)
        assert threads.over_range(meet, 4, np.zeros(1, np.int64), 4, grain=1) == [1] * 4


def test_a_slices_error_reaches_the_caller_and_the_pool_works_on():
    threads, visits = Threads(3), np.zeros(100, np.int64)
    visits[70] = -1
    with pytest.raises(ValueError, match="negative"):
        threads.over_range(visit, 100, visits, grain=1)
    assert sum(threads.over_range(visit, 60, visits, grain=1)) == 60


def test_after_an_interrupt_no_slice_is_running_or_starts():
    def interrupt(begun):
        if begun:
            raise KeyboardInterrupt

    tally = np.zeros(2, np.int64)
    with pytest.raises(KeyboardInterrupt):
        Threads(3).share_slices(slices_of(dawdle, np.zeros((1000, 2), int), (tally,)), 2, interrupt)
    begun, ended = tally
    time.sleep(0.1)
    assert 0 < begun == ended == tally[0] < 1000


def test_tasks_may_share_slices_on_their_own_pool():
    threads, visits = Threads(3), np.zeros((8, 500), np.int64)
    threads.map(lambda own: threads.over_range(visit, 500, own, grain=5), visits)
    assert (visits == 1).all()


@kernel
def sum_in_scratch(start, stop, sizes, sums, scratch):
    """Wrong if another thread writes to the scratch meanwhile, or if that is too short."""
    table, (spare,) = scratch
    for item in range(start, stop):
        spare[: sizes[item]], table[1, : sizes[item]] = item, 1
        nap(10)
        sums[item] = 0
        for place in range(min(sizes[item], len(spare))):
            sums[item] += spare[place] + table[1, place]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_each_thread_has_scratch_of_its_own_and_an_outsized_item_more(count):
    sizes, asked = np.random.default_rng(2).integers(0, 3000, 400), []
    sizes[77], sums = 900_000, np.empty(400, np.int64)

    def new_scratch(size):
        asked.append(size)
        return np.empty((2, size), np.uint8), (np.empty(size, np.int32),)

    with_scratch(sum_in_scratch, sizes, (sizes, sums), new_scratch, Threads(count))
    assert sums.tolist() == (sizes * (np.arange(400) + 1)).tolist()
    assert [size for size in asked if size >= 3000] == [900_000]


def test_equal_items_are_cut_evenly_even_if_hardly_more_than_the_slices():
    edges = Threads(64).edges_of_work(np.ones(1500, np.int64), 1, visit)
    assert set(np.diff(edges)) == {1, 2}
