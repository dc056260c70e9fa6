"""Windows in phase space: the particles within a radius of a place and a speed of a velocity.

Lengths are in integer coordinates, and velocities in peculiar km/s.
"""

from typing import Any, NamedTuple

import numpy as np

from halofind.domain.particle_arrays import (
    ParticleArrays,
    Point,
    as_separations,
    mass_of,
    squared_separation,
)
from halofind.search.spheres import ROUNDING, first_touched, touched_after
from halofind.search.tree import END, FIRST, STOP, BoxTree
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_int, bit_count, lowest_bit
from halofind.support.jit import inlined, subroutine
from halofind.support.lanes import LANES, near_lanes
from halofind.support.simd import (
    Eight,
    append_chosen,
    bits_of,
    column_from,
    converted,
    eight_from,
    lane_numbers,
)
from halofind.unbinding.potential import Velocity

Vector = tuple[float, float, float]

NO_ROOM = -1
REFLECTION = (0.0, 0.0, 0.0)  # in place of an axis


class Field(NamedTuple):
    """The particles to search. A window sees one clump hierarchy, since that is on one rank."""

    particles: ParticleArrays
    tree: BoxTree
    hierarchies: Array  # int32 for each particle; -1 for none


class Window(NamedTuple):
    centre: Point
    velocity: Velocity
    radius: float
    speed: float
    hierarchy: int


@inlined
def offset_between(start: Point, end: Point) -> Vector:
    """The shortest way, across the box's faces if need be."""
    return (
        float(np.int32(end[0] - start[0])),
        float(np.int32(end[1] - start[1])),
        float(np.int32(end[2] - start[2])),
    )


@inlined
def _cross(one: Vector, other: Vector) -> Vector:
    return (
        one[1] * other[2] - one[2] * other[1],
        one[2] * other[0] - one[0] * other[2],
        one[0] * other[1] - one[1] * other[0],
    )


@inlined
def mapped(vector: Vector, axis: Vector, sense: float) -> Vector:
    """Reversed if the axis is REFLECTION, or else turned by `sense` times 90° about it."""
    if axis == REFLECTION:
        return -vector[0], -vector[1], -vector[2]
    along = axis[0] * vector[0] + axis[1] * vector[1] + axis[2] * vector[2]
    x, y, z = _cross(axis, vector)
    return along * axis[0] + sense * x, along * axis[1] + sense * y, along * axis[2] + sense * z


@inlined
def image_of(window: Window, centre: Point, velocity: Velocity, axis: Vector) -> Window:
    """The window, `mapped` about that point of phase space."""
    x, y, z = mapped(offset_between(centre, window.centre), axis, 1.0)
    own = window.velocity
    motion = own[0] - velocity[0], own[1] - velocity[1], own[2] - velocity[2]
    vx, vy, vz = mapped(motion, axis, 1.0)
    return Window(
        (centre[0] + int(x), centre[1] + int(y), centre[2] + int(z)),
        (velocity[0] + vx, velocity[1] + vy, velocity[2] + vz),
        window.radius,
        window.speed,
        window.hierarchy,
    )


@inlined
def _lanes_near(field: Field, window: Window, first: int, stop: int) -> int:
    """A bit for each of the next LANES rows before `stop` that may be in the window."""
    points, lanes = field.tree.points, (1 << min(stop - first, LANES)) - 1
    if first + LANES > len(points):
        return lanes
    limit = np.float32((1 + ROUNDING) * window.radius**2)
    lanes &= near_lanes(points, first, window.centre, None, limit)
    if lanes:
        x, y, z = window.velocity
        speed = window.speed + ROUNDING * (window.speed + abs(x) + abs(y) + abs(z))
        middle, limit = (np.float32(x), np.float32(y), np.float32(z)), np.float32(speed * speed)
        lanes &= near_lanes(field.particles.velocities, first, middle, None, limit)
    return lanes


@subroutine
def gather_window(
    field: Field, window: Window, pivot: Point, pivot_velocity: Velocity, rows: Array
) -> int:
    """Write the window's particles to the int32 `rows`, in rising order. Their number, or NO_ROOM.

    Those beyond the pivot are left out, so that a window and its image share no particle.
    """
    tree, centre = field.tree, window.centre
    per_radius, per_speed = 1 / window.radius**2, 1 / window.speed**2
    (ox, oy, oz), (vx, vy, vz) = offset_between(pivot, centre), window.velocity
    ux, uy, uz = vx - pivot_velocity[0], vy - pivot_velocity[1], vz - pivot_velocity[2]
    apart = (ox * ox + oy * oy + oz * oz) * per_radius + (ux * ux + uy * uy + uz * uz) * per_speed
    count, node = 0, first_touched(tree, centre, window.radius)
    while node != END:
        stop = as_int(tree.spans[node, STOP])
        for lead in range(tree.spans[node, FIRST], stop, LANES):
            lanes = _lanes_near(field, window, lead, stop)
            while lanes:
                step = lowest_bit(lanes)
                first, some, lanes = lead + step, lanes >> step & 255, lanes & -256 << step
                (x, y, z), (wx, wy, wz), related = _eight_offsets(field, window, first)
                ahead = (x * ox + y * oy + z * oz) * per_radius
                ahead += (wx * ux + wy * uy + wz * uz) * per_speed
                inside = (x * x + y * y + z * z) * per_radius < 1
                inside &= (wx * wx + wy * wy + wz * wz) * per_speed < 1
                some &= bits_of(inside & (ahead > -apart) & related)
                if count + bit_count(some) > len(rows):
                    return NO_ROOM
                count = append_chosen(
                    rows, count, converted(lane_numbers() + first, np.int32), some
                )
        node = touched_after(tree, centre, window.radius, node)
    return count


@inlined
def _eight_offsets(field: Field, window: Window, first: int) -> tuple[Any, Any, Eight]:
    """Of eight rows from the window's centre and velocity, and whether it sees their hierarchy."""
    points, velocities, axes = field.tree.points, field.particles.velocities, field.tree.axes
    (x, y, z), (vx, vy, vz) = window.centre, window.velocity
    separations = (
        as_separations(column_from(points, first, 0, axes) - x),
        as_separations(column_from(points, first, 1, axes) - y),
        as_separations(column_from(points, first, 2, axes) - z),
    )
    motions = (
        converted(column_from(velocities, first, 0, axes), np.float64) - vx,
        converted(column_from(velocities, first, 1, axes), np.float64) - vy,
        converted(column_from(velocities, first, 2, axes), np.float64) - vz,
    )
    return separations, motions, eight_from(field.hierarchies, first) == window.hierarchy


@subroutine
def mass_in_window(field: Field, window: Window) -> float:
    """In Msun/h."""
    tree, velocities, centre = field.tree, field.particles.velocities, window.centre
    mass, node = 0.0, first_touched(tree, centre, window.radius)
    while node != END:
        stop = as_int(tree.spans[node, STOP])
        for lead in range(tree.spans[node, FIRST], stop, LANES):
            lanes = _lanes_near(field, window, lead, stop)
            while lanes:
                row, lanes = lead + lowest_bit(lanes), lanes & lanes - 1
                is_inside = squared_separation(centre, tree.points, row) < window.radius**2
                is_inside &= squared_speed(velocities, row, window.velocity) < window.speed**2
                if is_inside and field.hierarchies[row] == window.hierarchy:
                    mass += mass_of(field.particles, row)
        node = touched_after(tree, centre, window.radius, node)
    return mass


@inlined
def squared_speed(velocities: Array, row: int, frame: Velocity) -> float:
    """Of a row of the (n, 3) float32 velocities, in that frame."""
    x, y, z = (
        velocities[row, 0] - frame[0],
        velocities[row, 1] - frame[1],
        velocities[row, 2] - frame[2],
    )
    return x * x + y * y + z * z
