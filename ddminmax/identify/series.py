"""A log's signals in order of time, and the windows of past samples that a regression uses.

A *stretch* is a part of a log without a break. A *stride* is the number of rows per control step. A
signal's *spread* is its standard deviation in the log, and serves as its unit throughout.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..util.arrays import Array, IntArray, Mask
from .copies import all_differ, originals

MAX_LAGGED = 40  # past samples of all outputs and inputs: the time of a step grows with them
_RUN = 100  # consecutive rows, where only a part of a long log is taken
_SHORT_STRIDE = 64  # up to this, a mean is summed row by row


class Lags(NamedTuple):
    """How many samples of each signal, the present one included, predict the next output."""

    outputs: int
    inputs: int

    def entries(self, p: int, m: int) -> list[tuple[int, int]]:
        """Return, for each entry of `Windows`' [x; u], its signal in [y; u] and its age."""
        outputs = [(i, age) for age in range(self.outputs) for i in range(p)]
        return outputs + [(p + j, age) for age in (*range(1, self.inputs), 0) for j in range(m)]


class Windows(NamedTuple):
    """The rows of a regression: each is a window of consecutive samples, the newest first."""

    starts: IntArray  # the row of the series that is the present
    x: Array  # [y(t) ... y(t-ny+1), u(t-1) ... u(t-nu+1)]
    u: Array
    d: Array  # [d(t) ... d(t-k+1)], where k is the larger of ny and nu
    y_next: Array

    def rows(self, which: slice | IntArray | Mask) -> "Windows":
        return Windows._make(part[which] for part in self)


@dataclass(frozen=True, eq=False)
class Series:
    """Outputs, inputs and measured disturbances by rows. A missing output is NaN."""

    y: Array
    u: Array
    d: Array
    linked: Mask  # whether u and d are known, and the next row is one period later

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of outputs, inputs and disturbances."""
        return self.y.shape[1], self.u.shape[1], self.d.shape[1]

    @cached_property
    def mean(self) -> Array:
        """The mean of each signal in [y; u; d]."""
        return np.concatenate([np.nanmean(signal, axis=0) for signal in (self.y, self.u, self.d)])

    @cached_property
    def spread(self) -> Array:
        """Their standard deviations, or a fifth of their ranges if that is more, as it is for an
        input that makes one early step."""
        signals = np.hstack([self.y, self.u, self.d])
        ranges = np.nanmax(signals, axis=0) - np.nanmin(signals, axis=0)
        return np.maximum(np.maximum(np.nanstd(signals, axis=0), ranges / 5), 1e-300)

    def windows(self, lags: Lags, stride: int = 1, most: int | None = None) -> Windows:
        """Sample the outputs once per stride, and average the other signals over it.

        Of a long log, only about the ``most`` rows are taken: runs of them, spread evenly.
        """
        depth, breaks = max(lags), np.append(0, np.cumsum(~self.linked))
        t = np.arange((depth - 1) * stride, len(self.y) - stride)
        usable = breaks[t - (depth - 1) * stride] == breaks[t + stride]
        known = ~np.isnan(self.y.sum(axis=1))
        for age in range(-1, lags.outputs):
            usable &= known[t - age * stride]
        if most and len(self.y) > most:
            usable &= t // _RUN % -(-len(self.y) // most) == 0
        t = t[usable]
        u, d = averaged(self.u, stride), averaged(self.d, stride)

        def past(signal: Array, ages: range) -> list[Array]:
            return [signal[t - age * stride] for age in ages]

        x = np.hstack(past(self.y, range(lags.outputs)) + past(u, range(1, lags.inputs)))
        return Windows(t, x, u[t], np.hstack(past(d, range(depth))), self.y[t + stride])

    def with_means(self, stride: int) -> "Series":
        """Return a series in which each output is its mean over the last ``stride`` rows. Missing
        values are skipped; the mean is missing if most are, or if those rows span a break."""
        if stride == 1 or stride > len(self.y):
            return self
        known, breaks = ~np.isnan(self.y), np.append(0, np.cumsum(~self.linked))
        sums, shares = averaged(np.where(known, self.y, 0.0), stride), averaged(known * 1.0, stride)
        y = np.full(self.y.shape, np.nan)
        y[stride - 1 :] = sums / np.where(shares > 0.5 - 0.25 / stride, shares, np.nan)
        y[stride - 1 :][breaks[:-stride] != breaks[stride - 1 : -1]] = np.nan
        return replace(self, y=y)

    def after_rest(self, rows: int) -> "Series":
        """Return a series that begins with so many rows at rest, under its very first inputs."""
        first, y = int(self.linked.argmax()), self.y[np.isnan(self.y.sum(axis=1)).argmin()]
        y, u, d = (
            np.vstack([np.tile(rest, (rows + first, 1)), signal[first:]])
            for rest, signal in ((y, self.y), (self.u[0], self.u), (self.d[0], self.d))
        )
        return Series(y, u, d, np.r_[np.ones(rows + first, bool), self.linked[first:]])

    def part(self, rows: slice) -> "Series":
        return Series(self.y[rows], self.u[rows], self.d[rows], self.linked[rows])

    def without(self, rows: IntArray) -> "Series":
        """Return a series in which the outputs of these rows are missing."""
        if not len(rows):
            return self
        y = self.y.copy()
        y[rows] = np.nan
        return replace(self, y=y)

    def without_copies(self) -> "Series":
        """Return a series with a break at each step that is a copy of another."""
        if all_differ(self.y[:, 0]):
            return self
        known = ~np.isnan(self.y.sum(axis=1))
        at = np.flatnonzero(self.linked[:-1] & known[:-1] & known[1:])
        source = originals(self.y[at], np.hstack([self.u, self.d])[at], self.y[at + 1])
        if source is None:
            return self
        linked = self.linked.copy()
        linked[at] = source == np.arange(len(at))
        return replace(self, linked=linked)


def averaged(signal: Array, stride: int) -> Array:
    """Return the mean of each run of ``stride`` rows."""
    if stride == 1 or stride > len(signal):
        return signal
    if stride > _SHORT_STRIDE:  # running sums round worse, but their cost does not grow with it
        mean = np.nanmean(signal, axis=0)
        sums = np.nancumsum(np.vstack([mean, signal]) - mean, axis=0)
        return mean + (sums[stride:] - sums[:-stride]) / stride
    return sliding_window_view(np.ascontiguousarray(signal.T), stride, axis=1).mean(axis=2).T


def shift_rows(lags: Lags, p: int, m: int) -> Array:
    """Return the rows of [A B] below the first p, which only move samples into the past."""
    entries = lags.entries(p, m)
    sources = [entries.index((signal, age - 1)) for signal, age in entries[p:-m]]
    return np.eye(len(entries))[sources]


def at_rest(lags: Lags, y: Array, u: Array) -> Array:
    """Return the lagged state that goes with constant outputs and inputs."""
    return np.concatenate([np.tile(y, lags.outputs), np.tile(u, lags.inputs - 1)])


def chain_step(x: Array, x_next: Array) -> int:
    """Return the stride with which transitions were cut from a log: the k for which
    ``x_next[i]`` most often equals ``x[i + k]``."""
    best, most = 1, 0
    for step in range(1, min(len(x), 201)):
        count = min(len(x) - step, 2000)
        links = int((x_next[:count] == x[step : step + count]).all(axis=1).sum())
        if links > most:
            best, most = step, links
        if links == count:
            break
    return best


def chained(x: Array, u: Array, x_next: Array) -> tuple[Series, IntArray]:
    """Put transitions back in order of time; also return the transition that each row began.

    Those of a log with a stride of k form k interleaved chains. Rows that follow from no other
    are left as stretches of one step.
    """
    order = np.argsort(np.arange(len(x)) % chain_step(x, x_next), kind="stable")
    x, u, x_next = x[order], u[order], x_next[order]
    ends = np.flatnonzero(np.append((x_next[:-1] != x[1:]).any(axis=1), True))
    y = np.insert(x, ends + 1, x_next[ends], axis=0)  # each chain ends with its last next state
    u = np.insert(u, ends + 1, u[ends], axis=0)
    linked = np.insert(np.ones(len(x), bool), ends + 1, False)
    series = Series(y, u, y[:, :0], linked)
    return series, np.insert(order, ends + 1, order[ends])
