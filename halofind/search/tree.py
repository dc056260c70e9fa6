"""Binary trees of bounding boxes, one for each run of points, in 3 or 6 dimensions.

Spheres, neighbours and linking all search this tree. Its points are uint32 integer coordinates,
which wrap. A run's tree depends on that run's points alone.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from halofind.domain.curve import LEVELS
from halofind.domain.particle_arrays import GRID, Point, as_separations
from halofind.parallel.columns import joined, rows_where, taken, touch_pages
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index, as_int, assume, prefetch
from halofind.support.jit import inlined, kernel
from halofind.support.simd import (
    Eight,
    column_from,
    repeated,
)

LEAF = -1  # in place of a child
END = -1  # in place of a successor
FIRST, STOP = 0, 1  # the columns of `spans`
LEAF_SIZE = 64  # for neighbours: larger leaves cost more distances, and smaller ones more boxes


class BoxTree(NamedTuple):
    """Nodes come level by level, so node i is the root of run i."""

    points: Array  # (n, axes) uint32
    axes: tuple[int, ...]  # a tuple's length is known when compiling, which unrolls the loops
    spans: Array  # (nodes, 2) int32: the first row, and the one after the last
    children: Array  # int32: the first of two, or LEAF
    successors: Array  # int32: the node that starts where this one stops, or END in a run's last
    boxes: Array  # (nodes, 2 · axes) uint32: the lowest corner, then the highest
    level_starts: Array  # the first node of each level, then the number of nodes


def curve_tree(
    positions: Array, threads: Threads, offsets: Array | None = None, leaf_size: int = LEAF_SIZE
) -> BoxTree:
    """For runs that are each in curve order. Without `offsets`, all points are one run."""

    def split(spans: Array, middles: Array) -> None:
        threads.over_range(_split_on_curve, len(spans), positions, spans, middles, grain=64)

    if offsets is None:
        offsets = np.array([0, len(positions)] if len(positions) else [0])
    return _grow(positions, offsets, split, leaf_size, threads)


def sorting_tree(points: Array, offsets: Array, threads: Threads) -> tuple[BoxTree, Array]:
    """Reorders each run of the points in place. Also returns the rows that they came from."""
    origins = np.arange(len(points), dtype=np.int32)

    def split(spans: Array, middles: Array) -> None:
        threads.over_work(_split_widest, _sizes(spans), points, origins, spans, middles)

    return _grow(points, offsets, split, LEAF_SIZE, threads), origins


class Leaves(NamedTuple):
    """A tree's leaves by rising rows, and cubes that hold them."""

    firsts: Array
    counts: Array
    centres: Array  # (leaves, axes) uint32
    half_sides: Array


def leaves_of(tree: BoxTree) -> Leaves:
    nodes = np.flatnonzero(tree.children == LEAF)
    nodes = nodes[np.argsort(tree.spans[nodes, FIRST])]
    spans, (lows, highs) = tree.spans[nodes], np.hsplit(tree.boxes[nodes], 2)
    halves = (highs - lows) // 2
    return Leaves(spans[:, FIRST], _sizes(spans), lows + halves, halves.max(axis=1) + 1)


def _sizes(spans: Array) -> Array:
    return spans[:, STOP] - spans[:, FIRST]


def _grow(
    points: Array,
    offsets: Array,
    split: Callable[[Array, Array], None],
    leaf_size: int,
    threads: Threads,
) -> BoxTree:
    """`split(spans, middles)` fills in the row where the second half of each span starts."""
    spans = np.stack([offsets[:-1], offsets[1:]], axis=1).astype(np.int32)
    levels, count = [_new_level(len(spans))._replace(spans=spans)], len(spans)
    levels[0].successors[:] = END
    while len(inner := rows_where(_sizes(levels[-1].spans) > leaf_size, threads)):
        middles, below = np.empty(len(inner), np.int32), _new_level(2 * len(inner))
        split(taken(levels[-1].spans, inner, threads), middles)
        threads.over_range(_descend, len(inner), inner, middles, count, levels[-1], below)
        levels.append(below)
        count += len(below.spans)
    level_starts = offsets_of(np.array([len(level.spans) for level in levels]))
    spans, children, successors = (joined(each, threads) for each in zip(*levels, strict=True))
    dimensions = points.shape[1]
    boxes = np.empty((count, 2 * dimensions), np.uint32)
    touch_pages(boxes, threads)
    tree = BoxTree(
        points, tuple(range(dimensions)), spans, children, successors, boxes, level_starts
    )
    for first, end in reversed(list(itertools.pairwise(level_starts.tolist()))):
        threads.over_range(_fit_boxes, end - first, first, tree, grain=128)
    return tree


class _Level(NamedTuple):
    """One level's part of the BoxTree's arrays."""

    spans: Array
    children: Array
    successors: Array


def _new_level(count: int) -> _Level:
    spans, successors = np.empty((count, 2), np.int32), np.empty(count, np.int32)
    return _Level(spans, np.full(count, LEAF, np.int32), successors)


@kernel
def _descend(
    start: int, stop: int, inner: Array, middles: Array, first: int, level: _Level, below: _Level
) -> None:
    """Give each of a level's `inner` nodes (int64) from `start` to `stop` its two children.

    They part at the int32 `middles`. The nodes `below` are numbered from `first` on.
    """
    for place in range(start, stop):
        node, left = inner[place], 2 * place
        level.children[node] = first + left
        below.spans[left, FIRST], below.spans[left, STOP] = level.spans[node, FIRST], middles[place]
        below.spans[left + 1, FIRST] = middles[place]
        below.spans[left + 1, STOP] = level.spans[node, STOP]
        below.successors[left] = first + left + 1
        below.successors[left + 1] = level.successors[node]


@kernel
def _split_on_curve(start: int, stop: int, positions: Array, spans: Array, middles: Array) -> None:
    """Overwrite `middles[start:stop]` with the rows where (nodes, 2) int32 `spans` are halved.

    That is at the highest bit of the key that changes among the (n, 3) uint32 `positions`, or in
    the middle if the keys are equal.
    """
    for node in range(start, stop):
        first, last = as_int(spans[node, FIRST]), as_int(spans[node, STOP]) - 1
        axis = changed = 0
        for other in range(3):
            bits = as_int(positions[first, other] ^ positions[last, other])
            if not (bits < changed and bits < bits ^ changed):
                axis, changed = other, bits
        if changed < GRID >> LEVELS:
            middles[node] = (first + last + 1) >> 1
            continue
        low, width, origin = first, last - first, as_int(positions[first, axis])
        while width > 1:
            half = width >> 1
            prefetch(positions, low + (half >> 1))
            prefetch(positions, low + half + (half >> 1))
            bits = as_int(positions[low + half, axis]) ^ origin
            low += half * (bits < bits ^ changed)  # so `bits` lacks the highest bit of `changed`
            width -= half
        middles[node] = low + 1


@kernel
def _split_widest(
    start: int, stop: int, points: Array, origins: Array, spans: Array, middles: Array
) -> None:
    """Halve the (nodes, 2) int32 `spans` from `start` to `stop` across their widest axes.

    Swaps rows of the (n, axes) uint32 `points` and of their int32 `origins`, so that the lower half
    comes first, and overwrites `middles` with the first rows of the upper halves.
    """
    for node in range(start, stop):
        first, end = as_int(spans[node, FIRST]), as_int(spans[node, STOP])
        axis = widest = cut = 0
        for other in range(points.shape[1]):
            low, high = _extent(points, first, end, other)
            if high - low > widest:
                axis, widest, cut = other, high - low, (low + high) >> 1
        middle = first
        for row in range(first, end if widest else first):
            if points[row, axis] <= cut:
                for each in range(points.shape[1]):
                    held = points[row, each]
                    points[row, each], points[middle, each] = points[middle, each], held
                origins[row], origins[middle] = origins[middle], origins[row]
                middle += 1
        middles[node] = middle if widest else (first + end) >> 1


@inlined
def _extent(points: Array, first: int, end: int, axis: int) -> tuple[int, int]:
    low = high = points[first, axis]
    for row in range(first, end):
        value = points[as_index(row), axis]
        low, high = min(low, value), max(high, value)
    return as_int(low), as_int(high)


@inlined
def _enclose(points: Array, axis: int, box: Array, dimensions: int) -> None:
    """Fit a box along three axes at once, from `axis` on: one pass vectorises, and three do not."""
    low = high = points[0, axis], points[0, axis + 1], points[0, axis + 2]
    for row in range(len(points)):
        x, y, z = points[row, axis], points[row, axis + 1], points[row, axis + 2]
        low = min(low[0], x), min(low[1], y), min(low[2], z)
        high = max(high[0], x), max(high[1], y), max(high[2], z)
    box[0], box[1], box[2] = low
    box[dimensions], box[dimensions + 1], box[dimensions + 2] = high


@kernel
def _fit_boxes(start: int, stop: int, first: int, tree: BoxTree) -> None:
    """Overwrite the boxes of nodes `first + start` to `first + stop`, given their children's."""
    boxes, dimensions = tree.boxes, len(tree.axes)
    for node in range(first + start, first + stop):
        child = tree.children[node]
        if child == LEAF:
            inside = tree.points[tree.spans[node, FIRST] : tree.spans[node, STOP]]
            assume(inside.shape[1] == dimensions)
            for axis in range(0, dimensions, 3):
                _enclose(inside, axis, boxes[node, axis:], dimensions)
        else:
            for low in range(dimensions):
                high = low + dimensions
                boxes[node, low] = min(boxes[child, low], boxes[child + 1, low])
                boxes[node, high] = max(boxes[child, high], boxes[child + 1, high])


@inlined
def _reach_along(tree: BoxTree, node: int, axis: int, at: int) -> tuple[float, float]:
    """At least and at most how far a node's points are from a coordinate, by the shorter way."""
    assume(tree.boxes.shape[1] == 2 * len(tree.axes))
    low, high = tree.boxes[as_index(node), axis], tree.boxes[as_index(node), axis + len(tree.axes)]
    half = as_int(high) - as_int(low) + 1 >> 1
    apart = abs(as_int(np.int32(as_int(high) - half - at)))
    return float(max(apart - half, 0)), float(apart + half)


@inlined
def squared_gap_to(tree: BoxTree, node: int, place: Array) -> float:
    """No more than the squared distance of any of a node's points from a place, (axes,) uint32."""
    total = 0.0
    for axis in range(len(tree.axes)):
        gap, _ = _reach_along(tree, node, axis, as_int(place[axis]))
        total += gap * gap
    return total


@inlined
def squared_reach_of(tree: BoxTree, node: int, centre: Point) -> tuple[float, float]:
    """The least and the most squared distance that a node's points can have, in 3 dimensions."""
    least = most = 0.0
    for axis in range(3):
        gap, span = _reach_along(tree, node, axis, centre[axis])
        least, most = least + gap * gap, most + span * span
    return least, most


@inlined
def squared_distances(tree: BoxTree, first: int, place: Array) -> Eight:
    """From eight points to a place, (axes,) uint32. The tree's last stands in for any beyond."""
    totals = repeated(0.0)
    for axis in range(len(tree.axes)):
        gaps = as_separations(column_from(tree.points, first, axis, tree.axes) - place[axis])
        totals += gaps * gaps
    return totals
