"""The certificate: a plan's path on the fitted plant, and a tube that holds every plant's.

With beta_j a bound on |U z_j| over all plants, a channel at step k is within

    sum over j < k of h(k - 1 - j) beta_j

of its prediction, where h, `impulse_bound`, is the norm of the loop's impulse response from the
uncertainty to that channel. Beta is its nominal value plus a similar sum, which is taken in
squares, since errors of different ages act on different lags.

From one step on, the *handover*, a norm that contracts on every plant bounds the rest of time, like
a terminal set. docs/tracker.md has the proof. The moves and the handover are those of Kouvaritakis,
Rossiter and Schuurmans (IEEE Trans. Automatic Control 45, 2000).
"""

from math import inf, sqrt

from ..dense import dot
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Vector, corner, row, tail, view
from .records import BROKEN, EARLY, NOMINAL, PROVED, Horizon
from .rows import on_coefficients
from .vectors import add_rows, assign, clamp


@inline
def is_limited(plan: Horizon, channel: int) -> bool:
    return plan.low[channel] > -inf or plan.high[channel] < inf


@kernel
def triangular_norm(upper: Matrix, rows: int, x: Vector, size: int) -> float:
    total = 0.0
    for i in range(rows):
        total += dot(tail(row(upper, i), i), tail(x, i), size - i) ** 2
    return sqrt(total)


@inline
def _move(plan: Horizon, moves: Vector, k: int, i: int) -> float:
    """Return entry i of c at step k."""
    design, rows = plan.design, plan.qp.rows
    if k < rows.moves:
        return dot(row(design.from_move, i), tail(moves, k * design.m), design.m)
    on_tail = row(design.from_tail, (k - rows.moves) * design.m + i)
    return dot(on_tail, tail(moves, rows.moves * design.m), rows.tail)


@inline
def set_first(plan: Horizon, moves: Vector) -> None:
    """Make z that of the plan's first step."""
    design = plan.design
    assign(plan.z, plan.start, design.n)
    for i in range(design.m):
        feedback = dot(row(design.gain, i), plan.start, design.n)
        plan.z[design.n + i] = feedback + _move(plan, moves, 0, i)


@inline
def tube_at(plan: Horizon, signal: int, k: int) -> float:
    """Return the tube of a signal at step k of the last prediction."""
    weights = tail(row(plan.design.impulse_bound, signal), plan.qp.rows.steps - k)
    return dot(weights, tail(plan.beta, EARLY), k)


@kernel
def tube_before(plan: Horizon, signal: int, steps: int) -> Vector:
    """Return `tube_at` for each step from 1 to ``steps`` - 1, in a vector that the next call
    overwrites. Eight steps share one sum over the ages, each with beta shifted by one more."""
    weights = tail(row(plan.design.impulse_bound, signal), plan.qp.rows.steps)
    for k in range(steps - 1, 0, -8):  # the last of the eight
        add_rows(tail(plan.widths, k), False, tail(weights, -k), view(plan.beta, 0, 1), k, 8)
    return tail(plan.widths, EARLY)


@inline
def _in_squares(plan: Horizon, which: int, k: int) -> float:
    """Return that of beta (0) or of the contracting norm (1)."""
    design = plan.design
    weights = tail(row(design.impulse_bound, design.bounded + which), plan.qp.rows.steps - k)
    return sqrt(design.growth[which, k] * dot(weights, plan.squares, k))


@inline
def uncertainty_at(plan: Horizon, z: Vector) -> float:
    """Return |U z|, which bounds the error of the prediction from z, as D sees it."""
    design, size = plan.design, plan.design.n + plan.design.m
    product = tail(plan.z, size)
    for j in range(0, design.uncertain, 8):  # the matrix is triangular, so rows can be skipped
        block, columns = corner(design.uncertainty, j, j), min(design.uncertain - j, 8)
        add_rows(tail(product, j), False, tail(z, j), block, size - j, columns)
    return sqrt(dot(product, product, design.uncertain))


@inline
def _multiply(plan: Horizon, z: Vector) -> None:
    """Put the outputs of the design's `model` behind the plan's own z."""
    size = plan.design.n + plan.design.m
    add_rows(tail(plan.z, size), False, z, plan.design.model, size, plan.design.outputs)


@inline
def _take_next(plan: Horizon, z: Vector) -> None:
    """Replace the x in z by the prediction in those outputs. A lag takes an earlier entry's value,
    or an input's, so the lags can be moved on in place, from the last one back."""
    design, source = plan.design, plan.design.source
    for i in range(design.n - 1, design.computed - 1, -1):
        z[i] = z[source[i]]
    assign(z, tail(plan.z, design.n + design.m), design.computed)


@kernel
def step_on(plan: Horizon, z: Vector) -> None:
    """Replace the x in z by its prediction."""
    _multiply(plan, z)
    _take_next(plan, z)


@kernel
def predict(plan: Horizon, moves: Vector, steps: int, is_applied: bool) -> None:
    """Simulate the fitted plant for this many steps, and leave the last state in z. If the moves
    are to be applied, keep the first input within its limits, and fill `value` and `beta`.
    Otherwise they must be zero, and `unmoved` is filled."""
    design, z, place, stride = plan.design, plan.z, plan.design.place, plan.qp.rows.steps + 1
    n, m, value = design.n, design.m, plan.value if is_applied else plan.unmoved
    set_first(plan, moves)
    for i in range(m if is_applied else 0):
        z[n + i] = clamp(z[n + i], plan.first_low[i], plan.first_high[i])
    for k in range(steps):
        if is_applied:
            nominal = uncertainty_at(plan, z)
            beta = nominal + _in_squares(plan, 0, k)
            plan.beta[EARLY + k], plan.squares[k] = beta, beta**2
        _multiply(plan, z)
        for c in range(plan.qp.rows.channels):
            value[c * stride + k] = z[place[c]]
        _take_next(plan, z)
        for i in range(m):
            move = _move(plan, moves, k + 1, i) if is_applied else 0.0
            z[n + i] = z[n + m + design.computed + i] + move


@inline
def end_radius(plan: Horizon, steps: int) -> float:
    """Return the most that `end_norm` can be on any plant, at the end of the last prediction."""
    design, n = plan.design, plan.design.n
    nominal = triangular_norm(design.end_norm, n if design.proves != 0 else 0, plan.z, n)
    return nominal + _in_squares(plan, 1, steps)


@kernel
def check(plan: Horizon, moves: Vector, handover: int, is_whole: bool) -> int:
    """Fill a tracker's `value` and `tube` up to the handover, after which only the held move may
    act, and say what they show. The present sample is left to the caller."""
    design, rows, total = plan.design, plan.qp.rows, 0.0
    held = tail(moves, rows.moves * design.m)
    predict(plan, moves, handover, True)
    for i in range(design.n):
        plan.z[i] -= dot(row(design.settled, i), held, design.m)
    radius, plan.states_fit = end_radius(plan, handover), 1
    found = PROVED if design.proves != 0 else NOMINAL
    for k in range(handover):
        total += plan.beta[EARLY + k]
    for c in range(rows.channels):
        steady = dot(on_coefficients(rows, c, rows.steps), held, design.m)
        plan.value[c * (rows.steps + 1) + rows.steps] = steady
        if is_whole or is_limited(plan, c):
            low, high, first = plan.low[c], plan.high[c], c * (rows.steps + 1)
            value, tube, here = tail(plan.value, first), tail(plan.tube, first), PROVED
            widths = tube_before(plan, c, handover)
            for k in range(1, handover):
                tube[k] = widths[k]
                slack = min(high - value[k], value[k] - low)
                if not slack >= tube[k]:
                    is_violated = not slack >= -rows.tolerance[c]
                    here = max(here, BROKEN if is_violated and c < design.first_input else NOMINAL)
                    plan.states_fit *= not (is_violated and k < rows.moves)
            k = rows.steps
            tube[k] = design.end_reach[c] * radius + design.end_drift[c] * total
            if not min(high - value[k], value[k] - low) >= tube[k]:
                here = max(here, NOMINAL)
            found = max(found, here)
            plan.states_fit *= here == PROVED or c >= design.first_input
    return found if radius < inf else BROKEN
