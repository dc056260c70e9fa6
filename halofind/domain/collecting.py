"""Lists of particles that threads hand in as they finish them, and that are put in order later."""

from typing import NamedTuple

import numpy as np

from halofind.parallel.blocks import Block, places
from halofind.parallel.blockwise import blockwise
from halofind.parallel.columns import runs_of
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.support.intrinsics import atomic_add
from halofind.support.jit import inlined


class Collection(NamedTuple):
    rows: Array  # int32
    firsts: Array  # int64: where each list starts in those
    filled: Array  # one int64: the rows that were handed in, whether they fitted or not

    def in_order(self, counts: Array, threads: Threads) -> Array:
        """The lists' rows, list after list. One whose count is 0 need not have been handed in."""
        return runs_of(self.rows, self.firsts, counts, threads)


def new_collection(lists: int, rows: int) -> Collection:
    """With room for so many rows in all. Pages that are never written cost nothing."""
    return Collection(np.empty(rows, np.int32), np.zeros(lists, np.int64), np.zeros(1, np.int64))


@inlined
def hand_in(collection: Collection, number: int, rows: Array) -> bool:
    """Whether there was room for the list's int32 rows."""
    first = atomic_add(collection.filled, 0, len(rows))
    if first + len(rows) > len(collection.rows):
        return False
    collection.firsts[number] = first
    _copy_block(len(rows), rows, collection.rows[first:])
    return True


@blockwise
def _copy_block(block: Block, source: Array, target: Array) -> None:
    for place in places(block):
        target[place] = source[place]
