"""Machine operations that numba lacks. They work inside kernels only, compiled or not."""

import operator
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from halofind.support.lazy import LazyModule, lazy

IS_COMPILED = os.environ.get("NUMBA_DISABLE_JIT", "0").strip() in ("", "0")

# For the functions that write machine code, which run only while a kernel compiles.
ir, numba = LazyModule("llvmlite.ir"), LazyModule("numba")
types, cgutils = LazyModule("numba.core.types"), LazyModule("numba.core.cgutils")

_UPDATING = threading.Lock()


class Intrinsic:
    """Like numba's `intrinsic`, but it imports numba only once a kernel that uses it compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def definition(self) -> Callable[..., Any]:
        return self.function

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only kernels can call {self.function.__name__}")

    @lazy
    def _numba_type_(self) -> Any:
        self._registered = numba.extending.intrinsic(self.definition())
        target = numba.core.registry.cpu_target
        target.typing_context.refresh()
        target.target_context.refresh()
        return target.typing_context.resolve_value_type(self._registered)


def intrinsic_or(stand_in: Callable[..., Any]) -> Callable[[Any], Any]:
    """An `Intrinsic`. With NUMBA_DISABLE_JIT=1, the `stand_in` takes its place."""
    return lambda definition: Intrinsic(definition) if IS_COMPILED else stand_in


def _atomic(operation: str, combine: Callable[[Any, Any], Any], order: str = "monotonic") -> Any:
    def update_under_lock(array: Any, index: int, value: int) -> int:
        flat = array.reshape(-1)
        with _UPDATING:
            before = flat[index]
            flat[index] = combine(before, np.array(value).astype(array.dtype)[()])
        return before

    @intrinsic_or(update_under_lock)
    def update(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            element = builder.gep(data, [arguments[1]])
            return builder.atomic_rmw(operation, element, arguments[2], order)

        return array.dtype(array, types.intp, array.dtype), generate

    return update


def _reinterpret(source: str, target: str) -> Any:
    @intrinsic_or(lambda value: np.array(value).astype(source).view(target)[()])
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return getattr(types, target)(getattr(types, source)), generate

    return cast


@intrinsic_or(lambda value: np.int64((int(value) & -int(value) or 2**64).bit_length() - 1))
def lowest_bit(typing_context: Any, value: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@intrinsic_or(lambda value: np.int64((int(value) % 2**64).bit_length()))
def bit_length(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], context.get_constant(types.boolean, False))
        return builder.sub(context.get_constant(types.int64, 64), zeros)

    return types.int64(types.int64), generate


@intrinsic_or(lambda value: np.int64((int(value) % 2**64).bit_count()))
def bit_count(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic_or(lambda array, index: array[index])
def ordered_read(typing_context: Any, array: Any, index: Any) -> Any:
    """An element of a contiguous int64 vector that other threads change."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load_atomic(builder.gep(data, [arguments[1]]), "seq_cst", 8)

    return types.int64(array, types.intp), generate


def _swap_under_lock(array: Any, index: int, expected: int, value: int) -> bool:
    with _UPDATING:
        is_as_expected = array[index] == expected
        array[index] = value if is_as_expected else array[index]
    return is_as_expected


@intrinsic_or(_swap_under_lock)
def swap_if(typing_context: Any, array: Any, index: Any, expected: Any, value: Any) -> Any:
    """Whether an element of a contiguous integer vector was as expected, and so got the value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        element = builder.gep(data, [arguments[1]])
        return builder.extract_value(builder.cmpxchg(element, *arguments[2:], "seq_cst"), 1)

    return types.boolean(array, types.intp, array.dtype, array.dtype), generate


@intrinsic_or(lambda array, row: None)
def prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    """Start to bring a row into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(fields.strides, 0))
        address = builder.gep(builder.bitcast(fields.data, cgutils.voidptr_t), [offset])
        hints = [cgutils.int32_t(each) for each in (0, 3, 1)]  # to be read, and kept; data
        shape = ir.FunctionType(ir.VoidType(), [address.type, *(each.type for each in hints)])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def _check(condition: bool) -> None:
    if not condition:
        raise AssertionError("a kernel's assumption does not hold")


@intrinsic_or(_check)
def assume(typing_context: Any, condition: Any) -> Any:
    """Promise the compiler something, such as an array's width, so that loops vectorise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.assume(arguments[0])
        return context.get_dummy_value()

    return types.none(types.boolean), generate


# In a kernel, int() leaves narrow and unsigned integers as they are.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# An unsigned index spares numba the check for counting from the end, which hinders vectorising.
as_index: Callable[[Any], int] = np.uint64 if IS_COMPILED else as_int  # type: ignore[assignment]

# (array, index, value) on contiguous integer arrays; the outcome is the same in any order.
atomic_add = _atomic("add", operator.add)
atomic_max = _atomic("max", max)
# Likewise, but other threads then see all that this one wrote before. Each gives the old value.
ordered_add = _atomic("add", operator.add, "seq_cst")
ordered_swap = _atomic("xchg", lambda old, new: new, "seq_cst")

# The bits of a positive float32 rise with it, and are a piecewise linear logarithm of it.
float_bits = _reinterpret("float32", "int32")
bits_float = _reinterpret("int32", "float32")
