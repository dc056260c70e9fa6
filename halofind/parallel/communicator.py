"""What the stages ask of MPI. This base class is the serial run: one rank, no MPI library."""

import contextlib
from collections.abc import Iterator
from typing import SupportsInt, TypeVar

import numpy as np

from halofind.parallel.grouping import group_by_label
from halofind.parallel.threads import default_thread_count, usable_cores
from halofind.support.arrays import Array

Item = TypeVar("Item")


class Communicator:
    """Every method is collective: all ranks call it, in the same order."""

    rank = 0
    size = 1
    bytes_sent = 0

    def allgather(self, item: Item) -> list[Item]:
        """One small object from each rank."""
        return [item]

    def broadcast(self, item: Item) -> Item:
        """Rank 0's small object."""
        return item

    def sum(self, values: Array) -> Array:
        """Element-wise sum over the ranks. Only integers add up alike on any number of them."""
        return values

    def exchange(self, counts: Array, *columns: Array) -> tuple[Array, list[Array]]:
        """Send the next `counts[r]` rows of each column to rank r.

        Returns the number of rows from each rank, and the columns received, in rank order.
        """
        return counts, list(columns)

    def on_this_node(self, item: Item) -> list[Item]:
        """One small object from each rank that shares this one's memory."""
        return [item]

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        """If any rank raises inside this block, all of them do, at their next collective call.

        Blocks may be nested. All ranks must enter the outermost one.
        """
        yield

    def fair_thread_count(self) -> int:
        """The default number of threads: this rank's share of the cores that it may use."""
        own = usable_cores()
        sharing = sum(not own.isdisjoint(cores) for cores in self.on_this_node(own))
        share = max(1, len(own) // sharing)
        return default_thread_count() if self.size == 1 else min(default_thread_count(), share)

    def barrier(self) -> None:
        self.allgather(None)

    def total(self, count: SupportsInt) -> int:
        return int(self.sum(np.array([int(count)], np.int64))[0])

    def offsets(self, count: int) -> Array:
        """Where each rank's `count` rows start in a list of all ranks' rows, then the total."""
        counts = np.zeros(self.size + 1, np.int64)
        counts[self.rank + 1] = count
        return np.cumsum(self.sum(counts))

    def route(self, ranks: Array, *columns: Array) -> list[Array]:
        """Send row i of the columns to `ranks[i]`. Rows arrive by sender, then in their order."""
        if self.size == 1:
            return list(columns)
        order, counts = self.group_by_rank(ranks)
        return self.exchange(counts, *(column.take(order, axis=0) for column in columns))[1]

    def group_by_rank(self, ranks: Array) -> tuple[Array, Array]:
        """The int32 rows for each rank in turn, and their counts, as `exchange` wants them."""
        return group_by_label(ranks, self.size)
