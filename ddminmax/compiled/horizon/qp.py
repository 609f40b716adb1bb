"""A warm dual active-set method for the point nearest a centre, under soft two-sided rows.

    minimise  |v - centre|^2 / 2  +  price (sum of penalty_i distance(a_i'v, [low_i, high_i]))

It is the method of Goldfarb and Idnani (Math. Programming 27, 1983), with the active rows kept as
an orthonormal basis and a triangle: unlike their Gram matrix, those lose few digits in float32.
The penalty is exact (Fletcher, Practical Methods of Optimization, 12.3). It only caps each
multiplier, so a row holds unless keeping it would cost more than its penalty, and there is always
an answer. An infinite penalty makes a row hard. The rows never change, so the factor serves the
next solve.
"""

from math import inf, sqrt

import numpy as np

from ..dense import copy, dot, padded, scale
from ..machine.clock import now
from ..machine.jit import inline, kernel
from ..machine.lanes import fma, load, put, splat, take
from ..machine.memory import (
    Indices,
    Matrix,
    Struct,
    Vector,
    new_indices,
    new_matrix,
    opener,
    row,
    tail,
)
from ..records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED, TIME_LIMIT
from .rows import Rows, add_row, on_coefficients, on_moves
from .vectors import add_rows, add_scaled, assign, dot_rows, fill

# A row's state, with the sign of its side: positive for the upper bound. Zero is inactive.
ACTIVE = 1
VIOLATED = 2  # the row is not kept, and its multiplier is at the cap
_DEPENDENCE = 1e-20  # see `Qp.dependence`; this is for doubles
_ITERATIONS_PER_ROW = 10  # more would be cycling


class Qp(Struct):
    rows: Rows
    size: int  # of v
    last: int  # the rows of later steps are left out
    tail_size: int  # that of the rows, or zero to leave the tail's coefficients at zero
    centre: Vector
    low: Vector  # per row
    high: Vector
    penalty_scale: float  # the factor on every row's penalty
    dependence: float  # a row is in the span of others if only this share of its square is not
    v: Vector  # this and the other vectors that the method changes are padded to whole lanes
    free: Vector  # the free moves in v, with zeros as padding
    length: float  # |v|
    state: Indices  # per row
    violated: int  # the count of the violated rows
    count: int  # that of the active rows,
    active: Indices  # which they are,
    multipliers: Vector  # and their multipliers, each from 0 to its cap
    basis: Matrix  # orthonormal rows, such that active row j is triangle[j] times the basis
    triangle: Matrix  # lower
    extent: int  # the basis is zero from this column on, as early rows know no later move
    normal: Vector  # scratch: the entering row, less its part in the basis
    along: Vector  # that part
    shares: Vector  # the same, as a sum of active rows
    pending: Vector  # what a back-substitution has yet to turn into such a sum
    iterations: int  # the rows that have entered since the caller last cleared them
    charged: int  # likewise: other work, such as rows that have left, counted in iterations
    max_iterations: int  # zero for no limit
    deadline: float  # zero for none


open_qp = opener(Qp)


def new_qp(rows: Rows) -> Qp:
    size, count = rows.moves * rows.block + rows.tail, rows.channels * (rows.steps + 1) + rows.cuts
    in_lanes = "v", "multipliers", "normal", "along", "shares", "pending"
    return Qp(
        rows=rows,
        size=size,
        last=rows.steps,
        tail_size=rows.tail,
        penalty_scale=1.0,
        dependence=_DEPENDENCE,
        low=np.zeros(count),
        high=np.zeros(count),
        state=new_indices(count),
        active=new_indices(size),
        centre=np.zeros(size),
        free=np.zeros(padded(rows.moves * rows.block)),
        basis=new_matrix(size, size),
        triangle=new_matrix(size, size)[:size],
        **{name: np.zeros(padded(size)) for name in in_lanes},
    )


@kernel
def start_cold(qp: Qp) -> None:
    for j in range(qp.count):
        qp.state[qp.active[j]] = 0
    for i in range(qp.rows.channels * (qp.rows.steps + 1) if qp.violated > 0 else 0):
        qp.state[i] = 0
    qp.count, qp.violated = 0, 0


@inline
def _cap(qp: Qp, index: int) -> float:
    return qp.penalty_scale * qp.rows.penalty[index]


@inline
def _bound(qp: Qp, index: int) -> float:
    """That of a row that is not inactive, as an upper one."""
    return qp.high[index] if qp.state[index] > 0 else -qp.low[index]


@kernel
def _back_substitute(qp: Qp, out: Vector, x: Vector) -> None:
    """Turn x, a sum of the basis, into one of the active rows. Each entry is updated ahead of the
    lanes, so that it need not wait for their way through memory."""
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
            put(pending, i, fma(splat(-share), load(L, j, i), take(pending, i)))


@kernel
def remove(qp: Qp, place: int, state: int) -> None:
    """Give an active row another state, and restore the triangle with Givens rotations. They turn
    `along` with the basis, and leave the direction that it has lost in the row after its last."""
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
def _resume(qp: Qp) -> None:
    """Solve with the last states, and drop active rows until their multipliers are in range."""
    base, on_bounds, worst = qp.normal, qp.along, 0
    for j in range(qp.count - 1, -1, -1):
        if not abs(_bound(qp, qp.active[j])) < inf:
            remove(qp, j, 0)
    assign(base, qp.centre, qp.size)
    for i in range(qp.rows.channels * (qp.rows.steps + 1) if qp.violated > 0 else 0):
        if abs(qp.state[i]) == VIOLATED:
            if abs(_bound(qp, i)) < inf:
                add_row(base, -_cap(qp, i) * qp.state[i] / VIOLATED, qp.rows, i, qp.tail_size)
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
            remove(qp, worst, 0)
            charge(qp, 1)
    add_rows(base, True, qp.shares, qp.basis, qp.count, qp.extent)
    assign(qp.v, base, qp.size)


@inline
def _split(qp: Qp, index: int, sign: float) -> tuple[float, float]:
    """Split a row into `along` the basis and `normal` to it. Return the square of `normal` that
    rounding alone can leave, and its square. This is the classical Gram-Schmidt method, which must
    be repeated if it has halved the square (Daniel et al., Math. Comp. 30, 1976)."""
    normal, count = qp.normal, qp.count
    fill(normal, 0.0, padded(qp.size))
    extent = add_row(normal, sign, qp.rows, index, qp.tail_size)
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
    """Close a row's gap: raise its multiplier from zero or, if it is violated, lower it from
    its cap. Active rows leave as their own multipliers reach an end."""
    turn = -1.0 if qp.state[index] != 0 else 1.0
    cap, moved = _cap(qp, index), 0.0
    least, square = _split(qp, index, turn * side)
    while True:
        rest = square if square > least else 0.0
        _back_substitute(qp, qp.shares, qp.along)
        full = gap / rest if rest > 0.0 else inf
        length, blocker = min(full, cap - moved), -1
        for j in range(qp.count):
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
        remove(qp, blocker, 0 if qp.shares[blocker] > 0.0 else VIOLATED)
        add_scaled(qp.normal, qp.along[qp.count], row(qp.basis, qp.count), padded(qp.extent))
        square += qp.along[qp.count] ** 2
        charge(qp, 1)
    qp.violated -= 1 if turn < 0.0 else 0
    if length < full:  # the multiplier has reached its cap, or zero
        qp.state[index] = side * VIOLATED if turn > 0.0 else 0
        qp.violated += 1 if turn > 0.0 else 0
        return RUNNING
    j, norm = qp.count, sqrt(rest)
    scale(row(qp.basis, j), turn / norm, qp.normal, qp.size)
    scale(row(qp.triangle, j), turn, qp.along, j)
    qp.triangle[j, j], qp.multipliers[j] = norm, moved if turn > 0.0 else cap - moved
    qp.active[j], qp.state[index], qp.count = index, side * ACTIVE, j + 1
    return RUNNING


@inline
def _take_v(qp: Qp) -> None:
    """Update `free` and `length`, which `_worst` reads."""
    size = qp.rows.moves * qp.rows.block
    copy(qp.free, qp.v, size)
    for i in range(size, padded(size)):
        qp.free[i] = 0.0
    qp.length = sqrt(dot(qp.v, qp.v, qp.size))


@kernel
def _worst(qp: Qp, channel: int, end: int, first: int, last: int) -> tuple[int, int, float]:
    """Of the channels from this one to before ``end``, take the rows on which the move of one of
    these steps is the last to act. Find the one that is most at odds with its state: an inactive
    row that is violated, or a violated one that is kept. Channels are compared by the length of the
    moves that their gap asks for. Return its index, which is negative if there is none, its side
    and its gap."""
    rows, worst, side, gap, most = qp.rows, -1, 0, 0.0, 0.0
    # These are read only once here, as the compiler moves no load out of a branch.
    states, lows, highs, norms, free = qp.state, qp.low, qp.high, rows.norm, qp.free
    length = qp.length
    for step in range(first, last + 1):
        size = padded(min(step + 1, rows.moves) * rows.block)
        for c in range(channel, end):
            k = step + rows.lag[c]
            if k > qp.last:
                continue
            i = c * (rows.steps + 1) + k
            state, low, high = states[i], lows[i], highs[i]
            if abs(state) == ACTIVE or (state == 0 and min(high, -low) >= length * norms[c]):
                continue  # no v of this length reaches a bound
            value = dot(on_moves(rows, c, k), free, size) if k < rows.steps else 0.0
            if qp.tail_size > 0 and k >= rows.moves:
                coefficients = tail(qp.v, rows.moves * rows.block)
                value += dot(on_coefficients(rows, c, k), coefficients, rows.tail)
            if state == 0 and low <= value <= high:
                continue
            is_upper = state > 0 if state != 0 else value - high >= low - value
            beyond = value - high if is_upper else low - value
            its_gap = beyond if state == 0 else -beyond
            if its_gap > rows.tolerance[c] and its_gap > most * norms[c]:
                worst, side, gap, most = i, 1 if is_upper else -1, its_gap, its_gap / norms[c]
    return worst, side, gap


@inline
def spent(qp: Qp) -> int:
    """Return which budget is used up, if any. The first iteration is always allowed."""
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
    rows = qp.rows
    for channel in range(rows.channels):
        k = 0
        while k < rows.steps and rows.penalty[channel * (rows.steps + 1) + k] == 0.0:
            k += 1
        _take_v(qp)
        step = max(k - rows.lag[channel], 0)
        index, side, gap = _worst(qp, channel, channel + 1, step, step)
        if index >= 0 and _close_gap(qp, index, side, gap) != RUNNING:
            return


@kernel
def solve(qp: Qp) -> int:
    """Sweep the rows in order of time until none has to enter. In that order, a run of steps on a
    limit takes one iteration each, and few rows enter only to leave again.

    The rows after the free moves are nearly parallel, so only the worst of them enters. But once a
    row is violated, its neighbours will be too, and they are also taken as they are met.
    """
    rows, step, quiet = qp.rows, 0, 0
    most = qp.iterations + _ITERATIONS_PER_ROW * (rows.channels * (rows.steps + 1) + qp.size)
    _resume(qp)
    _take_v(qp)
    while quiet <= qp.last:
        last = step if step < rows.moves or qp.violated > 0 else qp.last
        index, side, gap = _worst(qp, 0, rows.channels, step, last)
        if index < 0:
            quiet, step = quiet + last + 1 - step, last + 1 if last < qp.last else 0
            charge(qp, 1 if step == 0 else 0)  # for the sweep
            continue
        verdict = enter(qp, index, side, gap) if qp.iterations < most else STALLED
        if verdict != RUNNING:
            return verdict
        quiet = 0
        _take_v(qp)
    return OPTIMAL
