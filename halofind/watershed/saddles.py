"""Saddles: where two patches touch, the highest mean density of two neighbouring cells."""

from typing import NamedTuple

import numpy as np

from halofind.mesh.octs import (
    CELL_SLOT,
    DIRECTION_STEP,
    SLOT_NEIGHBOUR,
    SLOTS,
    cells_in_row,
    fetch_around,
)
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, atomic_add, lowest_bit
from halofind.support.jit import inlined, kernel
from halofind.support.simd import bits_of, load_eight
from halofind.watershed.patches import NO_PATCH, Patches

_TABLE_BITS = 14  # a larger table lists fewer pairs twice, but this one (200 kB) stays in the cache
_HASH = 0x2545F4914F6CDD1D  # the multiplier of xorshift* (Vigna 2016): it mixes the high bits well
_BATCH = 2**12  # contacts that a thread hands in at once; any number above _CONTACTS works
_FIRST_ROOM = 8  # contacts for each oct. A box has about 0.4, and one smooth halo 4
_GRAIN = 2**10  # octs: each slice lists its own table, so short ones repeat more pairs
_CONTACTS = 8 * 27  # of one oct, at most

# Sets of slots, a bit for each: those of each neighbour, around each cell, and ahead of it.
_SLOT_BITS = 1 << np.arange(SLOTS)
_OF_NEIGHBOUR = np.array([_SLOT_BITS[each == SLOT_NEIGHBOUR].sum() for each in range(27)])
_AROUND = _SLOT_BITS[CELL_SLOT[:, None] + DIRECTION_STEP].sum(axis=1)
_AHEAD = _SLOT_BITS[CELL_SLOT[:, None] + DIRECTION_STEP[14:]].sum(axis=1)


class Contacts(NamedTuple):
    """Pairs of labels. A pair may be listed again, and its highest entry is the saddle."""

    pairs: Array  # two labels in one integer; 0 for an empty entry
    density: Array  # float32


class _OctBlock(NamedTuple):
    """An oct's cells and those around them, by slot."""

    labels: Array  # int32
    density: Array  # float32


class _SaddleScratch(NamedTuple):
    block: _OctBlock
    recent: Contacts  # those of one oct
    table: Contacts  # hashed by pair, and listed at the end of a slice
    batch: Contacts


def _contacts(size: int) -> Contacts:
    return Contacts(np.empty(size, np.int64), np.empty(size, np.float32))


def find_saddles(neighbours: Array, density: Array, patches: Patches, threads: Threads) -> Contacts:
    def new_scratch(_: int) -> _SaddleScratch:
        block = _OctBlock(np.empty(SLOTS, np.int32), np.empty(SLOTS, np.float32))
        return _SaddleScratch(block, *map(_contacts, (_CONTACTS, 1 << _TABLE_BITS, _BATCH)))

    stretches, room = (
        np.ones(-(-len(neighbours) // _GRAIN), np.int64),
        _FIRST_ROOM * len(neighbours),
    )
    while True:
        found, count = _contacts(room), np.zeros(1, np.int64)
        arguments = neighbours, density, patches.labels, found, count
        with_scratch(_scan, stretches, arguments, new_scratch, threads, grain=1)
        if count[0] <= room:
            return Contacts(found.pairs[: count[0]], found.density[: count[0]])
        room = int(count[0])


@inlined
def hashed(pair: int, bits: int) -> int:
    return as_index(pair * _HASH >> 64 - bits & (1 << bits) - 1)


@kernel
def _scan(
    first: int,
    end: int,
    neighbours: Array,
    density: Array,
    labels: Array,
    found: Contacts,
    total: Array,
    scratch: _SaddleScratch,
) -> None:
    """List the contacts in stretches `first` to `end` of _GRAIN octs, and add them to the `total`.

    That is one int64, and also counts those that `found` has no room for. `neighbours` are
    (octs, 27) int32. Each cell has a float32 `density` and an int32 label.
    """
    (block, recent, table, batch), stop, count = scratch, min(_GRAIN * end, len(neighbours)), 0
    for entry in range(len(table.pairs)):
        table.pairs[entry] = 0
    for oct_ in range(_GRAIN * first, stop):
        if count + _CONTACTS > _BATCH:
            count = _hand_in(batch, count, found, total)
        if not bits_of(load_eight(labels, 8 * oct_) != NO_PATCH):
            continue
        fetch_around(neighbours, min(oct_ + 2, stop - 1), labels)
        fetch_around(neighbours, min(oct_ + 2, stop - 1), density)
        for row in range(16):
            cells = cells_in_row(neighbours, oct_, row)
            for place in range(4):
                block.labels[4 * row + place] = labels[cells[place]]
                block.density[4 * row + place] = density[cells[place]]
        # The table keeps the highest contact of recent pairs; those it evicts join the batch.
        for contact in range(_list_contacts(neighbours, oct_, block, recent)):
            pair, height = recent.pairs[contact], recent.density[contact]
            entry = hashed(pair, _TABLE_BITS)
            if table.pairs[entry] != pair:
                batch.pairs[count], batch.density[count] = table.pairs[entry], table.density[entry]
                count += table.pairs[entry] != 0
                table.pairs[entry], table.density[entry] = pair, height
            table.density[entry] = max(table.density[entry], height)
    _hand_in(batch, count, found, total)
    count = 0
    for entry in range(len(table.pairs)):
        table.pairs[count], table.density[count] = table.pairs[entry], table.density[entry]
        count += table.pairs[entry] != 0
    _hand_in(table, count, found, total)


@inlined
def _hand_in(batch: Contacts, count: int, found: Contacts, total: Array) -> int:
    """Gives the number that the batch is left with."""
    first = atomic_add(total, 0, count)
    for entry in range(count if first + count <= len(found.pairs) else 0):
        place = as_index(first + entry)
        found.pairs[place], found.density[place] = batch.pairs[entry], batch.density[entry]
    return 0


@inlined
def _slots_other_than(labels: Array, label: int) -> int:
    slots = 0
    for first in range(0, SLOTS, 8):
        slots |= bits_of(load_eight(labels, first) != label) << first
    return slots


@inlined
def _list_contacts(neighbours: Array, oct_: int, block: _OctBlock, recent: Contacts) -> int:
    count, coarse, labelled = 0, 0, _slots_other_than(block.labels, NO_PATCH)
    for direction in range(27):
        coarse |= _OF_NEIGHBOUR[direction] if neighbours[oct_, direction] < 0 else 0
    for cell in range(8):
        own = CELL_SLOT[cell]
        label = as_int(block.labels[own])
        foreign = labelled & _slots_other_than(block.labels, label) if label != NO_PATCH else 0
        # Cells of one level see each other, so half of the directions suffice for those.
        slots = foreign & (_AHEAD[cell] | _AROUND[cell] & coarse)
        while slots:
            beyond, entry = as_index(lowest_bit(slots)), as_index(count)
            other, slots = as_int(block.labels[beyond]), slots & slots - 1
            recent.pairs[entry] = min(label, other) << 32 | max(label, other)
            recent.density[entry] = np.float32(0.5) * (block.density[own] + block.density[beyond])
            count += 1
    return count
