"""Screening of a log's signals before any model is fitted: for gross outliers, for too little
excitation, for feedback, and for an angle that wraps around.

An outlier in an output, such as a sensor's glitch, shows as a large residual of an ARX fit. One in
an input or a measured disturbance, such as a logger's -999, is here called a *spike*. It leaves no
large residual, as least squares concludes that the input has no effect, and its size proves nothing
either, as a pulse test looks the same. So a value is a spike if it lies far from all others, and
the outputs are predicted clearly better without it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import ShortLog, UninformativeData
from ..util.arrays import Array, IntArray, Mask
from .arx import fit_arx
from .least_squares import EXACT, column_size, least_squares
from .series import Lags, Series, Windows


class Screening(NamedTuple):
    """The thresholds of the tests."""

    lags: int = 5  # of the ARX fits, at most
    part: int = 50_000  # rows; the outputs of a longer log are screened in parts of this size
    deviations: float = 7.0  # an outlier's residual is this many standard deviations,
    trimmed: float = 0.01  # which are estimated with this share of the largest residuals clipped
    after_step: int = 20  # rows in which a large residual may be the response to an input's step
    # A response counts as smooth if it leaves the range of its neighbours by less than this share
    # of its spread. Likewise, a lone spike is interpolated if its neighbours agree to this share.
    smooth: float = 0.05
    gap: float = 3.0  # a spike is this many times as far from the median as any value that is kept
    most_gaps: int = 3  # that are tried in one signal, as it may contain several error codes
    most_share: float = 0.25  # of a signal's rows that may be spikes
    clearly: float = 15.0  # leaving them out must raise twice the log-likelihood by this much
    rows_per_unknown: int = 5  # the least, in the fits that give this likelihood
    most_rows: int = 100_000  # that those fits use
    coarse_steps: int = 100  # the second of them has a stride that cuts the log into so many steps
    # An output wraps around if it has jumps above the larger of these shares of its range, and no
    # change between the two. It must also fill so many of so many bins, unlike an on-off signal.
    wrap: tuple[float, float] = (0.35, 0.65)
    filled: tuple[int, int] = (8, 10)
    pure: float = 0.01  # an input is one sine if that leaves less than this share of its variance,
    cycles: int = 2  # and has at least so many cycles
    sine_rows: int = 50_000  # that are searched for a sine
    determined: float = 1e-2  # feedback determines an input if it leaves less of its innovation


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
        depth = min(max(rows // stride // (_SCREEN.rows_per_unknown * signals), 1), _SCREEN.lags)
        lags = Lags(depth, depth)
        windows = series.with_means(stride).windows(lags, stride, _SCREEN.most_rows)
        if len(windows.starts) > 2 * depth * signals:
            variances = fit_arx(windows, lags).squares.residuals.var(axis=0)
            total += len(windows.starts) / stride * np.log(variances + 1e-300).sum()
    return total


def wrapping(series: Series) -> tuple[int, float, float] | None:
    """Return an output that leaves one end of its range and comes in at the other, as an angle
    does, with those ends."""
    for i, y in enumerate(series.y.T):
        changes = np.abs(np.diff(y))[series.linked[:-1]]
        changes, low, high = changes[~np.isnan(changes)], np.nanmin(y), np.nanmax(y)
        small, large = np.multiply(_SCREEN.wrap, high - low)
        jumps, others = changes[changes > large], changes[changes <= large]
        if len(jumps) and len(others) and others.max() < small:
            is_continuous = np.all(high - low - jumps <= 1.5 * others.max())
            filled = np.count_nonzero(np.histogram(y[~np.isnan(y)], _SCREEN.filled[1])[0])
            if is_continuous and filled >= _SCREEN.filled[0]:
                return i, float(low), float(high)
    return None


def _sine_period(u: Array) -> float | None:
    """Return the period, in rows, of a signal that is a single sine; else None. The frequency is
    searched around the peak of its spectrum."""
    signal = u - u.mean()

    def unexplained(cycles: float) -> float:
        angles = 2 * np.pi * cycles / len(u) * np.arange(len(u))
        basis = np.linalg.qr(np.c_[np.ones(len(u)), np.cos(angles), np.sin(angles)])[0]
        return float(1 - np.sum((signal @ basis) ** 2) / (signal @ signal))

    if (peak := np.abs(np.fft.rfft(signal)).argmax()) < _SCREEN.cycles:
        return None
    found = scipy.optimize.minimize_scalar(unexplained, bounds=(peak - 0.6, peak + 0.6))
    return len(u) / float(found.x) if found.fun < _SCREEN.pure else None


def feedback_share(series: Series) -> float:
    """Return the share of an input's innovation, the part that its own past does not predict, that
    the outputs explain. It is near one if a controller set the input, and near zero in an open
    loop. Of several inputs, the largest share counts."""
    lags = Lags(3, 4)
    windows = series.windows(lags)
    if len(windows.starts) < 3 * windows.x.shape[1]:
        return 0.0
    own = np.c_[windows.x[:, series.y.shape[1] * lags.outputs :], np.ones(len(windows.u))]
    alone, helped = (
        column_size(least_squares(z, windows.u).residuals) for z in (own, np.c_[windows.x, own])
    )
    has_innovation = alone > EXACT * column_size(windows.u)
    return float(np.max(1 - (helped[has_innovation] / alone[has_innovation]) ** 2, initial=0.0))


def check_excitation(series: Series) -> None:
    """Raise ``UninformativeData`` if the signals cannot show what the inputs do."""
    for symbol, signal in (("u", series.u), ("y", series.y), ("d", series.d)):
        for i in np.flatnonzero(np.nanmax(signal, axis=0) == np.nanmin(signal, axis=0)):
            raise UninformativeData(
                f"{symbol}[{i}] never changes, so the log cannot tell what it does. Leave it out, "
                "or record it while it moves"
            )
    for j, u in enumerate(series.u[: _SCREEN.sine_rows].T):
        if period := _sine_period(u):
            raise ShortLog(
                f"u[{j}] has one frequency, with a period of {period:.3g} rows, so the log shows "
                "the plant at that frequency alone. Record steps, or a sum of many sines"
            )
    if feedback_share(series) > 1 - _SCREEN.determined**2:
        raise UninformativeData(
            "the log was recorded under feedback without excitation: the inputs follow from the "
            "outputs, so it shows the controller and not the plant. Add a random signal to each "
            "input, or step the set point often"
        )


def are_excited(windows: Windows) -> bool:
    """Whether each input moves in a way that the past and the other inputs do not predict. The
    lagged signals themselves may be dependent. A log with too few windows is refused elsewhere."""
    known = np.hstack([windows.x, windows.d])
    if len(known) <= known.shape[1] + windows.u.shape[1] + 1:
        return True
    if not np.ptp(windows.u, axis=0).all():
        return False
    inputs = (windows.u - windows.u.mean(axis=0)) / windows.u.std(axis=0)
    left = least_squares(known - known.mean(axis=0), inputs).residuals
    innovation = least_squares(left, left[:, :0])
    return bool(min(innovation.size.min(), innovation.excitation) > EXACT)
