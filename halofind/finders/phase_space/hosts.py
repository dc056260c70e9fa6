"""Where and how fast each host's core is, without its subhaloes.

Lengths are in integer coordinates. `owners` has the body of each particle as an int32, or -1.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import (
    ParticleArrays,
    point_at,
    total_mass,
    type_of,
)
from halofind.finders.phase_space.bodies import Bodies
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads
from halofind.search.spheres import (
    gather_sphere,
    room_needed,
)
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_int
from halofind.support.jit import inlined, kernel, subroutine
from halofind.unbinding.centres import (
    mean_velocity,
    put_vector,
    shrink_sphere,
    unless_flat,
)
from halofind.unbinding.potential import Velocity
from halofind.unbinding.windows import Field, squared_speed

# A host's core holds about this many times √N of its N particles: few enough to move with the
# cusp and not with the outskirts, and enough that the error of its velocity falls as N grows.
_CORE = 10.0
# Without dark matter it holds this share. A disc's middle spins fast, so there a small error in the
# centre would make a large one in the velocity.
_DISC_CORE = 0.5
_FIRST_CORE, _GROWTH = 0.3, 1.25  # the search starts at this share of an isothermal sphere's
_DISTURBED = 0.1  # subhaloes that make up more of a core may have drawn its centre aside
_BALL = 0.9  # 1D dispersions: the radius of a ball of velocities that still parts two nuclei
_STARTS, _SHIFTS = 8, 5  # particles from which a mode is sought, and steps towards it
_ELONGATED = 0.55  # of the variance lies on the line between two nuclei; in a disc, half at most
_BIMODAL = 2.5  # Poisson deviations by which a mode must be fuller than the mean


class Cores(NamedTuple):
    """A row for each host."""

    radii: Array
    masses: Array  # of the host's own particles within; 0 if its velocity is not their mean
    wanted: Array  # the number of particles
    dark_types: int  # a bit for each type that is counted
    has_dark: bool  # or else those are stars and gas, whose disc has no one mode


def new_cores(radii: Array, counts: Array, dark_type: int | None) -> Cores:
    wanted = _CORE * np.sqrt(counts)
    if dark_type is None:
        wanted = np.maximum(wanted, _DISC_CORE * counts)
    bits = -1 if dark_type is None else 1 << dark_type
    return Cores(
        _FIRST_CORE * radii * wanted / counts,
        np.zeros(len(radii)),
        wanted,
        bits,
        dark_type is not None,
    )


def locate_cores(
    hosts: Array, field: Field, owners: Array, bodies: Bodies, cores: Cores, threads: Threads
) -> None:
    """Update these hosts and their cores. All hosts come before all other bodies."""
    room = room_needed(field.tree, bodies.centres[hosts], bodies.radii[hosts], threads)
    arguments, work = (hosts, field, owners, bodies, cores), cores.wanted[hosts]
    with_scratch(
        _locate,
        work,
        arguments,
        lambda size: np.empty((2, size), np.int32),
        threads,
        sizes=room,
        grain=1024,
    )


@kernel
def _locate(
    start: int,
    stop: int,
    hosts: Array,
    field: Field,
    owners: Array,
    bodies: Bodies,
    cores: Cores,
    scratch: Array,
) -> None:
    """Grow the cores of the int64 `hosts[start:stop]` until full, and take their velocities.

    `scratch` is two int32 lists, each with room for any of the hosts' spheres.
    """
    particles, rows = field.particles, scratch[0]
    for host in hosts[start:stop]:
        centre, radius = point_at(bodies.centres, host), cores.radii[host]
        while True:
            own = taken = 0
            for row in rows[: gather_sphere(field.tree, centre, radius, rows)]:
                if field.hierarchies[row] == bodies.hierarchies[host]:
                    rows[own], is_taken = row, owners[row] >= len(cores.radii)
                    own, taken = own + 1 - is_taken, taken + is_taken
            dark = scratch[1, : _dark_rows(particles, rows[:own], cores.dark_types, scratch[1])]
            if len(dark) >= cores.wanted[host] or radius * _GROWTH > bodies.radii[host]:
                break
            radius *= _GROWTH
        if own:
            core, mean = rows[:own], mean_velocity(particles, centre, math.inf, rows[:own])
            velocity = _mode_or(mean, particles.velocities, dark) if cores.has_dark else mean
            put_vector(bodies.velocities, host, velocity)
            cores.radii[host] = radius
            cores.masses[host] = total_mass(particles, core) if velocity == mean else 0.0
            if taken > _DISTURBED * own:
                centre = shrink_sphere(particles, centre, radius, core, scratch[1])
                put_vector(bodies.centres, host, unless_flat(particles, centre, core, scratch[1]))


@inlined
def _dark_rows(particles: ParticleArrays, rows: Array, dark_types: int, dark: Array) -> int:
    count = 0
    for row in rows:
        dark[count] = row
        count += dark_types >> as_int(type_of(particles, row)) & 1
    return count


@subroutine
def _mode_or(mean: Velocity, velocities: Array, rows: Array) -> Velocity:
    """Where two nuclei overlap, the mean lies between their velocities, and a mode is on one.

    Of two modes, the larger nucleus's is the nearer to the mean.
    """
    if not _may_be_elongated(velocities, rows, mean):
        return mean
    variance = 0.0
    for row in rows:
        variance += squared_speed(velocities, row, mean) / (3 * len(rows))
    limit, best, most = _BALL * _BALL * variance, mean, 0
    for start in rows[:: len(rows) // _STARTS + 1]:
        first = velocities[start, 0] + 0.0, velocities[start, 1] + 0.0, velocities[start, 2] + 0.0
        count, mode = _climb(velocities, rows, first, limit)
        if count > most:
            best, most = mode, count
    at_mean, (x, y, z) = _ball(velocities, rows, mean, limit)[0], mean
    if most <= at_mean + _BIMODAL * math.sqrt(most):
        return mean
    if not _variance_along(velocities, rows, mean, best) > _ELONGATED * 3 * variance:
        return mean
    count, other = _climb(
        velocities, rows, (2 * x - best[0], 2 * y - best[1], 2 * z - best[2]), limit
    )
    if _squared_difference(best, mean) < _squared_difference(other, mean):
        return best
    return other if count > at_mean + math.sqrt(count) else mean


@inlined
def _may_be_elongated(velocities: Array, rows: Array, mean: Velocity) -> bool:
    """From a bound on the variance along any line, which spares most hosts the search for modes."""
    xx = yy = zz = xy = xz = yz = 0.0
    for row in rows:
        x, y = velocities[row, 0] - mean[0], velocities[row, 1] - mean[1]
        z = velocities[row, 2] - mean[2]
        xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
        xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
    third = (xx + yy + zz) / 3
    uneven = (xx - third) ** 2 + (yy - third) ** 2 + (zz - third) ** 2
    uneven += 2 * (xy * xy + xz * xz + yz * yz)
    return third + math.sqrt(2 / 3 * uneven) > _ELONGATED * 3 * third


@inlined
def _variance_along(velocities: Array, rows: Array, mean: Velocity, towards: Velocity) -> float:
    total = 0.0
    for row in rows:
        along = 0.0
        for axis in range(3):
            along += (velocities[row, axis] - mean[axis]) * (towards[axis] - mean[axis])
        total += along * along
    return total / (len(rows) * _squared_difference(towards, mean))


@inlined
def _squared_difference(one: Velocity, other: Velocity) -> float:
    return (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2


@subroutine
def _climb(velocities: Array, rows: Array, start: Velocity, limit: float) -> tuple[int, Velocity]:
    count, mode = 0, start
    for _ in range(_SHIFTS):
        count, mode = _ball(velocities, rows, mode, limit)
    return count, mode


@inlined
def _ball(velocities: Array, rows: Array, centre: Velocity, limit: float) -> tuple[int, Velocity]:
    """The number and mean of the rows' velocities within a squared speed of the centre."""
    count, x, y, z = 0, 0.0, 0.0, 0.0
    for row in rows:
        inside = squared_speed(velocities, row, centre) <= limit
        count, x = count + inside, x + inside * velocities[row, 0]
        y, z = y + inside * velocities[row, 1], z + inside * velocities[row, 2]
    return count, (x / count, y / count, z / count)
