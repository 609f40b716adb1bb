"""Outlier rejection, by a validation gate on the prediction error.

An error beyond the noise and the tube is a spike, a failed sensor or a sudden load, and one sample
cannot tell which. So the prediction replaces that reading, and the next one decides: a spike is
gone, a failed sensor stays where it jumped to, and a load goes on as a plant would.
"""

from math import nan

from ..machine.jit import inline, kernel
from .records import TrackerConstants, Tracking

_GATE = 8.0  # the gate's width, in standard deviations of the prediction error
# These two are multiples of `jump`, the largest error that a load can cause in one step.
_FAR = 8.0  # a reading is far if it is this much beyond both the log's mean and the reference
_WILD = 4.0  # after such a step away from the mean, even a reading with noise can count as stuck


@inline
def is_plausible(model: TrackerConstants, value: float, place: int) -> bool:
    """Whether this can be a value of that entry of [y; r; d; u]. NaN cannot."""
    return abs(value - model.usual[place]) <= model.credible[place]


@kernel
def is_far(t: Tracking, i: int, reading: float) -> bool:
    usual, reference = t.model.usual[i], t.reference[i]
    beyond = max(min(usual, reference) - reading, reading - max(usual, reference))
    return not beyond <= _FAR * t.model.jump[i]


@inline
def tube_of(t: Tracking, i: int, beta: float) -> float:
    """The largest error that a plant of the set explains, where ``beta`` is |U z|."""
    return t.plan.design.impulse_bound[i, t.plan.qp.rows.steps - 1] * beta


@kernel
def gate_of(t: Tracking, i: int, beta: float) -> float:
    """The largest prediction error that is accepted without waiting for the next reading."""
    return _GATE * max(t.sensors.noise[i], t.recent_error[i]) + tube_of(t, i, beta)


@kernel
def passes_gate(t: Tracking, i: int, reading: float, error: float, beta: float) -> bool:
    """Whether to use the reading of a control step. A rejected one is kept in `suspect`, for the
    next to confirm or refute. The state is still that of the step before."""
    suspect, gate = t.suspect[i], gate_of(t, i, beta)
    jump, before = t.model.jump[i] + gate, suspect - t.state[i]
    t.suspect[i] = nan
    if not is_plausible(t.model, reading, i):
        return False
    if abs(error) <= gate:
        return True
    away = abs(reading - t.model.usual[i]) - abs(t.state[i] - t.model.usual[i])
    is_wild = away > _WILD * t.model.jump[i] or is_far(t, i, reading)
    is_stuck = reading == suspect
    if is_wild:  # a failed sensor may also follow the plant, with a large bias
        is_stuck = min(abs(reading - suspect), abs(error - before)) <= gate
    if is_stuck and abs(before) > jump:
        t.suspect[i] = reading
        return False
    if abs(error - before) <= max(jump, abs(before)):
        t.suspect[i] = suspect  # the rejected reading was true, so the caller now uses it
        return True
    t.suspect[i] = reading
    return False
