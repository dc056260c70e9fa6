"""A kernel's arguments, read from Python's objects into a frame of 64-bit words.

A number is a word. An array is the address of its data, then its shape, then its strides. A tuple
is its items in turn. The reading is compiled, since it holds the GIL.
"""

import ctypes
from typing import Any

import numpy as np

from halofind.support.addresses import call_address, put_word, word_at

# Byte offsets in CPython's objects and numpy's arrays and dtypes, as their C headers publish them.
_HEAD, _ITEMS = object.__basicsize__, tuple.__basicsize__
_CLASS, _LENGTH, _VALUE = _HEAD - 8, _HEAD, _HEAD
_DATA, _AXES, _SHAPE, _STRIDES, _DTYPE, _FLAGS = (_HEAD + 8 * each for each in (0, 1, 2, 3, 5, 6))
_SCALAR_CLASS, _BYTE_ORDER = _HEAD, _HEAD + 10
_C_ORDER, _FORTRAN_ORDER, _WRITEABLE = 0x1, 0x2, 0x400

# A plan has a step for each object: its tuple's step, its place there, its class, one of these
# kinds, its length or number of axes, and for an array what its dtype and flags must be.
_END, _TUPLE, _ARRAY, _INTEGER, _NUMBER, _NOTHING = range(6)
_STEP = 9
_AS_INTEGER = ctypes.cast(ctypes.pythonapi.PyLong_AsLongLong, ctypes.c_void_p).value or 0


class Signature:
    """The types of one call's arguments, and the plan by which `read_arguments` checks others."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._steps: list[list[int]] = []
        self._classes: list[type] = []  # keeps them alive, which an address does not
        self.words = 0
        self.text = self._describe(arguments, -1, 0)
        self.plan = np.array([*self._steps, [0, 0, 0, _END] + [0] * (_STEP - 4)], np.int64)

    def _describe(self, value: Any, parent: int, place: int) -> str:
        """Values with the same text share their machine code."""
        kind, step = type(value), len(self._steps)
        self._classes.append(kind)

        def add(*facts: int) -> None:
            self._steps.append([parent, place, id(kind), *facts, *[0] * (_STEP - 3 - len(facts))])

        if isinstance(value, tuple):
            add(_TUPLE, len(value))
            items = [self._describe(each, step, number) for number, each in enumerate(value)]
            return f"{kind.__module__}.{kind.__qualname__}{getattr(value, '_fields', '')}{items}"
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.dtype.isnative:
            mask = _WRITEABLE | _C_ORDER | _FORTRAN_ORDER * (not value.flags.c_contiguous)
            flags, dtype = value.flags.num & mask, value.dtype
            add(_ARRAY, value.ndim, id(dtype.type), ord(dtype.byteorder), mask, flags)
            self.words += 1 + 2 * value.ndim
            return f"{dtype.str} {value.ndim} {flags}"
        if value is None:
            add(_NOTHING)
            return "None"
        if kind in (bool, int, float) or isinstance(value, np.bool_ | np.integer | np.floating):
            add(*((_INTEGER, _AS_INTEGER) if kind in (bool, int) else (_NUMBER,)))
            self.words += 1
            return np.dtype(kind).str
        raise TypeError(f"a kernel cannot take {getattr(value, 'dtype', kind)}")


def read_arguments(arguments: int, plan: int, frame: int) -> int:
    """Fill the frame in, and give 1; or give 0 if the tuple of arguments does not fit the plan.

    All three are addresses. Before the frame lies a word of scratch for each step of the plan.
    """
    word, found = frame, frame - 8
    while word_at(plan + 24) != _END:
        parent, kind, size = word_at(plan), word_at(plan + 24), word_at(plan + 32)
        value = arguments
        if parent >= 0:
            value = word_at(word_at(frame - 8 - 8 * parent) + _ITEMS + 8 * word_at(plan + 8))
        if word_at(value + _CLASS) != word_at(plan + 16):
            return 0
        if kind == _TUPLE and word_at(value + _LENGTH) != size:
            return 0
        if kind == _ARRAY:
            dtype = word_at(value + _DTYPE)
            if (
                word_at(value + _AXES) & 2**32 - 1 != size
                or word_at(dtype + _SCALAR_CLASS) != word_at(plan + 40)
                or word_at(dtype + _BYTE_ORDER) & 255 != word_at(plan + 48)
                or word_at(value + _FLAGS) & word_at(plan + 56) != word_at(plan + 64)
            ):
                return 0
            put_word(word, word_at(value + _DATA))
            for axis in range(size):
                put_word(word + 8 + 8 * axis, word_at(word_at(value + _SHAPE) + 8 * axis))
                stride = word_at(word_at(value + _STRIDES) + 8 * axis)
                put_word(word + 8 + 8 * (size + axis), stride)
            word += 8 + 16 * size
        elif kind == _INTEGER:  # here `size` is the function that converts it
            put_word(word, call_address(size, (value, 0, 0, 0)))
            word += 8
        elif kind == _NUMBER:
            put_word(word, word_at(value + _VALUE))
            word += 8
        put_word(found, value)
        plan, found = plan + 8 * _STEP, found - 8
    return 1


def layouts_are_known() -> bool:
    """Whether this Python and this numpy keep their values at the offsets above."""

    def at(address: int, kind: Any = ctypes.c_int64) -> Any:
        return kind.from_address(address).value

    array, real, narrow = np.zeros((3, 10), np.int32)[:, ::2], 1.5, np.int32(7)
    pair, own = (real, narrow), id(array)
    return (
        at(id(pair) + _CLASS) == id(tuple)
        and at(id(pair) + _LENGTH) == 2
        and at(id(pair) + _ITEMS + 8) == id(narrow)
        and at(id(real) + _VALUE, ctypes.c_double) == real
        and at(id(narrow) + _VALUE) & 2**32 - 1 == narrow
        and at(own + _DATA) == array.ctypes.data
        and at(own + _AXES) & 2**32 - 1 == 2
        and at(own + _DTYPE) == id(array.dtype)
        and at(own + _FLAGS) & 0x4FF == array.flags.num & 0x4FF == _WRITEABLE
        and (at(at(own + _SHAPE) + 8), at(at(own + _STRIDES))) == (5, 40)
        and at(id(array.dtype) + _SCALAR_CLASS) == id(np.int32)
        and at(id(array.dtype) + _BYTE_ORDER) & 255 == ord("=")
    )
