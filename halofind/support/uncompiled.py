"""Runs kernels as plain Python, for a debugger, with the arithmetic that numba would use.

numba computes with 64-bit integers and cuts them down when they are stored. numpy keeps narrow
integers narrow, and refuses to store what does not fit.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_thread = threading.local()


class _KernelArray(np.ndarray):
    """A view whose integer elements widen when read, and wrap around when written."""

    def __getitem__(self, index: Any) -> Any:
        value = super().__getitem__(index)
        return np.int64(value) if type(value) in _NARROW else value

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind in "iu":
            value = np.asarray(value).astype(self.dtype)
        super().__setitem__(index, value)


_NARROW = {np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32}


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if getattr(_thread, "in_kernel", False):
            return function(*arguments)
        _thread.in_kernel = True
        try:
            with np.errstate(all="ignore"):
                return _for_python(function(*map(for_kernel, arguments)))
        finally:
            _thread.in_kernel = False

    return call


def for_kernel(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.view(_KernelArray)
    if isinstance(value, tuple):
        return mapped(for_kernel, value)
    if type(value) in _NARROW:
        return np.int64(value)
    return np.array(value)[()] if type(value) in (int, float) else value


def _for_python(value: Any) -> Any:
    if isinstance(value, tuple):
        return mapped(_for_python, value)
    return value.item() if isinstance(value, np.generic) else value


def mapped(convert: Callable[[Any], Any], values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Keeps a named tuple's type."""
    return getattr(values, "_make", tuple)(map(convert, values))
