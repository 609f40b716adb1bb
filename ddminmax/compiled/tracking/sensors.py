"""Sensors that have frozen, and outputs that have had no reading for too long.

A reading may repeat because the sensor is coarse, or because a simulation has no noise. Its
prediction errors then add up to little more than the sensor's resolution. Those of a frozen sensor
go on adding up, so they are put to a cumulative sum test (CUSUM). These kernels know readings and
prediction errors, and nothing of the model that predicts.
"""

from math import inf, isnan, nan

from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Struct, Vector

# The state of a sensor.
UNREAD = 0  # it has given no reading yet
UNMOVED = 1  # it still gives its first reading
FAR = 2  # the same to within its noise, and that reading is far from the log
LIVE = 3
FROZEN = 4  # it is ruled out until its reading changes

_STEPS = 1.5  # a coarse sensor's errors add up to at most this many times its resolution
_NOISE = 8.0  # standard deviations of the prediction error, within which noise stays
_LEAST_DRIFT = 0.2  # in the same unit: a smaller sum of errors counts as none
_FORGETTING = 0.05  # the gain of the low-pass filter that gives `bias`


class Sensors(Struct):
    """The test on each output's sensor."""

    # How the sensors behave in the log:
    noise: Vector  # the standard deviation of the prediction error
    quantum: Vector  # the smallest change of the reading
    hold: Indices  # the most rows for which a reading stands while the plant moves on
    stride: int
    delay: int  # the rows that an input may take to show in a reading
    span: int  # the control steps for which a prediction may stand in for a reading
    # The state of the test:
    state: Indices
    last: Vector  # the last reading that was a change
    band: Vector  # a reading within this distance of it is a repeat
    repeats: Indices  # the rows for which it has been repeated
    change: Vector  # the step by which it came to that reading
    resolution: Vector  # the smallest such step
    bias: Vector  # the mean prediction error before the repeats
    drift: Vector  # the sum of the prediction errors during the repeats
    slack: Vector  # how much of that sum a working sensor explains
    tube: Vector  # how much of it another plant of the set explains
    silent: Indices  # control steps without a reading, until they pass `span`


@kernel
def forget_sensor(s: Sensors, i: int) -> None:
    s.state[i], s.last[i], s.band[i], s.repeats[i], s.silent[i] = UNREAD, nan, 0.0, 0, 0
    s.change[i], s.resolution[i] = 0.0, max(s.quantum[i], _NOISE * s.noise[i])
    s.bias[i], s.drift[i], s.tube[i], s.slack[i] = 0.0, 0.0, 0.0, _STEPS * s.resolution[i]


@kernel
def first_reading(s: Sensors, i: int, reading: float, is_far: bool) -> None:
    """A reading far from the log may be the code of a failed sensor, with or without noise. It is
    accepted only for now, and must follow the inputs by more than noise."""
    forget_sensor(s, i)
    s.state[i], s.last[i] = FAR if is_far else UNMOVED, reading
    s.band[i] = _NOISE * s.noise[i] if is_far else 0.0


@inline
def watch(s: Sensors, i: int, reading: float) -> None:
    """Count the repeats. Call it for each row that has a reading."""
    change = abs(reading - s.last[i])
    if change <= s.band[i]:
        s.repeats[i] += 1 if s.repeats[i] < 1000000000 else 0
        return
    if not isnan(change):
        # A sensor that seemed frozen may just be coarser than in the log, so this step becomes its
        # resolution. If it is finer after all, its next step corrects that.
        least = change if s.state[i] == FROZEN else min(s.resolution[i], change)
        s.change[i], s.resolution[i] = change, max(least, s.quantum[i])
    s.state[i], s.last[i], s.band[i], s.repeats[i] = LIVE, reading, 0.0, 0


@inline
def is_repeating(s: Sensors, i: int) -> bool:
    """Whether the reading has stood for the whole control period."""
    return s.repeats[i] >= s.stride


@inline
def has_frozen(s: Sensors, i: int, error: float, tube: float) -> bool:
    """Whether a repeated reading with this prediction error is ruled out. A gross error needs only
    more repeats than the log shows; any other needs twice as many, as noise repeats by chance."""
    is_gross = abs(error) > _NOISE * s.noise[i] + tube
    plausible = s.hold[i] if is_gross else 2 * (s.hold[i] + s.stride)
    if s.state[i] != LIVE:
        plausible += s.delay
    return s.repeats[i] > plausible and abs(s.drift[i] + error) > s.slack[i] + s.tube[i] + tube


@inline
def add_error(s: Sensors, i: int, error: float, tube: float, memory: float) -> None:
    """Add the error of a repeated reading to the sum, or else begin a new sum.

    ``tube`` is how much of the error another plant of the set explains. ``memory`` is the number
    of steps over which the offset takes in a lasting error, after which that adds no more to the
    sum. A plant that came to rest smoothly may have left such an error, through no fault of its
    sensor. It is no larger than the present error, whatever a transient has left in `bias`.
    """
    if is_repeating(s, i):
        explained = min(s.tube[i] + min(abs(error), tube), memory * tube)
        s.drift[i], s.tube[i] = s.drift[i] + error, max(s.tube[i], explained)
        return
    # With a stride, the repeats may have begun within this period.
    s.drift[i], s.tube[i] = error if s.repeats[i] > 0 else 0.0, 0.0
    s.slack[i] = _STEPS * s.resolution[i] + _LEAST_DRIFT * s.noise[i]
    if s.change[i] <= _STEPS * s.resolution[i]:
        s.slack[i] += 2 * memory * min(abs(s.bias[i]), abs(error))
    s.bias[i] += _FORGETTING * (error - s.bias[i])


@inline
def count_silence(s: Sensors, i: int, is_read: bool, is_idle: bool) -> None:
    """Count the control steps without a reading. While the inputs are at their safe values, a
    reading may be constant because the plant is at rest. That time is not counted, so that a new
    reference can still start the plant."""
    if is_read:
        s.silent[i] = 0
    elif not (is_idle and s.state[i] == FROZEN):
        s.silent[i] = min(s.silent[i], s.span) + 1


@inline
def lose(s: Sensors, i: int) -> None:
    s.silent[i] = s.span + 1


@inline
def is_lost(s: Sensors, i: int) -> bool:
    return s.silent[i] > s.span


@kernel
def is_blind(s: Sensors, low: Vector, high: Vector, outputs: int) -> bool:
    """Whether every output is lost, or one that has a limit."""
    lost = 0
    for i in range(outputs):
        if is_lost(s, i):
            lost += outputs if low[i] > -inf or high[i] < inf else 1
    return lost >= outputs
