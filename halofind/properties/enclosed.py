"""The first pass over a halo's members: their radii, and what lies within each block of them.

With that, every block of the later passes can start its running sums by itself. Lengths are in
integer coordinates, masses in Msun/h and potentials in (km/s)².
"""

from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import mass_of, type_of
from halofind.parallel.blocks import Block, block_count, places
from halofind.parallel.blockwise import blockwise
from halofind.properties.inputs import OneHalo, Recipe, plus, velocity_of
from halofind.search.radial_order import fetch_ahead, radius_of
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, assume
from halofind.support.jit import inlined

# The columns of `before`. DEPTH is Σ m / r, and COARSE_MASS is dark and above `Recipe.fine_mass`.
COUNT, MASS, DARK_COUNT, DARK_MASS, COARSE_MASS, DEPTH, PX, PY, PZ = range(9)
# A centre may sit on a particle, whose own potential there would be infinite. So no member counts
# as nearer than this share of the radius of the member with this rank.
_SOFTENING_SHARE, _SOFTENING_RANK = 0.5, 2


class Enclosed(NamedTuple):
    """Of one halo's members, by rising radius."""

    radii: Array  # float32 for each
    before: Array  # (blocks + 1, PZ + 1) float64: sums over those before each block, then over all
    softening: float


@inlined
def enclose(halo: OneHalo, recipe: Recipe, radii: Array, before: Array) -> Enclosed:
    """The arrays are scratch, with room for the members and their blocks."""
    count, blocks = len(halo.rows), block_count(len(halo.rows))
    inner = halo.rows[min(_SOFTENING_RANK, count - 1)]
    softening = _SOFTENING_SHARE * np.float64(
        radius_of(halo.centre, halo.particles.positions, inner)
    )
    enclosed = Enclosed(radii[:count], before[: blocks + 1], softening)
    _sum_block(count, halo, recipe, enclosed)
    for column in range(PZ + 1):
        before[0, column] = 0.0
        for block in range(blocks):
            before[block + 1, column] += before[block, column]
    return enclosed


@blockwise
def _sum_block(block: Block, halo: OneHalo, recipe: Recipe, enclosed: Enclosed) -> None:
    """Write the block's radii, and its own sums in the next row of `before`."""
    particles, momentum = halo.particles, (0.0, 0.0, 0.0)
    assume(particles.positions.shape[1] == 3)
    assume(particles.velocities.shape[1] == 3)
    total = depth = dark_count = dark_mass = coarse = 0.0
    for place in places(block):
        fetch_ahead(particles, halo.rows, place)
        row = as_index(halo.rows[place])
        enclosed.radii[place] = radius_of(halo.centre, particles.positions, row)
        mass = np.float64(mass_of(particles, row))
        total, depth = total + mass, depth + mass * inverse_radius(enclosed, place)
        momentum = plus(momentum, mass, velocity_of(halo, row))
        if recipe.dark_types >> type_of(particles, row) & 1:
            dark_count, dark_mass = dark_count + 1, dark_mass + mass
            coarse += mass * (mass > recipe.fine_mass)
    own = enclosed.before[block.number + 1]
    own[COUNT], own[MASS], own[DEPTH] = block.stop - block.start, total, depth
    own[DARK_COUNT], own[DARK_MASS], own[COARSE_MASS] = dark_count, dark_mass, coarse
    own[PX], own[PY], own[PZ] = momentum


@inlined
def inverse_radius(enclosed: Enclosed, place: int) -> float:
    return 1 / max(np.float64(enclosed.radii[place]), enclosed.softening)


@inlined
def potential_of(
    enclosed: Enclosed, place: int, mass: float, depth: float, gravity: float
) -> float:
    """Φ = −G (M(≤r) / r + Σ m / r of those further out), given the sums up to that member."""
    outside = enclosed.before[-1, DEPTH] - depth
    return -gravity * (mass * inverse_radius(enclosed, place) + outside)
