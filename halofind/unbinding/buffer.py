"""The particle buffer: a working copy of one halo's particles, relative to its centre."""

import numpy as np

from halofind.domain.particle_arrays import (
    ParticleArrays,
    Point,
    internal_energy_of,
    mass_of,
    separation_from,
)
from halofind.parallel.blocks import Block, places
from halofind.parallel.blockwise import blockwise
from halofind.search.radial_order import SMALLEST_RADIUS, fetch_ahead
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, assume
from halofind.support.jit import inlined, subroutine
from halofind.support.simd import Eight, converted, load_eight

# A buffer is a float32 array with a column for each particle, and these rows.
X, Y, Z = range(3)  # from the centre, in integer coordinates
VX, VY, VZ = range(3, 6)  # peculiar km/s
MASS, INTERNAL_ENERGY, RADIUS = range(6, 9)  # Msun/h, (km/s)², integer coordinates
BOUND = 9  # 1 or 0
BIN_PLACE = 10  # the radial bin's number, plus how far through that bin the particle lies
INVERSE_RADIUS = 11  # softened
BUFFER_ROWS = 12


def new_buffer(count: int) -> Array:
    # Rows that are a power of two apart would compete for the same lines of the CPU's cache.
    # There is room to read eight columns from any particle's on.
    return np.empty((BUFFER_ROWS, count + 8 | 16), np.float32)


@subroutine
def fill_buffer(
    buffer: Array, particles: ParticleArrays, centre: Point, rows: Array, first: int
) -> None:
    """Copy the particles at `rows`, (n,) int32, into the columns from `first` on, all as bound."""
    _fill_block(len(rows), buffer, particles, centre, rows, first)


@blockwise
def _fill_block(
    block: Block, buffer: Array, particles: ParticleArrays, centre: Point, rows: Array, first: int
) -> None:
    assume(particles.positions.shape[1] == 3)
    assume(particles.velocities.shape[1] == 3)
    for place in places(block):
        fetch_ahead(particles, rows, place)
        row, at = as_index(rows[place]), as_index(first + place)
        buffer[X, at], buffer[Y, at], buffer[Z, at] = separation_from(
            centre, particles.positions, row
        )
        for axis in range(3):
            buffer[VX + axis, at] = particles.velocities[row, axis]
        buffer[MASS, at] = mass_of(particles, row)
        buffer[INTERNAL_ENERGY, at] = internal_energy_of(particles, row)
    for place in range(max(first + block.start, 0), first + block.stop):
        x, y, z = buffer[X, place], buffer[Y, place], buffer[Z, place]
        buffer[RADIUS, place] = max(np.sqrt(x * x + y * y + z * z), np.float32(SMALLEST_RADIUS))
        buffer[BOUND, place] = 1


@inlined
def eight_columns(buffer: Array, row: int, first: int) -> Eight:
    """Of one row, as float64."""
    return converted(load_eight(buffer, row * buffer.shape[1] + first), np.float64)


@subroutine
def keep_bound(buffer: Array, rows: Array) -> int:
    """Move the bound ones among the buffer's `rows`, (n,) int32, to the front, and count them."""
    kept = 0
    for place in range(len(rows)):
        rows[kept] = rows[place]
        kept += buffer[BOUND, place] > 0
    return kept
