"""One row of a tracker's loop, and its start."""

from math import isnan, nan

from ..horizon.moves import forget
from ..horizon.qp import start_cold
from ..horizon.tube import check
from ..horizon.vectors import assign, clamp, fill
from ..machine.jit import inline, kernel
from ..machine.memory import tail
from .actuators import FOLLOWING, compare, trust
from .filter import MISMATCH_LEVEL, advance, safe_input
from .gate import gate_of, is_far, is_plausible
from .records import BLIND, BRIDGED, MISMATCH, UNCERTIFIED, UNPROVEN, Tracking
from .sensors import FAR, FROZEN, first_reading, forget_sensor, is_blind, is_lost, lose, watch
from .state import next_output, put_at_rest, update_offset
from .step import blind_step, control_step
from .target import cancel_drift, find_target


@kernel
def _read(t: Tracking) -> bool:
    """Take the plausible entries of [r; d] and of the input that acted. Return whether none of
    [r; d] is missing."""
    model, whole = t.model, True
    p, known = model.p, 2 * model.p + model.q
    for i in range(p, known):
        if is_plausible(model, t.given[i], i):
            t.plan.proof_holds *= i < 2 * p or t.given[i] == t.reference[i - p]
            if i < 2 * p and t.given[i] != t.reference[i - p]:
                t.plan.has_new_target = 1
            t.reference[i - p] = t.given[i]
        elif i >= 2 * p or model.weighted[i - p] != 0:
            whole = False
    for i in range(model.m):
        acted = t.given[known + i]
        if not is_plausible(model, acted, known + i):
            trust(t.actuators, i, t.u[i])
            continue
        command = t.u[i] if t.started != 0 else acted
        compare(t.actuators, i, command, acted, t.rate[i] / model.stride)
        if acted != t.u[i]:
            t.plan.proof_holds, t.sums[i] = 0, t.sums[i] + acted - t.u[i]
            t.level[i] = clamp(t.level[i], acted - t.rate[i], acted + t.rate[i])
        t.u[i], t.driven = acted, 1
    return whole


@kernel
def _rest(t: Tracking) -> None:
    """Take the plant to have rested at the point in `target`."""
    model = t.model
    put_at_rest(t, t.target, tail(t.reference, model.p))
    update_offset(t)
    assign(t.level, t.u, model.m)
    t.started, t.phase, t.mismatch, t.plan.handover = 1, 0, 0.0, -1


@kernel
def _clear(t: Tracking) -> None:
    """Forget all that earlier rows have left."""
    for i in range(t.model.p):
        t.missed[i], t.suspect[i], t.recent_error[i], t.relaxation[i] = 0, nan, 0.0, 0.0
    for i in range(t.model.m):
        trust(t.actuators, i, t.u[i])
    forget(t.plan)
    start_cold(t.target_qp)


@kernel
def _open_period(t: Tracking) -> None:
    fill(t.sums, 0.0, t.model.m + t.model.q + t.model.p)
    for i in range(t.model.p):
        t.counts[i] = 0


@inline
def _start(t: Tracking) -> None:
    """Guess the state from the first readings, as that of a plant at rest.

    If the input so far is unknown, it is taken to be the one that holds these outputs. An output
    without a reading is taken to be at its reference. The load on it is then unknown, so the load
    of the log is assumed.
    """
    model, outputs, sensors, is_whole = t.model, t.plan.gap, t.sensors, True
    _clear(t)
    for i in range(model.p):
        outputs[i], t.recent_error[i] = t.given[i], model.jump[i] / 8
        if is_plausible(model, outputs[i], i) and sensors.state[i] != FROZEN:
            first_reading(sensors, i, outputs[i], is_far(t, i, outputs[i]))
        else:
            outputs[i], t.missed[i], is_whole = t.reference[i], 1, False
            lose(sensors, i)
    if is_blind(sensors, t.low, t.high, model.p):
        return
    assign(tail(t.target, model.p), t.u, model.m)
    if t.driven == 0 or not is_whole:
        put_at_rest(t, model.operating_point, tail(model.operating_point, model.p + model.m))
        assign(t.target, model.operating_point, model.p + model.m)
        cancel_drift(t, t.target)
        find_target(t, t.target, outputs, False)
        for i in range(model.p, model.p + model.m):
            t.target[i] = clamp(t.target[i], t.low[i], t.high[i])
    if t.driven == 0:
        assign(t.u, tail(t.target, model.p), model.m)
    assign(t.target, outputs, model.p)
    _rest(t)
    t.unconfirmed = model.lags


@kernel
def take_over(t: Tracking) -> int:
    """Start from a plant at rest at the given [y; r; d; u], whatever the load."""
    model = t.model
    _read(t)
    _clear(t)
    assign(t.u, tail(t.given, 2 * model.p + model.q), model.m)
    assign(t.target, t.given, model.p)
    assign(tail(t.target, model.p), t.u, model.m)
    _rest(t)
    _open_period(t)
    for i in range(model.p):
        first_reading(t.sensors, i, t.given[i], False)
    for i in range(model.m + model.q):
        t.sums[i] = model.stride * (t.u[i] if i < model.m else t.reference[model.p + i - model.m])
    t.driven, t.unconfirmed, t.reachable, t.planned = 1, 0, 1, 0
    t.status, t.verdict = UNCERTIFIED, UNCERTIFIED
    return 0


@kernel
def restart(t: Tracking) -> int:
    """Go back to before the first row. Until there is a reading, the input is the safe one."""
    model = t.model
    for i in range(model.p):
        forget_sensor(t.sensors, i)
    for i in range(model.m):
        t.u[i] = safe_input(t, i)
    assign(t.reference, tail(model.usual, model.p), model.p + model.q)
    t.started, t.driven, t.phase, t.reachable, t.verdict = 0, 0, 0, 1, UNCERTIFIED
    return 0


@inline
def _watch_sensors(t: Tracking) -> None:
    """Start afresh when a reading ends blindness, as the state is then only a guess; and when a
    first reading that was far from the log turns out to have been a spike."""
    sensors = t.sensors
    for i in range(t.model.p):
        reading, jump = t.given[i], t.model.jump[i]
        if not is_plausible(t.model, reading, i):
            continue
        if sensors.state[i] == FAR and abs(reading - sensors.last[i]) > jump:
            t.started *= is_far(t, i, reading)
        watch(sensors, i, reading)
        if t.status == BLIND and is_lost(sensors, i) and sensors.state[i] != FROZEN:
            t.started *= abs(reading - t.suspect[i]) <= jump or is_far(t, i, reading)


@inline
def _take_readings(t: Tracking) -> bool:
    """Add this row's outputs to their sums, and at a control step move the state on. Tell whether
    all were accepted."""
    model, whole, readings = t.model, True, t.plan.z
    sums = tail(t.sums, model.m + model.q)
    for i in range(model.p):
        readings[i] = t.given[i]
        if model.stride == 1:
            continue
        change = abs(next_output(t, i) - t.state[i])
        if abs(t.given[i] - t.state[i]) <= model.jump[i] + gate_of(t, i, 0.0) + 2 * change:
            sums[i], t.counts[i] = sums[i] + t.given[i], t.counts[i] + 1
            readings[i] = sums[i] / t.counts[i] if model.averages != 0 else t.given[i]
        else:
            whole = t.phase == 0 and whole and not isnan(t.given[i])
            if isnan(t.given[i]) and t.counts[i] > 0 and model.averages != 0:
                readings[i] = sums[i] / t.counts[i]
    if t.phase == 0:
        t.started = advance(t, readings)
    return whole


@inline
def _set_input(t: Tracking) -> None:
    """Hold the level, or ramp to it. The limits may have changed since it was chosen."""
    model = t.model
    for i in range(model.m):
        low, high, u = t.low[model.p + i], t.high[model.p + i], t.level[i]
        if model.ramps != 0:
            step = t.rate[i] / model.stride
            u = clamp(
                t.u[i] + (u - t.u[i]) / (model.stride - t.phase), t.u[i] - step, t.u[i] + step
            )
        if not low <= t.level[i] <= high:
            t.level[i] = clamp(t.level[i], low, high)
            t.status = BLIND if t.status == BLIND else UNCERTIFIED
        t.u[i] = clamp(u, low, high)
        t.sums[i] += t.u[i]
    for i in range(model.q):
        t.sums[model.m + i] += t.reference[model.p + i]


@inline
def _verdict(t: Tracking, whole: bool) -> int:
    """Return the first status that applies. The plan's proof holds only if the state is known
    and the actuators follow their commands."""
    model, status, is_known = t.model, t.status, t.unconfirmed == 0
    if status == BLIND:
        return BLIND
    for i in range(model.m):
        is_known = is_known and t.actuators.state[i] == FOLLOWING
    for i in range(model.p):
        if t.sensors.state[i] == FAR:
            return BRIDGED
        whole = whole and t.missed[i] == 0
        if not isnan(t.given[i]) and not t.low[i] <= t.given[i] <= t.high[i]:
            status = UNCERTIFIED
        elif t.relaxation[i] > 0.0:
            is_known = False
    if t.mismatch > MISMATCH_LEVEL:
        return MISMATCH
    if not whole:
        return BRIDGED
    return status if is_known or status == UNCERTIFIED else UNPROVEN


@inline
def _row(t: Tracking) -> int:
    model, whole = t.model, _read(t)
    _watch_sensors(t)
    if t.started != 0:
        whole = _take_readings(t) and whole
    if t.started == 0:
        _start(t)
    if t.started == 0:
        t.phase = model.stride - 1  # each row is the last of a period, and has its share of a rate
        blind_step(t, 1 / model.stride)
    elif t.phase == 0:
        if is_blind(t.sensors, t.low, t.high, model.p):
            blind_step(t, 1.0)
        else:
            control_step(t)
        _open_period(t)
    _set_input(t)
    t.driven = 1
    t.phase = t.phase + 1 if t.phase + 1 < model.stride else 0
    return _verdict(t, whole)


@kernel
def below_floor(t: Tracking) -> int:
    """Count the given references that are below a lower limit which the user has never stated."""
    model, below = t.model, 0
    for i in range(model.p if t.mirrored != 0 else 0):
        r = t.given[model.p + i]
        if r < t.low[i] and model.weighted[i] != 0 and is_plausible(model, r, model.p + i):
            below += 1
    return below


@kernel
def track(t: Tracking) -> int:
    """Put an input within the limits in ``t.u``, whatever is given, and return the status."""
    t.verdict = _row(t)
    return t.verdict


@kernel
def show_plan(t: Tracking) -> int:
    """Fill the plan's `value` and `tube` for every channel, as of the last control step."""
    if t.started == 0 or t.planned == 0:
        return 0
    check(t.plan, t.plan.moves, t.plan.qp.rows.steps, True)
    return t.plan.qp.rows.steps
