"""Inside each resolved host: judge PHEW's subhaloes again, then scan for those that it missed."""

import dataclasses
from typing import Any

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.members import Members
from halofind.domain.particle_arrays import VARIES
from halofind.finders.branches import SEED_SHARE, Branches
from halofind.finders.candidates import Candidates
from halofind.finders.joining import joined_candidates
from halofind.finders.phase_space.bodies import (
    NEW,
    Bodies,
    drop_duplicates,
    drop_known,
    holders,
    is_apart,
    is_larger,
    pivots_of,
    strongest_seeds,
)
from halofind.finders.phase_space.compactness import compact_shares
from halofind.finders.phase_space.handover import (
    Revision,
    as_candidates,
    field_of,
    mostly_baryons,
    mostly_of_type,
    number_new,
)
from halofind.finders.phase_space.hosts import locate_cores, new_cores
from halofind.finders.phase_space.images import Baryons, grow_against_images, pivots_at
from halofind.finders.phase_space.scan import Scan, scan_hosts
from halofind.finders.phase_space.territory import paint_hosts
from halofind.parallel.columns import joined, rows_where, taken
from halofind.parallel.grouping import Grouping
from halofind.settings import Settings
from halofind.support.arrays import Array
from halofind.unbinding.growth import REACH, Pivots, Seeds, are_streams
from halofind.unbinding.rule import unbinding_rule

RESOLVED = 1000  # particles: in a smaller host, any listed subhalo shows in the density
# Small subhaloes are far colder than their host. A massive nucleus is nearly as warm, and shows as
# a doubled density of the host's velocities over a wider region. Thresholds are about where a
# smooth host gives one false spot in 30 blocks.
_COLD = Scan(length=1.0, speed=0.2, threshold=5.5, stride=1, probe_step=1)
_WARM = Scan(length=5.0, speed=0.7, threshold=15.0, stride=1, probe_step=4)
_WIDE = Scan(length=5.0, speed=0.7, threshold=15.0, stride=8, probe_step=4)
_SEED_RADIUS = 2.5  # typical distances of the scan: about a window of it
_SEED_SPEED = {_COLD: 1.5, _WARM: 1.2, _WIDE: 1.2}  # in the scan's units of speed
_REMNANT_SPEED = 2.5  # times √(GM/r) of a remnant: above its central escape speed


def searches_phase_space(settings: Settings) -> bool:
    is_spherical = settings.membership == "spherical"
    return settings.phase_space and is_spherical and settings.unbinding == "self-bound"


def with_phase_space(parts: list[tuple[Candidates, Branches]], domain: Domain) -> Candidates:
    """Collective. Subhaloes of resolved hosts get lists of members, and false ones are dropped."""
    found = joined_candidates([_searched(*part, domain) for part in parts], domain.parallel.threads)
    number_new(found, domain.parallel.comm)
    return found


def _searched(candidates: Candidates, branches: Branches, domain: Domain) -> Candidates:
    search = _Search(candidates, branches, domain)
    search.judge_remnants()
    search.scan(_COLD)
    search.scan(_WARM, _WIDE)
    revised = Revision(search.rows, search.candidates, search.bodies, search.members())
    return as_candidates(candidates, revised, domain.parallel.threads)


class _Search:
    def __init__(self, candidates: Candidates, branches: Branches, domain: Domain) -> None:
        self.domain, self.threads = domain, domain.parallel.threads
        enough = max(2, int(SEED_SHARE * domain.settings.min_particles))
        self.rule = unbinding_rule(domain, subhalo=True, min_particles=enough)
        self.field, hierarchies = field_of(branches, domain)
        # Only the hierarchies that are large enough to hold a host take part.
        is_searched = branches.kept & (
            taken(branches.gross_counts, hierarchies, self.threads) >= RESOLVED
        )
        searched = rows_where(is_searched, self.threads)
        self.rows = rows_where(is_searched.compress(branches.kept), self.threads)
        columns: dict[str, Any] = {
            name: taken(each, self.rows, self.threads) for name, each in candidates.columns()
        }
        candidates = Candidates(**columns)
        count, gross_counts = len(candidates), taken(branches.gross_counts, searched, self.threads)
        self.remnants = Bodies(
            candidates.centres,
            np.where(np.isnan(candidates.velocities), 0.0, candidates.velocities),
            candidates.subhalo_radii / REACH,
            candidates.masses,
            candidates.counts,
            taken(hierarchies, searched, self.threads),
            candidates=np.arange(count),
            parents=np.full(count, -1),
            alive=np.ones(count, bool),
        )
        large, shares = self._resolved(candidates, gross_counts), np.ones(count)
        rows = large.candidates
        shares[rows] = compact_shares(self.field, large, gross_counts[rows], self.threads)
        gross_counts, gross_masses = shares * gross_counts, shares * candidates.gross_masses
        masses = np.where(
            shares < 1, np.minimum(candidates.masses, gross_masses), candidates.masses
        )
        self.candidates = dataclasses.replace(candidates, masses=masses, gross_masses=gross_masses)
        self.remnants = self.remnants._replace(masses=masses)
        large = self._resolved(self.candidates, gross_counts)
        rows = np.arange(len(large.radii))
        outer, inner, _, _ = holders(large, rows, large.radii, large, self.threads)
        rows = np.delete(rows, inner[is_larger(large, outer, inner)])
        self.bodies = large.take(rows[np.argsort(-large.masses[rows], kind="stable")])
        sizes = gross_counts[self.bodies.candidates]
        present = [each for each in domain.simulation.dark_kinds if each in domain.census.counts]
        self.dark_type = present[0] if present else None  # the finest
        self.is_dark = mostly_of_type(branches.remnants, self.dark_type)[searched]
        self.is_baryonic = mostly_baryons(branches.remnants)[searched]
        self.cores = new_cores(self.bodies.radii, sizes, self.dark_type)
        self.owners = paint_hosts(self.field, self.bodies, self.threads)
        self.lists: list[Array] = []
        self._branch_count = len(hierarchies)
        self._locate(self.bodies.hierarchies)

    def _resolved(self, candidates: Candidates, gross_counts: Array) -> Bodies:
        return self.remnants._replace(
            radii=np.cbrt(candidates.gross_masses / self.rule.edge_density),
            masses=candidates.gross_masses,
            counts=np.zeros(len(candidates), np.int64),
        ).take(np.flatnonzero(gross_counts >= RESOLVED))

    def judge_remnants(self) -> None:
        """Those of PHEW that lie in a host become bodies, alive or not."""
        bodies, remnants = self.bodies, self.remnants
        hosts = np.arange(len(bodies.radii))
        hosts, held, _, _ = holders(bodies, hosts, bodies.radii, remnants, self.threads)
        parents = np.full(len(remnants.radii), -1)
        np.maximum.at(parents, held, hosts)
        parents[bodies.candidates] = -1
        rows = np.flatnonzero((parents >= 0) & (remnants.radii > 0))
        remnants = remnants._replace(parents=parents).take(rows)
        speeds = np.sqrt(self.rule.gravity * remnants.masses / remnants.radii)
        seeds = Seeds(
            remnants.centres,
            remnants.velocities,
            REACH * remnants.radii,
            _REMNANT_SPEED * self.rule.escape_factor * speeds,
            remnants.hierarchies,
            is_peak=np.ones(len(rows), bool),
        )
        waiting = np.arange(len(rows))
        while len(waiting):  # a subhalo's subhaloes wait until it is known to be real
            some = remnants.take(waiting)
            pivots = self._pivots(self.bodies.joined(some), seeds.take(waiting), some)
            is_ready = pivots < len(self.bodies.radii)
            ready, waiting = waiting[is_ready], waiting[~is_ready]
            self._grow(seeds.take(ready), remnants.take(ready)._replace(parents=pivots[is_ready]))

    def scan(self, *scans: Scan) -> None:
        """Look through each resolved body's own particles, without its known subhaloes."""
        particles, bodies = self.field.particles, self.bodies
        scanned = np.flatnonzero((bodies.parents < 0) | bodies.alive & (bodies.counts >= RESOLVED))
        rows, counts = Grouping(self._tracers(), len(bodies.radii), self.threads).take(scanned)
        parts = []
        for scan in scans:
            spots, lists = scan_hosts(Members(particles, counts, rows), scan, self.threads)
            seeds = Seeds(
                particles.positions[spots.rows],
                spots.velocities,
                _SEED_RADIUS * spots.lengths,
                _SEED_SPEED[scan] * spots.speeds,
                bodies.hierarchies[scanned[lists]],
                is_peak=np.zeros(len(lists), bool),
            )
            strongest = strongest_seeds(seeds, spots.scores, self.threads)
            parts.append([column[strongest] for column in (*seeds, scanned[lists])])
        *columns, owners = map(np.concatenate, zip(*parts, strict=True))
        seeds, count = Seeds(*columns), len(owners)
        self.domain.parallel.progress.count("seeds", count)
        new = Bodies(
            *seeds[:3],
            masses=np.zeros(count),
            counts=np.zeros(count, np.int64),
            hierarchies=seeds.hierarchies,
            candidates=np.full(count, NEW),
            parents=owners,
            alive=np.ones(count, bool),
        )
        self._grow(seeds, new._replace(parents=self._pivots(bodies, seeds, new)))

    def members(self) -> Members:
        return Members(self.field.particles, self.bodies.counts, joined(self.lists, self.threads))

    def _tracers(self) -> Array:
        """The owners of the dark matter alone, if there is any: discs are cold everywhere."""
        particles = self.field.particles
        if particles.common_type != VARIES or self.dark_type is None:
            return self.owners
        return np.where(particles.types == self.dark_type, self.owners, -1)

    def _spared(self, peaks: Bodies, failed: Array, seeds: Seeds, pivots: Pivots) -> Array:
        """Of the failed density peaks, those that stand as PHEW found them.

        In a merger no image is fair, and PHEW's false peaks are in discs and streams.
        """
        failed = failed[self.is_dark[peaks.candidates[failed]]]
        radii, masses = peaks.radii[failed], peaks.masses[failed]
        bodies = seeds.take(failed)._replace(
            radii=radii, speeds=np.sqrt(self.rule.gravity * masses / radii)
        )
        return failed[~are_streams(self.field, bodies, pivots.take(failed), self.threads)]

    def _pivots(self, known: Bodies, seeds: Seeds, new: Bodies) -> Array:
        return pivots_of(known, seeds, new.masses, new.parents, self.rule.gravity, self.threads)

    def _grow(self, seeds: Seeds, proposed: Bodies) -> None:
        """Add the proposed bodies as their seeds turn out."""
        known, rule, parents = self.bodies, self.rule, proposed.parents
        pivots = pivots_at(known, self.cores, parents, rule.gravity)
        baryons = Baryons(
            seeds.is_peak & self.is_baryonic[proposed.candidates], self.dark_type is None
        )
        grown, members = grow_against_images(
            self.field, (seeds, pivots), proposed, baryons, rule, self.threads
        )
        alive = (grown.counts >= rule.min_particles) & is_apart(grown, proposed, known, rule)
        spared = self._spared(proposed, np.flatnonzero(~alive & seeds.is_peak), seeds, pivots)
        members = members.where(alive, self.threads)
        new = Bodies(*grown, proposed.hierarchies, proposed.candidates, parents, alive)
        for column, before in zip(new, proposed, strict=True):
            column[spared] = before[spared]
        self._add(new._replace(counts=members.counts), members)

    def _add(self, new: Bodies, members: Members) -> None:
        """Those that are no duplicates take their particles, the smaller after the larger."""
        if np.any(new.alive & (new.candidates == NEW)):
            outsiders = np.ones(len(self.remnants.radii), bool)
            outsiders[self.bodies.candidates.compress(self.bodies.candidates != NEW)] = False
            # A host's nucleus is also known as PHEW saw it, since a fly-by may have upset its core.
            as_seen = self.bodies.candidates[: len(self.cores.radii)]
            outsiders[as_seen] = ~np.isnan(self.candidates.velocities[as_seen, 0])
            outsiders &= self._are_among(self.remnants.hierarchies, new.hierarchies)
            hosts = self.bodies.take(np.arange(len(self.cores.radii)))
            known = self.remnants.take(np.flatnonzero(outsiders)).joined(hosts)
            drop_known(new, known, self.rule.gravity, self.threads)
        first, self.bodies = len(self.bodies.radii), self.bodies.joined(new)
        self.lists.append(members.rows)
        drop_duplicates(self.bodies, self.rule.gravity, self.threads)
        rows = np.flatnonzero(self.bodies.alive[first:])
        rows = rows[np.argsort(-new.masses[rows], kind="stable")]
        members = members.select(rows, self.threads)
        self.owners[members.rows] = np.repeat((first + rows).astype(np.int32), members.counts)
        self._locate(new.hierarchies[rows])

    def _are_among(self, hierarchies: Array, chosen: Array) -> Array:
        is_chosen = np.zeros(self._branch_count, bool)
        is_chosen[chosen] = True
        return is_chosen.take(hierarchies)

    def _locate(self, hierarchies: Array) -> None:
        """Only where something changed, or a host would depend on what else is on its rank."""
        hosts = np.flatnonzero(
            self._are_among(self.bodies.hierarchies[: len(self.cores.radii)], hierarchies)
        )
        locate_cores(hosts, self.field, self.owners, self.bodies, self.cores, self.threads)
