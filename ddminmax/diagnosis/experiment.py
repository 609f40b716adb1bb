"""An experiment to record, for a log that is too short or too quiet.

Each input switches between two levels at random times: the generalised binary noise of Tulleken
(Automatica 26, 1990), with holds that span the plant's time scale.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from ..errors import UninformativeData
from ..identify.arx import fit_arx
from ..identify.carima import Model, pulse_responses, rise_times
from ..identify.models import SELECTION
from ..identify.series import Lags, Series, averaged
from ..logs.log import Log, evidence_of
from ..problem.task import Limits, Task
from ..util.arrays import Array, IntArray, rounded, spectral_radius
from ..util.files import EXPERIMENT, inert, replacing
from .recipe import LIMITS, Recipe


class Rules(NamedTuple):
    """How an experiment is sized."""

    used: float = 0.8  # the share of the range within the limits that the signals may use
    holds: tuple[float, float] = (0.1, 1.5)  # the shortest and the longest, in time scales
    time_scales: int = 20  # the experiment lasts so many for each input,
    rows: tuple[int, int] = (600, 500_000)  # but no fewer rows per input, and no more in all
    safety: float = 2.0  # switching may drive an output so much further than the log's inputs did
    quickest: int = 8  # the least time scale that is assumed, in rows


_RULES = Rules()


@dataclass(frozen=True, eq=False)
class Experiment:
    """Printed, it says what to record.

    Attributes:
        u: The inputs to play back, one row per sample.
        levels: The two between which each input switches, (2, m).
        dwell: The shortest and the longest hold, in rows.
    """

    u: Array
    levels: Array
    dwell: tuple[int, int]
    names: tuple[str, ...]
    period: float | None

    def write(self, path: str | PathLike[str]) -> None:
        """Write a CSV file with the time, or the row if the log had none, and the inputs."""
        text, times = io.StringIO(), np.arange(len(self.u)) * (self.period or 1)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time" if self.period else "row", *map(inert, self.names)])
        writer.writerows([f"{value:.10g}" for value in row] for row in np.c_[times, self.u])
        with replacing(path, EXPERIMENT) as file:
            file.write(text.getvalue().encode())

    def __str__(self) -> str:
        pairs = zip(self.names, *self.levels, strict=True)
        levels = ", ".join(f"{name} between {low:.6g} and {high:.6g}" for name, low, high in pairs)
        time = f" ({len(self.u) * self.period:.4g} in the log's time)" if self.period else ""
        return (
            f"Record this: switch {levels}{', each by itself' * (len(self.names) > 1)}, holding "
            f"each level for {self.dwell[0]:,} to {self.dwell[1]:,} rows at random, for "
            f"{len(self.u):,} rows{time}. If the plant is unstable, or could drift too far, add "
            "the switching to a controller's output. `--experiment FILE` writes it as a CSV"
        )


def experiment_for(recipe: Recipe) -> Experiment | None:
    """Size an experiment from a log and its limits. There is none for a `Data`, whose rows have no
    order in time."""
    if not isinstance(log := recipe.source, Log):
        return None
    evidence = evidence_of(log)
    series, models = evidence.series, evidence.models(averages=True)
    is_excited = bool(np.all(np.nanmax(series.u, axis=0) > np.nanmin(series.u, axis=0)))
    credible = [*models.credible(models.natural_stride)] if is_excited else []
    model = credible[0] if credible and credible[0].uncertainty < 1 else None
    limits = {name: value for name, value in recipe.task.items() if name in LIMITS}
    task = Task.on_outputs(series, 1.0, 1.0).limited(**limits)
    task.inputs.check_mirror()
    if (rate := recipe.rate_per_row()) is None:
        rate = np.divide(limits.get("du_max", np.inf), recipe.stride or 1)
    levels = _widest_levels(_inner_box(task.inputs), series.u)
    scale = rise_times(model, len(series.y) // 2).max() if model else _time_scale(series)
    scale = max(scale, _RULES.quickest, np.max(np.ptp(levels, axis=0) / rate))
    dwell = max(round(_RULES.holds[0] * scale), 1), round(_RULES.holds[1] * scale)
    m = log.u.shape[1]
    rows = max(_RULES.time_scales * scale * m, _RULES.rows[0] * m, 2 * len(log.u))
    sides = _switching(int(rounded(min(rows, _RULES.rows[1]), 2, up=True)), m, dwell)
    share = _safe_share(
        _inner_box(task.states), series, model, np.take_along_axis(levels, sides, 0)
    )
    mean = np.clip(np.nanmean(series.u, axis=0), *levels)
    swings = share * np.ptp(levels, axis=0) / 2
    levels = np.array([shortened(mean + share * (side - mean), swings, 3) for side in levels])
    u = np.take_along_axis(levels, sides, 0)
    for row in range(1, len(u) if np.isfinite(rate).any() else 0):
        u[row] = np.clip(u[row], u[row - 1] - rate, u[row - 1] + rate)
    return Experiment(u, levels, dwell, log.input_names, log.period)


@contextmanager
def offering_experiment(recipe: Recipe, path: str | PathLike[str] | None) -> Iterator[None]:
    """Write the experiment if there is a ``path``. If the work inside fails for want of excitation,
    the error gets the experiment, and the log's own names for its signals."""
    if path is not None:
        if not (experiment := experiment_for(recipe)):
            raise ValueError("an experiment needs a Log to go by; a Data has no order of rows")
        experiment.write(path)
    try:
        yield
    except UninformativeData as error:
        error.args, error.experiment = (recipe.named(error.args[0]),), experiment_for(recipe)
        raise


def _switching(rows: int, inputs: int, dwell: tuple[int, int]) -> IntArray:
    """Return which level, 0 or 1, each input has in each row. The holds are log-uniform."""
    shortest, longest = np.log(dwell)
    holds = np.random.default_rng(0).uniform(shortest, longest, (inputs, rows // dwell[0] + 1))
    ends = np.cumsum(np.exp(holds).round(), axis=1)
    return np.transpose([np.searchsorted(one, np.arange(rows), "right") for one in ends]) % 2


def _inner_box(limits: Limits) -> Array:
    """Return the lowest and the highest value of each channel, such that every combination keeps
    the limits. Under an ellipsoid, the box is centred on the allowed point nearest zero."""
    if limits.S is None:
        return limits.box()
    centre = np.clip(0.0, limits.low, limits.high)
    slack = max(1 - np.sqrt(centre @ limits.S @ centre), 0.0)
    # The half-widths are in proportion to `unit`, and every corner v has v'Sv <= |v|' |S| |v|.
    weights = np.sqrt(np.diag(limits.S))
    unit = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
    half = np.where(
        weights > 0, slack * unit / np.sqrt(unit @ np.abs(limits.S) @ unit or 1), np.inf
    )
    return np.clip([centre - half, centre + half], limits.low, limits.high)


def _widest_levels(limits: Array, u: Array) -> Array:
    """Use most of the range within the inputs' limits or, where they have none, several times the
    log's own swing. An input that was never negative, such as a heater's, stays so."""
    mean, swing = np.nanmean(u, axis=0), np.nanmax(u, axis=0) - np.nanmin(u, axis=0)
    swing = 2 * np.where(swing > 0, swing, 0.1 * np.maximum(np.abs(mean), 1))
    free = np.clip(mean, *limits) + np.outer([-1, 1], swing)
    free[0] = np.maximum(free[0], np.where(np.nanmin(u, axis=0) >= 0, 0, -np.inf))
    low, high = np.where(np.isfinite(limits), limits, free)
    return (low + high) / 2 + np.outer([-1, 1], _RULES.used * (high - low) / 2)


def _safe_share(limits: Array, series: Series, model: Model | None, u: Array) -> float:
    """Return the factor that shrinks the inputs ``u`` towards the log's mean until the outputs keep
    their limits.

    The outputs' response is the model's, enlarged by its uncertainty. If there is no accurate and
    stable model, the log's own response is scaled up instead. It is then taken to grow with the
    root of the time, as for an integrator or an undamped mode, which a short log cannot rule out.
    """
    (p, m, _), mean = series.shape, series.mean
    allowed = (limits - mean[:p]) * [[-1], [1]]  # how far each output may go down, and up
    moves, logged = u - mean[p : p + m], np.hstack([series.y, series.u]) - mean[: p + m]
    on_y = (np.nanmax(logged, axis=0) - np.nanmin(logged, axis=0))[:p]
    on_u = np.nanmax(np.abs(logged), axis=0)[p:]
    longer = _RULES.safety * np.sqrt(len(u) / len(logged))
    reach = longer * on_y * np.max(np.abs(moves) / np.where(on_u > 0, on_u, np.inf))
    if model and model.uncertainty <= SELECTION.resolved and len(logged) >= _RULES.rows[0]:
        held = averaged(moves, model.stride)[:: model.stride]
        with np.errstate(all="ignore"):
            pulses, size = pulse_responses(model, len(held)), 2 * len(held)
            spectra = np.fft.rfft(pulses, size, axis=0) @ np.fft.rfft(held, size, axis=0)[..., None]
            y = np.fft.irfft(spectra[..., 0], size, axis=0)[: len(held)]
        if np.abs(pulses[-1]).max() <= 2 * np.abs(pulses[: len(held) // 2]).max() < np.inf:
            reach = np.array([-y.min(axis=0), y.max(axis=0)]) / (1 - model.uncertainty)
    shares = _RULES.used * allowed / np.maximum(reach, 1e-300 + 1e-9 * on_y)
    return float(np.min(shares, where=allowed > 0, initial=1.0))


def shortened(values: Array, steps: Array, figures: int) -> Array:
    """Round each value to so many figures of its step, so that it prints exactly as it is used."""
    digits = [figures - 1 - int(np.floor(np.log10(abs(step)))) if step else 12 for step in steps]
    return np.array([round(float(v), d) for v, d in zip(values, digits, strict=True)])


def _time_scale(series: Series) -> float:
    """Return the time constant of a first-order fit, in rows, up to a quarter of the log."""
    if len((windows := series.windows(Lags(1, 1))).starts) <= 2 * sum(series.shape) + 2:
        return 0.0
    plant = fit_arx(windows, Lags(1, 1)).plant
    return min(1 / max(1 - spectral_radius(plant[:, : len(plant)]), 1e-12), len(series.y) / 4)
