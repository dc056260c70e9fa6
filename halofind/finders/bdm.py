"""Bound density maxima (Klypin & Holtzman 1997): spheres move to the maxima, then grow there."""

from typing import NamedTuple

import numpy as np

from halofind.domain.curve import keys_of
from halofind.domain.domain import Domain
from halofind.domain.thresholds import edge_density, largest_radius, threshold_density
from halofind.finders.branches import SEED_SHARE
from halofind.finders.candidates import Candidates
from halofind.finders.sliding import slide
from halofind.search.neighbours import NONE, Neighbours, Queries, for_neighbours
from halofind.search.pairs import pairs_within
from halofind.search.spheres import build_box_tree, points_in_spheres
from halofind.search.tree import BoxTree, curve_tree
from halofind.support.arrays import Array, offsets_of
from halofind.unbinding.rule import unbinding_rule
from halofind.unbinding.spheres import Spheres, unbind_spheres

ACROSS_RANKS = False
BYTES_PER_PARTICLE = 80

_SEEDS_PER_SPHERE = 4  # so that spheres overlap, and the smallest halo has some that start in it
_SAME_PLACE_LEVELS = 3  # spheres that rest in one cell of 1/2³ of their size found one maximum
_GROWTH = 1.26  # doubles a sphere's volume
_CORE = 0.7  # of a sphere's first radius: gives the velocity that unbinding starts from
_REACH = 3.25  # a subhalo reclaims particles out to this many times its remnant's mean radius


class _Grown(NamedTuple):
    counts: Array
    masses: Array
    own_radii: Array  # where mass over radius² is least: further out, the surroundings take over
    is_distinct: Array  # it reached the overdensity before it met a heavier sphere


def propose(domain: Domain) -> Candidates:
    with domain.parallel.progress.stage("density"):
        centres, radii = _maxima(domain)
    with domain.parallel.progress.stage("unbind"):
        tree = build_box_tree(domain.particles.positions, domain.parallel.threads)
        grown = _grow(domain, tree, centres, radii)
        velocities = _mean_velocities(domain, tree, centres, _CORE * radii)
        counts, masses, mean_radii = _remnants(domain, tree, centres, grown.own_radii, velocities)
    rows = np.flatnonzero(grown.is_distinct | (counts > 0))
    return Candidates(
        centres=centres[rows],
        peaks=centres[rows],
        core_radii=radii[rows],
        counts=np.where(grown.is_distinct, grown.counts, counts)[rows],
        masses=np.where(grown.is_distinct, grown.masses, masses)[rows],
        tiebreaks=rows,
        gross_masses=grown.masses[rows],
        subhalo_radii=np.where(counts > 0, _REACH * mean_radii, grown.own_radii)[rows],
        velocities=velocities[rows],
        parents=np.full(len(rows), -1),
    )


def _maxima(domain: Domain) -> tuple[Array, Array]:
    """Where the spheres that start in dense places come to rest, once each, and their radii."""
    particles, settings, threads = domain.particles, domain.settings, domain.parallel.threads
    tree, masses = (
        curve_tree(particles.positions, threads),
        particles.masses_at(np.arange(len(particles.ids))),
    )
    seeds = particles.positions[:: settings.neighbours // _SEEDS_PER_SPHERE].copy()
    is_dense = np.empty(len(seeds), bool)
    threshold = threshold_density(
        settings.density_threshold * domain.simulation.mean_density, domain.frame
    )

    def weigh(found: Neighbours) -> None:
        held = np.where(found.rows == NONE, 0, masses[found.rows]).sum(axis=1, dtype=np.float64)
        squares = np.where(found.rows == NONE, 0, found.squares).max(axis=1)
        is_dense[found.queries] = held > threshold * squares * np.sqrt(squares)

    few = max(4, min(settings.neighbours, settings.min_particles) // 2)  # fit in the smallest halo
    for_neighbours(weigh, tree, few, threads, Queries(seeds))
    centres, radii = slide(domain, tree, masses, seeds[is_dense], spline=False)
    bits = (np.frexp(radii)[1] - _SAME_PLACE_LEVELS).astype(np.uint32)[:, None]
    _, rows = np.unique(keys_of(centres >> bits << bits), return_index=True)
    return centres[rows], radii[rows]


def _grow(domain: Domain, tree: BoxTree, centres: Array, first_radii: Array) -> _Grown:
    """All spheres grow in step, each until it is no longer overdense or overlaps a heavier one.

    So the spheres of one size hold each particle about once, whatever the number of maxima.
    """
    simulation, settings, count = domain.simulation, domain.settings, len(centres)
    threshold = threshold_density(edge_density(simulation, settings), domain.frame)
    cap = largest_radius(simulation, domain.frame, settings)
    grown = _Grown(*(np.zeros(count, kind) for kind in (np.int64, float, float, bool)))
    is_open, least, radius = np.ones(count, bool), np.full(count, np.inf), 0.0
    while is_open.any():
        radius = max(_GROWTH * radius, first_radii[is_open].min())
        rows = np.flatnonzero(is_open & (first_radii <= radius))
        radii = np.full(len(rows), radius)
        counts, held = points_in_spheres(tree, centres[rows], radii, domain.parallel.threads)
        masses = _sums(domain.particles.masses_at(held), counts)
        grown.counts[rows], grown.masses[rows] = counts, masses
        lower = masses / radius**2 < least[rows]
        least[rows[lower]], grown.own_radii[rows[lower]] = masses[lower] / radius**2, radius
        one, other, _ = pairs_within(
            centres[rows], 2 * radii, centres[rows], domain.parallel.threads
        )
        lead = np.where(masses[one] == masses[other], one - other, masses[other] - masses[one])
        is_open[rows[one[lead > 0]]] = False
        ended = rows[is_open[rows] & ((masses < threshold * radius**3) | (radius >= cap))]
        grown.is_distinct[ended], is_open[ended] = True, False
    return grown


def _mean_velocities(domain: Domain, tree: BoxTree, centres: Array, radii: Array) -> Array:
    """NaN for an empty sphere."""
    counts, rows = points_in_spheres(tree, centres, radii, domain.parallel.threads)
    masses = domain.particles.masses_at(rows).astype(np.float64)
    momenta = [_sums(masses * domain.particles.velocities[rows, axis], counts) for axis in range(3)]
    return np.stack(momenta, axis=1) / np.where(counts > 0, _sums(masses, counts), np.nan)[:, None]


def _remnants(
    domain: Domain, tree: BoxTree, centres: Array, radii: Array, velocities: Array
) -> tuple[Array, Array, Array]:
    """The number, mass and mean distance of each sphere's bound particles."""
    particles, settings = domain.particles, domain.settings
    enough = max(2, int(SEED_SHARE * settings.min_particles))
    rule = unbinding_rule(domain, subhalo=True, min_particles=enough)._replace(edge_density=0.0)
    spheres = Spheres(centres, radii, 2 * radii, np.zeros(len(radii), bool), velocities)
    bound, _ = unbind_spheres(particles, tree, spheres, rule, domain.parallel.threads)
    separations = particles.positions[bound.rows] - centres.repeat(bound.counts, axis=0)
    distances = np.sqrt(np.square(separations.view(np.int32), dtype=np.float64).sum(axis=1))
    mean_radii = _sums(distances, bound.counts) / np.maximum(bound.counts, 1)
    return bound.counts, _sums(particles.masses_at(bound.rows), bound.counts), mean_radii


def _sums(values: Array, counts: Array) -> Array:
    """Of consecutive runs, which may be empty."""
    sums, filled = np.zeros(len(counts)), counts > 0
    sums[filled] = np.add.reduceat(values, offsets_of(counts)[:-1][filled], dtype=np.float64)
    return sums
