"""Each rank's range of the curve."""

from dataclasses import dataclass

import numpy as np

from halofind.domain.curve import LEVELS, key_at, key_of, keys_of
from halofind.parallel.communicator import Communicator
from halofind.parallel.threads import Threads
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int
from halofind.support.jit import inlined, kernel

_SAMPLE = 2**16  # keys from each rank: about 500 for each of its cells
_BATCH = 1024  # keys made at a time: they stay in the fastest cache
_new_keys = stack_array(np.int64, _BATCH)
_CELLS_PER_RANK = 128  # the ranges are made of cells with at most this share of a rank's sample
_HALO_CONTRAST = 30.0  # a sample cell this much above the median density is mostly halo
_HALO_WORK = 1.0  # measured: a particle in a halo costs about twice a free one


@dataclass(frozen=True)
class Decomposition:
    """Rank r holds the keys from `starts[r]` to the next start. No cut passes through a leaf."""

    starts: Array

    def owners(self, keys: Array) -> Array:
        return np.searchsorted(self.starts, keys, side="right") - 1

    def owners_of(self, positions: Array, threads: Threads) -> Array:
        if len(self.starts) == 1:
            return np.zeros(len(positions), np.int32)
        ranks, positions = np.empty(len(positions), np.int32), np.ascontiguousarray(positions)
        threads.over_range(_fill_owners, len(ranks), positions, self.starts, ranks)
        return ranks

    def touched(self, centres: Array, reaches: Array) -> tuple[Array, Array]:
        """Pairs (row, rank): the ranks that may hold part of each cube, centre ± reach."""
        if len(self.starts) == 1:
            return np.arange(len(centres)), np.zeros(len(centres), np.int64)
        reaches = np.minimum(np.ceil(reaches), 2**31).astype(np.int64)
        found = 2 * len(centres)
        while True:
            (rows, ranks), seen = np.empty((2, found), np.int64), np.full(len(self.starts), -1)
            found = _touched(self.starts, centres, reaches, seen, rows, ranks)
            if found <= len(rows):
                return rows[:found], ranks[:found]


@inlined
def _owner(starts: Array, key: int) -> int:
    low, width = 0, len(starts)
    while width > 1:
        half = width >> 1
        low += half * (starts[as_index(low + half)] <= key)
        width -= half
    return low


@kernel
def _touched(
    starts: Array, centres: Array, reaches: Array, seen: Array, rows: Array, ranks: Array
) -> int:
    """Write the pairs of `Decomposition.touched` to the int64 `rows` and `ranks`, if they fit.

    Returns the number of all pairs. `centres` are (n, 3) uint32 and `reaches` int64, in integer
    coordinates. `starts` are the ranks' first keys; `seen` is scratch, -1 for each rank.
    """
    found = 0
    for row in range(len(centres)):
        reach, shift = reaches[row], 32 - LEVELS
        while 1 << shift < reach:
            shift += 1
        inner = (1 << 3 * (shift - 32 + LEVELS)) - 1
        x, y, z = as_int(centres[row, 0]), as_int(centres[row, 1]), as_int(centres[row, 2])
        # Keys rise along each axis, so two opposite corners settle a cube that does not wrap.
        one_rank = (
            min(x, y, z) >= reach
            and max(x, y, z) + reach < 1 << 32
            and _owner(starts, key_of(x - reach, y - reach, z - reach) & ~inner)
            == _owner(starts, key_of(x + reach, y + reach, z + reach) | inner)
        )
        for probe in range(1 if one_rank else 27):
            key = key_of(
                x + (probe % 3 - 1) * reach,
                y + (probe // 3 % 3 - 1) * reach,
                z + (probe // 9 - 1) * reach,
            )
            for rank in range(_owner(starts, key & ~inner), _owner(starts, key | inner) + 1):
                if seen[rank] != row:
                    seen[rank] = row
                    if found < len(rows):
                        rows[found], ranks[found] = row, rank
                    found += 1
    return found


def choose_decomposition(
    positions: Array, refine_above: int, max_level: int, comm: Communicator
) -> Decomposition:
    """Ranges of about equal work, cut only inside cells that the mesh is sure to split."""
    if comm.size == 1:
        return Decomposition(np.zeros(1, np.int64))
    stride = max(1, comm.total(len(positions)) // (_SAMPLE * comm.size)) | 1
    sample = np.sort(keys_of(positions[::stride]))
    limit = max(refine_above, comm.total(len(sample)) // (_CELLS_PER_RANK * comm.size))
    cells, parents = [], np.zeros(1, np.int64)
    for level in range(1, max_level + 1):
        width = 1 << 3 * (LEVELS - level)
        firsts = (parents[:, None] + width * np.arange(8)).ravel()
        ends = np.searchsorted(sample, firsts + (width - 1), side="right")
        counts = comm.sum(ends - np.searchsorted(sample, firsts))
        split = (counts > limit) & (level < max_level)
        cells.append((firsts[~split], counts[~split], counts[~split] * 8.0**level))
        parents = firsts[split]
        if len(parents) == 0:
            break
    firsts, counts, densities = (np.concatenate(column) for column in zip(*cells, strict=True))
    order = np.argsort(firsts)
    work = (counts * _work_per_particle(densities, counts))[order]
    middles = np.cumsum(work) - work / 2
    cuts = np.searchsorted(middles, work.sum() * np.arange(comm.size) / comm.size)
    return Decomposition(firsts[order][np.minimum(cuts, len(order) - 1)])


def _work_per_particle(densities: Array, counts: Array) -> Array:
    typical = np.median(densities[counts > 0]) if counts.any() else 1.0
    return 1 + _HALO_WORK * densities / (densities + _HALO_CONTRAST * typical)


@kernel
def _fill_owners(start: int, stop: int, positions: Array, starts: Array, ranks: Array) -> None:
    """Overwrite `ranks[start:stop]` (int32) with the owners of (n, 3) uint32 positions.

    `starts` are the ranks' first keys.
    """
    keys = _new_keys()
    for first in range(start, stop, len(keys)):
        batch, owners = positions[first : min(first + len(keys), stop)], ranks[first:]
        for place in range(len(batch)):  # on its own, this loop vectorises
            keys[place] = key_at(batch, place)
        for place in range(len(batch)):
            owners[place] = _owner(starts, keys[place])
