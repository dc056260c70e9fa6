"""numpy's indexing, selecting and joining, on threads. The results are numpy's."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from halofind.parallel.blocks import Block, places
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of
from halofind.support.intrinsics import as_index, prefetch
from halofind.support.jit import inlined, kernel

GRAIN = 2**13  # fewer rows are copied faster than they are handed to a thread
_AHEAD = 96  # rows: asking for them so early hides the wait for memory
_PAGE = 4096  # bytes
_JOINING_GRAIN = 2**16  # a task in Python takes longer to start


def taken(column: Array, rows: Array, threads: Threads) -> Array:
    """`column[rows]`, for int32 or int64 rows that are not negative."""
    if len(rows) < 2 * GRAIN or not column.flags.c_contiguous:
        return column.take(rows, axis=0)
    values = np.empty((len(rows), *column.shape[1:]), column.dtype)
    take_rows(column, rows, values, threads)
    return values


def take_rows(column: Array, rows: Array, values: Array, threads: Threads) -> None:
    """`values[:] = column[rows]`. Both have one dtype."""
    _move_rows(column, rows, values, True, threads)


def put_rows(column: Array, rows: Array, values: Array, threads: Threads) -> None:
    """`column[rows] = values`, for rows that differ or get equal values. Both have one dtype."""
    _move_rows(column, rows, values, False, threads)


def _move_rows(column: Array, rows: Array, values: Array, taking: bool, threads: Threads) -> None:
    if column.dtype != values.dtype or len(rows) != len(values):
        raise TypeError("the values must be one for each row, of the column's dtype")
    arguments = _words(column), np.ascontiguousarray(rows), _words(values), taking
    if sum(threads.over_range(_move, len(rows), *arguments, grain=GRAIN)):
        raise IndexError("a row is out of range")


def _words(column: Array) -> Array:
    """A row of 32-bit words for each of the column's, or of bytes."""
    table = column if column.ndim == 2 else column[:, None]
    return table.view(np.uint8 if column.itemsize % 4 else np.uint32)


@inlined
def _copy_row(source: Array, old: int, target: Array, new: int, width: int) -> None:
    for word in range(width):
        target[new, word] = source[old, word]


@inlined
def _move_of_width(
    span: range, column: Array, rows: Array, values: Array, taking: bool, width: int
) -> int:
    for place in span:
        prefetch(column, rows[as_index(min(place + _AHEAD, len(rows) - 1))])
        if not 0 <= rows[place] < len(column):
            return 1
        if taking:
            _copy_row(column, as_index(rows[place]), values, place, width)
        else:
            _copy_row(values, place, column, as_index(rows[place]), width)
    return 0


@kernel
def _move(start: int, stop: int, column: Array, rows: Array, values: Array, taking: bool) -> int:
    """`values[i] = column[rows[i]]` for i from `start` to `stop`, or the reverse if not `taking`.

    Both are (n, width), of one dtype. Gives 1 if a row is out of range, and else 0.
    """
    span, width = range(max(start, 0), stop), column.shape[1]
    for known in (1, 2, 3):  # the compiler unrolls the copying for these
        if width == known:
            return _move_of_width(span, column, rows, values, taking, known)
    return _move_of_width(span, column, rows, values, taking, width)


def places_of(chosen: Array, threads: Threads) -> tuple[Array, Array]:
    """Edges for blocks of a contiguous mask of bytes, and the number chosen before each edge."""
    edges = threads.edges(len(chosen), 8 * GRAIN)
    return edges, offsets_of(np.array(threads.over_blocks(_count, edges, chosen.view(np.uint8))))


def rows_where(chosen: Array, threads: Threads) -> Array:
    """`np.flatnonzero` of a contiguous mask."""
    if threads.count == 1 or len(chosen) < 16 * GRAIN:
        return np.flatnonzero(chosen)
    edges, offsets = places_of(chosen, threads)
    rows = np.empty(offsets[-1], np.int64)
    threads.over_blocks(_list, edges, chosen.view(np.uint8), offsets, rows)
    return rows


@kernel
def _count(block: Block, chosen: Array) -> int:
    """The block's uint8 that are not 0."""
    count = 0
    for place in places(block):
        count += chosen[place] != 0
    return count


@kernel
def _list(block: Block, chosen: Array, offsets: Array, rows: Array) -> None:
    """Write the places of those to the int64 `rows`, from the block's offset on."""
    count, place = offsets[block.number], max(block.start, 0)
    while count < offsets[block.number + 1]:
        rows[as_index(count)] = place
        count, place = count + (chosen[place] != 0), place + 1


def filled(count: int, value: float, threads: Threads) -> Array:
    """`np.full`, of int32 or float64. Touching fresh memory is slow, and threads can share that."""
    column = np.empty(count, np.int32 if isinstance(value, int) else np.float64)
    threads.over_range(_fill, count, column, value, 0, grain=8 * GRAIN)
    return column


def touch_pages(fresh: Array, threads: Threads) -> None:
    """Before threads write all over a new array: or they would wait for the same pages at once."""
    if threads.count > 1:
        threads.over_range(
            _touch, fresh.nbytes // _PAGE, fresh.reshape(-1).view(np.uint8), grain=512
        )


@kernel
def _touch(start: int, stop: int, fresh: Array) -> None:
    """Write to the pages `start` to `stop` of a uint8 vector."""
    for page in range(start, stop):
        fresh[_PAGE * page] = 0


def counting(first: int, count: int, threads: Threads) -> Array:
    """`np.arange(first, first + count)`."""
    column = np.empty(count, np.int64)
    threads.over_range(_fill, count, column, first, 1, grain=8 * GRAIN)
    return column


@kernel
def _fill(start: int, stop: int, column: Array, first: int, step: int) -> None:
    for place in range(max(start, 0), stop):
        column[place] = first + step * place


def runs_of(source: Array, firsts: Array, counts: Array, threads: Threads) -> Array:
    """`source[run_indices(firsts, counts)]`, for a contiguous vector."""
    offsets = offsets_of(counts)
    target = np.empty(offsets[-1], source.dtype)
    threads.over_range(_copy_runs, len(target), source, firsts, offsets, target, grain=4 * GRAIN)
    return target


@inlined
def run_holding(offsets: Array, place: int) -> int:
    """The run that a place lies in, given what `offsets_of` makes of the runs' lengths."""
    run, end = 0, len(offsets) - 1
    while end - run > 1:
        middle = (run + end) >> 1
        run, end = (middle, end) if offsets[middle] <= place else (run, middle)
    return run


@kernel
def _copy_runs(
    start: int, stop: int, source: Array, firsts: Array, offsets: Array, target: Array
) -> None:
    """Overwrite `target[start:stop]`. Run i comes from `firsts[i]` and goes to `offsets[i]`."""
    run = run_holding(offsets, start)
    while start < stop:
        count, first = min(stop, offsets[run + 1]) - start, firsts[run] + start - offsets[run]
        for step in range(count):
            target[as_index(start + step)] = source[as_index(first + step)]
        start, run = start + count, run + 1


def by_rows(function: Callable[..., Any], columns: Sequence[Array], threads: Threads) -> Any:
    """`function(*columns)`, whose array or tuple of arrays has a row for each of theirs.

    It is called on slices, so a row of the result must depend on that row alone.
    """
    if threads.count == 1 or len(columns[0]) < 4 * GRAIN:
        return function(*columns)
    model = function(*(column[:0] for column in columns))
    is_tuple = isinstance(model, tuple)
    results = tuple(
        np.empty((len(columns[0]), *each.shape[1:]), each.dtype)
        for each in (model if is_tuple else [model])
    )

    def compute(start: int, stop: int) -> None:
        values = function(*(column[start:stop] for column in columns))
        for result, each in zip(results, values if is_tuple else [values], strict=True):
            result[start:stop] = each

    threads.over_range(compute, len(columns[0]), grain=GRAIN // 4)
    return results if is_tuple else results[0]


def joined(parts: Sequence[Array], threads: Threads) -> Array:
    """`np.concatenate` for parts of one dtype and width. A lone part is not copied."""
    if len(parts) == 1:
        return parts[0]
    if threads.count == 1 or sum(map(len, parts)) < 2 * _JOINING_GRAIN:
        return np.concatenate(parts)
    offsets = offsets_of(np.array([len(part) for part in parts]))
    whole = np.empty((offsets[-1], *parts[0].shape[1:]), parts[0].dtype)

    def copy(start: int, stop: int) -> None:
        for part in range(offsets.searchsorted(start, "right") - 1, offsets.searchsorted(stop)):
            first, end = max(start, offsets[part]), min(stop, offsets[part + 1])
            whole[first:end] = parts[part][first - offsets[part] : end - offsets[part]]

    threads.over_range(copy, len(whole), grain=_JOINING_GRAIN)
    return whole
