"""Teaches numba the type and the operations of `simd.py`, which says what each does."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_LANES = 8
_LANE = cgutils.int32_t


class EightType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"eight({dtype})")


@register_model(EightType)
class _EightModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: EightType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, _LANES))


_TRUTHS = EightType(types.boolean)


def _shuffled(builder: Any, values: Any, lanes: Sequence[int], more: Any = None) -> Any:
    """Those lanes of the values, which `more` continue."""
    mask = ir.VectorType(_LANE, len(lanes))(list(lanes))
    return builder.shuffle_vector(values, values if more is None else more, mask)


def _call(builder: Any, name: str, kind: Any, result: Any, *arguments: Any) -> Any:
    """One of LLVM's own functions, whose name has a place for that kind of vector."""
    name = "llvm." + name.format(f"v{_LANES}{kind.element.intrinsic_name}")
    shape = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def _as_eight(context: Any, builder: Any, value: Any, given: Any, wanted: EightType) -> Any:
    """A number, or another type of eight, converted."""
    target = context.get_value_type(wanted)
    if not isinstance(given, EightType):
        value = context.cast(builder, value, given, wanted.dtype)
        return _shuffled(builder, builder.insert_element(target(None), value, _LANE(0)), [0] * 8)
    old, new = given.dtype, wanted.dtype
    if value.type == target:
        return value
    is_signed = getattr(old, "signed", False)
    if isinstance(old, types.Float):
        if not isinstance(new, types.Float):
            return builder.fptosi(value, target)
        return (builder.fpext if new.bitwidth > old.bitwidth else builder.fptrunc)(value, target)
    if isinstance(new, types.Float):
        return (builder.sitofp if is_signed else builder.uitofp)(value, target)
    if target.element.width < value.type.element.width:
        return builder.trunc(value, target)
    return (builder.sext if is_signed else builder.zext)(value, target)


def _register(operation: Any, write: Callable[..., Any], compares: bool = False) -> None:
    """`write(builder, dtype)` gives the builder's method for two operands."""

    def shared_type(one: Any, other: Any) -> EightType | None:
        kinds = {each for each in (one, other) if not isinstance(each, types.Number)}
        return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), EightType) else None

    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda a, b: (kind := shared_type(a, b)) and (_TRUTHS if compares else kind)

    @lower_builtin(operation, EightType, EightType)
    @lower_builtin(operation, EightType, types.Number)
    @lower_builtin(operation, types.Number, EightType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = next(each for each in signature.args if isinstance(each, EightType))
        pairs = zip(arguments, signature.args, strict=True)
        return write(builder, kind.dtype)(*(_as_eight(context, builder, *p, kind) for p in pairs))


def _arithmetic(for_integers: str, for_floats: str) -> Callable[..., Any]:
    return lambda builder, dtype: getattr(
        builder, for_floats if isinstance(dtype, types.Float) else for_integers
    )


def _comparison(sign: str) -> Callable[..., Any]:
    method = _arithmetic("icmp_signed", "fcmp_ordered")
    return lambda builder, dtype: lambda one, other: method(builder, dtype)(sign, one, other)


for _name, _methods in {
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "truediv": ("", "fdiv"),
    "and": ("and_", ""),
    "or": ("or_", ""),
    "lshift": ("shl", ""),
    "rshift": ("ashr", ""),
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _register(getattr(operator, _form), _arithmetic(*_methods))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _register(getattr(operator, _name), _comparison(_sign), compares=True)


def _element(context: Any, builder: Any, kind: Any, array: Any, first: Any, count: Any) -> Any:
    """The address of `count` elements of a contiguous array."""
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        end = builder.add(first, first.type(count) if isinstance(count, int) else count)
        for place in (first, end):
            cgutils.do_boundscheck(context, builder, place, builder.add(fields.nitems, end.type(1)))
    return builder.gep(fields.data, [first])


def load_eight(typing_context: Any, array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, kind = (
            _element(context, builder, array, arguments[0], arguments[1], _LANES),
            signature.return_type,
        )
        return builder.load(
            builder.bitcast(start, context.get_value_type(kind).as_pointer()), align=1
        )

    return (EightType(array.dtype)(array, types.intp), generate) if array.layout == "C" else None


def store_eight(typing_context: Any, array: Any, first: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _element(context, builder, array, arguments[0], arguments[1], _LANES)
        stored = _as_eight(context, builder, arguments[2], values, EightType(array.dtype))
        builder.store(stored, builder.bitcast(start, stored.type.as_pointer()), align=1)
        return context.get_dummy_value()

    return (types.none(array, types.intp, values), generate) if array.layout == "C" else None


def store_lowest(typing_context: Any, array: Any, first: Any, values: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, first, stored, count = arguments
        start = _element(context, builder, array, arguments[0], first, count)
        bits = builder.sub(builder.shl(count.type(1), count), count.type(1))
        mask = builder.bitcast(builder.trunc(bits, cgutils.int8_t), context.get_value_type(_TRUTHS))
        given = stored, builder.bitcast(start, stored.type.as_pointer()), _LANE(1), mask
        _call(builder, "masked.store.{}.p0", stored.type, ir.VoidType(), *given)
        return context.get_dummy_value()

    signature = types.none(array, types.intp, EightType(array.dtype), types.intp)
    return (signature, generate) if array.layout == "C" else None


def chosen_first(typing_context: Any, values: Any, truths: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        return _call(builder, "experimental.vector.compress.{}", kind, kind, *arguments, kind(None))

    return values(values, _TRUTHS), generate


def gather_eight(typing_context: Any, array: Any, places: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, addresses = context.get_value_type(signature.return_type), EightType(types.int64)
        indices = _as_eight(context, builder, arguments[1], places, addresses)
        for lane in range(_LANES if context.enable_boundscheck else 0):
            _element(
                context,
                builder,
                array,
                arguments[0],
                builder.extract_element(indices, _LANE(lane)),
                1,
            )
        data = context.make_array(array)(context, builder, arguments[0]).data
        first, size = (
            _as_eight(context, builder, each, types.int64, addresses)
            for each in (
                builder.ptrtoint(data, cgutils.intp_t),
                cgutils.intp_t(array.dtype.bitwidth // 8),
            )
        )
        pointers = builder.inttoptr(
            builder.add(first, builder.mul(indices, size)), ir.VectorType(data.type, _LANES)
        )
        every = context.get_value_type(_TRUTHS)([1] * _LANES)
        return _call(
            builder, "masked.gather.{}.v8p0", kind, kind, pointers, _LANE(1), every, kind(None)
        )

    return (EightType(array.dtype)(array, places), generate) if array.layout == "C" else None


def gather_triples(typing_context: Any, table: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        triple, parts = ir.VectorType(context.get_value_type(table.dtype), 3), []
        for lane in map(_LANE, range(_LANES)):
            row = context.cast(
                builder, builder.extract_element(arguments[1], lane), rows.dtype, types.intp
            )
            start = _element(
                context, builder, table, arguments[0], builder.mul(row, row.type(3)), 3
            )
            part = builder.load(builder.bitcast(start, triple.as_pointer()), align=1)
            parts.append(_shuffled(builder, part, [0, 1, 2, 2]))
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [
                _shuffled(builder, one, range(2 * len(one.type)), other) for one, other in pairs
            ]
        columns = [_shuffled(builder, parts[0], range(axis, 4 * _LANES, 4)) for axis in range(3)]
        return context.make_tuple(builder, signature.return_type, columns)

    signature = types.UniTuple(EightType(table.dtype), 3)(table, rows)
    return (signature, generate) if table.layout == "C" else None


def eight_in_column(typing_context: Any, table: Any, first: Any, column: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width, place = len(columns), builder.mul(arguments[1], cgutils.intp_t(len(columns)))
        start = _element(context, builder, table, arguments[0], place, _LANES * width)
        whole = ir.VectorType(context.get_value_type(table.dtype), _LANES * width)
        rows = builder.load(builder.bitcast(start, whole.as_pointer()), align=1)
        result = context.get_value_type(signature.return_type)(None)
        for each in range(width):  # only one is left once the column is known
            is_wanted = builder.icmp_signed("==", arguments[2], cgutils.intp_t(each))
            own = _shuffled(builder, rows, range(each, _LANES * width, width))
            result = builder.select(is_wanted, own, result)
        return result

    signature = EightType(table.dtype)(table, types.intp, types.intp, columns)
    return (signature, generate) if table.layout == "C" else None


def eight_of(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.get_value_type(signature.return_type)(None)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, arguments[0], _LANES)):
            result = builder.insert_element(result, value, _LANE(lane))
        return result

    return EightType(values.dtype)(values), generate


def _converting(given: Any, wanted: EightType) -> Callable[..., Any]:
    return lambda context, builder, _, values: _as_eight(context, builder, values[0], given, wanted)


def repeated(typing_context: Any, value: Any) -> Any:
    return EightType(value)(value), _converting(value, EightType(value))


def converted(typing_context: Any, values: Any, dtype: Any) -> Any:
    wanted = EightType(dtype.instance_type)
    return wanted(values, dtype), _converting(values, wanted)


def eight_bits(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return EightType(types.int32)(EightType(types.float32)), generate


def choose(typing_context: Any, truths: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        other = _as_eight(context, builder, arguments[2], otherwise, chosen)
        return builder.select(arguments[0], arguments[1], other)

    return chosen(_TRUTHS, chosen, otherwise), generate


def swapped(typing_context: Any, values: Any, bit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = arguments[0]
        for each in (1, 2, 4):  # only one is left once the constant is known
            other = _shuffled(builder, result, [lane ^ each for lane in range(_LANES)])
            is_set = cgutils.is_not_null(builder, builder.and_(arguments[1], cgutils.intp_t(each)))
            result = builder.select(is_set, other, result)
        return result

    return values(values, types.intp), generate


def truths_of(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte = builder.trunc(arguments[0], cgutils.int8_t)
        return builder.bitcast(byte, context.get_value_type(_TRUTHS))

    return _TRUTHS(types.int64), generate


def bits_of(typing_context: Any, truths: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], cgutils.int8_t), cgutils.intp_t)

    return types.int64(_TRUTHS), generate


def first_of(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], _LANE(0))

    return values.dtype(values), generate


def square_root(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt.{}", arguments[0].type, arguments[0].type, *arguments)

    return values(values), generate
