"""Indexing on threads equals numpy's."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from halofind.parallel import columns
from halofind.parallel.threads import Threads
from halofind.support.arrays import run_indices

COUNT = 300_001
THREADS = Threads(3)


@pytest.fixture
def random():
    return np.random.default_rng(5)


@pytest.mark.parametrize(
    ("dtype", "width"), [("?", ()), ("i4", ()), ("u8", ()), ("f4", (3,)), ("f8", (3,))]
)
@pytest.mark.parametrize("row_type", ["i4", "i8"])
def test_rows_are_taken_and_put(random, dtype, width, row_type):
    column = (random.integers(0, 99, (COUNT, *width)) // 30).astype(dtype)
    rows = random.permutation(COUNT).astype(row_type)
    values, restored = columns.taken(column, rows, THREADS), np.empty_like(column)
    assert_array_equal(values, column[rows], strict=True)
    columns.put_rows(restored, rows, values, THREADS)
    assert_array_equal(restored, column)


@pytest.mark.parametrize("stray", [-1, COUNT])
def test_a_row_out_of_range_is_an_error(stray):
    with pytest.raises(IndexError):
        columns.taken(np.zeros(COUNT), np.append(np.arange(COUNT), stray), THREADS)


@pytest.mark.parametrize("share", [0, 1e-4, 0.5, 1])
def test_rows_where_a_mask_is_set(random, share):
    chosen = random.random(COUNT) < share
    assert_array_equal(columns.rows_where(chosen, THREADS), np.flatnonzero(chosen), strict=True)


def test_runs_are_copied_whether_empty_or_long(random):
    source, counts = random.random(COUNT), np.array([0, 0, 3, 200_000, 0, 1, 90_000, 0])
    firsts = random.integers(0, 100_000, len(counts))
    expected = source[run_indices(firsts, counts)]
    assert_array_equal(columns.runs_of(source, firsts, counts, THREADS), expected)
    assert len(columns.runs_of(source, firsts[:0], counts[:0], THREADS)) == 0


def test_a_function_of_rows_is_computed_in_slices(random):
    def function(numbers, vectors):
        return numbers > 0.5, (numbers[:, None] * vectors).astype("f4")

    given = random.random(COUNT), random.random((COUNT, 3))
    for found, expected in zip(
        columns.by_rows(function, given, THREADS), function(*given), strict=True
    ):
        assert_array_equal(found, expected, strict=True)
    assert_array_equal(columns.by_rows(np.sqrt, given[:1], THREADS), np.sqrt(given[0]))


def test_new_columns():
    assert_array_equal(columns.counting(7, COUNT, THREADS), np.arange(7, COUNT + 7), strict=True)
    assert_array_equal(columns.filled(COUNT, -1, THREADS), np.full(COUNT, -1, "i4"), strict=True)
    assert np.isnan(columns.filled(COUNT, np.nan, THREADS)).all()


def test_parts_are_joined_in_order():
    whole = np.arange(900_000).reshape(-1, 3)
    parts = np.split(whole, [0, 5, 5, 200_000, 300_000])
    assert_array_equal(columns.joined(parts, THREADS), whole)
    assert columns.joined([whole[:0], whole[:0]], THREADS).shape == (0, 3)
