"""What a finder proposes. The later stages turn any finder's candidates into a catalogue."""

from dataclasses import dataclass

import numpy as np

from halofind.domain.members import Members
from halofind.parallel.columns import counting, put_rows, rows_where
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.support.jit import kernel


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """This rank's candidates, one a row. Positions and radii are in integer coordinates.

    A candidate becomes a field halo or a subhalo by gathering a sphere and unbinding it, unless it
    brings `members` of its own. No column may depend on the number of ranks or threads.
    """

    centres: Array  # (n, 3) uint32
    peaks: Array  # the same: the densest place, unrefined
    core_radii: Array  # around the peak, holding a few dozen particles
    counts: Array
    masses: Array  # the heavier of two candidates is the larger
    tiebreaks: Array  # int64, all different
    gross_masses: Array  # with unbound particles; gives the first guess of a field halo's radius
    subhalo_radii: Array  # of the sphere to gather, should it be a subhalo
    velocities: Array  # (n, 3) float64 to start a subhalo's unbinding from; NaN if not known
    parents: Array  # the row of the candidate that it is part of, or -1
    members: Members | None = None  # a list for each; a subhalo whose list is not empty keeps it
    followed: Members | None = None  # more such lists: what is left of earlier haloes
    track_numbers: Array | None = None  # int64: the earlier halo that each one is, or -1
    final: bool = False  # the members are the haloes as they stand, and the parents their hosts

    def __len__(self) -> int:
        return len(self.centres)

    def columns(self) -> list[tuple[str, Array]]:
        return [(name, each) for name, each in vars(self).items() if isinstance(each, np.ndarray)]

    def where(self, kept: Array) -> "Candidates":
        """A candidate whose parent is left out gets the nearest ancestor that is not."""
        columns = {name: column[kept] for name, column in self.columns()}
        columns["parents"], rows = nearest_kept(self.parents, kept), np.flatnonzero(kept)
        members, followed = (each and each.select(rows) for each in (self.members, self.followed))
        return Candidates(**columns, members=members, followed=followed, final=self.final)


def nearest_kept(parents: Array, kept: Array, threads: Threads | None = None) -> Array:
    """For each kept row, its nearest kept ancestor as a row among the kept ones, or -1."""
    threads = threads or Threads(1)
    rows, new_rows = rows_where(kept, threads), np.empty(len(kept), np.int64)
    ancestors = counting(0, len(rows), threads)
    put_rows(new_rows, rows, ancestors, threads)
    threads.over_range(_climb, len(rows), rows, parents, kept, new_rows, ancestors)
    return ancestors


@kernel
def _climb(
    start: int, stop: int, rows: Array, parents: Array, kept: Array, new_rows: Array, found: Array
) -> None:
    """Overwrite `found[start:stop]` with the `new_rows` of those rows' nearest `kept` ancestors."""
    for place in range(start, stop):
        ancestor = parents[rows[place]]
        while ancestor >= 0 and not kept[ancestor]:
            ancestor = parents[ancestor]
        found[place] = new_rows[ancestor] if ancestor >= 0 else -1
