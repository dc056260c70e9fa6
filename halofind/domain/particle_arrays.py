"""Particles as the stages hold them: 32 bytes each, if all have the same mass and type."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int
from halofind.support.jit import inlined
from halofind.support.simd import Eight, converted, gather_eight, gather_triples, repeated

GRID = 2**32  # integer coordinates along a side of the frame
VARIES = -1  # in place of a value that all particles share
# Where the frame's origin lies: inside a cell on every level of the mesh. A small halo on a corner
# of eight large cells splits none of them and is missed, and mock haloes are put at round places.
ORIGIN = np.array([GRID // 3, 2 * GRID // 5, 3 * GRID // 7], np.uint32)

Point = tuple[int, int, int]  # in integer coordinates


@dataclass(frozen=True)
class Frame:
    """The cube that integer coordinates span. Their differences are exact, and wrap freely.

    Isolated particles fill less than half of its side, so none is ever near another's image.
    """

    origin: Array  # comoving Mpc/h
    side: float

    @property
    def unit(self) -> float:
        """One integer coordinate in comoving Mpc/h."""
        return self.side / GRID

    def to_length(self, positions: Array) -> Array:
        """From (n, 3) uint32 integer coordinates to comoving Mpc/h."""
        return self.origin + (positions - ORIGIN) * self.unit

    def to_coordinates(self, places: Array) -> Array:
        """The inverse of `to_length`."""
        return (
            np.rint((places - self.origin) / self.unit).astype(np.int64).astype(np.uint32) + ORIGIN
        )


class ParticleArrays(NamedTuple):
    """Masses, internal energies and types are empty unless their common value is VARIES."""

    positions: Array  # (n, 3) uint32 integer coordinates
    velocities: Array  # (n, 3) float32 peculiar km/s
    ids: Array  # uint64
    masses: Array  # float32 Msun/h
    internal_energies: Array  # float32 (km/s)²
    types: Array  # uint8
    common_mass: float
    common_internal_energy: float
    common_type: int
    fields: Array = np.empty((0, 0), np.float32)  # (n, up to 3) if wanted: see `fields.py`

    def varying(self) -> list[str]:
        """The names of the columns that have a row for each particle."""
        commons = zip(self._fields[3:6], self[6:9], strict=True)
        names = [*self._fields[:3], *(name for name, common in commons if common == VARIES)]
        return [*names, "fields"] if self.fields.shape[1] else names

    def with_columns(self, columns: dict[str, Any]) -> "ParticleArrays":
        return self._replace(**columns)

    def transformed(self, transform: Callable[[Array], Array]) -> "ParticleArrays":
        return self.with_columns({name: transform(getattr(self, name)) for name in self.varying()})

    def take(self, rows: Array) -> "ParticleArrays":
        return self.transformed(lambda column: column.take(rows, axis=0))

    def masses_at(self, rows: Array) -> Array:
        if self.common_mass == VARIES:
            return self.masses.take(rows)
        return np.full(len(rows), self.common_mass, np.float32)

    def types_at(self, rows: Array) -> Array:
        if self.common_type == VARIES:
            return self.types.take(rows)
        return np.full(len(rows), self.common_type, np.uint8)


@inlined
def mass_of(particles: ParticleArrays, row: int) -> float:
    return particles.masses[row] if particles.common_mass == VARIES else particles.common_mass


@inlined
def total_mass(particles: ParticleArrays, rows: Array) -> float:
    if particles.common_mass != VARIES:
        return len(rows) * particles.common_mass
    total = 0.0
    for row in rows:
        total += particles.masses[row]
    return total


@inlined
def internal_energy_of(particles: ParticleArrays, row: int) -> float:
    return (
        particles.internal_energies[row]
        if particles.common_internal_energy == VARIES
        else particles.common_internal_energy
    )


@inlined
def type_of(particles: ParticleArrays, row: int) -> int:
    return particles.types[row] if particles.common_type == VARIES else particles.common_type


@inlined
def point_at(positions: Array, row: int) -> Point:
    return as_int(positions[row, 0]), as_int(positions[row, 1]), as_int(positions[row, 2])


@inlined
def separation_from(
    centre: Point, positions: Array, row: int
) -> tuple[np.int32, np.int32, np.int32]:
    """The shortest way from the centre to a position: 32-bit overflow does the periodic wrap."""
    at = as_index(row)
    return (
        np.int32(positions[at, 0] - centre[0]),
        np.int32(positions[at, 1] - centre[1]),
        np.int32(positions[at, 2] - centre[2]),
    )


@inlined
def eight_separations(centre: Point, positions: Array, rows: Eight) -> tuple[Eight, Eight, Eight]:
    """`separation_from` for eight rows, as float64."""
    x, y, z = gather_triples(positions, rows)
    return (
        as_separations(x - centre[0]),
        as_separations(y - centre[1]),
        as_separations(z - centre[2]),
    )


@inlined
def as_separations(differences: Eight) -> Eight:
    """Of uint32 coordinates, by the shorter way round and as float64."""
    return converted(converted(differences, np.int32), np.float64)


@inlined
def eight_masses(particles: ParticleArrays, rows: Eight) -> Eight:
    if particles.common_mass == VARIES:
        return converted(gather_eight(particles.masses, rows), np.float64)
    return repeated(particles.common_mass)


@inlined
def squared_separation(centre: Point, positions: Array, row: int) -> float:
    x, y, z = separation_from(centre, positions, row)
    return float(x) * float(x) + float(y) * float(y) + float(z) * float(z)
