"""Four doubles in one SIMD register.

LLVM's loop vectoriser does not pay on rows of 4 to 50 entries, so the hot loops name their
vectors. LLVM maps them to AVX, to pairs of SSE or NEON registers, or to scalars.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from .memory import LANES, MATRIX, VECTOR, element, primitive

Lanes = Any

_LLVM = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("ddminmax.Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM)


_LANES = LanesType()


def _read(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _LLVM.as_pointer()), align=8)


def _write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, _LLVM.as_pointer()), align=8)


@primitive(_LANES(MATRIX, types.int64, types.int64))
def load(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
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


@primitive(_LANES(types.float64))
def splat(builder: Any, number: Any) -> Any:
    """One number in every lane."""
    first = builder.insert_element(_LLVM(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


@primitive(_LANES(_LANES, _LANES))
def plus(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


@primitive(_LANES(_LANES, _LANES))
def times(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@primitive(_LANES(_LANES, _LANES, _LANES))
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    signature = ir.FunctionType(_LLVM, [_LLVM] * 3)
    fused = cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v4f64")
    return builder.call(fused, [a, b, c])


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
