"""The Morton curve: 21 levels in 63 bits, with x in the lowest bit of each level."""

import numpy as np

from halofind.parallel.columns import by_rows
from halofind.parallel.ordering import sorted_order
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_int, assume
from halofind.support.jit import inlined, kernel

LEVELS = 21
_BELOW_KEY = 32 - LEVELS  # bits of a position that no key holds


@inlined
def _spread(bits: int) -> int:
    """Put two zeros between each two of the lowest 21 bits."""
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@inlined
def key_of(x: int, y: int, z: int) -> int:
    """The key of a position in integer coordinates, which is wrapped into the frame."""
    low = (1 << LEVELS) - 1
    return (
        _spread(x >> _BELOW_KEY & low)
        | _spread(y >> _BELOW_KEY & low) << 1
        | _spread(z >> _BELOW_KEY & low) << 2
    )


@inlined
def key_at(positions: Array, row: int) -> int:
    assume(positions.shape[1] == 3)
    return key_of(as_int(positions[row, 0]), as_int(positions[row, 1]), as_int(positions[row, 2]))


@kernel
def _fill_keys(positions: Array, keys: Array) -> None:
    """Overwrite `keys`, (n,) int64, with those of (n, 3) uint32 integer coordinates."""
    for row in range(len(keys)):
        keys[row] = key_at(positions, row)


def keys_of(positions: Array) -> Array:
    keys = np.empty(len(positions), np.int64)
    _fill_keys(np.ascontiguousarray(positions), keys)
    return keys


def curve_order(positions: Array, threads: Threads) -> Array:
    """The rows by rising keys."""
    return sorted_order([by_rows(keys_of, [positions], threads)], threads)


@inlined
def _squeeze(bits: int) -> int:
    """The inverse of `_spread`: every third bit, packed together."""
    bits &= 0x1249249249249249
    bits = (bits | bits >> 2) & 0x10C30C30C30C30C3
    bits = (bits | bits >> 4) & 0x100F00F00F00F00F
    bits = (bits | bits >> 8) & 0x1F0000FF0000FF
    bits = (bits | bits >> 16) & 0x1F00000000FFFF
    return (bits | bits >> 32) & 0x1FFFFF


@kernel
def _fill_corners(keys: Array, corners: Array) -> None:
    """Overwrite `corners`, (n, 3) uint32, with the lowest position of each int64 key."""
    for row in range(len(keys)):
        for axis in range(3):
            corners[row, axis] = _squeeze(keys[row] >> axis) << _BELOW_KEY


def corners_of(keys: Array) -> Array:
    """The lowest position that has each key."""
    corners = np.empty((len(keys), 3), np.uint32)
    _fill_corners(np.ascontiguousarray(keys, np.int64), corners)
    return corners
