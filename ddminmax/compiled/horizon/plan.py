"""A plan of free moves: its path on the fitted plant, and a tube that holds every plant's path.

There are n states and m inputs, and z = [x; u] is measured from the steady state aimed at. The
input is ``u = F x + c``, after Kouvaritakis, Rossiter and Schuurmans (IEEE Trans. Automatic Control
45, 2000): a free move c at each of the first steps, and then a *tail* of moves that follows from a
few coefficients. A tracker's tail is one move held for ever; a regulator's dies out. A *channel* is
a signal that can be limited. A *table* has a row per channel, with its value at each predicted step
and then in the steady state.

The true plant adds ``D Delta U z`` to the predicted state, with |Delta| <= 1. With beta_j a bound
on |U z_j| over all plants, a channel at step k is within ``sum over j < k of h(k - 1 - j) beta_j``
of its prediction, where h is the norm of the loop's impulse response from the uncertainty to that
channel. From the *terminal step* on, a norm that contracts on every plant bounds the rest of time,
as a terminal set does. docs/method.md has the proof.
"""

from math import inf, sqrt

from ..dense import add_rows, assign, clamp, dot, fill, whitened_square
from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Matrix, Struct, Vector, corner, row, tail, view
from .qp import Qp, clear_active_set, on_coefficients, unpadded

# What `check_plan` finds.
PROVED = 0  # every plant keeps the limits, for ever
NOMINAL = 1  # the fitted plant keeps the limits on the outputs, over the horizon
BROKEN = 2  # not even the fitted plant does

ALLOWANCE = 1.1  # a QP is tightened by this many times the last tube, as the next may be wider
LEADING_ZEROS = 7  # `beta` starts with these, so that eight steps can share one sum over the past


class LoopConstants(Struct):
    """The model, the fixed gain, and the constants of its tube. No kernel changes them."""

    n: int
    m: int
    computed: int  # the model predicts this many leading states; the others are delayed signals
    source: Indices  # per delayed signal in the state: the entry of z that it takes over
    # z times this matrix gives the computed states at the next step, F times the whole next state,
    # and the channels that are no entry of z.
    model: Matrix
    outputs: int  # the number of its columns
    place: Indices  # per channel: its index in z followed by that product
    uncertainty: Matrix  # U', made lower triangular
    uncertain: int  # the number of its columns
    gain: Matrix  # F
    from_move: Matrix  # gives c from a free move, which is scaled so that it costs its square
    from_tail: Matrix  # gives c at each step after the free moves, from the tail's coefficients
    tail_step: Matrix  # gives the last free move and the coefficients, from those one step before
    bounded: int  # the number of signals with a tube: the channels, and then any ellipsoids' norms
    impulse_bound: Matrix  # h per such signal, oldest first; then two rows for `_error_bound`
    growth: Matrix  # the factors of `_error_bound`, per step
    proves: int  # whether the loop without limits is proved stable on every plant
    end_norm: Matrix  # if so, |end_norm x| is the norm that contracts; else it is zero
    end_reach: Vector  # per signal with a tube: the most that it ever is, from a state of norm one
    spread: Vector  # per channel: its typical size
    # For a tracker only, whose channels are its outputs, its inputs, and perhaps their rates:
    first_input: int  # the channel of the first input
    hold_scale: float  # a held move's c is this factor times that of a free move
    settled: Matrix  # gives the steady z from a held move
    end_drift: Vector  # per channel: how far a unit Delta U z moves its steady value
    margin: Matrix = unpadded("channels", "columns")  # the back-offs for noise and QP tolerance
    intersample: Vector = unpadded("channels")  # overshoot between control steps, per unit move
    move_gain: Vector  # per channel: the most that moves of unit norm change it by


class Horizon(Struct):
    """The plan of one loop, with the data of the search for it."""

    design: LoopConstants
    qp: Qp
    # The results of the last prediction:
    value: Matrix = unpadded("channels", "columns")  # the fitted plant's path
    unmoved: Matrix = unpadded("channels", "columns")  # the same without moves, for all rounds
    tube: Matrix = unpadded("channels", "columns")  # how far any plant can be from `value`
    beta: Vector = unpadded("delayed")  # per step, after the leading zeros: a bound on |U z|
    squares: Vector = unpadded("steps")  # per step: the square of that bound
    # Scratch:
    z: Vector = unpadded("product")  # z, and then its product with `model` or with `uncertainty`
    widths: Vector = unpadded("delayed")  # one signal's tube, laid out like `beta`
    gap: Vector = unpadded("z")
    trial: Vector = unpadded("unknowns")
    finished: Vector = unpadded("unknowns")
    # For a tracker only, within one step:
    present: Vector = unpadded("channels")  # the steady values, were the outputs to stay put
    verdict: int  # why the QP last stopped
    qp_found: int  # what `check_plan` found of the QP's answer
    states_fit: int  # whether that check proved the outputs, and the free moves keep the inputs
    is_solved: int  # whether the QP has reached an optimum
    is_tightened: int  # whether its limits are tightened for a tube

    MEMORY = "start"  # the fields from here on are the plan in force, which a copy takes along
    start: Vector = unpadded("z")  # the present x
    low: Vector = unpadded("channels")  # this step's limits, measured like z
    high: Vector = unpadded("channels")
    first_low: Vector = unpadded("m")  # the present input's range, within its rate limit
    first_high: Vector = unpadded("m")
    moves: Vector = unpadded("unknowns")  # the free ones, and then the tail's coefficients
    terminal_step: int  # negative if there is no proved plan
    proof_holds: int  # whether the plan's proof allows for every prediction error since it was made
    tube_backoff: Matrix = unpadded("channels", "columns")  # the QP's back-off for the tube
    # For a tracker only; `tracking/moves.py` explains them:
    found: int  # what `check_plan` found of the plan
    next_share: float  # how far the next try goes, on the way from a proved plan to the QP's
    pause: int  # the number of steps for which no second round of tightening is tried
    has_new_target: int  # whether the target has changed, and no QP for it has been finished


@kernel
def forget_guesses(plan: Horizon) -> None:
    """Drop the warm start: the active set, the back-offs, and what the last search has learnt."""
    clear_active_set(plan.qp)
    for c in range(plan.qp.channels):
        fill(row(plan.tube_backoff, c), 0.0, plan.qp.last + 1)
    plan.next_share, plan.pause = 0.5, 0


@kernel
def shift_plan(plan: Horizon) -> None:
    """Move the plan on by one step. The tail's first move becomes the last free one."""
    qp, moves = plan.qp, plan.moves
    m, free = qp.block, qp.moves * qp.block
    for i in range(m + qp.coefficients):
        plan.finished[i] = dot(row(plan.design.tail_step, i), tail(moves, free), qp.coefficients)
    assign(moves, tail(moves, m), free - m)
    assign(tail(moves, free - m), plan.finished, m + qp.coefficients)
    plan.terminal_step -= 1 if plan.terminal_step > 0 else 0


@inline
def is_limited(plan: Horizon, channel: int) -> bool:
    return plan.low[channel] > -inf or plan.high[channel] < inf


@inline
def contracting_norm(plan: Horizon, x: Vector) -> float:
    return sqrt(whitened_square(plan.design.end_norm, x, plan.design.n))


@inline
def _move(plan: Horizon, moves: Vector, k: int, i: int) -> float:
    """Return entry i of c at step k."""
    design, qp = plan.design, plan.qp
    if k < qp.moves:
        return dot(row(design.from_move, i), tail(moves, k * design.m), design.m)
    on_tail = row(design.from_tail, (k - qp.moves) * design.m + i)
    return dot(on_tail, tail(moves, qp.moves * design.m), qp.coefficients)


@inline
def set_first(plan: Horizon, moves: Vector) -> None:
    """Set z to the present state, and the input that these moves give there."""
    design = plan.design
    assign(plan.z, plan.start, design.n)
    for i in range(design.m):
        feedback = dot(row(design.gain, i), plan.start, design.n)
        plan.z[design.n + i] = feedback + _move(plan, moves, 0, i)


@inline
def tube_at(plan: Horizon, signal: int, k: int) -> float:
    """Return the tube of a signal at step k of the last prediction."""
    weights = tail(row(plan.design.impulse_bound, signal), plan.qp.steps - k)
    return dot(weights, tail(plan.beta, LEADING_ZEROS), k)


@kernel
def tube_before(plan: Horizon, signal: int, steps: int) -> Vector:
    """Return `tube_at` for each step from 1 to ``steps`` - 1, in a vector that the next call
    overwrites. Eight steps share one SIMD sum over the past, each with beta shifted by one more."""
    weights = tail(row(plan.design.impulse_bound, signal), plan.qp.steps)
    for k in range(steps - 1, 0, -8):  # the last of the eight
        add_rows(tail(plan.widths, k), False, tail(weights, -k), view(plan.beta, 0, 1), k, 8)
    return tail(plan.widths, LEADING_ZEROS)


@inline
def _error_bound(plan: Horizon, which: int, k: int) -> float:
    """Bound what the errors before step k add to |U z| (0) or to the contracting norm (1). Errors
    of different ages act on different lags, so summing squares is tighter than summing norms."""
    design = plan.design
    weights = tail(row(design.impulse_bound, design.bounded + which), plan.qp.steps - k)
    return sqrt(design.growth[which, k] * dot(weights, plan.squares, k))


@inline
def uncertainty_at(plan: Horizon, z: Vector) -> float:
    """Return |U z|, which bounds |Delta U z|, and so the error of the prediction from z."""
    design, size = plan.design, plan.design.n + plan.design.m
    product = tail(plan.z, size)
    for j in range(0, design.uncertain, 8):  # the matrix is triangular, so rows can be skipped
        block, columns = corner(design.uncertainty, j, j), min(design.uncertain - j, 8)
        add_rows(tail(product, j), False, tail(z, j), block, size - j, columns)
    return sqrt(dot(product, product, design.uncertain))


@inline
def _apply_model(plan: Horizon, z: Vector) -> None:
    """Put the product of z with the design's `model` behind the plan's own z."""
    size = plan.design.n + plan.design.m
    add_rows(tail(plan.z, size), False, z, plan.design.model, size, plan.design.outputs)


@inline
def _take_next(plan: Horizon, z: Vector) -> None:
    """Replace the x in z by the prediction in that product. A delayed signal takes over an earlier
    state or an input, so the delay lines can be shifted in place, from their ends."""
    design, source = plan.design, plan.design.source
    for i in range(design.n - 1, design.computed - 1, -1):
        z[i] = z[source[i]]
    assign(z, tail(plan.z, design.n + design.m), design.computed)


@kernel
def step_on(plan: Horizon, z: Vector) -> None:
    """Replace the x in z by the fitted plant's next state."""
    _apply_model(plan, z)
    _take_next(plan, z)


@kernel
def predict(plan: Horizon, moves: Vector, steps: int, is_applied: bool) -> None:
    """Simulate the fitted plant for this many steps, and leave the last state in z. If the moves
    are to be applied, keep the first input within its limits, and fill `value` and `beta`.
    Otherwise they must be zero, and `unmoved` is filled."""
    design, z, place = plan.design, plan.z, plan.design.place
    n, m, value = design.n, design.m, row(plan.value if is_applied else plan.unmoved, 0)
    set_first(plan, moves)
    for i in range(m if is_applied else 0):
        z[n + i] = clamp(z[n + i], plan.first_low[i], plan.first_high[i])
    for k in range(steps):
        if is_applied:
            nominal = uncertainty_at(plan, z)
            beta = nominal + _error_bound(plan, 0, k)
            plan.beta[LEADING_ZEROS + k], plan.squares[k] = beta, beta**2
        _apply_model(plan, z)
        for c in range(plan.qp.channels):
            value[c * (plan.qp.steps + 1) + k] = z[place[c]]
        _take_next(plan, z)
        for i in range(m):
            move = _move(plan, moves, k + 1, i) if is_applied else 0.0
            z[n + i] = z[n + m + design.computed + i] + move


@inline
def end_radius(plan: Horizon, steps: int) -> float:
    """Return the most that the contracting norm is on any plant, after the last prediction."""
    return contracting_norm(plan, plan.z) + _error_bound(plan, 1, steps)


@kernel
def check_plan(plan: Horizon, moves: Vector, terminal_step: int, is_whole: bool) -> int:
    """Predict a tracker's moves up to a terminal step, after which only the held move may act, and
    return PROVED, NOMINAL or BROKEN. The present sample is left to the caller. The tube is filled
    in for the limited channels, or for all if it ``is_whole``."""
    design, qp, total = plan.design, plan.qp, 0.0
    held = tail(moves, qp.moves * design.m)
    predict(plan, moves, terminal_step, True)
    for i in range(design.n):  # the contracting norm is measured from where the held move leads
        plan.z[i] -= dot(row(design.settled, i), held, design.m)
    radius, plan.states_fit = end_radius(plan, terminal_step), 1
    found = PROVED if design.proves else NOMINAL
    for k in range(terminal_step):
        total += plan.beta[LEADING_ZEROS + k]
    for c in range(qp.channels):
        steady = dot(on_coefficients(qp, c, qp.steps), held, design.m)
        value, tube, here = row(plan.value, c), row(plan.tube, c), PROVED
        low, high, value[qp.steps] = plan.low[c], plan.high[c], steady
        if is_whole or is_limited(plan, c):
            widths = tube_before(plan, c, terminal_step)
            for k in range(1, terminal_step):
                tube[k] = widths[k]
                slack = min(high - value[k], value[k] - low)
                if not slack >= tube[k]:
                    is_violated = not slack >= -qp.tolerance[c]
                    here = max(here, BROKEN if is_violated and c < design.first_input else NOMINAL)
                    plan.states_fit *= not (is_violated and k < qp.moves)
            tube[qp.steps] = design.end_reach[c] * radius + design.end_drift[c] * total
            if not min(high - steady, steady - low) >= tube[qp.steps]:
                here = max(here, NOMINAL)
            found = max(found, here)
            plan.states_fit *= here == PROVED or c >= design.first_input
    return found if radius < inf else BROKEN
