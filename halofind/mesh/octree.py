"""An octree in flat arrays, level after level and along the curve within each."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from halofind.domain.curve import LEVELS, corners_of
from halofind.errors import HalofindError
from halofind.mesh.octs import (
    AHEAD,
    CELL_SLOT,
    DIRECTION_STEP,
    SLOT_CELL,
    SLOT_NEIGHBOUR,
    cell_numbers,
)
from halofind.parallel.blocks import Block, places
from halofind.parallel.columns import touch_pages
from halofind.parallel.threads import Threads
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index, as_int, assume, lowest_bit, prefetch
from halofind.support.jit import inlined, kernel
from halofind.support.simd import choose, load_eight, repeated, store_eight

_MAX_OCTS = 2**28  # cells are numbered in 32 bits
_ROOM = 1.25  # octs for each crowded cell's worth of particles. A box has about 0.75
_GRAIN = 256  # octs
_BYTE_VALUES = 256  # an oct with fewer particles counts them in the eight bytes of one integer
_ROWS_PER_LINE, _ROWS_ASKED_FOR = 5, 40  # of positions: in a line of the cache, and in most octs

# The neighbours of the oct in a cell are the cells around that, as [cell, direction]. Each is
# 8 · (one of the eight neighbours of the cell's own oct that it touches) + a cell of that.
_AROUND = CELL_SLOT[:, None] + DIRECTION_STEP
_PLACES = 8 * SLOT_NEIGHBOUR[_AROUND] + SLOT_CELL[_AROUND]
_TOUCHED = np.array([sorted(set(each)) for each in SLOT_NEIGHBOUR[_AROUND].tolist()])
_new_surroundings = stack_array(np.int32, 27 * 8)


class Octree(NamedTuple):
    """Oct 0 is the whole periodic frame, with cells of level 1.

    An oct's code is a 1 followed by three bits for each level above it. Codes rise with the
    oct's number, so cells compare alike on every rank that has them.
    """

    codes: Array  # int64
    level_starts: Array  # the first oct with cells of level 1, 2, …, then the number of octs
    fathers: Array  # int32: the cell that each oct fills
    children: Array  # int32, for each cell: the oct that fills it, or -1 for a leaf
    neighbours: Array  # (octs, 27) int32
    bounds: Array  # (octs, 9) int32: cell c holds the particles from bounds[c] to bounds[c + 1]

    def levels(self) -> list[tuple[int, int, int]]:
        """(Level of the cells, first oct, end)."""
        spans = itertools.pairwise(self.level_starts.tolist())
        return [(level, *span) for level, span in enumerate(spans, 1)]

    def levels_of(self, cells: Array) -> Array:
        return np.searchsorted(self.level_starts, cells >> 3, side="right")

    def cell_codes(self, cells: Array) -> Array:
        return self.codes[cells >> 3].astype(np.uint64) << 3 | (cells & 7).astype(np.uint64)

    def first_keys(self, cells: Array) -> Array:
        levels = self.levels_of(cells)
        prefixes = self.codes[cells >> 3] - (1 << 3 * (levels - 1))
        return (prefixes << 3 | cells & 7) << 3 * (LEVELS - levels)

    def centres(self, cells: Array) -> Array:
        halves = (1 << 31 - self.levels_of(cells)).astype(np.uint32)
        return corners_of(self.first_keys(cells)) + halves[:, None]


def build_octree(
    positions: Array,
    refine_above: int,
    max_level: int,
    threads: Threads,
    also_split: Callable[[int, Array], Array] | None = None,
) -> Octree:
    """Split the cells that hold more than `refine_above` of the ordered positions.

    `also_split(level, codes)` sees the codes of a level's crowded cells and names more to split.
    """
    octs = _new_octs(int(_ROOM * len(positions) / (refine_above + 1)) + 1)
    octs.codes[0], octs.fathers[0], octs.bounds[0, ::8] = 1, 0, (0, len(positions))
    starts = [0, 1]
    for level in range(1, max_level + 1):
        first, end = starts[-2:]
        crowded, edges = np.empty(end - first, np.uint8), threads.edges(end - first, _GRAIN)
        refinement = _Refinement(32 - level, refine_above if level < max_level else len(positions))
        arguments = positions, refinement, octs.bounds[first:end], crowded
        offsets = offsets_of(np.array(threads.over_blocks(_split_spans, edges, *arguments)))
        if also_split is not None and level < max_level:
            codes = octs.codes[first:end]
            cells = np.flatnonzero(np.unpackbits(crowded, bitorder="little").view(bool))
            more = also_split(level, codes[cells >> 3] << 3 | cells & 7)
            bits = (1 << (more & 7)).astype(np.uint8)
            np.bitwise_or.at(crowded, np.searchsorted(codes, more >> 3), bits)
            offsets = offsets_of(np.bitwise_count(crowded))[edges]
        octs = _with_room(octs, end, int(offsets[-1]))
        threads.over_blocks(_descend, edges, first, crowded, end + offsets, octs)
        if level == max_level or (also_split is None and offsets[-1] == 0):
            break
        starts.append(end + int(offsets[-1]))
    return _link(octs, starts, threads)


class _Refinement(NamedTuple):
    shift: int  # the bit of an integer coordinate that tells a level's cells apart
    refine_above: int  # particles


class _Octs(NamedTuple):
    """The Octree's arrays while it grows, with room to spare. That costs nothing until used."""

    codes: Array
    fathers: Array
    bounds: Array
    children: Array  # (octs, 8)


def _new_octs(count: int) -> _Octs:
    shapes = count, (count, 9), (count, 8)
    return _Octs(np.empty(count, np.int64), *(np.empty(shape, np.int32) for shape in shapes))


def _with_room(octs: _Octs, filled: int, more: int) -> _Octs:
    if filled + more >= _MAX_OCTS:
        raise HalofindError("the mesh has too many cells. Raise --refine-above or use more ranks")
    if filled + more <= len(octs.codes):
        return octs
    larger = _new_octs(2 * (filled + more))
    for old, new in zip(octs, larger, strict=True):
        new[:filled] = old[:filled]
    return larger


@kernel
def _descend(block: Block, first: int, crowded: Array, offsets: Array, octs: _Octs) -> None:
    """Fill in the children of a block of a level's octs, which start at `first`.

    `crowded` has a uint8 for each of those, with a bit for each cell that gets an oct. These are
    numbered from the block's offset on, and get their codes, fathers and outer bounds.
    """
    new = offsets[block.number]
    for place in places(block):
        oct_, cells = first + place, as_int(crowded[place])
        store_eight(octs.children, 8 * oct_, repeated(-1))
        while cells:
            own, cells = lowest_bit(cells), cells & cells - 1
            octs.children[oct_, own] = new
            octs.codes[new], octs.fathers[new] = octs.codes[oct_] << 3 | own, 8 * oct_ + own
            octs.bounds[new, 0] = octs.bounds[oct_, own]
            octs.bounds[new, 8] = octs.bounds[oct_, own + 1]
            new += 1


def _link(octs: _Octs, level_starts: list[int], threads: Threads) -> Octree:
    codes, fathers, bounds, children = (each[: level_starts[-1]] for each in octs)
    neighbours, children = np.empty((len(fathers), 27), np.int32), children.reshape(-1)
    touch_pages(neighbours, threads)
    neighbours[0] = 0
    tree = Octree(codes, np.array(level_starts), fathers, children, neighbours, bounds)
    for _, first, end in tree.levels()[1:]:
        arguments = first, fathers, children, neighbours
        threads.over_range(_find_neighbours, end - first, *arguments, grain=_GRAIN)
    return tree


@inlined
def _octant(positions: Array, row: int, shift: int) -> int:
    x, y, z = as_int(positions[row, 0]), as_int(positions[row, 1]), as_int(positions[row, 2])
    return (x >> shift & 1) | (y >> shift & 1) << 1 | (z >> shift & 1) << 2


@inlined
def _end_of_octant(positions: Array, low: int, high: int, shift: int, octant: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if _octant(positions, middle, shift) <= octant:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _split_spans(
    block: Block, positions: Array, refinement: _Refinement, bounds: Array, crowded: Array
) -> int:
    """Share the particles of a block of a level's octs out among their cells.

    `positions` are (n, 3) uint32 in curve order. Fills in the inner columns of `bounds`, (octs, 9)
    int32, from the outer two, and overwrites `crowded`, a uint8 for each oct with a bit for each
    cell. Gives the number of crowded cells.
    """
    (shift, refine_above), total = refinement, 0
    assume(positions.shape[1] == 3)
    for oct_ in places(block):
        coming = bounds[min(oct_ + AHEAD, block.stop - 1)]
        for lead in range(coming[0], min(coming[8], coming[0] + _BYTE_VALUES), _ROWS_ASKED_FOR):
            for row in range(0, _ROWS_ASKED_FOR, _ROWS_PER_LINE):
                prefetch(positions, min(lead + row, coming[8] - 1))
        first, end = as_int(bounds[oct_, 0]), as_int(bounds[oct_, 8])
        if end - first < _BYTE_VALUES:
            tally = np.uint64(0)  # eight counters of one byte
            inside = positions[first:end]
            for row in range(len(inside)):
                tally += np.uint64(1) << np.uint64(8 * _octant(inside, row, shift))
            running = tally * np.uint64(0x0101010101010101)
            for cell in range(8):
                bounds[oct_, cell + 1] = first + (as_int(running) >> 8 * cell & 255)
        else:
            for cell in range(8):
                bounds[oct_, cell + 1] = first = _end_of_octant(positions, first, end, shift, cell)
        cells = 0
        for cell in range(8):
            is_crowded = as_int(bounds[oct_, cell + 1] - bounds[oct_, cell] > refine_above)
            cells, total = cells | is_crowded << cell, total + is_crowded
        crowded[oct_] = cells
    return total


@kernel
def _find_neighbours(
    start: int, stop: int, first: int, fathers: Array, children: Array, neighbours: Array
) -> None:
    """Overwrite the `neighbours` of octs `first + start` to `first + stop`, given their parents'.

    The arrays are the Octree's.
    """
    around = _new_surroundings()
    assume(neighbours.shape[1] == 27)
    for oct_ in range(max(first + start, 0), first + stop):
        parent, own = as_index(fathers[oct_] >> 3), as_index(fathers[oct_] & 7)
        for step in range(8):
            direction = as_index(_TOUCHED[own, step])
            neighbour = as_int(neighbours[parent, direction])
            below = load_eight(children, 8 * max(neighbour, 0))
            below = choose(below >= 0, below, -1 - cell_numbers(neighbour))
            store_eight(
                around, 8 * as_int(direction), choose(repeated(neighbour) >= 0, below, neighbour)
            )
        for direction in range(27):
            neighbours[oct_, direction] = around[as_index(_PLACES[own, direction])]
