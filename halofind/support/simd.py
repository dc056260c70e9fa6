"""Eight numbers at once, such as an oct's cells, where numba would not vectorise a loop.

An `Eight` takes + − * / & | << >> and comparisons, with another of its type or with a number,
which is first converted to that type. A comparison gives eight truths. The results are the same on
any CPU: one without wide registers takes more steps.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from halofind.support.intrinsics import IS_COMPILED, Intrinsic, bit_count
from halofind.support.jit import inlined
from halofind.support.lazy import LazyModule

Eight: TypeAlias = Any

_code = LazyModule("halofind.support.simd_code")


class _EightInNumpy(np.ndarray):
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_: Any) -> Any:
        own = [np.asarray(each).astype(self.dtype) for each in inputs]
        return _eight(getattr(ufunc, method)(*own))


def _eight(values: Any) -> Eight:
    return np.array(values).view(_EightInNumpy)


class _Operation(Intrinsic):
    def definition(self) -> Callable[..., Any]:
        return getattr(_code, self.function.__name__)


def _operation(in_numpy: Callable[..., Any]) -> Callable[..., Any]:
    """The function says what it does. Its namesake in `simd_code.py` writes the machine code."""
    return _Operation(in_numpy) if IS_COMPILED else in_numpy


@_operation
def load_eight(array: Any, first: int) -> Eight:
    """From a contiguous array, counted as if it were flat."""
    return _eight(np.asarray(array).reshape(-1)[first + np.arange(8)])


@_operation
def store_eight(array: Any, first: int, values: Eight) -> None:
    """Likewise. The values are converted to the array's type."""
    np.asarray(array).reshape(-1)[first + np.arange(8)] = values


@_operation
def store_lowest(array: Any, first: int, values: Eight, count: int) -> None:
    """Only the first `count` of them, which have the array's type."""
    np.asarray(array).reshape(-1)[first + np.arange(count)] = np.asarray(values)[:count]


@_operation
def chosen_first(values: Eight, truths: Eight) -> Eight:
    """Those where it is true, in their order, and then any."""
    return _eight(np.asarray(values)[np.argsort(~np.asarray(truths), kind="stable")])


@_operation
def gather_eight(array: Any, places: Eight) -> Eight:
    return _eight(np.asarray(array).reshape(-1)[np.asarray(places)])


@_operation
def gather_triples(table: Any, rows: Eight) -> tuple[Eight, Eight, Eight]:
    """The columns of those rows of a contiguous (n, 3) table."""
    x, y, z = map(_eight, np.asarray(table)[np.asarray(rows)].T)
    return x, y, z


@_operation
def eight_in_column(table: Any, first: int, column: int, columns: tuple[int, ...]) -> Eight:
    """Of a contiguous table's rows from `first` on. The tuple has an item for each column."""
    return _eight(np.asarray(table)[first + np.arange(8), column])


@_operation
def eight_of(values: tuple[Any, ...]) -> Eight:
    """From a tuple of eight numbers of one type."""
    return _eight(values)


@_operation
def repeated(value: Any) -> Eight:
    return _eight(np.full(8, value))


@_operation
def converted(values: Eight, dtype: type) -> Eight:
    return _eight(np.asarray(values).astype(dtype))


@_operation
def eight_bits(values: Eight) -> Eight:
    """`float_bits` of eight float32."""
    return _eight(np.asarray(values).view(np.int32))


@_operation
def choose(truths: Eight, chosen: Eight, otherwise: Any) -> Eight:
    return _eight(np.where(truths, chosen, np.asarray(otherwise).astype(chosen.dtype)))


@_operation
def swapped(values: Eight, bit: int) -> Eight:
    """Each changes places with the one whose number differs by `bit`, which is a constant."""
    return _eight(np.asarray(values)[np.arange(8) ^ bit])


@_operation
def truths_of(bits: int) -> Eight:
    """From the lowest eight bits."""
    return _eight(bits >> np.arange(8) & 1 == 1)


@_operation
def bits_of(truths: Eight) -> int:
    return np.asarray(truths) @ 2 ** np.arange(8)


@_operation
def square_root(values: Eight) -> Eight:
    return np.sqrt(values)


@_operation
def first_of(values: Eight) -> Any:
    value = np.asarray(values)[0]
    return np.int64(value) if values.dtype.kind in "iu" else value


@inlined
def lane_numbers() -> Eight:
    return eight_of((0, 1, 2, 3, 4, 5, 6, 7))


@inlined
def lowest_lanes(count: int) -> int:
    """The bits of that many, or of all eight."""
    return (1 << min(count, 8)) - 1


@inlined
def eight_places(first: int, count: int) -> Eight:
    """From `first` on, but none beyond the last of `count`."""
    places = lane_numbers() + first
    return choose(places < count, places, count - 1)


@inlined
def eight_from(vector: Any, first: int) -> Eight:
    """Like `load_eight`, but beyond the vector's end its last element is repeated."""
    if first + 8 <= len(vector):
        return load_eight(vector, first)
    return gather_eight(vector, eight_places(first, len(vector)))


@inlined
def column_from(table: Any, first: int, column: int, columns: tuple[int, ...]) -> Eight:
    """Likewise for `eight_in_column`."""
    if first + 8 <= len(table):
        return eight_in_column(table, first, column, columns)
    return gather_eight(table, len(columns) * eight_places(first, len(table)) + column)


@inlined
def append_chosen(vector: Any, count: int, values: Eight, bits: int) -> int:
    """Write the values that have a bit behind the vector's first `count`. Gives the new count."""
    store_lowest(vector, count, chosen_first(values, truths_of(bits)), bit_count(bits))
    return count + bit_count(bits)


@inlined
def larger(one: Eight, other: Eight) -> Eight:
    return choose(one > other, one, other)


@inlined
def largest_of(values: Eight) -> Any:
    values = larger(values, swapped(values, 4))
    values = larger(values, swapped(values, 2))
    return first_of(larger(values, swapped(values, 1)))


@inlined
def sum_of(values: Eight) -> Any:
    values = values + swapped(values, 4)
    values = values + swapped(values, 2)
    return first_of(values + swapped(values, 1))


@inlined
def add_eight(array: Any, first: int, values: Eight) -> None:
    store_eight(array, first, load_eight(array, first) + values)
