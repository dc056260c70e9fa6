"""Saddles: where two patches touch, the highest mean density of two neighbouring cells."""

import itertools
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
from halofind.parallel.columns import joined
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, lowest_bit
from halofind.support.jit import inlined, kernel
from halofind.support.simd import bits_of, load_eight
from halofind.watershed.patches import NO_PATCH, Patches

_TABLE_BITS = 14  # a larger table lists fewer pairs twice, but this one (200 kB) stays in the cache
_HASH = 0x2545F4914F6CDD1D  # the multiplier of xorshift* (Vigna 2016): it mixes the high bits well
_BATCH = 2**16  # contacts that one call may list; any number above _CONTACTS works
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
    table: Contacts  # hashed by pair; it lasts from batch to batch, and is listed at the end


def _contacts(size: int) -> Contacts:
    return Contacts(np.zeros(size, np.int64), np.zeros(size, np.float32))


def find_saddles(neighbours: Array, density: Array, patches: Patches, threads: Threads) -> Contacts:
    def scan(start: int, stop: int) -> list[tuple[Array, Array]]:
        block = _OctBlock(np.zeros(SLOTS, np.int32), np.zeros(SLOTS, np.float32))
        table, found = _contacts(1 << _TABLE_BITS), []
        scratch = _SaddleScratch(block, _contacts(_CONTACTS), table)
        while start < stop:
            batch = Contacts(np.empty(_BATCH, np.int64), np.empty(_BATCH, np.float32))
            start, count = _scan((start, stop), neighbours, density, patches.labels, scratch, batch)
            found.append((batch.pairs[:count], batch.density[:count]))
        listed = np.flatnonzero(table.pairs != 0)
        found.append((table.pairs[listed], table.density[listed]))
        return found

    parts = itertools.chain(*threads.over_range(scan, len(neighbours), grain=512))
    return Contacts(*(joined(each, threads) for each in zip(*parts, strict=True)))


@inlined
def hashed(pair: int, bits: int) -> int:
    return as_index(pair * _HASH >> 64 - bits & (1 << bits) - 1)


@kernel
def _scan(
    span: tuple[int, int],
    neighbours: Array,
    density: Array,
    labels: Array,
    scratch: _SaddleScratch,
    batch: Contacts,
) -> tuple[int, int]:
    """List the contacts in a span of octs until the batch is full.

    Returns the next oct and the batch's length. `neighbours` are (octs, 27) int32. Each cell has a
    float32 `density` and an int32 label.
    """
    (start, stop), (block, recent, table) = span, scratch
    count = 0
    for oct_ in range(start, stop):
        if count + _CONTACTS > _BATCH:
            return oct_, count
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
    return stop, count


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
