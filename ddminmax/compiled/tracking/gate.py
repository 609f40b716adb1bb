"""Which readings to believe.

An error beyond the noise and the tube is a spike, a failed sensor or a sudden load, and one sample
cannot tell which. So it is bridged, and the next reading decides: a spike is gone, a failed sensor
stays where it jumped to, and a load goes on as a plant would.
"""

from math import nan

from ..machine.jit import inline, kernel
from .records import Model, Tracking

_GATE = 8.0  # times the prediction error
_FAR = 8.0  # jumps beyond both the log's mean and the reference
_WILD = 4.0  # jumps at once, away from that mean. Then even a reading with noise can be stuck


@inline
def believed(model: Model, value: float, place: int) -> bool:
    """Whether this can be a value of [y; r; d; u] at that place."""
    return abs(value - model.usual[place]) <= model.credible[place]


@kernel
def is_far(t: Tracking, i: int, reading: float) -> bool:
    usual, reference = t.model.usual[i], t.reference[i]
    beyond = max(min(usual, reference) - reading, reading - max(usual, reference))
    return not beyond <= _FAR * t.model.jump[i]


@inline
def tube_of(t: Tracking, i: int, beta: float) -> float:
    """The largest error that a plant of the set explains, where ``beta`` is |U z|."""
    return t.plan.design.ripple[i, t.plan.qp.rows.steps - 1] * beta


@kernel
def gate_of(t: Tracking, i: int, beta: float) -> float:
    """The largest error that is believed at once."""
    return _GATE * max(t.model.noise[i], t.recent[i]) + tube_of(t, i, beta)


@kernel
def admits(t: Tracking, i: int, reading: float, error: float, beta: float) -> bool:
    """Judge the reading of a control step. The state is still that of the step before."""
    suspect, gate = t.suspect[i], gate_of(t, i, beta)
    jump, before = t.model.jump[i] + gate, suspect - t.state[i]
    t.suspect[i] = nan
    if not believed(t.model, reading, i):
        return False
    if abs(error) <= gate:
        return True
    away = abs(reading - t.model.usual[i]) - abs(t.state[i] - t.model.usual[i])
    is_wild = away > _WILD * t.model.jump[i] or is_far(t, i, reading)
    is_stuck = reading == suspect
    if is_wild:  # it may also follow the plant, at a distance
        is_stuck = min(abs(reading - suspect), abs(error - before)) <= gate
    if is_stuck and abs(before) > jump:
        t.suspect[i] = reading
        return False
    if abs(error - before) <= max(jump, abs(before)):
        t.suspect[i] = suspect  # it was true, and the caller puts it back
        return True
    t.suspect[i] = reading
    return False
