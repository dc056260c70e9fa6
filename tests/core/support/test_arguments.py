"""What a kernel receives is what Python gave it, whatever an earlier call gave."""

import pickle
import sys
from typing import NamedTuple

import numpy as np
import pytest

from halofind.support.jit import kernel


class Bundle(NamedTuple):
    factor: float
    parts: tuple


class Reversed(NamedTuple):
    parts: tuple
    factor: float


@kernel
def weighted_sum(table):
    total = 0.0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            total += (10 * row + column) * table[row, column]
    return total


@kernel
def same(value):
    return value


@kernel
def unpacked(bundle, nothing):
    first, second = bundle.parts
    return bundle.factor * first[0], second, nothing is None


@kernel
def refuse(values):
    if values[0] < 0:
        raise ValueError("negative")


def test_each_dtype_and_layout_gets_its_own_code():
    table = np.arange(1.0, 25).reshape(4, 6)
    frozen, copied = table.copy(), pickle.loads(pickle.dumps(table))
    frozen.flags.writeable = False
    tables = [table, table.astype("f4"), table.astype("i8"), table.astype("q"), table.astype("u1")]
    tables += [np.asfortranarray(table), table[::-1, ::2], frozen, copied, table[:0]]
    tables += [table.view(np.recarray), np.broadcast_to(table[0], (4, 6))]
    for each in 2 * tables:
        rows, columns = np.indices(each.shape)
        assert weighted_sum(each) == ((10 * rows + columns) * each).sum()


def test_numbers_keep_their_values():
    numbers = [0, -(2**63), 2**63 - 1, True, False, 0.1, np.float64(-0.1), np.float32(0.1)]
    numbers += [np.int8(-3), np.uint8(250), np.int32(-7), np.uint32(2**32 - 1), np.True_]
    for number in 2 * [*numbers, np.uint64(2**64 - 1), np.int64(-5)]:
        expected = np.array(number).item()
        assert (same(number), type(same(number))) == (expected, type(expected))


def test_named_tuples_are_told_apart_by_their_names():
    parts = np.array([3.0]), 4
    for bundle in 2 * [Bundle(2.0, parts), Reversed(parts, 2.0)]:
        assert unpacked(bundle, None) == (6.0, 4, True)


@pytest.mark.parametrize("value", ["text", [1.0], np.ones((2, 2), ">f8"), np.ones((2, 2), "U1")])
def test_what_a_kernel_cannot_take_is_refused(value):
    weighted_sum(np.ones((2, 2)))
    with pytest.raises(TypeError, match="a kernel cannot take"):
        weighted_sum(value)


def test_an_integer_beyond_64_bits_is_refused():
    with pytest.raises(OverflowError):
        same(2**64)


def test_a_kernels_error_reaches_python_and_no_reference_is_kept():
    values = np.array([-1.0])
    refuse(-values)
    before = sys.getrefcount(values)
    with pytest.raises(ValueError, match="negative"):
        refuse(values)
    assert sys.getrefcount(values) == before
