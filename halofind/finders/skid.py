"""SKID (Stadel 2001): particles slide up the density gradient, and are linked where they rest."""

import math

import numpy as np

from halofind.domain.curve import curve_order
from halofind.domain.domain import Domain
from halofind.domain.members import Members
from halofind.domain.particle_arrays import point_at, separation_from
from halofind.finders.candidates import Candidates
from halofind.finders.linked_clumps import Graph, nested_clumps, self_bound_candidates
from halofind.finders.linking import link
from halofind.finders.sliding import slide, uphill
from halofind.finders.spacing import mean_spacing
from halofind.parallel.distributed_index import DistributedIndex
from halofind.search.neighbours import (
    NONE,
    Neighbours,
    Queries,
    for_neighbours,
    is_denser,
    smoothing_length,
    spline_densities,
)
from halofind.search.tree import BoxTree, curve_tree
from halofind.support.arrays import Array
from halofind.support.jit import kernel

ACROSS_RANKS = False
BYTES_PER_PARTICLE = 100

_STEP = 0.5  # smoothing lengths: the step ends well among the neighbours
_TAU = 1 / 40  # mean spacings, like a usual softening: links the places where particles rest


def propose(domain: Domain) -> Candidates:
    particles, settings, parallel = domain.particles, domain.settings, domain.parallel
    everyone = np.arange(len(particles.ids), dtype=np.int32)
    with parallel.progress.stage("density"):
        tree = curve_tree(particles.positions, parallel.threads)
        masses = particles.masses_at(everyone)
        densities, lengths = spline_densities(domain, tree, masses)
    with parallel.progress.stage("segment"):
        heads = _basins(domain, tree, masses, densities)
        friends = np.full((len(heads), 1), NONE, np.int32)
        graph = Graph(densities, lengths, friends, np.zeros(friends.shape, np.float32), heads)
        lowest = max(settings.saddle_threshold, settings.density_threshold)
        for_neighbours(
            lambda found: _find_saddles(found, graph),
            tree,
            settings.neighbours,
            parallel.threads,
            Queries(rows=np.flatnonzero(densities > lowest)),
        )
        del tree, masses
        members = Members(particles, np.array([len(everyone)]), everyone)
        clumps = nested_clumps(domain, members, graph, max(2, settings.min_particles // 2))
    return self_bound_candidates(clumps, domain)


def _basins(domain: Domain, tree: BoxTree, masses: Array, densities: Array) -> Array:
    """For each particle, one particle of those that rest where it does.

    After one step, a particle shares the path of the denser one that it has come nearest to. So
    only those without a denser neighbour slide all the way, and the cost is linear.
    """
    threads, positions = domain.parallel.threads, tree.points
    moving = np.flatnonzero(densities > domain.settings.density_threshold)
    ahead = np.arange(len(densities), dtype=np.int32)
    for_neighbours(
        lambda found: _step(found, positions, masses, densities, ahead),
        tree,
        domain.settings.neighbours,
        threads,
        Queries(rows=moving),
    )
    tops = moving[ahead[moving] == moving]
    places, _ = slide(domain, tree, masses, positions[tops], spline=True)
    order = curve_order(places, threads)
    leaders = link(places[order], _TAU * mean_spacing(domain), threads)
    ahead[tops[order]] = tops[order][leaders]
    return DistributedIndex(domain.parallel.comm, len(ahead)).follow(ahead)


@kernel
def _step(
    found: Neighbours, positions: Array, masses: Array, densities: Array, ahead: Array
) -> None:
    """Set `ahead` (int32) of each query to the denser neighbour nearest to one step uphill.

    Each particle has (3,) uint32 integer coordinates, a float32 mass and a float32 density.
    """
    for query in range(len(found.queries)):
        row, (length, count) = found.queries[query], smoothing_length(found, query)
        up_x, up_y, up_z = uphill(found, query, positions, positions, masses, True)
        scale = _STEP * length / max(math.sqrt(up_x**2 + up_y**2 + up_z**2), 1.0)
        nearest = math.inf
        for other in found.rows[query, :count]:
            x, y, z = separation_from(point_at(positions, row), positions, other)
            miss = (x - scale * up_x) ** 2 + (y - scale * up_y) ** 2 + (z - scale * up_z) ** 2
            if miss < nearest and is_denser(densities, other, row):
                nearest, ahead[row] = miss, other


@kernel
def _find_saddles(found: Neighbours, graph: Graph) -> None:
    """In the graph, link each query to its nearest denser neighbour in another basin, if any.

    The link forms at the query's own density.
    """
    for query in range(len(found.queries)):
        row = found.queries[query]
        for other in found.rows[query, : smoothing_length(found, query)[1]]:
            if graph.heads[other] != graph.heads[row] and is_denser(graph.densities, other, row):
                graph.friends[row, 0], graph.strengths[row, 0] = other, graph.densities[row]
                break
