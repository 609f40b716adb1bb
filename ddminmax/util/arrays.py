"""Checks that turn a user's arguments into float arrays, and small helpers for matrices.

Each check takes the argument's name, for its error. Some have a quick path for the commonest case,
as they run at every step of a loop.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
Mask = NDArray[np.bool_]

_SHORT = 64  # so many numbers are quicker to test without NumPy
_FLOAT = np.dtype(float)


def real(name: str, value: ArrayLike, *, allow_inf: bool = False, allow_nan: bool = False) -> Array:
    """Return a float copy of ``value``, which must hold real numbers: by default, finite ones."""
    if type(value) is float or (type(value) is np.ndarray and value.dtype == _FLOAT):
        array = np.array(value, order="C")
        if array.size <= _SHORT and math.isfinite(sum(array.ravel().tolist())):
            return array
    elif hasattr(value, "mask") and np.ma.is_masked(value):  # `np.ma` is slow to import
        raise ValueError(f"{name} has masked entries; drop them or fill them in")
    else:
        try:
            if value is None or np.iscomplexobj(value):
                raise TypeError("it is None or complex")
            array = np.array(value, dtype=float, order="C")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if allow_inf and allow_nan:
        return array
    bad = np.isnan(array) if allow_inf else np.isinf(array) if allow_nan else ~np.isfinite(array)
    if bad.any():
        first = tuple(int(i) for i in np.argwhere(bad)[0])
        kind = "NaN" if np.isnan(array[first]) else "an infinite value"
        where = f" at index {list(first)}" if first else ""
        raise ValueError(f"{name} has {kind}{where}; remove it or supply a finite value")
    return array


def scalar(name: str, value: Any, *, least: float = 0.0, strict: bool = False) -> float:
    """Return one finite number that is at least ``least``, or above it if ``strict``."""
    array = real(name, value)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    number = array.item()
    if number < least or (strict and number == least):
        raise ValueError(
            f"{name} must be {'above' if strict else 'at least'} {least:g}: {number:g}"
        )
    return number


def count(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    """Return a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}: {value!r}")
    if value > most:
        raise ValueError(f"{name} is past the limit of {most:,}: {value:,}")
    return int(value)


def vector(name: str, value: ArrayLike, size: int, is_finite: bool = True) -> Array:
    """Return ``size`` numbers, given flat, as a row or as a column."""
    array = real(name, value, allow_inf=not is_finite, allow_nan=not is_finite)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}")
    return array.reshape(size)


def shaped(array: Array, shape: tuple[int, int], demand: str) -> Array:
    """Return a matrix of this shape, or raise the ``demand``. One row or column may be flat."""
    is_flat = array.ndim < 2 and 1 in shape and array.size == shape[0] * shape[1]
    if array.shape != shape and not is_flat:
        raise ValueError(f"{demand}, not {array.shape}")
    return array.reshape(shape)


def copy_with_gil(values: Array) -> Array:
    """Copy a vector. NumPy's own copy of a long one lets other threads take the GIL."""
    return np.frombuffer(bytearray(values.data))


def copy_into(out: Array, name: str, value: Any, is_finite: bool = True) -> None:
    """Copy a vector into ``out``. A plain float array is not checked for NaN: kernels do that."""
    if type(value) is np.ndarray and value.shape == out.shape and value.dtype == _FLOAT:
        out[...] = value
    else:
        out[...] = vector(name, value, len(out), is_finite)


def weight(
    name: str, value: ArrayLike, size: int, *, singular: bool = False, kind: str = ""
) -> Array:
    """Return a positive (semi)definite matrix, given as a scalar, a diagonal or in full. An error
    says that it must be positive ``kind``, if that is given."""
    array = real(name, value)
    if array.shape in ((), (1,), (size,)):
        is_plain = min(array.ravel().tolist()) > 0
        array = identity(size) * array
        if is_plain:
            return array
    if array.shape != (size, size):
        raise ValueError(
            f"{name} must be a scalar, a diagonal of length {size} or a {size} x {size} matrix, "
            f"not of shape {array.shape}"
        )
    balanced, _ = balance(array)
    if np.abs(balanced - balanced.T).max() > 1e-8:
        raise ValueError(f"{name} must be symmetric; use ({name} + {name}.T) / 2 if that is meant")
    smallest = np.linalg.eigvalsh(balanced)[0]
    if smallest < (-1e-10 if singular else 1e-14):
        kind = kind or ("semidefinite" if singular else "definite")
        fault = "indefinite" if singular else "singular or indefinite"
        raise ValueError(
            f"{name} must be positive {kind}, but it is {fault}: "
            f"its smallest eigenvalue is {np.linalg.eigvalsh(array)[0]:.3g}. Check its signs, or "
            "add to its diagonal"
        )
    return (array + array.T) / 2


def balance(matrix: Array) -> tuple[Array, Array]:
    """Scale a square matrix to a unit diagonal, so that tests on it ignore units. Return the
    scale of each row too."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    return matrix / scale / scale[:, None], scale


def is_positive_diagonal(matrix: Array) -> bool:
    """Most weights and bounds are diagonal and positive, and then need no factorisation."""
    return len(matrix.nonzero()[0]) == len(matrix) and min(matrix.diagonal().tolist()) > 0


def root(matrix: Array) -> Array:
    """Return M of full row rank with M'M equal to a positive semidefinite ``matrix``."""
    if is_positive_diagonal(matrix):
        return np.sqrt(matrix)
    balanced, scale = balance(matrix)
    values, vectors = np.linalg.eigh(balanced)
    keep = values > 1e-15 * len(values) * values[-1]
    return np.sqrt(values[keep])[:, None] * vectors[:, keep].T * scale


@cache
def identity(size: int) -> Array:
    """Return a shared identity matrix, which is read-only. A set-up needs some twenty."""
    return frozen(np.eye(size))


def block_diagonal(upper: NDArray[Any], lower: NDArray[Any]) -> Array:
    """SciPy's ``block_diag`` for two matrices, in a thirtieth of its time."""
    rows, columns = upper.shape
    matrix = np.zeros((rows + lower.shape[0], columns + lower.shape[1]))
    matrix[:rows, :columns], matrix[rows:, columns:] = upper, lower
    return matrix


def spectral_radius(matrix: Array) -> float:
    return np.abs(np.linalg.eigvals(matrix)).max()


def frozen(array: Array) -> Array:
    """Make ``array`` read-only, so that what was checked stays as it was checked."""
    array.flags.writeable = False
    return array


def rounded(value: float, digits: int, *, up: bool) -> float:
    """Round a positive bound to ``digits`` figures, up or down so that it is still a bound."""
    if value <= 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - digits + 1
    steps = value / 10.0**exponent
    return float(f"{math.ceil(steps) if up else math.floor(steps)}e{exponent}")
