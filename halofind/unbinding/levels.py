"""Unbinding level by level: a branch is offered the particles that its sub-branches lost."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from halofind.domain.particle_arrays import point_at
from halofind.parallel.columns import taken
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads
from halofind.search.spheres import build_box_tree, points_in_spheres
from halofind.support.arrays import Array, lengths_of
from halofind.support.jit import inlined, kernel
from halofind.unbinding.buffer import BOUND, MASS, RADIUS, fill_buffer, keep_bound
from halofind.unbinding.centres import put_vector, shrink_sphere, significance
from halofind.unbinding.methods import UNKNOWN_VELOCITY, in_fixed_potential, self_bound
from halofind.unbinding.remnants import UNCLAIMED, Remnants, hierarchy_spans, list_free, sizes_of
from halofind.unbinding.rule import Rule
from halofind.unbinding.workspace import Workspace, new_workspace

# This inner share of a clump's dense part gives its first bulk velocity, since the share of the
# host's particles grows outwards. Beyond that many particles, more would gain no precision.
_CORE_SHARE, _LARGEST_CORE = 1 / 3, 200
# A branch that keeps this share of its particles, or this many, may be cold matter: a subhalo in a
# hot host loses most of its patch.
_COLD_SHARE, _WELL_RESOLVED = 0.8, 200
_PEAK_REACH = 2.0  # mean radii: about the whole remnant, in which its peak must stand out
_CENTRING_REACH = 1.5  # mean radii: the first sphere holds most of the remnant, but no strays
# One particle dominates a remnant if it has this share of the mass, and this many mean masses.
_DOMINANT_SHARE, _DOMINANT_RATIO = 0.5, 4
_GROWTH = 1.5  # of the sphere that seeks the closest saddle: few rounds, and little overshoot


def unbind_branches(
    remnants: Remnants, chosen: Array, levels: Array, method: str, rule: Rule, threads: Threads
) -> None:
    """Fill in the remnants of the chosen branches. Branches of one level share no particles."""
    task: Callable[..., None] = _unbind_self_bound
    given: tuple[Any, ...] = remnants, rule
    if method != "self-bound":
        task, given = _unbind_as_published, (*given, saddles := np.full(len(levels), np.inf))
        if method in ("neighbours", "iter"):
            saddles[chosen] = _closest_saddles(remnants, chosen, threads)
    chosen_levels = taken(levels, chosen, threads)
    for level in range(chosen_levels.max(initial=-1) + 1):
        branches = chosen.compress(chosen_levels == level)
        sizes = sizes_of(remnants, branches, threads)
        with_scratch(task, sizes, (branches, *given), partial(new_workspace, rule), threads)


def _closest_saddles(remnants: Remnants, chosen: Array, threads: Threads) -> Array:
    """The distance from each centre to the nearest particle of a neighbouring clump."""
    order = np.argsort(remnants.rows)
    positions = remnants.particles.positions[remnants.rows[order]]
    tree = build_box_tree(positions, threads)
    group_starts, group_stops = hierarchy_spans(remnants.starts, remnants.stops)
    sizes = remnants.stops - remnants.starts
    closest, radii = np.full(len(chosen), np.inf), np.maximum(remnants.radii[chosen] / 2, 1.0)
    open_ = np.flatnonzero((sizes < group_stops - group_starts)[chosen])
    while len(open_):
        centres = remnants.centres[chosen[open_]]
        counts, near = points_in_spheres(tree, centres, radii[open_], threads)
        sphere = np.repeat(np.arange(len(open_)), counts)
        branch, slot = chosen[open_][sphere], order[near]
        beside = (slot < remnants.starts[branch]) | (slot >= remnants.stops[branch])
        beside &= (slot >= group_starts[branch]) & (slot < group_stops[branch])
        separations = (positions[near[beside]] - centres[sphere[beside]]).view(np.int32)
        np.minimum.at(closest, open_[sphere[beside]], lengths_of(separations))
        open_ = open_[np.isinf(closest[open_])]
        radii *= _GROWTH
    return closest


@inlined
def _claim(remnants: Remnants, branch: int, slots: Array, buffer: Array, rule: Rule) -> None:
    """Give the branch its bound particles that are still free, if they are enough."""
    count, mass, distance = 0, 0.0, 0.0
    for place in range(len(slots)):
        if buffer[BOUND, place] > 0 and remnants.claims[slots[place]] == UNCLAIMED:
            slots[count] = slots[place]
            count += 1
            mass, distance = mass + buffer[MASS, place], distance + buffer[RADIUS, place]
    if count >= rule.min_particles:
        for slot in slots[:count]:
            remnants.claims[slot] = branch
        remnants.counts[branch], remnants.masses[branch] = count, mass
        remnants.radii[branch] = distance / count


@inlined
def hangs_on_one(buffer: Array, count: int) -> bool:
    """A zoom's coarse particle holds a swarm of fine ones, but is no subhalo."""
    bound = total = heaviest = 0.0
    for place in range(count):
        mass = buffer[MASS, place] * buffer[BOUND, place]
        bound, total, heaviest = bound + buffer[BOUND, place], total + mass, max(heaviest, mass)
    return heaviest > max(_DOMINANT_SHARE, _DOMINANT_RATIO / bound) * total


@inlined
def _is_noise(remnants: Remnants, branch: int, rows: Array, bound: int, spare: Array) -> bool:
    """In cold matter unbinding removes no noise peak, so there the peak must stand out itself.

    Asking that of every remnant would lose a sixth of the real subhaloes.
    """
    saddle, centre = remnants.saddle_densities[branch], point_at(remnants.centres, branch)
    if saddle == 0 or bound < min(_COLD_SHARE * len(rows), _WELL_RESOLVED):
        return False
    radius = _PEAK_REACH * remnants.radii[branch]
    likelihood = significance(remnants.particles, centre, radius, saddle, rows, spare)
    return likelihood < remnants.chance[branch]


@kernel
def _unbind_self_bound(
    start: int, stop: int, branches: Array, remnants: Remnants, rule: Rule, work: Workspace
) -> None:
    """Each of the int64 `branches[start:stop]` claims the self-bound part of its free particles.

    One that survives also gets its count, mass, radius and velocity, and a better centre.
    """
    particles, buffer = remnants.particles, work.buffer
    for branch in branches[start:stop]:
        count = list_free(remnants, branch, work.slots, work.rows)
        if count < rule.min_particles:
            continue
        centre, rows = point_at(remnants.centres, branch), work.rows[:count]
        fill_buffer(buffer, particles, centre, rows, 0)
        core = min(_CORE_SHARE * remnants.cores[branch], _LARGEST_CORE)
        bound, velocity = self_bound(work, count, rule, UNKNOWN_VELOCITY, core)
        is_root = remnants.saddle_densities[branch] == 0
        if bound < rule.min_particles or (not is_root and hangs_on_one(buffer, count)):
            continue
        if not _is_noise(remnants, branch, rows, bound, work.spare):
            keep_bound(buffer, rows)
            _claim(remnants, branch, work.slots[:count], buffer, rule)
            radius = _CENTRING_REACH * remnants.radii[branch]
            centre = shrink_sphere(particles, centre, radius, rows[:bound], work.spare)
            put_vector(remnants.centres, branch, centre)
            put_vector(remnants.velocities, branch, velocity)


@kernel
def _unbind_as_published(
    first: int,
    end: int,
    branches: Array,
    remnants: Remnants,
    rule: Rule,
    saddles: Array,
    work: Workspace,
) -> None:
    """Each of the int64 `branches[first:end]` claims what all of its particles bind.

    `saddles` has each branch's distance to its closest saddle, in integer coordinates.
    """
    for branch in branches[first:end]:
        start, stop = remnants.starts[branch], remnants.stops[branch]
        count, centre = stop - start, point_at(remnants.centres, branch)
        fill_buffer(work.buffer, remnants.particles, centre, remnants.rows[start:stop], 0)
        if not math.isinf(rule.escape_factor):
            _, velocity = in_fixed_potential(work, count, rule, saddles[branch])
            put_vector(remnants.velocities, branch, velocity)
        for place in range(count):
            work.slots[place] = start + place
        _claim(remnants, branch, work.slots[:count], work.buffer, rule)
