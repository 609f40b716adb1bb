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
from .records import APPROACHING, UNCERTIFIED, UNPROVEN, UNREACHABLE, Tracking
from .target import aim_at, cancel_drift, look_ahead
from .window import fill_window

_REACHED = 3.0  # standard deviations of the log's prediction error


@inline
def _first_limits(t: Tracking, i: int) -> tuple[float, float]:
    """Where the rate and the limits cannot both be kept, the limits are."""
    low, high = t.low[t.model.p + i], t.high[t.model.p + i]
    return clamp(t.u[i] - t.rate[i], low, high), clamp(t.u[i] + t.rate[i], low, high)


@inline
def _measure_from_target(t: Tracking) -> None:
    model, plan, rest = t.model, t.plan, t.work
    p, m, n = model.p, model.m, model.n
    fill_window(t, rest, t.target)
    for i in range(n + m):
        plan.start[i], plan.slow[i] = t.window[i] - rest[i], t.slow[i] - rest[i]
    for i in range(m):
        plan.z[i] = dot(row(model.pull, i), plan.start, p)
    for i in range(p + m):
        plan.low[i], plan.high[i] = t.low[i] - t.target[i], t.high[i] - t.target[i]
        plan.present[i] = dot(row(model.on_aim, i), plan.z, m)
    for i in range(p + m, plan.qp.rows.channels):
        plan.low[i], plan.high[i] = -t.rate[i - p - m], t.rate[i - p - m]
    for i in range(m):
        low, high = _first_limits(t, i)
        plan.first_low[i], plan.first_high[i] = low - t.target[p + i], high - t.target[p + i]
    # Disturbances act through their past as well, until the window holds only the present ones.
    past, size = tail(rest, n + m), model.q * (model.depth - 1)
    plan.forced = 0
    for i in range(size):
        past[i] = t.window[n + m + i] - past[i]
        if past[i] != 0.0:
            plan.forced = model.depth - 1
    for k in range(plan.forced):
        for i in range(p):
            weights = tail(row(model.theta, i), n + m + model.q * (k + 1))
            plan.forcing[k, i] = dot(weights, past, size - model.q * k)


@inline
def _status(t: Tracking, verdict: int, is_centred: bool) -> int:
    model, plan, is_there = t.model, t.plan, True
    t.reachable = 1
    for i in range(model.p):
        if model.weighted[i] != 0:
            near = max(_REACHED * model.noise[i], model.margin[i])
            if not abs(t.target[i] - t.reference[i]) <= near:
                t.reachable = 0
            if is_centred and abs(dot(row(plan.design.settled, i), plan.moves, model.m)) > near:
                is_there = False
    if plan.found != PROVED:
        return UNCERTIFIED if plan.found == BROKEN else UNPROVEN
    if t.reachable == 0:
        return UNREACHABLE
    return verdict if is_there or verdict != OPTIMAL else APPROACHING


@kernel
def control_step(t: Tracking) -> None:
    """Set `level` and `status`."""
    model, plan, change = t.model, t.plan, t.plan.trial
    plan.qp.iterations, plan.qp.max_iterations = 0, t.max_iterations
    plan.qp.deadline = now() + t.time_limit if t.time_limit > 0.0 else 0.0
    cancel_drift(t, t.target)
    aim_at(t, t.target, t.reference)
    if plan.handover >= 0:
        for i in range(model.m):
            change[i] = dot(row(model.aim_to_move, i), t.aim.v, model.m)
        shift(plan, change)
    is_centred = look_ahead(t)
    _measure_from_target(t)
    verdict = choose_moves(plan, is_centred, model.is_stable != 0)
    t.status, t.planned = _status(t, verdict, is_centred), 1
    for i in range(model.m):
        low, high = _first_limits(t, i)
        u = t.target[model.p + i] + plan.first[i]
        if plan.first[i] <= plan.first_low[i] or plan.first[i] >= plan.first_high[i]:
            u = low if plan.first[i] <= plan.first_low[i] else high  # exactly
        t.level[i] = clamp(u if abs(u) < inf else t.u[i], low, high)
