"""Writes the function by which Python enters a kernel. `machine_code.Entry` says what it does."""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils

_WORD = ir.IntType(64)


def add_entry(library: Any, compiled: Any, name: str) -> str:
    """Finish a library with numba's compiled function and its entry. Gives the results' letters."""
    context, module = compiled.target_context, library.create_ir_module(name)
    entry = ir.Function(module, ir.FunctionType(_WORD, [_WORD.as_pointer()]), name)
    builder = ir.IRBuilder(entry.append_basic_block())
    reading, writing = (_Frame(context, builder, entry.args[0]) for _ in range(2))
    arguments = [reading.take(each) for each in compiled.signature.args]
    callee = context.declare_function(module, compiled.fndesc)
    returned = compiled.signature.return_type
    status, result = context.call_conv.call_function(
        builder, callee, returned, compiled.signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        failure, raised = _Frame(context, builder, entry.args[0]), builder.load(status.excinfoptr)
        address = builder.extract_value(raised, callconv.PICKLE_BUF_IDX)
        failure.put(types.int64, builder.ptrtoint(address, _WORD))
        failure.put(types.int32, builder.extract_value(raised, callconv.PICKLE_BUFSZ_IDX))
        builder.ret(_WORD(1))
    if isinstance(returned, types.BaseTuple):
        letters = "".join(map(writing.put, returned, cgutils.unpack_tuple(builder, result)))
    else:
        letters = "" if returned == types.none else writing.put(returned, result)
    builder.ret(_WORD(0))
    library.add_ir_module(module)
    library.add_linking_library(compiled.library)
    library.finalize()
    return letters


class _Frame:
    """Goes through a frame's words, which are laid out as `arguments.py` describes."""

    def __init__(self, context: Any, builder: Any, start: Any) -> None:
        self._context, self._builder = context, builder
        self._words = (builder.gep(start, [_WORD(place)]) for place in itertools.count())

    def _next(self, kind: Any) -> Any:
        return self._builder.bitcast(next(self._words), kind.as_pointer())

    def take(self, kind: Any) -> Any:
        context, builder = self._context, self._builder
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [self.take(each) for each in kind])
        if kind == types.none:
            return context.get_dummy_value()
        if not isinstance(kind, types.Array):
            return context.unpack_value(builder, kind, self._next(context.get_data_type(kind)))
        array, element = (
            context.make_array(kind)(context, builder),
            context.get_data_type(kind.dtype),
        )
        data = builder.load(self._next(element.as_pointer()))
        shape, strides = ([self.take(types.int64) for _ in range(kind.ndim)] for _ in range(2))
        size = _WORD(context.get_abi_sizeof(element))
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    def put(self, kind: Any, value: Any) -> str:
        """Widen a number to a word. Gives its letter in the notation of `struct`."""
        if not isinstance(kind, types.Boolean | types.Integer | types.Float):
            raise TypeError(f"a kernel cannot return {kind}")
        wide, letter = (types.float64, "d") if isinstance(kind, types.Float) else (types.int64, "q")
        value = self._context.cast(self._builder, value, kind, wide)
        self._builder.store(value, self._next(value.type))
        if isinstance(kind, types.Boolean):
            return "?7x"
        return "Q" if kind == types.uint64 else letter
