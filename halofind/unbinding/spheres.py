"""A halo from a sphere, as AHF makes it: cut at the overdensity, unbind, cut again."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from halofind.domain.collecting import Collection, hand_in, new_collection
from halofind.domain.members import Members
from halofind.domain.particle_arrays import ParticleArrays, point_at
from halofind.parallel.columns import runs_of
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads
from halofind.search.radial_order import first_below, sort_by_radius, sorting_room
from halofind.search.spheres import BLOCK, gather_in_blocks, room_needed
from halofind.search.tree import BoxTree
from halofind.support.arrays import Array
from halofind.support.intrinsics import prefetch
from halofind.support.jit import inlined, kernel
from halofind.unbinding.buffer import keep_bound
from halofind.unbinding.centres import velocity_at
from halofind.unbinding.methods import CORE_SHARE, self_bound
from halofind.unbinding.potential import Velocity
from halofind.unbinding.rule import Rule
from halofind.unbinding.tiles import MOST_BUFFERED, Sphere, fill_from, keep_bound_in_tiles
from halofind.unbinding.workspace import Workspace, new_workspace

_TOO_SMALL = -1
_CACHED, _ROWS_PER_LINE = 2**14, 4  # particles: in a core's cache, and at least in a line of it
_CONCENTRIC = 64.0  # integer coordinates: so small a sphere shares its centre with a larger one
_NEAR_RIM = 0.9  # of the radius: an edge further out may have particles just beyond the sphere


class Spheres(NamedTuple):
    """A row for each. Lengths are in integer coordinates."""

    centres: Array  # (n, 3) uint32
    radii: Array
    source_radii: Array  # particles further out are tested, but do not deepen the potential
    may_grow: Array  # if so, one whose edge is near its rim or beyond is reported and not unbound
    velocities: Array  # (n, 3) km/s to start unbinding from; NaN to take the core's

    def take(self, rows: Array | slice) -> "Spheres":
        return Spheres(*(column[rows] for column in self))


def unbind_spheres(
    particles: ParticleArrays, tree: BoxTree, spheres: Spheres, rule: Rule, threads: Threads
) -> tuple[Members, Array]:
    """Members by rising radius, none where they are too few; and the spheres that must grow."""
    room = room_needed(tree, spheres.centres, spheres.radii, threads)
    counts, found = room.copy(), new_collection(len(room), room.sum())
    arguments = particles, tree, spheres, rule, counts, found
    with_scratch(_unbind, room + BLOCK, arguments, partial(new_workspace, rule), threads)
    must_grow, counts = counts == _TOO_SMALL, np.maximum(counts, 0)
    return Members(particles, counts, found.in_order(counts, threads)), must_grow


@inlined
def too_few_for_density(rule: Rule) -> int:
    """The innermost particles that `first_below` passes over: half of the smallest halo."""
    return rule.min_particles // 2


@kernel
def _unbind(
    start: int,
    stop: int,
    particles: ParticleArrays,
    tree: BoxTree,
    spheres: Spheres,
    rule: Rule,
    counts: Array,
    found: Collection,
    work: Workspace,
) -> None:
    """Hand in the members of spheres `start` to `stop`, by rising radius.

    Their int64 `counts` are at first the room that `room_needed` gives. They become 0 if there are
    too few members, and _TOO_SMALL if the sphere must grow.
    """
    ignored, density = too_few_for_density(rule), rule.edge_density
    for halo in range(start, stop):
        centre, radius = point_at(spheres.centres, halo), spheres.radii[halo]
        rows = work.rows[: counts[halo]]
        gathered = gather_in_blocks(tree, centre, radius, rows) if radius > _CONCENTRIC else 0
        for place in range(
            0, min(gathered, _CACHED), _ROWS_PER_LINE
        ):  # they arrive during the sort
            prefetch(particles.velocities, rows[place])
        sort_by_radius(centre, particles.positions, rows[:gathered], work.sorting)
        edge, mass = first_below(particles, centre, rows[:gathered], density, ignored)
        fills_sphere = edge == gathered and mass >= density * (_NEAR_RIM * radius) ** 3
        if fills_sphere and spheres.may_grow[halo]:
            counts[halo] = _TOO_SMALL
            continue
        count = min(edge + 1, gathered)
        if count >= rule.min_particles and not math.isinf(rule.escape_factor):
            sphere = Sphere(particles, centre, rows[:count], spheres.source_radii[halo])
            bound = _keep_self_bound(sphere, rule, velocity_at(spheres.velocities, halo), work)
            if bound < count:
                edge, _ = first_below(particles, centre, rows[:bound], density, ignored)
                count = min(edge + 1, bound)
        counts[halo] = count if count >= rule.min_particles else 0
        if counts[halo]:
            hand_in(found, halo, rows[:count])


@inlined
def _keep_self_bound(sphere: Sphere, rule: Rule, velocity: Velocity, work: Workspace) -> int:
    count = len(sphere.rows)
    if count > MOST_BUFFERED:
        return keep_bound_in_tiles(sphere, rule, velocity, work.bins)
    fill_from(sphere, sphere.rows, work.buffer)
    bound, _ = self_bound(work, count, rule, velocity, CORE_SHARE * count)
    return keep_bound(work.buffer, sphere.rows) if bound < count else count


def sort_members(members: Members, centres: Array, rule: Rule, threads: Threads) -> Members:
    """Given lists by rising radius, cut at the rule's edge, and emptied if then too short."""
    offsets, counts, rows = members.offsets, members.counts.copy(), members.rows.copy()
    arguments = members.particles, centres, offsets, rows, counts, rule
    with_scratch(_sort_lists, members.counts + BLOCK, arguments, sorting_room, threads)
    return Members(members.particles, counts, runs_of(rows, offsets[:-1], counts, threads))


@kernel
def _sort_lists(
    start: int,
    stop: int,
    particles: ParticleArrays,
    centres: Array,
    offsets: Array,
    members: Array,
    counts: Array,
    rule: Rule,
    room: Array,
) -> None:
    """Sort the int32 `members` between `offsets` in place, about their (n, 3) uint32 centres.

    Overwrites the int64 `counts` from `start` to `stop` with those that are left after the cut.
    """
    for halo in range(start, stop):
        centre, rows = point_at(centres, halo), members[offsets[halo] : offsets[halo + 1]]
        sort_by_radius(centre, particles.positions, rows, room)
        edge, _ = first_below(particles, centre, rows, rule.edge_density, too_few_for_density(rule))
        count = min(edge + 1, len(rows))
        counts[halo] = count if count >= rule.min_particles else 0
