"""What a reader finds in a snapshot, in the file's own units."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from halofind.parallel.communicator import Communicator
from halofind.particles import Particles
from halofind.support.arrays import Array

PIECE = 1 << 17  # particles read at once: few enough to stay in the cache
NO_ENERGIES = "The gas has no thermal energies in the file, so unbinding takes it to be cold"
_WEIGHED = np.dtype([("type", "i8"), ("number", "i8"), ("mass", "f8")])

Column: TypeAlias = Callable[[int, int], Array]  # rows start to stop of one field
Result = TypeVar("Result")


class Fact(NamedTuple):
    value: Any
    origin: str


class Block:
    """Consecutive particles that one call can read, in stored units, with the file's types."""

    count: int
    step = PIECE  # a good number to read at once
    origins: Sequence[int] = (0,)  # the rows from which the steps are counted, rising

    def cuts(self, start: int, stop: int) -> Iterator[int]:
        """The rows from `start` and before `stop` at which a piece begins."""
        origins, step = self.origins, self.step
        near = origins[bisect.bisect_right(origins, start) - 1 : bisect.bisect_left(origins, stop)]
        for origin, end in itertools.pairwise([*near, stop]):
            yield from range(max(origin, start + (origin - start) % step), end, step)

    def read(self, start: int, stop: int) -> Particles:
        raise NotImplementedError

    def weigh(self, start: int, stop: int) -> tuple[Array | int, Array | float]:
        """Particle types and masses alone."""
        particles = self.read(start, stop)
        return particles.kinds, particles.masses

    def optional(self, name: str, start: int, stop: int) -> Array | None:
        """One of the stored fields that `particle_fields.py` lists, if the block has it."""
        return None


@dataclass(kw_only=True)
class ColumnBlock(Block):
    """A block whose fields are stored apart. An integer for `ids` is the first of a sequence."""

    count: int
    kinds: Column | int
    positions: Column
    velocities: Column | None
    masses: Column | float
    ids: Column | int
    energies: Column | float = 0.0
    step: int = PIECE
    origins: Sequence[int] = (0,)
    fields: Callable[[str], Column | None] | None = None  # see `optional`

    def optional(self, name: str, start: int, stop: int) -> Array | None:
        column = self.fields(name) if self.fields else None
        return column(start, stop) if column else None

    def read(self, start: int, stop: int) -> Particles:
        kinds, masses = self.weigh(start, stop)
        ids, velocities, energies = self.ids, self.velocities, self.energies
        return Particles(
            positions=self.positions(start, stop),
            velocities=velocities(start, stop) if velocities else np.zeros((stop - start, 3)),
            masses=masses,
            ids=ids(start, stop) if callable(ids) else np.arange(ids + start, ids + stop),
            kinds=kinds,
            thermal_energies=energies(start, stop) if callable(energies) else energies,
        )

    def weigh(self, start: int, stop: int) -> tuple[Array | int, Array | float]:
        return (
            self.kinds(start, stop) if callable(self.kinds) else self.kinds,
            self.masses(start, stop) if callable(self.masses) else self.masses,
        )


class Piece(NamedTuple):
    block: Block
    start: int
    stop: int


class TypeTotal(NamedTuple):
    """How much there is of one type."""

    number: int
    mass: float


@dataclass(kw_only=True)
class Contents:
    """One snapshot.

    `facts` and `given` use the names of `ReadOptions`, and a few more: see `facts.LABELS`.
    """

    path: Path
    format: str
    files: list[Path]
    prefix: Path
    blocks: list[Block]
    comm: Communicator
    facts: dict[str, Fact] = field(default_factory=dict)  # what the files say
    given: dict[str, Fact] = field(default_factory=dict)  # what AHF's keys say for this format
    stored_box: tuple[float, ...] = ()  # the sides, in stored lengths
    centred: bool = False  # whether the box runs from -L/2 to L/2
    velocity_exponent: float = 0.0  # peculiar velocity = stored × unit × a to this power
    energy_exponent: float = 0.0  # the same for thermal energy
    complete_units: Callable[[Any], None] | None = None  # fills the gaps in a `Setup`
    clock: Callable[..., Any] | None = None  # what stars' birth times mean: see `ages.py`
    heeded: set[str] = field(default_factory=set)  # of the options that only some formats use
    roles: dict[int, Fact] = field(default_factory=dict)  # by type, where the file shows them
    id_convention: str = "file"  # see conventions/member_ids.py
    left_out: dict[str, int] = field(default_factory=dict)  # such as tracers, with their number
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)  # why no option would make it run

    @property
    def count(self) -> int:
        return sum(block.count for block in self.blocks)

    def pieces(self) -> Iterator[Piece]:
        for block in self.blocks:
            edges = itertools.chain(block.cuts(0, block.count), [block.count])
            for start, stop in itertools.pairwise(edges):
                yield Piece(block, start, stop)

    def _own_pieces(self) -> Iterator[Piece]:
        """This rank's share. The ranks' shares follow one another."""
        count, rank, size = sum(1 for _ in self.pieces()), self.comm.rank, self.comm.size
        return itertools.islice(self.pieces(), count * rank // size, count * (rank + 1) // size)

    @functools.cached_property
    def census(self) -> dict[int, TypeTotal]:
        """Number and stored mass by type. Collective, and the same on any number of ranks."""
        comm = self.comm
        with comm.failing_together():
            weighed = (_weigh(piece).items() for piece in self._own_pieces())
            rows = np.array([(kind, *total) for part in weighed for kind, total in part], _WEIGHED)
            # One rank adds the masses, in the pieces' order, which fixes the rounding.
            _, (rows,) = comm.exchange(len(rows) * (np.arange(comm.size) == 0), rows)
            census = {}
            for kind in sorted(set(rows["type"].tolist())):
                own = rows[rows["type"] == kind]
                census[kind] = TypeTotal(int(own["number"].sum()), sum(own["mass"].tolist()))
            return comm.broadcast(census)

    @functools.cached_property
    def extent(self) -> float:
        """The longest side of the box that just holds all particles. Collective."""
        with self.comm.failing_together():
            corners = [
                _corners(piece.block.read(*piece[1:]).positions) for piece in self._own_pieces()
            ]
        here = _corners(np.concatenate(corners)) if corners else np.empty((0, 3))
        return span(np.concatenate(self.comm.allgather(here)))

    def learn(self, origin: str, **values: Any) -> None:
        """Record the values that are known, unless an earlier source gave them."""
        for name, value in values.items():
            if value is not None:
                self.facts.setdefault(name, Fact(value, origin))

    def assign_role(self, type_number: int, role: str, origin: str) -> None:
        """Record one of `options.ROLES` for a type, unless earlier evidence gave it one."""
        self.roles.setdefault(type_number, Fact(role, origin))


def shared_map(
    comm: Communicator, task: Callable[[Any], Result], items: Sequence[Any]
) -> list[Result]:
    """`task` of every item, on every rank, each rank doing a share of the work."""
    with comm.failing_together():
        mine = [task(item) for item in items[comm.rank :: comm.size]]
    shares = comm.allgather(mine)
    return [shares[index % comm.size][index // comm.size] for index in range(len(items))]


def span(positions: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.ptp(positions.astype(float), axis=0).max()) if len(positions) else 0.0


def positive(value: float | None) -> float | None:
    """The value, or None where a writer has put 0 or junk for 'unknown'."""
    return value if value is not None and 0 < value < math.inf else None


def _weigh(piece: Piece) -> dict[int, TypeTotal]:
    count = piece.stop - piece.start
    kinds, masses = piece.block.weigh(piece.start, piece.stop)
    with np.errstate(all="ignore"):
        if isinstance(kinds, int):
            mass = masses * count if isinstance(masses, float) else masses.sum(dtype=np.float64)
            return {kinds: TypeTotal(count, float(mass))}
        sums = np.bincount(kinds, np.broadcast_to(masses, count))
    numbers = np.bincount(kinds).tolist()
    return {
        each: TypeTotal(number, float(sums[each])) for each, number in enumerate(numbers) if number
    }


def _corners(positions: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.array([positions.min(axis=0), positions.max(axis=0)], float)
