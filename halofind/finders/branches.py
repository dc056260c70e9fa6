"""From nested clumps to candidates: the branches of their hierarchy that survive unbinding."""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.thresholds import threshold_density
from halofind.finders.candidates import Candidates, nearest_kept
from halofind.parallel.columns import rows_where, taken
from halofind.support.arrays import Array
from halofind.unbinding.clumps import Clumps
from halofind.unbinding.growth import REACH
from halofind.unbinding.hierarchy import ClumpHierarchy, build_clump_hierarchy, sum_over_branches
from halofind.unbinding.levels import unbind_branches
from halofind.unbinding.remnants import Remnants, claimed_by, locate_branches, new_remnants
from halofind.unbinding.rule import unbinding_rule

# The watershed cuts a clump off at its saddle, so a halo's clump may have fewer particles than it.
SEED_SHARE = 0.5
_CORE_CELLS = 1.5  # a sphere of this many sides of the peak's cell holds a few dozen particles


class Branches(NamedTuple):
    """A clump hierarchy after unbinding. The arrays have a row for each branch."""

    clumps: Clumps
    hierarchy: ClumpHierarchy
    remnants: Remnants
    gross_counts: Array  # with the unbound particles and the sub-branches
    gross_masses: Array
    kept: Array  # whether it is a candidate


def unbind_clumps(clumps: Clumps, domain: Domain) -> Branches:
    """Unbind from the leaves up. What a branch loses is offered to its parent."""
    settings, threads = domain.settings, domain.parallel.threads
    as_groups, method = settings.membership != "spherical", settings.unbinding
    enough = max(2, int(settings.min_particles * (1 if as_groups else SEED_SHARE)))
    hierarchy = build_clump_hierarchy(clumps, settings.main_branch, domain.census.heaviest, threads)
    gross_counts = sum_over_branches(hierarchy.members.counts, hierarchy, threads)
    is_root, is_large = hierarchy.parents < 0, gross_counts >= enough
    subs, roots = (rows_where(is_large & each, threads) for each in (~is_root, is_root))
    mean_density = threshold_density(domain.simulation.mean_density, domain.frame)
    remnants = new_remnants(hierarchy, clumps.peaks, mean_density, threads)

    rule = unbinding_rule(domain, subhalo=True, min_particles=enough)
    locate_branches(remnants, subs, rule, threads)
    unbind_branches(remnants, subs, hierarchy.levels, method, rule, threads)
    locate_branches(remnants, roots, rule, threads)  # only now, or a close subhalo would pull it
    if as_groups:
        rule = unbinding_rule(domain, subhalo=False, min_particles=enough)
        if method != "self-bound":  # as published, a root keeps all that is left
            method, rule = "none", rule._replace(escape_factor=math.inf)
        unbind_branches(remnants, roots, hierarchy.levels, method, rule, threads)
    kept = (remnants.counts > 0) | (is_large & is_root & (not as_groups))
    gross_masses = sum_over_branches(hierarchy.masses, hierarchy, threads)
    return Branches(clumps, hierarchy, remnants, gross_counts, gross_masses, kept)


def candidates_of(branches: Branches, domain: Domain) -> Candidates:
    clumps, hierarchy, remnants, gross_counts, gross_masses, kept = branches
    as_groups, is_root = domain.settings.membership != "spherical", hierarchy.parents < 0
    rows, members = np.flatnonzero(kept), None
    if as_groups:
        members = claimed_by(remnants, rows, rows + 1)
    elif domain.settings.unbinding != "self-bound":
        ends = np.where(is_root, np.arange(len(kept)), hierarchy.ends)
        members = claimed_by(remnants, rows, ends[rows])
    threads = domain.parallel.threads
    counts, masses = (
        sum_over_branches(each, hierarchy, threads) for each in (remnants.counts, remnants.masses)
    )

    def at(column: Array, places: Array = rows) -> Array:
        return taken(column, places, threads)

    heads, is_whole, gross_masses = at(hierarchy.heads), at(is_root), at(gross_masses)
    return Candidates(
        centres=at(remnants.centres),
        peaks=at(clumps.peaks, heads),
        core_radii=_CORE_CELLS * at(clumps.peak_sides, heads),
        counts=np.where(is_whole, at(gross_counts), at(counts)),
        masses=np.where(is_whole, gross_masses, at(masses)),
        tiebreaks=at(clumps.heights, heads),
        gross_masses=gross_masses,
        subhalo_radii=REACH * at(remnants.radii),
        velocities=at(remnants.velocities),
        parents=nearest_kept(hierarchy.parents, kept, threads),
        members=members,
        final=as_groups,
    )
