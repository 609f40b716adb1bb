"""A process model of a log, fitted to its free run: a gain, two lags and a dead time on each path.

A fit one row ahead of a noisy, oversampled signal is mostly a fit of the noise, and sees no dead
time beyond its lags. An output-error fit has neither fault. The gains enter linearly, so only the
times are searched (variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973). An
integrator is a lag far longer than the log.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ..util.arrays import Array
from .series import Series

_BLOCKS = 1200  # a longer log is averaged down to this many,
_RESOLVED = 5  # unless the plant is quicker than so many blocks
_MOST_RUNS, _LEAST_ROWS, _MOST_PATHS = 4, 30, 24
_INTEGRATOR = 100  # times the rows that are fitted
# A start at rest is believed if its error is within this factor, or this share of the spread.
_RESTED, _CLOSE = 2.0, 0.05
_HOPELESS = 0.6  # of an output's spread: an error that no search will mend


class Process(NamedTuple):
    """Times are in rows. Arrays are (outputs, inputs), with the disturbances after the inputs."""

    gain: Array
    slow: Array
    fast: Array
    delay: Array
    share: Array  # of the output's spread that the path explains
    moved: Array  # how far the input stepped on entering the first run, if the plant was at rest
    start: Array  # per output: its value at that rest
    noise: Array  # and its sensor's
    misses: Array  # per block of that run and output, which is NaN where it was not measured
    error: Array  # per output, over its spread
    run: slice  # the rows of that run
    block: int

    def time_scale(self, m: int) -> tuple[Array, Array]:
        """Return the lags and the dead time of each output's strongest path from the m inputs. An
        integrator adds no time."""
        main = np.arange(len(self.gain)), self.share[:, :m].argmax(axis=1)
        slow = np.where(self.slow < 2 * self.block * len(self.misses), self.slow, 0.0)
        return (slow + self.fast)[main], self.delay[main]


class _Run(NamedTuple):
    """An unbroken stretch, by blocks. The inputs are measured from their first row."""

    y: Array
    v: Array


class _Fitted(NamedTuple):
    times: Array  # per input: slow, fast, delay
    coefficients: Array  # the gains; then per run a constant, and the step of each input
    misses: Array
    parts: Array  # the spread of each input's effect


def fit_process(series: Series) -> Process | None:
    """Return None if the log has no stretch to fit, or no such model comes near it."""
    edges = np.r_[0, np.flatnonzero(~series.linked) + 1]
    longest = np.sort(np.argsort(-np.diff(edges), kind="stable")[:_MOST_RUNS])
    runs = [slice(edges[k], edges[k + 1] - 1) for k in longest]
    runs, (p, m, q) = [run for run in runs if run.stop - run.start >= _LEAST_ROWS], series.shape
    if not runs or p * (m + q) > _MOST_PATHS:
        return None
    block = -(-sum(run.stop - run.start for run in runs) // _BLOCKS)
    while True:
        found = _fit(series, runs, block)
        if block == 1 or (found and np.min(sum(found.time_scale(m))) >= _RESOLVED * block):
            return found
        block = max(block // 8, 1)
        runs = [_liveliest(series, runs, block * _BLOCKS)]


def in_blocks(signal: Array, block: int) -> Array:
    """Return the mean of what is known in each whole block of rows."""
    blocks = signal[: len(signal) // block * block].reshape(-1, block, signal.shape[1])
    counts = np.sum(~np.isnan(blocks), axis=1)
    return np.nansum(blocks, axis=1) / np.where(counts, counts, np.nan)


def _liveliest(series: Series, runs: list[slice], rows: int) -> slice:
    """Return at most so many rows in which the inputs vary most."""
    size = np.nanstd(series.u, axis=0) + 1e-300
    parts = [
        slice(start, min(start + rows, run.stop))
        for run in runs
        for start in range(run.start, max(run.stop - rows // 2, run.start + 1), rows // 2)
    ]
    return max(parts, key=lambda at: (at.stop - at.start) * np.prod(series.u[at].std(0) / size))


def _fit(series: Series, runs: list[slice], block: int) -> Process | None:
    signals = [(series.y[run], np.hstack([series.u[run], series.d[run]])) for run in runs]
    blocks = [_Run(in_blocks(y, block), in_blocks(v - v[0], block)) for y, v in signals]
    outputs = [
        _Output([run._replace(y=run.y[:, i]) for run in blocks], block)
        for i in range(series.shape[0])
    ]
    if not len(blocks[0].y) or any(
        len(one.y) < _LEAST_ROWS or not np.ptp(one.y) for one in outputs
    ):
        return None
    spreads, count = np.array([one.y.std() for one in outputs]), blocks[0].v.shape[1]
    fits = [[fit for one in outputs if (fit := one.fit(rests))] for rests in (True, False)]
    rested, free = (
        np.array([one.misses.std() for one in fit]) / spreads
        if len(fit) == len(outputs)
        else np.inf
        for fit in fits
    )
    if np.all(np.minimum(rested, free) == np.inf):
        return None
    is_at_rest = np.mean(rested) <= max(_RESTED * np.mean(free), _CLOSE)
    found, misses = fits[not is_at_rest], np.full((len(outputs), len(outputs[0].known)), np.nan)
    for output, one, row in zip(outputs, found, misses, strict=True):
        row[output.known] = one.misses
    slow, fast, delay = np.array([one.times for one in found]).transpose(2, 0, 1)
    known = np.array([np.r_[one.coefficients, np.zeros(count)][: 2 * count + 1] for one in found])
    gain, start, steps = np.split(known, [count, count + 1], axis=1)
    changes = np.diff(series.y[runs[0]], 2, axis=0)
    return Process(
        gain=gain,
        slow=np.maximum(slow, fast),
        fast=np.minimum(slow, fast),
        delay=delay,
        share=np.array([one.parts for one in found]) / spreads[:, None],
        moved=steps / np.where(gain, gain, np.inf),
        start=start[:, 0],
        noise=np.sqrt(np.nansum(changes**2, axis=0) / (6 * len(changes))),
        misses=misses.T[: len(blocks[0].y)],
        error=np.array(rested if is_at_rest else free),
        run=runs[0],
        block=block,
    )


class _Output:
    """The search for one output's times. They are searched as log(1 + rows)."""

    def __init__(self, runs: list[_Run], block: int) -> None:
        self.runs, self.block, y = runs, block, np.concatenate([run.y for run in runs])
        self.known = ~np.isnan(y)
        self.y, self.rows = y[self.known], block * max(len(run.y) for run in runs)
        self.which = np.repeat(np.eye(len(runs)), [len(run.y) for run in runs], axis=0)[self.known]

    def fit(self, is_at_rest: bool) -> _Fitted | None:
        """Unless the plant ``is_at_rest`` under each run's first inputs, it was so under others."""
        from scipy.optimize import least_squares  # only here, as it slows every start

        count, paths = self.runs[0].v.shape[1], {}

        def path(j: int, times: Array) -> Array:
            if (key := (j, *times)) not in paths:
                paths[key] = self._path(j, times, is_at_rest)
            return paths[key]

        def solved(point: Array) -> _Fitted:
            times = np.expm1(point).reshape(count, 3)
            effects = np.array([path(j, times[j]) for j in range(count)])
            own = np.concatenate(
                [np.ones((1, len(self.y))), effects[:, 1:].reshape(-1, len(self.y))]
            )
            columns = np.vstack([effects[:, 0], *(own * run for run in self.which.T)]).T
            size = np.linalg.norm(columns, axis=0) + 1e-300
            factors = np.linalg.lstsq(columns / size, self.y, rcond=1e-8)[0] / size
            parts = np.abs(factors[:count]) * effects[:, 0].std(axis=1)
            return _Fitted(times, factors, self.y - columns @ factors, parts)

        start, spread = np.log1p(self._first_guess(is_at_rest)).ravel(), self.y.std()
        if solved(start).misses.std() > _HOPELESS * spread:
            return None
        most = np.log1p(np.tile([_INTEGRATOR * self.rows, self.rows, self.rows / 2], count))
        found = least_squares(
            lambda point: solved(point).misses / spread,
            start,
            bounds=(0, most),
            ftol=1e-3,
            max_nfev=30,
        )
        return solved(found.x)

    def _path(self, j: int, times: Array, is_at_rest: bool) -> Array:
        """Return the unit response to input j, and to a step of it on entering each run."""
        pieces = []
        for run in self.runs:
            v = np.array([run.v[:, j], np.ones(len(run.v))][: 2 - is_at_rest])
            lagged = _lagged(_lagged(v, times[0] / self.block), times[1] / self.block)
            pieces.append(_delayed(lagged, (1 + times[2]) / self.block))
        return np.hstack(pieces)[:, self.known]

    def _first_guess(self, is_at_rest: bool) -> Array:
        """Give each input in turn the times of a grid that best explain what the others leave."""
        count, least = self.runs[0].v.shape[1], self.block / 2
        slows = [*np.geomspace(least, self.rows, 9), 0.3 * _INTEGRATOR * self.rows]
        delays = [0.1, *np.geomspace(2 * least, self.rows / 5, 9)]
        grid = np.array([(slow, least + delay / 5, delay) for slow in slows for delay in delays])
        chosen: dict[int, int] = {}
        options = [np.array([self._path(j, t, is_at_rest) for t in grid]) for j in range(count)]
        for j in [*range(count)] * min(count, 2):
            others = [options[k][at] for k, at in chosen.items() if k != j]
            basis = np.linalg.qr(np.vstack([self.which.T, *others]).T)[0]
            y, tried = self.y - basis @ (self.y @ basis), options[j] - options[j] @ basis @ basis.T
            tried /= np.linalg.norm(tried, axis=2, keepdims=True) + 1e-300
            inverse, along = np.linalg.pinv(tried @ tried.transpose(0, 2, 1), 1e-10), tried @ y
            chosen[j] = int(np.einsum("gi,gij,gj->g", along, inverse, along).argmax())
        return grid[[chosen[j] for j in range(count)]]


def _lagged(v: Array, lag: float) -> Array:
    """Filter along rows, with unit gain and a mean delay of ``lag`` samples."""
    band = np.empty((v.shape[1], 2))  # a bidiagonal solve spares the import of scipy.signal
    band[:] = 1 + lag, -lag
    return np.asarray(dtbtrs(band.T, v.T, uplo="L")[0].T)


def _delayed(v: Array, delay: float) -> Array:
    whole, count = min(int(delay), v.shape[1]), v.shape[1]
    padded = np.hstack([np.zeros((len(v), whole + 1)), v])
    return padded[:, 1 : count + 1] + (delay - whole) * (
        padded[:, :count] - padded[:, 1 : count + 1]
    )
