"""All that a tracker runs on, besides its task and its options. A saved design holds just this."""

from typing import NamedTuple

import numpy as np

from ..identify.series import Series
from ..util.arrays import Array
from .law import Law
from .proof import Contraction

_JUMP = 3.0  # steps of a sensor's resolution. A slowly moving plant changes its reading by fewer.
_QUANTILE = 0.99  # of the times for which readings were held, so that a fault in the log is ignored


class Behaviour(NamedTuple):
    """What the log shows of the plant and its sensors, beyond the model. Arrays are per output."""

    rows: float  # in the log
    time_scale: float  # the rows in which the slowest output follows the inputs
    largest_change: Array  # from one control step to the next
    bulge: Array  # how far the output strays, between control steps, from the line through them
    quantum: Array  # the smallest change of its reading
    hold: Array  # the most rows for which that reading stands while the plant moves on


class Tuning(NamedTuple):
    """A finished design."""

    law: Law
    proof: Contraction | None  # without one, no step is ever certified
    behaviour: Behaviour
    horizon: int


def behaviour_of(series: Series, stride: int, time_scale: float) -> Behaviour:
    """Measure it on a log, for a control period of ``stride`` rows."""
    y, breaks = series.y, np.append(0, np.cumsum(~series.linked))
    t = np.flatnonzero(breaks[: -stride - 1] == breaks[stride:-1])
    share = stride // 2 / stride
    misses = y[t + stride // 2] - (1 - share) * y[t] - share * y[t + stride]
    quantum, hold = np.transpose([_quantum_and_hold(column) for column in y.T])
    return Behaviour(
        rows=float(len(y)),
        time_scale=time_scale,
        largest_change=np.nanmax(np.abs(y[t + stride] - y[t]), axis=0, initial=0.0),
        bulge=np.sqrt(np.nansum(misses**2, axis=0) / len(t)),
        quantum=quantum,
        hold=hold,
    )


def _quantum_and_hold(readings: Array) -> tuple[float, float]:
    """Return a sensor's resolution, and the rows for which it holds a reading because it samples
    more slowly than the log. Such a reading begins and ends with a jump, unlike one of a plant at
    rest."""
    changes = np.abs(np.diff(readings))
    at = np.flatnonzero(changes > 0)
    if not len(at):
        return 0.0, 1
    quantum = changes[at].min()
    jumps, gaps = changes[at] > _JUMP * quantum, np.cumsum(np.isnan(changes))[at]
    held = np.diff(at)[jumps[:-1] & jumps[1:] & (np.diff(gaps) == 0)]
    return quantum, np.quantile(held, _QUANTILE, method="higher") if len(held) else 1
