"""Records of numbers and arrays that Python and compiled code share.

Compiled code sees a record as one pointer, a vector as a bare pointer and a matrix as a pointer
and a row stride. Calls therefore cost no unboxing and no reference counting, which on a small
problem would outweigh the arithmetic. In return kernels cannot slice, allocate or ask for a
length: sizes are fields of the records, and Python owns all memory.
"""

import operator
from array import array
from collections.abc import Callable
from ctypes import addressof, c_char
from typing import Annotated, Any, ClassVar, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from ...util.arrays import Array, IntArray

Vector = Annotated[Array, "vector"]
Matrix = Annotated[Array, "matrix"]
Indices = Annotated[IntArray, "indices"]

LANES = 4


class MatrixType(types.Type):
    def __init__(self) -> None:
        super().__init__("ddminmax.Matrix")


class StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        super().__init__(f"ddminmax.{name}")
        self.fields = fields


VECTOR = types.CPointer(types.float64)
MATRIX = MatrixType()
_INTEGER, _REAL, _INDICES = types.int64, types.float64, types.CPointer(types.int64)
_KINDS = {int: _INTEGER, float: _REAL, Vector: VECTOR, Matrix: MATRIX, Indices: _INDICES}


class Struct:
    """Base of records. Annotate fields as int, float, Vector, Matrix, Indices, a record or a list
    of records. Numbers start at zero. Compiled code may change numbers and array contents.

    In place of an array of zeros, the constructor takes its size or, for a matrix, its shape. All
    these share one allocation, and become NumPy arrays only if Python reads them.
    """

    numba_type: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        fields: dict[str, tuple[int, Any]] = {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if name != "numba_type":
                fields[name] = word, kind = 2 * len(fields), _numba_type(hint)  # two for a matrix
                if isinstance(kind, types.Number):
                    setattr(cls, name, _number(word, kind))
        cls.numba_type = StructType(cls.__name__, fields)

    def __init__(self, **fields: Any) -> None:
        layout, owner, end = self.numba_type.fields, vars(self), 0
        places: dict[str, tuple[int, int, int, int | None]] = {}  # word, start, size and rows
        owner["_words"] = words = array("q", bytes(16 * len(layout)))
        owner["_numbers"] = memoryview(words).cast("B").cast("d")
        owner["address"], owner["_places"] = words.buffer_info()[0], places
        for name, value in fields.items():
            word, kind = layout[name]
            if kind is _INTEGER:
                words[word] = int(value)
            elif type(value) is tuple:
                rows, stride = value[0] + -value[0] % LANES, value[1] + -value[1] % LANES
                places[name], words[word + 1] = (word, end, rows * stride, rows), stride
                end += rows * stride + 8  # spare lanes, up to the next cache line
            elif type(value) is int and kind is not _REAL:
                places[name] = word, end, value + LANES * (kind is VECTOR), None
                end += value + LANES + -(value + LANES) % 8
            else:
                self.__setattr__(name, value)
        if places:
            owner["_zeros"], address = _aligned(end)
            for word, start, _, _ in places.values():
                words[word] = address + 8 * start

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self.numba_type.fields[name]
        if kind is _INTEGER:
            self._words[word] = int(value)
            return
        if kind is _REAL:
            self._numbers[word] = value
            return
        target, kept = value, "_" + name
        if isinstance(value, Struct):
            address = value.address
        elif isinstance(value, list):
            target = np.array([item.address for item in value], np.intp)
            address = target.ctypes.data
        else:
            dtype = np.int64 if kind is _INDICES else np.float64
            if value.dtype != dtype or not value.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous {dtype.__name__} array")
            address = value.ctypes.data
        words, owner, stride = self._words, vars(self), value.shape[1] if kind is MATRIX else 0
        # One statement without a call, so no interrupt can part a pointer from what owns it.
        words[word], words[word + 1], owner[name], owner[kept] = address, stride, value, target

    def __getattr__(self, name: str) -> Any:
        """Make the array of a field that was given by its size."""
        if name not in vars(self).get("_places", ()):
            raise AttributeError(name)
        word, start, size, rows = self._places[name]
        value = self._zeros[start : start + size]
        if rows is not None:
            value = value.reshape(rows, self._words[word + 1])
        is_indices = self.numba_type.fields[name][1] is _INDICES
        return vars(self).setdefault(name, value.view(np.int64) if is_indices else value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.numba_type.fields if hasattr(self, name)}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Struct.__init__(self, **fields)


def _number(word: int, kind: Any) -> property:
    if kind is _INTEGER:
        return property(lambda record: record._words[word])
    return property(lambda record: record._numbers[word])


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is list:
        return types.CPointer(get_args(hint)[0].numba_type)
    return _KINDS.get(hint) or hint.numba_type


def _aligned(size: int) -> tuple[Array, int]:
    """Return zeros on a cache line's boundary, and their address."""
    block = np.zeros(size + 8)
    address = addressof(c_char.from_buffer(block.data))  # much quicker than NumPy's own `ctypes`
    start = -address % 64 // 8
    return block[start : start + size], address + 8 * start


def new_vector(size: int) -> Array:
    """Return zeros, with room for a last partial set of lanes."""
    return _aligned(size + LANES)[0]


def new_matrix(rows: int, columns: int) -> Array:
    """Return zeros, padded to whole tiles."""
    rows, columns = rows + -rows % LANES, columns + -columns % LANES
    return _aligned(rows * columns + LANES)[0][:-LANES].reshape(rows, columns)


def as_matrix(values: Array) -> Array:
    """Return a padded copy."""
    matrix = new_matrix(*values.shape)
    matrix[: values.shape[0], : values.shape[1]] = values
    return matrix


def new_indices(size: int) -> IntArray:
    return np.zeros(size, np.int64)


# How numba types and lowers all this.

register_model(StructType)(models.OpaqueModel)


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("data", VECTOR), ("stride", types.int64)])


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, record: StructType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


def _field(context: Any, builder: Any, kind: StructType, record: Any, name: str) -> Any:
    word, field = kind.fields[name]
    address = builder.gep(record, [ir.IntType(64)(8 * word)])
    return builder.bitcast(address, context.get_value_type(field).as_pointer())


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: StructType, record: Any, name: str) -> Any:
    return builder.load(_field(context, builder, kind, record, name))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, args[1], given, kind.fields[name][1])
    builder.store(value, _field(context, builder, kind, args[0], name))


def element(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Emit the address of one entry of a matrix."""
    offset = builder.add(builder.mul(row, builder.extract_value(matrix, 1)), column)
    return builder.gep(builder.extract_value(matrix, 0), [offset], inbounds=True)


_PAIR = types.UniTuple(types.int64, 2)


@templates.infer_global(operator.getitem)
class _GetEntry(templates.ConcreteTemplate):
    cases = (types.float64(MATRIX, _PAIR),)


@templates.infer_global(operator.setitem)
class _SetEntry(templates.ConcreteTemplate):
    cases = (types.none(MATRIX, _PAIR, types.float64),)


@lower_builtin(operator.getitem, MatrixType, types.UniTuple)
def _get_entry(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(element(builder, args[0], *cgutils.unpack_tuple(builder, args[1])))


@lower_builtin(operator.setitem, MatrixType, types.UniTuple, types.float64)
def _set_entry(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(args[2], element(builder, args[0], *cgutils.unpack_tuple(builder, args[1])))


def primitive(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn ``emit(builder, *arguments)``, which writes LLVM code, into a function for kernels."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def function(*arguments: Any) -> None:
            raise TypeError(f"{emit.__name__} runs only in compiled code")

        members = {"key": function, "cases": (signature,)}
        template = type(emit.__name__, (templates.ConcreteTemplate,), members)
        templates.infer_global(function, types.Function(template))
        lower_builtin(function, *signature.args)(
            lambda context, builder, _, args: emit(builder, *args)
        )
        return function

    return decorate


@primitive(MATRIX(VECTOR, types.int64, types.int64))
def view(builder: Any, vector: Any, offset: Any, stride: Any) -> Any:
    """The matrix with this row stride that starts at ``vector[offset]``."""
    return cgutils.make_anonymous_struct(builder, [builder.gep(vector, [offset]), stride])


@primitive(MATRIX(MATRIX, types.int64, types.int64))
def corner(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    """``matrix[row:, column:]``."""
    return builder.insert_value(matrix, element(builder, matrix, row, column), 0)


@primitive(VECTOR(MATRIX, types.int64))
def row(builder: Any, matrix: Any, index: Any) -> Any:
    """``matrix[index]``."""
    return element(builder, matrix, index, index.type(0))


@primitive(VECTOR(VECTOR, types.int64))
def tail(builder: Any, vector: Any, offset: Any) -> Any:
    """``vector[offset:]``."""
    return builder.gep(vector, [offset])


def opener(record: type[Struct]) -> Any:
    """Return the function with which a kernel turns an address into a record of this class."""

    @primitive(record.numba_type(types.intp))
    def open_record(builder: Any, address: Any) -> Any:
        return builder.inttoptr(address, cgutils.voidptr_t)

    return open_record
