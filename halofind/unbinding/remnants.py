"""What is known of each branch: its centre, and the particles that are bound to it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from halofind.domain.members import Members
from halofind.domain.particle_arrays import ParticleArrays, point_at
from halofind.parallel.blocks import Block, integer_per_block, places, to_offsets
from halofind.parallel.blockwise import blockwise
from halofind.parallel.columns import by_rows, filled, taken
from halofind.parallel.grouping import group_by_label
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of, run_indices
from halofind.support.intrinsics import as_index
from halofind.support.jit import inlined, kernel
from halofind.unbinding.centres import (
    dense_core,
    mean_distance,
    put_vector,
    shrink_sphere,
    unless_flat,
)
from halofind.unbinding.hierarchy import ClumpHierarchy
from halofind.unbinding.rule import Rule
from halofind.unbinding.workspace import Workspace, new_workspace

UNCLAIMED = -1
_CONTRAST = 2.0  # a clump's dense part is the sphere with this many times its saddle's density
_PARTICLES_PER_TRIAL = 8  # so many make one independent chance of a noise peak, as they do a cell


class Remnants(NamedTuple):
    """A row for each branch, but for `rows` and `claims`. Lengths are in integer coordinates."""

    particles: ParticleArrays
    rows: Array  # int32: the particles, branch after branch. A place in this list is a slot
    claims: Array  # int32 for each slot: the branch that it is bound to, or UNCLAIMED
    starts: Array  # the branch's slots, with those of its sub-branches
    stops: Array
    head_stops: Array  # the head clump's own particles come first
    saddle_densities: Array  # mass per cubed radius; 0 for a root
    chance: Array  # the log-likelihood that noise alone reaches somewhere in its hierarchy
    centres: Array  # (n, 3) uint32
    cores: Array  # the number of particles in the dense part
    velocities: Array  # (n, 3) km/s; NaN until it is unbound
    counts: Array  # of its own bound particles; 0 if it did not survive
    masses: Array  # theirs, in Msun/h
    radii: Array  # their mean distance from the centre


def new_remnants(
    hierarchy: ClumpHierarchy, peaks: Array, mean_density: float, threads: Threads
) -> Remnants:
    """Before any unbinding: each centre is the peak of its head clump."""
    members, count, offsets = hierarchy.members, len(peaks), hierarchy.members.offsets
    stops = taken(offsets, hierarchy.ends, threads)

    def chance(roots: Array) -> Array:
        return math.log(2) * np.frexp((stops[roots] - offsets[roots]) / _PARTICLES_PER_TRIAL)[1]

    return Remnants(
        particles=members.particles,
        rows=members.rows,
        claims=filled(len(members.rows), UNCLAIMED, threads),
        starts=offsets[:-1],
        stops=stops,
        head_stops=offsets[1:],
        saddle_densities=mean_density * hierarchy.saddles,
        chance=by_rows(chance, [hierarchy.roots], threads),
        centres=taken(peaks, hierarchy.heads, threads),
        cores=np.zeros(count, np.int64),
        velocities=filled(3 * count, math.nan, threads).reshape(-1, 3),
        counts=np.zeros(count, np.int64),
        masses=np.zeros(count),
        radii=np.zeros(count),
    )


def hierarchy_spans(starts: Array, stops: Array) -> tuple[Array, Array]:
    """The span of each branch's root, which comes first and holds all the others."""
    reached = np.maximum.accumulate(stops)
    is_root = np.append(0, reached)[:-1] <= starts
    return np.maximum.accumulate(np.where(is_root, starts, 0)), reached


def sizes_of(remnants: Remnants, branches: Array, threads: Threads) -> Array:
    """Their numbers of particles, with those of their sub-branches."""
    return taken(remnants.stops, branches, threads) - taken(remnants.starts, branches, threads)


def locate_branches(remnants: Remnants, chosen: Array, rule: Rule, threads: Threads) -> None:
    """Find the chosen branches' centres and radii, from the particles that are still free."""
    sizes = sizes_of(remnants, chosen, threads)
    with_scratch(_locate, sizes, (chosen, remnants), partial(new_workspace, rule), threads)


@inlined
def list_free(remnants: Remnants, branch: int, slots: Array, rows: Array) -> int:
    """Write the int32 slots and rows of the branch's unclaimed particles, and count them."""
    first, offsets = remnants.starts[branch], integer_per_block()
    claims = remnants.claims[first : remnants.stops[branch]]
    count = _count_free(len(claims), claims, offsets)
    to_offsets(offsets, len(claims))
    _list_block(len(claims), claims, remnants.rows, first, offsets, slots, rows)
    return count


@blockwise
def _count_free(block: Block, claims: Array, counts: Array) -> int:
    count = 0
    for place in places(block):
        count += claims[place] == UNCLAIMED
    counts[block.number] = count
    return count


@blockwise
def _list_block(
    block: Block,
    claims: Array,
    all_rows: Array,
    first: int,
    offsets: Array,
    slots: Array,
    rows: Array,
) -> None:
    count, stop = offsets[block.number], block.stop
    while stop > block.start and claims[stop - 1] != UNCLAIMED:  # or the next block's first is hit
        stop -= 1
    for place in range(max(block.start, 0), stop):
        slot = as_index(first + place)
        slots[as_index(count)], rows[as_index(count)] = slot, all_rows[slot]
        count += claims[place] == UNCLAIMED


@kernel
def _locate(start: int, stop: int, chosen: Array, remnants: Remnants, work: Workspace) -> None:
    """Move the int64 branches `chosen[start:stop]` from their peaks to their centres.

    Also writes their `cores`, and as `radii` the mean distance of the head clump's particles.
    """
    particles, spare = remnants.particles, work.spare
    for branch in chosen[start:stop]:
        peak = point_at(remnants.centres, branch)
        head = remnants.rows[remnants.starts[branch] : remnants.head_stops[branch]]
        remnants.radii[branch] = radius = mean_distance(particles.positions, peak, head)
        free = work.rows[: list_free(remnants, branch, work.slots, work.rows)]
        dense = _CONTRAST * remnants.saddle_densities[branch]
        if dense > 0:
            radius, remnants.cores[branch] = dense_core(particles, peak, radius, dense, free, spare)
            centre = shrink_sphere(particles, peak, radius, free, spare)
        else:
            remnants.cores[branch] = len(free)
            centre = shrink_sphere(particles, peak, radius, free, spare)
            centre = unless_flat(particles, centre, free, spare)
        put_vector(remnants.centres, branch, centre)


def claimed_by(remnants: Remnants, firsts: Array, ends: Array) -> Members:
    """A list for each pair of `firsts` and `ends`: the particles bound to the branches between."""
    rows = remnants.rows[group_by_label(remnants.claims, len(remnants.counts))[0]]
    offsets = offsets_of(remnants.counts)
    counts = offsets[ends] - offsets[firsts]
    return Members(remnants.particles, counts, rows[run_indices(offsets[firsts], counts)])
