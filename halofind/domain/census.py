"""How many particles of each type all ranks hold together, and how heavy they are."""

import math
from dataclasses import dataclass

import numpy as np

from halofind.domain.particle_arrays import ParticleArrays
from halofind.parallel.context import ParallelContext
from halofind.simulation import Simulation


@dataclass(frozen=True)
class Census:
    counts: dict[int, int]  # by type
    lightest: dict[int, float]
    heaviest: float

    def finest_dark_mass(self, simulation: Simulation) -> float:
        """The lightest dark particle, or the lightest of any type if there is no dark one."""
        dark = [self.lightest[each] for each in simulation.dark_kinds[:1] if each in self.lightest]
        dark = dark or [
            self.lightest[each] for each in simulation.dark_kinds if each in self.lightest
        ]
        return min(dark or self.lightest.values())


def take_census(particles: ParticleArrays, parallel: ParallelContext) -> Census:
    parts = parallel.threads.over_range(_count_types, len(particles.ids), particles, grain=2**16)
    counts: dict[int, int] = {}
    lightest: dict[int, float] = {}
    here = [row for part in parts for row in part]
    rows = sorted(row for rows in parallel.comm.allgather(here) for row in rows)
    for particle_type, count, mass, _ in rows:
        counts[particle_type] = counts.get(particle_type, 0) + count
        lightest[particle_type] = min(lightest.get(particle_type, math.inf), mass)
    return Census(counts, lightest, max((row[3] for row in rows), default=particles.common_mass))


def _count_types(
    start: int, stop: int, particles: ParticleArrays
) -> list[tuple[int, int, float, float]]:
    """For each type among those rows: its number, and its lightest and heaviest mass."""
    if start == stop:
        return []
    types, masses = particles.types[start:stop], particles.masses[start:stop]
    lowest, highest = (types.min(), types.max()) if len(types) else 2 * (particles.common_type,)
    rows = []
    for particle_type in range(lowest, highest + 1):
        own, count = masses, stop - start
        if lowest < highest:
            chosen = types == particle_type
            own, count = masses[chosen] if len(masses) else masses, int(np.count_nonzero(chosen))
        if count:
            extremes = (own.min(), own.max()) if len(own) else 2 * (particles.common_mass,)
            rows.append((particle_type, count, float(extremes[0]), float(extremes[1])))
    return rows
