"""Distance tests on 16 positions at once. numba does not vectorise a loop that sets bits."""

from typing import Any

import numpy as np

from halofind.support.intrinsics import cgutils, intrinsic_or, ir, types

LANES = 16


def _floats() -> Any:
    return ir.VectorType(ir.FloatType(), LANES)


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    choice = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), list(lanes))
    return builder.shuffle_vector(vector, vector, choice)


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    return _picked(builder, builder.insert_element(empty, value, cgutils.int32_t(0)), [0] * LANES)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _gaps(builder: Any, along: Any, middle: Any) -> Any:
    if along.type == _floats():
        return builder.fsub(along, _repeated(builder, middle))
    wrapped = builder.sub(along, _repeated(builder, builder.trunc(middle, cgutils.int32_t)))
    return builder.sitofp(wrapped, _floats())


def _near_in_numpy(positions: Any, first: int, centre: Any, halves: Any, limit: float) -> int:
    rows = np.asarray(positions[first : first + LANES])
    if rows.dtype == np.float32:
        gaps = rows - np.array(centre, np.float32)
    else:
        gaps = (rows - np.array(centre, np.int64)).astype(np.int32).astype(np.float32)
    if halves is not None:
        gaps = np.maximum(np.abs(gaps) - np.array(halves, np.float32), 0)
    return (np.square(gaps).sum(axis=1) <= np.float32(limit)) @ 2 ** np.arange(LANES)


@intrinsic_or(_near_in_numpy)
def near_lanes(
    typing_context: Any, positions: Any, first: Any, centre: Any, halves: Any, limit: Any
) -> Any:
    """Bit i says whether row `first + i` has a squared distance of at most `limit` from a box.

    The positions are contiguous (n, 3) uint32, and all 16 rows must exist. The box has an integer
    centre and float32 half sides; with None for those, it is a point. Velocities can be tested
    too: they and their centre are float32.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(positions)(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(3))])
        element = context.get_data_type(positions.dtype)
        rows = builder.bitcast(start, ir.VectorType(element, 3 * LANES).as_pointer())
        rows, total = builder.load(rows, align=4), None
        for axis in range(3):
            along = _picked(builder, rows, range(axis, 3 * LANES, 3))
            gaps = _gaps(builder, along, builder.extract_value(arguments[2], axis))
            if halves != types.none:
                half = _repeated(builder, builder.extract_value(arguments[3], axis))
                gaps = builder.fsub(_larger(builder, gaps, builder.fneg(gaps)), half)
                gaps = _larger(builder, gaps, ir.Constant(_floats(), None))
            squares = builder.fmul(gaps, gaps)
            total = squares if total is None else builder.fadd(total, squares)
        near = builder.fcmp_ordered("<=", total, _repeated(builder, arguments[4]))
        return builder.zext(builder.bitcast(near, ir.IntType(LANES)), ir.IntType(64))

    if positions.dtype not in (types.uint32, types.float32) or positions.layout != "C":
        return None
    point = types.UniTuple(types.int64 if positions.dtype == types.uint32 else types.float32, 3)
    return types.int64(positions, types.int64, point, halves, types.float32), generate
