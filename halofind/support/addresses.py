"""What kernels reach by its address: arrays on their stack or beside them, and other functions."""

import ctypes
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from halofind.support.arrays import CACHE_LINE, Array
from halofind.support.intrinsics import Intrinsic, cgutils, intrinsic_or, ir, numba, types
from halofind.support.uncompiled import for_kernel

COMMON_ARRAYS: dict[str, Array] = {}  # whose names are still to be given to LLVM


def by_address() -> Any:
    """The one kind of function that is called by its address: four integers in, and one out."""
    return ir.FunctionType(cgutils.intp_t, [cgutils.intp_t] * 4)


def _array_getter(
    stand_in: Callable[[], Array], shape: tuple[int, ...], dtype: Any, locate: Callable[..., Any]
) -> Callable[[], Array]:
    @intrinsic_or(lambda: for_kernel(stand_in()))
    def get(typing_context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array, model = context.make_array(kind)(context, builder), np.empty(shape, dtype)
            context.populate_array(
                array,
                data=locate(builder, context.get_data_type(kind.dtype), model.size),
                shape=[cgutils.intp_t(each) for each in shape],
                strides=[cgutils.intp_t(each) for each in model.strides],
                itemsize=cgutils.intp_t(model.itemsize),
                meminfo=None,
            )
            return array._getvalue()

        kind = types.Array(numba.from_dtype(np.dtype(dtype)), len(shape), "C")
        return kind(), generate

    return get


def stack_array(dtype: type, *shape: int) -> Callable[[], Array]:
    """A function that gives a kernel a little scratch, which lasts until its caller returns."""
    return _array_getter(lambda: np.empty(shape, dtype), shape, dtype, reserve)


def reserve(builder: Any, element: Any, size: int) -> Any:
    """Room on the stack. Unlike numba's own, it is not cleared in every call."""
    with builder.goto_entry_block():
        room = builder.alloca(element, size)
    room.align = CACHE_LINE
    return room


def common_array(name: str, array: Array) -> Callable[[], Array]:
    """A function that gives any kernel this array. They know it by name, and so can be cached."""
    COMMON_ARRAYS[name] = array
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(array))  # threads may read it until the exit

    def look_up(builder: Any, element: Any, size: int) -> Any:
        known = builder.module.globals.get(name)
        whole = known or ir.GlobalVariable(builder.module, ir.ArrayType(element, size), name)
        return builder.bitcast(whole, element.as_pointer())

    return _array_getter(lambda: array, array.shape, array.dtype, look_up)


@Intrinsic
def word_at(typing_context: Any, address: Any) -> Any:
    """The 64 bits at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], cgutils.intp_t.as_pointer()), align=1)

    return types.int64(types.int64), generate


@Intrinsic
def put_word(typing_context: Any, address: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], cgutils.intp_t.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@Intrinsic
def call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a function of the kind `by_address` with a tuple of its four arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], by_address().as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, 4)), generate


def compiled_for(function: Any, arguments: tuple[Any, ...]) -> Any:
    """numba's result of compiling a subroutine for these types."""
    dispatcher = function._numba_type_.dispatcher
    dispatcher.compile(arguments)
    return dispatcher.overloads[arguments]


def call_compiled(context: Any, builder: Any, compiled: Any, values: list[Any]) -> tuple[Any, Any]:
    """Write a call to what `compiled_for` gave. Returns numba's status, and the value."""
    context.add_linking_libs([compiled.library])
    status, value = context.call_internal_no_propagate(
        builder, compiled.fndesc, compiled.signature, values
    )
    return status, value


@intrinsic_or(lambda: None)
def pause(typing_context: Any) -> Any:
    """In a loop that waits: leave the core's units to the other thread on it for a moment."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if builder.module.triple.startswith("x86"):
            shape = ir.FunctionType(ir.VoidType(), [])
            builder.call(
                cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.sse2.pause"), []
            )
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic_or(lambda microseconds: time.sleep(1e-6 * microseconds))
def nap(typing_context: Any, microseconds: Any) -> Any:
    """Leave the core to others for less than a second."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, per_unit = ("Sleep", 1000) if sys.platform == "win32" else ("usleep", 1)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.int32_t])
        sleep = cgutils.get_or_insert_function(builder.module, shape, name)
        builder.call(
            sleep,
            [builder.trunc(builder.udiv(arguments[0], cgutils.intp_t(per_unit)), shape.args[0])],
        )
        return context.get_dummy_value()

    return types.none(types.int64), generate
