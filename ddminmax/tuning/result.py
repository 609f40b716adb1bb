"""The result of tuning: all that a tracker runs on, besides its task and its options. A saved
design has just this, as the notes and arrays that docs/saved-designs.md lists."""

from typing import Any, NamedTuple

import numpy as np

from ..horizon.gain import new_gain
from ..identify.carima import Model, Structure
from ..identify.series import MAX_LAGGED, Series
from ..problem.data import Lagging
from ..problem.task import Task
from ..util.arrays import Array, count, real, scalar
from .law import Law, Synthesis
from .proof import Contraction, contracts, loop_of

_OF_MODEL = ("spread", "theta", "noise_filter", "noise", "D", "U", "drift")
_JUMP = 3.0  # steps of a sensor's resolution. A slowly moving plant changes its reading by fewer.
_QUANTILE = 0.99  # of the times for which readings were held, so that a fault in the log is ignored


class LogStatistics(NamedTuple):
    """What the log shows of the plant and its sensors, beyond the model. Arrays are per output."""

    rows: float  # in the log
    time_scale: float  # the rows in which the slowest output follows the inputs
    largest_change: Array  # from one control step to the next
    intersample: Array  # its distance, between control steps, from the line through them
    quantum: Array  # the smallest change of its reading
    hold: Array  # the most rows for which that reading stands while the plant moves on


class Tuning(NamedTuple):
    """A finished design."""

    law: Law
    proof: Contraction | None  # without one, no step is ever certified
    statistics: LogStatistics
    horizon: int


def statistics_of(series: Series, stride: int, time_scale: float) -> LogStatistics:
    """Measure them on a log, for a control period of ``stride`` rows."""
    y, breaks = series.y, np.append(0, np.cumsum(~series.linked))
    t = np.flatnonzero(breaks[: -stride - 1] == breaks[stride:-1])
    share = stride // 2 / stride
    misses = y[t + stride // 2] - (1 - share) * y[t] - share * y[t + stride]
    quantum, hold = np.transpose([_quantum_and_hold(column) for column in y.T])
    return LogStatistics(
        rows=float(len(y)),
        time_scale=time_scale,
        largest_change=np.nanmax(np.abs(y[t + stride] - y[t]), axis=0, initial=0.0),
        intersample=np.sqrt(np.nansum(misses**2, axis=0) / len(t)),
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


def stored(tuning: Tuning) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the notes for the header, and the arrays."""
    (synthesis, gain), proof, statistics, horizon = tuning
    notes = synthesis.model.structure._asdict() | {
        "horizon": horizon,
        "multiplier": gain.multiplier,
        "rate": proof and proof.rate,
        "rows": statistics.rows,
        "time_scale": statistics.time_scale,
    }
    arrays = {name: getattr(synthesis.model, name) for name in _OF_MODEL}
    arrays["usual"] = synthesis.model.mean  # its name in the file
    arrays |= {"filter": synthesis.loop_filter, "F": gain.F, "P": gain.P, "Ru": gain.Ru}
    arrays |= {"sensors": np.array(statistics[2:])} | ({"norm": proof.factor} if proof else {})
    return notes, {f"law_{name}": array for name, array in arrays.items()}


def restored(
    notes: dict[str, Any], arrays: dict[str, Any], lagged: Lagging, task: Task, ramp: bool
) -> Tuning:
    """Take the tuning's entries out of ``arrays``, and verify its proof. Nothing is fitted."""

    def entry(name: str, *shape: int) -> Array:
        """A size of -1 stands for any."""
        array = real(f"law_{name}", arrays.pop(f"law_{name}"))
        sizes = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(wanted not in (size, -1) for wanted, size in sizes):
            raise ValueError(f"law_{name} has the shape {array.shape}")
        return array

    p, m, q = shape = lagged.evidence.logged.shape
    order, taps = (count(name, notes[name], most=MAX_LAGGED) for name in ("order", "taps"))
    delays = tuple(count("a delay", one, least=0, most=MAX_LAGGED) for one in notes["delays"])
    terms, signals = p * order + (m + q) * taps, p + m + q
    shapes = [(signals,), (p, terms), (-1,), (p, p), (p, p), (-1, terms), (p,)]
    fields = {name: entry(name, *size) for name, size in zip(_OF_MODEL, shapes, strict=True)}
    filters = fields["noise_filter"], entry("filter", -1)
    if len(delays) != m + q or not all(1 < len(c) <= MAX_LAGGED and c[0] == 1 for c in filters):
        raise ValueError("the law's delays or filters do not suit its signals")
    structure, fields["mean"] = Structure(order, delays, taps), entry("usual", signals)
    model = Model(lagged.stride, lagged.averages, shape, structure=structure, rest=None, **fields)
    synthesis = Synthesis(model, filters[1], task.Q, task.R, ramp and lagged.stride > 1)
    plants, n = synthesis.plants, len(synthesis.plants.centre)
    multiplier = scalar("multiplier", notes["multiplier"], strict=True)
    gain = new_gain(plants, entry("F", m, n), entry("P", n, n), entry("Ru", m, m), multiplier)
    law, proof = Law(synthesis, gain), None
    if notes["rate"] is not None:
        proof = Contraction(entry("norm", n, n), scalar("rate", notes["rate"]))
        if not contracts(loop_of(law), proof):
            raise ValueError("its gain does not pass the certificate")
    rows, time_scale = (scalar(name, notes[name], least=1) for name in ("rows", "time_scale"))
    statistics = LogStatistics(rows, time_scale, *entry("sensors", 4, p))
    return Tuning(law, proof, statistics, count("horizon", notes["horizon"]))
