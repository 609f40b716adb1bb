"""A control step: the target, and the moves towards it."""

from math import inf

from ..dense import dot
from ..horizon.moves import choose_moves, shift
from ..horizon.records import BROKEN, PROVED
from ..horizon.vectors import clamp
from ..machine.clock import now
from ..machine.jit import inline, kernel
from ..machine.memory import row, tail
from ..records import OPTIMAL
from .filter import safe_input
from .records import APPROACHING, BLIND, UNCERTIFIED, UNPROVEN, UNREACHABLE, Tracking
from .relaxation import apply_relaxation, relax_if_trapped
from .state import measure_from
from .target import cancel_drift, find_target, is_pinned, look_ahead

_REACHED = 3.0  # an output is at its reference within this many standard deviations of its noise


@inline
def _first_limits(t: Tracking, i: int) -> tuple[float, float]:
    """Return this step's range for an input. If its rate limit and its bounds conflict, as after
    a change of the bounds, the bounds win."""
    low, high = t.low[t.model.p + i], t.high[t.model.p + i]
    return clamp(t.u[i] - t.rate[i], low, high), clamp(t.u[i] + t.rate[i], low, high)


@inline
def _measure_from_target(t: Tracking) -> None:
    """Give the plan its start and its limits, as deviations from the target."""
    model, plan = t.model, t.plan
    p, m = model.p, model.m
    measure_from(t, t.target, tail(t.reference, p), plan.start)
    for i in range(m):
        plan.z[i] = dot(row(model.to_basis, i), plan.start, p)
    for i in range(p + m):
        plan.low[i], plan.high[i] = t.low[i] - t.target[i], t.high[i] - t.target[i]
        plan.present[i] = dot(row(model.basis, i), plan.z, m)
    for i in range(p + m, plan.qp.rows.channels):
        plan.low[i], plan.high[i] = -t.rate[i - p - m], t.rate[i - p - m]
    for i in range(m):
        low, high = _first_limits(t, i)
        plan.first_low[i], plan.first_high[i] = low - t.target[p + i], high - t.target[p + i]


@inline
def _keep_inputs(t: Tracking) -> None:
    """The target has moved by its QP's answer. Change the last moves so that their inputs stay."""
    m, moves, count = t.model.m, t.plan.moves, t.plan.qp.rows.moves
    for i in range(m):
        change = dot(row(t.model.basis_to_move, i), t.target_qp.v, m)
        for k in range(count):
            moves[k * m + i] -= change
        moves[count * m + i] -= change / t.plan.design.hold_scale


@inline
def _plan_moves(t: Tracking, is_centred: bool) -> int:
    """Plan a second time, on the same budget, if an output is trapped; see `relaxation.py`."""
    model, plan, verdict = t.model, t.plan, OPTIMAL
    for i in range(model.p):
        apply_relaxation(plan, t.relaxation, i, model.margin[i])
    for attempt in range(2):
        verdict, trapped = choose_moves(plan, is_centred, model.is_stable != 0), 0
        for i in range(model.p if attempt == 0 and plan.found == BROKEN else 0):
            trapped += 1 if relax_if_trapped(plan, t.relaxation, i, model.margin[i]) else 0
        if trapped == 0 or verdict != OPTIMAL:
            break
    return verdict


@inline
def _leave_out_stuck(t: Tracking) -> bool:
    """If some actuators are stuck and others free, find a target for the free ones alone, and
    return True. The stuck ones still get the gain's command, which shows when they move again."""
    model, plan, pinned = t.model, t.plan, 0
    for i in range(model.m):
        pinned += 1 if is_pinned(t, i) else 0
    if pinned == 0 or pinned == model.m:
        return False
    measure_from(t, t.target, tail(t.reference, model.p), plan.start)
    for i in range(model.m):
        t.level[i] = t.target[model.p + i] + dot(row(plan.design.gain, i), plan.start, model.n)
    find_target(t, t.target, t.reference, True)
    plan.handover = -1
    return True


@inline
def _status(t: Tracking, verdict: int, is_centred: bool) -> int:
    """Set `reachable`, and return the control step's status from the QP's verdict."""
    model, plan, is_there = t.model, t.plan, True
    t.reachable, held = 1, tail(plan.moves, plan.qp.rows.moves * model.m)
    for i in range(model.p):
        if model.weighted[i] != 0:
            near = max(_REACHED * t.sensors.noise[i], model.margin[i])
            if not abs(t.target[i] - t.reference[i]) <= near:
                t.reachable = 0
            if is_centred and abs(dot(row(plan.design.settled, i), held, model.m)) > near:
                is_there = False
    if plan.found != PROVED:
        return UNCERTIFIED if plan.found == BROKEN else UNPROVEN
    if t.reachable == 0:
        return UNREACHABLE
    return verdict if is_there or verdict != OPTIMAL else APPROACHING


@kernel
def control_step(t: Tracking) -> None:
    """Set `level` and `status`."""
    model, plan = t.model, t.plan
    plan.qp.iterations, plan.qp.max_iterations = 0, t.max_iterations
    plan.qp.deadline = now() + t.time_limit if t.time_limit > 0.0 else 0.0
    cancel_drift(t, t.target)
    find_target(t, t.target, t.reference, False)
    pins = _leave_out_stuck(t)
    if plan.handover >= 0:
        shift(plan)
        _keep_inputs(t)
    is_centred = look_ahead(t, pins)
    _measure_from_target(t)
    for i in range(model.m if pins else 0):
        if is_pinned(t, i):
            c, held = model.p + i, t.u[i] - t.target[model.p + i]
            plan.low[c], plan.high[c] = held, held
            plan.first_low[i], plan.first_high[i] = held, held
    verdict = _plan_moves(t, is_centred)
    t.status, t.planned = _status(t, verdict, is_centred), 1
    for i in range(model.m):
        low, high = _first_limits(t, i)
        u = t.target[model.p + i] + plan.first[i]
        if pins and is_pinned(t, i):
            u = t.level[i]
        elif plan.first[i] <= plan.first_low[i] or plan.first[i] >= plan.first_high[i]:
            u = low if plan.first[i] <= plan.first_low[i] else high  # without rounding error
        t.level[i] = clamp(u if abs(u) < inf else t.u[i], low, high)


@kernel
def blind_step(t: Tracking, share: float) -> None:
    """Go towards the safe input, by at most this share of the rate limits."""
    for i in range(t.model.m):
        low, high, most = t.low[t.model.p + i], t.high[t.model.p + i], share * t.rate[i]
        t.level[i] = clamp(clamp(safe_input(t, i), t.u[i] - most, t.u[i] + most), low, high)
    t.status, t.planned, t.plan.handover = BLIND, 0, -1
