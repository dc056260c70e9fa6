"""The particles near any point, whichever ranks hold them."""

from collections.abc import Iterator

import numpy as np

from halofind.domain.domain import Domain
from halofind.domain.particle_arrays import ParticleArrays
from halofind.search.spheres import build_box_tree, points_in_spheres
from halofind.search.tree import BoxTree
from halofind.support.arrays import Array

_SPHERES_AT_ONCE = 4096  # bounds the lists of rows, which overlap where haloes crowd


def tree_of(particles: ParticleArrays, domain: Domain) -> BoxTree:
    """For spheres. That of the domain's own particles is built only once."""
    if particles is not domain.particles:
        return build_box_tree(particles.positions, domain.parallel.threads)
    if "tree" not in domain.derived:
        domain.derived["tree"] = build_box_tree(particles.positions, domain.parallel.threads)
    return domain.derived["tree"]


class Surroundings:
    """A tree of this rank's particles, and a way to borrow the other ranks'."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.tree = tree_of(domain.particles, domain)

    def of(self, centres: Array, radii: Array) -> Iterator[tuple[Array, ParticleArrays, BoxTree]]:
        """Batches of (sphere numbers, arrays with all of their particles, a tree of those).

        Collective. The arrays are in curve order, so a sphere's particles come in one order on any
        number of ranks.
        """
        domain, comm = self._domain, self._domain.parallel.comm
        crossing, borrowed = np.zeros(len(centres), bool), None
        if comm.size > 1:
            spheres, ranks = domain.decomposition.touched(centres, radii)
            crossing[spheres[ranks != comm.rank]] = True
            spheres, ranks = spheres[crossing[spheres]], ranks[crossing[spheres]]
            order, counts = comm.group_by_rank(ranks)
            counts, asked = comm.exchange(counts, centres[spheres[order]], radii[spheres[order]])
            borrowed = self._lend(counts, *asked)
        yield np.flatnonzero(~crossing), domain.particles, self.tree
        if borrowed is not None:
            domain.parallel.progress.count("borrowed particles", len(borrowed.ids))
            tree = build_box_tree(borrowed.positions, domain.parallel.threads)
            yield np.flatnonzero(crossing), borrowed, tree

    def _lend(self, counts: Array, centres: Array, radii: Array) -> ParticleArrays:
        """Send each rank the particles in the spheres that it asked for, each once."""
        domain, lent, ends = self._domain, [], np.cumsum(counts)
        for first, end in zip(ends - counts, ends, strict=True):
            wanted = np.zeros(len(domain.particles.ids) if end > first else 0, bool)
            for start in range(first, end, _SPHERES_AT_ONCE):
                some = slice(start, min(end, start + _SPHERES_AT_ONCE))
                threads = domain.parallel.threads
                wanted[points_in_spheres(self.tree, centres[some], radii[some], threads)[1]] = True
            lent.append(np.flatnonzero(wanted))
        return domain.send(np.concatenate(lent), np.array([len(rows) for rows in lent]))
