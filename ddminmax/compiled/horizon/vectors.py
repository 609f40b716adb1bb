"""Operations on vectors without padding."""

from ..machine.jit import inline, kernel
from ..machine.lanes import fma, put, splat, take
from ..machine.memory import Indices, Vector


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


@inline
def gather(out: Vector, x: Vector, source: Indices, first: int, size: int) -> None:
    for i in range(first, size):
        out[i] = x[source[i]]


@inline
def follow(slow: Vector, x: Vector, gain: float, gap: Vector, size: int) -> None:
    """Take one step of a low-pass filter, and write by how much x led it."""
    for i in range(size):
        lead = x[i] - slow[i]
        gap[i], slow[i] = lead, slow[i] + gain * lead


@kernel
def add_scaled(out: Vector, factor: float, x: Vector, size: int) -> None:
    """out += factor x."""
    scale = splat(factor)
    for i in range(size >> 2):
        put(out, 4 * i, fma(scale, take(x, 4 * i), take(out, 4 * i)))
    for i in range(size & -4, size):
        out[i] += factor * x[i]
