"""Records of numbers and arrays that Python and compiled code share.

Compiled code sees a record as one pointer, a vector as a bare pointer and a matrix as a pointer
and a row stride. Calls therefore cost no unboxing and no reference counting, which on a small
problem would outweigh the arithmetic. In return kernels cannot slice, allocate or ask for a
length: sizes are fields of the records, and Python owns all memory.
"""

import operator
import struct
from array import array
from collections.abc import Callable, Mapping
from ctypes import addressof, c_char
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import models, register_model

from ...util.arrays import Array, IntArray

Vector = Annotated[Array, "vector"]
Matrix = Annotated[Array, "matrix"]
Indices = Annotated[IntArray, "indices"]

LANES = 4  # the doubles in a SIMD register. Matrices are padded to *tiles* of LANES x LANES
_CACHE_LINE = 64  # bytes; each array starts on one
_DOUBLE = struct.Struct("d")


class MatrixType(types.Type):
    """numba's type of a matrix."""


class StructType(types.Type):
    """numba's type of a record. It has the first word and the type of each field."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        super().__init__(f"ddminmax.{name}")
        self.fields = fields


VECTOR = types.CPointer(types.float64)
MATRIX = MatrixType("ddminmax.Matrix")
_INTEGER, _REAL, _INDICES = types.int64, types.float64, types.CPointer(types.int64)
_INT64, _FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)
_KINDS = {int: _INTEGER, float: _REAL, Vector: VECTOR, Matrix: MATRIX, Indices: _INDICES}


def zeros(*dimensions: str) -> Any:
    """Declare the shape of an array field, by the names that `Struct.sized` will look up."""
    return operator.itemgetter(*dimensions)


class Struct:
    """Base of records. Annotate fields as int, float, Vector, Matrix, Indices, a record or a list
    of records. Numbers start at zero. Compiled code may change numbers and array contents.

    In place of an array of zeros, the constructor takes its size or, for a matrix, its shape. All
    these share one allocation, and become NumPy arrays only if Python reads them. That matters, as
    a controller has some fifty records, and building them takes a fifth of its set-up time.
    """

    if TYPE_CHECKING:  # these are not fields
        numba_type: StructType
        address: int
        _makers: dict[str, Callable[[Any], Any]]  # each turns named sizes into a field's value
        _words: array  # two for each field: a number, or a pointer and a stride

    def __init_subclass__(cls) -> None:
        fields: dict[str, tuple[int, Any]] = {}
        cls._makers = {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            fields[name] = word, kind = 2 * len(fields), _numba_type(hint)
            if maker := vars(cls).get(name) or getattr(hint, "sized", None):
                cls._makers[name] = maker
            is_number = isinstance(kind, types.Number)
            setattr(cls, name, _number(word, kind) if is_number else _LazyArray(name, word, kind))
        cls.numba_type = StructType(cls.__name__, fields)

    @classmethod
    def sized(cls, sizes: Mapping[str, int], **given: Any) -> Self:
        """Return a record with the ``given`` fields. Its other inner records, and the arrays that
        it declares with `zeros`, are allocated for these sizes."""
        made = {name: make(sizes) for name, make in cls._makers.items() if name not in given}
        return cls(**made, **given)

    def __init__(self, **fields: Any) -> None:
        layout, owner, end = self.numba_type.fields, self.__dict__, 0
        sizes: dict[int, Any] = {}  # by word, which holds an offset until they are allocated
        owner["_words"] = words = array("q", [0]) * (2 * len(layout))
        owner["address"], owner["_sizes"] = words.buffer_info()[0], sizes
        for name, value in fields.items():
            word, kind = layout[name]
            if kind is _INTEGER:
                words[word] = int(value)
            elif type(value) is tuple:
                rows, columns = value
                words[word], words[word + 1] = end, (stride := columns + -columns % LANES)
                end += 8 * (rows + -rows % LANES) * stride + _CACHE_LINE  # with spare lanes
                sizes[word] = value
            elif kind is _REAL:
                _DOUBLE.pack_into(words, 8 * word, value)
            elif type(value) is int:
                words[word], sizes[word] = end, value
                end += (8 * (value + LANES) // _CACHE_LINE + 1) * _CACHE_LINE
            elif type(kind) is StructType:
                words[word], owner[name] = value.address, value
            else:
                self.__setattr__(name, value)
        if sizes:
            owner["_zeros"] = block = np.zeros((end + _CACHE_LINE) // 8)
            start = (address := _address(block)) + -address % _CACHE_LINE
            for word in sizes:
                words[word] += start

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self.numba_type.fields[name]
        if kind is _INTEGER:
            self._words[word] = int(value)
            return
        if kind is _REAL:
            _DOUBLE.pack_into(self._words, 8 * word, value)
            return
        target, stride = value, 0
        if isinstance(value, np.ndarray):
            dtype = _INT64 if kind is _INDICES else _FLOAT64
            if value.dtype != dtype or not value.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous {dtype} array")
            address, stride = _address(value), value.shape[1] if kind is MATRIX else 0
        elif isinstance(value, list):
            address = _address(target := np.array([item.address for item in value], np.intp))
        else:
            address = value.address
        words, owner, kept = self._words, self.__dict__, "_" + name
        # One statement without a call, so no interrupt can part a pointer from what owns it.
        words[word], words[word + 1], owner[name], owner[kept] = address, stride, value, target

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.numba_type.fields if hasattr(self, name)}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Struct.__init__(self, **fields)


class _LazyArray:
    """Makes the array of a field that was given by its size, when Python first reads it."""

    def __init__(self, name: str, word: int, kind: Any) -> None:
        self._field = name, word, kind

    def __get__(self, record: Any, _: type) -> Any:
        name, word, kind = self._field
        if record is None or (size := record._sizes.get(word)) is None:
            raise AttributeError(name)
        if kind is MATRIX:
            shape = size[0] + -size[0] % LANES, record._words[word + 1]
        else:
            shape = size + LANES * (kind is VECTOR)
        start = record._words[word] - _address(record._zeros)
        value = np.ndarray(shape, _INT64 if kind is _INDICES else _FLOAT64, record._zeros, start)
        return vars(record).setdefault(name, value)


def _number(word: int, kind: Any) -> property:
    if kind is _INTEGER:
        return property(lambda record: record._words[word])
    return property(lambda record: _DOUBLE.unpack_from(record._words, 8 * word)[0])


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is list:
        return types.CPointer(get_args(hint)[0].numba_type)
    return _KINDS.get(hint) or hint.numba_type


def _address(values: Any) -> int:
    try:
        return addressof(c_char.from_buffer(values))  # three times as quick as the line below
    except (TypeError, ValueError):  # the array is read-only, or empty
        return values.ctypes.data


def _aligned(shape: tuple[int, ...], capacity: int) -> Array:
    """Return zeros that start on a cache line's boundary, in memory for ``capacity`` numbers."""
    block = np.zeros(capacity + _CACHE_LINE // 8)
    return np.ndarray(shape, _FLOAT64, block, -_address(block) % _CACHE_LINE)


def new_vector(size: int) -> Array:
    """Return zeros, with spare entries so that a last SIMD store cannot overrun."""
    return _aligned((size + LANES,), size + LANES)


def new_matrix(rows: int, columns: int) -> Array:
    """Return zeros, padded to whole tiles."""
    rows, columns = rows + -rows % LANES, columns + -columns % LANES
    return _aligned((rows, columns), rows * columns + LANES)


def as_matrix(values: Array) -> Array:
    """Return a padded copy."""
    rows, columns = values.shape
    matrix = new_matrix(rows, columns)
    matrix[:rows, :columns] = values
    return matrix


def new_indices(size: int) -> IntArray:
    return np.zeros(size, np.int64)


# The rest tells numba how to type records and matrices, and which LLVM code to emit for them.

_MEMBERS = [("data", VECTOR), ("stride", types.int64)]
register_model(MatrixType)(lambda manager, kind: models.StructModel(manager, kind, _MEMBERS))
register_model(StructType)(models.OpaqueModel)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, record: StructType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


def _field(context: Any, builder: Any, kind: StructType, record: Any, name: str) -> Any:
    word, field = kind.fields[name]
    address = builder.gep(record, [ir.IntType(64)(8 * word)])
    return builder.bitcast(address, context.get_value_type(field).as_pointer())


@imputils.lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: StructType, record: Any, name: str) -> Any:
    return builder.load(_field(context, builder, kind, record, name))


@imputils.lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, args[1], given, kind.fields[name][1])
    builder.store(value, _field(context, builder, kind, args[0], name))


def element(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Emit the address of one entry of a matrix."""
    offset = builder.add(builder.mul(row, builder.extract_value(matrix, 1)), column)
    return builder.gep(builder.extract_value(matrix, 0), [offset], inbounds=True)


def emit_call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of the external function with this name and this type of result."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def primitive(signature: Any, overloads: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """Turn ``emit(builder, *arguments)``, which writes LLVM code, into a function for kernels, or
    into a further case of the operator that it ``overloads``."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def stub(*arguments: Any) -> None:
            raise TypeError(f"{emit.__name__} runs only in compiled code")

        function = overloads or stub
        members = {"key": function, "cases": (signature,)}
        template = type(emit.__name__, (templates.ConcreteTemplate,), members)
        templates.infer_global(function, types.Function(template))
        imputils.lower_builtin(function, *signature.args)(
            lambda context, builder, _, args: emit(builder, *args)
        )
        return function

    return decorate


@primitive(types.float64(MATRIX, types.UniTuple(types.int64, 2)), operator.getitem)
def _get_entry(builder: Any, matrix: Any, place: Any) -> Any:
    return builder.load(element(builder, matrix, *cgutils.unpack_tuple(builder, place)))


@primitive(types.none(MATRIX, types.UniTuple(types.int64, 2), types.float64), operator.setitem)
def _set_entry(builder: Any, matrix: Any, place: Any, value: Any) -> None:
    builder.store(value, element(builder, matrix, *cgutils.unpack_tuple(builder, place)))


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
