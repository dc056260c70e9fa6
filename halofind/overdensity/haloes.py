"""Which candidates are field haloes and which are subhaloes, and the members of each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.members import Members
from halofind.domain.thresholds import largest_radius
from halofind.finders.candidates import Candidates
from halofind.overdensity.proximity import Centres, Pairs
from halofind.parallel.columns import by_rows, filled, rows_where, taken
from halofind.parallel.distributed_index import global_order
from halofind.parallel.threads import Threads
from halofind.search.surroundings import Surroundings
from halofind.support.arrays import Array, lengths_of
from halofind.unbinding.rule import Rule, unbinding_rule
from halofind.unbinding.spheres import Spheres, sort_members, unbind_spheres

# A sphere ends at this share of the distance to the nearest larger candidate, whose centre would
# otherwise keep its density from ever falling to the edge's.
_ROOM_SHARE = 0.75
# Only this inner part of a subhalo's sphere gives its potential. Further out, slow host particles
# would bind each other: in nested mock haloes, that makes 10% of the members false and not 6%.
_SOURCE_SHARE = 0.5
# These two trade wasted particles against wasted rounds. The first sphere is this many times the
# radius that the candidate's gross mass would have, and one that is too small grows by that factor.
_FIRST_GUESS, _GROWTH = 1.15, 1.4
_SWAMPED = 2.0  # times more, or fewer, in a sphere than are known to be the halo's own particles
_AT_CAP = 0.99  # of the largest radius: the outermost member of a halo that was cut there


class Batch(NamedTuple):
    """Haloes whose members, by rising radius, are in one set of particle arrays."""

    candidates: Array
    members: Members


def find_members(domain: Domain, candidates: Candidates) -> list[Batch]:
    """Collective. A candidate that makes no halo is in none of the batches."""
    if candidates.final:
        assert candidates.members is not None
        rule, threads = unbinding_rule(domain, subhalo=False), domain.parallel.threads
        members = sort_members(candidates.members, candidates.centres, rule, threads)
        return [nonempty_batch(np.arange(len(candidates)), members)]
    search = _SphereSearch(domain, candidates)
    batches = list(search.field_haloes())
    if candidates.followed is not None:
        batches = search.without_swamped(batches)
    batches += search.subhaloes()
    if capped := domain.parallel.comm.total(search.capped):
        domain.parallel.progress.warn(
            f"{capped} haloes reach the largest radius, {search.cap * domain.frame.unit:g} Mpc/h "
            "(--max-radius, or a quarter of the box), so their masses are too low"
        )
    return batches


def nonempty_batch(rows: Array, members: Members) -> Batch:
    found = np.flatnonzero(members.counts > 0)
    return Batch(rows[found], Members(members.particles, members.counts[found], members.rows))


def counts_and_radii(batches: list[Batch], centres: Array) -> tuple[Array, Array]:
    """Of each candidate's halo, in integer coordinates; 0 if it is in none of the batches."""
    counts, radii = np.zeros(len(centres), np.int64), np.zeros(len(centres))
    for batch in batches:
        counts[batch.candidates] = batch.members.counts
        radii[batch.candidates] = _outer_radii(batch, centres, Threads(1))
    return counts, radii


def _outer_radii(batch: Batch, centres: Array, threads: Threads) -> Array:
    """In integer coordinates. `centres` are those of all candidates."""
    members = batch.members

    def radii(candidates: Array, ends: Array) -> Array:
        outermost = members.particles.positions.take(members.rows.take(ends - 1), axis=0)
        return lengths_of((outermost - centres.take(candidates, axis=0)).view(np.int32))

    return by_rows(radii, (batch.candidates, members.offsets[1:]), threads)


class _SphereSearch:
    def __init__(self, domain: Domain, candidates: Candidates) -> None:
        self.domain, self.candidates = domain, candidates
        self.surroundings = Surroundings(domain)
        comm, threads = domain.parallel.comm, domain.parallel.threads
        self.sizes = global_order(comm, candidates.masses, candidates.tiebreaks, threads=threads)
        self.centres = Centres(domain, candidates.centres, self.sizes)
        self.cap, self.capped = largest_radius(domain.simulation, domain.frame, domain.settings), 0
        self.failed = np.zeros(len(candidates), bool)  # as field haloes
        self.by_radius = domain.settings.hosts == "radius"
        self.is_subhalo = (candidates.parents >= 0) & (not self.by_radius)

    def field_haloes(self) -> Iterator[Batch]:
        """In waves: a candidate waits while a larger one that might hold or limit it is open."""
        is_open, rule = ~self.is_subhalo, unbinding_rule(self.domain, subhalo=False)
        candidates, threads = self.candidates, self.domain.parallel.threads
        radii = _FIRST_GUESS * np.cbrt(candidates.gross_masses / rule.edge_density)
        radii = np.minimum(radii, self.cap)
        edges = filled(len(radii), -1.0, threads)
        while self.domain.parallel.comm.total(len(rows := rows_where(is_open, threads))):
            near = self.centres.around(rows, taken(radii, rows, threads) / _ROOM_SHARE)
            smaller, larger = self._by_size(near)
            waiting = self._held(smaller, radii)
            waiting[larger.rows.compress(self.centres.table.fetch(is_open, larger.others))] = True
            ready = rows.compress(~waiting.take(rows))
            limits = np.minimum(self._room(larger, ready), self.cap)
            reaches = np.minimum(taken(radii, ready, threads), limits)
            unknown = filled(3 * len(ready), np.nan, threads).reshape(-1, 3)
            centres = taken(candidates.centres, ready, threads)
            spheres = Spheres(centres, reaches, 2 * reaches, reaches < limits, unknown)
            for rows, members, must_grow in self._unbind(ready, spheres, rule):
                growing = rows.compress(must_grow)
                is_open[rows], is_open[growing] = False, True
                radii[growing] = np.minimum(_GROWTH * radii[growing], self.cap)
                self.failed[rows] = ~must_grow & (members.counts == 0)
                batch = nonempty_batch(rows, members)
                edges[batch.candidates] = outer = _outer_radii(batch, candidates.centres, threads)
                self.capped += int(np.count_nonzero(outer > _AT_CAP * self.cap))
                yield batch
            held = is_open & self._held(smaller, edges)
            self.is_subhalo |= held
            is_open &= ~held

    def without_swamped(self, batches: list[Batch]) -> list[Batch]:
        """Withdraw the spheres that a halo's history contradicts. Those count as subhaloes.

        Just outside a larger halo, a sphere fills with that one's outskirts. They bind each other,
        or their mean velocity unbinds the halo itself.
        """
        candidates = self.candidates
        assert candidates.followed is not None
        counts, edges = counts_and_radii(batches, candidates.centres)
        field = np.flatnonzero(counts)
        near = self.centres.around(field, 2 * edges[field])
        overlaps = near.distances < edges[near.rows] + self.centres.table.fetch(edges, near.others)
        overlaps &= near.other_values < self.sizes[near.rows]
        swamped = self.centres.marked(near.others[overlaps]) & (
            counts > _SWAMPED * candidates.counts
        )
        swamped |= ~self.is_subhalo & (_SWAMPED * counts < candidates.followed.counts)
        self.is_subhalo |= swamped
        return [nonempty_batch(rows, members.where(~swamped[rows])) for rows, members in batches]

    def subhaloes(self) -> Iterator[Batch]:
        candidates, rule = self.candidates, unbinding_rule(self.domain, subhalo=True)
        gathering = self.is_subhalo.copy()
        for given in filter(None, (candidates.members, candidates.followed)):
            rows = np.flatnonzero(gathering & (given.counts > 0))
            gathering[rows] = False
            lists = (given.select(rows, self.domain.parallel.threads), candidates.centres[rows])
            yield nonempty_batch(rows, sort_members(*lists, rule, self.domain.parallel.threads))
        rows = np.flatnonzero(gathering)
        radii = np.minimum(candidates.subhalo_radii[rows], self.cap)
        _, larger = self._by_size(self.centres.around(rows, radii / _ROOM_SHARE))
        radii = np.minimum(radii, self._room(larger, rows))
        spheres = Spheres(
            candidates.centres[rows],
            radii,
            source_radii=_SOURCE_SHARE * candidates.subhalo_radii[rows],
            may_grow=np.zeros(len(rows), bool),
            velocities=candidates.velocities[rows],
        )
        for some, members, _ in self._unbind(rows, spheres, rule):
            yield nonempty_batch(some, members)

    def _unbind(
        self, rows: Array, spheres: Spheres, rule: Rule
    ) -> Iterator[tuple[Array, Members, Array]]:
        threads = self.domain.parallel.threads
        for some, particles, tree in self.surroundings.of(spheres.centres, spheres.radii):
            own = (rows, spheres) if len(some) == len(rows) else (rows[some], spheres.take(some))
            yield own[0], *unbind_spheres(particles, tree, own[1], rule, threads)

    def _by_size(self, near: Pairs) -> tuple[Pairs, Pairs]:
        """The pairs whose other candidate is the smaller, and those where it is the larger."""
        threads = self.domain.parallel.threads
        own = taken(self.sizes, near.rows, threads)
        smaller, larger = near.other_values < own, near.other_values > own
        return near.where(smaller, threads), near.where(larger, threads)

    def _held(self, smaller: Pairs, radii: Array) -> Array:
        """Whether each candidate lies within the radius of a larger one."""
        holds = smaller.distances <= taken(radii, smaller.rows, self.domain.parallel.threads)
        return self.centres.marked(smaller.others.compress(holds & self.by_radius))

    def _room(self, larger: Pairs, rows: Array) -> Array:
        """The radius that larger candidates leave those; infinite if none is near."""
        threads = self.domain.parallel.threads
        nearest = filled(len(self.sizes), np.inf, threads)
        standing = ~self.centres.table.fetch(self.failed, larger.others)
        np.minimum.at(nearest, larger.rows.compress(standing), larger.distances.compress(standing))
        return _ROOM_SHARE * taken(nearest, rows, threads)
