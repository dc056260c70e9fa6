"""Axes from tensors of second moments."""

import math
from typing import NamedTuple

import numpy as np

from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.jit import inlined, kernel
from halofind.support.simd import (
    Eight,
    bits_of,
    choose,
    eight_from,
    gather_eight,
    load_eight,
    repeated,
    square_root,
    store_eight,
)

MIN_FOR_SHAPE = 11  # as in AHF, ten particles or fewer have no shape
# Jacobi's method converges quadratically, so the limit on its sweeps is only a guard.
_SWEEPS = 12
_NEGLIGIBLE = 1e-11  # of the trace: far below the six decimals that are printed


class Axes(NamedTuple):
    """Of several ellipsoids. All are zero where there are too few particles."""

    b: Array  # (n,) intermediate over major axis
    c: Array  # (n,) minor over major axis
    major: Array  # (n, 3) unit vectors, each with its largest component positive
    intermediate: Array
    minor: Array

    def at(self, rows: Array) -> "Axes":
        return Axes(*(each[rows] for each in self))


# Scratch for eight tensors at once: a matrix, which ends with the eigenvalues on its diagonal, and
# another that ends with the eigenvectors as its columns.
_new_matrix = stack_array(np.float64, 3, 3, 8)


def principal_axes(squares: Array, products: Array, counts: Array) -> Axes:
    """From rows of (xx, yy, zz) and of (xy, xz, yz), each summed over `counts` particles."""
    lengths, directions = np.zeros((3, len(counts))), np.zeros((3, len(counts), 3))
    enough = np.flatnonzero(counts >= MIN_FOR_SHAPE)
    # numpy's eigh takes ten times as long, and its last bits and signs depend on the machine.
    squares, products = np.ascontiguousarray(squares), np.ascontiguousarray(products)
    _diagonalise(squares, products, enough, lengths, directions)
    _, b, c = lengths
    return Axes(b, c, *directions)


@kernel
def _diagonalise(
    squares: Array, products: Array, rows: Array, lengths: Array, directions: Array
) -> None:
    """Find the axes of the tensors at `rows` (int64), by Jacobi's method.

    `squares` and `products` are (n, 3) float64, in any one unit. Writes those rows of `lengths`,
    (3, n) over the major axis, and of `directions`, (3, n, 3). Both have the major axis first.
    """
    matrix, vectors = _new_matrix(), _new_matrix()
    for first in range(0, len(rows), 8):
        some = 3 * eight_from(rows, first)
        traces = gather_eight(squares, some) + gather_eight(squares, some + 1)
        traces += gather_eight(squares, some + 2)
        for i in range(3):
            for j in range(3):
                sums = (
                    gather_eight(squares, some + i)
                    if i == j
                    else gather_eight(products, some + (i + j - 1))
                )
                _put(matrix, i, j, sums / traces)
                _put(vectors, i, j, repeated(1.0 if i == j else 0.0))
        for _ in range(_SWEEPS):
            turned = _rotate(matrix, vectors, 0, 1)
            turned |= _rotate(matrix, vectors, 0, 2)
            if not turned | _rotate(matrix, vectors, 1, 2):
                break
        for lane in range(min(len(rows) - first, 8)):
            if bits_of(traces <= 0) >> lane & 1 == 0:
                _write_axes(
                    matrix[:, :, lane], vectors[:, :, lane], rows[first + lane], lengths, directions
                )


@inlined
def _at(matrix: Array, i: int, j: int) -> Eight:
    return load_eight(matrix, 24 * i + 8 * j)


@inlined
def _put(matrix: Array, i: int, j: int, values: Eight) -> None:
    store_eight(matrix, 24 * i + 8 * j, values)


@inlined
def _rotate(matrix: Array, vectors: Array, p: int, q: int) -> int:
    """Turn the plane of the axes p and q so that element (p, q) vanishes, unless it is negligible.

    Gives a bit for each matrix that was turned.
    """
    gap, off, r = _at(matrix, q, q) - _at(matrix, p, p), _at(matrix, p, q), 3 - p - q
    turns = (off > _NEGLIGIBLE) | (off < -_NEGLIGIBLE)
    root = square_root(gap * gap + 4 * off * off)
    tangent = choose(turns, 2 * off / (gap + choose(gap >= 0, root, 0 - root)), 0)
    cosine = 1 / square_root(1 + tangent * tangent)
    sine = tangent * cosine
    _put(matrix, p, p, _at(matrix, p, p) - tangent * off)
    _put(matrix, q, q, _at(matrix, q, q) + tangent * off)
    one, other = _at(matrix, r, p), _at(matrix, r, q)
    _put_both(matrix, p, q, off - choose(turns, off, 0))
    _put_both(matrix, r, p, cosine * one - sine * other)
    _put_both(matrix, r, q, sine * one + cosine * other)
    for i in range(3):
        one, other = _at(vectors, i, p), _at(vectors, i, q)
        _put(vectors, i, p, cosine * one - sine * other)
        _put(vectors, i, q, sine * one + cosine * other)
    return bits_of(turns)


@inlined
def _put_both(matrix: Array, i: int, j: int, values: Eight) -> None:
    _put(matrix, i, j, values)
    _put(matrix, j, i, values)


@inlined
def _write_axes(matrix: Array, vectors: Array, row: int, lengths: Array, directions: Array) -> None:
    """Of one tensor. Major axis first, each with its largest component positive."""
    major = max(matrix[0, 0], matrix[1, 1], matrix[2, 2])
    for axis in range(3):
        x, y, z = vectors[0, axis], vectors[1, axis], vectors[2, axis]
        rank, sign = 0, 1.0 if max(x, y, z) >= -min(x, y, z) else -1.0
        for other in range(3):
            value = matrix[other, other]
            rank += value > matrix[axis, axis] or (value == matrix[axis, axis] and other < axis)
        lengths[rank, row] = math.sqrt(max(matrix[axis, axis], 0.0) / major)
        for i in range(3):
            directions[rank, row, i] = sign * vectors[i, axis] + 0.0  # never −0
