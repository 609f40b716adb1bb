"""Faults that a log's signals show by themselves, before any model is fitted."""

import numpy as np

from ..util.arrays import Array, IntArray
from .series import Series

_JUMP, _NEITHER = 0.65, 0.35  # shares of an output's range: a wrap has no changes between them
_BINS, _FILLED = 10, 8
_PURE, _LEAST_CYCLES, _MOST_ROWS = 0.01, 2, 50_000


def wrapping(series: Series) -> tuple[int, float, float] | None:
    """Return an output that leaves one end of its range and comes in at the other, as an angle
    does, with those ends."""
    for i, y in enumerate(series.y.T):
        changes = np.abs(np.diff(y))[series.linked[:-1]]
        changes, low, high = changes[~np.isnan(changes)], np.nanmin(y), np.nanmax(y)
        jumps, others = (
            changes[changes > _JUMP * (high - low)],
            changes[changes <= _JUMP * (high - low)],
        )
        if len(jumps) and len(others) and others.max() < _NEITHER * (high - low):
            is_continuous = np.all(high - low - jumps <= 1.5 * others.max())
            filled = np.count_nonzero(np.histogram(y[~np.isnan(y)], _BINS)[0])
            if is_continuous and filled >= _FILLED:
                return i, float(low), float(high)
    return None


def one_frequency(series: Series) -> tuple[int, float] | None:
    """Return an input that is a single sine, with its period in rows."""
    from scipy.optimize import minimize_scalar  # only here, as it slows every start

    for j, u in enumerate(series.u[:_MOST_ROWS].T):
        rows = np.flatnonzero(~np.isnan(u))
        signal = np.nan_to_num(u - u[rows].mean())
        peak = np.abs(np.fft.rfft(signal)).argmax()

        def unexplained(cycles: float, rows: IntArray = rows, signal: Array = signal) -> float:
            angles = 2 * np.pi * cycles / len(signal) * rows
            basis = np.linalg.qr(np.c_[np.ones(len(rows)), np.cos(angles), np.sin(angles)])[0]
            return float(1 - np.sum((signal[rows] @ basis) ** 2) / (signal @ signal))

        if peak >= _LEAST_CYCLES:
            found = minimize_scalar(unexplained, bounds=(peak - 0.6, peak + 0.6))
            if found.fun < _PURE:
                return j, len(signal) / float(found.x)
    return None
