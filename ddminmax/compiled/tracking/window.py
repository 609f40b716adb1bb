"""The past samples, and the offset that explains what the fit does not."""

from math import isnan, nan

from ..dense import dot
from ..horizon.tube import confirm, triangular_norm
from ..horizon.vectors import assign, clamp, follow
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from .gate import admits, believed, gate_of, tube_of
from .records import Tracking
from .sensors import FAR, FROZEN, UNMOVED, add_error, count_silence, has_frozen, is_repeating

_FORGETTING = 0.05
_MOST_SURPRISE = 100.0  # of one step, so that a lone outlier is no mismatch
_FADING = 0.7  # per step, of the wider gate that follows a large error


@kernel
def _push(past: Vector, new: Vector, size: int, lags: int, times: int) -> None:
    for _ in range(min(times, lags)):
        for i in range(size * (lags - 1)):
            past[size * lags - 1 - i] = past[size * (lags - 1) - 1 - i]
        assign(past, new, size)


@kernel
def fill_window(t: Tracking, window: Vector, point: Vector) -> None:
    """Make the window that of a point at rest, under the present disturbances."""
    model = t.model
    p, outputs, inputs = model.p, model.p * model.output_lags, model.n + model.m
    for i in range(outputs):
        window[i] = point[i] if i < p else window[i - p]
    for i in range(outputs, inputs):
        window[i] = point[p + i - outputs] if i < outputs + model.m else window[i - model.m]
    for i in range(model.q * model.depth):
        window[inputs + i] = t.reference[p + i] if i < model.q else window[inputs + i - model.q]


@kernel
def next_output(t: Tracking, window: Vector, i: int) -> float:
    model = t.model
    size = model.n + model.m + model.q * model.depth
    return dot(row(model.theta, i), window, size) + model.constant[i] + t.offset[i]


@kernel
def _mend(t: Tracking, i: int, error: float, steps: int) -> None:
    """Spread an error that built up over so many steps on the samples in the window."""
    for age in range(min(steps, t.model.output_lags)):
        t.window[age * t.model.p + i] += error * (steps - age) / steps


@inline
def _close_period(t: Tracking) -> float:
    """Put the inputs and disturbances of the last period in the window, and return its beta."""
    model, design, gap = t.model, t.plan.design, t.plan.gap
    m, n = model.m, model.n
    for i in range(m + model.q):
        t.sums[i] /= model.stride
    assign(tail(t.window, n), t.u if model.ramps != 0 else t.sums, m)
    _push(tail(t.window, n + m), tail(t.sums, m), model.q, model.depth, 1)
    follow(t.slow, t.window, design.offset_gain, gap, n + m)
    return triangular_norm(design.uncertainty, design.doubts, gap, n + m)


@kernel
def safe_input(t: Tracking, i: int) -> float:
    return clamp(t.safe[i], t.low[t.model.p + i], t.high[t.model.p + i])


@kernel
def _is_idle(t: Tracking) -> bool:
    """Whether all inputs are at their safe values."""
    away = 0
    for i in range(t.model.m):
        away += 1 if abs(t.u[i] - safe_input(t, i)) > t.actuators.play[i] else 0
    return away == 0


@inline
def _rule_out_if_frozen(t: Tracking, i: int, error: float, beta: float) -> bool:
    """Judge a repeated reading. If it is frozen, take back what its errors have done to the offset
    and the window. Return False if the window has never held anything else."""
    s, state = t.sensors, t.sensors.state[i]
    # A plant rests until it is first driven, and a speed or a level may stop dead at zero.
    if (state == UNMOVED and _is_idle(t)) or (s.last[i] == 0.0 and t.reference[i] == 0.0):
        s.drift[i], s.repeats[i] = 0.0, 0
    elif state != FROZEN and has_frozen(s, i, error, tube_of(t, i, beta)):
        s.state[i], t.surprise = FROZEN, 0.0
        t.offset[i] -= t.plan.design.offset_gain * s.drift[i]
        _mend(t, i, -s.drift[i], (s.repeats[i] - 1) // t.model.stride + 1)
        return state != FAR
    return True


@kernel
def advance(t: Tracking, readings: Vector) -> bool:
    """Move the window on to this control step. Return False if it is of no more use, as when a
    prediction has run away."""
    model, window, beta = t.model, t.window, _close_period(t)
    p, y, error = model.p, t.work, tail(t.work, model.p)
    for i in range(p):
        y[i] = next_output(t, window, i)
    for i in range(p):
        error[i] = readings[i] - y[i]
    unexplained = confirm(t.plan, error, beta)
    for i in range(p):
        if is_repeating(t.sensors, i) and not _rule_out_if_frozen(t, i, error[i], beta):
            return False
        if t.sensors.state[i] == FROZEN or not admits(t, i, readings[i], y[i], gate_of(t, i, beta)):
            readings[i] = nan
        elif not isnan(t.suspect[i]):
            t.recent[i] = abs(t.suspect[i] - window[i])
            _mend(t, i, t.suspect[i] - window[i], t.missed[i])
            t.suspect[i], t.missed[i] = nan, 0
    for i in range(p):
        y[i], error[i] = next_output(t, window, i), 0.0
    missing, gain = 0, t.plan.design.offset_gain
    for i in range(p):
        is_read = not isnan(readings[i])
        count_silence(t.sensors, i, is_read, not is_read and _is_idle(t))
        if is_read:
            error[i], y[i] = (readings[i] - y[i]) / (t.missed[i] + 1), readings[i]
            _mend(t, i, error[i] * t.missed[i], t.missed[i])
            t.offset[i] += gain * error[i]
            add_error(t.sensors, i, error[i], tube_of(t, i, beta), 1 / gain)
            t.recent[i], t.missed[i] = max(_FADING * t.recent[i], abs(error[i]) / 3), 0
        elif believed(model, y[i], i):
            t.missed[i], missing = min(t.missed[i] + 1, 1000000), missing + 1
        else:
            return False
    t.unseen -= 1 if t.unseen > 0 and missing == 0 else 0
    _push(window, y, p, model.output_lags, 1)
    inputs = tail(window, p * model.output_lags)
    _push(inputs, tail(window, model.n), model.m, model.input_lags - 1, 1)
    surprise = 0.0
    for i in range(p):
        surprise += (unexplained * dot(row(model.to_noise, i), error, p)) ** 2 / p
    t.surprise += _FORGETTING * (min(surprise, _MOST_SURPRISE) - t.surprise)
    return True
