"""A tracker's tuning as the arrays and notes of a saved design: see docs/saved-designs.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..horizon.gain import Gain, gain_at, new_gain
from ..identify.armax import Model, Structure
from ..identify.models import rise_times
from ..identify.series import MAX_LAGGED
from ..problem.data import Lagging, lagged_of
from ..problem.problem import Problem
from ..problem.task import Task
from ..util.arrays import Array, count, real, scalar
from .by_hand import lagged_model
from .law import Law, Setting, law_of
from .proof import Contraction, contraction, contracts, loop_of
from .search import default_horizon
from .tuning import Behaviour, Tuning, behaviour_of

_OF_MODEL = ("usual", "spread", "theta", "noise_filter", "noise", "D", "U", "drift")


def stored(tuning: Tuning) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the notes for the header, and the arrays."""
    (setting, gain), proof, behaviour, horizon = tuning
    notes = setting.model.structure._asdict() | {
        "horizon": horizon,
        "multiplier": gain.multiplier,
        "rate": proof and proof.rate,
        "rows": behaviour.rows,
        "time_scale": behaviour.time_scale,
    }
    arrays = {name: getattr(setting.model, name) for name in _OF_MODEL}
    arrays |= {"filter": setting.loop_filter, "F": gain.F, "P": gain.P, "Ru": gain.Ru}
    arrays |= {"sensors": np.array(behaviour[2:])} | ({"norm": proof.factor} if proof else {})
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
    shapes = [(signals,), (signals,), (p, terms), (-1,), (p, p), (p, p), (-1, terms), (p,)]
    fields = {name: entry(name, *size) for name, size in zip(_OF_MODEL, shapes, strict=True)}
    filters = fields["noise_filter"], entry("filter", -1)
    if len(delays) != m + q or not all(1 < len(c) <= MAX_LAGGED and c[0] == 1 for c in filters):
        raise ValueError("the law's delays or filters do not suit its signals")
    structure = Structure(order, delays, taps)
    model = Model(lagged.stride, lagged.averages, shape, structure=structure, rest=None, **fields)
    setting = Setting(model, filters[1], task.Q, task.R, ramp and lagged.stride > 1)
    plants, n = setting.plants, len(setting.plants.centre)
    multiplier = scalar("multiplier", notes["multiplier"], strict=True)
    gain = new_gain(plants, entry("F", m, n), entry("P", n, n), entry("Ru", m, m), multiplier)
    law, proof = Law(setting, gain), None
    if notes["rate"] is not None:
        proof = Contraction(entry("norm", n, n), scalar("rate", notes["rate"]))
        if not contracts(loop_of(law), proof):
            raise ValueError("its gain does not pass the certificate")
    rows, time_scale = (scalar(name, notes[name], least=1) for name in ("rows", "time_scale"))
    behaviour = Behaviour(rows, time_scale, *entry("sensors", 4, p))
    return Tuning(law, proof, behaviour, count("horizon", notes["horizon"]))


def migrated(problem: Problem, offset_gain: float, horizon: int | None, ramp: bool) -> Tuning:
    """Return the tuning for a file from before version 4, which holds none. It has the model and
    the filter that such a tracker ran on: the fit of its lagged state, and its offset gain.

    Such a tracker may never have had a proof. Its gain is then that of a smaller set of plants.
    """
    model, series = lagged_model(problem), lagged_of(problem.data).evidence.series
    loop_filter = np.array([1, offset_gain - 1])
    setting = Setting(model, loop_filter, problem.Q, problem.R, ramp and model.stride > 1)
    smaller = (replace(setting, model=replace(model, D=model.D / 2**k)) for k in range(30))
    law = Law(setting, _quieter(next(filter(None, map(law_of, smaller)))))
    behaviour = behaviour_of(series, model.stride, float(rise_times(model, len(series.y)).max()))
    return Tuning(law, contraction(law), behaviour, horizon or default_horizon(problem.data.m))


def _quieter(law: Law) -> Gain:
    """Return the gain as such a tracker chose it: that with the largest multiplier whose bound on
    the cost is within a tenth of the least."""
    (setting, least), moves = law, law.setting.moves
    for factor in (16, 8, 4, 2):
        gain = gain_at(setting.plants, setting.cost, factor * least.multiplier, least)
        if gain and np.sum(moves * (gain.P @ moves)) <= 1.1 * np.sum(moves * (least.P @ moves)):
            return gain
    return least
