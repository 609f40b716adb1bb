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

import numpy as np

from ..errors import UninformativeData
from ..identify.arx import fit_arx
from ..identify.fits import Evidence
from ..identify.series import Lags
from ..logs import Log
from ..logs.log import evidence_of
from ..problem.limits import Limits
from ..util.arrays import Array, rounded, spectral_radius
from ..util.files import inert, replacing
from ..util.outputs import EXPERIMENT
from .recipe import Recipe

_USED = 0.8  # of the room within limits
_SHORTEST, _LONGEST = 0.1, 1.5  # holds, in time scales
_TIME_SCALES, _LEAST_ROWS, _MOST_ROWS = 20, 600, 500_000
_QUICKEST = 8  # rows: the least time scale that is assumed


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
    """Return None for data that are no log, as their rows have no order to go by."""
    if not isinstance(log := recipe.source, Log):
        return None
    evidence, rng = evidence_of(log), np.random.default_rng(0)
    levels, rate = _levels(recipe, evidence), _rate(recipe, log)
    scale = max(_time_scale(evidence), np.max(np.ptp(levels, axis=0) / rate))
    rows = max(_TIME_SCALES * scale * log.u.shape[1], _LEAST_ROWS * log.u.shape[1], 2 * len(log.u))
    rows = int(rounded(min(rows, _MOST_ROWS), 2, up=True))
    dwell = max(round(_SHORTEST * scale), 1), round(_LONGEST * scale)
    wanted = np.empty((rows, log.u.shape[1]))
    for column, pair in zip(wanted.T, levels.T, strict=True):
        holds = (
            np.exp(rng.uniform(np.log(dwell[0]), np.log(dwell[1]), rows // dwell[0] + 1))
            .round()
            .astype(int)
        )
        column[:] = pair[np.searchsorted(np.cumsum(holds), np.arange(rows), "right") % 2]
    for row in range(1, rows if np.isfinite(rate).any() else 0):
        wanted[row] = np.clip(wanted[row], wanted[row - 1] - rate, wanted[row - 1] + rate)
    return Experiment(wanted, levels, dwell, log.input_names, log.period)


@contextmanager
def offering_experiment(recipe: Recipe, path: str | PathLike[str] | None) -> Iterator[None]:
    """Write the experiment if there is a ``path``, and attach it to an error for want of data."""
    if path is not None:
        if not (experiment := experiment_for(recipe)):
            raise ValueError("an experiment needs a Log to go by; a Data has no order of rows")
        experiment.write(path)
    try:
        yield
    except UninformativeData as error:
        error.experiment = experiment_for(recipe)
        raise


def _bounds(recipe: Recipe, signal: str, rows: Array) -> Array:
    """Return the lowest and the highest values that are allowed, (2, channels). With the origin
    taken as zero, only an input that was never negative needs its lower limit given."""
    low, high = (recipe.task.get(f"{signal}_{side}") for side in ("min", "max"))
    limits = Limits.free(signal, rows, np.zeros(rows.shape[1])).but(low=low, high=high)
    limits.check_mirror()
    return limits.box()


def _levels(recipe: Recipe, evidence: Evidence) -> Array:
    """Use most of the room within the inputs' limits or, where they have none, several times the
    log's own swing. Keep to the outputs' limits as far as the log shows the gains."""
    y, u, m = evidence.series.y, evidence.series.u, evidence.series.shape[1]
    usual, swing = np.nanmean(u, axis=0), np.nanmax(u, axis=0) - np.nanmin(u, axis=0)
    swing = 2 * np.where(swing > 0, swing, 0.1 * np.maximum(np.abs(usual), 1))
    limits = _bounds(recipe, "u", u)
    low, high = np.where(
        np.isfinite(limits), limits, np.clip(usual, *limits) + np.outer([-1, 1], swing)
    )
    middle, half = (low + high) / 2, _USED * (high - low) / 2
    if process := evidence.process:
        outputs, gains = np.nanmean(y, axis=0), np.abs(process.gain[:, :m])
        (y_low, y_high), (x_low, x_high) = (_bounds(recipe, signal, y) for signal in "yx")
        room = np.minimum(np.minimum(y_high, x_high) - outputs, outputs - np.maximum(y_low, x_low))
        share = np.min(_USED * room / (gains @ (np.abs(middle - usual) + half) + 1e-300))
        if 0 < share < 1:
            middle, half = usual + share * (middle - usual), share * half
    digits = 2 - np.floor(np.log10(np.maximum(half, 1e-300))).astype(int)
    ends = [
        [round(float(v), int(d)) for v, d in zip(middle + side * half, digits, strict=True)]
        for side in (-1, 1)
    ]
    return np.clip(ends, *limits)


def _rate(recipe: Recipe, log: Log) -> Array:
    """Return the most that each input may change in a row."""
    if recipe.rate_max is not None and log.period:
        return np.asarray(recipe.rate_max, float) * log.period
    return np.asarray(recipe.task.get("du_max", np.inf), float) / (recipe.stride or 1)


def _time_scale(evidence: Evidence) -> float:
    """Without a process model, it is that of a first-order fit, up to a quarter of the log."""
    series, rows = evidence.series, 0.0
    if process := evidence.process:
        rows = float(np.max(sum(process.time_scale(series.shape[1]))))
    elif len((windows := series.windows(Lags(1, 1))).starts) > 2 * sum(series.shape) + 2:
        plant = fit_arx(windows, Lags(1, 1)).plant
        slowest = spectral_radius(plant[:, : len(plant)])
        rows = min(1 / max(1 - slowest, 1e-12), len(series.y) / 4)
    return max(rows, _QUICKEST)
