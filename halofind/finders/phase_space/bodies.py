"""The hosts and subhaloes that are known so far, and how new ones relate to them.

Only bodies of one clump hierarchy are ever compared, since only those are sure to share a rank.
Lengths are in integer coordinates, masses in Msun/h and velocities in peculiar km/s.
"""

from typing import NamedTuple

import numpy as np

from halofind.parallel.columns import by_rows
from halofind.parallel.ordering import sorted_order
from halofind.parallel.threads import Threads
from halofind.search.pairs import pairs_within
from halofind.support.arrays import Array, first_of_runs, lengths_of, ratio_or_zero
from halofind.unbinding.growth import REACH, Grown, Seeds
from halofind.unbinding.rule import Rule

NEW = -1
# Two subhaloes are one if their squared distance and relative speed, in units of the smaller's mean
# radius and circular speed, add up to less than the first of these. The second holds between a body
# and its pivot: a small error in the pivot's place or velocity leaves an excess that near to it.
_SAME_BODY, _SAME_AS_PIVOT = 0.5, 2.0
_LARGEST_SHARE = 2 / 3  # of its host's mass, which includes it: more would make it the host
_RIVAL = (
    2.0  # a density peak may turn out this much heavier than the subhalo that seemed to hold it
)
_MOST_DIFFUSE = 0.75  # the mean radius over the edge of a uniform sphere; any halo has less
_SOFTENING = 0.5  # mean radii: about where a body's potential stops deepening as a point mass's
_CAPTURE = 4.0  # times GM/r: twice the squared escape speed, so that what it has just lost counts


class Bodies(NamedTuple):
    """A row for each. Within a hierarchy, their order does not depend on the ranks."""

    centres: Array  # (n, 3) uint32
    velocities: Array  # (n, 3) float64
    radii: Array  # a subhalo's mean radius; a host's outer one
    masses: Array
    counts: Array  # of its members; 0 for a host
    hierarchies: Array
    candidates: Array  # its row among PHEW's, or NEW
    parents: Array  # the body about which it was mirrored; -1 for a host
    alive: Array

    def take(self, rows: Array) -> "Bodies":
        return Bodies(*(column.take(rows, axis=0) for column in self))

    def joined(self, other: "Bodies") -> "Bodies":
        return Bodies(*map(np.concatenate, zip(self, other, strict=True)))


def holders(
    bodies: Bodies, among: Array, reaches: Array, others: Bodies | Seeds, threads: Threads
) -> tuple[Array, Array, Array, Array]:
    """Each (body, other, distance, relative speed) with the other within the body's reach."""
    spheres, held, distances = pairs_within(bodies.centres[among], reaches, others.centres, threads)
    spheres = among[spheres]
    related = bodies.hierarchies[spheres] == others.hierarchies[held]
    spheres, held = spheres[related], held[related]
    speeds = lengths_of(bodies.velocities.take(spheres, 0) - others.velocities.take(held, 0))
    return spheres, held, distances[related], speeds


def is_larger(bodies: Bodies, one: Array, other: Array) -> Array:
    """The earlier wins a tie."""
    first, second = bodies.masses[one], bodies.masses[other]
    return (first > second) | ((first == second) & (one < other))


def pivots_of(
    bodies: Bodies, seeds: Seeds, masses: Array, hosts: Array, gravity: float, threads: Threads
) -> Array:
    """The body whose particles are each seed's background: its host, or a subhalo that holds it.

    Of those it is the densest there in phase space. In an isothermal sphere of circular speed v,
    that density falls as 1 / (v r²).
    """
    subhaloes = np.flatnonzero(bodies.alive & (bodies.parents >= 0))
    reaches = REACH * bodies.radii[subhaloes]
    near, held, distances, speeds = holders(bodies, subhaloes, reaches, seeds, threads)
    depths = gravity * bodies.masses[near] / np.maximum(distances, _SOFTENING * bodies.radii[near])
    holds = (speeds * speeds < _CAPTURE * depths) & (bodies.masses[near] > masses[held])
    to_hosts = lengths_of((seeds.centres - bodies.centres[hosts]).view(np.int32))
    near, held = np.append(hosts, near[holds]), np.append(np.arange(len(hosts)), held[holds])
    thinness = np.sqrt(bodies.masses[near] / bodies.radii[near])
    thinness *= np.square(np.append(to_hosts, distances[holds]))
    order = sorted_order((held, thinness, near), threads)
    return near[order[first_of_runs(held[order])]]


def is_apart(grown: Grown, seeds: Bodies, known: Bodies, rule: Rule) -> Array:
    """Whether what each seed grew into is a halo of its own, and no part of its pivot or host.

    A subhalo's image does not cancel its host's particles, into which a seed can then grow.
    """
    pivots = known.take(seeds.parents)
    distances = lengths_of((grown.centres - pivots.centres).view(np.int32))
    speeds = lengths_of(grown.velocities - pivots.velocities)
    apart = _squared_separation(distances, speeds, grown.mean_radii, rule.gravity * grown.masses)
    is_smaller = (grown.masses < pivots.masses) & (grown.mean_radii < pivots.radii)
    fits = np.where(seeds.candidates == NEW, is_smaller, grown.masses < _RIVAL * pivots.masses)
    fits = np.where(pivots.parents < 0, grown.masses < _LARGEST_SHARE * pivots.masses, fits)
    is_dense = grown.mean_radii < _MOST_DIFFUSE * np.cbrt(grown.masses / rule.edge_density)
    return fits & is_dense & (apart > _SAME_AS_PIVOT)


def _squared_separation(distances: Array, speeds: Array, radii: Array, pulls: Array) -> Array:
    """In phase space, for bodies of those mean radii and GM."""
    return np.square(ratio_or_zero(distances, radii)) + ratio_or_zero(speeds**2 * radii, pulls)


def drop_duplicates(bodies: Bodies, gravity: float, threads: Threads) -> None:
    """Of two subhaloes that are one, only the larger stays alive."""
    living = np.flatnonzero(bodies.alive & (bodies.parents >= 0))
    others = bodies.take(living)
    small, large, distances, speeds = holders(bodies, living, others.radii, others, threads)
    pulls = gravity * bodies.masses[small]
    same = _squared_separation(distances, speeds, bodies.radii[small], pulls) < _SAME_BODY
    bodies.alive[small[same & is_larger(bodies, living[large], small)]] = False


def drop_known(bodies: Bodies, outsiders: Bodies, gravity: float, threads: Threads) -> None:
    """A seed at its host's edge can grow into a halo beyond it, which PHEW has already."""
    new = np.flatnonzero(bodies.alive & (bodies.candidates == NEW))
    new, _, distances, speeds = holders(bodies, new, bodies.radii[new], outsiders, threads)
    apart = _squared_separation(distances, speeds, bodies.radii[new], gravity * bodies.masses[new])
    bodies.alive[new[apart < _SAME_BODY]] = False


def strongest_seeds(seeds: Seeds, scores: Array, threads: Threads) -> Array:
    """The seeds that lie in no stronger one's window. The earlier wins a tie."""
    strong, weak, _ = pairs_within(seeds.centres, seeds.radii, seeds.centres, threads)

    def covers(strong: Array, weak: Array) -> Array:
        apart = lengths_of(seeds.velocities.take(strong, 0) - seeds.velocities.take(weak, 0))
        covered = (apart < seeds.speeds[strong]) & (
            seeds.hierarchies[strong] == seeds.hierarchies[weak]
        )
        first, second = scores[strong], scores[weak]
        return covered & ((first > second) | ((first == second) & (strong < weak)))

    is_strongest = np.ones(len(scores), bool)
    is_strongest[weak.compress(by_rows(covers, (strong, weak), threads))] = False
    return np.flatnonzero(is_strongest)
