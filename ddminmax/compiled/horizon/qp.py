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

from ..dense import dot
from ..machine.clock import now
from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Matrix, Struct, Vector, new_indices, new_vector, opener, row
from ..records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED, TIME_LIMIT
from .rows import Rows, add_row, extent_of, rows_times
from .vectors import add_scaled, assign, fill

# A row's state, with the sign of its side: positive for the upper bound. Zero is inactive.
ACTIVE = 1
VIOLATED = 2  # the row is not kept, and its multiplier is at the cap
_DEPENDENCE = 1e-20  # see `Qp.dependence`; this is for doubles
_ITERATIONS_PER_ROW = 10  # more would be cycling


class Qp(Struct):
    rows: Rows
    size: int  # of v
    last: int  # the rows of later steps are left out
    centre: Vector
    low: Vector  # per row
    high: Vector
    penalty_scale: float  # the factor on every row's penalty
    dependence: float  # a row is in the span of others if only this share of its square is not
    v: Vector
    state: Indices  # per row
    count: int  # of the active rows,
    active: Indices  # which they are,
    multipliers: Vector  # and their multipliers, each from 0 to its cap
    basis: Matrix  # orthonormal rows, such that active row j is triangle[j] times the basis
    triangle: Matrix  # lower
    extent: int  # the basis is zero from this column on, as early rows know no later move
    normal: Vector  # scratch: the entering row, less its part in the basis
    along: Vector  # that part
    shares: Vector  # the same, as a sum of active rows
    values: Vector  # of one channel's rows
    iterations: int  # the rows that have entered since the caller last cleared them
    charged: int  # likewise: other work, such as rows that have left, counted in iterations
    max_iterations: int  # zero for no limit
    deadline: float  # zero for none


open_qp = opener(Qp)


def new_qp(rows: Rows) -> Qp:
    size, count = (rows.moves + 1) * rows.block, rows.channels * (rows.steps + 1) + rows.cuts
    vectors = ("centre", "v", "multipliers", "normal", "along", "shares")
    square = (size, size)
    return Qp(
        rows=rows,
        size=size,
        last=rows.steps,
        penalty_scale=1.0,
        dependence=_DEPENDENCE,
        low=new_vector(count)[:count],
        high=new_vector(count)[:count],
        values=new_vector(rows.steps + 1)[: rows.steps + 1],
        state=new_indices(count),
        active=new_indices(size),
        basis=new_vector(size * size)[: size * size].reshape(square),
        triangle=new_vector(size * size)[: size * size].reshape(square),
        **{name: new_vector(size)[:size] for name in vectors},
    )


@kernel
def start_cold(qp: Qp) -> None:
    qp.count = 0
    for i in range(qp.rows.channels * (qp.rows.steps + 1) + qp.rows.cuts):
        qp.state[i] = 0


@inline
def _cap(qp: Qp, index: int) -> float:
    return qp.penalty_scale * qp.rows.penalty[index]


@inline
def _bound(qp: Qp, index: int) -> float:
    """That of a row that is not inactive, as an upper one."""
    return qp.high[index] if qp.state[index] > 0 else -qp.low[index]


@kernel
def _back_substitute(qp: Qp, x: Vector) -> None:
    """Turn a sum of the basis into one of the active rows."""
    for j in range(qp.count - 1, -1, -1):
        x[j] /= qp.triangle[j, j]
        add_scaled(x, -x[j], row(qp.triangle, j), j)


@kernel
def remove(qp: Qp, place: int, state: int) -> None:
    """Give an active row another state, and restore the triangle with Givens rotations."""
    L, Q, index = qp.triangle, qp.basis, qp.active[place]
    qp.state[index] *= state
    qp.count -= 1
    charge(qp, 1)
    for j in range(place, qp.count):
        qp.active[j], qp.multipliers[j] = qp.active[j + 1], qp.multipliers[j + 1]
        length = sqrt(L[j + 1, j] ** 2 + L[j + 1, j + 1] ** 2)
        c, s = L[j + 1, j] / length, L[j + 1, j + 1] / length
        for i in range(j + 1, qp.count + 1):
            a, b = L[i, j], L[i, j + 1]
            L[i, j], L[i, j + 1] = c * a + s * b, c * b - s * a
        for i in range(qp.size):
            a, b = Q[j, i], Q[j + 1, i]
            Q[j, i], Q[j + 1, i] = c * a + s * b, c * b - s * a
        assign(row(L, j), row(L, j + 1), j + 1)


@kernel
def _project(qp: Qp, x: Vector, along: Vector) -> None:
    """Move the part of x that is in the basis into ``along``."""
    basis, size = qp.basis, qp.extent
    for j in range(qp.count):
        part = dot(row(basis, j), x, size)
        add_scaled(x, -part, row(basis, j), size)
        along[j] += part


@kernel
def _resume(qp: Qp) -> None:
    """Solve with the last states, and drop active rows until their multipliers are in range."""
    base, on_bounds, worst = qp.normal, qp.along, 0
    for j in range(qp.count - 1, -1, -1):
        if not abs(_bound(qp, qp.active[j])) < inf:
            remove(qp, j, 0)
    assign(base, qp.centre, qp.size)
    for i in range(qp.rows.channels * (qp.rows.steps + 1)):
        if abs(qp.state[i]) == VIOLATED:
            if abs(_bound(qp, i)) < inf:
                add_row(base, -_cap(qp, i) * qp.state[i] / VIOLATED, qp.rows, i)
            else:
                qp.state[i] = 0
    while worst >= 0:
        for j in range(qp.count):
            rest = _bound(qp, qp.active[j]) - dot(row(qp.triangle, j), on_bounds, j)
            on_bounds[j] = rest / qp.triangle[j, j]
            qp.multipliers[j] = dot(row(qp.basis, j), base, qp.size) - on_bounds[j]
        assign(qp.shares, qp.multipliers, qp.count)
        _back_substitute(qp, qp.multipliers)
        worst, most = -1, 0.0
        for j in range(qp.count):
            outside = max(-qp.multipliers[j], qp.multipliers[j] - _cap(qp, qp.active[j]))
            if not outside <= most:
                worst, most = j, outside
        if worst >= 0:
            remove(qp, worst, 0)
            charge(qp, 1)
    assign(qp.v, base, qp.size)
    for j in range(qp.count):
        add_scaled(qp.v, -qp.shares[j], row(qp.basis, j), qp.size)


@kernel
def _direction(qp: Qp, index: int, sign: float) -> float:
    """Split a row into `shares` of the active rows and the rest, `normal`. Return the square of
    the rest, or zero if that is only rounding."""
    fill(qp.normal, 0.0, qp.size)
    fill(qp.along, 0.0, qp.count)
    add_row(qp.normal, sign, qp.rows, index)
    qp.extent = max(qp.extent if qp.count > 0 else 0, extent_of(qp.rows, index))
    whole = dot(qp.normal, qp.normal, qp.size)
    _project(qp, qp.normal, qp.along)
    rest = dot(qp.normal, qp.normal, qp.size)
    if rest < 0.01 * whole:  # it has lost a digit, so orthogonalise twice
        _project(qp, qp.normal, qp.along)
        rest = dot(qp.normal, qp.normal, qp.size)
        charge(qp, 1)
    assign(qp.shares, qp.along, qp.count)
    _back_substitute(qp, qp.shares)
    return rest if qp.count < qp.size and rest > qp.dependence * whole else 0.0


@kernel
def enter(qp: Qp, index: int, side: int, gap: float) -> int:
    """Close a row's gap: raise its multiplier from zero or, if it is violated, lower it from
    its cap. Active rows leave as their own multipliers reach an end."""
    turn = -1.0 if qp.state[index] != 0 else 1.0
    cap, moved = _cap(qp, index), 0.0
    while True:
        rest = _direction(qp, index, turn * side)
        full = gap / rest if rest > 0.0 else inf
        length, blocker = min(full, cap - moved), -1
        for j in range(qp.count):
            share = qp.shares[j]
            slack = qp.multipliers[j] - (0.0 if share > 0.0 else _cap(qp, qp.active[j]))
            if share != 0.0 and slack / share < length:
                length, blocker = max(slack / share, 0.0), j
        if not length < inf:
            return INFEASIBLE
        if rest > 0.0:
            add_scaled(qp.v, -length, qp.normal, qp.size)
        add_scaled(qp.multipliers, -length, qp.shares, qp.count)
        moved, gap = moved + length, gap - length * rest
        if blocker < 0:
            break
        remove(qp, blocker, 0 if qp.shares[blocker] > 0.0 else VIOLATED)
        charge(qp, 1)
    if length < full:
        qp.state[index] = side * VIOLATED if turn > 0.0 else 0
        return RUNNING
    j, norm = qp.count, sqrt(rest)
    for i in range(qp.size):
        qp.basis[j, i] = qp.normal[i] * (turn / norm)
    for i in range(j):
        qp.triangle[j, i] = turn * qp.along[i]
    qp.triangle[j, j], qp.multipliers[j] = norm, moved if turn > 0.0 else cap - moved
    qp.active[j], qp.state[index], qp.count = index, side * ACTIVE, j + 1
    return RUNNING


@inline
def _worst(qp: Qp, channel: int, first: int, last: int, is_zero: bool) -> tuple[int, int, float]:
    """Of a channel's rows at these steps, return the one that is most at odds with its state: an
    inactive row that is violated, or a violated one that is kept. Return its index, which is
    negative if there is none, its side and its gap. ``is_zero`` says that v is zero."""
    start, states, lows, highs = channel * (qp.rows.steps + 1), qp.state, qp.low, qp.high
    worst, side, most, values = -1, 0, qp.rows.tolerance[channel], qp.values
    for k in range(first, last + 1):  # pass over the rows that cannot enter
        if abs(states[start + k]) != ACTIVE and (highs[start + k] < inf or lows[start + k] > -inf):
            break
        first = k + 1
    if not is_zero:
        rows_times(qp.rows, channel, first, last, qp.v, values)
    for k in range(first, last + 1):
        value, state = 0.0 if is_zero else values[k], states[start + k]
        above, below = value - highs[start + k], lows[start + k] - value
        if state != 0:
            above = -above if state == VIOLATED else 0.0
            below = -below if state == -VIOLATED else 0.0
        if above > most:
            worst, side, most = start + k, 1, above
        if below > most:
            worst, side, most = start + k, -1, below
    return worst, side, most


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


@kernel
def keep_earliest(qp: Qp) -> None:
    """A solve that is cut short may violate any row by far. Enter each channel's earliest row,
    since no later control step can correct that one."""
    rows = qp.rows
    for channel in range(rows.channels):
        k = 0
        while k < rows.steps and rows.penalty[channel * (rows.steps + 1) + k] == 0.0:
            k += 1
        index, side, gap = _worst(qp, channel, k, k, False)
        if index >= 0 and enter(qp, index, side, gap) != RUNNING:
            return


@kernel
def solve(qp: Qp) -> int:
    """Sweep the rows in order of time until none has to enter. While the moves are free each row
    enters as it is met; of a channel's later rows, which are nearly parallel, only the worst."""
    rows, stage, channel, quiet = qp.rows, 0, 0, 0
    most = qp.iterations + _ITERATIONS_PER_ROW * (rows.channels * (rows.steps + 1) + qp.size)
    _resume(qp)
    is_zero = qp.count == 0 and dot(qp.v, qp.v, qp.size) == 0.0
    while quiet < (rows.moves + 1) * rows.channels:
        last = stage if stage < rows.moves else qp.last
        index, side, gap = _worst(qp, channel, stage, last, is_zero)
        quiet, channel = quiet + 1, channel + 1
        if channel == rows.channels:
            stage, channel = stage + 1 if stage < rows.moves else 0, 0
            charge(qp, 1 if stage == 0 else 0)  # for the sweep
        if index >= 0:
            quiet, is_zero = 0, False
            verdict = spent(qp) if qp.iterations < most else STALLED
            if verdict == RUNNING:
                qp.iterations += 1
                verdict = enter(qp, index, side, gap)
            if verdict != RUNNING:
                return verdict
    return OPTIMAL
