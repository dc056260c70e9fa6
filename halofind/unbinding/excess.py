"""Unbinding a subhalo that lies in a dense background of its host's particles.

A host in equilibrium looks the same when positions and velocities are both reversed about its
centre, be it round, triaxial or a disc. So the mirror image of a subhalo's window holds a fair
sample of its background. Those particles enter the usual unbinding with negative masses, and only
the excess over the host then binds anything. Lengths are in integer coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import ParticleArrays, Point, total_mass, type_of
from halofind.particles import TYPE_NAMES
from halofind.search.radial_order import put_key, sort_by_keys
from halofind.support.arrays import Array
from halofind.support.jit import inlined, subroutine
from halofind.support.simd import first_of
from halofind.unbinding.buffer import (
    BIN_PLACE,
    BOUND,
    MASS,
    RADIUS,
    VX,
    VY,
    VZ,
    X,
    Y,
    Z,
    fill_buffer,
)
from halofind.unbinding.escape import kinetic_energies
from halofind.unbinding.levels import hangs_on_one
from halofind.unbinding.methods import self_bound
from halofind.unbinding.potential import Velocity, bins_for, potential_at
from halofind.unbinding.rule import Rule
from halofind.unbinding.windows import (
    NO_ROOM,
    Field,
    Vector,
    Window,
    gather_window,
    image_of,
    mapped,
    offset_between,
)
from halofind.unbinding.workspace import Workspace

TYPES = len(TYPE_NAMES)
_SIGNIFICANT = 3.0  # Poisson deviations by which the bound excess must stand above nothing
# A triaxial or lopsided host differs from its image by some tens of per cent, however many
# particles it has. A subhalo's bound background must be a smaller share of the bound than this.
_LARGEST_BACKGROUND = 0.6
_INNER = 0.3  # mean radii: hardly a member lies deeper, so the escape speed there limits them all


class Pivot(NamedTuple):
    """The host's centre, and the sphere around it that gave its velocity."""

    centre: Point
    velocity: Velocity
    core_radius: float
    core_mass: float  # Msun/h; 0 if the velocity is that of its bound particles alone
    circular_speed: float
    axis: Vector  # REFLECTION, or that of a quarter turn which gives the image instead


class Excess(NamedTuple):
    """The buffer holds the window's particles, and then their image's."""

    own: int  # particles in the window; NO_ROOM if the workspace is too small
    image: int
    bound: int  # of the window's, with their background; 0 if there is no excess
    significance: float  # of its mass, in Poisson deviations
    mass: float
    mean_radius: float
    velocity: Velocity
    escape_speed: float  # near its centre
    mass_in_core: float  # the part of it that is in the pivot's core


@subroutine
def unbind_excess(
    field: Field, window: Window, pivot: Pivot, least: float, rule: Rule, work: Workspace
) -> Excess:
    """Leaves the particles' rows in `work.rows`, and which are bound in the buffer.

    Nothing is tried unless the window has `least` times the mass of its image.
    """
    image_window = image_of(window, pivot.centre, pivot.velocity, pivot.axis)
    own, image = gather_window(field, window, pivot.centre, pivot.velocity, work.rows), 0
    if own >= rule.min_particles:
        image = gather_window(field, image_window, pivot.centre, pivot.velocity, work.rows[own:])
    if own == NO_ROOM or image == NO_ROOM:
        return _nothing(NO_ROOM, 0, window)
    own_mass = total_mass(field.particles, work.rows[:own])
    image_mass = total_mass(field.particles, work.rows[own : own + image])
    if own < rule.min_particles or own_mass <= least * image_mass:
        return _nothing(own, image, window)
    buffer = work.buffer
    fill_buffer(buffer, field.particles, window.centre, work.rows[:own], 0)
    fill_buffer(buffer, field.particles, image_window.centre, work.rows[own : own + image], own)
    vx, vy, vz = pivot.velocity
    for place in range(own, own + image):
        offset = buffer[X, place] + 0.0, buffer[Y, place] + 0.0, buffer[Z, place] + 0.0
        buffer[X, place], buffer[Y, place], buffer[Z, place] = mapped(offset, pivot.axis, -1.0)
        motion = buffer[VX, place] - vx, buffer[VY, place] - vy, buffer[VZ, place] - vz
        x, y, z = mapped(motion, pivot.axis, -1.0)
        buffer[VX, place], buffer[VY, place], buffer[VZ, place] = vx + x, vy + y, vz + z
        buffer[MASS, place] = -buffer[MASS, place]
    bound, velocity = self_bound(work, own + image, rule, window.velocity, 0.0)
    if bound < rule.min_particles or hangs_on_one(buffer, own):
        return _nothing(own, image, window)
    return _summed(work, (own, image), window, velocity, pivot, rule)


@inlined
def _nothing(own: int, image: int, window: Window) -> Excess:
    return Excess(own, image, 0, 0.0, 0.0, 0.0, window.velocity, 0.0, 0.0)


@inlined
def _summed(
    work: Workspace,
    counts: tuple[int, int],
    window: Window,
    velocity: Velocity,
    pivot: Pivot,
    rule: Rule,
) -> Excess:
    buffer, (own, image) = work.buffer, counts
    px, py, pz = offset_between(window.centre, pivot.centre)
    count, mass, gross, variance, moment, in_core = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for place in range(own + image):
        if buffer[BOUND, place] > 0:
            weight = np.float64(buffer[MASS, place])
            count += place < own
            mass, gross, variance = mass + weight, gross + max(weight, 0.0), variance + weight**2
            moment += weight * buffer[RADIUS, place]
            x, y, z = buffer[X, place] - px, buffer[Y, place] - py, buffer[Z, place] - pz
            in_core += weight * (x * x + y * y + z * z < pivot.core_radius**2)
    significance = mass / math.sqrt(variance)
    stands_out = significance > _SIGNIFICANT and gross - mass < _LARGEST_BACKGROUND * gross
    if not (stands_out and count >= rule.min_particles and moment > 0):
        return _nothing(own, image, window)
    radius = moment / mass
    depth = -potential_at(work.bins, bins_for(own + image, rule), _INNER * radius)
    speed = rule.escape_factor * math.sqrt(2 * max(depth, rule.gravity * mass / window.radius))
    return Excess(own, image, count, significance, mass, radius, velocity, speed, in_core)


@subroutine
def list_excess(
    particles: ParticleArrays,
    excess: Excess,
    rule: Rule,
    work: Workspace,
    owed: Array,
    members: Array,
) -> int:
    """Write the members' rows to the int32 `members`, in rising order, and count them.

    For each bound particle of the image, the fastest of the same type and radial bin is left out:
    it is the likeliest to be the host's. `owed` is int64 scratch, (rule.bins + 2, TYPES).
    """
    buffer, rows, bound, background = work.buffer, work.rows, 0, 0
    owed[:] = 0
    for place in range(excess.own + excess.image):
        if buffer[BOUND, place] > 0:
            cell = int(buffer[BIN_PLACE, place]), type_of(particles, rows[place])
            if place >= excess.own:
                owed[cell], background = owed[cell] + 1, background + 1
            else:
                energy = first_of(kinetic_energies(buffer, place, excess.velocity, rule.hubble))
                put_key(work.sorting, bound, energy + 1e-30, place)
                bound += 1
    if background:
        places = work.slots[:bound]
        sort_by_keys(places, work.sorting)
        _settle_debts(particles, places, work, owed)
        for place in places[::-1]:
            cell = int(buffer[BIN_PLACE, place]), type_of(particles, rows[place])
            buffer[BOUND, place] = owed[cell] == 0
            owed[cell] = max(owed[cell] - 1, 0)
    count = 0
    for place in range(excess.own):
        if buffer[BOUND, place] > 0:
            members[count] = rows[place]
            count += 1
    return count


@inlined
def _settle_debts(particles: ParticleArrays, places: Array, work: Workspace, owed: Array) -> None:
    """What a bin owes beyond its particles at `places` goes outwards, and what is left inwards."""
    for sign in (-1, 1):
        for place in places:
            owed[int(work.buffer[BIN_PLACE, place]), type_of(particles, work.rows[place])] += sign
        for step in range(2 * (len(owed) - 1) if sign < 0 else 0):
            outwards = step < len(owed) - 1
            bin_ = step if outwards else 2 * (len(owed) - 1) - step
            for particle_type in range(TYPES):
                debt = max(owed[bin_, particle_type], 0)
                owed[bin_, particle_type] -= debt
                owed[bin_ + (1 if outwards else -1), particle_type] += debt
