"""One order of the particles, whatever order they came in: by key, then ID, then the rest."""

import numpy as np

from halofind.domain.curve import key_at
from halofind.domain.particle_arrays import ParticleArrays, internal_energy_of, mass_of, type_of
from halofind.domain.radix import radix_room, radix_sort
from halofind.parallel.blocks import Block
from halofind.parallel.blockwise import blockwise
from halofind.parallel.columns import take_rows, touch_pages
from halofind.parallel.grouping import to_earlier_shares
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads, even_edges
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index
from halofind.support.jit import inlined, kernel, subroutine

_BUCKET_BITS = 12  # the key's first four levels
_BATCH = 1024  # keys made at a time, in a loop that vectorises
_GRAIN = 2**15  # particles: a share of them has a counter for each bucket
_SHARES_PER_THREAD = 4
_new_keys = stack_array(np.int64, _BATCH)


def sorted_particles(particles: ParticleArrays, threads: Threads) -> ParticleArrays:
    """The particles in order. Their arrays are reused, since fresh memory is slow to touch."""
    count = len(particles.ids)
    spare = np.empty((count, 3), np.uint32)
    order = _canonical_order(particles, _as_column(spare, np.int64), threads)
    for name in particles.varying()[2:]:
        _permute(getattr(particles, name), order, spare, threads)
    take_rows(particles.positions, order, spare, threads)
    velocities = particles.positions.view(np.float32)
    take_rows(particles.velocities, order, velocities, threads)
    return particles._replace(positions=spare, velocities=velocities)


def _as_column(spare: Array, dtype: type, *width: int) -> Array:
    return np.ndarray((len(spare), *width), dtype, buffer=spare)


def _permute(column: Array, order: Array, spare: Array, threads: Threads) -> None:
    moved = _as_column(spare, column.dtype.type, *column.shape[1:])

    def put_back(start: int, stop: int) -> None:
        column[start:stop] = moved[start:stop]

    take_rows(column, order, moved, threads)
    threads.over_range(put_back, len(order), grain=_GRAIN)


def _canonical_order(particles: ParticleArrays, packed: Array, threads: Threads) -> Array:
    """Sorts one integer a particle: as much of its key as fits beside its row.

    A first pass deals them into buckets, which then fit in the cache. The few that tie are
    sorted in full.
    """
    count = len(packed)
    row_mask = (1 << count.bit_length()) - 1

    shares = even_edges(count, min(count // _GRAIN or 1, _SHARES_PER_THREAD * threads.count))
    counters = np.zeros((len(shares) - 1, 1 << _BUCKET_BITS), np.int32)
    positions, order = particles.positions, np.empty(count, np.int32)
    threads.over_blocks(_tally, shares, positions, counters)
    sizes = to_earlier_shares(counters, threads).astype(np.int64)
    edges = offsets_of(sizes)
    touch_pages(packed, threads)
    threads.over_blocks(_deal, shares, positions, row_mask, counters, edges, packed)
    with_scratch(
        _sort_buckets, sizes, (edges, particles, row_mask, packed, order), radix_room, threads
    )
    return order


@inlined
def _make_keys(positions: Array, first: int, stop: int, room: Array) -> int:
    batch = positions[first : min(first + _BATCH, stop)]
    for place in range(len(batch)):
        room[place] = key_at(batch, place)
    return len(batch)


@kernel
def _tally(share: Block, positions: Array, counters: Array) -> None:
    """Count the share's (n, 3) uint32 positions by bucket, in its row of the int32 `counters`."""
    counts, room = counters[share.number], _new_keys()
    for first in range(share.start, share.stop, _BATCH):
        for key in room[: _make_keys(positions, first, share.stop, room)]:
            counts[as_index(key >> 63 - _BUCKET_BITS)] += 1


@kernel
def _deal(
    share: Block, positions: Array, row_mask: int, counters: Array, edges: Array, packed: Array
) -> None:
    """Write the share's particles to their buckets, between `edges` of the int64 `packed`.

    Each is the rest of its key, with its row in the bits of `row_mask`. The share's row of the
    int32 `counters` has the number in earlier shares, and is spoilt.
    """
    cursors, room = counters[share.number], _new_keys()
    for bucket in range(len(cursors)):
        cursors[bucket] += edges[bucket]
    for first in range(share.start, share.stop, _BATCH):
        for place, key in enumerate(room[: _make_keys(positions, first, share.stop, room)]):
            bucket, rest = as_index(key >> 63 - _BUCKET_BITS), key << _BUCKET_BITS & 2**63 - 1
            packed[as_index(cursors[bucket])] = rest & ~row_mask | first + place
            cursors[bucket] += 1


@kernel
def _sort_buckets(
    start: int,
    stop: int,
    edges: Array,
    particles: ParticleArrays,
    row_mask: int,
    packed: Array,
    order: Array,
    room: Array,
) -> None:
    """Overwrite the int32 `order` with the sorted rows of buckets `start` to `stop`.

    They lie between `edges` of `packed`, which is as `_deal` left it, and is spoilt.
    """
    for bucket in range(start, stop):
        keys, rows = packed[edges[bucket] : edges[bucket + 1]], order[edges[bucket] :]
        radix_sort(keys, room)
        _list_rows(len(keys), keys, particles, row_mask, room[0], rows)


@blockwise
def _list_rows(
    block: Block, keys: Array, particles: ParticleArrays, row_mask: int, spare: Array, rows: Array
) -> None:
    """Write the int32 `rows` of the runs of tied int64 `keys` that start in the block."""
    start = block.start
    while 0 < start < block.stop and keys[start] ^ keys[start - 1] <= row_mask:
        start += 1
    while start < block.stop:
        first, end = keys[as_index(start)], start
        while end < len(keys) and keys[as_index(end)] ^ first <= row_mask:
            rows[as_index(end)] = keys[as_index(end)] & row_mask
            end += 1
        if end - start > 1:
            _shell_sort(particles, spare[start:end], rows[start:end])
        start = end


@subroutine
def _shell_sort(particles: ParticleArrays, keys: Array, rows: Array) -> None:
    """Sort int32 `rows` in place, by full key and then `_precedes`. `keys` is int64 scratch."""
    for place in range(len(rows)):
        keys[place] = key_at(particles.positions, rows[place])
    gap = len(rows)
    while gap > 1:
        gap = gap * 5 // 13 | 1  # odd, and falling by no whole factor, so that the passes mix
        for unsorted in range(gap, len(rows)):
            key, row, place = keys[unsorted], rows[unsorted], unsorted
            while place >= gap and (
                key < keys[place - gap]
                or (key == keys[place - gap] and _precedes(particles, row, rows[place - gap]))
            ):
                keys[place], rows[place] = keys[place - gap], rows[place - gap]
                place -= gap
            keys[place], rows[place] = key, row


@inlined
def _precedes(particles: ParticleArrays, one: int, other: int) -> bool:
    """IDs may repeat, so everything that could change a result takes part."""
    if particles.ids[one] != particles.ids[other]:
        return particles.ids[one] < particles.ids[other]
    for axis in range(3):
        if particles.positions[one, axis] != particles.positions[other, axis]:
            return particles.positions[one, axis] < particles.positions[other, axis]
        if particles.velocities[one, axis] != particles.velocities[other, axis]:
            return particles.velocities[one, axis] < particles.velocities[other, axis]
    if type_of(particles, one) != type_of(particles, other):
        return type_of(particles, one) < type_of(particles, other)
    if mass_of(particles, one) != mass_of(particles, other):
        return mass_of(particles, one) < mass_of(particles, other)
    if internal_energy_of(particles, one) != internal_energy_of(particles, other):
        return internal_energy_of(particles, one) < internal_energy_of(particles, other)
    for slot in range(particles.fields.shape[1]):
        if particles.fields[one, slot] != particles.fields[other, slot]:
            return particles.fields[one, slot] < particles.fields[other, slot]
    return False
