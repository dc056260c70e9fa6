"""Rows of a table that is spread over the ranks, addressed by one running number."""

from collections.abc import Sequence

import numpy as np

from halofind.parallel.columns import counting, put_rows, taken
from halofind.parallel.communicator import Communicator
from halofind.parallel.ordering import sorted_order
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of

_SAMPLES_PER_RANK = 64  # more would share a sort out more evenly, but all ranks get all samples


class DistributedIndex:
    """Addresses depend on the number of ranks, so they must never break a tie."""

    def __init__(self, comm: Communicator, count: int, threads: Threads | None = None) -> None:
        self.comm, self.count, self.threads = comm, count, threads or Threads(1)
        self.offsets = comm.offsets(count)
        self.first = int(self.offsets[comm.rank])

    @property
    def addresses(self) -> Array:
        """Those of this rank's rows."""
        return counting(self.first, self.count, self.threads)

    def owners(self, addresses: Array) -> Array:
        return np.searchsorted(self.offsets, addresses, side="right") - 1

    def fetch(self, column: Array, addresses: Array) -> Array:
        """`column[addresses]`, wherever those rows are."""
        if self.comm.size == 1:
            return taken(column, addresses, self.threads)
        rows = addresses - self.first
        remote = self._remote(rows)
        wanted, repeats = np.unique(addresses[remote], return_inverse=True)
        counts = np.bincount(self.owners(wanted), minlength=self.comm.size)
        counts, (asked,) = self.comm.exchange(counts, wanted)
        _, (answers,) = self.comm.exchange(counts, column[asked - self.first])
        if self.count == 0:
            return answers[repeats]
        values = column.take(rows, axis=0, mode="clip")
        values[remote] = answers[repeats]
        return values

    def deliver(self, addresses: Array, *columns: Array) -> list[Array]:
        """Send values to the addressed rows' ranks. Returns the rows there, then the columns.

        Their order depends on the number of ranks.
        """
        if self.comm.size == 1:
            return [addresses, *columns]
        rows = addresses - self.first
        remote = self._remote(rows)
        arrived = self.comm.route(
            self.owners(addresses[remote]), addresses[remote], *(each[remote] for each in columns)
        )
        arrived[0] -= self.first
        delivered = list(map(np.concatenate, zip((rows, *columns), arrived, strict=True)))
        # Few rows leave, so the last ones fill their places, and the rest need not close up.
        count = len(delivered[0]) - len(remote)
        holes = remote[remote < count]
        last = np.setdiff1d(np.arange(count, len(delivered[0])), remote, assume_unique=True)
        for column in delivered:
            column[holes] = column[last]
        return [column[:count] for column in delivered]

    def follow(self, links: Array) -> Array:
        """The end of each row's chain of links. A chain ends at a row that links to itself."""
        while True:
            further = self.fetch(links, links)
            if not self.comm.total(not np.array_equal(further, links)):
                return links
            links = further

    def _remote(self, rows: Array) -> Array:
        unsigned = rows.astype(np.int64, copy=False).view(np.uint64)  # negative ones become large
        return np.flatnonzero(unsigned >= self.count)


def global_order(
    comm: Communicator, *keys: Array, weights: Array | None = None, threads: Threads | None = None
) -> Array:
    """Each row's place among all ranks' rows, sorted by the keys, first key first.

    With `weights`, the summed weight of the rows before it. No two rows may tie in all keys.
    """
    threads = threads or Threads(1)
    if comm.size == 1 and weights is None:
        places = np.empty(len(keys[0]), np.int64)
        put_rows(places, sorted_order(keys, threads), counting(0, len(places), threads), threads)
        return places
    if weights is None:
        weights = np.ones(len(keys[0]), np.int64)
    sent, counts = comm.group_by_rank(_sorting_ranks(comm, keys))
    counts, (weights, *received) = comm.exchange(counts, *(each[sent] for each in (weights, *keys)))
    order = sorted_order(received, threads)
    before = offsets_of(weights[order])
    places = np.empty(len(order), np.int64)
    places[order] = before[:-1] + comm.offsets(int(before[-1]))[comm.rank]
    result = np.empty(len(sent), np.int64)
    result[sent] = comm.exchange(counts, places)[1][0]
    return result


def _sorting_ranks(comm: Communicator, keys: Sequence[Array]) -> Array:
    """A rank for each row. They rise with the keys, and share all ranks' rows out about evenly."""
    stride = max(1, len(keys[0]) // _SAMPLES_PER_RANK)
    gathered = comm.allgather([key[::stride] for key in keys])
    samples = [np.concatenate(parts) for parts in zip(*gathered, strict=True)]
    order = np.lexsort(samples[::-1])
    splitters = order[len(order) * np.arange(1, comm.size) // comm.size] if len(order) else order
    ranks = np.searchsorted(samples[0][splitters], keys[0])
    # Thousands of haloes have the same number of particles, so the later keys must part them.
    tied = np.flatnonzero(np.searchsorted(samples[0][splitters], keys[0], "right") > ranks)
    pairs = zip(keys[::-1], samples[::-1], strict=True)
    order = np.lexsort([np.append(key[tied], sample[splitters]) for key, sample in pairs])
    is_row = order < len(tied)
    ranks[tied[order[is_row]]] = np.cumsum(~is_row)[is_row]
    return ranks
