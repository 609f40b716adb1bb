"""Gross outliers in a log, such as a glitch of a sensor or a logger's -999 for a missing value.

An outlier in an output shows as a large residual of an ARX fit. One in an input or a measured
disturbance, here called a *spike*, does not: least squares concludes that the input has no effect.
Its size proves nothing either, since a pulse test looks the same. So a value is a spike if it lies
far from all others, and the outputs are predicted clearly better without it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array, IntArray, Mask
from .arx import EXACT, fit_arx
from .series import Lags, Series
from .squares import column_size


class Screening(NamedTuple):
    """The thresholds of the two tests."""

    lags: int = 5  # of the ARX fits, at most
    part: int = 50_000  # rows; the outputs of a longer log are screened in parts of this size
    deviations: float = 7.0  # an outlier's residual is this many standard deviations,
    trimmed: float = 0.01  # which are estimated with this share of the largest residuals clipped
    after_step: int = 20  # rows in which a large residual may be the response to an input's step
    # A response counts as smooth if it leaves the range of its neighbours by less than this share
    # of its spread. Likewise, a lone spike is interpolated if its neighbours agree to this share.
    smooth: float = 0.05
    gap: float = 3.0  # a spike is this many times as far from the median as any value that is kept
    most_gaps: int = 3  # that are tried in one signal, as it may hold several error codes
    most_share: float = 0.25  # of a signal's rows that may be spikes
    clearly: float = 15.0  # leaving them out must raise twice the log-likelihood by this much
    rows_per_unknown: int = 5  # the least, in the fits that give this likelihood
    most_rows: int = 100_000  # that those fits use
    coarse_steps: int = 100  # the second of them has a stride that cuts the log into so many steps


_SCREEN = Screening()


class Spike(NamedTuple):
    row: int
    signal: str  # such as "u[0]" or "d[1]"
    value: float


def output_outliers(series: Series) -> IntArray:
    """Return the rows whose outputs an ARX fit misses by far more than the rest, the worst first.

    A bad sample also spoils the predictions that follow it, so only the first of a run counts.
    """
    lags = Lags(_SCREEN.lags, _SCREEN.lags)
    windows = series.windows(lags, most=_SCREEN.part)
    if len(windows.starts) < 10 * (windows.x.shape[1] + windows.d.shape[1]):
        return np.zeros(0, np.int64)
    model = fit_arx(windows, lags)
    misses = np.abs(model.squares.residuals)
    scale = column_size(np.minimum(misses, np.quantile(misses, 1 - _SCREEN.trimmed, axis=0)))
    scale = np.maximum(scale, EXACT * column_size(windows.y_next) + np.finfo(float).tiny)
    sizes = np.zeros(len(series.y))
    for begin in range(0, len(sizes), _SCREEN.part):
        part = series.part(slice(begin, begin + _SCREEN.part + _SCREEN.lags)).windows(lags)
        sizes[begin + part.starts] = (np.abs(part.y_next - model.predict(part)) / scale).max(axis=1)
    found = np.flatnonzero(sizes > _SCREEN.deviations)
    first = found[np.diff(found, prepend=-2 * lags.outputs) > lags.outputs]
    return first[np.argsort(-sizes[first])] + 1


def is_step_response(series: Series, rows: IntArray) -> Mask:
    """Tell for each of these rows whether an input has just stepped, and the outputs move smoothly.
    Such a row is no sensor fault, even if a linear fit misses it."""
    (p, m, _), last = series.shape, len(series.y) - 1
    recent = series.u[np.maximum(rows[:, None] - np.arange(1, _SCREEN.after_step), 0)]
    has_stepped = np.any(np.ptp(recent, axis=1) > series.spread[p : p + m], axis=1)
    before, y, after = (series.y[np.clip(rows + k, 0, last)] for k in (-1, 0, 1))
    beyond = np.maximum(y - np.maximum(before, after), np.minimum(before, after) - y)
    is_smooth = beyond <= np.abs(after - before) + _SCREEN.smooth * series.spread[:p]
    return has_stepped & np.all(is_smooth, axis=1)


def without_spikes(series: Series) -> tuple[Series, tuple[Spike, ...]]:
    """Return the series without spikes, and those spikes.

    Each is replaced by the value before it. The series is broken there, unless the spike is a
    single row between two that agree.
    """
    given, m = np.hstack([series.u, series.d]), series.u.shape[1]
    choices = [_far_values(column) for column in given.T]
    if not any(choices):
        return series, ()
    suspects = _far_cells(given)
    # A far value that also stands in that row's outputs is plainly a logger's error code.
    on_y, on_u = np.where(_far_cells(series.y), series.y, np.nan), np.where(suspects, given, np.nan)
    series = replace(series, y=np.where(_shared(on_y, on_u), np.nan, series.y))
    is_spike = _shared(on_u, on_y)
    # Each signal is tested by itself, with the suspects of all the others left out.
    for j in (j for j, one in enumerate(choices) if one):
        options = [is_spike[:, j], *(is_spike[:, j] | one for one in choices[j])]
        masks = (np.where(np.arange(len(choices)) == j, one[:, None], suspects) for one in options)
        misfits = np.array([_misfit(_holding(series, mask)) for mask in masks])
        misfits[0] -= _SCREEN.clearly
        is_spike[:, j] = options[int(misfits.argmin())]
    cleaned = _holding(series, is_spike)
    kept, following = np.hstack([cleaned.u, cleaned.d]), np.vstack([given[1:], given[-1:]])
    is_bridged = np.abs(following - kept) <= _SCREEN.smooth * np.ptp(kept, axis=0)
    is_bridged[1:] &= ~is_spike[:-1]
    spikes = tuple(
        Spike(row, f"u[{j}]" if j < m else f"d[{j - m}]", float(given[row, j]))
        for row, j in np.argwhere(is_spike).tolist()
    )
    return replace(cleaned, linked=series.linked & ~(is_spike & ~is_bridged).any(axis=1)), spikes


def _far_values(signal: Array) -> list[Mask]:
    """Sort the distances from the median. For each wide gap in them, mark the rows beyond it. The
    mask with the most rows comes first."""
    distance = np.abs(signal - np.nanmedian(signal))
    outer = np.sort(distance)[int((1 - _SCREEN.most_share) * (len(signal) - 1)) :]
    edges = outer[:-1][(outer[1:] / _SCREEN.gap > outer[:-1]) & (outer[:-1] > 0)]
    return [distance > edge for edge in edges[-_SCREEN.most_gaps :]]


def _far_cells(signals: Array) -> Mask:
    """Mark all the `_far_values` of each column."""
    return np.transpose([[*_far_values(one), np.zeros(len(one), bool)][0] for one in signals.T])


def _shared(cells: Array, others: Array) -> Mask:
    """Mark the cells whose value is also in their row of ``others``."""
    return np.transpose([(others == one[:, None]).any(axis=1) for one in cells.T])


def _holding(series: Series, is_spike: Mask) -> Series:
    """Replace each marked value of [u d] by the last good one of its column, or else the first."""
    rows = np.where(is_spike, is_spike.argmin(axis=0), np.arange(len(is_spike))[:, None])
    held = np.take_along_axis(np.hstack([series.u, series.d]), np.maximum.accumulate(rows), axis=0)
    u, d = np.split(held, [series.u.shape[1]], axis=1)
    return replace(series, u=u, d=d)


def _misfit(series: Series) -> float:
    """Return minus twice the log-likelihood of two ARX fits, up to a constant. One is at the log's
    own period. The other is at a long one, where a slow plant's response stands out from noise."""
    total, rows, signals = 0.0, int(series.linked.sum()), sum(series.shape)
    for stride in {1, max(rows // _SCREEN.coarse_steps, 1)}:
        depth = int(
            np.clip(rows // stride // (_SCREEN.rows_per_unknown * signals), 1, _SCREEN.lags)
        )
        lags = Lags(depth, depth)
        windows = series.with_means(stride).windows(lags, stride, _SCREEN.most_rows)
        if len(windows.starts) > 2 * depth * signals:
            variances = fit_arx(windows, lags).squares.residuals.var(axis=0)
            total += len(windows.starts) / stride * np.log(variances + 1e-300).sum()
    return total
