"""The inner loop of a product in AVX-512, where that runs twice as fast as four lanes do.

Each entry is summed in the order of `dense.accumulate`, so no result depends on the processor.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target

from .memory import LANES, MATRIX, element, primitive

WIDTH = 16  # columns, in two registers of eight
_EIGHT = ir.VectorType(ir.DoubleType(), 8)
_INDEX = ir.IntType(32)


@primitive(types.boolean())
def has_wide_lanes(builder: Any) -> Any:
    """Whether the code is compiled for a processor with AVX-512."""
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    return cgutils.bool_t("+avx512f" in features.split(","))


@primitive(types.none(MATRIX, types.float64, MATRIX, MATRIX, types.int64))
def wide_tiles(builder: Any, C: Any, sign: Any, A: Any, B: Any, depth: Any) -> None:
    """``accumulate(C, sign, A, B, 4, WIDTH, depth)``."""
    signature, number = ir.FunctionType(_EIGHT, [_EIGHT] * 3), depth.type
    fma = cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v8f64")

    def at(matrix: Any, row: Any, column: int) -> Any:
        return builder.bitcast(element(builder, matrix, row, number(column)), _EIGHT.as_pointer())

    def splat(value: Any) -> Any:
        first = builder.insert_element(_EIGHT(ir.Undefined), value, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, 8)(None))

    places = [(i, j) for i in range(LANES) for j in range(0, WIDTH, 8)]
    sums = {place: cgutils.alloca_once_value(builder, _EIGHT(None)) for place in places}
    with cgutils.for_range(builder, depth) as loop:
        for (i, j), total in sums.items():
            a = splat(builder.load(element(builder, A, loop.index, number(i))))
            b = builder.load(at(B, loop.index, j), align=8)
            builder.store(builder.call(fma, [a, b, builder.load(total)]), total)
    with builder.if_then(builder.fcmp_unordered("!=", sign, sign.type(0))):
        for (i, j), total in sums.items():
            old = builder.load(at(C, number(i), j), align=8)
            builder.store(builder.call(fma, [splat(sign), builder.load(total), old]), total)
    for (i, j), total in sums.items():
        builder.store(builder.load(total), at(C, number(i), j), align=8)
