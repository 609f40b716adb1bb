"""A control step: the target, the limits around it, and the moves towards it.

The *target* is the steady state whose outputs are nearest the reference. It is found by a QP of its
own, as in Muske and Rawlings (AIChE Journal 39, 1993).

The penalty on a violated limit weights the next steps most. With an inverse response, every way
back makes those steps worse. So the plan would drive the output further out, to gain on them, and
put off its return for ever. We call that output *trapped*. The plan's limits are then relaxed to
contain it, until it is well within the true ones again. The target keeps the true limits.
"""

from math import inf

from ..dense import assign, clamp, dot, fill
from ..horizon.plan import BROKEN, PROVED, Horizon, set_first, shift_plan
from ..horizon.qp import ACTIVE, clear_active_set, solve_qp
from ..machine.clock import now
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from ..records import OPTIMAL
from .estimator import is_plausible, measure_from, offset_from
from .faults import STUCK
from .moves import choose_moves
from .records import APPROACHING, UNCERTIFIED, UNPROVEN, UNREACHABLE, Tracking

_AUTHORITY = 2.5  # an input can be pinned if steady points differ in it by so many dead bands
_HEADROOM = 1.5  # a limit is relaxed by this many times its violation, which will first grow
_REACHED = 3.0  # an output is at its reference within this many standard deviations of its noise


@kernel
def make_steady(t: Tracking, point: Vector) -> None:
    """Move the point by the least that makes it steady under the present load and disturbances."""
    model, excess = t.model, tail(t.work, t.model.n)
    offset_from(t, point, tail(t.reference, model.p), excess)
    for i in range(model.p + model.m):
        point[i] += dot(row(model.on_offset, i), excess, model.p)


@kernel
def _is_pinned(t: Tracking, i: int) -> bool:
    """Whether this actuator is stuck, and a target can have it at any position. The input of an
    integrator has only one steady value, so it is never pinned."""
    actuator, basis = t.actuators[i], row(t.model.basis, t.model.p + i)
    least = (_AUTHORITY * actuator.dead_band) ** 2
    return actuator.state == STUCK and dot(basis, basis, t.model.m) > least


@inline
def _keep_reserve(t: Tracking, point: Vector, i: int) -> None:
    """An unstable plant that needs all of an input to stay in place is lost at the first push. So
    narrow that input's range, towards the value that holds the outputs at the log's mean; or
    towards its middle, if that value is out of range."""
    model, qp, gap, c = t.model, t.target_qp, t.work, t.model.p + i
    for j in range(model.p):
        gap[j] = model.mean[j] - point[j]
    centre = 0.0
    for j in range(model.m):
        centre += model.basis[c, j] * dot(row(model.to_basis, j), gap, model.p)
    if not qp.low[c] < centre < qp.high[c]:
        centre = (qp.low[c] + qp.high[c]) / 2
    if abs(centre) < inf:
        qp.low[c] = centre + (1 - model.reserve[i]) * (qp.low[c] - centre)
        qp.high[c] = centre + (1 - model.reserve[i]) * (qp.high[c] - centre)


@kernel
def find_target(t: Tracking, point: Vector, reference: Vector, pins: bool) -> None:
    """Move a steady point as near the reference as its limits allow. Where several inputs would do,
    they change least. With ``pins``, the pinned inputs stay as they are."""
    model, qp, gap = t.model, t.target_qp, t.work
    for i in range(model.p):
        gap[i] = reference[i] - point[i] if model.weighted[i] else 0.0
    qp.penalty_scale, qp.iterations = 1.0, 0
    for i in range(model.m):
        qp.centre[i] = dot(row(model.to_basis, i), gap, model.p)
        qp.penalty_scale += abs(qp.centre[i])  # so that the limits outrank any reference
    for i in range(model.p + model.m):
        margin = min(model.margin[i], (t.high[i] - t.low[i]) / 4)
        qp.low[i] = t.low[i] + margin - point[i] if qp.penalty[i] > 0.0 else -inf
        qp.high[i] = t.high[i] - margin - point[i] if qp.penalty[i] > 0.0 else inf
    for i in range(model.m):
        if pins and _is_pinned(t, i):
            qp.low[model.p + i] = qp.high[model.p + i] = t.u[i] - point[model.p + i]
        elif not model.is_stable and model.reserve[i] > 0.0:
            _keep_reserve(t, point, i)
    if solve_qp(qp) != OPTIMAL:
        clear_active_set(qp)
    for i in range(model.p + model.m):
        point[i] += dot(row(model.basis, i), qp.v, model.m)


@inline
def _leave_out_stuck(t: Tracking) -> bool:
    """If some actuators are stuck and others free, find a target for the free ones alone, and
    return True. The stuck ones still get the gain's command, which shows when they move again."""
    model, plan, pinned = t.model, t.plan, 0
    for i in range(model.m):
        pinned += 1 if _is_pinned(t, i) else 0
    if pinned == 0 or pinned == model.m:
        return False
    measure_from(t, t.target, tail(t.reference, model.p), plan.start)
    for i in range(model.m):
        t.level[i] = t.target[model.p + i] + dot(row(plan.design.gain, i), plan.start, model.n)
    find_target(t, t.target, t.reference, True)
    plan.terminal_step = -1
    return True


@kernel
def _add_target_change(t: Tracking, moves: Vector, sign: float, ahead: int) -> None:
    """Add, with this sign, the best moves for a change of the target by its QP's last answer, this
    many steps ahead. From that step on, they shift the inputs as the new target would."""
    m, count = t.model.m, t.plan.qp.moves
    for k in range(count + 1):  # the last is the held move
        scale = sign if k < count else sign / t.plan.design.hold_scale
        for j in range(m):
            effect = row(t.model.anticipation, max(ahead - k, 0) * m + j)
            for i in range(m):
                moves[k * m + i] += scale * t.target_qp.v[j] * effect[i]


@kernel
def _look_ahead(t: Tracking, pins: bool) -> bool:
    """Centre the QP on the best moves for the coming targets (Tomizuka's preview control). Return
    whether they are zero."""
    model, qp, point, reference = t.model, t.plan.qp, t.plan.z, t.plan.gap
    p, m, is_centred = model.p, model.m, True
    fill(qp.centre, 0.0, qp.size)
    assign(point, t.target, p + m)
    assign(reference, t.reference, p)
    for ahead in range(1, t.coming + 1):
        changes = False
        for i in range(p):
            r = t.preview[ahead - 1, i]
            if model.weighted[i] and is_plausible(model, r, p + i) and r != reference[i]:
                reference[i], changes = r, True
        if changes:
            find_target(t, point, reference, pins)
            _add_target_change(t, qp.centre, 1.0, ahead)
            is_centred = False
    return is_centred


@inline
def _first_limits(t: Tracking, i: int) -> tuple[float, float]:
    """Return this step's range for an input. If its rate limit and its bounds conflict, as after
    a change of the bounds, the bounds win."""
    low, high = t.low[t.model.p + i], t.high[t.model.p + i]
    return clamp(t.u[i] - t.rate[i], low, high), clamp(t.u[i] + t.rate[i], low, high)


@kernel
def _limits(t: Tracking, c: int) -> tuple[float, float]:
    """Return the limits that a plan must keep on a channel, measured from the target."""
    rate = c - t.model.p - t.model.m
    if rate >= 0:
        return -t.rate[rate], t.rate[rate]
    relaxation = t.relaxation[c] if c < t.model.p else 0.0
    return t.low[c] - t.target[c] - relaxation, t.high[c] - t.target[c] + relaxation


@inline
def watch_limits(t: Tracking) -> None:
    """Void the last plan's proof if the gain is new, or a limit has become tighter. The input that
    is held until the next control step is then no longer certified."""
    is_valid = t.planned != 0
    for c in range(t.plan.qp.channels):
        low, high = _limits(t, c)
        is_valid = is_valid and low <= t.plan.low[c] and high >= t.plan.high[c]
    if not is_valid:
        t.plan.proof_holds = 0
        t.status = UNPROVEN if t.status <= UNREACHABLE else t.status


@inline
def _measure_from_target(t: Tracking, pins: bool) -> None:
    """Give the plan its start and its limits, as deviations from the target."""
    model, plan, p, m = t.model, t.plan, t.model.p, t.model.m
    measure_from(t, t.target, tail(t.reference, p), plan.start)
    for i in range(m):
        plan.z[i] = dot(row(model.to_basis, i), plan.start, p)
    for i in range(p + m):
        plan.present[i] = dot(row(model.basis, i), plan.z, m)
    for c in range(p, plan.qp.channels):  # `_plan_moves` sets those of the outputs
        plan.low[c], plan.high[c] = _limits(t, c)
    for i in range(m):
        low, high = _first_limits(t, i)
        if pins and _is_pinned(t, i):
            low = high = t.u[i]
            plan.low[p + i] = plan.high[p + i] = t.u[i] - t.target[p + i]
        plan.first_low[i], plan.first_high[i] = low - t.target[p + i], high - t.target[p + i]


@inline
def _is_trapped(plan: Horizon, i: int) -> bool:
    """Whether the plan violates a limit that the target keeps, and its first move leads there: if
    that move were held, the output would settle beyond the same limit."""
    design, steps, low, high = plan.design, plan.qp.steps, plan.low[i], plan.high[i]
    if not low <= 0.0 <= high or plan.qp.penalty[i * (steps + 1) + steps] == 0.0:
        return False
    settles = dot(row(design.settled, i), plan.moves, design.m) / design.hold_scale
    for k in range(1, steps):
        if min(plan.value[i, k], settles) > high or max(plan.value[i, k], settles) < low:
            return True
    return False


@inline
def _plan_moves(t: Tracking, is_centred: bool) -> int:
    """Return the QP's verdict. If an output is trapped, relax its limits and plan a second time, on
    the same budget. A relaxation ends once the output is inside by half the target's margin."""
    model, plan, violation, verdict = t.model, t.plan, t.work, OPTIMAL
    for i in range(model.p):
        violation[i] = max(t.state[i] - t.high[i], t.low[i] - t.state[i])
        if t.relaxation[i] > 0.0 and violation[i] < -model.margin[i] / 2:
            t.relaxation[i], plan.proof_holds = 0.0, 0
    for attempt in range(2):
        for i in range(model.p):
            plan.low[i], plan.high[i] = _limits(t, i)
        verdict, is_relaxed = choose_moves(plan, is_centred, model.is_stable != 0), False
        for i in range(model.p if attempt == 0 and plan.found == BROKEN else 0):
            if _is_trapped(plan, i):
                t.relaxation[i] = _HEADROOM * max(t.relaxation[i], violation[i]) + model.margin[i]
                is_relaxed = True
        if not is_relaxed or verdict != OPTIMAL:
            break
    return verdict


@inline
def _status(t: Tracking, verdict: int, is_centred: bool) -> int:
    """Set `reachable`, and return the control step's status from the QP's verdict."""
    model, plan, ends_at_target = t.model, t.plan, True
    t.reachable, held = 1, tail(plan.moves, plan.qp.moves * model.m)
    for i in range(model.p):
        if model.weighted[i]:
            # A reference on a limit is exactly the margin away, so rounding must not decide.
            near = max(_REACHED * t.sensors[i].noise, model.margin[i]) + t.target_qp.tolerance[i]
            if not abs(t.target[i] - t.reference[i]) <= near:
                t.reachable = 0
            if is_centred and abs(dot(row(plan.design.settled, i), held, model.m)) > near:
                ends_at_target = False
    if plan.found != PROVED:
        return UNCERTIFIED if plan.found == BROKEN else UNPROVEN
    if not t.reachable:
        return UNREACHABLE
    return verdict if ends_at_target or verdict != OPTIMAL else APPROACHING


@kernel
def control_step(t: Tracking) -> None:
    """Set `level` and `status`, from the state estimate and the reference."""
    model, plan = t.model, t.plan
    plan.qp.iterations, plan.qp.max_iterations = 0, t.max_iterations
    plan.qp.deadline = now() + t.time_limit if t.time_limit > 0.0 else 0.0
    make_steady(t, t.target)
    find_target(t, t.target, t.reference, False)
    pins = _leave_out_stuck(t)
    if plan.terminal_step >= 0:
        shift_plan(plan)
        _add_target_change(t, plan.moves, -1.0, 0)  # so that the last plan's inputs stay
    is_centred = _look_ahead(t, pins)
    _measure_from_target(t, pins)
    verdict = _plan_moves(t, is_centred)
    t.status, t.planned = _status(t, verdict, is_centred), 1
    set_first(plan, plan.moves)
    for i in range(model.m):
        low, high = _first_limits(t, i)
        u = t.target[model.p + i] + plan.z[model.n + i]
        side = plan.qp.state[(model.p + i) * (plan.qp.steps + 1)]
        if pins and _is_pinned(t, i):
            u = t.level[i]
        elif verdict == OPTIMAL and abs(side) == ACTIVE:
            u = high if side > 0 else low  # it is on its limit, so leave no rounding error
        t.level[i] = clamp(u if abs(u) < inf else t.u[i], low, high)
