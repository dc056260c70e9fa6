"""Growing seeds against the mirror image of their host, or else a turned one."""

from typing import NamedTuple

import numpy as np

from halofind.domain.members import Members
from halofind.finders.phase_space.bodies import Bodies
from halofind.finders.phase_space.discs import have_twins, narrowed
from halofind.finders.phase_space.hosts import Cores
from halofind.parallel.columns import joined
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, lengths_of
from halofind.unbinding.growth import Grown, Pivots, Seeds, grow_seeds
from halofind.unbinding.rule import Rule
from halofind.unbinding.windows import REFLECTION, Field

# Satellites fall in along filaments from both sides, so a density peak may have a twin at its
# mirror image. That is suspected if it keeps a smaller share of its mass.
_DOUBTFUL = 0.7
_SEED_WORK = 200  # growing a seed takes as long as a subhalo of this many particles does


def pivots_at(bodies: Bodies, cores: Cores, rows: Array, gravity: float) -> Pivots:
    """Those bodies as pivots of a reflection. Only hosts have cores."""
    others = np.zeros(len(bodies.radii) - len(cores.radii))
    return Pivots(
        bodies.centres[rows],
        bodies.velocities[rows],
        np.append(cores.radii, others)[rows],
        np.append(cores.masses, others)[rows],
        np.sqrt(gravity * bodies.masses[rows] / bodies.radii[rows]),
        np.tile(REFLECTION, (len(rows), 1)),
    )


class Baryons(NamedTuple):
    """What tells whether a seed may lie in a disc."""

    in_peak: Array  # for each seed: a density peak whose remnant is mostly stars or gas
    alone: bool  # no dark matter is searched


def grow_against_images(
    field: Field,
    given: tuple[Seeds, Pivots],
    known: Bodies,
    baryons: Baryons,
    rule: Rule,
    threads: Threads,
) -> tuple[Grown, Members]:
    """Where the mirror image leaves a density peak little, it is tried in other ways."""
    (seeds, pivots), sizes = given, known.counts + _SEED_WORK
    grown, members = grow_seeds(field, seeds, pivots, sizes, rule, threads)
    again = np.flatnonzero(baryons.in_peak & (grown.counts == 0))
    if len(again) and not baryons.alone:
        narrow = narrowed(seeds.take(again))
        second = grow_seeds(field, narrow, pivots.take(again), sizes[again], rule, threads)
        grown, members = _with_heavier((grown, members), again, second, threads)

    offsets = (seeds.centres - pivots.centres).view(np.int32)
    axes = np.cross(offsets.astype(np.float64), seeds.velocities - pivots.velocities)
    lengths = lengths_of(axes)
    # What a peak loses in a disc is the disc's, and a quarter of its orbit on there is none.
    is_doubtful = np.where(
        baryons.in_peak, grown.counts == 0, grown.masses < _DOUBTFUL * known.masses
    )
    if len(again := np.flatnonzero(is_doubtful & (lengths > 0))):
        turned = pivots.take(again)._replace(axes=axes[again] / lengths[again, None])
        second = grow_seeds(field, seeds.take(again), turned, sizes[again], rule, threads)
        grown, members = _with_heavier((grown, members), again, second, threads)

    if len(rows := np.flatnonzero((baryons.in_peak | baryons.alone) & (grown.counts > 0))):
        bodies, kept = Grown(*(column[rows] for column in grown)), np.ones(len(sizes), bool)
        kept[rows] = ~have_twins(field, bodies, seeds.hierarchies[rows], pivots.take(rows), threads)
        grown, members = grown._replace(counts=grown.counts * kept), members.where(kept, threads)
    return grown, members


def _with_heavier(
    first: tuple[Grown, Members], again: Array, second: tuple[Grown, Members], threads: Threads
) -> tuple[Grown, Members]:
    """The first outcomes, but the second for those of the seeds `again` that then weigh more."""
    (grown, members), (other, more) = first, second
    better, chosen = (
        np.flatnonzero(other.masses > grown.masses[again]),
        np.arange(len(grown.counts)),
    )
    chosen[again[better]] = len(chosen) + better
    grown = Grown(*(np.concatenate(pair)[chosen] for pair in zip(grown, other, strict=True)))
    counts, rows = (
        np.append(members.counts, more.counts),
        joined([members.rows, more.rows], threads),
    )
    return grown, Members(members.particles, counts, rows).select(chosen, threads)
