"""`@blockwise`: a subroutine for one block becomes one for a whole loop. See `blocks.py`."""

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from halofind.parallel.blocks import MOST_BLOCKS, Block, block_at, block_count, run_blocks
from halofind.support.addresses import by_address, call_compiled, compiled_for, reserve
from halofind.support.intrinsics import cgutils, intrinsic_or, ir, types
from halofind.support.jit import subroutine

Arguments = ParamSpec("Arguments")
Total = TypeVar("Total")


def blockwise(
    function: Callable[Concatenate[Block, Arguments], Total],
) -> Callable[Concatenate[int, Arguments], Total]:
    """Kernels call the result with a count in place of the Block, and get the sum of the blocks'.

    The function may return a number, a tuple of numbers, or nothing. Its blocks run in any order
    and at the same time, so each must write only what is its own.
    """
    body: Any = subroutine(function)

    def in_python(count: int, *arguments: Any) -> Any:
        parts = [body(block_at(each, count), *arguments) for each in range(block_count(count))]
        if isinstance(parts[0], tuple):
            return tuple(map(sum, zip(*parts, strict=True)))
        return None if parts[0] is None else sum(parts)

    @intrinsic_or(in_python)
    def over_blocks(typing_context: Any, count: Any, *arguments: Any) -> Any:
        arguments = tuple(map(types.unliteral, arguments))
        compiled = compiled_for(body, (types.NamedUniTuple(types.int64, 3, Block), *arguments))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _Loop(context, builder, compiled).run(*values)

        packed = types.StarArgTuple.from_types(arguments)
        return compiled.signature.return_type(types.int64, packed), generate

    return over_blocks


class _Loop:
    """Writes the machine code for one call of a `blockwise` function."""

    def __init__(self, context: Any, builder: Any, body: Any) -> None:
        self._context, self._builder, self._body = context, builder, body
        self._total = context.get_value_type(body.signature.return_type)

    def run(self, count: Any, packed: Any) -> Any:
        builder = self._builder
        blocks = self._call(compiled_for(block_count, (types.int64,)), [count])
        total, parts = reserve(builder, self._total, 1), self._share(count, packed)
        builder.store(builder.load(_element(builder, parts, cgutils.intp_t(0))), total)
        with cgutils.for_range(builder, blocks, start=cgutils.intp_t(1)) as each:
            part = builder.load(_element(builder, parts, each.index))
            builder.store(_added(builder, builder.load(total), part), total)
        return builder.load(total)

    def _call(self, compiled: Any, values: list[Any]) -> Any:
        status, value = call_compiled(self._context, self._builder, compiled, values)
        with cgutils.if_unlikely(self._builder, status.is_error):
            self._context.call_conv.return_status_propagate(self._builder, status)
        return value

    def _share(self, count: Any, packed: Any) -> Any:
        """The frame holds the arguments, and then the blocks' results, to which this points."""
        builder = self._builder
        layout = ir.LiteralStructType([packed.type, ir.ArrayType(self._total, MOST_BLOCKS)])
        frame = reserve(builder, layout, 1)
        builder.store(packed, cgutils.gep(builder, frame, 0, 0))
        addresses = [
            builder.ptrtoint(each, cgutils.intp_t) for each in (self._entry(layout), frame)
        ]
        failed = self._call(compiled_for(run_blocks, (types.int64,) * 3), [*addresses, count])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, failed)):
            message = f"a block of {self._body.fndesc.qualname} failed"
            self._context.call_conv.return_user_exc(builder, RuntimeError, (message,))
        return cgutils.gep(builder, frame, 0, 1)

    def _entry(self, layout: Any) -> Any:
        """A function of the frame's address and a Block's three numbers. It gives 1 on failure."""
        module = self._builder.module
        entry = ir.Function(module, by_address(), module.get_unique_name("one_block"))
        entry.linkage = "internal"
        builder, (address, *block) = ir.IRBuilder(entry.append_basic_block()), entry.args
        frame = builder.inttoptr(address, layout.as_pointer())
        arguments = cgutils.unpack_tuple(builder, builder.load(cgutils.gep(builder, frame, 0, 0)))
        values = [cgutils.pack_array(builder, block), *arguments]
        status, part = call_compiled(self._context, builder, self._body, values)
        builder.store(part, _element(builder, cgutils.gep(builder, frame, 0, 1), block[0]))
        builder.ret(builder.zext(status.is_error, cgutils.intp_t))
        return entry


def _element(builder: Any, array: Any, index: Any) -> Any:
    return builder.gep(array, [cgutils.intp_t(0), index])


def _added(builder: Any, one: Any, other: Any) -> Any:
    if isinstance(one.type, ir.Aggregate):
        for place in range(len(one.type)):
            pair = (builder.extract_value(each, place) for each in (one, other))
            one = builder.insert_value(one, _added(builder, *pair), place)
        return one
    if isinstance(one.type, ir.IntType):
        return builder.add(one, other)
    return builder.fadd(one, other) if one.type == ir.DoubleType() else one  # or else it is None
