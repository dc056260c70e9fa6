"""Lists of particles, such as the members of haloes."""

from dataclasses import dataclass

from halofind.domain.particle_arrays import ParticleArrays
from halofind.parallel.columns import runs_of
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of


@dataclass(frozen=True)
class Members:
    """Lists of particles, one after another, as int32 rows of the arrays."""

    particles: ParticleArrays
    counts: Array
    rows: Array

    @property
    def offsets(self) -> Array:
        return offsets_of(self.counts)

    def where(self, kept: Array, threads: Threads | None = None) -> "Members":
        """The same lists, with those that are not kept left empty."""
        rows = self.select(kept.nonzero()[0], threads).rows
        return Members(self.particles, self.counts * kept, rows)

    def select(self, lists: Array, threads: Threads | None = None) -> "Members":
        counts = self.counts[lists]
        rows = runs_of(self.rows, self.offsets[lists], counts, threads or Threads(1))
        return Members(self.particles, counts, rows)
