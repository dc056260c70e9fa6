"""The weights of the clumps' particles, which decide the main branch."""

from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import VARIES
from halofind.parallel.threads import Threads
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, atomic_add
from halofind.support.jit import kernel
from halofind.unbinding.clumps import FIRST_IN_CELL, OCTAVES, Clumps

_QUANTA = 2**30  # of the heaviest particle; integers add up alike in any order
_BATCH = 512
_new_pending = stack_array(np.int64, 2, _BATCH)


class _ClumpParticles(NamedTuple):
    masses: Array  # float32 Msun/h, of all the particle arrays' rows; empty if they are equal
    rows: Array  # (n,) int32: the particles that are in a clump
    labels: Array  # (n,) int32: their clumps
    octaves: Array  # (n,) uint8: log2 of their cells' densities, and flags


def weights_by_octave(clumps: Clumps, rule: str, heaviest: float, threads: Threads) -> Array:
    """Each clump's mass, particles or occupied cells in each octave of density; else zeros."""
    weights = np.zeros((len(clumps.heights), OCTAVES), np.int64)
    if rule in ("mass", "particles", "cells"):
        octaves = clumps.octaves
        if octaves is None:  # without a mesh, every particle counts
            octaves = np.full(len(clumps.rows), OCTAVES - 1 | FIRST_IN_CELL, np.uint8)
        quanta = (
            _QUANTA / heaviest if rule == "mass" and clumps.particles.common_mass == VARIES else 0.0
        )
        members = _ClumpParticles(clumps.particles.masses, clumps.rows, clumps.labels, octaves)
        threads.over_range(_weigh, len(octaves), members, quanta, rule == "cells", weights)
    return weights


@kernel
def _weigh(
    start: int, stop: int, members: _ClumpParticles, quanta: float, cells_only: bool, weights: Array
) -> None:
    """Add the members from `start` to `stop` to `weights`, (clumps, OCTAVES) int64.

    Each weighs its mass times `quanta` (per Msun/h), or 1 if that is 0. With `cells_only`, only the
    first particle of each cell counts.
    """
    masses, rows, labels, octaves = members
    held, pending = np.int64(0), _new_pending()
    for first in range(max(start, 0), stop, _BATCH):  # runs that share a weight are added at once
        runs, last = -1, -1
        for place in range(first, min(first + _BATCH, stop)):
            weight = int(masses[rows[place]] * quanta) if quanta else 1
            weight *= octaves[place] & FIRST_IN_CELL != 0 or not cells_only
            entry = OCTAVES * labels[place] + octaves[place] % OCTAVES
            runs, held = runs + (entry != last), held * (entry == last) + weight
            pending[0, as_index(runs)], pending[1, as_index(runs)], last = entry, held, entry
        for run in range(runs + 1):
            atomic_add(weights, pending[0, run], pending[1, run])
