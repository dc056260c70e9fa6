"""A quick scan for places where particles crowd in position and velocity together.

Each block of a host's particles in curve order is compared with the window of particles around
it, with no search for neighbours. The blocks are counted from the host's first particle, so ranks
and threads do not change them. Lengths are in integer coordinates, and velocities in km/s.
"""

import math
from typing import NamedTuple

import numpy as np

from halofind.domain.members import Members
from halofind.domain.particle_arrays import ParticleArrays
from halofind.parallel.columns import rows_where, run_holding, taken
from halofind.parallel.threads import Threads
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index, as_int, bits_float, float_bits, prefetch
from halofind.support.jit import inlined, kernel

_BLOCK, _WINDOW = 64, 256
_APART = 15  # places along the curve: such pairs are about as far apart as a small subhalo is wide
_PAIR_STEP = 4  # every fourth pair is enough for their typical distance
_ONE = 1024  # a weight of 1: sums of integers vectorise, and those of floats do not
_VELOCITY = 3  # a window has six rows: three of position, and from here three of velocity
_STEPS = 8  # in a unit of speed, where velocities are rounded to a byte
_FAR = 2.0**20  # such steps: beyond, they are clipped

_new_window = stack_array(np.float32, 6, _WINDOW)
_new_copy = stack_array(np.int32, 6, _WINDOW)
_new_bytes = stack_array(np.uint8, 3, _WINDOW)


class Scan(NamedTuple):
    """A probe's score is the sum over the window of max(1 − d², 0), with d in these units."""

    length: float  # in typical distances between particles _APART places apart
    speed: float  # in the window's 1D velocity dispersions
    threshold: float  # of the score, which includes the probe's own 1
    stride: int  # only every so-manieth particle is taken, to see larger things
    probe_step: int  # every so-manieth of those is a probe


class Spots(NamedTuple):
    """The best probe of each block."""

    scores: Array
    rows: Array  # int32
    velocities: Array  # (n, 3): the weighted mean around it
    lengths: Array  # the window's typical distance
    speeds: Array  # the scan's unit of speed there


class _Hosts(NamedTuple):
    particles: ParticleArrays
    rows: Array  # int32, host after host
    offsets: Array  # int64: where each host's rows start
    first_blocks: Array  # likewise, the number of its first block


def scan_hosts(hosts: Members, scan: Scan, threads: Threads) -> tuple[Spots, Array]:
    """The spots above the threshold, in the order of the lists, and the list that each is in."""
    sampled = hosts.counts // scan.stride
    counts = np.where(sampled >= _WINDOW, -(-sampled // _BLOCK), 0)
    first_blocks = offsets_of(counts)
    count = int(first_blocks[-1])
    scores, lengths, speeds = np.zeros((3, count))
    spots = Spots(scores, np.empty(count, np.int32), np.empty((count, 3)), lengths, speeds)
    lists = _Hosts(hosts.particles, hosts.rows, hosts.offsets, first_blocks)
    threads.over_range(_scan, count, lists, scan, spots, grain=64)
    found = rows_where(scores > scan.threshold, threads)
    spots = Spots(*(taken(column, found, threads) for column in spots))
    return spots, np.searchsorted(first_blocks, found, "right") - 1


@kernel
def _scan(
    first_block: int,
    end_block: int,
    hosts: _Hosts,
    scan: Scan,
    spots: Spots,
) -> None:
    """Fill in those blocks' rows of `spots`. Scores up to the threshold may come out too low."""
    window, copy, rounded = _new_window(), _new_copy(), _new_bytes()
    particles, rows, offsets, first_blocks = hosts
    stride, copied_from, host = scan.stride, len(rows), run_holding(first_blocks, first_block)
    for block in range(first_block, end_block):
        while block >= first_blocks[host + 1]:
            host += 1
        start = offsets[host]
        first = start + (block - first_blocks[host]) * _BLOCK * stride
        last_start = start + ((offsets[host + 1] - start) // stride - _WINDOW) * stride
        start = min(max(first - (_WINDOW - _BLOCK) // 2 * stride, start), last_start)
        _load(particles, rows[start:], stride, start == copied_from + _BLOCK * stride, copy)
        beyond = start + _WINDOW * stride
        for place in range(beyond, min(beyond + _BLOCK * stride, len(rows)), max(stride, 4)):
            prefetch(particles.positions, rows[place])  # for the next window
            prefetch(particles.velocities, rows[place])
        _unpack(copy, window)
        copied_from = start
        length, speed = _typical_distance(window), scan.speed * _dispersion(window)
        if not (length > 0 and speed > 0):
            continue
        _rescale(window, scan.length * length, speed)
        _round_velocities(window, rounded)
        best, best_score, first = 0, 0, (first - start) // stride
        for probe in range(first, min(first + _BLOCK, _WINDOW), scan.probe_step):
            most = _count_similar(rounded, as_index(probe))
            if most > scan.threshold and most * _ONE > best_score:
                score = _score(window, as_index(probe))
                if score > best_score:
                    best, best_score = probe, score
        spots.scores[block] = best_score / _ONE
        if spots.scores[block] > scan.threshold:
            spots.rows[block] = row = rows[start + best * stride]
            spots.lengths[block], spots.speeds[block] = length, speed
            for axis in range(3):
                shift = speed / math.sqrt(_ONE) * _mean_offset(window, best, _VELOCITY + axis)
                spots.velocities[block, axis] = particles.velocities[row, axis] + shift


@inlined
def _load(particles: ParticleArrays, rows: Array, stride: int, moved_on: bool, copy: Array) -> None:
    """Copy the bits of a window's particles. One that has `moved_on` by a block keeps the rest."""
    kept = _WINDOW - _BLOCK if moved_on else 0
    for axis in range(6 if moved_on else 0):
        for place in range(_WINDOW - _BLOCK):
            copy[axis, place] = copy[axis, place + _BLOCK]
    for place in range(kept, _WINDOW):
        row = as_index(rows[as_index(place * stride)])
        for axis in range(3):
            copy[axis, place] = particles.positions[row, axis]
            copy[_VELOCITY + axis, place] = float_bits(particles.velocities[row, axis])


@inlined
def _unpack(copy: Array, window: Array) -> None:
    """Positions are counted from the first particle's."""
    for axis in range(3):
        origin = copy[axis, 0]
        for place in range(_WINDOW):
            window[axis, place] = np.int32(copy[axis, place] - origin)
            window[_VELOCITY + axis, place] = bits_float(copy[_VELOCITY + axis, place])


@inlined
def _typical_distance(window: Array) -> float:
    """About the geometric mean, which the curve's occasional leaps hardly change."""
    bits = count = 0
    for place in range(0, _WINDOW - _APART, _PAIR_STEP):
        squared = np.float32(1)
        for axis in range(3):
            gap = window[axis, place] - window[axis, place + _APART]
            squared += gap * gap
        bits, count = bits + as_int(float_bits(squared)), count + 1
    return math.sqrt(bits_float(np.int32(bits // count)))


@inlined
def _dispersion(window: Array) -> float:
    """In one dimension, from the differences of pairs half a window apart."""
    total = 0.0
    for place in range(_WINDOW // 2):
        squared = np.float32(0)
        for axis in range(_VELOCITY, 6):
            gap = window[axis, place] - window[axis, place + _WINDOW // 2]
            squared += gap * gap
        total += np.float64(squared)
    return math.sqrt(total / (3 * _WINDOW))


@inlined
def _rescale(window: Array, length: float, speed: float) -> None:
    for axis in range(6):
        factor = np.float32(math.sqrt(_ONE) / (length if axis < _VELOCITY else speed))
        for place in range(_WINDOW):
            window[axis, place] *= factor


@inlined
def _round_velocities(window: Array, rounded: Array) -> None:
    scale, far = np.float32(_STEPS / math.sqrt(_ONE)), np.float32(_FAR)
    for axis in range(3):
        for place in range(_WINDOW):
            steps = window[_VELOCITY + axis, place] * scale
            steps = steps if steps < far else far
            rounded[axis, place] = np.int32(steps if steps > -far else -far)


@inlined
def _count_similar(rounded: Array, probe: int) -> int:
    """No fewer than have any weight, in a tenth of the time. Bytes wrap, which only adds some."""
    x, y = np.uint8(rounded[0, probe] - _STEPS), np.uint8(rounded[1, probe] - _STEPS)
    z, unlike = np.uint8(rounded[2, probe] - _STEPS), np.uint8(0)
    for place in range(_WINDOW):
        gap = max(np.uint8(rounded[0, place] - x), np.uint8(rounded[1, place] - y))
        unlike = np.uint8(unlike + (max(gap, np.uint8(rounded[2, place] - z)) > 2 * _STEPS))
    return _WINDOW - as_int(unlike)


@inlined
def _weight(window: Array, probe: int, place: int) -> np.int32:
    left = np.float32(_ONE)
    for axis in range(6):
        gap = window[axis, place] - window[axis, probe]
        left -= gap * gap
    return np.int32(left if left > 0 else np.float32(0))


@inlined
def _score(window: Array, probe: int) -> int:
    total = np.int32(0)
    for place in range(_WINDOW):
        total = np.int32(total + _weight(window, probe, place))
    return as_int(total)


@inlined
def _mean_offset(window: Array, probe: int, axis: int) -> float:
    total = moment = 0.0
    for place in range(_WINDOW):
        weight = _weight(window, probe, place)
        total += weight
        moment += weight * np.float64(window[axis, place] - window[axis, probe])
    return moment / total
