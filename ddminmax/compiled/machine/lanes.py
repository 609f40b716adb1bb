"""SIMD primitives. The *lanes* of a register hold four doubles, which one instruction acts on.

LLVM's loop vectoriser does not pay on rows of 4 to 50 entries, so the hot loops are written with
these. LLVM maps them to AVX, to pairs of SSE or NEON registers, or to scalars.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import models, register_model

from .memory import LANES, MATRIX, VECTOR, element, emit_call, primitive

Lanes = Any

WIDE_COLUMNS = 16  # the columns that `wide_tiles` computes, in two registers of eight
_FOUR, _EIGHT = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.DoubleType(), 8)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    """numba's type of a register."""


_LANES = _LanesType("ddminmax.Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FOUR))


def _read(builder: Any, address: Any, register: Any = _FOUR) -> Any:
    return builder.load(builder.bitcast(address, register.as_pointer()), align=8)


def _write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=8)


def _broadcast(builder: Any, number: Any, register: Any = _FOUR) -> Any:
    first = builder.insert_element(register(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, register.count)(None))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return emit_call(builder, f"llvm.fmuladd.v{a.type.count}f64", a.type, a, b, c)


splat = primitive(_LANES(types.float64))(_broadcast)  # one number in every lane
fma = primitive(_LANES(_LANES, _LANES, _LANES))(_multiply_add)  # a * b + c
plus = primitive(_LANES(_LANES, _LANES))(ir.IRBuilder.fadd)
times = primitive(_LANES(_LANES, _LANES))(ir.IRBuilder.fmul)


@primitive(_LANES(MATRIX, types.int64, types.int64))
def fetch(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    """``matrix[row, column : column + 4]``."""
    return _read(builder, element(builder, matrix, row, column))


@primitive(types.none(MATRIX, types.int64, types.int64, _LANES))
def store(builder: Any, matrix: Any, row: Any, column: Any, value: Any) -> None:
    _write(builder, element(builder, matrix, row, column), value)


@primitive(_LANES(VECTOR, types.int64))
def take(builder: Any, vector: Any, index: Any) -> Any:
    """``vector[index : index + 4]``."""
    return _read(builder, builder.gep(vector, [index]))


@primitive(types.none(VECTOR, types.int64, _LANES))
def put(builder: Any, vector: Any, index: Any, value: Any) -> None:
    _write(builder, builder.gep(vector, [index]), value)


@primitive(types.float64(_LANES))
def total(builder: Any, value: Any) -> Any:
    """The sum over the lanes."""
    a, b, c, d = (builder.extract_element(value, _INDEX(i)) for i in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


@primitive(_LANES(_LANES, _LANES))
def larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@primitive(types.boolean(_LANES, _LANES))
def any_above(builder: Any, a: Any, b: Any) -> Any:
    """Whether ``a > b`` in some lane."""
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _shuffle(*places: int) -> Any:
    """Return a function that picks four lanes from the eight of two vectors."""

    @primitive(_LANES(_LANES, _LANES))
    def pick(builder: Any, a: Any, b: Any) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, LANES)(list(places)))

    return pick


evens, odds = _shuffle(0, 4, 2, 6), _shuffle(1, 5, 3, 7)
low_halves, high_halves = _shuffle(0, 1, 4, 5), _shuffle(2, 3, 6, 7)


@primitive(types.boolean())
def has_wide_lanes(builder: Any) -> Any:
    """Whether the code is compiled for AVX-512, whose eight lanes make products twice as fast."""
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    return cgutils.bool_t("+avx512f" in features.split(","))


@primitive(types.none(MATRIX, types.float64, MATRIX, MATRIX, types.int64))
def wide_tiles(builder: Any, C: Any, sign: Any, A: Any, B: Any, depth: Any) -> None:
    """``dense.accumulate(C, sign, A, B, 4, WIDE_COLUMNS, depth)`` in AVX-512. Each entry is summed
    in the same order as there, so no result depends on the processor."""
    places = [(i, j) for i in range(LANES) for j in range(0, WIDE_COLUMNS, _EIGHT.count)]
    sums = {place: cgutils.alloca_once_value(builder, _EIGHT(None)) for place in places}
    index = depth.type
    with cgutils.for_range(builder, depth) as loop:
        for (i, j), slot in sums.items():
            a = _broadcast(builder, builder.load(element(builder, A, loop.index, index(i))), _EIGHT)
            b = _read(builder, element(builder, B, loop.index, index(j)), _EIGHT)
            builder.store(_multiply_add(builder, a, b, builder.load(slot)), slot)
    with builder.if_then(builder.fcmp_unordered("!=", sign, sign.type(0))):
        factor = _broadcast(builder, sign, _EIGHT)
        for (i, j), slot in sums.items():
            old = _read(builder, element(builder, C, index(i), index(j)), _EIGHT)
            builder.store(_multiply_add(builder, factor, builder.load(slot), old), slot)
    for (i, j), slot in sums.items():
        _write(builder, element(builder, C, index(i), index(j)), builder.load(slot))
