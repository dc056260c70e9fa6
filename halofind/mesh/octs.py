"""The geometry of an oct: eight cells, which are numbers 8·oct to 8·oct + 7.

A cell's lowest bit is x. Each oct has 27 neighbours, x fastest and itself in the middle. A
neighbour is an oct of the same level or, where there is none, `~cell` of the leaf that is there.
The oct and the cells around it form a block of 4 × 4 × 4 slots, x fastest again.
"""

import numpy as np

from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, prefetch
from halofind.support.jit import inlined
from halofind.support.simd import Eight, bits_of, lane_numbers, load_eight

SLOTS = 64
AHEAD = 8  # octs: one level's particles lie far apart, so they are asked for this early

_AXES = np.arange(3)
_CELL_BITS = np.arange(8)[:, None] >> _AXES & 1
_SLOT_PLACES = np.arange(SLOTS)[:, None] >> 2 * _AXES & 3
_DIRECTIONS = np.arange(27)[:, None] // 3**_AXES % 3 - 1

SLOT_NEIGHBOUR = ((_SLOT_PLACES + 1) // 2) @ 3**_AXES
SLOT_CELL = ((_SLOT_PLACES + 1) % 2) @ 2**_AXES
CELL_SLOT = (_CELL_BITS + 1) @ 4**_AXES
DIRECTION_STEP = _DIRECTIONS @ 4**_AXES  # from a slot to the next in each direction
# For each direction, a bit for each cell that touches the neighbour there.
TOUCHING = np.all(_DIRECTIONS[:, None] * (2 * _CELL_BITS - 1) >= 0, axis=2) @ 2 ** np.arange(8)
ALL_DIRECTIONS = 2**27 - 1


@inlined
def cell_numbers(oct_: int) -> Eight:
    return lane_numbers() + 8 * oct_


@inlined
def upper_cells(bit: int) -> Eight:
    """Whether each cell's number has that bit, which is 1, 2 or 4 for x, y or z."""
    return lane_numbers() & bit != 0


@inlined
def coarse_directions(neighbours: Array, oct_: int) -> int:
    """A bit for each of the oct's neighbours that is a leaf."""
    directions = 0
    for first in (0, 8, 16, 19):
        directions |= bits_of(load_eight(neighbours, 27 * oct_ + first) < 0) << first
    return directions


@inlined
def fetch_around(neighbours: Array, oct_: int, values: Array) -> None:
    """Start to bring the values of the cells around an oct into the cache."""
    around = neighbours[as_index(oct_)]
    for direction in range(27):
        neighbour = as_int(around[direction])
        prefetch(values, max(8 * neighbour, ~neighbour))


@inlined
def cells_in_row(neighbours: Array, oct_: int, row: int) -> tuple[int, int, int, int]:
    """The cells that fill the slots from 4·row on: of the oct's level, or coarser leaves."""
    first, cell = as_index(SLOT_NEIGHBOUR[4 * row]), SLOT_CELL[4 * row]
    around = neighbours[as_index(oct_)]
    left, middle = as_int(around[first]), as_int(around[first + as_index(1)])
    right = as_int(around[first + as_index(2)])
    return (
        as_index(8 * left + cell if left >= 0 else ~left),
        as_index(8 * middle + cell - 1 if middle >= 0 else ~middle),
        as_index(8 * middle + cell if middle >= 0 else ~middle),
        as_index(8 * right + cell - 1 if right >= 0 else ~right),
    )
