"""The state estimator: predict, reject bad readings, and correct by the prediction errors.

`tuning/law.py` describes the layout of the state z = [x; u]. Its entries for the last
disturbances hold their distance from the present ones, and are set only while it is being used.
"""

from math import isnan, nan

from ..dense import add_scaled, assign, clamp, dot, fill, whitened_square
from ..horizon.plan import step_on, uncertainty_at
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from .faults import FAR, FROZEN, MOST_ROWS, UNMOVED, add_error, begin_sum, has_frozen, passes_gate
from .records import TrackerConstants, Tracking

_FORGETTING = 0.05  # the gain of the low-pass filter on the squared errors, which spans 20 steps
_MOST_MISMATCH = 100.0  # one step's square is capped at this, so one outlier is no mismatch
MISMATCH_LEVEL = 4.0**2  # above this filtered square, in the log's variances, it is MISMATCH
_WINDUP = 1.5  # the mean is capped at this times that level, so that it soon falls below it again
_FADING = 0.7  # a large error widens the outlier gate, which then narrows by this factor per step
_CONFIRMING = 16.0  # a squared error within this many variances confirms a guessed state


@inline
def is_plausible(model: TrackerConstants, value: float, place: int) -> bool:
    """Whether this can be a value of that entry of [y; r; d; u]. NaN cannot."""
    return abs(value - model.mean[place]) <= model.credible[place]


@kernel
def safe_input(t: Tracking, i: int) -> float:
    return clamp(t.safe[i], t.low[t.model.p + i], t.high[t.model.p + i])


@kernel
def put_at_rest(t: Tracking, point: Vector, disturbances: Vector) -> None:
    """Make the state that of a plant which has rested at the point [y; u]."""
    model = t.model
    fill(t.state, 0.0, model.n)
    assign(t.state, point, model.p)
    assign(tail(t.state, t.plan.design.computed), tail(point, model.p), model.m)
    assign(tail(t.state, model.n), tail(point, model.p), model.m)
    assign(t.last_disturbances, disturbances, model.q)


@kernel
def measure_from(t: Tracking, point: Vector, disturbances: Vector, out: Vector) -> None:
    """Write x as measured from rest at the point [y; u], under these disturbances."""
    model, last_input = t.model, t.plan.design.computed
    assign(out, t.state, model.n)
    for i in range(model.p):
        out[i] -= point[i]
    for i in range(model.m):
        out[last_input + i] -= point[model.p + i]
    for i in range(model.q):
        out[last_input - model.q + i] = t.last_disturbances[i] - disturbances[i]


@kernel
def offset_from(t: Tracking, point: Vector, disturbances: Vector, out: Vector) -> None:
    """Write by how much the estimated load exceeds the one under which this point is steady."""
    measure_from(t, point, disturbances, t.work)
    for i in range(t.model.p):
        out[i] = dot(row(t.model.offset, i), t.work, t.model.n)


@inline
def update_offset(t: Tracking) -> None:
    """Set `offset`, which is zero under the loads of the log."""
    point = t.model.operating_point
    offset_from(t, point, tail(point, t.model.p + t.model.m), t.offset)


@kernel
def next_output(t: Tracking, i: int) -> float:
    """Return an output's prediction for the next control step."""
    prediction = 0.0
    for j in range(t.model.n + t.model.m):
        prediction += t.plan.design.model[j, i] * t.state[j]
    return prediction


@inline
def _correct(t: Tracking, z: Vector, i: int, error: float, steps: int) -> None:
    """Correct a predicted state by an output's error. If that has built up over several steps,
    the filter gets one step's share, and the rest moves the output's level alone."""
    z[i] += error
    z[t.model.p + i] += error / steps


@kernel
def _is_idle(t: Tracking) -> bool:
    """Whether all inputs are at their safe values."""
    away = 0
    for i in range(t.model.m):
        away += 1 if abs(t.u[i] - safe_input(t, i)) > t.actuators[i].dead_band else 0
    return away == 0


@inline
def _close_period(t: Tracking) -> float:
    """Complete z with the inputs and disturbances of the last period, and return |U z|."""
    model, m, q = t.model, t.model.m, t.model.q
    for i in range(m + q):
        t.sums[i] /= model.stride
    assign(tail(t.state, model.n), t.u if model.ramps else t.sums, m)
    for i in range(q):
        t.state[t.plan.design.computed - q + i] = t.last_disturbances[i] - t.sums[m + i]
        t.last_disturbances[i] = t.sums[m + i]
    return uncertainty_at(t.plan, t.state)


@inline
def _screen(t: Tracking, i: int, readings: Vector, error: float, tube: float) -> bool:
    """Replace an output's reading by NaN if it is ruled out, and undo what earlier verdicts have
    wrongly done to the state. Return False if the sensor has been frozen from the start."""
    s = t.sensors[i]
    if s.repeats >= s.stride:
        # A plant rests until it is first driven, and a speed or a level may stop dead at zero.
        if (s.state == UNMOVED and _is_idle(t)) or (s.last == 0.0 and t.reference[i] == 0.0):
            s.repeats = 0
            begin_sum(s, 0.0)
        elif s.state != FROZEN and has_frozen(s, error, tube):
            is_dead, s.state, t.mismatch = s.state == FAR, FROZEN, 0.0
            add_scaled(t.state, -1.0, s.effect, t.model.n)
            if is_dead:
                return False
    reading = readings[i] if is_plausible(t.model, readings[i], i) else nan
    if s.state == FROZEN or not passes_gate(s, reading, error, t.state[i], t.reference[i], tube):
        readings[i] = nan
    elif not isnan(s.suspect):  # the reading that was rejected last time was true after all
        before = s.suspect - t.state[i]
        _correct(t, t.state, i, before, s.missed)
        if s.repeats >= 2 * s.stride:  # it was a repeat, so it may yet have to be taken back
            _correct(t, s.effect, i, before, s.missed)
            s.drift += before
        s.recent_error, s.suspect, s.missed = abs(before), nan, 0
    if s.drift != 0.0 and s.state != FROZEN:
        step_on(t.plan, s.effect)
    return True


@inline
def _take_reading(t: Tracking, i: int, reading: float, tube: float) -> float:
    """Correct the predicted state by an accepted reading, and return its error per control step."""
    s, whole = t.sensors[i], reading - t.state[i]
    error = whole / (s.missed + 1)
    _correct(t, t.state, i, whole, s.missed + 1)
    add_error(s, error, tube)
    if s.repeats > 0:
        _correct(t, s.effect, i, error, 1)
    # With the gate's eight deviations, the next error may be nearly three times this one.
    s.recent_error = max(_FADING * s.recent_error, abs(error) / 3)
    s.missed, s.silent = 0, 0
    return error


@kernel
def update_estimate(t: Tracking, readings: Vector) -> bool:
    """Move the state on to this control step. Return False if it is of no more use, as when a
    prediction has run away."""
    model, beta, errors = t.model, _close_period(t), t.plan.gap
    p, missing = model.p, 0
    bounds, newest = t.plan.design.impulse_bound, t.plan.qp.steps - 1  # for the tube of one step
    for i in range(p):
        errors[i] = readings[i] - next_output(t, i)
    # The last plan's proof holds for as long as some plant of the set explains each error.
    size = whitened_square(model.to_ball, errors, p) ** 0.5
    unexplained = 0.0 if size <= beta else 1.0 - beta / size if size > beta else 1.0
    t.plan.proof_holds *= size <= beta
    for i in range(p):
        if not _screen(t, i, readings, errors[i], bounds[i, newest] * beta):
            return False
    step_on(t.plan, t.state)
    for i in range(p):
        s, errors[i] = t.sensors[i], 0.0
        if not isnan(readings[i]):
            errors[i] = _take_reading(t, i, readings[i], bounds[i, newest] * beta)
            continue
        s.missed, missing = min(s.missed + 1, MOST_ROWS), missing + 1
        # An idle plant may just be at rest. That time is free, so a new reference can start it.
        if not (s.state == FROZEN and _is_idle(t)):
            s.silent = min(s.silent, s.span) + 1
        if not is_plausible(model, t.state[i], i):
            return False
    mismatch = unexplained**2 * whitened_square(model.to_noise, errors, p) / p
    # While a missing output keeps the state a guess, errors say nothing against the model.
    if t.unconfirmed == 0 or missing == 0:
        t.mismatch += _FORGETTING * (min(mismatch, _MOST_MISMATCH) - t.mismatch)
        t.mismatch = min(t.mismatch, _WINDUP * MISMATCH_LEVEL)
    if t.unconfirmed > 0 and missing == 0:
        t.unconfirmed = t.unconfirmed - 1 if mismatch <= _CONFIRMING else model.lags
    update_offset(t)
    return True
