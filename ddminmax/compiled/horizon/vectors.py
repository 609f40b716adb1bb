"""Operations on vectors, which need no padding unless they say so."""

from ..machine.jit import inline, kernel
from ..machine.lanes import (
    evens,
    fma,
    high_halves,
    load,
    low_halves,
    odds,
    plus,
    put,
    splat,
    take,
    times,
)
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
def dot_rows(out: Vector, factor: float, M: Matrix, rows: int, x: Vector, size: int) -> None:
    """out = factor M x, four rows at a time. All three must be padded to whole lanes, M in both
    directions. The rows of M, and x, must be padded with zeros."""
    for block in range((rows + 3) >> 2):
        i = 4 * block
        a = b = c = d = splat(0.0)
        for lane in range((size + 3) >> 2):
            j = 4 * lane
            part = take(x, j)
            a, b = fma(load(M, i, j), part, a), fma(load(M, i + 1, j), part, b)
            c, d = fma(load(M, i + 2, j), part, c), fma(load(M, i + 3, j), part, d)
        a, c = plus(evens(a, b), odds(a, b)), plus(evens(c, d), odds(c, d))
        put(out, i, times(splat(factor), plus(low_halves(a, c), high_halves(a, c))))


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
