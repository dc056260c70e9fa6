"""Unbinding a sphere whose buffer would take too much memory: a tile of it is filled at a time.

Between passes, only a particle's row is kept, and `~row` marks one that is not bound.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.particle_arrays import ParticleArrays, Point
from halofind.parallel.blocks import Block, block_count
from halofind.parallel.blockwise import blockwise
from halofind.search.radial_order import radius_of
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.jit import inlined, subroutine
from halofind.unbinding.buffer import BOUND, BUFFER_ROWS, MASS, RADIUS, fill_buffer
from halofind.unbinding.escape import Escape, remove_among
from halofind.unbinding.methods import CORE_SHARE, core_velocity
from halofind.unbinding.potential import (
    Binning,
    Velocity,
    add_tallies,
    choose_bins,
    clear_tally,
    integrate,
    place_in_bins,
    table_start,
    tally_into,
)
from halofind.unbinding.rule import Rule

MOST_BUFFERED = 2**20  # particles, which take 50 MB
_TILE = 528  # particles: they fit in the fastest cache, and are no power of two
_new_tile = stack_array(np.float32, BUFFER_ROWS, _TILE)
_new_rows = stack_array(np.int32, _TILE)


class Sphere(NamedTuple):
    particles: ParticleArrays
    centre: Point
    rows: Array  # int32, by rising radius
    source_radius: float  # particles further out are tested, but do not deepen the potential


@inlined
def fill_from(sphere: Sphere, rows: Array, buffer: Array) -> None:
    fill_buffer(buffer, sphere.particles, sphere.centre, rows, 0)
    for place in range(len(rows)):
        buffer[MASS, place] *= buffer[RADIUS, place] <= sphere.source_radius


@subroutine
def keep_bound_in_tiles(sphere: Sphere, rule: Rule, velocity: Velocity, bins: Array) -> int:
    """`self_bound` and then `keep_bound`, for a whole sphere."""
    positions, rows, bound = sphere.particles.positions, sphere.rows, len(sphere.rows)
    nearest = np.float32(radius_of(sphere.centre, positions, rows[0]))
    farthest = np.float32(radius_of(sphere.centre, positions, rows[-1]))
    binning = choose_bins(nearest, farthest, len(rows), rule, bins)
    is_first = True
    while True:
        before, bound = bound, _sweep(len(rows), sphere, rule, binning, bins, velocity, is_first)
        if not is_first and (bound == before or bound < rule.min_particles):
            break
        clear_tally(bins, binning.used)
        add_tallies(bins, binning.used, block_count(len(rows)))
        integrate(bins, binning.used, rule.gravity)
        if not is_first or math.isnan(velocity[0]):
            velocity = core_velocity(bins, binning.used, CORE_SHARE * bound)
        is_first = False
    kept = 0
    for place in range(len(rows) if bound < len(rows) else 0):
        rows[kept] = rows[place]
        kept += rows[place] >= 0
    return bound


@blockwise
def _sweep(
    block: Block,
    sphere: Sphere,
    rule: Rule,
    binning: Binning,
    bins: Array,
    velocity: Velocity,
    is_first: bool,
) -> int:
    """Remove the unbound, unless there is no potential yet. Tally and count the others."""
    tile, tile_rows, bound = _new_tile(), _new_rows(), 0
    tally = bins[table_start(binning.used, block.number + 1) :]
    escape = Escape(bins, binning.used, velocity, 0.0)
    clear_tally(tally, binning.used)
    for first in range(block.start, block.stop, _TILE):
        marked = sphere.rows[first : min(first + _TILE, block.stop)]
        count = len(marked)
        for place in range(count):
            tile_rows[place] = max(marked[place], ~marked[place])
        fill_from(sphere, tile_rows[:count], tile)
        place_in_bins(count, tile, binning, bins)
        for place in range(count):
            tile[BOUND, place] = marked[place] >= 0
        tally_into(tally, tile, 0, count)
        bound += count if is_first else remove_among(tile, (0, count), escape, rule, tally)
        for place in range(count):
            marked[place] = tile_rows[place] if tile[BOUND, place] > 0 else ~tile_rows[place]
    return bound
