"""From PHEW's branches to what this stage works on, and from its bodies to candidates."""

from typing import NamedTuple

import numpy as np

from halofind.domain.curve import keys_of
from halofind.domain.domain import Domain
from halofind.domain.members import Members
from halofind.domain.particle_arrays import VARIES
from halofind.finders.branches import Branches
from halofind.finders.candidates import Candidates, nearest_kept
from halofind.finders.phase_space.bodies import (
    NEW,
    Bodies,
)
from halofind.parallel.columns import put_rows, rows_where, taken
from halofind.parallel.communicator import Communicator
from halofind.parallel.distributed_index import global_order
from halofind.parallel.ordering import sorted_order
from halofind.parallel.threads import Threads
from halofind.particles import GAS, STAR
from halofind.search.surroundings import tree_of
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index
from halofind.support.jit import kernel
from halofind.unbinding.growth import REACH
from halofind.unbinding.remnants import UNCLAIMED, Remnants
from halofind.unbinding.windows import Field

_FEW = 10  # heavy dark particles among a disc's light stars are most of any small piece of it
_CORE_RADIUS = 0.5  # mean radii, for --centre


def field_of(branches: Branches, domain: Domain) -> tuple[Field, Array]:
    """Also each branch's hierarchy, which is numbered by its root."""
    clumps, hierarchy, threads = branches.clumps, branches.hierarchy, domain.parallel.threads
    of_clumps = np.empty(len(hierarchy.roots), np.int32)
    put_rows(of_clumps, hierarchy.heads, hierarchy.roots.astype(np.int32), threads)
    of_particles = np.empty(len(clumps.particles.ids), np.int32)
    labelling = clumps.rows, clumps.labels, of_clumps, of_particles
    threads.over_range(_label, len(clumps.rows) + 1, *labelling, grain=2**14)
    return Field(clumps.particles, tree_of(clumps.particles, domain), of_particles), hierarchy.roots


@kernel
def _label(
    start: int, stop: int, rows: Array, labels: Array, of_clumps: Array, of_particles: Array
) -> None:
    """Give the rising `rows` from `start` to `stop` their clumps' values, and those before each -1.

    All are int32. One more place after the last of the rows stands for the particles' end.
    """
    first = rows[start - 1] + 1 if start else 0
    for row in range(max(first, 0), rows[stop - 1] if stop <= len(rows) else len(of_particles)):
        of_particles[row] = -1
    for place in range(max(start, 0), min(stop, len(rows))):
        of_particles[as_index(rows[place])] = of_clumps[as_index(labels[place])]


def mostly_of_type(remnants: Remnants, particle_type: int | None) -> Array:
    """Whether particles of that type make up most of each branch's bound mass."""
    particles = remnants.particles
    if particles.common_type != VARIES or particle_type is None:
        return np.full(len(remnants.masses), particle_type is not None)
    slots = np.flatnonzero(remnants.claims != UNCLAIMED)
    rows = remnants.rows[slots]
    chosen = particles.types_at(rows) == particle_type
    claims, masses = remnants.claims[slots[chosen]], particles.masses_at(rows[chosen])
    counts, masses = (np.bincount(claims, each, len(remnants.masses)) for each in (None, masses))
    return (2 * counts > remnants.counts) | (2 * masses > remnants.masses) & (counts >= _FEW)


def mostly_baryons(remnants: Remnants) -> Array:
    """Whether most of each branch's bound particles are stars or gas."""
    particles = remnants.particles
    if particles.common_type != VARIES:
        return np.full(len(remnants.counts), particles.common_type in (GAS, STAR))
    slots = np.flatnonzero(remnants.claims != UNCLAIMED)
    types = particles.types_at(remnants.rows[slots])
    claims = remnants.claims[slots[(types == GAS) | (types == STAR)]]
    return 2 * np.bincount(claims, minlength=len(remnants.counts)) > remnants.counts


class Revision(NamedTuple):
    """What the search made of some of PHEW's candidates."""

    rows: Array  # of those among all
    candidates: Candidates  # those, with their masses revised
    bodies: Bodies
    members: Members  # a list for each body


def as_candidates(old: Candidates, revision: Revision, threads: Threads) -> Candidates:
    """PHEW's, changed or dropped as their bodies were, and then the new ones, not yet numbered."""
    searched, revised, bodies, members = revision
    is_new = bodies.candidates == NEW
    rows = len(old) + np.cumsum(is_new) - 1
    rows[~is_new] = searched[bodies.candidates[~is_new]]
    new = bodies.take(np.flatnonzero(is_new))
    added = {
        "centres": new.centres,
        "peaks": new.centres,
        "core_radii": _CORE_RADIUS * new.radii,
        "counts": new.counts,
        "masses": new.masses,
        "tiebreaks": new.candidates,
        "gross_masses": new.masses,
        "subhalo_radii": REACH * new.radii,
        "velocities": new.velocities,
        "parents": rows[new.parents],
    }
    columns = threads.map(lambda name: np.concatenate([getattr(old, name), added[name]]), added)
    table = dict(zip(added, columns, strict=True))
    table["masses"][searched], table["gross_masses"][searched] = (
        revised.masses,
        revised.gross_masses,
    )
    put_rows(table["centres"], rows, bodies.centres, threads)
    subhaloes = np.flatnonzero(bodies.counts)
    for name in ("counts", "masses", "velocities"):
        table[name][rows[subhaloes]] = getattr(bodies, name)[subhaloes]
    kept, counts = np.ones(len(table["masses"]), bool), np.zeros(len(table["masses"]), np.int64)
    kept[rows], counts[rows] = bodies.alive, members.counts
    alive = np.flatnonzero(bodies.alive)
    listed = members.select(alive[sorted_order([rows[alive]], threads)], threads).rows
    parents, kept = nearest_kept(table.pop("parents"), kept, threads), rows_where(kept, threads)
    return Candidates(
        **{name: taken(column, kept, threads) for name, column in table.items()},
        parents=parents,
        followed=None,
        final=False,
        members=Members(members.particles, taken(counts, kept, threads), listed),
    )


def number_new(candidates: Candidates, comm: Communicator) -> None:
    """Collective. Give the new candidates tiebreaks of their own, below all of PHEW's."""
    new = np.flatnonzero(candidates.tiebreaks == NEW)
    keys = keys_of(candidates.centres[new]), candidates.masses[new], *candidates.velocities[new].T
    candidates.tiebreaks[new] = -1 - global_order(comm, *keys)
