"""What is left of each tracked halo: a new centre from its old core, then unbinding."""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.members import Members
from halofind.domain.particle_arrays import (
    ParticleArrays,
    Point,
    point_at,
    squared_separation,
    total_mass,
    type_of,
)
from halofind.particles import GAS
from halofind.search.radial_order import first_below, radius_of, sort_by_radius
from halofind.support.arrays import Array
from halofind.support.jit import kernel, subroutine
from halofind.unbinding.buffer import fill_buffer, keep_bound
from halofind.unbinding.centres import (
    mean_distance,
    mean_velocity,
    put_vector,
    shrink_sphere,
)
from halofind.unbinding.methods import self_bound
from halofind.unbinding.potential import Velocity
from halofind.unbinding.rule import Rule
from halofind.unbinding.spheres import too_few_for_density
from halofind.unbinding.workspace import Workspace, new_workspace

# The innermost of the last step's bound particles, which tides strip last, show where a halo is.
_CORE_SHARE, _SMALLEST_CORE = 0.1, 20
_PROBES = 64  # core particles that are tried as the first centre; the cost goes as the square
_REACH = 2.0  # the search for the centre starts at this many times their typical distance
# As in the finder, the first particle beyond the overdensity is the last member. Here it can lie
# far out, so it must leave the halo this share of that density.
_THINNEST = 0.5


class Survivors(NamedTuple):
    """One row a halo. A count that is too low for a halo is given as 0."""

    centres: Array  # (n, 3) uint32
    velocities: Array  # (n, 3) km/s
    masses: Array  # of the bound particles, in Msun/h
    mean_radii: Array  # theirs, in integer coordinates
    bound: Array  # their number
    inside: Array  # how many of those are within the edge
    offsets: Array  # of each halo's tested list among `rows`
    rows: Array  # int32. Each list begins with its bound particles, by rising radius


class CoreLists(NamedTuple):
    """For each halo, the particles that show where it is, the best first."""

    rows: Array  # int32
    starts: Array  # of each halo's list among those
    counts: Array  # of the whole list
    trusted: Array  # how many at its front may be chosen from, unless those are too few
    wanted: Array


def innermost_of(tested: Members, were_bound: Array) -> CoreLists:
    """For lists that start with the `were_bound` particles of the last step, innermost first."""
    wanted = np.maximum(_SMALLEST_CORE, (_CORE_SHARE * were_bound).astype(np.int64))
    return CoreLists(tested.rows, tested.offsets[:-1], tested.counts, were_bound, wanted)


def find_survivors(
    domain: Domain, tested: Members, cores: CoreLists, rules: list[tuple[Array, Rule]]
) -> Survivors:
    """Each of the `rules` comes with the haloes that it is for."""
    count, threads = len(tested.counts), domain.parallel.threads
    (bound, inside), (masses, radii) = np.zeros((2, count), np.int64), np.zeros((2, count))
    centres, velocities = np.zeros((count, 3), np.uint32), np.zeros((count, 3))
    lists = tested.offsets, tested.rows.copy()
    found = Survivors(centres, velocities, masses, radii, bound, inside, *lists)
    sizes = np.maximum(tested.counts, cores.counts)

    def find_some(start: int, stop: int, haloes: Array, rule: Rule) -> None:
        work = new_workspace(rule, int(sizes[haloes[start:stop]].max(initial=0)))
        _find(haloes[start:stop], tested.particles, cores, rule, work, found)

    for haloes, rule in rules:
        threads.over_work(find_some, tested.counts[haloes] + _PROBES, haloes, rule)
    return found


@kernel
def _find(
    haloes: Array,
    particles: ParticleArrays,
    cores: CoreLists,
    rule: Rule,
    work: Workspace,
    found: Survivors,
) -> None:
    """Fill in the `haloes`' rows of `found`, whose lists hold the particles to test."""
    for halo in haloes:
        rows = found.rows[found.offsets[halo] : found.offsets[halo + 1]]
        if len(rows) < rule.min_particles or cores.counts[halo] == 0:
            continue
        core = work.rows[: _choose_core(particles, cores, halo, work.rows)]
        centre, radius = _densest_probe(particles, core)
        centre = shrink_sphere(particles, centre, radius, core, work.spare)
        velocity = mean_velocity(particles, centre, radius, core)
        # A first unbinding clears the debris, so that the centre can be that of the remnant.
        trial = work.rows[: len(rows)]
        for place in range(len(rows)):
            trial[place] = rows[place]
        bound, velocity = _unbind(particles, trial, centre, velocity, rule, work)
        if bound < rule.min_particles:
            continue
        centre = shrink_sphere(particles, centre, radius, trial[:bound], work.spare)
        bound, velocity = _unbind(particles, rows, centre, velocity, rule, work)
        if bound < rule.min_particles:
            continue
        sort_by_radius(centre, particles.positions, rows[:bound], work.sorting)
        inside = _count_inside(particles, centre, rows[:bound], rule)
        found.bound[halo], found.inside[halo] = bound, inside * (inside >= rule.min_particles)
        found.masses[halo] = total_mass(particles, rows[:bound])
        found.mean_radii[halo] = max(mean_distance(particles.positions, centre, rows[:bound]), 1.0)
        put_vector(found.centres, halo, centre)
        put_vector(found.velocities, halo, velocity)


@subroutine
def _choose_core(particles: ParticleArrays, cores: CoreLists, halo: int, core: Array) -> int:
    """Copy the first rows of the halo's list to the int32 `core`, and count them.

    Gas can be blown out or left behind, so it serves only where there is little else.
    """
    rows = cores.rows[cores.starts[halo] : cores.starts[halo] + cores.counts[halo]]
    wanted, count = cores.wanted[halo], 0
    for row in rows[: cores.trusted[halo]]:
        if count < wanted and type_of(particles, row) != GAS:
            core[count] = row
            count += 1
    if 2 * count < _SMALLEST_CORE:
        count = min(wanted, len(rows))
        for place in range(count):
            core[place] = rows[place]
    return count


@subroutine
def _densest_probe(particles: ParticleArrays, core: Array) -> tuple[Point, float]:
    """The core particle nearest to the others, and a radius that holds most of them.

    Both are in integer coordinates. Summing the roots of the distances lets neither strays nor a
    second knot draw it aside.
    """
    stride, best, least = (len(core) - 1) // _PROBES + 1, 0, math.inf
    for place in range(0, len(core), stride):
        here, total = point_at(particles.positions, core[place]), 0.0
        for other in range(0, len(core), stride):
            squared = squared_separation(here, particles.positions, core[other])
            total += math.sqrt(math.sqrt(squared))
        if total < least:
            best, least = place, total
    typical = least / max(1, (len(core) - 1) // stride)
    return point_at(particles.positions, core[best]), _REACH * typical * typical


@subroutine
def _unbind(
    particles: ParticleArrays,
    rows: Array,
    centre: Point,
    velocity: Velocity,
    rule: Rule,
    work: Workspace,
) -> tuple[int, Velocity]:
    """Move the bound ones among the int32 `rows` to the front. Returns their number and km/s."""
    fill_buffer(work.buffer, particles, centre, rows, 0)
    _, velocity = self_bound(work, len(rows), rule, velocity, 0.0)
    return keep_bound(work.buffer, rows), velocity


@subroutine
def _count_inside(particles: ParticleArrays, centre: Point, rows: Array, rule: Rule) -> int:
    """How many of the int32 `rows`, which are by rising radius, lie within the rule's edge."""
    edge, mass = first_below(particles, centre, rows, rule.edge_density, too_few_for_density(rule))
    if edge == len(rows):
        return edge
    radius = np.float64(radius_of(centre, particles.positions, rows[edge]))
    return edge + 1 if mass >= _THINNEST * rule.edge_density * radius**3 else edge
