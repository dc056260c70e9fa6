"""The particles of a body's own hierarchy within its radius, which is in integer coordinates."""

import numpy as np

from halofind.domain.particle_arrays import point_at
from halofind.finders.phase_space.bodies import Bodies
from halofind.parallel.blocks import Block
from halofind.parallel.blockwise import blockwise
from halofind.parallel.columns import filled
from halofind.parallel.threads import Threads
from halofind.search.spheres import (
    first_touched,
    lanes_inside,
    room_needed,
    rows_in_block,
    touched_after,
)
from halofind.search.tree import END
from halofind.support.arrays import Array
from halofind.support.intrinsics import atomic_max, bit_count, lowest_bit
from halofind.support.jit import kernel
from halofind.support.lanes import LANES
from halofind.support.simd import bits_of, eight_from
from halofind.unbinding.windows import Field


def count_in_spheres(field: Field, bodies: Bodies, threads: Threads) -> Array:
    return _survey(field, bodies, np.empty(0, np.int32), threads)


def paint_hosts(field: Field, hosts: Bodies, threads: Threads) -> Array:
    """The host of each particle as an int32, or -1. Where two overlap, the later has them."""
    owners = filled(len(field.hierarchies), -1, threads)
    _survey(field, hosts, owners, threads)
    return owners


def _survey(field: Field, bodies: Bodies, owners: Array, threads: Threads) -> Array:
    room = room_needed(field.tree, bodies.centres, bodies.radii, threads)
    counts = room.copy()
    threads.over_work(_survey_spheres, room, field, bodies, counts, owners)
    return counts


@kernel
def _survey_spheres(
    start: int, stop: int, field: Field, bodies: Bodies, counts: Array, owners: Array
) -> None:
    """Replace what `room_needed` gave for those bodies by the int64 `counts` of their particles.

    Unless the int32 `owners` are empty, each particle's is raised to the body's number.
    """
    for body in range(start, stop):
        counts[body] = _survey_block(counts[body], field, bodies, body, owners)


@blockwise
def _survey_block(block: Block, field: Field, bodies: Bodies, body: int, owners: Array) -> int:
    tree, centre, radius = field.tree, point_at(bodies.centres, body), bodies.radii[body]
    node, passed, count = first_touched(tree, centre, radius), 0, 0
    while node != END and passed < block.stop:
        first, stop, passed = rows_in_block(tree, node, passed, block)
        for lead in range(first, stop, LANES):
            related = 0
            for half in range(0, LANES, 8):
                labels = eight_from(field.hierarchies, lead + half)
                related |= bits_of(labels == bodies.hierarchies[body]) << half
            lanes = related & lanes_inside(tree.points, lead, stop, centre, radius)
            count += bit_count(lanes)
            while lanes and len(owners):
                atomic_max(owners, lead + lowest_bit(lanes), body)
                lanes &= lanes - 1
        node = touched_after(tree, centre, radius, node)
    return count
