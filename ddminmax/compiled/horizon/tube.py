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
from ..machine.memory import Matrix, Vector, row, tail
from .records import BROKEN, NOMINAL, PROVED, Horizon
from .vectors import assign, clamp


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
def set_input(plan: Horizon, moves: Vector, k: int) -> None:
    """Complete z with the input of step k."""
    design, z = plan.design, plan.z
    n, m, is_free = design.n, design.m, k < plan.qp.rows.moves
    move, scale = tail(moves, (k + 1) * m if is_free else 0), 1.0 if is_free else design.hold_scale
    for i in range(m):
        z[n + i] = dot(row(design.gain, i), z, n) + scale * dot(row(design.from_move, i), move, m)


@inline
def _record(plan: Horizon, k: int, is_whole: bool) -> None:
    """Write the channels' values at step k. Most are one entry of z, which is quicker to copy than
    to test for limits."""
    design, z, value = plan.design, plan.z, tail(plan.value, k)
    seen, starts, widths = design.seen, design.seen_from, design.seen_width
    for c in range(plan.qp.rows.channels):
        i, start = c * (plan.qp.rows.steps + 1), starts[c]
        if widths[c] == 1:
            value[i] = seen[c, start] * z[start]
        elif is_whole or is_limited(plan, c):
            value[i] = dot(tail(row(seen, c), start), tail(z, start), widths[c])


@inline
def _convolution(plan: Horizon, channel: int, k: int, beta: Vector) -> float:
    return dot(tail(row(plan.design.impulse_bound, channel), plan.qp.rows.steps - k), beta, k)


@inline
def _in_squares(plan: Horizon, which: int, k: int) -> float:
    """Return the tube of beta (0) or of the contracting norm (1), whose weights follow the
    channels' rows in `impulse_bound`."""
    total = _convolution(plan, plan.qp.rows.channels + which, k, plan.squares)
    return sqrt(plan.design.growth[which, k] * total)


@inline
def uncertainty_at(plan: Horizon, z: Vector) -> float:
    """Return |U z|, which bounds the error of the prediction from z, as D sees it."""
    design = plan.design
    return triangular_norm(design.uncertainty, design.uncertain, z, design.n + design.m)


@inline
def step_on(plan: Horizon, z: Vector) -> None:
    """Replace the x in z by its prediction. A lag takes an earlier entry's value, or an input's, so
    the lags can be moved on in place, from the last one back."""
    design, after = plan.design, plan.after
    for i in range(design.computed):
        after[i] = dot(row(design.plant, i), z, design.n + design.m)
    for i in range(design.n - 1, -1, -1):
        z[i] = after[i] if i < design.computed else z[design.source[i]]


@kernel
def predict(plan: Horizon, moves: Vector, steps: int, is_applied: bool, is_whole: bool) -> float:
    """Fill `value` for this many steps and for the steady state, on the limited channels or on the
    whole, and leave the last state's distance from that steady state in `after`. For moves that are
    to be applied, also keep the first input within its limits, fill `beta`, and return the largest
    norm that any plant can have at the end."""
    design, z = plan.design, plan.z
    n, m = design.n, design.m
    assign(z, plan.start, n)
    for k in range(steps):
        set_input(plan, moves, k)
        if is_applied:
            for i in range(m if k == 0 else 0):
                z[n + i] = clamp(z[n + i], plan.first_low[i], plan.first_high[i])
            plan.beta[k] = uncertainty_at(plan, z) + _in_squares(plan, 0, k)
            plan.squares[k] = plan.beta[k] ** 2
        _record(plan, k, is_whole)
        step_on(plan, z)
    for i in range(n + m):
        steady = dot(row(design.settled, i), moves, m)
        plan.after[i], z[i] = z[i] - steady, steady
    _record(plan, plan.qp.rows.steps, is_whole)
    if not is_applied:
        return 0.0
    nominal = triangular_norm(design.end_norm, n if design.proves != 0 else 0, plan.after, n)
    return nominal + _in_squares(plan, 1, steps)


@kernel
def check(plan: Horizon, moves: Vector, handover: int, is_whole: bool) -> int:
    """Fill `value` and `tube` up to the handover, after which only the held move may act, and say
    what they show. The present sample is left to the caller."""
    design, rows = plan.design, plan.qp.rows
    radius, total = predict(plan, moves, handover, True, is_whole), 0.0
    plan.radius, plan.states_fit = radius, 1
    found = PROVED if design.proves != 0 else NOMINAL
    for k in range(handover):
        total += plan.beta[k]
    for c in range(rows.channels):
        if is_whole or is_limited(plan, c):
            low, high, first = plan.low[c], plan.high[c], c * (rows.steps + 1)
            value, tube, here = tail(plan.value, first), tail(plan.tube, first), PROVED
            for k in range(1, handover):
                tube[k] = _convolution(plan, c, k, plan.beta)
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
