"""Where a clump's centre is, and whether its peak is more than the noise of counting.

Lengths are in integer coordinates, and a density is a sphere's mass over its cubed radius. `rows`
are (n,) int32 rows of the particle arrays, and `spare` is scratch of at least that length.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import (
    ParticleArrays,
    Point,
    eight_masses,
    eight_separations,
    mass_of,
    squared_separation,
)
from halofind.parallel.blocks import Block, integer_per_block
from halofind.parallel.blockwise import blockwise
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, prefetch
from halofind.support.jit import inlined, subroutine
from halofind.support.simd import (
    append_chosen,
    bits_of,
    choose,
    eight_from,
    lowest_lanes,
    repeated,
    square_root,
    sum_of,
    truths_of,
)
from halofind.unbinding.potential import Velocity

_SHRINK = 0.7  # of the radius in each step: quick, yet the peak does not slip out of the sphere
_FINE_SHRINK = 0.85  # where the best radius is sought, and not only the last
_MIN_PARTICLES = 8  # the centre of mass of fewer follows single particles
_LAST_SPHERE = 0.5  # times √N particles end the shrinking, so large haloes stop above the noise
_MIN_FOR_FLATNESS = 100  # with fewer, the inner sphere of the test holds only a handful
_FLAT = 2.0  # a core is flat if halving its radius changes its density by less than this factor
_SIGNIFICANT_CUSP = 16.0  # log-likelihood; the best of a flat core's many noise peaks has less
_AHEAD = 128  # rows: asking for them so early hides the wait for memory


@inlined
def put_vector(table: Array, row: int, vector: Point | Velocity) -> None:
    table[row, 0], table[row, 1], table[row, 2] = vector


@inlined
def velocity_at(table: Array, row: int) -> Velocity:
    return table[row, 0], table[row, 1], table[row, 2]


@inlined
def _fetch_ahead(positions: Array, rows: Array, first: int) -> None:
    """For a loop over eights of rows, which come in short runs."""
    if first + _AHEAD + 8 <= len(rows):
        for step in range(_AHEAD, _AHEAD + 8, 2):
            prefetch(positions, rows[as_index(first + step)])


@inlined
def mean_distance(positions: Array, centre: Point, rows: Array) -> float:
    """Of those rows of the (N, 3) uint32 positions from the centre; 0 if there are none."""
    return _add_distances(len(rows), positions, centre, rows) / max(len(rows), 1)


@blockwise
def _add_distances(block: Block, positions: Array, centre: Point, rows: Array) -> float:
    totals = repeated(0.0)
    for first in range(block.start, block.stop, 8):
        _fetch_ahead(positions, rows, first)
        x, y, z = eight_separations(centre, positions, eight_from(rows, first))
        is_listed = truths_of(lowest_lanes(block.stop - first))
        totals += choose(is_listed, square_root(x * x + y * y + z * z), 0)
    return sum_of(totals)


@subroutine
def mean_velocity(particles: ParticleArrays, centre: Point, radius: float, rows: Array) -> Velocity:
    """Weighted by mass, of the rows within the radius, in km/s; NaN if there are none."""
    total = px = py = pz = 0.0
    for row in rows:
        if squared_separation(centre, particles.positions, row) <= radius * radius:
            mass, velocity = mass_of(particles, row), particles.velocities[row]
            total, px = total + mass, px + mass * velocity[0]
            py, pz = py + mass * velocity[1], pz + mass * velocity[2]
    return px / total, py / total, pz / total


class _Sieve(NamedTuple):
    """Narrows a list down, sphere by sphere. Each block keeps its own at its start in `spare`."""

    particles: ParticleArrays
    rows: Array
    spare: Array
    kept: Array  # int64 for each block


@subroutine
def _sift(sieve: _Sieve, centre: Point, radius: float, afresh: bool) -> tuple[int, float, Point]:
    """The count, mass and centre of mass in a sphere: of all rows, or else of the last sphere's."""
    count, mass, x, y, z = _sift_block(len(sieve.rows), sieve, centre, radius, afresh)
    if count == 0:
        return 0, 0.0, centre
    shift = int(np.rint(x / mass)), int(np.rint(y / mass)), int(np.rint(z / mass))
    return count, mass, (centre[0] + shift[0], centre[1] + shift[1], centre[2] + shift[2])


@blockwise
def _sift_block(
    block: Block, sieve: _Sieve, centre: Point, radius: float, afresh: bool
) -> tuple[int, float, float, float, float]:
    particles, inside, count = sieve.particles, sieve.spare[block.start :], 0
    rows = sieve.rows[block.start : block.stop] if afresh else inside[: sieve.kept[block.number]]
    total = sum_x = sum_y = sum_z = repeated(0.0)
    for first in range(0, len(rows), 8):
        _fetch_ahead(particles.positions, rows, first)
        own = eight_from(rows, first)
        x, y, z = eight_separations(centre, particles.positions, own)
        within = bits_of(x * x + y * y + z * z <= radius * radius) & lowest_lanes(len(rows) - first)
        masses = choose(truths_of(within), eight_masses(particles, own), 0)
        total, sum_x = total + masses, sum_x + masses * x
        sum_y, sum_z = sum_y + masses * y, sum_z + masses * z
        count = append_chosen(inside, count, own, within)
    sieve.kept[block.number] = count
    return count, sum_of(total), sum_of(sum_x), sum_of(sum_y), sum_of(sum_z)


@subroutine
def dense_core(
    particles: ParticleArrays, peak: Point, radius: float, density: float, rows: Array, spare: Array
) -> tuple[float, int]:
    """Shrink a sphere around the peak until it is that dense. Returns its radius and count."""
    sieve, afresh = _Sieve(particles, rows, spare, integer_per_block()), True
    best = radius, len(rows)
    while radius >= 1:
        count, mass, _ = _sift(sieve, peak, radius, afresh)
        if count < _MIN_PARTICLES:
            break
        best = radius, count
        if mass >= density * radius**3:
            break
        radius, afresh = _SHRINK * radius, False
    return best


@subroutine
def shrink_sphere(
    particles: ParticleArrays, centre: Point, radius: float, rows: Array, spare: Array
) -> Point:
    """Move to the centre of mass of an ever smaller sphere, while that holds enough particles."""
    sieve, afresh = _Sieve(particles, rows, spare, integer_per_block()), True
    enough = _MIN_PARTICLES
    while radius >= 1:
        count, _, middle = _sift(sieve, centre, radius, afresh)
        if count < enough:
            break
        enough = max(enough, int(_LAST_SPHERE * math.sqrt(count)))
        centre, radius, afresh = middle, _SHRINK * radius, False
    return centre


@subroutine
def significance(
    particles: ParticleArrays,
    centre: Point,
    radius: float,
    background: float,
    rows: Array,
    spare: Array,
) -> float:
    """The Poisson log-likelihood of the best smaller sphere's excess over that uniform density."""
    sieve, afresh, best = _Sieve(particles, rows, spare, integer_per_block()), True, 0.0
    while radius >= 1:
        count, mass, _ = _sift(sieve, centre, radius, afresh)
        if count < _MIN_PARTICLES:
            break
        excess = mass / (background * radius**3)
        if excess > 1:
            best = max(best, count * (math.log(excess) - 1 + 1 / excess))
        radius, afresh = _FINE_SHRINK * radius, False
    return best


@subroutine
def unless_flat(particles: ParticleArrays, centre: Point, rows: Array, spare: Array) -> Point:
    """The centre, or the centre of mass of a flat core, in which a sphere only follows noise."""
    if len(rows) < _MIN_FOR_FLATNESS:
        return centre
    sieve = _Sieve(particles, rows, spare, integer_per_block())
    middle = _sift(sieve, centre, math.inf, True)[2]
    radius = mean_distance(particles.positions, middle, rows)
    mass = np.float64(_sift(sieve, middle, radius, True)[1])
    if not 1 / _FLAT < 8 * (_sift(sieve, middle, radius / 2, False)[1] / mass) < _FLAT:
        return centre
    cusp = significance(particles, centre, radius, mass / radius**3, rows, spare)
    return centre if cusp >= _SIGNIFICANT_CUSP else middle
