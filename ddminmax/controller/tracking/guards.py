"""What a tracker needs from its log to guard against failed sensors, held inputs and runaway."""

from typing import NamedTuple

import numpy as np

from ...compiled.machine.memory import new_indices
from ...compiled.tracking.actuators import Actuators
from ...compiled.tracking.sensors import Habits, Sensors
from ...util.arrays import Array, spectral_radius

_SPAN = 3.0  # time scales of the plant, for which a prediction may stand in for a reading
_LEAST_SPAN = 20  # control steps, so that a short dropout does not stop a fast loop
_SLOWEST = 25.0  # time scales of the loop: the most that counts, as an integrator has none
_FASTEST = 0.6  # a loop whose poles are all faster counts as having this one
_JUMP = 3.0  # quanta: a plant that creeps past a coarse sensor changes its reading by less
_USUAL = 0.99  # of the log's held readings, so that a fault in the log does not count
_PLAY = 0.02  # of an input's spread
_RESERVE = 0.15  # of an input's range on either side, kept to catch an unstable plant


class Guards(NamedTuple):
    sensors: Sensors
    actuators: Actuators
    reserve: Array  # per input: the share of its range that a target may not use


def new_guards(
    readings: Array,
    noise: Array,
    spread: Array,
    plant: Array,
    gain: Array,
    *,
    stride: int,
    delay: int,
) -> Guards:
    """Return the records, of which `restart` sets the rest.

    Args:
        readings: The log's outputs, as the sensors gave them.
        noise: The standard deviation of each output's prediction error.
        spread: That of each input in the log.
        plant, gain: [A B] and F, from one control step to the next.
        delay: The control steps that an input may take to show in an output.
    """
    p, m, steps = len(noise), len(spread), len(readings) / stride
    A, B = np.split(plant, [len(plant)], axis=1)
    quantum, hold = np.transpose([_quantum_and_hold(column) for column in readings.T])
    habits = Habits(
        noise=noise.copy(),
        quantum=quantum.copy(),
        hold=hold.astype(np.int64),
        stride=stride,
        delay=delay * stride,
        span=max(round(_SPAN * min(delay + _time_scale(A, A + B @ gain), steps)), _LEAST_SPAN),
    )
    numbers = ("last", "band", "change", "resolution", "bias", "drift", "slack", "tube")
    return Guards(
        Sensors(
            habits=habits,
            **{name: new_indices(p) for name in ("state", "repeats", "silent")},
            **{name: np.zeros(p) for name in numbers},
        ),
        Actuators(
            play=_PLAY * spread,
            patience=2 * stride,
            state=new_indices(m),
            stand=np.zeros(m),
            ignored=new_indices(m),
        ),
        _RESERVE * _share_in_balancing(A, B * spread, steps),
    )


def _quantum_and_hold(readings: Array) -> tuple[float, float]:
    """Return a sensor's smallest change, and for how many rows it holds a reading while the plant
    moves on. Such a reading comes and goes with a jump, unlike that of a coarse sensor at rest."""
    changes = np.abs(np.diff(readings))
    at = np.flatnonzero(changes > 0)
    if not len(at):
        return 0.0, 1
    quantum = changes[at].min()
    jumps, gaps = changes[at] > _JUMP * quantum, np.cumsum(np.isnan(changes))[at]
    held = np.diff(at)[jumps[:-1] & jumps[1:] & (np.diff(gaps) == 0)]
    return quantum, np.quantile(held, _USUAL, method="higher") if len(held) else 1


def _time_scale(plant: Array, loop: Array) -> float:
    """Return the time constant, in steps, of the plant's slowest mode or its fastest growth."""
    own, closed = np.log([max(spectral_radius(plant), 1e-9), max(spectral_radius(loop), _FASTEST)])
    return float(1 / max(abs(own), -closed / _SLOWEST, 1e-9))


def _share_in_balancing(A: Array, B: Array, steps: float) -> Array:
    """Return each input's effect on the unstable modes, over that of the strongest input. A mode
    that grows too slowly to show in so many steps is an integrator."""
    poles, left = np.linalg.eig(A.T)
    effects = np.abs(left.T @ B)[np.abs(poles) > 1 + 1 / steps]
    return (effects / np.maximum(effects.max(axis=1, keepdims=True), 1e-300)).max(axis=0, initial=0)
