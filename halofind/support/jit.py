"""`@kernel`: numba functions that release the GIL and are compiled once per installation.

A run that finds its kernels in the cache never imports numba, which would take a quarter second.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from halofind.support.arguments import Signature, layouts_are_known, read_arguments
from halofind.support.intrinsics import IS_COMPILED
from halofind.support.kernel_cache import cached, source_stamp
from halofind.support.lazy import LazyModule
from halofind.support.machine_code import Entry, MachineCode, Prepared, Variant
from halofind.support.uncompiled import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])

# Called before each compilation, so that a command can explain the wait.
on_compile: list[Callable[[], None]] = []

_compilers = LazyModule("halofind.support.compilers")
_LOADING, _TYPING = threading.RLock(), threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and returns None, a number or a tuple of numbers.

    Such a function needs no reference counts, which threads would otherwise fight over.
    """
    return cast(Function, Kernel(function) if IS_COMPILED else interpreted(function))


def inlined(function: Function) -> Function:
    """Compile a small function that only kernels call, and that becomes part of them."""
    return cast(Function, _Subroutine(function, True) if IS_COMPILED else interpreted(function))


def subroutine(function: Function) -> Function:
    """Like `kernel`, for a function that only kernels call."""
    return cast(Function, _Subroutine(function) if IS_COMPILED else interpreted(function))


class _Subroutine:
    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._inline = function, inline
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only kernels can call {self.py_func.__name__}")

    @property
    def _numba_type_(self) -> Any:
        with _TYPING:
            if self._dispatcher is None:
                self._dispatcher = _compilers.dispatcher_of(self.py_func, self._inline)
        return self._dispatcher._numba_type_


class Kernel(_Subroutine):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._variants: tuple[Variant, ...] = ()
        self._plain: Any = None  # numba's own dispatcher, if its compiler is not as expected
        source_stamp(function.__module__)  # now: an upgrade may replace the file while we run

    def __call__(self, *arguments: Any) -> Any:
        call = self.prepare(arguments)
        return call.variant.run(call) if call else self._plain(*arguments)

    def prepare(self, arguments: tuple[Any, ...]) -> Prepared | None:
        """None if only numba can call this kernel."""
        while self._plain is None:
            variants = self._variants
            for variant in variants:
                if call := variant.prepare(arguments):
                    return call
            with _LOADING:
                if variants is self._variants:  # or else another thread has just added one
                    self._add_variant(arguments)
        return None

    def _add_variant(self, arguments: tuple[Any, ...]) -> None:
        reader, signature = _reader(), Signature(arguments)
        if reader and (entry := _entry_of(self, signature, arguments)):
            self._variants += (Variant(signature, reader, entry),)
        else:
            self._plain = self._plain or _compilers.plain_njit(self.py_func)


@functools.cache
def _reader() -> Entry | None:
    addresses = 0, 0, 0
    if not layouts_are_known():
        return None
    return _entry_of(_Subroutine(read_arguments), Signature(addresses), addresses)


def _entry_of(
    function: _Subroutine, signature: Signature, arguments: tuple[Any, ...]
) -> Entry | None:
    """None if numba's compiler is not as expected."""

    def compile_it(name: str) -> MachineCode | None:
        for notify in on_compile:
            notify()
        return _compilers.machine_code_of(function, arguments, name)

    code = cached(function.py_func, signature.text, compile_it)
    return code and code.load()
