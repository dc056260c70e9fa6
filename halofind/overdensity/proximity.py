"""Which of all ranks' centres lie near which."""

from typing import NamedTuple

import numpy as np

from halofind.domain.domain import Domain
from halofind.parallel.columns import rows_where, taken
from halofind.parallel.distributed_index import DistributedIndex
from halofind.parallel.threads import Threads
from halofind.search.pairs import PointSet
from halofind.support.arrays import Array


class Pairs(NamedTuple):
    """Each is a sphere on this rank and a centre inside it."""

    rows: Array  # of the sphere
    others: Array  # the address of the centre
    distances: Array
    other_values: Array

    def where(self, chosen: Array, threads: Threads) -> "Pairs":
        rows = rows_where(chosen, threads)
        return Pairs(*(taken(column, rows, threads) for column in self))


class Centres:
    """The centres of a table's rows, each with a value. All methods are collective."""

    def __init__(self, domain: Domain, centres: Array, values: Array) -> None:
        comm = domain.parallel.comm
        self._domain, self._centres, self.table = (
            domain,
            centres,
            DistributedIndex(comm, len(centres), domain.parallel.threads),
        )
        ranks = domain.decomposition.owners_of(centres, domain.parallel.threads)
        self._addresses, self._values, here = comm.route(
            ranks, self.table.addresses, values, centres
        )
        self._points = PointSet(here, domain.parallel.threads)

    def around(self, rows: Array, radii: Array) -> Pairs:
        """For spheres about some of the table's own centres."""
        return self._inside(self.table, rows, taken(self._centres, rows, self.table.threads), radii)

    def around_places(self, places: Array, radii: Array) -> Pairs:
        """For spheres about any places."""
        askers = DistributedIndex(self.table.comm, len(places))
        return self._inside(askers, np.arange(len(places)), places, radii)

    def _inside(self, askers: DistributedIndex, rows: Array, places: Array, radii: Array) -> Pairs:
        asking, threads = rows + askers.first, self.table.threads
        if askers.comm.size > 1:
            copies, ranks = self._domain.decomposition.touched(places, radii)
            asking, places, radii = askers.comm.route(
                ranks, asking[copies], places[copies], radii[copies]
            )
        spheres, inside, distances = self._points.within(places, radii)
        others, values = (taken(each, inside, threads) for each in (self._addresses, self._values))
        return Pairs(*askers.deliver(taken(asking, spheres, threads), others, distances, values))

    def marked(self, addresses: Array) -> Array:
        """Whether any rank names each of the rows here."""
        marks = np.zeros(self.table.count, bool)
        marks[self.table.deliver(addresses)[0]] = True
        return marks
