"""Fault detection: outliers, frozen sensors, and actuators that do not follow their commands.

These kernels know readings and prediction errors, and nothing of the model that predicts. Their
argument ``tube`` is the largest prediction error that another plant of the set explains.

Outliers are rejected by a validation gate. An error beyond the noise and the tube is a spike, a
failed sensor or a sudden load, and one sample cannot tell which. So the prediction replaces that
reading, and the next one decides: a spike is gone, a failed sensor stays where it jumped to, and a
load goes on as a plant would.

A reading may repeat because the sensor is coarse, or because a simulation has no noise. Its
prediction errors then add up to little more than the sensor's resolution. Those of a frozen sensor
go on adding up, so they are put to a cumulative sum test (CUSUM).
"""

from math import isnan, nan

from ..dense import fill
from ..machine.jit import inline, kernel
from ..machine.memory import Struct, Vector

# The state of a sensor.
UNREAD = 0  # it has given no reading yet
UNMOVED = 1  # it still gives its first reading
FAR = 2  # the same to within its noise, and that reading is far from the log
LIVE = 3
FROZEN = 4  # it is ruled out until its reading changes
# The state of an actuator.
FOLLOWING = 0
DEVIATING = 1  # in the last row, its position differed from the command
STUCK = 2  # it stays where it is, whatever the command

GATE = 8.0  # noise stays within this many standard deviations of the prediction error
_LEAST_DRIFT = 0.2  # in the same unit: a smaller sum of errors counts as none
_STEPS = 1.5  # a coarse sensor's errors add up to at most this many times its resolution
_FORGETTING = 0.05  # the gain of the low-pass filter for `bias`, which so spans about 20 steps
# These two are multiples of `jump`.
_FAR = 8.0  # a reading is far if it is this much beyond both the log's mean and the reference
_WILD = 4.0  # after such a step away from the mean, even a reading with noise can count as stuck
MOST_ROWS = 1000000000  # counts stop here, so that they fit in 32 bits


class SensorMonitor(Struct):
    """The tests on one output's readings."""

    # How it behaves in the log, and in the design:
    mean: float
    noise: float  # the standard deviation of the prediction error
    jump: float  # the largest error that a load can cause in one step
    quantum: float  # the smallest change of the reading
    hold: int  # the most rows for which a reading stands while the plant moves on
    stride: int
    delay: int  # the rows that an input may take to show in a reading
    span: int  # the control steps for which a prediction may stand in for a reading
    fading: float  # the control steps over which the estimator takes in a lasting error
    states: int  # the size of x

    MEMORY = "state"  # the fields from here on change in the loop
    state: int
    total: float  # the sum of the accepted readings since the last control step
    count: int  # their number
    missed: int  # the control steps in a row without an accepted reading
    silent: int  # the same, but for those in which an idle plant explains a frozen reading
    suspect: float  # the last reading if the gate rejected it, else NaN
    recent_error: float  # the size of the latest prediction errors, which widens the gate
    last: float  # the last reading that was a change
    band: float  # a reading within this distance of it is a repeat
    repeats: int  # the rows for which it has been repeated
    change: float  # the step by which it came to that reading
    resolution: float  # the smallest such step
    bias: float  # the mean prediction error before the repeats
    drift: float  # the sum of the prediction errors during the repeats
    slack: float  # how much of that sum a working sensor explains
    explained: float  # how much of it another plant of the set explains
    effect: Vector  # the part of the state estimate that is due to those errors


class ActuatorMonitor(Struct):
    """The test on one input, from the positions that the user reports."""

    dead_band: float  # a smaller difference from the command counts as none
    patience: int  # it is STUCK once it has ignored its command for this many rows

    MEMORY = "state"  # the fields from here on change in the loop
    state: int
    position: float  # its last position, to within the dead band
    ignored: int  # the rows for which it has ignored a command to leave that position


@inline
def trust_actuator(a: ActuatorMonitor, command: float) -> None:
    """Assume that the actuator is at this command."""
    a.state, a.position, a.ignored = FOLLOWING, command, 0


@kernel
def watch_actuator(a: ActuatorMonitor, command: float, acted: float, rate: float) -> None:
    """Update the state from the input that acted. A command differs from the last by at most
    ``rate``, so the dead band is kept below that, or a stuck actuator would never show."""
    dead_band = min(a.dead_band, rate / 2)
    miss, moved = abs(acted - command), abs(acted - a.position)
    if moved > dead_band or 2 * miss < moved:
        trust_actuator(a, acted)
    elif miss > dead_band:
        a.ignored = min(a.ignored + 1, a.patience)
    a.state = STUCK if a.ignored == a.patience else DEVIATING if miss > dead_band else FOLLOWING


@kernel
def is_far(s: SensorMonitor, reading: float, reference: float) -> bool:
    """Whether a reading is so far from the log and the reference that it may be an error code."""
    beyond = max(min(s.mean, reference) - reading, reading - max(s.mean, reference))
    return not beyond <= _FAR * s.jump


@inline
def gate_width(s: SensorMonitor, tube: float) -> float:
    """Return the largest prediction error that is accepted without waiting for the next reading."""
    return GATE * max(s.noise, s.recent_error) + tube


@kernel
def passes_gate(
    s: SensorMonitor, reading: float, error: float, last: float, r: float, tube: float
) -> bool:
    """Whether to use the reading of a control step, given the ``last`` estimate of the output and
    its reference. A rejected reading is kept in `suspect`. It stays there if this confirms it."""
    gate, before = gate_width(s, tube), s.suspect - last
    if isnan(reading) or abs(error) <= gate:
        s.suspect = nan
        return not isnan(reading)
    is_stuck, away = reading == s.suspect, abs(reading - s.mean) - abs(last - s.mean)
    if away > _WILD * s.jump or is_far(s, reading, r):
        # A failed sensor may also keep its noise, or follow the plant with a large bias.
        is_stuck = min(abs(reading - s.suspect), abs(error - before)) <= gate
    has_failed = is_stuck and abs(before) > s.jump + gate
    if not has_failed and abs(error - before) <= max(s.jump + gate, abs(before)):
        return True
    s.suspect = reading
    return False


@kernel
def begin_sum(s: SensorMonitor, error: float) -> None:
    """Start the CUSUM test afresh."""
    s.drift, s.explained = error, 0.0
    fill(s.effect, 0.0, s.states)


@kernel
def reset_sensor(s: SensorMonitor, state: int, reading: float) -> None:
    """Forget all earlier readings. A FAR one may be the code of a failed sensor, with or without
    noise. It is accepted only for now, and must follow the inputs by more than noise."""
    s.state, s.last, s.band = state, reading, GATE * s.noise if state == FAR else 0.0
    s.repeats, s.missed, s.silent, s.suspect, s.recent_error = 0, 0, 0, nan, 0.0
    s.change, s.resolution = 0.0, max(s.quantum, GATE * s.noise)
    s.bias, s.slack = 0.0, _STEPS * s.resolution
    begin_sum(s, 0.0)


@inline
def count_repeats(s: SensorMonitor, reading: float) -> None:
    """Take the reading of a row."""
    change = abs(reading - s.last)
    if change <= s.band:
        s.repeats = min(s.repeats + 1, MOST_ROWS)
        return
    if not isnan(change):
        # A sensor that seemed frozen may just be coarser than in the log, so this step becomes its
        # resolution. If it is finer after all, its next step corrects that.
        least = change if s.state == FROZEN else min(s.resolution, change)
        s.change, s.resolution = change, max(least, s.quantum)
    s.state, s.last, s.band, s.repeats = LIVE, reading, 0.0, 0


@inline
def has_frozen(s: SensorMonitor, error: float, tube: float) -> bool:
    """Whether a repeated reading with this prediction error is ruled out. A gross error needs only
    more repeats than the log shows; any other needs twice as many, as noise repeats by chance."""
    plausible = s.hold if abs(error) > GATE * s.noise + tube else 2 * (s.hold + s.stride)
    if s.state != LIVE:
        plausible += s.delay
    return s.repeats > plausible and abs(s.drift + error) > s.slack + s.explained + tube


@inline
def add_error(s: SensorMonitor, error: float, tube: float) -> None:
    """Add the error to the sum if the reading has stood for the whole control period. Else begin a
    new sum. A lasting error adds to it only until the estimator has taken it in. A plant that came
    to rest smoothly may have left such an error, through no fault of its sensor. It is no larger
    than the present error, whatever a transient has left in `bias`."""
    if s.repeats >= s.stride:
        explained = min(s.explained + min(abs(error), tube), s.fading * tube)
        s.drift, s.explained = s.drift + error, max(s.explained, explained)
        return
    begin_sum(s, error if s.repeats > 0 else 0.0)  # the repeats may have begun within this period
    s.slack = _STEPS * s.resolution + _LEAST_DRIFT * s.noise
    if s.change <= _STEPS * s.resolution:
        s.slack += 2 * s.fading * min(abs(s.bias), abs(error))
    s.bias += _FORGETTING * (error - s.bias)
