"""Which of some scattered points lie within which spheres. Lengths are in integer coordinates."""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.curve import curve_order
from halofind.domain.particle_arrays import point_at, squared_separation
from halofind.parallel.blocks import Block, places
from halofind.parallel.columns import runs_of, taken
from halofind.parallel.threads import Threads
from halofind.search.spheres import first_touched, lanes_inside, touched_after
from halofind.search.tree import END, FIRST, STOP, BoxTree, curve_tree
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import lowest_bit
from halofind.support.jit import kernel
from halofind.support.lanes import LANES

_LEAF_SIZE = 128  # most spheres hold a few points, and a step in the tree costs as much as 30 tests
_GRAIN = 128  # spheres
_FIRST_ROOM = 4  # pairs for each sphere


class Pairs(NamedTuple):
    """By rising sphere, and then in the points' curve order."""

    spheres: Array  # int64
    points: Array
    distances: Array  # float64


class PointSet:
    """Points in any order, ready for searching."""

    def __init__(self, points: Array, threads: Threads) -> None:
        self._order, self._threads = curve_order(points, threads), threads
        self._tree = curve_tree(taken(points, self._order, threads), threads, leaf_size=_LEAF_SIZE)

    def within(self, centres: Array, radii: Array) -> Pairs:
        """Every pair with the point inside the sphere."""
        threads, spheres = (
            self._threads,
            (np.ascontiguousarray(centres), np.ascontiguousarray(radii)),
        )
        edges = threads.edges(len(radii), _GRAIN)
        rooms = _FIRST_ROOM * np.diff(edges)
        while True:
            offsets = offsets_of(rooms)
            pairs = Pairs(
                *(np.empty(offsets[-1], each) for each in (np.int64, np.int64, np.float64))
            )
            arguments = self._tree, self._order, spheres, offsets, pairs
            counts = np.array(threads.over_blocks(_list_pairs, edges, *arguments))
            if (counts <= rooms).all():
                return Pairs(*(runs_of(each, offsets[:-1], counts, threads) for each in pairs))
            rooms = counts


def pairs_within(centres: Array, radii: Array, points: Array, threads: Threads) -> Pairs:
    """`PointSet.within`, for points that are searched only once."""
    return PointSet(points, threads).within(centres, radii)


@kernel
def _list_pairs(
    block: Block,
    tree: BoxTree,
    origins: Array,
    spheres: tuple[Array, Array],
    offsets: Array,
    pairs: Pairs,
) -> int:
    """Count a block of spheres' pairs, and write as many as fit between its `offsets`.

    The spheres are (n, 3) uint32 centres and float64 radii. Points are named by int64 `origins`.
    """
    (centres, radii), count = spheres, offsets[block.number]
    for sphere in places(block):
        centre, radius = point_at(centres, sphere), radii[sphere]
        node = first_touched(tree, centre, radius)
        while node != END:
            stop = tree.spans[node, STOP]
            for lead in range(tree.spans[node, FIRST], stop, LANES):
                lanes = lanes_inside(tree.points, lead, stop, centre, radius)
                while lanes:
                    row, lanes = lead + lowest_bit(lanes), lanes & lanes - 1
                    if count < offsets[block.number + 1]:
                        pairs.spheres[count], pairs.points[count] = sphere, origins[row]
                        pairs.distances[count] = math.sqrt(
                            squared_separation(centre, tree.points, row)
                        )
                    count += 1
            node = touched_after(tree, centre, radius, node)
    return count - offsets[block.number]
