"""Rows grouped by a label, such as their clump or rank: a stable counting sort on threads."""

from typing import NamedTuple

import numpy as np

from halofind.parallel.blocks import Block
from halofind.parallel.columns import put_rows, taken, touch_pages
from halofind.parallel.threads import Threads, even_edges
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index
from halofind.support.jit import inlined, kernel
from halofind.support.simd import bits_of, load_eight

# Each share of the rows needs a counter for every label. This keeps the counters no larger than
# the labels themselves.
_ROWS_PER_COUNTER = 1
_SHARES_PER_THREAD = 2  # evens out the work, where many rows are left out
_GRAIN = 2**14  # rows or counters
_LEFT_OUT = -1


def group_by_label(
    labels: Array, count: int, threads: Threads | None = None
) -> tuple[Array, Array]:
    """The int32 rows with label 0, in rising order, then those with 1, and so on; and their counts.

    The labels are below `count`. Rows with a negative one are left out.
    """
    return Grouping(labels, count, threads).take(np.arange(count))


class Grouping:
    """`group_by_label` in two steps, for callers who choose or order the groups by their sizes."""

    def __init__(self, labels: Array, count: int, threads: Threads | None = None) -> None:
        self._labels, self._threads = np.ascontiguousarray(labels, np.int32), threads or Threads(1)
        affordable = len(labels) // max(_ROWS_PER_COUNTER * count, _GRAIN)
        wanted = _SHARES_PER_THREAD * self._threads.count if self._threads.count > 1 else 1
        self._edges = even_edges(len(labels), max(1, min(wanted, affordable)))
        self._counters = np.zeros((len(self._edges) - 1, count), np.int32)
        self._threads.over_blocks(_tally, self._edges, self._labels, self._counters)
        self.counts = to_earlier_shares(self._counters, self._threads)  # of each label's rows

    def take(self, wanted: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The int32 rows of each `wanted` label in turn, and their int64 counts. Works once.

        With int32 `rows`, label i is that of `rows[i]` and not of row i.
        """
        threads = self._threads
        counts = taken(self.counts, wanted, threads).astype(np.int64)
        offsets, firsts = offsets_of(counts), np.full(len(self.counts), _LEFT_OUT, np.int32)
        put_rows(firsts, wanted, offsets[:-1].astype(np.int32), threads)
        grouped = np.empty(offsets[-1], np.int32)
        touch_pages(grouped, threads)
        lists = _Lists(self._labels, grouped[:0] if rows is None else rows, firsts, grouped)
        threads.over_blocks(_deal, self._edges, lists, self._counters)
        del self._counters
        return grouped, counts


class _Lists(NamedTuple):
    """All int32."""

    labels: Array
    rows: Array  # one for each label; empty for 0, 1, 2, …
    firsts: Array  # where each label's group starts, or _LEFT_OUT
    grouped: Array


def to_earlier_shares(counters: Array, threads: Threads) -> Array:
    """Replace each of the (shares, labels) int32 by the sum of those above it. Gives the totals."""
    shares, count = counters.shape
    totals = np.zeros(count, np.int32)
    threads.over_range(_accumulate, count, counters, totals, grain=_GRAIN // shares + 16)
    return totals


@kernel
def _accumulate(start: int, stop: int, counters: Array, totals: Array) -> None:
    for own in counters:
        for label in range(max(start, 0), stop):
            own[label], totals[label] = totals[label], totals[label] + own[label]


@inlined
def _are_alike(labels: Array, first: int, stop: int) -> bool:
    """Whether eight more follow that are all the same, as they mostly are along the curve."""
    return first + 8 <= stop and bits_of(load_eight(labels, first) != labels[first]) == 0


@kernel
def _tally(share: Block, labels: Array, counters: Array) -> None:
    """Count the share's int32 labels that are not negative, in its row of the int32 `counters`."""
    counts = counters[share.number]
    for first in range(max(share.start, 0), share.stop, 8):
        if not _are_alike(labels, first, share.stop):
            for label in labels[first : min(first + 8, share.stop)]:
                if label >= 0:
                    counts[as_index(label)] += 1
        elif labels[first] >= 0:
            counts[as_index(labels[first])] += 8


@inlined
def _deal_run(lists: _Lists, before: Array, first: int, count: int) -> None:
    label = as_index(lists.labels[first])
    if lists.labels[first] >= 0 and lists.firsts[label] != _LEFT_OUT:
        target = lists.firsts[label] + before[label]
        before[label] += count
        for step in range(count):
            row = lists.rows[as_index(first + step)] if len(lists.rows) else first + step
            lists.grouped[as_index(target + step)] = row


@kernel
def _deal(share: Block, lists: _Lists, counters: Array) -> None:
    """Write the share's rows to their groups, behind as many as its row of `counters` says."""
    before = counters[share.number]
    for first in range(max(share.start, 0), share.stop, 8):
        if _are_alike(lists.labels, first, share.stop):
            _deal_run(lists, before, first, 8)
        else:
            for place in range(max(first, 0), min(first + 8, share.stop)):
                _deal_run(lists, before, place, 1)
