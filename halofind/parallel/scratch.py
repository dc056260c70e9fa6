"""Slices of a kernel that needs scratch arrays, which each thread then has for itself."""

import math
import mmap
from collections.abc import Callable
from typing import Any

import numpy as np

from halofind.parallel.slices import Slices, slices_of, spans_between
from halofind.parallel.threads import WORTH_HELPING, Threads
from halofind.support.arrays import CACHE_LINE, Array
from halofind.support.uncompiled import mapped

_OUTSIZED = 2**20  # particles: room for more on every thread might not be granted
_WORK_PER_SCRATCH = 16  # then all threads' scratch is small beside the particles themselves


def with_scratch(
    task: Callable[..., None],
    work: Array,
    arguments: tuple[Any, ...],
    new_scratch: Callable[[int], Any],
    threads: Threads,
    *,
    sizes: Array | None = None,
    grain: int = 4096,
) -> None:
    """Like `Threads.over_work`, for a kernel `task(start, stop, *arguments, scratch)`.

    `new_scratch(size)` gives contiguous arrays, in tuples if need be, for items of up to that size.
    They may hold anything when a slice begins. The `sizes` are the `work`, unless they are given.
    """
    if len(work) == 0:
        return
    sizes, edges = work if sizes is None else sizes, threads.edges_of_work(work, grain, task)
    spans, largest = spans_between(edges), np.maximum.reduceat(sizes, edges[:-1])

    def in_python(slices: Array) -> None:
        threads.map(
            lambda each: task(*spans[each].tolist(), *arguments, new_scratch(int(largest[each]))),
            slices,
            helping=largest[slices].max(initial=0) >= WORTH_HELPING,
        )

    if threads.count == 1 or len(spans) == 1:
        in_python(np.arange(len(spans)))
        return
    # The largest come first. One that is more than a thread's share has scratch to itself.
    order = np.argsort(-largest, kind="stable")
    outsized = np.count_nonzero(
        largest > np.clip(sizes.sum() // threads.count, WORTH_HELPING, _OUTSIZED)
    )
    in_python(order[:outsized])
    if len(order := order[outsized:]):
        size, rows = int(largest[order[0]]), threads.count + 1
        is_slight = _WORK_PER_SCRATCH * size * threads.count < work.sum()
        stacked = _stacked(new_scratch(size), rows, np.empty if is_slight else _in_small_pages)
        job = _job(task, spans[order], arguments, stacked)
        others = threads.count if size >= WORTH_HELPING else len(order)
        if job is None or threads.share_slices(job, min(others, threads.count) - 1) is None:
            in_python(order)


def _job(task: Any, spans: Array, arguments: tuple[Any, ...], stacked: Any) -> Slices | None:
    """Only the addresses of the scratch differ from thread to thread, and each by a fixed step."""
    first, second = (slices_of(task, spans, (*arguments, _row_of(stacked, n))) for n in (0, 1))
    if first is None or second is None:
        return None
    return first._replace(shifts=second.call.read_words() - first.call.read_words())


def _stacked(model: Any, count: int, allocate: Callable[..., Array]) -> Any:
    """So many of each array, which share no line of the cache."""
    if isinstance(model, tuple):
        return mapped(lambda each: _stacked(each, count, allocate), model)
    padded = allocate((count, model.size + CACHE_LINE), model.dtype)
    return padded[:, : model.size].reshape(count, *model.shape)


def _in_small_pages(shape: tuple[int, int], dtype: Any) -> Array:
    """numpy asks for huge pages. Those come faster, but little of the scratch may be used."""
    return np.ndarray(
        shape, dtype, mmap.mmap(-1, math.prod(shape) * dtype.itemsize, access=mmap.ACCESS_COPY)
    )


def _row_of(stacked: Any, row: int) -> Any:
    if isinstance(stacked, tuple):
        return mapped(lambda each: _row_of(each, row), stacked)
    return stacked[row]
