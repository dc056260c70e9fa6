"""Running sums over a halo's members, from the centre outwards, kept at each shell's edge."""

from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import internal_energy_of, mass_of, point_at, type_of
from halofind.parallel.blocks import Block, block_count, most_blocks
from halofind.parallel.blockwise import blockwise
from halofind.properties.curves import Curves, MassCurve, scan_curves
from halofind.properties.enclosed import (
    DEPTH,
    MASS,
    PX,
    PY,
    PZ,
    Enclosed,
    enclose,
    inverse_radius,
    potential_of,
)
from halofind.properties.inputs import (
    MemberLists,
    OneHalo,
    Recipe,
    Vector,
    plus,
    position_of,
    squared,
    velocity_of,
)
from halofind.properties.shells import MAX_SHELLS, Shells, lay_out_shells
from halofind.search.radial_order import fetch_ahead, fetch_first
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, assume
from halofind.support.jit import inlined, kernel

ALL_TYPES = -1
_ZERO = (0.0, 0.0, 0.0)
_VECTORS = ("momentum", "moment", "angular_momentum", "squares", "products")
# A part is the members in one block and one shell. A table of parts has these columns: the shell,
# Φ at its last member, and then sums as in `Sums`, where a vector takes three.
_SHELL, _OUTER, _COUNT, _MASS, _KINETIC, _POTENTIAL, _THERMAL = range(7)
_MOMENTUM, _MOMENT, _SPIN, _SQUARES, _PRODUCTS, _COLUMNS = range(7, 23, 3)


class Sums(NamedTuple):
    """Over the members within a radius. float64, but `npart` is int64; vectors end in an axis of 3.

    m is in Msun/h, x in integer coordinates from the centre, and v in km/s. As in AHF, w is v less
    the mean of all members out to that one. The weight k is m, or m / x² for the reduced tensor.
    """

    npart: Array
    mass: Array
    momentum: Array  # Σ m v
    moment: Array  # Σ m x
    angular_momentum: Array  # Σ m x × w
    squares: Array  # Σ k (xx, yy, zz)
    products: Array  # Σ k (xy, xz, yz)
    kinetic_energy: Array  # Σ m (½ (w + H x)² + u)
    potential_energy: Array  # ½ Σ m Φ
    thermal_energy: Array  # Σ m u
    outer_potential: Array  # no sum: Φ at the outermost member of any type, in (km/s)²

    def at(self, index: int | Array) -> "Sums":
        """Index each array's first axis."""
        return Sums(*(each[index] for each in self))


def new_sums(species: int, shells: int) -> Sums:
    def empty(name: str) -> Array:
        shape = (species, shells, 3) if name in _VECTORS else (species, shells)
        return np.empty(shape, np.int64 if name == "npart" else np.float64)

    return Sums(*map(empty, Sums._fields))


class Scratch(NamedTuple):
    radii: Array  # these two are for `enclose`
    before: Array
    curve: MassCurve
    parts: Array  # (blocks + shells, _COLUMNS) float64


def new_scratch(members: int) -> Scratch:
    """For haloes of up to so many."""
    radii, curve_radii = np.empty((2, members), np.float32)
    blocks, curve = most_blocks(members), MassCurve(curve_radii, np.empty(members))
    before, parts = np.empty((blocks + 1, PZ + 1)), np.empty((blocks + MAX_SHELLS, _COLUMNS))
    return Scratch(radii, before, curve, parts)


@kernel
def sum_members(
    members: MemberLists,
    recipe: Recipe,
    scratch: Scratch,
    curves: Curves,
    shells: Shells,
    sums: Sums,
) -> None:
    """Overwrite `curves`, `shells.radii`, `shells.ends` and `sums`, for haloes that are not empty.

    The arrays of `sums` are (species, shells) or (species, shells, 3), with the species in the
    order of `recipe.species`. Each bundle's class gives its units.
    """
    for number in range(len(members.centres)):
        rows = members.rows[members.offsets[number] : members.offsets[number + 1]]
        halo = OneHalo(number, members.particles, point_at(members.centres, number), rows)
        fetch_first(members.particles, members.rows[members.offsets[number + 1] :])
        enclosed = enclose(halo, recipe, scratch.radii, scratch.before)
        mass, edge = enclosed.before[-1, MASS], np.float64(enclosed.radii[-1])
        if mass < recipe.edge_density * edge**3:
            edge = (mass / recipe.edge_density) ** (1 / 3)
        lay_out_shells(number, enclosed.radii, edge, recipe.first_rank, shells)
        scan_curves(halo, recipe, enclosed, scratch.curve, curves)
        first = shells.offsets[number]
        ends = shells.ends[first : shells.offsets[number + 1]]
        parts = scratch.parts[: block_count(len(rows)) + len(ends) - 1]
        for species in range(len(recipe.species)):
            _sum_parts(len(rows), halo, recipe, enclosed, ends, recipe.species[species], parts)
            _add_up(parts, sums, species, first)


@blockwise
def _sum_parts(
    block: Block,
    halo: OneHalo,
    recipe: Recipe,
    enclosed: Enclosed,
    ends: Array,
    wanted: int,
    parts: Array,
) -> None:
    """Overwrite the block's `parts`, for the `wanted` type. `ends` are those of the halo's shells.

    A block starts in the shell that the last one ended in, so block plus shell numbers the parts.
    """
    particles, before, start = halo.particles, enclosed.before[block.number], block.start
    all_mass, depth, all_momentum = (
        before[MASS],
        before[DEPTH],
        (before[PX], before[PY], before[PZ]),
    )
    assume(particles.positions.shape[1] == 3)
    assume(particles.velocities.shape[1] == 3)
    for shell in range(len(ends)):
        if ends[shell] < start:
            continue
        stop = min(ends[shell], block.stop)
        count = part_mass = kinetic = potential = thermal = 0.0
        momentum = moment = spin = squares = products = _ZERO
        for place in range(max(start, 0), stop):
            fetch_ahead(particles, halo.rows, place)
            row = as_index(halo.rows[place])
            mass, v = np.float64(mass_of(particles, row)), velocity_of(halo, row)
            all_mass, all_momentum = all_mass + mass, plus(all_momentum, mass, v)
            depth += mass * inverse_radius(enclosed, place)
            if wanted != ALL_TYPES and type_of(particles, row) != wanted:
                continue
            x, w = position_of(halo, row), plus(v, -1 / all_mass, all_momentum)
            count, part_mass = count + 1, part_mass + mass
            momentum, moment = plus(momentum, mass, v), plus(moment, mass, x)
            spin, u = plus(spin, mass, _cross(x, w)), internal_energy_of(particles, row)
            kinetic += mass * (0.5 * squared(plus(w, recipe.hubble, x)) + u)
            thermal += mass * u
            potential += 0.5 * mass * potential_of(enclosed, place, all_mass, depth, recipe.gravity)
            weight = mass / max(squared(x), 1.0) if recipe.reduced_inertia else mass
            squares, products = _add_to_tensor(squares, products, weight, x)
        part, start = parts[block.number + shell], stop
        part[_SHELL], part[_COUNT], part[_MASS] = shell, count, part_mass
        part[_KINETIC], part[_POTENTIAL], part[_THERMAL] = kinetic, potential, thermal
        part[_OUTER] = potential_of(enclosed, stop - 1, all_mass, depth, recipe.gravity)
        for axis in range(3):
            part[_MOMENTUM + axis], part[_MOMENT + axis] = momentum[axis], moment[axis]
            part[_SPIN + axis] = spin[axis]
            part[_SQUARES + axis], part[_PRODUCTS + axis] = squares[axis], products[axis]
        if stop == block.stop and stop < len(halo.rows):
            break


@inlined
def _add_up(parts: Array, sums: Sums, species: int, first: int) -> None:
    """Sum the parts from the centre outwards, into the `sums` of the shells from `first` on."""
    for row in range(len(parts)):
        total = parts[row]
        for column in range(_COUNT, _COLUMNS if row else _COUNT):
            total[column] += parts[row - 1, column]
        shell = first + int(total[_SHELL])
        sums.npart[species, shell], sums.mass[species, shell] = total[_COUNT], total[_MASS]
        sums.kinetic_energy[species, shell] = total[_KINETIC]
        sums.potential_energy[species, shell] = total[_POTENTIAL]
        sums.thermal_energy[species, shell] = total[_THERMAL]
        sums.outer_potential[species, shell] = total[_OUTER]
        for axis in range(3):
            sums.momentum[species, shell, axis] = total[_MOMENTUM + axis]
            sums.moment[species, shell, axis] = total[_MOMENT + axis]
            sums.angular_momentum[species, shell, axis] = total[_SPIN + axis]
            sums.squares[species, shell, axis] = total[_SQUARES + axis]
            sums.products[species, shell, axis] = total[_PRODUCTS + axis]


@inlined
def _cross(one: Vector, other: Vector) -> Vector:
    (x, y, z), (u, v, w) = one, other
    return y * w - z * v, z * u - x * w, x * v - y * u


@inlined
def _add_to_tensor(
    squares: Vector, products: Vector, weight: float, position: Vector
) -> tuple[Vector, Vector]:
    (xx, yy, zz), (xy, xz, yz), (x, y, z) = squares, products, position
    return (
        (xx + weight * x * x, yy + weight * y * y, zz + weight * z * z),
        (xy + weight * x * y, xz + weight * x * z, yz + weight * y * z),
    )
