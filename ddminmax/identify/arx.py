"""ARX models: least-squares fits of the next output to past samples and a constant."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .least_squares import EXACT, Squares, least_squares
from .series import Lags, Windows, shift_rows


class Arx(NamedTuple):
    """``y_next = on_signals @ [x; u] + on_disturbances @ d + constant``, as `Windows` has them."""

    lags: Lags
    on_signals: Array
    on_disturbances: Array
    constant: Array
    regressor_mean: Array  # of [x; u]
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
        return np.eye(sum(self.shape))[[signal for signal, _ in self.lags.entries(*self.shape)]]

    @property
    def mean(self) -> Array:
        """The log's mean [y; u]."""
        return self.regressor_mean @ self.resting / self.resting.sum(axis=0)

    @property
    def spread(self) -> Array:
        """The standard deviation of [y; u]."""
        return self.squares.size @ self.resting / self.resting.sum(axis=0)

    def predict(self, windows: Windows) -> Array:
        signals = np.hstack([windows.x, windows.u])
        return signals @ self.on_signals.T + windows.d @ self.on_disturbances.T + self.constant

    def balance(self) -> tuple[Array, Array]:
        """Return M and c, such that ``M [y; u] + c`` is the outputs' change in one step from a
        constant [y; u], with the disturbances at their mean. It is zero at an equilibrium."""
        p, m = self.shape
        constant = self.constant + self.on_disturbances @ self.mean_disturbances
        return self.on_signals @ self.resting - np.eye(p, p + m), constant

    def nearest_equilibrium(self, point: Array | None = None) -> Array:
        """Return the equilibrium [y; u] that is nearest ``point``, or else the log's mean. Each
        signal's distance is measured in its spread."""
        (M, constant), spread = self.balance(), self.spread
        point = self.mean if point is None else point
        rows = 1 / np.maximum(spread[: len(M)], np.finfo(float).tiny)
        scaled, drift = rows[:, None] * M * spread, rows * (M @ point + constant)
        return point - spread * np.linalg.lstsq(scaled, drift, rcond=EXACT)[0]


def fit_arx(windows: Windows, lags: Lags) -> Arx:
    """Fit a model. The constant and the disturbances are projected out first (the
    Frisch-Waugh-Lovell theorem), so `Arx.squares` describes the plant's own coefficients alone."""
    signals = np.hstack([windows.x, windows.u, windows.y_next])
    mean, mean_d, p = signals.mean(axis=0), windows.d.mean(axis=0), windows.y_next.shape[1]
    # Subtracting a mean leaves rounding in a column that is constant.
    signals = (signals - mean) * (np.ptp(signals, axis=0) > 0)
    through = np.zeros((len(mean), len(mean_d)))
    if len(mean_d):
        on_d = least_squares((windows.d - mean_d) * (np.ptp(windows.d, axis=0) > 0), signals)
        signals, through = on_d.residuals, on_d.coefficients
    squares = least_squares(signals[:, :-p], signals[:, -p:], EXACT)
    on_signals = squares.coefficients
    on_disturbances = through[-p:] - on_signals @ through[:-p]
    constant = mean[-p:] - on_signals @ mean[:-p] - on_disturbances @ mean_d
    return Arx(lags, on_signals, on_disturbances, constant, mean[:-p], mean_d, squares)
