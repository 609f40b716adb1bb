"""The QP of a step, and a dual active-set method that solves it from the last active set.

    minimise  |v - centre|^2 / 2  +  penalty_scale sum of penalty_i distance(a_i'v, [low_i, high_i])

The method is that of Goldfarb and Idnani (Math. Programming 27, 1983). The active rows are kept as
a QR factorisation, which loses fewer digits in float32 than their Gram matrix, and serves the next
solve too. The penalty is exact (Fletcher, Practical Methods of Optimization, 12.3): it only caps
each multiplier, so a row is kept unless that would cost more. An infinite penalty makes a row hard.

The unknowns v are the free moves, and then the coefficients of the *tail*, which give all later
moves. The row of a channel at step k has the index ``channel * (steps + 1) + k``, and step `steps`
is the steady state. On the free moves the rows form a block Toeplitz matrix, so only each channel's
pulse response is stored. With no steps, the rows are any dense matrix.
"""

from math import inf, sqrt
from typing import Any

import numpy as np

from ...util.arrays import Array
from ..dense import add_rows, add_scaled, assign, copy, dot, dot_rows, fill, padded, scale
from ..machine.clock import now
from ..machine.jit import inline, kernel
from ..machine.lanes import fetch, fma, put, splat, take
from ..machine.memory import Indices, Matrix, Struct, Vector, new_indices, new_matrix, row, tail
from ..records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED, TIME_LIMIT

# A row's state has the sign of its side, positive for the upper bound. An inactive row has zero.
ACTIVE = 1
VIOLATED = 2  # the row is not kept, and its multiplier is at the cap
_DEPENDENCE = 1e-20  # `Qp.dependence` for doubles: well above the square of their rounding
_ITERATIONS_PER_ROW = 10  # a solve that takes more than this is cycling


def unpadded(*dimensions: str) -> Any:
    """Declare an array's shape for `Struct.sized`, with no padding: an export's RAM is scarce."""
    return lambda sizes: np.zeros([sizes[name] for name in dimensions])


class Qp(Struct):
    """A QP with its last answer. The vectors that the method changes are padded to whole lanes."""

    # The rows, which never change:
    channels: int
    steps: int
    moves: int  # the number of free moves
    block: int  # the entries of each
    coefficients: int  # the number of the tail's unknowns
    size: int  # the number of all unknowns
    pulse: Matrix  # per channel: its response to a move, oldest first, and three zeros as padding
    on_tail: Matrix  # per channel: its response to the coefficients, at each step from `moves` on
    lag: Indices  # per channel: 0 if a move acts on it at once, and 1 if only through the state
    norm: Vector  # per channel: a bound on the length of its rows
    penalty: Vector  # per row: the cost of a unit violation; zero leaves the row out
    tolerance: Vector  # per channel: a row that is violated by less counts as kept
    dependence: float  # a row depends on others if only this share of its square is off their span
    # What the caller sets:
    first_cut: int  # the index of the first *cut*: a dense row, which the caller writes and enters
    cuts: int
    cut: Matrix = unpadded("cuts", "size")
    last: int  # the rows of later steps are left out
    tail_size: int  # `coefficients`, or zero to do without the tail
    centre: Vector = unpadded("size")
    low: Vector = unpadded("rows")
    high: Vector = unpadded("rows")
    penalty_scale: float
    max_iterations: int  # zero for no limit
    deadline: float  # zero for none
    iterations: int  # the rows that have entered since the caller last cleared this count
    charged: int  # other work since then, such as rows that have left, counted in iterations
    # The answer, and its active set:
    v: Vector = unpadded("lanes")
    free: Vector = unpadded("free")  # the free moves in v, with zeros as padding
    length: float  # |v|
    state: Indices  # per row
    violated: int  # the number of violated rows
    count: int  # the number of active rows
    active: Indices  # their indices
    multipliers: Vector = unpadded("lanes")  # their multipliers, each between zero and its cap
    basis: Matrix  # orthonormal rows, such that active row j is triangle[j] times the basis
    triangle: Matrix  # lower triangular
    extent: int  # the basis is zero from this column on, as no move acts on an earlier step
    # Scratch, for the entering row:
    normal: Vector = unpadded("lanes")  # its part that is orthogonal to the basis
    along: Vector = unpadded("lanes")  # its coordinates in the basis
    shares: Vector = unpadded("lanes")  # the same part, as a combination of the active rows
    pending: Vector = unpadded("lanes")  # the right-hand side during a back-substitution


def new_qp(pulses: Array, on_tail: Array, moves: int, tolerance: Array, cuts: int = 0) -> Qp:
    """Return a QP with hard rows. Both responses are indexed by step, channel and unknown."""
    (steps, channels, block), coefficients = pulses.shape, on_tail.shape[2]
    size, rows = moves * block + coefficients, channels * (steps + 1) + cuts
    padding = {"lanes": padded(size), "free": padded(moves * block)}
    return Qp.sized(
        {"size": size, "rows": rows, "cuts": cuts} | padding,
        channels=channels,
        steps=steps,
        moves=moves,
        block=block,
        coefficients=coefficients,
        size=size,
        pulse=np.hstack([*pulses[::-1], np.zeros((channels, 3))]).copy(),
        on_tail=np.hstack(list(on_tail)).copy(),
        lag=np.sum(~pulses[:1].any(axis=2), axis=0, dtype=np.int64),
        norm=np.sqrt(np.sum(pulses**2, axis=(0, 2)) + np.sum(on_tail**2, axis=2).max(axis=0)),
        penalty=np.full(rows, np.inf),
        tolerance=tolerance,
        dependence=_DEPENDENCE,
        first_cut=rows - cuts,
        cuts=cuts,
        last=steps,
        tail_size=coefficients,
        penalty_scale=1.0,
        state=new_indices(rows),
        active=new_indices(size),
        basis=new_matrix(size, size),
        triangle=new_matrix(size, size)[:size],
    )


@inline
def _on_moves(qp: Qp, channel: int, k: int) -> Vector:
    """Return a row's entries for the free moves up to step k, which is before the steady state."""
    return tail(row(qp.pulse, channel), (qp.steps - 1 - k) * qp.block)


@inline
def on_coefficients(qp: Qp, channel: int, k: int) -> Vector:
    """Return a row's entries for the tail's coefficients. Step k must be after the free moves."""
    return tail(row(qp.on_tail, channel), (k - qp.moves) * qp.coefficients)


@kernel
def add_row(out: Vector, factor: float, qp: Qp, index: int) -> int:
    """Add a multiple of a row to ``out``. Return the column from which on that row is zero."""
    free, channel = qp.moves * qp.block, index // (qp.steps + 1)
    k = index - channel * (qp.steps + 1)
    if qp.cuts > 0 and index >= qp.first_cut:
        add_scaled(out, factor, row(qp.cut, index - qp.first_cut), free + qp.tail_size)
        return free + qp.tail_size
    if k < qp.steps:
        add_scaled(out, factor, _on_moves(qp, channel, k), min(k + 1, qp.moves) * qp.block)
    if k < qp.moves:
        return (k + 1) * qp.block
    add_scaled(tail(out, free), factor, on_coefficients(qp, channel, k), qp.tail_size)
    return free + qp.tail_size


@kernel
def clear_active_set(qp: Qp) -> None:
    for j in range(qp.count):
        qp.state[qp.active[j]] = 0
    for i in range(qp.first_cut if qp.violated > 0 else 0):
        qp.state[i] = 0
    qp.count, qp.violated = 0, 0


@inline
def _cap(qp: Qp, index: int) -> float:
    """Return the largest multiplier that a row can have, which is its penalty."""
    return qp.penalty_scale * qp.penalty[index]


@inline
def _bound(qp: Qp, index: int) -> float:
    """Return the bound of an active or violated row, with the sign of an upper bound."""
    return qp.high[index] if qp.state[index] > 0 else -qp.low[index]


@kernel
def _back_substitute(qp: Qp, out: Vector, x: Vector) -> None:
    """Solve ``triangle' out = x``, which turns coordinates in the basis into weights on the active
    rows. Each entry is updated ahead of the SIMD lanes, so that it need not wait for memory."""
    L, pending = qp.triangle, qp.pending
    copy(pending, x, qp.count)
    entry = x[max(qp.count - 1, 0)]
    for j in range(qp.count - 1, -1, -1):
        share = entry * (1.0 / L[j, j])  # so that the division need not wait for the entry
        out[j] = share
        if j > 0:
            entry = pending[j - 1] - share * L[j, j - 1]
        for lane in range((j + 2) >> 2):  # the entries before that one
            i = 4 * lane
            put(pending, i, fma(splat(-share), fetch(L, j, i), take(pending, i)))


@kernel
def _drop(qp: Qp, place: int, state: int) -> None:
    """Make an active row inactive or VIOLATED, and restore the triangle with Givens rotations. They
    turn `along` with the basis, and leave the lost direction just after the basis's last row."""
    L, Q, along, index = qp.triangle, qp.basis, qp.along, qp.active[place]
    qp.state[index] *= state
    qp.count, qp.violated = qp.count - 1, qp.violated + (1 if state == VIOLATED else 0)
    charge(qp, 1)
    for j in range(place, qp.count):
        qp.active[j], qp.multipliers[j] = qp.active[j + 1], qp.multipliers[j + 1]
        length = sqrt(L[j + 1, j] ** 2 + L[j + 1, j + 1] ** 2)
        c, s = L[j + 1, j] / length, L[j + 1, j + 1] / length
        for i in range(j + 1, qp.count + 1):
            a, b = L[i, j], L[i, j + 1]
            L[i, j], L[i, j + 1] = c * a + s * b, c * b - s * a
        for i in range(qp.extent):
            a, b = Q[j, i], Q[j + 1, i]
            Q[j, i], Q[j + 1, i] = c * a + s * b, c * b - s * a
        along[j], along[j + 1] = c * along[j] + s * along[j + 1], c * along[j + 1] - s * along[j]
        assign(row(L, j), row(L, j + 1), j + 1)


@kernel
def shift_active_set(qp: Qp) -> None:
    """Warm-start the next control step: each active row takes the state of the row one step later.
    A row is the same vector on either side, so the factorisation only changes its sign."""
    for j in range(qp.count):
        index = qp.active[j]
        qp.shares[j] = qp.state[index + 1] * qp.state[index] if index < qp.first_cut else 1
    for j in range(qp.count - 1, -1, -1):
        if qp.shares[j] == 0:
            _drop(qp, j, 0)
        elif qp.shares[j] < 0:
            qp.state[qp.active[j]] *= -1
            for i in range(j + 1):
                qp.triangle[j, i] *= -1.0


@kernel
def _resume(qp: Qp) -> None:
    """Solve for the last active set, and drop rows from it until all multipliers are in range."""
    base, on_bounds, worst = qp.normal, qp.along, 0  # `base` is the optimum with no active row
    for j in range(qp.count - 1, -1, -1):
        if not abs(_bound(qp, qp.active[j])) < inf:
            _drop(qp, j, 0)
    assign(base, qp.centre, qp.size)
    for i in range(qp.first_cut if qp.violated > 0 else 0):
        if abs(qp.state[i]) == VIOLATED:
            if abs(_bound(qp, i)) < inf:
                add_row(base, -_cap(qp, i) * qp.state[i] / VIOLATED, qp, i)
            else:
                qp.state[i], qp.violated = 0, qp.violated - 1
    while worst >= 0:
        for j in range(qp.count):
            rest = _bound(qp, qp.active[j]) - dot(row(qp.triangle, j), on_bounds, j)
            on_bounds[j] = rest / qp.triangle[j, j]
            qp.multipliers[j] = dot(row(qp.basis, j), base, qp.extent) - on_bounds[j]
            qp.shares[j] = -qp.multipliers[j]
        _back_substitute(qp, qp.multipliers, qp.multipliers)
        worst, most = -1, 0.0
        for j in range(qp.count):
            outside = max(-qp.multipliers[j], qp.multipliers[j] - _cap(qp, qp.active[j]))
            if not outside <= most:
                worst, most = j, outside
        if worst >= 0:
            _drop(qp, worst, 0)
            charge(qp, 1)
    add_rows(base, True, qp.shares, qp.basis, qp.count, qp.extent)
    assign(qp.v, base, qp.size)


@inline
def _split(qp: Qp, index: int, sign: float) -> tuple[float, float]:
    """Split a row into `along` and `normal`. Return the most that rounding alone can leave of
    |normal|^2, and that square itself. This is the classical Gram-Schmidt method, which must be
    repeated if it has halved the square (Daniel et al., Math. Comp. 30, 1976)."""
    normal, count = qp.normal, qp.count
    fill(normal, 0.0, padded(qp.size))
    extent = add_row(normal, sign, qp, index)
    qp.extent = extent = max(qp.extent if count > 0 else 0, extent)
    whole = square = dot(normal, normal, padded(extent))
    for repeat in range(2):
        dot_rows(qp.shares, -1.0, qp.basis, count, normal, extent)
        if repeat == 0:
            scale(qp.along, -1.0, qp.shares, count)
        else:
            add_scaled(qp.along, -1.0, qp.shares, padded(count))
        if count == extent:  # the basis spans everything
            fill(normal, 0.0, extent)
            return qp.dependence * whole, 0.0
        add_rows(normal, True, qp.shares, qp.basis, count, extent)
        square = dot(normal, normal, padded(extent))
        if square > 0.5 * whole:
            break
    return qp.dependence * whole, square


@kernel
def _close_gap(qp: Qp, index: int, side: int, gap: float) -> int:
    """Bring a row to its bound, which is ``gap`` away: raise its multiplier from zero or, if it is
    VIOLATED, lower it from its cap. Active rows leave as their own multipliers reach an end."""
    turn = -1.0 if qp.state[index] != 0 else 1.0
    cap, moved = _cap(qp, index), 0.0
    least, square = _split(qp, index, turn * side)
    while True:
        rest = square if square > least else 0.0
        _back_substitute(qp, qp.shares, qp.along)
        full = gap / rest if rest > 0.0 else inf  # the multiplier's change that closes the gap
        length, blocker = min(full, cap - moved), -1
        for j in range(qp.count):  # the ratio test
            share, multiplier, its_cap = qp.shares[j], qp.multipliers[j], _cap(qp, qp.active[j])
            if 0.0 <= multiplier - length * share <= its_cap:
                continue  # which saves most divisions
            slack = multiplier - (0.0 if share > 0.0 else its_cap)
            if share != 0.0 and slack / share < length:
                length, blocker = max(slack / share, 0.0), j
        if not length < inf:
            return INFEASIBLE
        if rest > 0.0:
            add_scaled(qp.v, -length, qp.normal, padded(qp.extent))
        add_scaled(qp.multipliers, -length, qp.shares, qp.count)
        moved, gap = moved + length, gap - length * rest
        if blocker < 0:
            break
        _drop(qp, blocker, 0 if qp.shares[blocker] > 0.0 else VIOLATED)
        add_scaled(qp.normal, qp.along[qp.count], row(qp.basis, qp.count), padded(qp.extent))
        square += qp.along[qp.count] ** 2
        charge(qp, 1)
    qp.violated -= 1 if turn < 0.0 else 0
    if length < full:  # the multiplier has reached its cap, or zero
        qp.state[index] = side * VIOLATED if turn > 0.0 else 0
        qp.violated += 1 if turn > 0.0 else 0
        return RUNNING
    j, norm = qp.count, sqrt(rest)  # the row is on its bound, so it joins the factorisation
    scale(row(qp.basis, j), turn / norm, qp.normal, qp.size)
    scale(row(qp.triangle, j), turn, qp.along, j)
    qp.triangle[j, j], qp.multipliers[j] = norm, moved if turn > 0.0 else cap - moved
    qp.active[j], qp.state[index], qp.count = index, side * ACTIVE, j + 1
    return RUNNING


@inline
def _measure_v(qp: Qp) -> None:
    """Update `free` and `length`, which `_worst_row` reads."""
    size = qp.moves * qp.block
    copy(qp.free, qp.v, size)
    for i in range(size, padded(size)):
        qp.free[i] = 0.0
    qp.length = sqrt(dot(qp.v, qp.v, qp.size))


@kernel
def _worst_row(qp: Qp, channel: int, end: int, first: int, last: int) -> tuple[int, int, float]:
    """Return the index, the side and the gap of the row that is most at odds with its state: an
    inactive row that v violates, or a VIOLATED one that v keeps. The index is -1 if there is none.
    Only the channels in ``range(channel, end)`` are searched, where the moves of steps ``first``
    to ``last`` begin to act. Gaps are compared by the length of the move that closes them."""
    worst, side, gap, most, length = -1, 0, 0.0, 0.0, qp.length
    # These are read only once here, as the compiler moves no load out of a branch.
    states, lows, highs, norms, free = qp.state, qp.low, qp.high, qp.norm, qp.free
    for step in range(first, last + 1):
        size = padded(min(step + 1, qp.moves) * qp.block)
        for c in range(channel, end):
            k = step + qp.lag[c]
            if k > qp.last:
                continue
            i = c * (qp.steps + 1) + k
            state, low, high = states[i], lows[i], highs[i]
            if abs(state) == ACTIVE or (state == 0 and min(high, -low) >= length * norms[c]):
                continue  # no v of this length reaches a bound
            value = dot(_on_moves(qp, c, k), free, size) if k < qp.steps else 0.0
            if qp.tail_size > 0 and k >= qp.moves:
                coefficients = tail(qp.v, qp.moves * qp.block)
                value += dot(on_coefficients(qp, c, k), coefficients, qp.coefficients)
            if state == 0 and low <= value <= high:
                continue
            is_upper = state > 0 if state != 0 else value - high >= low - value
            beyond = value - high if is_upper else low - value
            its_gap = beyond if state == 0 else -beyond
            if its_gap > qp.tolerance[c] and its_gap > most * norms[c]:
                worst, side, gap, most = i, 1 if is_upper else -1, its_gap, its_gap / norms[c]
    return worst, side, gap


@inline
def has_failed(verdict: int) -> bool:
    """Whether a solve has ended without an answer, though its budget is not spent."""
    return STALLED <= verdict <= INFEASIBLE


@inline
def spent(qp: Qp) -> int:
    """Return the budget that is used up, or RUNNING. The first iteration is always allowed."""
    if qp.iterations + qp.charged >= qp.max_iterations > 0:
        return ITERATION_LIMIT
    if qp.iterations > 0 and qp.deadline > 0.0 and now() > qp.deadline:
        return TIME_LIMIT
    return RUNNING


@inline
def charge(qp: Qp, iterations: int) -> int:
    """Take other work, worth so many iterations, off the budget, and return `spent`."""
    qp.charged += iterations if qp.max_iterations > 0 else 0
    return spent(qp)


@inline
def enter(qp: Qp, index: int, side: int, gap: float) -> int:
    """Close a row's gap as one iteration, if the budget has room for it."""
    verdict = spent(qp)
    if verdict != RUNNING:
        return verdict
    qp.iterations += 1
    return _close_gap(qp, index, side, gap)


@kernel
def keep_earliest(qp: Qp) -> None:
    """A solve that is cut short may violate any row by far. Enter each channel's earliest row,
    since no later control step can correct that one."""
    for channel in range(qp.channels):
        k = 0
        while k < qp.steps and qp.penalty[channel * (qp.steps + 1) + k] == 0.0:
            k += 1
        _measure_v(qp)
        step = max(k - qp.lag[channel], 0)
        index, side, gap = _worst_row(qp, channel, channel + 1, step, step)
        if index >= 0 and _close_gap(qp, index, side, gap) != RUNNING:
            return


@kernel
def solve_qp(qp: Qp) -> int:
    """Sweep the rows in order of time until none has to enter, and return the verdict. In that
    order, a run of steps on a limit takes one iteration each, and few rows enter only to leave.

    The rows after the free moves are nearly parallel, so only the worst of them enters. But once a
    row is violated, its neighbours will be too, and they are also taken as they are met.
    """
    step, quiet = 0, 0  # `quiet` counts the steps swept since a row last entered
    most = qp.iterations + _ITERATIONS_PER_ROW * (qp.first_cut + qp.size)
    _resume(qp)
    _measure_v(qp)
    while quiet <= qp.last:
        last = step if step < qp.moves or qp.violated > 0 else qp.last
        index, side, gap = _worst_row(qp, 0, qp.channels, step, last)
        if index < 0:
            quiet, step = quiet + last + 1 - step, last + 1 if last < qp.last else 0
            charge(qp, 1 if step == 0 else 0)  # for the sweep
            continue
        verdict = enter(qp, index, side, gap) if qp.iterations < most else STALLED
        if verdict != RUNNING:
            return verdict
        quiet = 0
        _measure_v(qp)
    return OPTIMAL
