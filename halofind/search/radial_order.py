"""Particles in order of their distance from a centre."""

import numpy as np

from halofind.domain.particle_arrays import (
    ParticleArrays,
    Point,
    eight_separations,
    mass_of,
    squared_separation,
    total_mass,
)
from halofind.domain.radix import radix_sort
from halofind.parallel.blocks import Block, block_at, block_count, places, real_per_block
from halofind.parallel.blockwise import blockwise
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, bits_float, float_bits, prefetch
from halofind.support.jit import inlined, subroutine
from halofind.support.simd import (
    choose,
    converted,
    eight_bits,
    eight_from,
    square_root,
    store_lowest,
)

# In integer coordinates. Nothing is nearer to a centre, so that no radius is zero.
SMALLEST_RADIUS = 4.0

# Within a sphere of fewer than _NOISY particles, Poisson noise (over 6%) can put the density below
# a threshold by chance. Such a dip is checked with at least _LOOK_AHEAD times the particles.
_NOISY, _LOOK_AHEAD = 300, 4
_UNSORTED, _SORTED, _STARTS = range(3)  # the rows of a sorting room
_FEW = 2048  # fewer keys than this are sorted in equal buckets
_STRIDE = 16  # places that `first_below` may pass at once
_AHEAD = 48  # places: asking for a particle so early hides the wait for memory


def sorting_room(count: int) -> Array:
    """Scratch for `sort_by_radius` of up to `count` rows."""
    return np.empty((3, count + 2), np.int64)


@inlined
def radius_of(centre: Point, positions: Array, row: int) -> float:
    """In integer coordinates, rounded as for sorting, so that sorted rows have rising radii."""
    return max(np.sqrt(np.float32(squared_separation(centre, positions, row))), SMALLEST_RADIUS)


@inlined
def fetch_ahead(particles: ParticleArrays, rows: Array, place: int) -> None:
    """For a loop over rows by radius, which lie all over the arrays."""
    row = rows[as_index(min(place + _AHEAD, len(rows) - 1))]
    prefetch(particles.positions, row)
    prefetch(particles.velocities, row)


@inlined
def fetch_first(particles: ParticleArrays, rows: Array) -> None:
    """Those that `fetch_ahead` leaves out."""
    for row in rows[:_AHEAD]:
        prefetch(particles.positions, row)
        prefetch(particles.velocities, row)


@inlined
def sort_by_radius(centre: Point, positions: Array, rows: Array, room: Array) -> None:
    """Sort int32 `rows` of (n, 3) uint32 positions in place; equal radii come in curve order.

    Overwrites `room`, from `sorting_room`, with keys: a float32 radius's bits above each row.
    """
    _put_radii(len(rows), centre, positions, rows, room)
    sort_by_keys(rows, room)


@blockwise
def _put_radii(block: Block, centre: Point, positions: Array, rows: Array, room: Array) -> None:
    for first in range(block.start, block.stop, 8):
        own = eight_from(rows, first)
        x, y, z = eight_separations(centre, positions, own)
        radii = square_root(converted(x * x + y * y + z * z, np.float32))
        bits = converted(
            eight_bits(choose(radii > SMALLEST_RADIUS, radii, SMALLEST_RADIUS)), np.int64
        )
        keys = bits << 32 | converted(own, np.int64)
        store_lowest(room[_UNSORTED], first, keys, min(block.stop - first, 8))


@inlined
def put_key(room: Array, place: int, value: float, row: int) -> None:
    """Enter a row for `sort_by_keys`. The value must be positive, and is rounded to float32."""
    room[_UNSORTED, place] = as_int(float_bits(np.float32(value))) << 32 | row


@subroutine
def sort_by_keys(rows: Array, room: Array) -> None:
    """Overwrite the int32 `rows` with as many of the room's entries, by rising value."""
    if len(rows) < _FEW:
        _bucket_sort(room, len(rows))
    else:
        radix_sort(room[_UNSORTED][: len(rows)], room[_SORTED:])
    _take_rows(len(rows), room[_SORTED if len(rows) < _FEW else _UNSORTED], rows)


@blockwise
def _take_rows(block: Block, keys: Array, rows: Array) -> None:
    for place in places(block):
        rows[place] = keys[place] & 2**31 - 1


@inlined
def _bucket_sort(room: Array, count: int) -> None:
    """A halo's mass grows about as its radius, so equal buckets leave insertion little to do."""
    largest = 0
    for place in range(count):
        largest = max(largest, room[_UNSORTED, place])
    scale = np.float32(count) / bits_float(np.int32(largest >> 32))
    for bucket in range(count + 2):
        room[_STARTS, bucket] = 0
    for place in range(count):
        room[_STARTS, int(bits_float(np.int32(room[_UNSORTED, place] >> 32)) * scale) + 1] += 1
    for bucket in range(count):
        room[_STARTS, bucket + 1] += room[_STARTS, bucket]
    for place in range(count):
        bucket = int(bits_float(np.int32(room[_UNSORTED, place] >> 32)) * scale)
        room[_SORTED, room[_STARTS, bucket]] = room[_UNSORTED, place]
        room[_STARTS, bucket] += 1
    for unsorted in range(1, count):
        key, place = room[_SORTED, unsorted], unsorted
        while place > 0 and room[_SORTED, place - 1] > key:
            room[_SORTED, place] = room[_SORTED, place - 1]
            place -= 1
        room[_SORTED, place] = key


@subroutine
def first_below(
    particles: ParticleArrays, centre: Point, rows: Array, threshold_density: float, ignored: int
) -> tuple[int, float]:
    """Among sorted rows, the first whose sphere has less mass than threshold · radius³.

    The int32 `rows` are by rising radius, and the threshold is in Msun/h per integer coordinate³.
    Returns its place, or the number of rows if there is none, and the mass of those before it.
    The `ignored` innermost are too few to give a density. Nor does a dip among the next count,
    if a sphere with several times the particles is dense enough again.
    """
    mass, masses, blocks = 0.0, real_per_block(), block_count(len(rows))
    if blocks > 1:
        _weigh_block(len(rows), particles, rows, masses)
    for number in range(blocks):
        block = block_at(number, len(rows))
        if number > 0:
            rim = radius_of(centre, particles.positions, rows[block.stop - 1])
            if mass >= threshold_density * rim * rim * rim:  # what lies within is enough already
                mass += masses[number]
                continue
        for first in range(max(block.start, 0), block.stop, _STRIDE):
            stop = min(first + _STRIDE, block.stop)
            rim = radius_of(centre, particles.positions, rows[stop - 1])
            if mass >= threshold_density * rim * rim * rim:
                mass += total_mass(particles, rows[first:stop])
                continue
            for place in range(first, stop):
                radius = radius_of(centre, particles.positions, rows[place])
                own, least = (
                    mass_of(particles, rows[place]),
                    threshold_density * radius * radius * radius,
                )
                is_thin = place >= ignored and mass + own < least
                if is_thin and not _is_dip(particles, centre, rows, threshold_density, place, mass):
                    return place, mass
                mass += own
    return len(rows), mass


@inlined
def _is_dip(
    particles: ParticleArrays, centre: Point, rows: Array, density: float, place: int, mass: float
) -> bool:
    further = max(_LOOK_AHEAD * (place + 1), min(len(rows) // 2, _NOISY))
    if place >= _NOISY or further > len(rows):
        return False
    radius = radius_of(centre, particles.positions, rows[further - 1])
    for row in rows[place:further]:
        mass += mass_of(particles, row)
    return not mass < density * radius * radius * radius


@blockwise
def _weigh_block(block: Block, particles: ParticleArrays, rows: Array, masses: Array) -> None:
    masses[block.number] = total_mass(particles, rows[block.start : block.stop])
