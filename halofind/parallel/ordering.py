"""Sorting rows by several keys, on threads."""

from collections.abc import Sequence

import numpy as np

from halofind.parallel.columns import by_rows
from halofind.parallel.grouping import group_by_label
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of

_LEAST_BUCKET = 4096  # rows
_SAMPLES_PER_BUCKET = 32


def sorted_order(keys: Sequence[Array], threads: Threads) -> Array:
    """The rows by rising keys, first key first. Rows that tie in all of them keep their order."""
    count = len(keys[0])
    buckets = min(count // _LEAST_BUCKET, 2 * threads.count)
    if threads.count == 1 or buckets < 2:
        return np.lexsort(keys[::-1])
    sample = np.sort(keys[0][:: count // (_SAMPLES_PER_BUCKET * buckets)])
    splitters = sample[len(sample) * np.arange(1, buckets) // buckets]
    labels = by_rows(lambda own: splitters.searchsorted(own).astype(np.int32), keys[:1], threads)
    rows, counts = group_by_label(labels, buckets, threads)
    order, offsets = np.empty(count, np.int64), offsets_of(counts)

    def sort(bucket: int) -> None:
        span = slice(offsets[bucket], offsets[bucket + 1])
        own = rows[span].astype(np.int64)
        order[span] = own.take(np.lexsort([key.take(own) for key in keys[::-1]]))

    threads.map(sort, range(buckets))
    return order
