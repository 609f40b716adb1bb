"""The records with which a tracker guards against failed sensors, stuck inputs and runaway."""

from typing import NamedTuple

import numpy as np

from ..compiled.machine.memory import new_indices
from ..compiled.tracking.actuators import Actuators
from ..compiled.tracking.sensors import Habits, Sensors
from ..horizon.plan import dense
from ..util.arrays import Array
from .tuning import Tuning


class Guarding(NamedTuple):
    span: float = 3.0  # time scales of the plant, for which a prediction may stand in for a reading
    least_span: int = 20  # control steps, so that a short dropout does not stop a fast loop
    dead_band: float = 0.02  # of an input's spread: a smaller miss of its command is ignored
    reserve: float = 0.15  # of an input's range on either side, kept to catch an unstable plant


GUARDING = Guarding()


def new_sensors(tuning: Tuning) -> Sensors:
    """`restart` sets the rest, here as in the other records."""
    setting, behaviour = tuning.law.setting, tuning.behaviour
    stride, p = setting.model.stride, len(setting.Q)
    habits = Habits(
        noise=np.linalg.norm(setting.noise, axis=1),
        quantum=dense(behaviour.quantum),
        hold=behaviour.hold.astype(np.int64),
        stride=stride,
        delay=setting.model.lags[1] * stride,
        span=max(round(GUARDING.span * behaviour.time_scale / stride), GUARDING.least_span),
    )
    numbers = ("last", "band", "change", "resolution", "bias", "drift", "slack", "tube")
    return Sensors(
        habits=habits,
        **{name: new_indices(p) for name in ("state", "repeats", "silent")},
        **{name: np.zeros(p) for name in numbers},
    )


def new_actuators(tuning: Tuning) -> Actuators:
    setting, m = tuning.law.setting, len(tuning.law.gain.F)
    return Actuators(
        dead_band=GUARDING.dead_band * setting.spread[-m:],
        patience=2 * setting.model.stride,
        state=new_indices(m),
        position=np.zeros(m),
        ignored=new_indices(m),
    )


def reserves(tuning: Tuning) -> Array:
    """Return the share of each input's range that a target may not use. It goes by the input's
    effect on the unstable modes. One that grows too slowly to show in the log is an integrator."""
    setting = tuning.law.setting
    centre, steps = setting.plants.scaled().centre, tuning.behaviour.rows / setting.model.stride
    A, B = np.split(centre, [len(centre)], axis=1)
    poles, left = np.linalg.eig(A.T)
    effects = np.abs(left.T @ B)[np.abs(poles) > 1 + 1 / steps]
    shares = effects / np.maximum(effects.max(axis=1, keepdims=True), 1e-300)
    return GUARDING.reserve * shares.max(axis=0, initial=0)
