"""Operations on vectors without padding."""

from ..machine.jit import inline, kernel
from ..machine.lanes import fma, put, splat, take
from ..machine.memory import Vector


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
