"""A regulator's step: no moves, new moves, or the last ones.

Under ``u = F x + c`` the cost on every plant is at most x'Px plus that of the moves. The last plan,
one step on, has a bound that is lower by the stage cost, and no plan with a higher one is taken.
"""

from math import inf, sqrt

from ..dense import dot
from ..horizon.moves import shift
from ..horizon.tube import predict, set_first, step_on, triangular_norm, tube_at, uncertainty_at
from ..horizon.vectors import assign, fill
from ..machine.clock import now
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from ..records import (
    ANSWER_COUNT,
    ANSWER_GAMMA,
    ANSWER_HEAD,
    ANSWER_ITERATIONS,
    BAD_STATE,
    INFEASIBLE,
    OPTIMAL,
)
from .moves import (
    find_moves,
    is_proved,
    is_within_limits,
    shift_sides,
    shorten_span,
    start_afresh,
    use_span,
)
from .noise import is_explained
from .records import Regulation

_LARGEST = 1e18  # of the state's norm, whose square must be finite in float32 too
_KICK = 0.5  # after a prediction error of this share of the state, the QP starts cold
_ROUNDING = 1 + 1e-12  # on gamma, so that it is a bound in whatever order a user sums x'Px


@kernel
def restart(r: Regulation) -> int:
    """Take the set point and the limits, and forget the last plan."""
    plan, shapes, design, level = r.plan, r.ellipsoids, r.plan.design, _LARGEST
    size, steps = design.n + design.m, plan.qp.rows.steps
    for c in range(plan.qp.rows.channels):
        centre, slack = dot(row(r.seen, c), r.centre, size), plan.qp.rows.tolerance[c] / 2
        plan.low[c], plan.high[c] = r.low[c] - centre + slack, r.high[c] - centre - slack
        distance = min(plan.high[c], -plan.low[c]) - r.noise[c, steps]
        level = min(level, distance / design.end_reach[c])
    for e in range(shapes.count):
        first, rows = shapes.edges[e], shapes.edges[e + 1] - shapes.edges[e]
        for i in range(first, first + rows):
            shapes.offset[i] = dot(row(shapes.shape, i), r.centre, size)
        used = sqrt(dot(tail(shapes.offset, first), tail(shapes.offset, first), rows))
        signal = plan.qp.rows.channels + e
        level = min(level, (1.0 - used - r.noise[signal, steps]) / design.end_reach[signal])
    fill(plan.qp.low, -inf, plan.qp.rows.channels * (steps + 1))
    fill(plan.qp.high, inf, plan.qp.rows.channels * (steps + 1))
    r.level, r.holds, plan.handover = level, 0, -1
    use_span(r, r.short_span)
    return 0


@inline
def _follow(r: Regulation) -> None:
    """Move the last plan on to this step, and see whether its proof still holds."""
    plan, design, miss = r.plan, r.plan.design, r.following
    for i in range(design.n):
        miss[i] = plan.start[i] - miss[i]
    if not is_explained(r.errors, miss, r.beta, plan.gap):
        plan.proof_holds = 0
    for i in range(design.computed, design.n):
        if abs(miss[i]) > plan.qp.rows.tolerance[i] / 1000:
            plan.proof_holds = 0
    shift(plan)
    if plan.handover == 0:  # the plan is proved with no moves from here on, so its tail ends
        fill(plan.moves, 0.0, plan.qp.size)
    if triangular_norm(design.end_norm, design.n, miss, design.n) > _KICK * r.norm:
        start_afresh(r)
    else:
        shift_sides(r)


@inline
def _square(r: Regulation, moves: Vector) -> float:
    return dot(moves, moves, r.plan.qp.size)


@inline
def _has_plan(r: Regulation) -> bool:
    """Whether the next step may need this one's proof. Only noise leaves the gain's level set."""
    return r.holds != 0 and (r.plan.handover > 0 or r.errors.noise > 0.0)


@inline
def _choose(r: Regulation) -> int:
    """Take the QP's moves, unless it has none or the last plan is still proved and costs less."""
    plan, qp, has_last = r.plan, r.plan.qp, _has_plan(r)
    if has_last:
        _follow(r)
    is_last_proved, r.holds = has_last and plan.proof_holds != 0, 1
    if is_last_proved and _square(r, plan.moves) == 0.0:  # no moves are the least
        return OPTIMAL
    if not (is_last_proved or (r.level > 0.0 and is_within_limits(r))):
        r.holds = 0
        return INFEASIBLE
    # After one of the paper's steps the moves may well fail again, so they get half the time.
    time = r.time_limit * (1.0 if r.promised == inf else 0.5)
    qp.max_iterations, qp.deadline = r.max_iterations, now() + time if time > 0.0 else 0.0
    verdict = find_moves(r, has_last)
    if verdict == OPTIMAL and not (is_last_proved and _square(r, plan.moves) < _square(r, qp.v)):
        assign(plan.moves, qp.v, qp.size)
        plan.handover = r.span
        shorten_span(r)
    elif not is_last_proved:
        r.holds, plan.handover = has_last and is_proved(r, plan.moves), r.span
    return verdict


@inline
def _answer(r: Regulation, gamma: float) -> None:
    plan, design, z, out = r.plan, r.plan.design, r.plan.z, tail(r.answer, ANSWER_HEAD)
    n, m = design.n, design.m
    set_first(plan, plan.moves)
    r.answer[ANSWER_GAMMA], plan.proof_holds, r.promised = gamma, 1, inf
    for i in range(m):
        out[i] = r.centre[n + i] + z[n + i]
    out[m] = r.level
    assign(tail(out, m + 1), z, n)
    assign(tail(out, m + 1 + n), plan.moves, plan.qp.size)
    # An earlier step's plan is shown only for as long as its tail lasts.
    coefficients = tail(plan.moves, plan.qp.rows.moves * m)
    has_tail = plan.handover > 0 and dot(coefficients, coefficients, plan.qp.rows.tail) > 0.0
    r.answer[ANSWER_COUNT] = min(r.span, plan.handover + 1) if has_tail else r.span
    if _has_plan(r):
        r.beta = uncertainty_at(plan, z)
        step_on(plan, z)
        assign(r.following, z, n)


@kernel
def regulate(r: Regulation) -> int:
    """Return why the search for moves stopped. `holds` says whether there is an answer."""
    plan, design, verdict = r.plan, r.plan.design, OPTIMAL
    for i in range(design.n):
        plan.start[i] = r.given[i] - r.centre[i]
    norm = triangular_norm(design.end_norm, design.n, plan.start, design.n)
    r.norm, plan.qp.iterations, plan.qp.charged = norm, 0, 0
    if not norm < _LARGEST:
        verdict, r.holds = BAD_STATE, 0
    elif norm > r.level:
        verdict = _choose(r)
    elif plan.handover != 0 or r.holds == 0:
        use_span(r, r.short_span)
        fill(plan.moves, 0.0, plan.qp.size)
        r.holds, plan.handover = 1, 0
    r.answer[ANSWER_ITERATIONS] = plan.qp.iterations
    if r.holds == 0:
        return verdict
    gamma = _ROUNDING * (norm * norm + r.move_cost * _square(r, plan.moves))
    if gamma > r.promised:
        r.holds = 0
        return INFEASIBLE
    _answer(r, gamma)
    return verdict


@kernel
def show_plan(r: Regulation) -> int:
    """Fill the plan's `value` and `tube` for every channel."""
    plan, stride = r.plan, r.plan.qp.rows.steps + 1
    predict(plan, plan.moves, r.span, True)
    for c in range(plan.qp.rows.channels):
        for k in range(r.span):
            plan.tube[c * stride + k] = tube_at(plan, c, k)
    return 0
