"""The points within spheres, among points in curve order. Lengths are in integer coordinates."""

import numpy as np

from halofind.domain.particle_arrays import Point, point_at, squared_separation
from halofind.parallel.blocks import Block, block_at, block_count, integer_per_block
from halofind.parallel.blockwise import blockwise
from halofind.parallel.columns import joined
from halofind.parallel.threads import Threads
from halofind.search.tree import END, FIRST, LEAF, STOP, BoxTree, curve_tree, squared_reach_of
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, assume, lowest_bit, prefetch
from halofind.support.jit import inlined, kernel, subroutine
from halofind.support.lanes import LANES, near_lanes
from halofind.support.simd import append_chosen, converted, lane_numbers

BLOCK = 32  # in estimates of work, finding a sphere counts as this many points
# Measured on a box of 96³: halving this makes the tree twice as large, and no search much faster.
_LEAF_SIZE = 256
ROUNDING = 1e-5  # a squared distance in single precision is right to far better than this share
_ROWS_PER_LINE = 5  # of positions, in the cache
_ALL_ROWS = 2**31


def build_box_tree(positions: Array, threads: Threads) -> BoxTree:
    """A tree whose leaves suit spheres, for (n, 3) uint32 positions in curve order."""
    return curve_tree(positions, threads, leaf_size=_LEAF_SIZE)


@inlined
def _next_touched(tree: BoxTree, centre: Point, radius: float, node: int) -> tuple[int, bool]:
    """From `node` on, the first that lies inside the sphere (True) or is a leaf that touches it."""
    while node != END:
        least, most = squared_reach_of(tree, node, centre)
        if not least <= radius * radius:
            node = as_int(tree.successors[as_index(node)])
        elif most <= radius * radius or tree.children[as_index(node)] == LEAF:
            return node, most <= radius * radius
        else:
            node = as_int(tree.children[as_index(node)])
    return END, False


@inlined
def _root(tree: BoxTree) -> int:
    return 0 if len(tree.spans) else END


@inlined
def first_touched(tree: BoxTree, centre: Point, radius: float) -> int:
    """The first of the nodes whose rows, in rising order, include all of a sphere's; or END."""
    return _next_touched(tree, centre, radius, _root(tree))[0]


@inlined
def touched_after(tree: BoxTree, centre: Point, radius: float, node: int) -> int:
    return _next_touched(tree, centre, radius, as_int(tree.successors[node]))[0]


@inlined
def rows_in_block(tree: BoxTree, node: int, passed: int, block: Block) -> tuple[int, int, int]:
    """For a block of the rows that a sphere touches, of which `passed` come before this node.

    Returns the first and the end of the node's rows in the block, and the number passed after it.
    """
    first, stop = as_int(tree.spans[node, FIRST]), as_int(tree.spans[node, STOP])
    shift = first - passed
    return max(first, block.start + shift, 0), min(stop, block.stop + shift), stop - shift


@inlined
def lanes_inside(points: Array, first: int, stop: int, centre: Point, radius: float) -> int:
    """A bit for each of the next LANES rows before `stop` that is in the sphere."""
    inside, doubtful, limit = 0, (1 << min(stop - first, LANES)) - 1, radius * radius
    if first + LANES <= len(points):
        doubtful &= near_lanes(points, first, centre, None, np.float32(limit * (1 + ROUNDING)))
        inside = near_lanes(points, first, centre, None, np.float32(limit * (1 - ROUNDING)))
        inside, doubtful = inside & doubtful, doubtful & ~inside
    while doubtful:
        lane, doubtful = lowest_bit(doubtful), doubtful & doubtful - 1
        inside |= as_int(squared_separation(centre, points, first + lane) <= limit) << lane
    return inside


@subroutine
def _gather_part(tree: BoxTree, centre: Point, radius: float, block: Block, rows: Array) -> int:
    assume(tree.points.shape[1] == 3)
    count, passed, node = 0, 0, _root(tree)
    while passed < block.stop:
        node, is_inside = _next_touched(tree, centre, radius, node)
        if node == END:
            break
        first, stop, passed = rows_in_block(tree, node, passed, block)
        for row in range(first, min(stop, first + _LEAF_SIZE), _ROWS_PER_LINE):
            prefetch(tree.points, row)
        if is_inside:
            for place in range(stop - first):
                rows[as_index(count + place)] = first + place
            count += max(stop - first, 0)
        else:
            for lead in range(first, stop, LANES):
                lanes = lanes_inside(tree.points, lead, stop, centre, radius)
                for half in range(0, LANES, 8):
                    own = converted(lane_numbers() + (lead + half), np.int32)
                    count = append_chosen(rows, count, own, lanes >> half & 255)
        node = as_int(tree.successors[node])
    return count


@inlined
def gather_sphere(tree: BoxTree, centre: Point, radius: float, rows: Array) -> int:
    """Write the sphere's points to the int32 `rows` in rising order, and return their number.

    `rows` needs the room that `room_needed` gives. Lengths are in integer coordinates.
    """
    return _gather_part(tree, centre, radius, Block(0, 0, _ALL_ROWS), rows)


@inlined
def gather_in_blocks(tree: BoxTree, centre: Point, radius: float, rows: Array) -> int:
    """Like `gather_sphere`, but shared out. `rows` must have just the length of that room."""
    counts = integer_per_block()
    _gather_block(len(rows), tree, centre, radius, rows, counts)
    total = counts[0]
    for number in range(1, block_count(len(rows))):
        start = block_at(number, len(rows)).start
        for place in range(counts[number] if start > total else 0):
            rows[as_index(total + place)] = rows[as_index(start + place)]
        total += counts[number]
    return total


@blockwise
def _gather_block(
    block: Block, tree: BoxTree, centre: Point, radius: float, rows: Array, counts: Array
) -> None:
    counts[block.number] = _gather_part(tree, centre, radius, block, rows[block.start :])


def room_needed(tree: BoxTree, centres: Array, radii: Array, threads: Threads) -> Array:
    """An upper limit on the number of points in each sphere."""
    room = np.empty(len(centres), np.int64)
    threads.over_range(_count_room, len(centres), tree, centres, radii, room, grain=32)
    return room


@kernel
def _count_room(
    start: int, stop: int, tree: BoxTree, centres: Array, radii: Array, room: Array
) -> None:
    """Overwrite `room[start:stop]` (int64) with the points in the nodes that each sphere touches.

    `centres` are (spheres, 3) uint32 and `radii` float64, both in integer coordinates.
    """
    for sphere in range(start, stop):
        centre, room[sphere] = point_at(centres, sphere), 0
        node = first_touched(tree, centre, radii[sphere])
        while node != END:
            room[sphere] += tree.spans[node, STOP] - tree.spans[node, FIRST]
            node = touched_after(tree, centre, radii[sphere], node)


def points_in_spheres(
    tree: BoxTree, centres: Array, radii: Array, threads: Threads
) -> tuple[Array, Array]:
    """The number of points in each sphere, and their rows, sphere after sphere."""
    room = room_needed(tree, centres, radii, threads)
    counts = np.empty(len(centres), np.int64)

    def gather(start: int, stop: int) -> Array:
        rows = np.empty(room[start:stop].sum(), np.int32)
        some = slice(start, stop)
        return rows[: _gather_spheres(tree, centres[some], radii[some], counts[some], rows)]

    return counts, joined(threads.over_work(gather, room + BLOCK), threads)


@kernel
def _gather_spheres(tree: BoxTree, centres: Array, radii: Array, counts: Array, rows: Array) -> int:
    """Write the spheres' points to the int32 `rows`, and their numbers to the int64 `counts`.

    `centres` are (spheres, 3) uint32 and `radii` float64, both in integer coordinates. Returns the
    number of rows written.
    """
    total = 0
    for sphere in range(len(centres)):
        counts[sphere] = gather_sphere(tree, point_at(centres, sphere), radii[sphere], rows[total:])
        total += counts[sphere]
    return total
