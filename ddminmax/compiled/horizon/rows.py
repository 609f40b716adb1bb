"""The constraint matrix of a QP over a horizon, kept as its pulse responses.

The unknowns are the free moves, each of `block` numbers, and then the `tail` coefficients, which
give all later moves. The row of a channel at step k has the index ``channel * (steps + 1) + k``;
step `steps` is the steady state. On the free moves the matrix is block Toeplitz, so each row is a
slice of its channel's reversed pulse response. With no free moves and no steps, `on_tail` is any
dense matrix.
"""

from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Matrix, Struct, Vector, row, tail
from .vectors import add_scaled


class Rows(Struct):
    channels: int
    steps: int
    moves: int
    block: int
    tail: int
    # Per channel: the effect of a move `steps` - 1 steps later, down to at once. Three zeros
    # follow, so that a row can be read in whole lanes.
    pulse: Matrix
    on_tail: Matrix  # per channel: that of the tail's coefficients, at each step from `moves` on
    lag: Indices  # per channel: 0 if a move acts on it at once, and 1 if only through the state
    norm: Vector  # per channel: none of its rows is longer
    penalty: Vector  # per row: the cost of a unit violation, before scaling; zero leaves it out
    tolerance: Vector  # per channel: a row that is violated by less counts as kept
    cuts: int  # after all those come this many rows without a pattern,
    cut: Matrix  # which the caller writes and enters


@inline
def on_moves(rows: Rows, channel: int, k: int) -> Vector:
    """Return a row's entries for the free moves up to step k, which is before the steady state."""
    return tail(row(rows.pulse, channel), (rows.steps - 1 - k) * rows.block)


@inline
def on_coefficients(rows: Rows, channel: int, k: int) -> Vector:
    """Return a row's entries for the tail's coefficients, from step `moves` on."""
    return tail(row(rows.on_tail, channel), (k - rows.moves) * rows.tail)


@kernel
def add_row(out: Vector, factor: float, rows: Rows, index: int, tail_size: int) -> int:
    """out += factor times that row. Return the column from which on the row is zero."""
    m, free, channel = rows.block, rows.moves * rows.block, index // (rows.steps + 1)
    k = index - channel * (rows.steps + 1)
    if channel >= rows.channels and rows.cuts > 0:
        cut = row(rows.cut, index - rows.channels * (rows.steps + 1))
        add_scaled(out, factor, cut, free + tail_size)
        return free + tail_size
    if k < rows.steps:
        add_scaled(out, factor, on_moves(rows, channel, k), min(k + 1, rows.moves) * m)
    if k < rows.moves:
        return (k + 1) * m
    add_scaled(tail(out, free), factor, on_coefficients(rows, channel, k), tail_size)
    return free + tail_size
