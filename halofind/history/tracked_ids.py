"""The followed particles, and finding them again in a snapshot."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from halofind.domain.census import Census
from halofind.domain.domain import Domain, escape_boost, order_particles
from halofind.domain.held import HeldParticles
from halofind.errors import HalofindError
from halofind.parallel.context import ParallelContext
from halofind.particles import BLACK_HOLE, GAS, STAR, TYPE_NAMES, Particles, ParticleSource
from halofind.settings import Settings
from halofind.simulation import Simulation
from halofind.support.arrays import Array, first_of_runs

ABSENT, AMBIGUOUS = -1, -2
UNKNOWN_TYPE = len(TYPE_NAMES)  # of the members of a catalogue that does not tell

_TYPES = np.arange(UNKNOWN_TYPE + 1)
_IS_DARK = ~np.isin(_TYPES, (GAS, STAR))
_IS_BARYON = np.isin(_TYPES, (GAS, STAR, BLACK_HOLE, UNKNOWN_TYPE))
# As [old type, new type]. Type 5 is a black hole in some runs and dark matter in others.
_MAY_BECOME = np.outer(_IS_DARK, _IS_DARK) | np.outer(_IS_BARYON, _IS_BARYON)


@dataclass(frozen=True)
class TrackedIds:
    """Each followed particle once. Its row here is its tag."""

    ids: Array  # uint64, all different and rising
    places: Array  # for each tag, its row in `ids`: particles of two types may share an ID
    types: Array  # for each tag, as last seen

    @classmethod
    def of(cls, ids: Array, kinds: Array) -> tuple["TrackedIds", Array]:
        """The table of these particles, and the tag of each."""
        unique_ids, places = np.unique(ids.astype(np.uint64, copy=False), return_inverse=True)
        keys = places * len(_TYPES) + kinds
        occurs = np.zeros(len(unique_ids) * len(_TYPES), bool)
        occurs[keys] = True
        tags = np.cumsum(occurs, dtype=np.int32)[keys] - 1
        places, kinds = np.divmod(np.flatnonzero(occurs), len(_TYPES))
        return cls(unique_ids, places, kinds.astype(np.uint8)), tags


class Match(NamedTuple):
    domain: Domain  # of the followed particles only
    rows: Array  # int32: each tag's row in the domain's arrays, or ABSENT
    tracked: TrackedIds  # with the types as they are now


def find_again(
    tracked: TrackedIds,
    source: ParticleSource,
    simulation: Simulation,
    settings: Settings,
    parallel: ParallelContext,
) -> Match:
    """Read the snapshot piece by piece, and keep the followed particles."""
    read = parallel.threads.map(
        lambda piece: _sift(tracked, source.read(*piece)), source.pieces(0, 1)
    )
    census = _whole_census([census for _, census in read])
    pieces = [columns for columns, _ in read]
    del read
    seen = {name: np.concatenate([each.pop(name) for each in pieces]) for name in list(pieces[0])}
    matches = _match(tracked, seen["ids"], seen["kinds"])
    _report(tracked, matches, source.name, parallel)
    tags = np.flatnonzero(matches >= 0)
    kept = {name: seen.pop(name)[matches[tags]] for name in list(seen)}
    kinds = tracked.types.copy()
    kinds[tags] = kept["kinds"]

    # Sorting moves the particles, so their tags travel in place of their IDs.
    held = HeldParticles(Particles(**kept | {"ids": tags}))
    held.name = source.name
    domain = order_particles(held, simulation, replace(settings, kinds=()), parallel)
    tags = domain.particles.ids.astype(np.int64)
    rows = np.full(len(kinds), ABSENT, np.int32)
    rows[tags] = np.arange(len(tags))
    domain.particles.ids[:] = tracked.ids[tracked.places[tags]]
    # fMhires and the set of columns must not depend on which haloes are followed.
    domain = replace(domain, settings=settings, census=domain.census if settings.kinds else census)
    if settings.kinds:
        searched = {k: n for k, n in census.counts.items() if TYPE_NAMES[k] in settings.kinds}
        offered = sum(stop - start for start, stop in source.pieces(0, 1))
        domain = replace(domain, escape_boost=escape_boost(searched, offered, simulation, parallel))
    return Match(domain, rows, replace(tracked, types=kinds))


def _sift(tracked: TrackedIds, particles: Particles) -> tuple[dict[str, Array], Census]:
    """The particles that have a followed ID, with its row in the table for `ids`."""
    count, ids = len(particles), particles.ids.astype(np.uint64, copy=False)
    order = np.argsort(ids)  # searching for sorted IDs stays in the cache
    places = np.minimum(np.searchsorted(tracked.ids, ids[order]), len(tracked.ids) - 1)
    masses, kinds = (np.broadcast_to(each, count) for each in (particles.masses, particles.kinds))
    wanted = (tracked.ids[places] == ids[order]) & (masses[order] != 0)
    rows = order[wanted]
    columns = {
        "ids": places[wanted],
        "positions": particles.positions[rows],
        "velocities": particles.velocities[rows],
        "masses": masses[rows],
        "kinds": np.clip(kinds[rows], 0, UNKNOWN_TYPE).astype(np.uint8),
        "thermal_energies": np.broadcast_to(particles.thermal_energies, count)[rows],
    }
    by_kind = {
        int(kind): masses[(kinds == kind) & (masses > 0)] for kind in np.unique(particles.kinds)
    }
    return columns, Census(
        {kind: len(each) for kind, each in by_kind.items() if len(each)},
        {kind: float(np.float32(each.min())) for kind, each in by_kind.items() if len(each)},
        float(masses.max(initial=0)),
    )


def _whole_census(parts: list[Census]) -> Census:
    kinds = sorted({kind for part in parts for kind in part.counts})
    return Census(
        {kind: sum(part.counts.get(kind, 0) for part in parts) for kind in kinds},
        {kind: min(part.lightest.get(kind, math.inf) for part in parts) for kind in kinds},
        max(part.heaviest for part in parts),
    )


def _match(tracked: TrackedIds, places: Array, kinds: Array) -> Array:
    """For each tag, which of the particles with these places and types it is; negative if none.

    A particle that is gone from its type is sought among the types that it can turn into, unless
    those reuse the IDs of its own.
    """
    table = np.full((len(tracked.ids), len(_TYPES)), ABSENT, np.int32)
    numbers = np.arange(len(places), dtype=np.int32)
    table[places, kinds] = numbers
    twins = table[places, kinds] != numbers
    table[places[twins], kinds[twins]] = AMBIGUOUS
    matches = table[tracked.places, tracked.types]
    lost = np.flatnonzero(matches == ABSENT)
    if len(lost):
        occurs = table != ABSENT
        shared = occurs[occurs.sum(axis=1) > 1]
        allowed = _MAY_BECOME & ~(shared.T @ shared)
        table[tracked.places, tracked.types] = ABSENT  # those belong to other tags
        offers = np.where(allowed[tracked.types[lost]], table[tracked.places[lost]], ABSENT)
        choices = np.count_nonzero(offers != ABSENT, axis=1)
        matches[lost] = np.where(choices == 1, offers.max(axis=1), ABSENT)
        matches[lost[choices > 1]] = AMBIGUOUS
        claimants = np.diff(first_of_runs(tracked.places[lost]), append=len(lost))
        matches[lost[np.repeat(claimants > 1, claimants)]] = ABSENT
    return matches


def _report(tracked: TrackedIds, matches: Array, name: str, parallel: ParallelContext) -> None:
    total, ambiguous = len(matches), np.count_nonzero(matches == AMBIGUOUS)
    if ambiguous > np.count_nonzero(matches >= 0):
        raise HalofindError(
            f"{name}: {ambiguous:,} of the {total:,} followed IDs belong to several particles of "
            "one type. Tracking needs snapshots with unique IDs"
        )
    if not np.any(matches >= 0):
        raise HalofindError(
            f"{name} holds none of the {total:,} followed particles. Is it of the same simulation "
            "as the catalogue?"
        )
    if ambiguous:
        parallel.progress.warn(
            f"{name}: {ambiguous:,} followed IDs belong to several particles, and are left out"
        )
    if missing := np.count_nonzero(matches == ABSENT):
        dark = np.count_nonzero((matches == ABSENT) & _IS_DARK[tracked.types])
        parallel.progress.warn(
            f"{name}: {missing:,} of the {total:,} followed particles are not there "
            f"({dark:,} of them neither gas nor stars)"
        )
