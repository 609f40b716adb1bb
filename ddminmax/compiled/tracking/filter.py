"""The state estimator: predict, reject bad readings, and correct by the prediction errors."""

from math import isnan, nan

from ..dense import whitened_square
from ..horizon.tube import step_on, uncertainty_at
from ..horizon.vectors import add_scaled, assign, clamp, fill
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from .gate import is_plausible, passes_gate, tube_of
from .records import Tracking
from .sensors import FAR, FROZEN, UNMOVED, add_error, count_silence, has_frozen, is_repeating
from .state import next_output, take_error, update_offset

_FORGETTING = 0.05  # the gain of the low-pass filter on the squared prediction errors
_MOST_MISMATCH = 100.0  # one step's square is capped at this, so one outlier is no mismatch
MISMATCH_LEVEL = 4.0**2  # above this filtered square, in the log's variances, it is MISMATCH
_WINDUP = 1.5  # the mean is capped at this times that level, so that it soon falls below it again
_FADING = 0.7  # a large error widens the outlier gate, which then narrows by this factor per step
_CONFIRMING = 16.0  # a squared error within this many variances confirms a guessed state


@kernel
def safe_input(t: Tracking, i: int) -> float:
    return clamp(t.safe[i], t.low[t.model.p + i], t.high[t.model.p + i])


@kernel
def _is_idle(t: Tracking) -> bool:
    """Whether all inputs are at their safe values."""
    away = 0
    for i in range(t.model.m):
        away += 1 if abs(t.u[i] - safe_input(t, i)) > t.actuators.dead_band[i] else 0
    return away == 0


@inline
def _close_period(t: Tracking) -> float:
    """Complete z with the inputs and disturbances of the last period. Return |U z|, which bounds
    the prediction error that a plant of the set can cause."""
    model, design = t.model, t.plan.design
    m, n, q = model.m, model.n, model.q
    for i in range(m + q):
        t.sums[i] /= model.stride
    assign(tail(t.state, n), t.u if model.ramps != 0 else t.sums, m)
    for i in range(q):
        t.state[design.computed - q + i] = t.last_disturbances[i] - t.sums[m + i]
        t.last_disturbances[i] = t.sums[m + i]
    return uncertainty_at(t.plan, t.state)


@inline
def _unexplained(t: Tracking, error: Vector, beta: float) -> float:
    """Return the share of a step's prediction error that no plant of the set explains. The last
    plan's proof holds for as long as that is zero."""
    size = whitened_square(t.model.to_ball, error, t.model.p) ** 0.5
    if size <= beta:
        return 0.0
    t.plan.proof_holds = 0
    return 1.0 - beta / size if size > beta else 1.0


@inline
def _rule_out_if_frozen(t: Tracking, i: int, error: float, beta: float) -> bool:
    """Judge a repeated reading. If it is frozen, take back what its errors have done to the state.
    Return False if the sensor has been frozen from the start, so that the state is worthless."""
    s, state = t.sensors, t.sensors.state[i]
    # A plant rests until it is first driven, and a speed or a level may stop dead at zero.
    if (state == UNMOVED and _is_idle(t)) or (s.last[i] == 0.0 and t.reference[i] == 0.0):
        s.drift[i], s.repeats[i] = 0.0, 0
    elif state != FROZEN and has_frozen(s, i, error, tube_of(t, i, beta)):
        s.state[i], t.mismatch = FROZEN, 0.0
        add_scaled(t.state, -1.0, row(t.repeated, i), t.model.n if s.drift[i] != 0.0 else 0)
        return state != FAR
    return True


@inline
def _follow_repeats(t: Tracking, i: int, error: float, beta: float) -> None:
    """Add an error to the sensor's CUSUM test. Record what such errors do to the state, so that
    they can be taken back if the sensor turns out to be frozen."""
    s, part = t.sensors, row(t.repeated, i)
    goes_on = is_repeating(s, i) and s.drift[i] != 0.0
    add_error(s, i, error, tube_of(t, i, beta), t.model.memory)
    if s.drift[i] != 0.0:
        if not goes_on:
            fill(part, 0.0, t.model.n)
        take_error(t, part, i, error, 1)


@inline
def _accept_suspect(t: Tracking, i: int) -> None:
    """Take in the last reading, which was true after all. If it was a repeat, it may yet have to be
    taken back."""
    s, part, error = t.sensors, row(t.repeated, i), t.suspect[i] - t.state[i]
    take_error(t, t.state, i, error, t.missed[i])
    if s.repeats[i] >= 2 * s.stride:
        if s.drift[i] == 0.0:
            fill(part, 0.0, t.model.n)
        take_error(t, part, i, error, t.missed[i])
        s.drift[i] += error
    t.recent_error[i], t.suspect[i], t.missed[i] = abs(error), nan, 0


@kernel
def advance(t: Tracking, readings: Vector) -> bool:
    """Move the state on to this control step. Return False if it is of no more use, as when a
    prediction has run away."""
    model, state, beta, error = t.model, t.state, _close_period(t), t.plan.gap
    p, missing = model.p, 0
    for i in range(p):
        error[i] = readings[i] - next_output(t, i)
    unexplained = _unexplained(t, error, beta)
    for i in range(p):
        if is_repeating(t.sensors, i) and not _rule_out_if_frozen(t, i, error[i], beta):
            return False
        if t.sensors.state[i] == FROZEN or not passes_gate(t, i, readings[i], error[i], beta):
            readings[i] = nan
        elif not isnan(t.suspect[i]):
            _accept_suspect(t, i)
        if t.sensors.drift[i] != 0.0 and t.sensors.state[i] != FROZEN:
            step_on(t.plan, row(t.repeated, i))
    step_on(t.plan, state)
    for i in range(p):
        is_read, error[i] = not isnan(readings[i]), 0.0
        count_silence(t.sensors, i, is_read, not is_read and _is_idle(t))
        if is_read:
            error[i] = (readings[i] - state[i]) / (t.missed[i] + 1)
            take_error(t, state, i, readings[i] - state[i], t.missed[i] + 1)
            _follow_repeats(t, i, error[i], beta)
            t.recent_error[i], t.missed[i] = max(_FADING * t.recent_error[i], abs(error[i]) / 3), 0
        elif is_plausible(model, state[i], i):
            t.missed[i], missing = min(t.missed[i] + 1, 1000000), missing + 1
        else:
            return False
    mismatch = unexplained**2 * whitened_square(model.to_noise, error, p) / p
    # While a missing output keeps the state a guess, errors say nothing against the model.
    if t.unconfirmed == 0 or missing == 0:
        t.mismatch += _FORGETTING * (min(mismatch, _MOST_MISMATCH) - t.mismatch)
        t.mismatch = min(t.mismatch, _WINDUP * MISMATCH_LEVEL)
    if t.unconfirmed > 0 and missing == 0:
        t.unconfirmed = t.unconfirmed - 1 if mismatch <= _CONFIRMING else model.lags
    update_offset(t)
    return True
