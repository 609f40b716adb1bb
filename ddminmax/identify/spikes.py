"""Gross outliers in inputs and measured disturbances, such as a logger's -999 for a missing value.

A fit's residuals do not show them, as least squares takes the input for one without any effect. And
size alone proves nothing, as a pulse test looks the same. So a value is an outlier if it lies far
from all others, and the outputs are predicted clearly better without it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Array
from .arx import fit_arx
from .series import Lags, Series


class Screening(NamedTuple):
    gap: float = 3.0  # an outlier is this many times as far from the median as any value that stays
    most_share: float = 0.25  # of a signal's rows that may be outliers
    most_gaps: int = 3  # that are tried in one signal, as it may hold several codes
    clearly: float = 15.0  # leaving them out must gain this much in twice the log-likelihood
    smooth: float = 0.05  # one bad row is bridged if its neighbours differ by less of the range
    most_lags: int = 5  # of the ARX fits that give that likelihood,
    rows_per_unknown: int = 5  # which have at least so many rows for each unknown,
    most_rows: int = 100_000  # and at most so many rows
    coarse_steps: int = 100  # the second fit has a stride that cuts the log into so many steps


_SCREEN = Screening()


class Spike(NamedTuple):
    row: int
    signal: str  # such as "u[0]" or "d[1]"
    value: float


def without_spikes(series: Series) -> tuple[Series, tuple[Spike, ...]]:
    """Return the series without gross outliers in its inputs and disturbances, and those outliers.

    Each is replaced by the value before it. The series is broken there, unless it is a single row
    between two that agree.
    """
    given, m = np.hstack([series.u, series.d]), series.u.shape[1]
    choices = [_far_values(column) for column in given.T]
    if not any(choices):
        return series, ()
    suspects = _far_cells(given)
    # A far value that also stands in that row's outputs is plainly a logger's code.
    on_y, on_u = np.where(_far_cells(series.y), series.y, np.nan), np.where(suspects, given, np.nan)
    series = replace(series, y=np.where(_shared(on_y, on_u), np.nan, series.y))
    wild = _shared(on_u, on_y)
    for j in (j for j, one in enumerate(choices) if one):
        options = [wild[:, j], *(wild[:, j] | one for one in choices[j])]
        masks = (np.where(np.arange(len(choices)) == j, one[:, None], suspects) for one in options)
        misfits = np.array([_misfit(_with_signals(series, _held(given, mask))) for mask in masks])
        misfits[0] -= _SCREEN.clearly
        wild[:, j] = options[int(misfits.argmin())]
    kept = _held(given, wild)
    following = np.vstack([given[1:], given[-1:]])
    is_bridged = np.abs(following - kept) <= _SCREEN.smooth * np.ptp(kept, axis=0)
    is_bridged[1:] &= ~wild[:-1]
    linked = series.linked & ~(wild & ~is_bridged).any(axis=1)
    spikes = tuple(
        Spike(row, f"u[{j}]" if j < m else f"d[{j - m}]", float(given[row, j]))
        for row, j in np.argwhere(wild).tolist()
    )
    return replace(_with_signals(series, kept), linked=linked), spikes


def _far_values(signal: Array) -> list[NDArray[np.bool_]]:
    """Return the rows beyond each wide gap in the distances from the median, the most first."""
    distance = np.abs(signal - np.nanmedian(signal))
    outer = np.sort(distance)[int((1 - _SCREEN.most_share) * (len(signal) - 1)) :]
    edges = outer[:-1][(outer[1:] / _SCREEN.gap > outer[:-1]) & (outer[:-1] > 0)]
    return [distance > edge for edge in edges[-_SCREEN.most_gaps :]]


def _far_cells(signals: Array) -> NDArray[np.bool_]:
    return np.transpose([[*_far_values(one), np.zeros(len(one), bool)][0] for one in signals.T])


def _shared(cells: Array, others: Array) -> NDArray[np.bool_]:
    """Return which cells have a value that is also in their row of ``others``."""
    return np.transpose([(others == one[:, None]).any(axis=1) for one in cells.T])


def _held(signals: Array, wild: NDArray[np.bool_]) -> Array:
    """Replace each marked value by the last good one of its column, or else by the first."""
    rows = np.where(wild, wild.argmin(axis=0), np.arange(len(wild))[:, None])
    return np.take_along_axis(signals, np.maximum.accumulate(rows), axis=0)


def _with_signals(series: Series, signals: Array) -> Series:
    u, d = np.split(signals, [series.u.shape[1]], axis=1)
    return replace(series, u=u, d=d)


def _misfit(series: Series) -> float:
    """Return minus twice the log-likelihood of ARX fits, up to a constant. One is at the log's own
    period. The other is at a long one, where a slow plant's response stands out from its noise."""
    total, rows = 0.0, int(series.linked.sum())
    for stride in {1, max(rows // _SCREEN.coarse_steps, 1)}:
        depth = min(
            rows // stride // (_SCREEN.rows_per_unknown * sum(series.shape)), _SCREEN.most_lags
        )
        lags = Lags(max(depth, 1), max(depth, 1))
        windows = series.with_means(stride).windows(lags, stride, _SCREEN.most_rows)
        if len(windows.starts) > 2 * lags.outputs * sum(series.shape):
            variances = fit_arx(windows, lags).squares.residuals.var(axis=0)
            total += len(windows.starts) / stride * np.log(variances + 1e-300).sum()
    return total
