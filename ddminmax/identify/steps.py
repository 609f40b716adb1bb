"""A log resampled at the control period, as the change of each signal from step to step."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array, IntArray, Mask
from .series import Series

_BLOCKS = 4  # that are cut from a long log. Each has an initial state to fit, so they are few.
_EARLY = (
    8  # an unknown initial state can explain the response to an input's change in so many steps
)


class Rest(NamedTuple):
    """The assumption that the plant had settled before a stretch of the log began.

    A bump test needs it: its one step comes so early that a free initial state would explain the
    whole response.
    """

    row: int | None  # whose inputs had been held; None for the stretch's own first row
    is_general: bool  # whether it holds for every stretch, or for the first alone


class Steps(NamedTuple):
    """One row per control step, with the unbroken stretches of the log below one another."""

    series: Series
    stride: int
    averages: bool  # whether an output is the mean of the stride's rows, or the last of them
    rows: IntArray  # of the series, at which each step begins
    values: Array  # of [y; u; d], less their mean and over their spread
    changes: Array  # of the values, since the step before
    known: Mask  # whether the outputs' change was measured; else it is zero
    age: IntArray  # steps since the stretch began
    rested: Mask  # whether the stretch is taken to begin at rest
    rest: Array | None = None  # under which inputs the first of them does

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.series.shape

    def most_excited(self, most: int) -> "Steps":
        """Return about ``most`` steps, in the few long blocks in which the inputs move most."""
        if len(self.age) <= most:
            return self
        blocks = np.arange(len(self.age)) // (most // _BLOCKS)
        moves = np.bincount(blocks, np.sum(self.changes[:, self.shape[0] :] ** 2, axis=1))
        at = np.flatnonzero(np.isin(blocks, np.argsort(-moves, kind="stable")[:_BLOCKS]))
        opens = (np.diff(at, prepend=-2) > 1) | (self.age[at] == 0)
        firsts = np.flatnonzero(opens)[np.cumsum(opens) - 1]
        return self._replace(
            rows=self.rows[at],
            values=self.values[at],
            changes=self.changes[at],
            known=self.known[at] & ~opens,
            age=np.arange(len(at)) - firsts,
            rested=self.rested[at] & (self.age[at[firsts]] == 0),
        )

    @property
    def early_share(self) -> float:
        """The largest share of an input's changes that comes in the first steps after a rest."""
        p, m, _ = self.shape
        inputs = self.changes[:, p : p + m]
        early = np.sum(inputs[self.rested & (self.age < _EARLY)] ** 2, axis=0)
        return float(np.max(early / np.maximum(np.einsum("ij,ij->j", inputs, inputs), 1e-300)))

    def from_rest(self, rest: Rest) -> "Steps":
        """Return the same steps under this assumption. A stretch's first step then has the inputs'
        change from their values at rest."""
        (p, m, _), series, is_first = self.shape, self.series, self.age == 0
        rested = rest.is_general | (np.cumsum(is_first) == 1)
        rows = self.rows[starts := np.flatnonzero(is_first & rested)]
        before = np.hstack([series.u[rows], series.d[rows]])
        if rest.row is not None:
            before[:, :m] = series.u[rest.row]
        changes = self.changes.copy()
        scaled = (before - series.usual[p:]) / series.spread[p:]
        changes[starts, p:] = self.values[starts, p:] - scaled
        return self._replace(changes=changes, rested=rested, rest=before[0, :m])


def steps_of(series: Series, stride: int, averages: bool) -> Steps:
    """Resample a series. Each input is taken as its mean over the stride that follows the step."""
    edges = np.r_[0, np.flatnonzero(~series.linked[:-1]) + 1, len(series.y)]
    counts = (np.diff(edges) - 1) // stride + 1
    firsts, counts = edges[:-1][counts > 1], counts[counts > 1]
    stretch = np.repeat(np.arange(len(counts)), counts)
    age = np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch]
    rows, is_first = firsts[stretch] + stride * age, age == 0

    y, v = series.y[rows], np.hstack([series.u, series.d])
    if averages and stride > 1:
        y[~is_first] = _block_means(series.y, rows[~is_first] - stride + 1, stride)
    # The inputs of a stretch's last step act on nothing, so any value will do for them.
    signals = np.hstack([y, _block_means(v, np.minimum(rows, len(v) - stride), stride)])
    changes = np.diff(signals, axis=0, prepend=signals[:1])
    changes[is_first] = 0.0
    return Steps(
        series=series,
        stride=stride,
        averages=averages,
        rows=rows,
        values=(signals - series.usual) / series.spread,
        changes=np.nan_to_num(changes) / series.spread,
        known=~np.isnan(changes).any(axis=1) & ~is_first,
        age=age,
        rested=np.zeros(len(rows), bool),
    )


def possible_rests(series: Series) -> list[Rest]:
    """A plant may have rested under a stretch's first inputs, under the log's first ones, or, as
    before a pulse, under those to which the log returns at its end."""
    starts = np.flatnonzero(series.linked & ~np.r_[False, series.linked[:-1]])
    found: dict[bytes, Rest] = {}
    last = int(np.flatnonzero(series.linked)[-1])
    for rest in (Rest(None, False), Rest(last, False), Rest(None, True), Rest(0, True)):
        which = starts if rest.is_general else starts[:1]
        levels = series.u[which if rest.row is None else np.full(len(which), rest.row)]
        found.setdefault(levels.tobytes(), rest)
    return list(found.values())


def _block_means(signal: Array, firsts: IntArray, stride: int) -> Array:
    """Return the mean of what is known in ``stride`` rows from each of ``firsts``. It is NaN where
    over half of them are missing."""
    blocks = signal[firsts[:, None] + np.arange(stride)]
    counts = np.sum(~np.isnan(blocks), axis=1)
    return np.nansum(blocks, axis=1) / np.where(2 * counts >= stride, counts, np.nan)
