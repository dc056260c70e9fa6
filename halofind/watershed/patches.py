"""Peak patches: every test cell climbs to its densest neighbour until it reaches a peak."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from halofind.mesh.ghosts import Ghosts
from halofind.mesh.octs import (
    TOUCHING,
    cell_numbers,
    coarse_directions,
    fetch_around,
    upper_cells,
)
from halofind.parallel.blocks import Block, places
from halofind.parallel.columns import counting
from halofind.parallel.distributed_index import DistributedIndex
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, aligned, offsets_of
from halofind.support.intrinsics import (
    as_index,
    as_int,
    lowest_bit,
    swap_if,
)
from halofind.support.jit import inlined, kernel
from halofind.support.simd import (
    Eight,
    bits_of,
    choose,
    converted,
    larger,
    largest_of,
    load_eight,
    repeated,
    store_eight,
    swapped,
    truths_of,
)

_LAST_CELL = 2**31 - 1
NO_PATCH = -1
_TOWARDS = -2  # less a cell's number, this stands in for a label: the way uphill leads there
_GRAIN = 256  # octs


@dataclass(frozen=True)
class Patches:
    peak_cells: Array  # this rank's peaks
    peaks: DistributedIndex  # of all ranks' peaks
    labels: Array  # int32 for each cell: a row of `label_peaks`, or NO_PATCH
    label_peaks: Array  # the address of each label's peak; ghost cells have labels of their own


def watershed(
    neighbours: Array, density: Array, threshold: float, ghosts: Ghosts, threads: Threads
) -> Patches:
    """Patches of the cells above the threshold. Of two equal cells, the earlier is the denser."""
    labels = aligned(np.empty(len(density) + 16, np.int32), len(density))
    cells = _Cells(neighbours, density, density.view(np.int32), threshold, labels)
    threads.over_range(_point_uphill, len(neighbours), cells, grain=_GRAIN)
    threads.over_range(_report_to_leaves, len(neighbours), cells, grain=_GRAIN)
    ghost_ends = ghosts.cells[density[ghosts.cells] > np.float64(threshold)]
    labels[ghosts.cells] = NO_PATCH
    edges, nothing = threads.edges(len(neighbours), 8 * _GRAIN), np.empty(0, np.int64)
    offsets = offsets_of(
        np.array(threads.over_blocks(_number_peaks, edges, labels, edges, nothing))
    )
    peak_cells = np.empty(offsets[-1], np.int64)
    threads.over_blocks(_number_peaks, edges, labels, offsets, peak_cells)
    labels[ghost_ends] = len(peak_cells) + np.arange(len(ghost_ends))
    threads.over_range(_climb, len(neighbours), labels, grain=_GRAIN)
    peaks = DistributedIndex(ghosts.comm, len(peak_cells), threads)
    label_peaks = counting(peaks.first, peaks.count + len(ghost_ends) + 1, threads)
    label_peaks[peaks.count :] = NO_PATCH
    # Follow the climbs that leave this rank, one crossing a round.
    while ghosts.comm.total(np.count_nonzero(label_peaks[peaks.count : -1] == NO_PATCH)):
        of_originals = label_peaks[labels[ghosts.originals]]
        label_peaks[labels[ghosts.cells]] = ghosts.from_owners(of_originals)
    return Patches(peak_cells, peaks, labels, label_peaks[:-1])


class _Cells(NamedTuple):
    neighbours: Array  # (octs, 27) int32
    density: Array  # float32 for each cell
    bits: Array  # the same as int32, which rise with it
    threshold: float  # in the density's unit
    labels: Array  # int32 for each cell


@inlined
def _height(bits: Any, cell: Any) -> Any:
    """Density and cell in one int64, so that a maximum finds both. Also for eight of them."""
    return bits << 32 | _LAST_CELL - cell


@inlined
def _towards(height: Any) -> Any:
    return (height & _LAST_CELL) + (_TOWARDS - _LAST_CELL)


@inlined
def _heights_in(cells: _Cells, neighbour: int) -> Eight:
    """Of an oct's cells, or else a leaf's eight times over."""
    first, is_oct = 8 * neighbour if neighbour >= 0 else ~neighbour, repeated(neighbour) >= 0
    bits = choose(is_oct, load_eight(cells.bits, first & ~7), cells.bits[as_index(first)])
    return _height(converted(bits, np.int64), choose(is_oct, cell_numbers(neighbour), first))


@inlined
def _highest_along(bit: int, before: Eight, own: Eight, after: Eight) -> Eight:
    """Of each of an oct's cells and the two beside it along one axis."""
    return larger(own, swapped(larger(own, choose(upper_cells(bit), before, after)), bit))


@inlined
def _highest_in_line(cells: _Cells, around: Array, first: int) -> Eight:
    before, own = _heights_in(cells, as_int(around[first])), as_int(around[first + 1])
    after = _heights_in(cells, as_int(around[first + 2]))
    return _highest_along(1, before, _heights_in(cells, own), after)


@inlined
def _highest_in_plane(cells: _Cells, around: Array, first: int) -> Eight:
    before, own = _highest_in_line(cells, around, first), _highest_in_line(cells, around, first + 3)
    return _highest_along(2, before, own, _highest_in_line(cells, around, first + 6))


@inlined
def _test_cells(cells: _Cells, oct_: int) -> Eight:
    return converted(load_eight(cells.density, 8 * oct_), np.float64) > cells.threshold


@kernel
def _point_uphill(start: int, stop: int, cells: _Cells) -> None:
    """Overwrite the labels of octs `start` to `stop`: towards the highest cell that each can see.

    Only test cells get a way uphill, and the others NO_PATCH.
    """
    for oct_ in range(max(start, 0), stop):
        is_test, labels = _test_cells(cells, oct_), repeated(NO_PATCH)
        if bits_of(is_test):
            around = cells.neighbours[oct_]
            before, own = _highest_in_plane(cells, around, 0), _highest_in_plane(cells, around, 9)
            highest = _highest_along(4, before, own, _highest_in_plane(cells, around, 18))
            labels = choose(is_test, _towards(highest), labels)
        store_eight(cells.labels, 8 * oct_, labels)


@kernel
def _report_to_leaves(start: int, stop: int, cells: _Cells) -> None:
    """A leaf cannot see into split cells, so octs `start` to `stop` show it any higher way."""
    labels = cells.labels
    for oct_ in range(max(start, 0), stop):
        if not bits_of(_test_cells(cells, oct_)):
            continue
        fetch_around(cells.neighbours, min(oct_ + 2, stop - 1), labels)
        heights, directions = _heights_in(cells, oct_), coarse_directions(cells.neighbours, oct_)
        while directions:
            direction, directions = as_index(lowest_bit(directions)), directions & directions - 1
            leaf = ~as_int(cells.neighbours[oct_, direction])
            highest = largest_of(choose(truths_of(TOUCHING[direction]), heights, 0))
            while True:
                way = labels[as_index(leaf)]
                top = _TOWARDS - way
                if way == NO_PATCH or highest <= _height(as_int(cells.bits[as_index(top)]), top):
                    break
                if swap_if(labels, leaf, way, _towards(highest)):
                    break


@kernel
def _number_peaks(block: Block, labels: Array, offsets: Array, peak_cells: Array) -> int:
    """Count the cells of a block of octs whose int32 labels lead towards themselves.

    Unless the int64 `peak_cells` are empty, they are listed there from the block's offset on, and
    each gets its place as its label.
    """
    peak = first = offsets[block.number]
    for oct_ in places(block):
        own = converted(load_eight(labels, 8 * oct_), np.int64)
        peaks = bits_of(own == _TOWARDS - cell_numbers(oct_))
        while peaks:
            cell, peaks = 8 * oct_ + lowest_bit(peaks), peaks & peaks - 1
            if len(peak_cells):
                peak_cells[peak], labels[cell] = cell, peak
            peak += 1
    return peak - first


@kernel
def _climb(start: int, stop: int, labels: Array) -> None:
    """Give each test cell of octs `start` to `stop` the first int32 label that it meets uphill.

    The peaks have their labels already, and other threads can only shorten the way to them.
    """
    for oct_ in range(stop - 1, start - 1, -1):  # finer cells first: climbs mostly lead to them
        cells = bits_of(load_eight(labels, 8 * oct_) < NO_PATCH)
        while cells:
            cell, cells = as_index(8 * oct_ + lowest_bit(cells)), cells & cells - 1
            label = labels[cell]
            while label < 0:
                label = labels[as_index(_TOWARDS - label)]
            labels[cell] = label
