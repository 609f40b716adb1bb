"""Least-squares models that predict the next output from past samples, with a constant."""

from dataclasses import dataclass

import numpy as np

from ..util.arrays import Array, IntArray
from .series import Lags, Series, Windows, shift_rows
from .squares import Squares, column_size, least_squares

# Lagged signals of several outputs, or of a clean log, are dependent down to their rounding.
_RANK = 1e-7
# An outlier is this many standard deviations off, with the largest residuals left out of those.
_OUTLIER, _TRIMMED = 7.0, 0.01
_SCREENING_LAGS, _SCREENING_ROWS = 5, 50_000  # a longer log is screened in parts of this size


@dataclass(frozen=True, eq=False)
class Arx:
    """``y_next = on_signals @ [x; u] + on_disturbances @ d + constant``, as `Windows` has them."""

    lags: Lags
    on_signals: Array
    on_disturbances: Array
    constant: Array
    mean: Array  # of [x; u]
    mean_disturbances: Array
    squares: Squares  # on the part of [x; u] that the constant and the disturbances do not explain

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        p, channels = self.on_signals.shape
        return p, (channels - p * self.lags.outputs) // self.lags.inputs

    @property
    def plant(self) -> Array:
        """[A B] for the lagged state."""
        return np.vstack([self.on_signals, shift_rows(self.lags, *self.shape)])

    @property
    def resting(self) -> Array:
        """The matrix that turns a constant [y; u] into [x; u]."""
        p, m = self.shape
        unit = np.eye(p + m)
        return np.vstack([*[unit[:p]] * self.lags.outputs, *[unit[p:]] * self.lags.inputs])

    @property
    def usual(self) -> Array:
        """The log's mean [y; u]."""
        return self.mean @ self.resting / self.resting.sum(axis=0)

    @property
    def spread(self) -> Array:
        """How far [y; u] strays from it."""
        return self.squares.size @ self.resting / self.resting.sum(axis=0)

    def predict(self, windows: Windows) -> Array:
        signals = np.hstack([windows.x, windows.u])
        return signals @ self.on_signals.T + windows.d @ self.on_disturbances.T + self.constant

    def balance(self) -> tuple[Array, Array]:
        """Return M and c, such that ``M [y; u] + c`` is the drift from rest, in mean weather."""
        p, m = self.shape
        constant = self.constant + self.on_disturbances @ self.mean_disturbances
        return self.on_signals @ self.resting - np.eye(p, p + m), constant

    def nearest_equilibrium(self, point: Array | None = None) -> Array:
        """Return the [y; u] without drift that is nearest ``point``, or else the log's mean, as
        measured in the signals' own spread."""
        (M, constant), spread = self.balance(), self.spread
        point = self.usual if point is None else point
        rows = 1 / np.maximum(spread[: len(M)], np.finfo(float).tiny)
        scaled, drift = rows[:, None] * M * spread, rows * (M @ point + constant)
        return point - spread * np.linalg.lstsq(scaled, drift, rcond=_RANK)[0]


def fit_arx(windows: Windows, lags: Lags) -> Arx:
    signals = np.hstack([windows.x, windows.u, windows.y_next])
    mean, mean_d, p = signals.mean(axis=0), windows.d.mean(axis=0), windows.y_next.shape[1]
    # Subtracting a mean leaves rounding in a column that is constant.
    signals = (signals - mean) * (np.ptp(signals, axis=0) > 0)
    through = np.zeros((len(mean), len(mean_d)))
    if len(mean_d):
        weather = least_squares((windows.d - mean_d) * (np.ptp(windows.d, axis=0) > 0), signals)
        signals, through = weather.residuals, weather.coefficients
    squares = least_squares(signals[:, :-p], signals[:, -p:], _RANK)
    on_signals = squares.coefficients
    on_disturbances = through[-p:] - on_signals @ through[:-p]
    constant = mean[-p:] - on_signals @ mean[:-p] - on_disturbances @ mean_d
    return Arx(lags, on_signals, on_disturbances, constant, mean[:-p], mean_d, squares)


def rows_of(windows: Windows, rows: slice | IntArray) -> Windows:
    return Windows._make(part[rows] for part in windows)


def outliers(series: Series) -> IntArray:
    """Return the rows whose outputs a rich model misses by far more than the rest, worst first.

    A bad sample also spoils the predictions that follow it, so only the first of a run counts.
    """
    lags = Lags(_SCREENING_LAGS, _SCREENING_LAGS)
    windows = series.windows(lags, most=_SCREENING_ROWS)
    if len(windows.starts) < 10 * (windows.x.shape[1] + windows.d.shape[1]):
        return np.zeros(0, np.int64)
    model = fit_arx(windows, lags)
    misses = np.abs(model.squares.residuals)
    usual = column_size(np.minimum(misses, np.quantile(misses, 1 - _TRIMMED, axis=0)))
    usual = np.maximum(usual, _RANK * column_size(windows.y_next) + np.finfo(float).tiny)
    sizes = np.zeros(len(series.y))
    for begin in range(0, len(sizes), _SCREENING_ROWS):
        part = series.part(slice(begin, begin + _SCREENING_ROWS + _SCREENING_LAGS)).windows(lags)
        sizes[begin + part.starts] = (np.abs(part.y_next - model.predict(part)) / usual).max(axis=1)
    found = np.flatnonzero(sizes > _OUTLIER)
    first = found[np.diff(found, prepend=-2 * lags.outputs) > lags.outputs]
    return first[np.argsort(-sizes[first])] + 1
