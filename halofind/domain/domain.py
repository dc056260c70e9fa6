"""A rank's domain: its particles in curve order, with all that the stages know of the run."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from halofind.domain.census import Census, take_census
from halofind.domain.curve import LEVELS
from halofind.domain.decomposition import Decomposition, choose_decomposition
from halofind.domain.fields import known_fields
from halofind.domain.loading import load_particles
from halofind.domain.migration import copies_on_ranks, rows_by_rank, send_to_domains
from halofind.domain.particle_arrays import Frame, ParticleArrays
from halofind.domain.sorting import sorted_particles
from halofind.errors import HalofindError
from halofind.parallel.columns import take_rows
from halofind.parallel.context import ParallelContext
from halofind.particles import BLACK_HOLE, GAS, STAR, TYPE_NAMES, Field, ParticleSource, types_named
from halofind.settings import Settings
from halofind.simulation import Simulation
from halofind.support.arrays import Array
from halofind.support.memory import return_freed_memory

_GAS_BOOST, _STAR_BOOST = 2.5, 5.0  # the escape speeds if they were 1/6 and 1/25 of the mass


@dataclass(frozen=True)
class Domain:
    """`particles` are this rank's. The methods are collective."""

    particles: ParticleArrays
    frame: Frame
    decomposition: Decomposition
    simulation: Simulation
    settings: Settings
    census: Census
    parallel: ParallelContext
    escape_boost: float = 1.0  # multiplies the escape factors
    field_slots: dict[Field, int] = field(default_factory=dict)  # of the wanted and known fields
    galaxy_types: tuple[int, ...] = ()  # if any, haloes list only these, though all are searched
    derived: dict[str, Any] = field(default_factory=dict, init=False)  # what stages keep for others

    @property
    def finest_dark_mass(self) -> float:
        return self.census.finest_dark_mass(self.simulation)

    def of_galaxies(self) -> "Domain":
        """With only the particles of the `galaxy_types`."""
        types = self.particles.types_at(np.arange(len(self.particles.ids)))
        particles = self.particles.take(np.flatnonzero(np.isin(types, self.galaxy_types)))
        return replace(self, particles=particles, census=take_census(particles, self.parallel))

    def send(self, rows: Array, counts: Array) -> ParticleArrays:
        """Copy the next `counts[r]` of the rows to rank r. Returns what arrives here."""
        rows = rows.astype(np.int32, copy=False)
        return self.particles.transformed(
            lambda each: copies_on_ranks(each, rows, counts, self.parallel)
        )

    def collect(
        self, rows: Array, ranks: Array, *columns: Array
    ) -> tuple[ParticleArrays, list[Array]]:
        """Bring rising `rows` to their `ranks`: arrays there, rising rows of them, and columns."""
        comm = self.parallel.comm
        if comm.size == 1:
            return self.particles, [rows, *columns]
        order, counts = rows_by_rank(ranks, self.parallel)
        sent = np.empty(len(order), np.int32)
        take_rows(rows.astype(np.int32, copy=False), order, sent, self.parallel.threads)
        particles = self.send(sent, counts)
        arrived = [copies_on_ranks(column, order, counts, self.parallel) for column in columns]
        return particles, [np.arange(len(particles.ids), dtype=np.int32), *arrived]


def finest_level(settings: Settings) -> int:
    return min(LEVELS, int(math.log2(settings.max_cells)))


def order_particles(
    source: ParticleSource,
    simulation: Simulation,
    settings: Settings,
    parallel: ParallelContext,
    fields: Sequence[Field] = (),
) -> Domain:
    """Read the particles, move them to their ranks and sort them."""
    with parallel.progress.stage("read"):
        kinds = types_named(settings.kinds)
        as_galaxies = settings.finder == "phew" and STAR in kinds and _lacks_dark(kinds, simulation)
        loaded = () if as_galaxies else kinds
        particles, frame = load_particles(source, simulation, parallel, loaded, fields)
        return_freed_memory()  # what each thread needed for its pieces
        census = take_census(particles, parallel)
        listed = census.counts.keys() & (kinds or census.counts)
        if not listed:
            chosen = f" of type {' or '.join(settings.kinds)}" if kinds else ""
            raise HalofindError(
                f"{source.name}: there are no particles with mass{chosen}. "
                "`halofind info` lists what a snapshot holds"
            )
        present = listed - set(simulation.dark_kinds)
        particles, slots = known_fields(particles, fields, present, source.name, parallel)
    with parallel.progress.stage("order"):
        decomposition = choose_decomposition(
            particles.positions, settings.refine_above, finest_level(settings), parallel.comm
        )
        particles = send_to_domains(particles, decomposition, parallel)
        particles = sorted_particles(particles, parallel.threads)
        parallel.progress.count("particles", len(particles.ids))
    for particle_type in sorted(set(kinds) - listed):
        parallel.progress.warn(f"--kinds {TYPE_NAMES[particle_type]} has no effect: there is none")
    boost, galaxy_types = 1.0, tuple(kinds) if as_galaxies else ()
    if as_galaxies:
        _explain_galaxies(census, simulation, parallel)
    elif kinds:
        pieces = source.pieces(parallel.comm.rank, parallel.comm.size)
        offered = parallel.comm.total(sum(stop - start for start, stop in pieces))
        boost = escape_boost(census.counts, offered, simulation, parallel)
    return Domain(
        *(particles, frame, decomposition, simulation, settings, census, parallel),
        escape_boost=boost,
        field_slots=slots,
        galaxy_types=galaxy_types,
    )


def _lacks_dark(types: Iterable[int], simulation: Simulation) -> bool:
    return not set(types) & {*simulation.dark_kinds} - {BLACK_HOLE}


def _explain_galaxies(census: Census, simulation: Simulation, parallel: ParallelContext) -> None:
    parallel.progress.say(
        "  All matter binds the galaxies, but masses, Vmax and energies are of the chosen types"
    )
    if _lacks_dark(census.counts, simulation):
        parallel.progress.warn(
            "there is no dark matter, so galaxies must hold themselves. If it was left out of the "
            f"file, give --escape-factor {1.5 * _STAR_BOOST:g} --subhalo-escape-factor "
            f"{_STAR_BOOST:g}"
        )


def escape_boost(
    searched: dict[int, int], offered: int, simulation: Simulation, parallel: ParallelContext
) -> float:
    """Gas or stars are held mostly by dark matter, so their own gravity alone would lose them.

    `searched` counts the particles by type, and `offered` all of the snapshot's.
    """
    left_out = offered > sum(searched.values())
    if not left_out or not _lacks_dark(searched, simulation):
        return 1.0
    boost = _GAS_BOOST if GAS in searched else _STAR_BOOST
    parallel.progress.warn(
        "no dark matter is searched, so masses, Vmax and energies are those of the chosen "
        f"particles alone, and unbinding allows at least {boost:g} times their own escape speed"
    )
    return boost
