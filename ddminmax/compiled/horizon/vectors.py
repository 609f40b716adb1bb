"""Operations on vectors without padding."""

from ..machine.jit import inline, kernel
from ..machine.lanes import fma, load, put, splat, take
from ..machine.memory import Matrix, Vector


@inline
def clamp(value: float, low: float, high: float) -> float:
    """NaN gives ``low``."""
    return (value if value < high else high) if value > low else low


@inline
def assign(out: Vector, x: Vector, size: int) -> None:
    for i in range(size):
        out[i] = x[i]


@kernel
def fill(out: Vector, value: float, size: int) -> None:
    for i in range(size):
        out[i] = value


@kernel
def add_scaled(out: Vector, factor: float, x: Vector, size: int) -> None:
    """out += factor x."""
    scale = splat(factor)
    for i in range(size >> 2):
        put(out, 4 * i, fma(scale, take(x, 4 * i), take(out, 4 * i)))
    for i in range(size & -4, size):
        out[i] += factor * x[i]


@kernel
def add_rows(out: Vector, keeps: bool, weights: Vector, M: Matrix, rows: int, columns: int) -> None:
    """out = weights' M, plus the old out if it ``keeps`` that. Both out and M must be padded to
    whole lanes. Each sum stays in a register, so this is several times faster than a `dot` per
    entry."""
    j = 0
    while j + 4 < columns:
        left = take(out, j) if keeps else splat(0.0)
        right = take(out, j + 4) if keeps else splat(0.0)
        for i in range(rows):
            weight = splat(weights[i])
            left, right = fma(weight, load(M, i, j), left), fma(weight, load(M, i, j + 4), right)
        put(out, j, left)
        put(out, j + 4, right)
        j += 8
    if j < columns:
        left = take(out, j) if keeps else splat(0.0)
        for i in range(rows):
            left = fma(splat(weights[i]), load(M, i, j), left)
        put(out, j, left)
