"""Cuts work into tasks or slices, and shares them among threads."""

import itertools
import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from halofind.parallel.blocks import Block
from halofind.parallel.pool import Pool
from halofind.parallel.slices import Slices, run_slices, slices_of, spans_between
from halofind.parallel.tasks import Job, fulfil, wait_for
from halofind.support.arrays import Array
from halofind.support.jit import Kernel

Result = TypeVar("Result")

_TASKS_PER_THREAD = 12  # more tasks even out the threads' work, but each costs a call in Python
WORTH_HELPING = 2**16  # particles in one halo: a smaller one is done before idle threads could join


def usable_cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def default_thread_count() -> int:
    """`OMP_NUM_THREADS` if that is set, else one thread for each core."""
    requested = re.match(r"\s*0*([1-9]\d*)", os.environ.get("OMP_NUM_THREADS", ""))
    return int(requested[1]) if requested else len(usable_cores())


class Threads:
    """Runs tasks on `count` threads. Results come back in the tasks' order.

    After a failure or a stop no task is left running, to write what has been cleaned up.
    """

    def __init__(self, count: int | None = None) -> None:
        self.count = count or default_thread_count()
        self._pool, self._desk_in_use = Pool(self.count), threading.Lock()

    def map(
        self, task: Callable[[Any], Result], items: Iterable[Any], *, helping: bool = False
    ) -> list[Result]:
        """With `helping`, threads that find no more tasks take blocks of the others' kernels."""
        items = list(items)
        others = (self.count if helping and items else min(self.count, len(items))) - 1
        if others < 1:
            return [task(item) for item in items]
        self._pool.start(others)
        job, turns = Job(task, items, helping), [threading.Lock() for _ in range(others)]
        try:
            for turn in turns:
                self._pool.post(partial(job.join_in, turn))
            job.work()
            wait_for(turns)
        except BaseException:  # a signal, which may also have cut the waiting short
            job.stop()
            wait_for(turns)
            raise
        if job.failures:
            raise job.failures[min(job.failures)]
        results, job.results = job.results, []  # a late thread must not keep them in memory
        return results

    def stream(self, task: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
        """Like `map`, but only a few results ahead of the caller, who works meanwhile."""
        if self.count == 1:
            yield from map(task, items)
            return
        pending: deque[Future[Result]] = deque()

        def oldest() -> Result:
            result = pending[0].result()
            pending.popleft()
            return result

        try:
            for item in items:
                self._pool.start(min(self.count, len(pending) + 1))
                pending.append(Future())
                self._pool.post(partial(fulfil, pending[-1], task, item))
                if len(pending) > 4 * self.count:
                    yield oldest()
            while pending:
                yield oldest()
        finally:
            wait([future for future in pending if not future.cancel()])

    def _pieces(self, grains: int, task: Any = None) -> int:
        """Python's tasks start one at a time: at about √grains, that takes as long as one does."""
        most = grains if isinstance(task, Kernel) else min(grains, math.isqrt(4 * grains))
        pieces = max(1, min(most, self.count * _TASKS_PER_THREAD))
        return pieces - pieces % self.count if pieces > self.count else pieces

    def over_range(
        self, task: Callable[..., Result], count: int, *arguments: Any, grain: int = 4096
    ) -> list[Result]:
        """Call `task(start, stop, *arguments)` on slices, of `grain` or more, of range(count).

        If the task is a kernel, it may return an integer or nothing, and needs no GIL.
        """
        if count < 2 * grain:
            return [task(0, count, *arguments)]
        edges = even_edges(count, self._pieces(count // grain, task))
        return self.over_slices(task, edges, arguments)

    def over_work(
        self, task: Callable[..., Result], work: Array, *arguments: Any, grain: int = 4096
    ) -> list[Result]:
        """Like `over_range`, for items of uneven cost: slices hold similar sums of `work`."""
        edges, helping = self.edges_of_work(work, grain, task), work.max(initial=0) >= WORTH_HELPING
        return self.over_slices(task, edges, arguments, helping=helping)

    def over_blocks(self, task: Callable[..., Any], edges: Array, *arguments: Any) -> list[Any]:
        """Call `task(block, *arguments)` for each Block between the edges, which has its number."""
        return self.over_slices(task, edges, arguments, as_blocks=True)

    def edges(self, count: int, grain: int) -> Array:
        """For a kernel's blocks of range(count)."""
        return even_edges(count, min(count // grain or 1, self.count * _TASKS_PER_THREAD))

    def edges_of_work(self, work: Array, grain: int, task: Any = None) -> Array:
        """At least one slice. An item that is more than a slice's share gets one of its own."""
        done = np.cumsum(work)
        pieces = self._pieces(int(done[-1]) // grain if len(done) else 0, task)
        if pieces == 1:
            return even_edges(len(work), 1)
        straddling = np.searchsorted(
            done, (np.arange(1, pieces) * (done[-1] / pieces)).astype(done.dtype), "right"
        )
        large = straddling[work[straddling] > done[-1] / pieces]
        return np.array(sorted({0, len(done), *straddling.tolist(), *(large + 1).tolist()}))

    def over_slices(
        self,
        task: Callable[..., Result],
        edges: Array,
        arguments: tuple[Any, ...],
        *,
        as_blocks: bool = False,
        helping: bool = False,
    ) -> list[Any]:
        """What the other `over_` methods have in common. The edges are int64."""
        if len(edges) == 2 and not helping:
            span = edges.tolist()
            return [task(Block(0, *span), *arguments) if as_blocks else task(*span, *arguments)]
        others = self.count - 1 if helping else min(self.count, len(edges) - 1) - 1
        if others and (job := slices_of(task, spans_between(edges), arguments, as_blocks)):
            results = self.share_slices(job, others)
            if results is not None:
                return results.tolist() if job.call.variant.entry.results else [None] * len(results)
        spans = itertools.pairwise(edges.tolist())
        leads = [(Block(n, *span),) for n, span in enumerate(spans)] if as_blocks else list(spans)
        return self.map(lambda lead: task(*lead, *arguments), leads, helping=helping)

    def share_slices(
        self,
        job: Slices,
        others: int,
        report: Callable[[int], None] = lambda begun: None,
    ) -> Array | None:
        """None if the pool is busy with another caller's. `report` hears how many are begun."""

        def between(begun: int) -> None:
            self._pool.call_to_desk(others)
            report(begun)

        if not self._desk_in_use.acquire(blocking=False):
            return None
        try:
            return run_slices(self._pool.desk, job, between)
        finally:
            self._desk_in_use.release()


def even_edges(count: int, pieces: int) -> Array:
    return np.arange(pieces + 1) * count // pieces
