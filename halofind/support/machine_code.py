"""Loads a compiled kernel into this process with llvmlite alone, and calls it."""

import ctypes
import functools
import pickle
import struct
from typing import Any, NamedTuple, NoReturn

import numpy as np

from halofind.support.addresses import COMMON_ARRAYS
from halofind.support.arguments import Signature
from halofind.support.arrays import Array
from halofind.support.lazy import LazyModule

_llvm, _compilers = LazyModule("llvmlite.binding"), LazyModule("halofind.support.compilers")
_WITH_GIL = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_WITHOUT_GIL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_ThreeWords = ctypes.c_int64 * 3


class Entry(NamedTuple):
    """A function of a frame's address. It puts its results at the frame's start, and gives 0.

    If it raises, it gives 1, and the frame starts with the address and length of numba's pickle.
    """

    address: int
    results: str  # a letter of `struct` for each
    is_tuple: bool


class MachineCode(NamedTuple):
    name: str  # of the entry
    object_file: bytes
    imports: list[str]  # the functions that it calls in this process
    results: str
    is_tuple: bool

    def load(self) -> Entry:
        engine = _engine()
        name_common_arrays()
        if not all(map(_llvm.address_of_symbol, self.imports)):
            _compilers.name_numbas_helpers()
        engine.add_object_file(_llvm.ObjectFileRef.from_data(self.object_file))
        engine.finalize_object()
        return Entry(engine.get_function_address(self.name), self.results, self.is_tuple)


def name_common_arrays() -> None:
    while COMMON_ARRAYS:
        name, array = COMMON_ARRAYS.popitem()
        _llvm.add_symbol(name, array.ctypes.data)


@functools.cache
def _engine() -> Any:
    _llvm.initialize_native_target()
    _llvm.initialize_native_asmprinter()
    machine = _llvm.Target.from_triple(_llvm.get_process_triple()).create_target_machine(jit=True)
    engine = _llvm.create_mcjit_compiler(_llvm.parse_assembly(""), machine)
    engine.finalize_object()
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))  # threads may run its code until the exit
    return engine


class Prepared(NamedTuple):
    """A call whose arguments have been read. It is valid for as long as they exist."""

    entry: int  # these two are addresses
    start: int
    words: int  # of the frame from there
    frame: Any
    variant: "Variant"

    def read_words(self) -> Array:
        return np.array(self.frame, np.int64)[-self.words :]


class Variant:
    """A kernel for the types of one signature."""

    def __init__(self, signature: Signature, reader: Entry, entry: Entry) -> None:
        self._signature, self._plan, self.entry = signature, signature.plan.ctypes.data, entry
        self._read, self._run = _WITH_GIL(reader.address), _WITHOUT_GIL(entry.address)
        self._scratch = 8 * len(signature.plan)
        self._words = max(signature.words, len(entry.results), 2)
        self._new_frame = ctypes.c_int64 * (len(signature.plan) + self._words)

    def prepare(self, arguments: tuple[Any, ...]) -> Prepared | None:
        """None if the arguments have other types."""
        frame = self._new_frame()
        start = ctypes.addressof(frame) + self._scratch
        request = _ThreeWords(id(arguments), self._plan, start)
        self._read(request)
        return Prepared(self.entry.address, start, self._words, frame, self) if request[0] else None

    def run(self, call: Prepared) -> Any:
        if self._run(call.start):
            raise_pickled(*struct.unpack_from("qq", call.frame, self._scratch))
        if not self.entry.results:
            return None
        results = struct.unpack_from(self.entry.results, call.frame, self._scratch)
        return results if self.entry.is_tuple else results[0]


def raise_pickled(address: int, length: int) -> NoReturn:
    kind, message, _ = pickle.loads(ctypes.string_at(address, length))
    raise kind(*(message or ()))
