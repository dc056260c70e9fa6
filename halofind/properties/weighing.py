"""The spheres that have given mean densities, in integer coordinates and Msun/h.

Each radius is that of a sphere which has the mass at exactly the density.
"""

from typing import NamedTuple

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.particle_arrays import ParticleArrays, Point, point_at
from halofind.domain.thresholds import named_density, threshold_density
from halofind.parallel.threads import Threads
from halofind.properties.inputs import MemberLists
from halofind.search.radial_order import first_below, sort_by_radius, sorting_room
from halofind.search.spheres import BLOCK, gather_sphere, room_needed
from halofind.search.tree import BoxTree
from halofind.support.arrays import Array
from halofind.support.jit import inlined, kernel


class MassDefinitions(NamedTuple):
    thresholds: Array  # float64 mass per cubed radius, for each of `Settings.mass_names`
    ignored: int  # so many innermost particles are too few to give a density


class OverdensitySpheres(NamedTuple):
    """(haloes, definitions) float64. Zero where a halo is nowhere that dense."""

    masses: Array
    radii: Array


class SearchedSpheres(NamedTuple):
    """Where particles are looked for."""

    centres: Array  # (haloes, 3) uint32
    radii: Array  # (haloes,) float64


class _SphereScratch(NamedTuple):
    """Room for the fullest sphere."""

    rows: Array  # int32
    sorting: Array


def mass_definitions(domain: Domain) -> MassDefinitions:
    densities = (named_density(domain.simulation, name) for name in domain.settings.mass_names)
    thresholds = np.array([threshold_density(density, domain.frame) for density in densities])
    # A quarter, so that the smallest haloes still have most of their particles to go by.
    return MassDefinitions(thresholds, domain.settings.min_particles // 4)


def new_spheres(haloes: int, definitions: MassDefinitions) -> OverdensitySpheres:
    return OverdensitySpheres(*np.empty((2, haloes, len(definitions.thresholds))))


def weigh_members(members: MemberLists, definitions: MassDefinitions) -> OverdensitySpheres:
    """Counting each halo's members alone."""
    found = new_spheres(len(members.centres), definitions)
    _weigh_members(members, definitions, found)
    return found


def weigh_surroundings(
    particles: ParticleArrays,
    tree: BoxTree,
    searched: SearchedSpheres,
    definitions: MassDefinitions,
    threads: Threads,
) -> OverdensitySpheres:
    """Counting every particle in `searched`. A radius found beyond that is only a lower limit."""
    room = room_needed(tree, searched.centres, searched.radii, threads)
    found = new_spheres(len(room), definitions)

    def weigh_some(start: int, stop: int) -> None:
        largest = int(room[start:stop].max(initial=0))
        scratch = _SphereScratch(np.empty(largest, np.int32), sorting_room(largest))
        some = SearchedSpheres(*(each[start:stop] for each in searched))
        theirs = OverdensitySpheres(*(each[start:stop] for each in found))
        _weigh_surroundings(particles, tree, some, definitions, scratch, theirs)

    threads.over_work(weigh_some, room + BLOCK)
    return found


@kernel
def _weigh_members(
    members: MemberLists, definitions: MassDefinitions, found: OverdensitySpheres
) -> None:
    """Overwrite `found`, (haloes, definitions), from each halo's members by rising radius."""
    for halo in range(len(members.centres)):
        rows = members.rows[members.offsets[halo] : members.offsets[halo + 1]]
        _weigh(members.particles, point_at(members.centres, halo), rows, definitions, halo, found)


@kernel
def _weigh_surroundings(
    particles: ParticleArrays,
    tree: BoxTree,
    searched: SearchedSpheres,
    definitions: MassDefinitions,
    scratch: _SphereScratch,
    found: OverdensitySpheres,
) -> None:
    """Overwrite `found`, (haloes, definitions), from all `particles` in each searched sphere.

    `tree` is built on the particles' positions. Overwrites `scratch`.
    """
    for halo in range(len(searched.centres)):
        centre = point_at(searched.centres, halo)
        inside = scratch.rows[: gather_sphere(tree, centre, searched.radii[halo], scratch.rows)]
        sort_by_radius(centre, particles.positions, inside, scratch.sorting)
        _weigh(particles, centre, inside, definitions, halo, found)


@inlined
def _weigh(
    particles: ParticleArrays,
    centre: Point,
    rows: Array,
    definitions: MassDefinitions,
    halo: int,
    found: OverdensitySpheres,
) -> None:
    """Write one halo's row of `found`, from `rows` by rising radius."""
    for index in range(len(definitions.thresholds)):
        threshold = definitions.thresholds[index]
        place, mass = first_below(particles, centre, rows, threshold, definitions.ignored)
        if place == definitions.ignored < len(rows):  # never as dense as this
            mass = 0.0
        found.masses[halo, index], found.radii[halo, index] = mass, (mass / threshold) ** (1 / 3)
