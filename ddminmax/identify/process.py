"""A process model of a log, fitted to its free run: a gain, two lags and a dead time on each path.

A fit one row ahead of a noisy, oversampled signal is mostly a fit of the noise, and sees no dead
time beyond its lags. An output-error fit has neither fault. The gains enter linearly, so only the
times are searched (variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973). An
integrator is a lag far longer than the log. A lead, which is linear too, is added where it clearly
pays: for a step that overshoots, starts the wrong way, or is quick and then creeps, as in a house.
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
_UNRESOLVED = 0.5  # of those rows
# A start at rest is believed if its error is within this factor, or this share of the spread.
_RESTED, _CLOSE = 2.0, 0.05
_HOPELESS = 0.6  # of an output's spread: an error that no search will mend
_SMALL, _LEAD_PAYS = 0.02, 0.5  # an error that needs no lead; the share of it that a lead may leave
_AGAIN, _BETTER = 3, 0.9  # further searches, while each brings the error down to this share
_LONGEST_LEAD = 4.0  # times the lags: about the factor by which a step overshoots


class Process(NamedTuple):
    """Times are in rows. Arrays are (outputs, inputs), with the disturbances after the inputs."""

    gain: Array
    slow: Array
    fast: Array
    delay: Array
    lead: Array  # the time constant of a zero, which is negative for an inverse response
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

    @property
    def integrates_twice(self) -> bool:
        """Whether some output's strongest path has two lags that the log does not outlast. That
        is no slow process, but a mass or an aircraft, whose loop is quick."""
        main = np.arange(len(self.gain)), self.share.argmax(axis=1)
        return bool(np.any(self.fast[main] > _UNRESOLVED * self.block * len(self.misses)))


class _Run(NamedTuple):
    """An unbroken stretch, by blocks. The inputs are measured from their first row."""

    y: Array
    v: Array


class _Fitted(NamedTuple):
    times: Array  # per input: slow, fast, delay
    gains: Array
    leads: Array
    start: float  # of the first run
    steps: Array  # each input's on entering that run, times its gain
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
        _Output([run._replace(y=run.y[:, i]) for run in blocks], block, series.shape[1])
        for i in range(series.shape[0])
    ]
    if not len(blocks[0].y) or any(
        len(one.y) < _LEAST_ROWS or not np.ptp(one.y) for one in outputs
    ):
        return None
    spreads = np.array([one.y.std() for one in outputs])
    fits = [list(filter(None, kind)) for kind in zip(*(one.fits() for one in outputs), strict=True)]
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
    times, gain, lead, start, steps = (np.array([one[k] for one in found]) for k in range(5))
    slow, fast, delay = times.transpose(2, 0, 1)
    changes = np.diff(series.y[runs[0]], 2, axis=0)
    return Process(
        gain=gain,
        slow=np.maximum(slow, fast),
        fast=np.minimum(slow, fast),
        delay=delay,
        lead=lead,
        share=np.array([one.parts for one in found]) / spreads[:, None],
        moved=steps / np.where(gain, gain, np.inf),
        start=start,
        noise=np.sqrt(np.nansum(changes**2, axis=0) / (6 * len(changes))),
        misses=misses.T[: len(blocks[0].y)],
        error=np.array(rested if is_at_rest else free),
        run=runs[0],
        block=block,
    )


class _Output:
    """The search for one output's times. They are searched as log(1 + rows)."""

    def __init__(self, runs: list[_Run], block: int, m: int) -> None:
        self.runs, self.block, self.m = runs, block, m
        y = np.concatenate([run.y for run in runs])
        self.known = ~np.isnan(y)
        self.y, self.rows = y[self.known], block * max(len(run.y) for run in runs)
        self.which = np.repeat(np.eye(len(runs)), [len(run.y) for run in runs], axis=0)[self.known]

    def fits(self) -> tuple[_Fitted | None, _Fitted | None]:
        """Return the fit of a plant at rest under each run's first inputs, and under any others.
        A lead can mimic such an unseen step, so it must not do far worse."""
        rested, free = self._fit(True, False), self._fit(False, False)
        most = _RESTED * self._error(free)
        return self._led(rested, True, most), self._led(free, False, np.inf)

    def _error(self, fit: _Fitted | None) -> float:
        return float(fit.misses.std() / self.y.std()) if fit else np.inf

    def _led(self, plain: _Fitted | None, is_at_rest: bool, most: float) -> _Fitted | None:
        """Return the fit with a lead if that pays, and leaves at ``most`` that error."""
        if self._error(plain) <= _SMALL or (plain and _white_share(plain) > _LEAD_PAYS):
            return plain
        if not (led := self._fit(is_at_rest, True)):
            return plain
        main, pays = led.parts.argmax(), min(_LEAD_PAYS * self._error(plain), most)
        is_plausible = abs(led.leads[main]) <= _LONGEST_LEAD * led.times[main, :2].sum()
        return led if is_plausible and self._error(led) <= pays else plain

    def _fit(self, is_at_rest: bool, leads: bool) -> _Fitted | None:
        """The inputs come first, or a disturbance would explain what a rough guess leaves. Among
        several paths, each is then guessed again beside the others for as long as that pays."""
        total, found = self.runs[0].v.shape[1], None
        options = [self._on_grid(j, self._grid(leads), is_at_rest, leads) for j in range(total)]
        for count in sorted({self.m, total}):
            guess = self._guess(options[:count], found, is_at_rest, leads)
            found = self._search(guess, is_at_rest, leads)
        for _ in range(_AGAIN if total > 1 else 0):
            if not found or _white_share(found) > _BETTER:
                break
            again = self._search(self._guess(options, found, is_at_rest, leads), is_at_rest, leads)
            if not self._error(again) < _BETTER * self._error(found):
                break
            found = again
        return found

    def _search(self, guess: Array, is_at_rest: bool, leads: bool) -> _Fitted | None:
        from scipy.optimize import least_squares  # only here, as it slows every start

        count, paths = len(guess), {}

        def path(j: int, times: Array) -> Array:
            if (key := (j, *times)) not in paths:
                paths[key] = self._path(j, times, is_at_rest, leads)
            return paths[key]

        def solved(point: Array) -> _Fitted:
            times, rows = np.expm1(point).reshape(count, 3), len(self.y)
            effects = np.array([path(j, times[j]) for j in range(count)])
            driven, entered = effects[:, 0], effects[:, 1:].reshape(-1, rows)
            own = np.vstack([np.ones(rows), entered])
            columns = np.vstack([*driven, *(own * run for run in self.which.T)]).T
            size = np.linalg.norm(columns, axis=0) + 1e-300
            factors = np.linalg.lstsq(columns / size, self.y, rcond=1e-8)[0] / size
            on_paths, on_own = np.split(factors, [count * (1 + leads)])
            on_paths = on_paths.reshape(count, -1)
            gains, parts = on_paths[:, 0], np.einsum("jk,jkt->jt", on_paths, driven).std(axis=1)
            lead = leads * self.block * on_paths[:, -1] / np.where(gains, gains, np.inf)
            steps = np.zeros(count) if is_at_rest else on_own[1 : len(own) : 1 + leads]
            return _Fitted(times, gains, lead, on_own[0], steps, self.y - columns @ factors, parts)

        start, spread = np.log1p(guess).ravel(), self.y.std()
        if solved(start).misses.std() > _HOPELESS * spread:
            return None
        most = np.log1p(np.tile([_INTEGRATOR * self.rows, self.rows, self.rows / 2], count))
        found = least_squares(
            lambda point: solved(point).misses / spread,
            np.minimum(start, most),
            bounds=(0, most),
            ftol=1e-3,
            max_nfev=30,
        )
        return solved(found.x)

    def _path(self, j: int, times: Array, is_at_rest: bool, leads: bool) -> Array:
        """Return the unit response to input j, and to a step of it on entering each run. For a
        lead, each comes with its change from block to block."""
        pieces = []
        for run in self.runs:
            v = np.array([run.v[:, j], np.ones(len(run.v))][: 2 - is_at_rest])
            lagged = _lagged(_lagged(v, times[0] / self.block), times[1] / self.block)
            late = _delayed(lagged, (1 + times[2]) / self.block)
            pieces.append(np.stack([late, np.diff(late, prepend=0)], 1) if leads else late[:, None])
        return np.concatenate(pieces, axis=2)[..., self.known]

    def _grid(self, leads: bool) -> Array:
        least = self.block / 2
        slows = [*np.geomspace(least, self.rows, 9), 0.3 * _INTEGRATOR * self.rows]
        spans = [0.1, *np.geomspace(2 * least, self.rows / 5, 9)]
        ends = [(span, span / 5) if leads else (span / 5, span) for span in spans]
        return np.array([(slow, least + fast, delay) for slow in slows for fast, delay in ends])

    def _on_grid(self, j: int, grid: Array, is_at_rest: bool, leads: bool) -> Array:
        return np.array([np.vstack(list(self._path(j, t, is_at_rest, leads))) for t in grid])

    def _guess(
        self, options: list[Array], known: _Fitted | None, is_at_rest: bool, leads: bool
    ) -> Array:
        """Give each input in turn the times of the grid that best explain what the others leave,
        the ``known`` ones last. ``options`` are their paths on the grid."""
        grid, count = self._grid(leads), len(options)
        times = dict(enumerate(known.times)) if known else {}
        paths = {j: self._on_grid(j, t[None], is_at_rest, leads)[0] for j, t in times.items()}
        for j in [*range(len(times), count), *range(count if count > 1 else 0)]:
            others = [path for k, path in paths.items() if k != j]
            basis = np.linalg.qr(np.vstack([self.which.T, *others]).T)[0]
            y, tried = self.y - basis @ (self.y @ basis), options[j] - options[j] @ basis @ basis.T
            tried /= np.linalg.norm(tried, axis=2, keepdims=True) + 1e-300
            inverse, along = np.linalg.pinv(tried @ tried.transpose(0, 2, 1), 1e-10), tried @ y
            best = np.einsum("gi,gij,gj->g", along, inverse, along).argmax()
            times[j], paths[j] = grid[best], options[j][best]
        return np.array([times[j] for j in range(count)])


def _white_share(fit: _Fitted) -> float:
    """Return about the share of the error that is white noise, which no model can mend."""
    return float(np.diff(fit.misses).std() / (2**0.5 * fit.misses.std() + 1e-300))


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
