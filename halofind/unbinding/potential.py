"""The binned spherical potential of the bound particles in a buffer.

At each bin edge it is exact for spherical shells: Φ = −G (M inside / r + Σ m/r outside), which is
zero at infinity. Between edges it is interpolated linearly. No particle is sorted.
"""

from typing import Any, NamedTuple

import numpy as np

from halofind.parallel.blocks import Block, block_count, most_blocks
from halofind.parallel.blockwise import blockwise
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, assume, bits_float, float_bits
from halofind.support.jit import inlined, subroutine
from halofind.support.simd import (
    choose,
    converted,
    eight_bits,
    gather_eight,
    load_eight,
    lowest_lanes,
    store_lowest,
    truths_of,
)
from halofind.unbinding.buffer import (
    BIN_PLACE,
    BOUND,
    INVERSE_RADIUS,
    MASS,
    RADIUS,
    VX,
    VY,
    VZ,
)
from halofind.unbinding.rule import Rule

# A table of bins is a float64 array with a row for each bin, and these columns.
BIN_COUNT, BIN_MASS, BIN_MASS_OVER_RADIUS = range(3)  # of the bound particles
BIN_PX, BIN_PY, BIN_PZ = range(3, 6)  # their momentum
EDGE, POTENTIAL = 6, 7  # the bin's inner radius, and Φ there in (km/s)²
BIN_COLUMNS = 8

Velocity = tuple[float, float, float]  # peculiar km/s

_LOG_RANGE = 1e3  # of the outermost edge over the innermost, or one central particle wastes bins
_MIN_BINS = 8  # otherwise there are no more bins than half the particles
_MARGIN = 1.001  # keeps the outermost particle inside the last bin, whatever the rounding
_SOFTENING = 0.02  # of the first edge: a particle on the centre would make Φ infinite there


class Binning(NamedTuple):
    """How a radius gives its bin."""

    used: int  # the number of bins
    is_log: bool
    low: int  # the bits of the first edge, if they are logarithmic
    scale: float  # bins for each step of those bits, or else for each integer coordinate


def new_bins(rule: Rule, particles: int) -> Array:
    """A table, followed by one for the tally of each block of so many particles."""
    return np.empty(((1 + most_blocks(particles)) * (rule.bins + 2), BIN_COLUMNS))


@inlined
def bins_for(count: int, rule: Rule) -> int:
    return min(rule.bins, max(_MIN_BINS, count // 2))


@subroutine
def assign_bins(buffer: Array, count: int, rule: Rule, bins: Array) -> int:
    """Choose the edges for the buffer's first `count` particles, and return the number of bins.

    Writes the bins' EDGE, and the particles' BIN_PLACE and INVERSE_RADIUS.
    """
    nearest = farthest = float_bits(buffer[RADIUS, 0])
    for place in range(count):
        bits = float_bits(buffer[RADIUS, place])
        nearest, farthest = min(nearest, bits), max(farthest, bits)
    binning = choose_bins(bits_float(nearest), bits_float(farthest), count, rule, bins)
    place_in_bins(count, buffer, binning, bins)
    return binning.used


@inlined
def choose_bins(nearest: Any, farthest: Any, count: int, rule: Rule, bins: Array) -> Binning:
    """Write the EDGE of the bins, for so many particles between those float32 radii."""
    used, outer = bins_for(count, rule), farthest * _MARGIN
    # A float's bits stand in for its logarithm, which would cost more than the rest of a pass.
    low = max(as_int(float_bits(nearest)), as_int(float_bits(np.float32(outer / _LOG_RANGE))))
    width = (as_int(float_bits(np.float32(outer))) - low) // (used - 1) + 1
    bins[0, EDGE] = 0.0
    for edge in range(1, used + 2):
        logarithmic = bits_float(np.int32(low + (edge - 1) * width))
        bins[edge, EDGE] = logarithmic if rule.log_bins else outer * edge / used
    return Binning(used, rule.log_bins, low, 1 / width if rule.log_bins else used / outer)


@blockwise
def place_in_bins(block: Block, buffer: Array, binning: Binning, bins: Array) -> None:
    """Write the particles' BIN_PLACE and INVERSE_RADIUS."""
    softening, width = np.float32(_SOFTENING * bins[1, EDGE]), buffer.shape[1]
    for first in range(block.start, block.stop, 8):
        count = min(block.stop - first, 8)
        radii = choose(
            truths_of(lowest_lanes(count)), load_eight(buffer, RADIUS * width + first), 0
        )
        if binning.is_log:
            steps = converted(converted(eight_bits(radii), np.int64) - binning.low, np.float64)
            numbers = steps * binning.scale + 1
        else:
            numbers = converted(radii, np.float64) * binning.scale
        own = converted(choose(numbers > 0, numbers, 0), np.int64)
        inner = gather_eight(bins, BIN_COLUMNS * own + EDGE)
        outer = gather_eight(bins, BIN_COLUMNS * own + (BIN_COLUMNS + EDGE))
        through = (converted(radii, np.float64) - inner) / (outer - inner)
        places = converted(converted(own, np.float64) + through, np.float32)
        store_lowest(buffer, BIN_PLACE * width + first, places, count)
        inverses = 1 / choose(radii > softening, radii, softening)
        store_lowest(buffer, INVERSE_RADIUS * width + first, inverses, count)


@inlined
def tally_bound(buffer: Array, count: int, bins: Array, used: int) -> None:
    """Sum the bound ones among the first `count` particles into the `used` bins' BIN_ columns."""
    _tally_block(count, buffer, bins, used)
    add_tallies(bins, used, block_count(count) - 1)


@blockwise
def _tally_block(block: Block, buffer: Array, bins: Array, used: int) -> None:
    table = bins[table_start(used, block.number) :]
    clear_tally(table, used)
    tally_into(table, buffer, block.start, block.stop)


@inlined
def table_start(used: int, number: int) -> int:
    """The first row of a tally's table. Table 0 is the bins' own."""
    return number * (used + 2)


@inlined
def clear_tally(bins: Array, used: int) -> None:
    for bin_ in range(used + 1):
        for column in range(EDGE):
            bins[bin_, column] = 0.0


@inlined
def add_tallies(bins: Array, used: int, others: int) -> None:
    """Add so many of the further tables to the bins' own."""
    for number in range(1, others + 1):
        table = bins[table_start(used, number) :]
        for bin_ in range(used + 1):
            for column in range(EDGE):
                bins[bin_, column] += table[bin_, column]


@inlined
def tally_into(bins: Array, buffer: Array, start: int, stop: int) -> None:
    for place in range(max(start, 0), stop):
        tally_one(bins, buffer, as_index(place), buffer[BOUND, place])


@inlined
def tally_one(bins: Array, buffer: Array, place: int, times: float) -> None:
    assume(bins.shape[1] == BIN_COLUMNS)
    own, mass = np.uint32(buffer[BIN_PLACE, place]), np.float64(buffer[MASS, place]) * times
    bins[own, BIN_COUNT] += times
    bins[own, BIN_MASS] += mass
    bins[own, BIN_MASS_OVER_RADIUS] += mass * buffer[INVERSE_RADIUS, place]
    bins[own, BIN_PX] += mass * buffer[VX, place]
    bins[own, BIN_PY] += mass * buffer[VY, place]
    bins[own, BIN_PZ] += mass * buffer[VZ, place]


@subroutine
def integrate(bins: Array, used: int, gravity: float) -> None:
    """Turn the tally of the `used` bins into the POTENTIAL at their edges."""
    inside = outside = 0.0
    bins[0, POTENTIAL] = 0.0
    for edge in range(1, used + 2):
        inside += bins[edge - 1, BIN_MASS]
        bins[edge, POTENTIAL] = -gravity * inside / bins[edge, EDGE]
    for edge in range(used, -1, -1):
        outside += bins[edge, BIN_MASS_OVER_RADIUS]
        bins[edge, POTENTIAL] -= gravity * outside


@subroutine
def potential_at(bins: Array, used: int, radius: float) -> float:
    """Φ in (km/s)² at any radius, in integer coordinates; beyond the bins, a point mass's."""
    for edge in range(1, used + 1):
        if radius < bins[edge, EDGE]:
            inner = bins[edge - 1, EDGE]
            return potential_in(bins, edge - 1 + (radius - inner) / (bins[edge, EDGE] - inner))
    return bins[used, POTENTIAL] * bins[used, EDGE] / radius


@inlined
def potential_in(bins: Array, bin_place: float) -> float:
    bin_ = np.uint32(bin_place)
    inner = bins[bin_, POTENTIAL]
    return inner + (bin_place - np.float64(bin_)) * (bins[bin_ + np.uint32(1), POTENTIAL] - inner)


@subroutine
def inner_velocity(bins: Array, used: int, wanted: float) -> Velocity:
    """The mean velocity of the innermost bins that hold `wanted` of the tallied particles."""
    count = mass = px = py = pz = 0.0
    for bin_ in range(used + 1):
        if count < wanted:
            count, mass = count + bins[bin_, BIN_COUNT], mass + bins[bin_, BIN_MASS]
            px, py, pz = px + bins[bin_, BIN_PX], py + bins[bin_, BIN_PY], pz + bins[bin_, BIN_PZ]
    return px / mass, py / mass, pz / mass
