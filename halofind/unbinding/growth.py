"""From a seed to a whole subhalo: its window follows the bound excess until that fits in it.

Lengths are in integer coordinates, masses in Msun/h and velocities in peculiar km/s.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.collecting import Collection, hand_in, new_collection
from halofind.domain.members import Members
from halofind.domain.particle_arrays import Point, point_at
from halofind.parallel.scratch import with_scratch
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.support.jit import inlined, kernel
from halofind.unbinding.buffer import BOUND
from halofind.unbinding.centres import put_vector, shrink_sphere, velocity_at
from halofind.unbinding.excess import TYPES, Excess, Pivot, list_excess, unbind_excess
from halofind.unbinding.potential import Velocity
from halofind.unbinding.rule import Rule
from halofind.unbinding.streams import goes_on
from halofind.unbinding.windows import (
    NO_ROOM,
    Field,
    Window,
    offset_between,
)
from halofind.unbinding.workspace import Workspace, new_workspace

# A subhalo reaches this many times its mean radius. An isothermal sphere ends at two, but what is
# bound so far may be only its inner part.
REACH = 3.8
_BEYOND_EDGE = 1.1  # times the radius that its mass would have as a field halo: no window is wider
_SPEED_MARGIN = 1.2  # times the escape speed, which rises as more particles join
_FASTEST_GROWTH = 2.0  # of the radius in a round, or a window leaps over to a neighbour
_SETTLED = 0.1  # a window that would grow or move by a smaller share is the last
_MOST_ROUNDS = 8  # enough to grow from a seed to a tenth of any host's radius
# A wider window that keeps a smaller share of the mass has met a lopsided part of the host, as in
# a merger. The earlier excess then stands, if it is a density peak or has that many deviations.
_FAIR, _FIRM = 0.8, 6.0
# A seed in a massive, warm nucleus is too small a part of it to be bound. With an excess of this
# many particles, its window is widened once, by these factors in radius and speed.
_WORTH_WIDENING, _WIDER, _FASTER = 50, 1.7, 1.5
# A seed that is no density peak needs this many times the mass of its image. Most are only
# the host's own skewed velocities, and are refused before any unbinding.
_PROMISING = 1.8
_DRIFT = 0.3  # of a density peak's first window: a centre that would move further is another's
_LARGEST_CORE_SHARE = 0.5  # of the host's core that a subhalo can be, or it would be the host
_FIRST_ROOM, _MORE_ROOM = 2**15, 4  # particles in a workspace, and its growth if that is too few


class Seeds(NamedTuple):
    """First windows, a row for each."""

    centres: Array  # (n, 3) uint32
    velocities: Array  # (n, 3) float64
    radii: Array
    speeds: Array
    hierarchies: Array  # int64
    is_peak: Array  # whether the density shows it too

    def take(self, rows: Array) -> "Seeds":
        return Seeds(*(column[rows] for column in self))


class Pivots(NamedTuple):
    """For each seed, the body about which its window is mirrored. See `Pivot`."""

    centres: Array
    velocities: Array
    core_radii: Array
    core_masses: Array
    circular_speeds: Array
    axes: Array

    def take(self, rows: Array) -> "Pivots":
        return Pivots(*(column[rows] for column in self))


class Grown(NamedTuple):
    """What became of each seed. Where the count is 0, nothing is bound."""

    centres: Array
    velocities: Array
    mean_radii: Array
    masses: Array
    counts: Array


class _Scratch(NamedTuple):
    work: Workspace
    members: Array  # int32: those of the last good window
    owed: Array  # for `list_excess`


def grow_seeds(
    field: Field, seeds: Seeds, pivots: Pivots, sizes: Array, rule: Rule, threads: Threads
) -> tuple[Grown, Members]:
    """`sizes` are guesses of the number of members, which share the work out."""
    count = len(seeds.radii)
    grown = Grown(
        np.empty_like(seeds.centres),
        np.empty_like(seeds.velocities),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
    )

    def new_scratch(room: int) -> _Scratch:
        owed = np.empty((rule.bins + 2, TYPES), np.int64)
        return _Scratch(new_workspace(rule, room), np.empty(room, np.int32), owed)

    waiting, rooms = np.arange(count), np.maximum(_FIRST_ROOM, _MORE_ROOM * sizes)
    found = new_collection(count, _FIRST_ROOM + _MORE_ROOM * sizes.sum())
    while len(waiting):
        arguments = waiting, field, (seeds, pivots), rule, grown, found
        with_scratch(
            _grow, sizes[waiting], arguments, new_scratch, threads, sizes=rooms[waiting], grain=256
        )
        waiting = waiting.compress(grown.counts[waiting] == NO_ROOM)
        if found.filled[0] > len(found.rows):
            found = found._replace(rows=np.resize(found.rows, _MORE_ROOM * found.filled[0]))
        else:
            rooms[waiting] *= _MORE_ROOM
    return grown, Members(field.particles, grown.counts, found.in_order(grown.counts, threads))


@kernel
def _grow(
    start: int,
    stop: int,
    chosen: Array,
    field: Field,
    given: tuple[Seeds, Pivots],
    rule: Rule,
    grown: Grown,
    found: Collection,
    scratch: _Scratch,
) -> None:
    """Grow the int64 seeds `chosen[start:stop]` into `grown`, and hand in their members.

    A count of NO_ROOM means that the scratch or the collection was too small.
    """
    (seeds, pivots), (work, members, owed) = given, scratch
    for seed in chosen[start:stop]:
        first, host = _window_at(seeds, seed), _pivot_at(pivots, seed)
        window, pivot, is_peak = first, host, seeds.is_peak[seed]
        grown.counts[seed], grown.masses[seed], is_firm = 0, 0.0, False
        _note(grown, seed, first.centre, first.velocity, 0.0)
        for round_ in range(_MOST_ROUNDS):
            least = 1.0 if is_peak or grown.counts[seed] else _PROMISING
            excess = unbind_excess(field, window, pivot, least, rule, work)
            if excess.own == NO_ROOM:
                grown.counts[seed] = NO_ROOM
                break
            if round_ == 0 and not (excess.bound or is_peak) and _is_part_of_more(excess):
                window = _widened(window)
                continue
            is_halo = excess.bound > 0 and not goes_on(field, _body(window, excess, rule), pivot)
            if is_firm and (not is_halo or excess.mass < _FAIR * grown.masses[seed]):
                break
            if not is_halo:
                grown.counts[seed], grown.masses[seed] = 0, 0.0
                break
            is_firm = is_peak or excess.significance > _FIRM
            following = _next_window(field, window, excess, rule, work)
            grown.counts[seed] = list_excess(field.particles, excess, rule, work, owed, members)
            _note(grown, seed, window.centre, excess.velocity, excess.mean_radius)
            grown.masses[seed] = excess.mass
            has_strayed = is_peak and _distance(first, following) > _DRIFT * first.radius
            if has_strayed or _is_settled(window, following, excess):
                break
            window, pivot = following, _without(host, excess)
        if grown.counts[seed] > 0 and not hand_in(found, seed, members[: grown.counts[seed]]):
            grown.counts[seed] = NO_ROOM


@inlined
def _note(grown: Grown, seed: int, centre: Point, velocity: Velocity, mean_radius: float) -> None:
    put_vector(grown.centres, seed, centre)
    put_vector(grown.velocities, seed, velocity)
    grown.mean_radii[seed] = mean_radius


def are_streams(field: Field, bodies: Seeds, pivots: Pivots, threads: Threads) -> Array:
    """Whether each `goes_on`. The radii and speeds are as that function wants them."""
    found = np.empty(len(bodies.radii), bool)
    threads.over_range(_find_streams, len(found), field, bodies, pivots, found, grain=64)
    return found


@kernel
def _find_streams(
    start: int, stop: int, field: Field, bodies: Seeds, pivots: Pivots, found: Array
) -> None:
    """Overwrite `found[start:stop]`, which is bool."""
    for row in range(start, stop):
        found[row] = goes_on(field, _window_at(bodies, row), _pivot_at(pivots, row))


@inlined
def _body(window: Window, excess: Excess, rule: Rule) -> Window:
    speed = math.sqrt(rule.gravity * excess.mass / excess.mean_radius)
    return Window(window.centre, excess.velocity, excess.mean_radius, speed, window.hierarchy)


@inlined
def _window_at(seeds: Seeds, row: int) -> Window:
    centre, velocity = point_at(seeds.centres, row), velocity_at(seeds.velocities, row)
    return Window(centre, velocity, seeds.radii[row], seeds.speeds[row], seeds.hierarchies[row])


@inlined
def _pivot_at(pivots: Pivots, row: int) -> Pivot:
    return Pivot(
        point_at(pivots.centres, row),
        velocity_at(pivots.velocities, row),
        pivots.core_radii[row],
        pivots.core_masses[row],
        pivots.circular_speeds[row],
        velocity_at(pivots.axes, row),
    )


@inlined
def _is_part_of_more(excess: Excess) -> bool:
    return excess.own - _PROMISING * excess.image > _WORTH_WIDENING


@inlined
def _widened(window: Window) -> Window:
    radius, speed = _WIDER * window.radius, _FASTER * window.speed
    return Window(window.centre, window.velocity, radius, speed, window.hierarchy)


@inlined
def _distance(one: Window, other: Window) -> float:
    x, y, z = offset_between(one.centre, other.centre)
    return math.sqrt(x * x + y * y + z * z)


@inlined
def _next_window(
    field: Field, window: Window, excess: Excess, rule: Rule, work: Workspace
) -> Window:
    bound = 0
    for place in range(excess.own):
        work.slots[bound] = work.rows[place]
        bound += work.buffer[BOUND, place] > 0
    rows = work.slots[:bound]
    centre = shrink_sphere(field.particles, window.centre, excess.mean_radius, rows, work.spare)
    edge = (excess.mass / rule.edge_density) ** (1 / 3)
    radius = min(REACH * excess.mean_radius, _BEYOND_EDGE * edge, _FASTEST_GROWTH * window.radius)
    speed = _SPEED_MARGIN * excess.escape_speed
    return Window(centre, excess.velocity, radius, speed, window.hierarchy)


@inlined
def _is_settled(window: Window, following: Window, excess: Excess) -> bool:
    growth = max(following.radius / window.radius, following.speed / window.speed) - 1
    return max(growth, _distance(window, following) / excess.mean_radius) < _SETTLED


@inlined
def _without(host: Pivot, excess: Excess) -> Pivot:
    """A subhalo in its host's core has a part in that core's mean velocity, which is taken out."""
    share = 0.0
    if host.core_mass > 0:
        share = min(max(excess.mass_in_core / host.core_mass, 0.0), _LARGEST_CORE_SHARE)
    (x, y, z), (vx, vy, vz), rest = host.velocity, excess.velocity, 1 - share
    velocity = (x - share * vx) / rest, (y - share * vy) / rest, (z - share * vz) / rest
    return Pivot(
        host.centre, velocity, host.core_radius, host.core_mass, host.circular_speed, host.axis
    )
