"""Faults that a log's signals show before any model is fitted: too little excitation, feedback,
and an angle that wraps around."""

from typing import NamedTuple

import numpy as np
import scipy

from ..errors import ShortLog, UninformativeData
from ..util.arrays import Array, IntArray
from .arx import EXACT
from .series import Lags, Series, Windows
from .squares import column_size, least_squares


class Signs(NamedTuple):
    """The thresholds of the tests."""

    # An output wraps around if it has jumps above the larger of these shares of its range, and no
    # change between the two. It must also fill so many of so many bins, unlike an on-off signal.
    wrap: tuple[float, float] = (0.35, 0.65)
    filled: tuple[int, int] = (8, 10)
    pure: float = 0.01  # an input is one sine if that leaves less than this share of its variance,
    cycles: int = 2  # and has at least so many cycles
    most_rows: int = 50_000  # that are searched for a sine
    determined: float = 1e-2  # feedback determines an input if it leaves less of its innovation


_SIGNS = Signs()


def wrapping(series: Series) -> tuple[int, float, float] | None:
    """Return an output that leaves one end of its range and comes in at the other, as an angle
    does, with those ends."""
    for i, y in enumerate(series.y.T):
        changes = np.abs(np.diff(y))[series.linked[:-1]]
        changes, low, high = changes[~np.isnan(changes)], np.nanmin(y), np.nanmax(y)
        small, large = np.multiply(_SIGNS.wrap, high - low)
        jumps, others = changes[changes > large], changes[changes <= large]
        if len(jumps) and len(others) and others.max() < small:
            is_continuous = np.all(high - low - jumps <= 1.5 * others.max())
            filled = np.count_nonzero(np.histogram(y[~np.isnan(y)], _SIGNS.filled[1])[0])
            if is_continuous and filled >= _SIGNS.filled[0]:
                return i, float(low), float(high)
    return None


def one_frequency(series: Series) -> tuple[int, float] | None:
    """Return an input that is a single sine, with its period in rows."""
    for j, u in enumerate(series.u[: _SIGNS.most_rows].T):
        rows = np.flatnonzero(~np.isnan(u))
        signal = np.nan_to_num(u - u[rows].mean())
        peak = np.abs(np.fft.rfft(signal)).argmax()

        def unexplained(cycles: float, rows: IntArray = rows, signal: Array = signal) -> float:
            angles = 2 * np.pi * cycles / len(signal) * rows
            basis = np.linalg.qr(np.c_[np.ones(len(rows)), np.cos(angles), np.sin(angles)])[0]
            return float(1 - np.sum((signal[rows] @ basis) ** 2) / (signal @ signal))

        if peak >= _SIGNS.cycles:
            found = scipy.optimize.minimize_scalar(unexplained, bounds=(peak - 0.6, peak + 0.6))
            if found.fun < _SIGNS.pure:
                return j, len(signal) / float(found.x)
    return None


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
    if sine := one_frequency(series):
        raise ShortLog(
            f"u[{sine[0]}] has one frequency, with a period of {sine[1]:.3g} rows, so the log "
            "shows the plant at that frequency alone. Record steps, or a sum of many sines"
        )
    if feedback_share(series) > 1 - _SIGNS.determined**2:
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
