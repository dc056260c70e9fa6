"""Nearest neighbours, and the densities that they give."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.thresholds import threshold_density
from halofind.parallel.threads import Threads
from halofind.search.radial_order import SMALLEST_RADIUS
from halofind.search.tree import (
    FIRST,
    LEAF,
    LEAF_SIZE,
    STOP,
    BoxTree,
    squared_distances,
    squared_gap_to,
)
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, assume, bits_float, float_bits
from halofind.support.jit import inlined, kernel, subroutine
from halofind.support.simd import (
    Eight,
    append_chosen,
    bits_of,
    choose,
    converted,
    eight_bits,
    lane_numbers,
    load_eight,
    lowest_lanes,
    repeated,
    store_eight,
)

NONE = -1
_BATCH = 4096  # places whose lists a thread holds at once
# Times the last squared radius. A low guess costs a second search, and a high one more sorting.
_GUESS = 1.3
_NODE, _LOWEST_KEY = 0, 1  # the columns of the stack
_new_ranks = stack_array(np.int64, 16)


class Neighbours(NamedTuple):
    """For a batch of places, the nearest points first. Short lists end in NONE."""

    queries: Array  # (places,) int64: their rows
    rows: Array  # (places, wanted) int32
    squares: Array  # (places, wanted) float64: of the distances, in integer coordinates


class Queries(NamedTuple):
    """Whose neighbours are wanted. By default, those of all the tree's own points."""

    places: Array | None = None  # (n, axes) uint32, if they are not the tree's points
    rows: Array | None = None  # of the places, if not all
    reach: float = math.inf  # in integer coordinates: only nearer points count


_ALL_POINTS = Queries()


class _Scratch(NamedTuple):
    stack: Array  # (depth, 2) int64: nodes to visit, each with the lowest key that it might hold
    keys: Array  # int64: of the points met so far
    ranked: Array  # int64: those keys in rising order


def for_neighbours(
    task: Callable[[Neighbours], None],
    tree: BoxTree,
    wanted: int,
    threads: Threads,
    queries: Queries = _ALL_POINTS,
) -> None:
    """Call the task, on threads, with the neighbours of the queries, a batch at a time.

    Each of the tree's own points searches its own run, and finds itself.
    """
    places, rows, reach = queries
    points = tree.points if places is None else places
    run_ends = tree.spans[: tree.level_starts[1], STOP]

    def search(start: int, stop: int) -> None:
        stack = np.empty((len(tree.level_starts) + 1, 2), np.int64)
        room = _Scratch(stack, *np.empty((2, 2 * wanted + LEAF_SIZE + 16), np.int64))
        for first in range(start, stop, _BATCH):
            some = np.arange(first, min(stop, first + _BATCH))
            some = some if rows is None else rows[some].astype(np.int64)
            shape = (len(some), wanted)
            found = Neighbours(some, np.full(shape, NONE, np.int32), np.full(shape, np.inf))
            if len(run_ends):
                roots = np.searchsorted(run_ends, some, side="right") * (places is None)
                _search(tree, roots, points, reach, found, room)
            task(found)

    threads.over_range(search, len(points if rows is None else rows), grain=256)


@inlined
def _key(square: float, row: int) -> int:
    """Distance and row in one number: of two points at one distance, the earlier is the nearer."""
    return as_int(float_bits(np.float32(square))) << 32 | row


@inlined
def _eight_keys(squares: Eight, rows: Eight) -> Eight:
    return converted(eight_bits(converted(squares, np.float32)), np.int64) << 32 | rows


@kernel
def _search(
    tree: BoxTree, roots: Array, places: Array, reach: float, found: Neighbours, room: _Scratch
) -> None:
    """Fill in `found` with the points nearer than `reach` (integer coordinates) to its queries.

    Those are rows of the (n, axes) uint32 `places`, and each searches below its node in `roots`.
    The last place's radius is a good guess for the next one's, and changes no result.
    """
    wanted, furthest = found.rows.shape[1], _key(reach * reach, 0)
    limit = furthest
    for query in range(len(roots)):
        while True:
            count = _gather(tree, roots[query], places[found.queries[query]], limit, wanted, room)
            if count >= wanted or limit == furthest:
                break
            limit = furthest
        _sort(room.keys, count, room.ranked)
        for slot in range(min(count, wanted)):
            square = bits_float(np.int32(room.ranked[slot] >> 32))
            found.rows[query, slot], found.squares[query, slot] = room.ranked[slot], square
            limit = min(furthest, _key(_GUESS * square + 1, 0))


@inlined
def _lowest_key(tree: BoxTree, node: int, place: Array) -> int:
    return _key(squared_gap_to(tree, node, place), tree.spans[as_index(node), FIRST])


@inlined
def _gather(tree: BoxTree, root: int, place: Array, limit: int, wanted: int, room: _Scratch) -> int:
    """List keys below the limit, among them the `wanted` lowest. Nearer nodes come first."""
    stack, keys, waiting, count = room.stack, room.keys, 1, 0
    assume(stack.shape[1] == 2)
    assume(tree.spans.shape[1] == 2)
    stack[0, _NODE], stack[0, _LOWEST_KEY] = root, 0
    while waiting:
        waiting -= 1
        node, lowest = stack[as_index(waiting), _NODE], stack[as_index(waiting), _LOWEST_KEY]
        while lowest < limit and tree.children[as_index(node)] != LEAF:
            left = as_int(tree.children[as_index(node)])
            to_left, to_right = _lowest_key(tree, left, place), _lowest_key(tree, left + 1, place)
            node, lowest = left + (to_right < to_left), min(to_left, to_right)
            stack[as_index(waiting), _NODE] = 2 * left + 1 - node
            stack[as_index(waiting), _LOWEST_KEY] = max(to_left, to_right)
            waiting += max(to_left, to_right) < limit
        if lowest >= limit:
            continue
        stop = as_int(tree.spans[node, STOP])
        for first in range(tree.spans[node, FIRST], stop, 8):
            own = _eight_keys(squared_distances(tree, first, place), lane_numbers() + first)
            count = append_chosen(
                keys, count, own, bits_of(own < limit) & lowest_lanes(stop - first)
            )
        if count >= 2 * wanted:
            _sort(keys, count, room.ranked)
            for slot in range(wanted):
                keys[slot] = room.ranked[slot]
            count, limit = wanted, keys[wanted - 1]
    return count


@subroutine
def _sort(keys: Array, count: int, ranked: Array) -> None:
    """Write the first `count` int64 `keys`, which all differ, to `ranked` in rising order.

    It counts the lower keys: for short lists, far faster than any sort that branches. There must
    be room to read 16 keys from any of them on.
    """
    ranks = _new_ranks()
    for first in range(0, count, 16):
        one, other = load_eight(keys, first), load_eight(keys, first + 8)
        of_one = of_other = repeated(0)
        for key in keys[:count]:
            of_one, of_other = (
                choose(one > key, of_one + 1, of_one),
                choose(other > key, of_other + 1, of_other),
            )
        store_eight(ranks, 0, of_one)
        store_eight(ranks, 8, of_other)
        for lane in range(min(count - first, 16)):
            ranked[as_index(ranks[lane])] = keys[as_index(first + lane)]


@inlined
def smoothing_length(found: Neighbours, query: int) -> tuple[float, int]:
    """The distance to the last neighbour, and the number of neighbours."""
    count = found.rows.shape[1]
    while found.rows[query, count - 1] == NONE:
        count -= 1
    return max(math.sqrt(found.squares[query, count - 1]), SMALLEST_RADIUS), count


def spline_densities(domain: Domain, tree: BoxTree, masses: Array) -> tuple[Array, Array]:
    """Each point's SPH density over the mean matter density, and its smoothing length."""
    densities, lengths = np.empty((2, len(masses)), np.float32)
    mean = threshold_density(domain.simulation.mean_density, domain.frame)
    for_neighbours(
        lambda found: _smooth(found, masses, mean, densities, lengths),
        tree,
        domain.settings.neighbours,
        domain.parallel.threads,
    )
    return densities, lengths


@kernel
def _smooth(
    found: Neighbours, masses: Array, mean_density: float, densities: Array, lengths: Array
) -> None:
    """Overwrite the queries' float32 SPH `densities`, over the mean, and smoothing `lengths`.

    `masses` are float32 Msun/h for each of the tree's points. Lengths are in integer coordinates,
    and `mean_density` is a threshold density: the mass of a sphere over its radius cubed.
    """
    for query in range(len(found.queries)):
        length, count = smoothing_length(found, query)
        total = 0.0
        for slot in range(count):
            u = math.sqrt(found.squares[query, slot]) / length
            spline = 2 * (1 - u) ** 3 - 8 * max(0.5 - u, 0.0) ** 3
            total += masses[found.rows[query, slot]] * spline
        # The cubic spline is 8 / (π h³) at its centre.
        densities[found.queries[query]] = 32 / 3 * total / (mean_density * length**3)
        lengths[found.queries[query]] = length


@inlined
def is_denser(densities: Array, one: int, other: int) -> bool:
    """Of two equal points, the earlier is the denser."""
    return densities[one] > densities[other] or (densities[one] == densities[other] and one < other)
