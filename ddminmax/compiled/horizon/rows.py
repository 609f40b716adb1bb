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
    penalty: Vector  # per row: the cost of a unit violation, before scaling; zero leaves it out
    tolerance: Vector  # per channel: a row that is violated by less counts as kept
    cuts: int  # after all those come this many rows without a pattern,
    cut: Matrix  # which the caller writes and enters


@inline
def rows_times(rows: Rows, channel: int, first: int, last: int, v: Vector, out: Vector) -> None:
    """out[k] = that channel's row at step k times v, for k from first to last."""
    m, moves, steps, pulse = rows.block, rows.moves, rows.steps, row(rows.pulse, channel)
    for k in range(first, min(last + 1, moves)):
        out[k] = dot(tail(pulse, (steps - 1 - k) * m), tail(v, m), (k + 1) * m)
    for k in range(max(first, moves), last + 1):
        free = dot(tail(pulse, (steps - 1 - k) * m), tail(v, m), moves * m) if k < steps else 0.0
        out[k] = free + dot(tail(row(rows.held, channel), (k - moves) * m), v, m)


@inline
def extent_of(rows: Rows, index: int) -> int:
    """Return the column from which on that row is zero."""
    if rows.cuts > 0 and index >= rows.channels * (rows.steps + 1):
        return (1 + rows.moves) * rows.block
    return (1 + min(index % (rows.steps + 1) + 1, rows.moves)) * rows.block


@kernel
def add_row(out: Vector, factor: float, rows: Rows, index: int) -> None:
    """out += factor times that row."""
    m, channel = rows.block, index // (rows.steps + 1)
    k = index - channel * (rows.steps + 1)
    if channel >= rows.channels and rows.cuts > 0:
        cut = row(rows.cut, index - rows.channels * (rows.steps + 1))
        add_scaled(out, factor, cut, (rows.moves + 1) * m)
        return
    if k < rows.steps:
        pulse = tail(row(rows.pulse, channel), (rows.steps - 1 - k) * m)
        add_scaled(tail(out, m), factor, pulse, min(k + 1, rows.moves) * m)
    if k >= rows.moves:
        add_scaled(out, factor, tail(row(rows.held, channel), (k - rows.moves) * m), m)
