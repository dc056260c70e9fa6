"""The array type, and index arithmetic for lists of lists stored flat."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

CACHE_LINE = 64  # bytes


def aligned(array: Array, count: int) -> Array:
    """The `count` elements of a vector from the first that starts a line of the CPU's cache."""
    first = -array.ctypes.data % CACHE_LINE // array.itemsize
    return array[first : first + count]


def offsets_of(counts: Array) -> Array:
    """Where each of the consecutive runs starts, followed by the total."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def run_indices(starts: Array, counts: Array) -> Array:
    """`starts[0] … starts[0] + counts[0] - 1`, then the same for the next run, and so on."""
    offsets = offsets_of(counts)
    indices = np.repeat(starts - offsets[:-1], counts)
    indices += np.arange(offsets[-1])
    return indices


def first_of_runs(sorted_values: Array) -> Array:
    """Index of the first element of each run of equal values."""
    is_first = np.ones(len(sorted_values), bool)
    np.not_equal(sorted_values[1:], sorted_values[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


def lengths_of(vectors: Array) -> Array:
    """Of rows of three. Written out, so that the rounding never depends on the number of rows."""
    x, y, z = vectors.astype(np.float64).T
    return np.sqrt(x * x + y * y + z * z)


def ratio_or_zero(above: Array, below: Array) -> Array:
    """Zero where `below` is not positive."""
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
