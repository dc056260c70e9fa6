"""Cloud-in-cell density on the leaves.

Each particle is a cube as large as its own leaf. A part that overlaps a larger leaf goes to that
leaf, and a part that overlaps a split cell is spread evenly over it, so no mass is lost. Masses
are added as integers, which makes the sums independent of their order.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import VARIES, ParticleArrays, mass_of
from halofind.mesh.ghosts import Ghosts
from halofind.mesh.octree import Octree
from halofind.mesh.octs import (
    AHEAD,
    ALL_DIRECTIONS,
    coarse_directions,
    fetch_around,
    upper_cells,
)
from halofind.parallel.blocks import Block
from halofind.parallel.columns import touch_pages
from halofind.parallel.context import ParallelContext
from halofind.parallel.threads import even_edges
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array, aligned
from halofind.support.intrinsics import (
    as_index,
    as_int,
    assume,
    atomic_add,
    bit_length,
    lowest_bit,
    prefetch,
)
from halofind.support.jit import inlined, kernel
from halofind.support.simd import (
    add_eight,
    bits_of,
    choose,
    converted,
    load_eight,
    repeated,
    store_eight,
    sum_of,
    swapped,
)

_FRACTION_BITS = 8  # of a place in its leaf; with the 21 levels they must fit in 32
_SHARES_PER_THREAD = 3  # of a level's octs: more would leave more of them on a border
_GRAIN = 256  # octs
_EVERY_THIRD_BIT = 0x1249249249249249
# Eight quanta for each of an oct's 27 neighbours.
_new_clouds = stack_array(np.int64, 27 * 8)


class _CellMasses(NamedTuple):
    masses: Array  # int64 quanta for each cell
    quanta: float  # in one Msun/h


class _Pass(NamedTuple):
    """Threads share out a level's octs. Atomic additions are slow, and only a border needs them."""

    level: int
    first: int  # of its octs
    is_shared: bool
    on_border: bool  # or else the pass takes the octs that reach no cell of another share


def cloud_in_cell(
    tree: Octree,
    ghosts: Ghosts,
    particles: ParticleArrays,
    heaviest: float,
    unit_mass: float,
    parallel: ParallelContext,
) -> Array:
    """Each cell's density as float32, in `unit_mass` per frame; 0 where the cell is split."""
    quanta = _quanta_per_mass(particles, heaviest, parallel)
    threads, count = parallel.threads, len(tree.children)
    masses = aligned(np.zeros(count + 8, np.int64), count)
    touch_pages(masses, threads)
    totals = _CellMasses(masses, quanta)
    for level, first, end in tree.levels():
        shares = max(1, min((end - first) // _GRAIN, _SHARES_PER_THREAD * threads.count))
        edges, is_shared = even_edges(end - first, shares), shares > 1 and threads.count > 1
        for on_border in (False, True)[: 1 + is_shared]:
            stage = _Pass(level, first, is_shared, on_border)
            threads.over_blocks(_deposit, edges, stage, tree, particles, totals)
    ghosts.add_up(masses)
    density = aligned(np.empty(count + 16, np.float32), count)
    touch_pages(density, threads)
    for level, first, end in tree.levels():
        scale = 8.0**level / (quanta * unit_mass)
        threads.over_range(_spread_down, end - first, first, tree, scale, masses, density)
    ghosts.refresh(density)  # a ghost may be split on its owner and not here
    return density


def _quanta_per_mass(
    particles: ParticleArrays, heaviest: float, parallel: ParallelContext
) -> float:
    """As many as cannot overflow, from a bound on the total mass that is the same on any ranks."""
    parts = 2**20
    if particles.common_mass == VARIES:

        def count_parts(start: int, stop: int) -> int:
            shares = particles.masses[start:stop] / np.float32(heaviest) * np.float32(parts)
            return int(np.ceil(shares).sum(dtype=np.float64))

        bound = sum(parallel.threads.over_range(count_parts, len(particles.ids)))
    else:
        bound = parts * len(particles.ids)
    largest = min(2.0**62 * parts / parallel.comm.total(bound), 2.0 ** (62 - _FRACTION_BITS))
    return 2.0 ** math.floor(math.log2(largest / heaviest))


@inlined
def _place(coordinate: int, shift: int) -> tuple[int, int]:
    """The lower of the two slots that a cloud overlaps along an axis, and the upper one's share."""
    whole = 1 << _FRACTION_BITS
    place = (coordinate >> shift & 2 * whole - 1) + whole // 2
    return place >> _FRACTION_BITS, place & whole - 1


@inlined
def _add_cloud(
    clouds: Array, particles: ParticleArrays, row: int, shift: int, quanta: float
) -> None:
    """To the eight quanta of its lowest slot, which is one of 3 × 3 × 3."""
    cloud, corner = repeated(int(mass_of(particles, row) * quanta)), 0
    for axis in (2, 1, 0):
        slot, fraction = _place(as_int(particles.positions[row, axis]), shift)
        upper = cloud * fraction >> _FRACTION_BITS
        cloud, corner = choose(upper_cells(1 << axis), upper, cloud - upper), 3 * corner + slot
    add_eight(clouds, 8 * corner, cloud)


@inlined
def _fold(clouds: Array, first: int, step: int, bit: int) -> None:
    """Along one axis, turn the quanta of three lowest slots into those of three neighbours."""
    low = swapped(load_eight(clouds, first), bit)
    high = swapped(load_eight(clouds, first + 2 * step), bit)
    store_eight(clouds, first, choose(upper_cells(bit), low, 0))
    add_eight(clouds, first + step, choose(upper_cells(bit), high, low))
    store_eight(clouds, first + 2 * step, high - choose(upper_cells(bit), high, 0))


@inlined
def _stays_within(code: int, low: int, high: int) -> bool:
    """Whether the codes of all 27 places around an oct lie from `low` to `high`."""
    marker = 1 << bit_length(code) - 1
    before = after = marker
    for axis in range(3):
        mask = _EVERY_THIRD_BIT << axis & marker - 1
        own = code & mask
        if own == 0 or own == mask:  # they wrap around
            return False
        before, after = before | own - 1 & mask, after | (own | ~mask) + 1 & mask
    return low <= before and after <= high


@kernel
def _deposit(
    share: Block, stage: _Pass, tree: Octree, particles: ParticleArrays, totals: _CellMasses
) -> None:
    """Add the clouds of the particles in the leaves of a share of a level's octs to the totals."""
    start, stop = stage.first + share.start, stage.first + share.stop
    bounds, shift, clouds = tree.bounds, 32 - stage.level - _FRACTION_BITS, _new_clouds()
    assume(particles.positions.shape[1] == 3)
    assume(bounds.shape[1] == 9)
    for oct_ in range(max(start, 0), stop):
        is_inner = not stage.is_shared or _stays_within(
            tree.codes[oct_], tree.codes[start], tree.codes[stop - 1]
        )
        if is_inner == stage.on_border:
            continue
        fetch_around(tree.neighbours, min(oct_ + 2, stop - 1), totals.masses)
        for edge in range(9):
            prefetch(particles.positions, bounds[min(oct_ + AHEAD, stop - 1), edge])
        for direction in range(27):
            store_eight(clouds, 8 * direction, repeated(0))
        split, row = bits_of(load_eight(tree.children, 8 * oct_) >= 0) | 1 << 8, bounds[oct_, 0]
        while split:
            cell, split = lowest_bit(split), split & split - 1
            for particle in range(max(row, 0), bounds[oct_, cell]):  # a run of leaves
                _add_cloud(clouds, particles, particle, shift, totals.quanta)
            row = bounds[oct_, min(cell + 1, 8)]
        for plane in range(3):
            for line in range(3):
                _fold(clouds, 72 * plane + 24 * line, 8, 1)
            for line in range(3):
                _fold(clouds, 72 * plane + 8 * line, 24, 2)
        for line in range(9):
            _fold(clouds, 8 * line, 72, 4)
        _hand_over(clouds, tree.neighbours, oct_, totals.masses, stage.on_border)


@inlined
def _hand_over(clouds: Array, neighbours: Array, oct_: int, masses: Array, atomic: bool) -> None:
    coarse = coarse_directions(neighbours, oct_)
    fine = ALL_DIRECTIONS & ~coarse
    while fine:
        direction, fine = lowest_bit(fine), fine & fine - 1
        first = 8 * as_int(neighbours[oct_, as_index(direction)])
        quanta = load_eight(clouds, 8 * direction)
        if not atomic:
            add_eight(masses, first, quanta)
        cells = bits_of(quanta != 0) if atomic else 0
        while cells:
            cell, cells = lowest_bit(cells), cells & cells - 1
            atomic_add(masses, first + cell, clouds[8 * direction + cell])
    while coarse:
        direction, coarse = lowest_bit(coarse), coarse & coarse - 1
        cell = ~as_int(neighbours[oct_, as_index(direction)])
        if atomic:
            atomic_add(masses, cell, sum_of(load_eight(clouds, 8 * direction)))
        else:
            masses[as_index(cell)] += sum_of(load_eight(clouds, 8 * direction))


@kernel
def _spread_down(
    start: int, stop: int, first: int, tree: Octree, scale: float, masses: Array, density: Array
) -> None:
    """In a level's octs `start` to `stop`, add an eighth of the father's mass to each cell.

    Its octs start at `first`. `masses` are int64 quanta for each cell. Overwrites the float32
    `density` with `scale` times those, or with 0 in split cells.
    """
    for oct_ in range(first + start, first + stop):
        own = load_eight(masses, 8 * oct_) + (masses[tree.fathers[oct_]] >> 3 if oct_ else 0)
        store_eight(masses, 8 * oct_, own)
        is_leaf = load_eight(tree.children, 8 * oct_) < 0
        store_eight(density, 8 * oct_, choose(is_leaf, converted(own, np.float64) * scale, 0))
