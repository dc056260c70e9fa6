"""Removing the particles that can escape from the binned potential."""

from typing import NamedTuple

import numpy as np

from halofind.parallel.blocks import Block, block_count
from halofind.parallel.blockwise import blockwise
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, bit_count, lowest_bit
from halofind.support.jit import inlined
from halofind.support.simd import (
    Eight,
    bits_of,
    choose,
    converted,
    gather_eight,
    lowest_lanes,
    truths_of,
)
from halofind.unbinding.buffer import (
    BIN_PLACE,
    BOUND,
    INTERNAL_ENERGY,
    VX,
    VY,
    VZ,
    X,
    Y,
    Z,
    eight_columns,
)
from halofind.unbinding.potential import (
    BIN_COLUMNS,
    POTENTIAL,
    Velocity,
    add_tallies,
    clear_tally,
    table_start,
    tally_one,
)
from halofind.unbinding.rule import Rule


class Escape(NamedTuple):
    """What a particle must overcome."""

    bins: Array
    used: int
    velocity: Velocity  # the halo's
    rim_potential: float  # (km/s)²; 0 for escape to infinity


@inlined
def kinetic_energies(buffer: Array, first: int, velocity: Velocity, hubble: float) -> Eight:
    """Per mass, in the frame of `velocity`, with the Hubble flow and the internal energy."""
    vx = eight_columns(buffer, VX, first) - velocity[0] + hubble * eight_columns(buffer, X, first)
    vy = eight_columns(buffer, VY, first) - velocity[1] + hubble * eight_columns(buffer, Y, first)
    vz = eight_columns(buffer, VZ, first) - velocity[2] + hubble * eight_columns(buffer, Z, first)
    return 0.5 * (vx * vx + vy * vy + vz * vz) + eight_columns(buffer, INTERNAL_ENERGY, first)


@inlined
def remove_unbound(buffer: Array, count: int, escape: Escape, rule: Rule) -> int:
    """Clear BOUND where a particle could climb to the rim, and take it out of the bins' tally.

    Gives the number of the buffer's first `count` that are still bound.
    """
    bound = _remove_from_block(count, buffer, escape, rule)
    add_tallies(escape.bins, escape.used, block_count(count) - 1)
    return bound


@blockwise
def _remove_from_block(block: Block, buffer: Array, escape: Escape, rule: Rule) -> int:
    tally = escape.bins[table_start(escape.used, block.number) :]
    if block.number:
        clear_tally(tally, escape.used)
    return remove_among(buffer, (block.start, block.stop), escape, rule, tally)


@inlined
def remove_among(
    buffer: Array, span: tuple[int, int], escape: Escape, rule: Rule, tally: Array
) -> int:
    """The same for a span of the buffer, and any table."""
    (start, stop), bound, squared_factor = span, 0, rule.escape_factor * rule.escape_factor
    for first in range(start, stop, 8):
        held = bits_of(eight_columns(buffer, BOUND, first) > 0) & lowest_lanes(stop - first)
        if not held:
            continue
        places = choose(truths_of(held), eight_columns(buffer, BIN_PLACE, first), 0)
        bins = converted(places, np.int64)
        inner = gather_eight(escape.bins, BIN_COLUMNS * bins + POTENTIAL)
        outer = gather_eight(escape.bins, BIN_COLUMNS * bins + (BIN_COLUMNS + POTENTIAL))
        potentials = inner + (places - converted(bins, np.float64)) * (outer - inner)
        limits = squared_factor * (escape.rim_potential - potentials)
        stays = bits_of(kinetic_energies(buffer, first, escape.velocity, rule.hubble) < limits)
        bound, lost = bound + bit_count(held & stays), held & ~stays
        while lost:
            place, lost = as_index(first + lowest_bit(lost)), lost & lost - 1
            buffer[BOUND, place] = 0
            tally_one(tally, buffer, place, -1.0)
    return bound
