"""From a source's pieces to the particle arrays: checked, filtered and packed."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from halofind.domain.fields import new_fields, pack_fields
from halofind.domain.particle_arrays import GRID, ORIGIN, VARIES, Frame, ParticleArrays
from halofind.errors import HalofindError
from halofind.parallel.context import ParallelContext
from halofind.particles import GAS, Field, FieldSource, Particles, ParticleSource
from halofind.simulation import Simulation
from halofind.support.arrays import Array, offsets_of, run_indices
from halofind.support.intrinsics import assume
from halofind.support.jit import kernel

_LARGEST = 1e30  # anything beyond is corrupt, and near to overflowing single precision
_SMALLEST_MASS = 1e-30  # Msun/h: near to underflowing single precision
_FASTEST = 1e15  # km/s: its square is _LARGEST
_FRAME_PER_EXTENT = 2.0625  # over 2, so that no isolated particle is nearer to another's image
_MAX_BOXES_AWAY = 1000.0  # unwrapped positions drift a few boxes; far more means a misreading
_ROWS_PER_SPARE = 4  # ranks of equal work mostly differ by less than a quarter in particles
_MAY_BE_COMMON = {
    "masses": "common_mass",
    "internal_energies": "common_internal_energy",
    "types": "common_type",
}


def load_particles(
    source: ParticleSource,
    simulation: Simulation,
    parallel: ParallelContext,
    types: Collection[int] = (),
    fields: Sequence[Field] = (),
) -> tuple[ParticleArrays, Frame]:
    """This rank's share of the particles that have mass and, if given, one of the `types`."""
    pieces = source.pieces(parallel.comm.rank, parallel.comm.size)
    if simulation.periodic:
        frame = Frame(np.zeros(3), simulation.box)
    else:
        frame = _enclosing_frame(source, pieces, types, parallel)
    if fields and isinstance(source, FieldSource):
        source = source.with_fields({each.name for each in fields}, parallel.progress.warn)
    offsets = offsets_of(np.array([stop - start for start, stop in pieces], np.int64))
    count = int(offsets[-1])
    # Pages that are never written cost nothing, so the columns that do not vary are free. So is
    # room for other ranks' particles, without which the arrays would be copied to grow.
    room = count + (count // _ROWS_PER_SPARE if parallel.comm.size > 1 else 0)
    particles = ParticleArrays(
        np.empty((room, 3), np.uint32)[:count],
        np.empty((room, 3), np.float32)[:count],
        ids=np.empty(room, np.uint64)[:count],
        masses=np.empty(room, np.float32)[:count],
        internal_energies=np.empty(room, np.float32)[:count],
        types=np.empty(room, np.uint8)[:count],
        common_mass=float(VARIES),
        common_internal_energy=float(VARIES),
        common_type=VARIES,
        fields=new_fields(count, fields),
    )

    def load(piece: int) -> tuple[int, list[float]]:
        given = _selected(source.read(*pieces[piece]), types, source.name)
        rows = slice(offsets[piece], offsets[piece] + len(given))
        pack_fields(given, fields, particles.fields[rows])
        return len(given), _pack(given, frame, particles, rows, source.name)

    loaded = parallel.threads.map(load, range(len(pieces)))
    counts = np.array([kept for kept, _ in loaded], np.int64)
    particles = _settle_commons(
        particles, offsets, counts, [commons for _, commons in loaded], parallel
    )
    if counts.sum() < count:
        particles = particles.take(run_indices(offsets[:-1], counts))
    return particles, frame


def _require(condition: Any, name: str, fault: str) -> None:
    if not condition:
        raise HalofindError(f"{name}: {fault}. The data are damaged or misread: check their origin")


def _extremes(values: Array | float) -> tuple[float, float]:
    """NaN if any value is. Numbers stay clear of numpy, whose calls would hold up other threads."""
    if not isinstance(values, np.ndarray):
        return values, values
    return (values.min(), values.max()) if values.size else (math.inf, -math.inf)


def _within(values: Array | float, low: float, high: float) -> bool:
    """False for NaN too."""
    least, most = _extremes(values)
    return bool(least >= low and most <= high)


def _selected(given: Particles, types: Collection[int], name: str) -> Particles:
    lightest, heaviest = _extremes(given.masses)
    _require(lightest >= 0 and heaviest <= _LARGEST, name, "a mass is negative or not finite")
    if lightest > 0 and not types:
        return given
    wanted = np.greater(given.masses, 0)
    if types:
        wanted = wanted & np.isin(given.kinds, list(types))
    if wanted.all():
        return given
    rows = np.flatnonzero(np.broadcast_to(wanted, len(given)))
    columns = vars(given).items()
    return Particles(**{key: each[rows] if np.ndim(each) else each for key, each in columns})


def _enclosing_frame(
    source: ParticleSource,
    pieces: Sequence[tuple[int, int]],
    types: Collection[int],
    parallel: ParallelContext,
) -> Frame:
    def corners(piece: tuple[int, int]) -> list[Array]:
        positions = _selected(source.read(*piece), types, source.name).positions
        _require(_within(positions, -_LARGEST, _LARGEST), source.name, "a position is not finite")
        return [positions.min(axis=0), positions.max(axis=0)] if len(positions) else []

    def outermost(groups: list[list[Array]]) -> list[Array]:
        points = np.array([point for group in groups for point in group], np.float64)
        return [points.min(axis=0), points.max(axis=0)] if len(points) else []

    here = outermost(parallel.threads.map(corners, pieces))
    low, high = outermost(parallel.comm.allgather(here)) or (np.zeros(3), np.zeros(3))
    side = _FRAME_PER_EXTENT * float(np.max(high - low)) or 1.0
    return Frame(low - side / 4, side)


def _pack(
    given: Particles, frame: Frame, particles: ParticleArrays, rows: slice, name: str
) -> list[float]:
    """Fill the rows. Returns the piece's common mass, internal energy and type, unwritten."""
    positions = np.ascontiguousarray(given.positions, np.float64)
    if not _quantise(positions, frame.origin, frame.side, particles.positions[rows]):
        _require(False, name, "a position is not finite, or lies a thousand boxes away")
    velocities = given.velocities
    _require(_within(velocities, -_FASTEST, _FASTEST), name, "a velocity is not finite")
    particles.velocities[rows] = velocities
    if given.ids.dtype.kind == "i":
        _require(_within(given.ids, 0, np.inf), name, "a particle ID is negative")
    particles.ids[rows] = given.ids
    internal_energies = given.thermal_energies
    if _extremes(internal_energies) != (0, 0):
        internal_energies = np.where(np.equal(given.kinds, GAS), internal_energies, 0.0)
    optional = given.masses, internal_energies, given.kinds
    extremes = (lightest, _), (coldest, hottest), (lowest, highest) = list(map(_extremes, optional))
    _require(
        coldest >= 0 and hottest <= _LARGEST, name, "a thermal energy is negative or not finite"
    )
    _require(lowest >= 0 and highest <= 5, name, "a particle type is not one of 0 to 5")
    if len(given) and lightest < _SMALLEST_MASS:
        raise HalofindError(f"{name}: a mass is below {_SMALLEST_MASS:g} Msun/h. Check the units")
    commons = []
    for values, (least, most), key in zip(optional, extremes, _MAY_BE_COMMON, strict=True):
        column = getattr(particles, key)
        if least == most:
            commons.append(column.dtype.type(least).item())
        else:
            column[rows] = values
            commons.append(VARIES)
    return commons


@kernel
def _quantise(positions: Array, origin: Array, side: float, coordinates: Array) -> bool:
    """Overwrite (n, 3) uint32 `coordinates` with (n, 3) float64 positions, wrapped into a frame.

    Those, its `origin` and its `side` are in Mpc/h. Returns whether all are finite and near to it.
    """
    sane, per_length = True, GRID / side
    assume(positions.shape[1] == 3)
    assume(coordinates.shape[1] == 3)
    corner = origin[0], origin[1], origin[2]
    for row in range(len(positions)):
        for axis in range(3):
            exact = (positions[row, axis] - corner[axis]) * per_length
            sane &= abs(exact) < _MAX_BOXES_AWAY * GRID
            coordinates[row, axis] = int(np.rint(exact)) + ORIGIN[axis]
    return sane


def _settle_commons(
    particles: ParticleArrays,
    offsets: Array,
    counts: Array,
    commons: list[list[float]],
    parallel: ParallelContext,
) -> ParticleArrays:
    """Drop the columns that have one value on all ranks, and complete the others."""
    filled = np.flatnonzero(counts)
    for field, (column_name, common_name) in enumerate(_MAY_BE_COMMON.items()):
        column, as_declared = getattr(particles, column_name), type(getattr(particles, common_name))
        values = set().union(*parallel.comm.allgather({commons[piece][field] for piece in filled}))
        if len(values) == 1 and VARIES not in values:
            settled = {column_name: column[:0].copy(), common_name: as_declared(values.pop())}
            particles = particles.with_columns(settled)
            continue
        for piece in filled:
            if commons[piece][field] != VARIES:
                column[offsets[piece] : offsets[piece] + counts[piece]] = commons[piece][field]
    return particles
