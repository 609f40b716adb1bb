"""The constraints' matrix of a QP over a horizon, kept as its pulse responses.

The unknowns are one held move and then the free moves, each of `block` numbers. The row of a
channel at step k has the index ``channel * (steps + 1) + k``; step `steps` is the steady state.
The matrix is block Toeplitz, so each row is a slice of its channel's reversed pulse response.
With no free moves and no steps, `held` is any dense matrix.
"""

from ..dense import dot
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Struct, Vector, row, tail
from .vectors import add_scaled


class Rows(Struct):
    channels: int
    steps: int
    moves: int
    block: int
    pulse: Matrix  # per channel: the effect of a move `steps` - 1 steps later, down to at once
    held: Matrix  # per channel: that of the held move, at each step from `moves` on
    rank: Vector  # per row: the cost of passing it by one, over `Qp.price`; zero leaves it out
    tolerance: Vector  # per channel: a row that is passed by less counts as kept


@inline
def _reach(rows: Rows, k: int) -> int:
    """How many numbers of the free moves act on step k."""
    return min(k + 1, rows.moves) * rows.block if k < rows.steps else 0


@kernel
def row_times(rows: Rows, channel: int, k: int, v: Vector) -> float:
    m, total = rows.block, 0.0
    if k < rows.steps:
        pulse = tail(row(rows.pulse, channel), (rows.steps - 1 - k) * m)
        total = dot(pulse, tail(v, m), _reach(rows, k))
    if k >= rows.moves:
        total += dot(tail(row(rows.held, channel), (k - rows.moves) * m), v, m)
    return total


@kernel
def add_row(out: Vector, factor: float, rows: Rows, index: int) -> None:
    """out += factor times that row."""
    m, channel = rows.block, index // (rows.steps + 1)
    k = index - channel * (rows.steps + 1)
    if k < rows.steps:
        pulse = tail(row(rows.pulse, channel), (rows.steps - 1 - k) * m)
        add_scaled(tail(out, m), factor, pulse, _reach(rows, k))
    if k >= rows.moves:
        add_scaled(out, factor, tail(row(rows.held, channel), (k - rows.moves) * m), m)
