"""The clump hierarchy. A branch is a clump with all that joined it before it met a larger one.

PHEW merges towards the denser peak, but a subhalo is often denser than its host. So the saddles
are crossed again from the highest down, and each time the lighter side becomes the subhalo.
"""

from typing import NamedTuple

import numpy as np

from halofind.domain.curve import curve_order
from halofind.domain.members import Members
from halofind.domain.particle_arrays import VARIES
from halofind.parallel.columns import by_rows, counting, rows_where, taken
from halofind.parallel.grouping import Grouping
from halofind.parallel.ordering import sorted_order
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import prefetch
from halofind.support.jit import inlined, kernel
from halofind.support.simd import (
    add_eight,
    choose,
    converted,
    lane_numbers,
    larger,
    load_eight,
    repeated,
    sum_of,
)
from halofind.unbinding.clumps import OCTAVES, Clumps
from halofind.unbinding.tallies import weights_by_octave

_AHEAD = 8  # saddles


class Branching(NamedTuple):
    """Branch i is headed by clump `heads[i]` and holds the branches from i to `ends[i]`."""

    heads: Array
    ends: Array
    parents: Array  # -1 for a root
    levels: Array  # 0 without sub-branches, else one more than the highest of theirs
    saddles: Array  # the density at which it met its parent, over the mean; 0 for a root
    roots: Array


class ClumpHierarchy(NamedTuple):
    """The hierarchies come in curve order, which keeps the later stages' searches in the cache."""

    heads: Array  # these six are as in `Branching`
    ends: Array
    parents: Array
    levels: Array
    saddles: Array
    roots: Array
    masses: Array  # of the head clump alone
    members: Members  # likewise, so a whole branch's particles are consecutive


class _Crossings(NamedTuple):
    """A row for each saddle: hierarchy after hierarchy, and in each from the highest down."""

    clumps: Array  # on one side; replaced by the head of the side that lost
    partners: Array  # for each clump: that on the other side of its saddle
    saddles: Array  # likewise: its density
    octaves: Array  # likewise: log2 of that
    roots: Array  # for each hierarchy: the one clump that has no saddle
    offsets: Array  # of each hierarchy's rows


class _Rivals(NamedTuple):
    """What decides between two branches, in the row of each one's head clump."""

    heights: Array  # the peak's place by density, which breaks ties
    peaks: Array  # (n, 3) uint32
    weights: Array  # (n, OCTAVES) int64, by density; zeros if the rule does not weigh
    masses: Array  # empty unless the rule is 'distance'
    moments: Array  # (n, 3): mass times the offset of the centre of mass from the peak


class _Nesting(NamedTuple):
    """A row for each clump, int64."""

    leaders: Array  # a union-find: leads to the head of the largest branch that holds it so far
    parents: Array  # -1 for a root
    sizes: Array  # the clumps of its branch
    levels: Array
    places: Array  # of its branch among all
    crossed: Array  # the clump whose saddle it lost at


def build_clump_hierarchy(
    clumps: Clumps, main_branch: str, heaviest: float, threads: Threads
) -> ClumpHierarchy:
    count, particles = len(clumps.heights), clumps.particles
    grouping = Grouping(clumps.labels, count, threads)
    masses: Array = grouping.counts * particles.common_mass
    if particles.common_mass == VARIES:
        masses = np.bincount(clumps.labels, taken(particles.masses, clumps.rows, threads), count)
    rivals = _Rivals(
        clumps.heights,
        clumps.peaks,
        weights_by_octave(clumps, main_branch, heaviest, threads),
        masses.astype(np.float64) if main_branch == "distance" else np.zeros(0),
        np.zeros((count, 3)),
    )
    crossings = _crossings_of(clumps, threads)
    nesting = _Nesting(*np.empty((len(_Nesting._fields), count), np.int64))
    heads, ends, parents, levels, roots = np.empty((5, count), np.int64)
    branching = Branching(heads, ends, parents, levels, np.zeros(count), roots)
    sizes = np.diff(crossings.offsets) + 1
    threads.over_work(_cross_saddles, sizes, crossings, rivals, nesting, branching, grain=512)
    rows, counts = grouping.take(heads, clumps.rows)
    masses = taken(masses.astype(np.float64, copy=False), heads, threads)
    return ClumpHierarchy(*branching, masses, Members(particles, counts, rows))


def _crossings_of(clumps: Clumps, threads: Threads) -> _Crossings:
    parents, count = clumps.parents, len(clumps.parents)
    has_saddle, tops = parents != counting(0, count, threads), parents
    while not np.array_equal(further := taken(tops, tops, threads), tops):
        tops = further
    merged, roots = rows_where(has_saddle, threads), rows_where(~has_saddle, threads)
    saddles, heights = (taken(each, merged, threads) for each in (clumps.saddles, clumps.heights))
    merged = taken(merged, sorted_order((-saddles, heights), threads), threads)
    roots = taken(roots, curve_order(taken(clumps.peaks, roots, threads), threads), threads)
    order, counts = Grouping(taken(tops, merged, threads), count, threads).take(roots)
    octaves = by_rows(_octaves_of, [clumps.saddles], threads)
    merged = taken(merged, order, threads)
    return _Crossings(merged, parents, clumps.saddles, octaves, roots, offsets_of(counts))


def _octaves_of(densities: Array) -> Array:
    """Linear between the powers of two, so that no machine rounds it differently."""
    fractions, exponents = np.frexp(densities)
    return exponents + 2 * fractions - 2


@inlined
def _head_of(leaders: Array, clump: int) -> int:
    while leaders[clump] != clump:
        leaders[clump] = leaders[leaders[clump]]
        clump = leaders[clump]
    return clump


@inlined
def _moment_about(rivals: _Rivals, branch: int, origin: int, axis: int) -> float:
    """A branch's mass times the offset of its centre of mass from another's peak."""
    shift = np.int32(rivals.peaks[branch, axis] - rivals.peaks[origin, axis])
    return rivals.moments[branch, axis] + rivals.masses[branch] * shift


@inlined
def _nearness(rivals: _Rivals, branch: int, other: int) -> float:
    """Rises as the branch's peak nears the centre of mass of both."""
    nearness = 0.0
    for axis in range(3):
        joint = rivals.moments[branch, axis] + _moment_about(rivals, other, branch, axis)
        nearness -= joint * joint
    return nearness


@inlined
def _lead_above(weights: Array, host: int, sub: int, saddle_octave: float) -> float:
    """Only what is denser than the saddle counts: a patch also drains the slopes far below it."""
    leads = repeated(0.0)
    for first in range(0, OCTAVES, 8):
        octaves = converted(lane_numbers() + first, np.float64)
        above = larger(octaves + 1 - saddle_octave, repeated(0.0))
        above = choose((above < 1) & (octaves < OCTAVES - 1), above, 1)
        own, other = (
            load_eight(weights, OCTAVES * host + first),
            load_eight(weights, OCTAVES * sub + first),
        )
        leads += above * converted(own - other, np.float64)
    return sum_of(leads)


@kernel
def _cross_saddles(
    start: int,
    stop: int,
    crossings: _Crossings,
    rivals: _Rivals,
    nesting: _Nesting,
    branching: Branching,
) -> None:
    """In hierarchies `start` to `stop`, join the two sides of each saddle in turn.

    Fills in their rows of the branching. The winner's row of `rivals` gains the loser's, and the
    denser peak wins a tie. The nesting is scratch.
    """
    leaders, parents, sizes, levels, places, crossed = nesting
    for number in range(start, stop):
        root, first = crossings.roots[number], crossings.offsets[number]
        losers = crossings.clumps[first : crossings.offsets[number + 1]]
        for step in range(-1, len(losers)):
            clump = losers[step] if step >= 0 else root
            leaders[clump], sizes[clump], levels[clump] = clump, 1, 0
        for step, clump in enumerate(losers):
            _fetch(losers[min(step + _AHEAD, len(losers) - 1)], crossings, rivals, nesting)
            host, sub = _head_of(leaders, crossings.partners[clump]), _head_of(leaders, clump)
            host, sub = _contest(rivals, host, sub, crossings.octaves[clump])
            leaders[sub] = parents[sub] = host
            places[sub], losers[step] = sizes[host], sub  # counted from the host, for now
            crossed[sub] = clump
            sizes[host] += sizes[sub]
            levels[host] = max(levels[host], levels[sub] + 1)
        _lay_out(
            _head_of(leaders, root), first + number, losers, crossings.saddles, nesting, branching
        )


@inlined
def _fetch(clump: int, crossings: _Crossings, rivals: _Rivals, nesting: _Nesting) -> None:
    """A large halo's saddles come in no order of place."""
    for each in (clump, crossings.partners[clump]):
        for first in range(0, OCTAVES, 8):
            prefetch(rivals.weights[each], first)
        for column in nesting:
            prefetch(column, each)


@inlined
def _contest(rivals: _Rivals, host: int, sub: int, saddle_octave: float) -> tuple[int, int]:
    """The winner, who gains all that the loser has, and the loser."""
    if len(rivals.masses):
        lead = _nearness(rivals, host, sub) - _nearness(rivals, sub, host)
    else:
        lead = _lead_above(rivals.weights, host, sub, saddle_octave)
    if lead < 0 or (lead == 0 and rivals.heights[host] < rivals.heights[sub]):
        host, sub = sub, host
    if len(rivals.masses):
        for axis in range(3):
            rivals.moments[host, axis] += _moment_about(rivals, sub, host, axis)
        rivals.masses[host] += rivals.masses[sub]
    for first in range(0, OCTAVES, 8):
        add_eight(
            rivals.weights,
            OCTAVES * host + first,
            load_eight(rivals.weights, OCTAVES * sub + first),
        )
    return host, sub


@inlined
def _lay_out(
    winner: int, first: int, losers: Array, saddles: Array, nesting: _Nesting, branching: Branching
) -> None:
    """Write one hierarchy's branches from row `first` on, each host before what it has won."""
    places = nesting.places
    places[winner], branching.parents[first] = first, -1
    for step in range(len(losers), -1, -1):
        head = losers[step] if step < len(losers) else winner
        if head != winner:
            places[head] += places[nesting.parents[head]]
            branching.parents[places[head]] = places[nesting.parents[head]]
            branching.saddles[places[head]] = saddles[nesting.crossed[head]]
        own = places[head]
        branching.heads[own], branching.ends[own] = head, own + nesting.sizes[head]
        branching.levels[own], branching.roots[own] = nesting.levels[head], first


def sum_over_branches(values: Array, hierarchy: ClumpHierarchy, threads: Threads) -> Array:
    """Each branch's value with those of all its sub-branches, added in a fixed order."""
    totals = np.empty_like(values)
    threads.over_range(_sum_up, len(values), values, hierarchy.parents, hierarchy.ends, totals)
    return totals


@kernel
def _sum_up(
    start: int, stop: int, values: Array, parents: Array, ends: Array, totals: Array
) -> None:
    """Overwrite the `totals` of the hierarchies whose roots are the branches `start` to `stop`."""
    for root in range(start, stop):
        if parents[root] < 0:
            for branch in range(root, ends[root]):
                totals[branch] = values[branch]
            for branch in range(ends[root] - 1, root, -1):
                totals[parents[branch]] += totals[branch]
