"""One row of a tracker's loop, the loop's start, and the way into these kernels from Python."""

from collections.abc import Callable
from math import inf, isnan, nan

from ..dense import assign, clamp, fill
from ..horizon.plan import check_plan, forget_guesses
from ..horizon.qp import Qp, clear_active_set, solve_qp
from ..machine.clock import regain, release
from ..machine.jit import compiled, inline, kernel
from ..machine.memory import opener, tail
from . import estimator, faults
from .estimator import MISMATCH_LEVEL, is_plausible, put_at_rest, safe_input
from .faults import FAR, FOLLOWING, FROZEN, GATE, UNMOVED, UNREAD, is_far, reset_sensor
from .records import BELOW_FLOOR, BLIND, BRIDGED, MISMATCH, UNCERTIFIED, UNPROVEN, Tracking
from .step import control_step, find_target, make_steady, watch_limits

TRACK, TAKE_OVER, RESTART, SHOW_PLAN = range(4)  # the entry's actions, on a `Tracking`
SOLVE_QP = 4  # and on a `Qp`, which lets the QP be tested by itself
_open_tracking, _open_qp = opener(Tracking), opener(Qp)


@kernel
def _take_given(t: Tracking) -> bool:
    """Take the plausible entries of [r; d] and of the input that acted. Return whether no
    disturbance is missing, and no reference that is followed."""
    model, p, is_complete = t.model, t.model.p, True
    for i in range(p + model.q):
        value = t.given[p + i]
        if not is_plausible(model, value, p + i):
            is_complete = is_complete and i < p and model.weighted[i] == 0
        elif value != t.reference[i] and i < p:
            t.reference[i], t.plan.has_new_target = value, 1
        elif value != t.reference[i]:
            t.reference[i], t.plan.proof_holds = value, 0
    for i in range(model.m):
        actuator, acted = t.actuators[i], t.given[2 * p + model.q + i]
        if not is_plausible(model, acted, 2 * p + model.q + i):
            faults.trust_actuator(actuator, t.u[i])
            continue
        command = t.u[i] if t.started else acted
        faults.watch_actuator(actuator, command, acted, t.rate[i] / model.stride)
        if acted != t.u[i]:
            t.plan.proof_holds = 0
            t.sums[i] += acted - t.u[i]
            t.level[i] = clamp(t.level[i], acted - t.rate[i], acted + t.rate[i])
        t.u[i], t.driven = acted, 1
    return is_complete


@kernel
def _is_blind(t: Tracking) -> bool:
    """Whether the readings of every output have been missing for too long, or of a limited one."""
    lost = 0
    for i in range(t.model.p):
        if t.sensors[i].silent > t.sensors[i].span:
            lost += t.model.p if t.low[i] > -inf or t.high[i] < inf else 1
    return lost >= t.model.p


@kernel
def _start_at_rest(t: Tracking) -> None:
    """Start afresh, with no plan, from a plant that has rested at the point in `target`."""
    model = t.model
    put_at_rest(t, t.target, tail(t.reference, model.p))
    estimator.update_offset(t)
    assign(t.level, t.u, model.m)
    for i in range(model.m):
        faults.trust_actuator(t.actuators[i], t.u[i])
    fill(t.relaxation, 0.0, model.p)
    forget_guesses(t.plan)
    clear_active_set(t.target_qp)
    t.started, t.phase, t.mismatch, t.plan.terminal_step = 1, 0, 0.0, -1


@kernel
def _open_period(t: Tracking) -> None:
    """Clear the sums over the rows of a control period."""
    fill(t.sums, 0.0, t.model.m + t.model.q)
    for i in range(t.model.p):
        t.sensors[i].total, t.sensors[i].count = 0.0, 0


@inline
def _guess_state(t: Tracking) -> None:
    """Guess the state from the first readings, as that of a plant at rest.

    If the input so far is unknown, it is taken to be the one that holds these outputs. An output
    without a reading is taken to be at its reference. The load on it is then unknown, so the load
    of the log is assumed.
    """
    model, outputs, is_complete = t.model, t.plan.gap, True
    for i in range(model.p):
        s, outputs[i] = t.sensors[i], t.given[i]
        if is_plausible(model, outputs[i], i) and s.state != FROZEN:
            reset_sensor(s, FAR if is_far(s, outputs[i], t.reference[i]) else UNMOVED, outputs[i])
        else:
            outputs[i], is_complete = t.reference[i], False
            s.missed, s.silent, s.suspect = 1, s.span + 1, nan
        s.recent_error = s.jump / GATE  # the guess may be off by as much as a load can cause
    if _is_blind(t):
        return
    assign(tail(t.target, model.p), t.u, model.m)
    if not t.driven or not is_complete:
        put_at_rest(t, model.operating_point, tail(model.operating_point, model.p + model.m))
        assign(t.target, model.operating_point, model.p + model.m)
        make_steady(t, t.target)
        clear_active_set(t.target_qp)
        find_target(t, t.target, outputs, False)
        for i in range(model.p, model.p + model.m):
            t.target[i] = clamp(t.target[i], t.low[i], t.high[i])
    if not t.driven:
        assign(t.u, tail(t.target, model.p), model.m)
    assign(t.target, outputs, model.p)
    _start_at_rest(t)
    t.unconfirmed = model.lags


@kernel
def take_over(t: Tracking) -> int:
    """Start from a plant at rest at the given [y; r; d; u], whatever the load."""
    model = t.model
    _take_given(t)
    assign(t.u, tail(t.given, 2 * model.p + model.q), model.m)
    assign(t.target, t.given, model.p)
    assign(tail(t.target, model.p), t.u, model.m)
    _start_at_rest(t)
    _open_period(t)
    for i in range(model.p):
        reset_sensor(t.sensors[i], UNMOVED, t.given[i])
    for i in range(model.m + model.q):  # as if a whole control period had just passed
        t.sums[i] = model.stride * (t.u[i] if i < model.m else t.reference[model.p + i - model.m])
    t.driven, t.unconfirmed, t.reachable, t.planned = 1, 0, 1, 0
    t.status, t.verdict = UNCERTIFIED, UNCERTIFIED
    return 0


@kernel
def restart(t: Tracking) -> int:
    """Go back to before the first row. Until there is a reading, the input is the safe one."""
    model = t.model
    for i in range(model.p):
        reset_sensor(t.sensors[i], UNREAD, nan)
    for i in range(model.m):
        t.u[i] = safe_input(t, i)
    assign(t.reference, tail(model.mean, model.p), model.p + model.q)
    t.started, t.driven, t.phase, t.reachable, t.verdict = 0, 0, 0, 1, UNCERTIFIED
    return 0


@inline
def _watch_sensors(t: Tracking) -> None:
    """Count repeated readings. Start afresh when a first reading that was far from the log turns
    out to have been a spike; and when a reading ends blindness, as the state is then a guess."""
    for i in range(t.model.p):
        s, reading, r = t.sensors[i], t.given[i], t.reference[i]
        if not is_plausible(t.model, reading, i):
            continue
        if s.state == FAR and abs(reading - s.last) > s.jump:
            t.started *= is_far(s, reading, r)
        faults.count_repeats(s, reading)
        if t.status == BLIND and s.silent > s.span and s.state != FROZEN:
            t.started *= abs(reading - s.suspect) <= s.jump or is_far(s, reading, r)


@inline
def _take_readings(t: Tracking) -> bool:
    """Add this row's outputs to their sums, and at a control step move the state on. Return whether
    all were accepted. At a control step, the estimator has the last word on any that is given."""
    model, readings, is_complete = t.model, t.plan.z, True
    assign(readings, t.given, model.p)
    for i in range(model.p if model.stride > 1 else 0):
        s, reading = t.sensors[i], t.given[i]
        change = estimator.next_output(t, i) - t.state[i]
        most = s.jump + faults.gate_width(s, 0.0) + 2 * abs(change)
        is_accepted = abs(reading - t.state[i]) <= most
        if is_accepted:
            s.total, s.count = s.total + reading, s.count + 1
        elif t.phase != 0 or isnan(reading):
            is_complete = False
        if model.averages and s.count > 0 and (is_accepted or isnan(reading)):
            readings[i] = s.total / s.count
    if t.phase == 0:
        t.started = estimator.update_estimate(t, readings)
    return is_complete


@kernel
def _blind_step(t: Tracking, share: float) -> None:
    """Go towards the safe input, by at most this share of the rate limits."""
    for i in range(t.model.m):
        low, high, most = t.low[t.model.p + i], t.high[t.model.p + i], share * t.rate[i]
        t.level[i] = clamp(clamp(safe_input(t, i), t.u[i] - most, t.u[i] + most), low, high)
    t.status, t.planned, t.plan.terminal_step = BLIND, 0, -1


@inline
def _set_input(t: Tracking) -> None:
    """Hold the level, or ramp to it. The limits may have changed since it was chosen."""
    model, rows_left = t.model, t.model.stride - t.phase
    for i in range(model.m):
        low, high, u = t.low[model.p + i], t.high[model.p + i], t.level[i]
        if model.ramps:
            step = t.rate[i] / model.stride
            u = clamp(t.u[i] + (u - t.u[i]) / rows_left, t.u[i] - step, t.u[i] + step)
        if not low <= t.level[i] <= high:
            t.level[i] = clamp(t.level[i], low, high)
            t.status = BLIND if t.status == BLIND else UNCERTIFIED
        t.u[i] = clamp(u, low, high)
        t.sums[i] += t.u[i]
    for i in range(model.q):
        t.sums[model.m + i] += t.reference[model.p + i]
    t.driven = 1
    t.phase = t.phase + 1 if rows_left > 1 else 0


@inline
def _verdict(t: Tracking, is_complete: bool) -> int:
    """Return the first status that applies. The plan's proof applies only if the state is known,
    the actuators follow their commands, and no limit is relaxed."""
    model, status, applies = t.model, t.status, t.unconfirmed == 0
    if status == BLIND:
        return BLIND
    for i in range(model.m):
        applies = applies and t.actuators[i].state == FOLLOWING
    for i in range(model.p):
        if t.sensors[i].state == FAR:
            return BRIDGED
        is_complete = is_complete and t.sensors[i].missed == 0
        applies = applies and t.relaxation[i] == 0.0
        if t.given[i] < t.low[i] or t.given[i] > t.high[i]:
            status = UNCERTIFIED
    if t.mismatch > MISMATCH_LEVEL:
        return MISMATCH
    if not is_complete:
        return BRIDGED
    return status if applies or status == UNCERTIFIED else UNPROVEN


@kernel
def track(t: Tracking) -> int:
    """Put an input within the limits in ``t.u``, whatever is given, and return the status."""
    model, is_complete = t.model, _take_given(t)
    watch_limits(t)
    _watch_sensors(t)
    if t.started:
        is_complete = _take_readings(t) and is_complete
    if not t.started:
        _guess_state(t)
    if not t.started:
        t.phase = model.stride - 1  # each row is the last of a period, and has its share of a rate
        _blind_step(t, 1 / model.stride)
    elif t.phase == 0:
        if _is_blind(t):
            _blind_step(t, 1.0)
        else:
            control_step(t)
        _open_period(t)
    _set_input(t)
    t.verdict = _verdict(t, is_complete)
    return t.verdict


@kernel
def below_floor(t: Tracking) -> int:
    """Count the given references that are below a lower limit which the user has never stated."""
    model, below = t.model, 0
    for i in range(model.p if t.mirrored else 0):
        r = t.given[model.p + i]
        if r < t.low[i] and model.weighted[i] and is_plausible(model, r, model.p + i):
            below += 1
    return below


@kernel
def show_plan(t: Tracking) -> int:
    """Fill the plan's `value` and `tube` for every channel. Return their steps, or 0 for none."""
    if not t.started or not t.planned:
        return 0
    check_plan(t.plan, t.plan.moves, t.plan.qp.steps, True)
    return t.plan.qp.steps


def _tracker_entry(action: int, address: int) -> int:
    if action == SOLVE_QP:
        return solve_qp(_open_qp(address))
    t = _open_tracking(address)
    if action == TRACK:
        if below_floor(t) > 0:
            return BELOW_FLOOR
        thread = release(t.time_limit)
        return regain(thread, track(t))
    if action == TAKE_OVER:
        return take_over(t)
    return restart(t) if action == RESTART else show_plan(t)


def tracker_entry(single: bool = False) -> Callable[[int, int], int]:
    """Return ``run(action, address)``, compiling it if the cache does not have it."""
    return compiled(_tracker_entry, single)
