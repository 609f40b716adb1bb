"""The prediction-error fit of a CARIMA model of a given structure, and its confidence set.

For a given noise filter C, the fit is least squares on signals that are filtered by 1 / C. So only
C is searched (variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973).
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ..util.arrays import Array, IntArray, Mask
from . import least_squares as squares
from .carima import Model, Structure, inverse_filter, solve_banded
from .least_squares import EXACT, quick_fit, to_unit_ball
from .series import Series, averaged

_BLOCKS = 4  # that are cut from a long log. Each has an initial state to fit, so they are few.
_EARLY = 8  # steps, within which an unknown initial state can explain an input's effect
_MOST_EVALUATIONS = 25  # in the search for a noise filter, which gains little after so many


class Steps(NamedTuple):
    """A log resampled at the control period, with one row per step, and its stretches in turn."""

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
    def penalty(self) -> float:
        """What the BIC adds for one more unknown of each output."""
        count = np.count_nonzero(self.known)
        return float(np.log(count) / count)

    def most_excited(self, most: int) -> "Steps":
        """Return about ``most`` steps, in the few long blocks in which the inputs move most."""
        if len(self.age) <= most:
            return self
        blocks = np.arange(len(self.age)) // (most // _BLOCKS)
        moves = np.bincount(blocks, np.sum(self.changes[:, self.series.shape[0] :] ** 2, axis=1))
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

    def from_rest(self) -> Iterator[tuple["Steps", float, bool]]:
        """Yield these steps under each assumption that the plant had settled before they began.

        A bump test needs that: its one step comes so early that a free initial state would explain
        the whole response. The first stretch may have rested under its own first inputs or, as
        before a pulse, under the log's last. Or all may have, under their own or the log's first.

        With the steps come the largest share of an input's changes that lies just after a rest,
        and whether the inputs at rest are the stretch's own.
        """
        series, (p, m, _) = self.series, self.series.shape
        firsts, seen = np.flatnonzero(self.age == 0), set()
        first_u, last_u = series.u[0], series.u[series.linked][-1]
        for count, held in ((1, None), (1, last_u), (len(firsts), None), (len(firsts), first_u)):
            starts = firsts[:count]
            rested = np.cumsum(self.age == 0) <= count
            before = np.hstack([signal[self.rows[starts]] for signal in (series.u, series.d)])
            before[:, :m] = before[:, :m] if held is None else held
            if before.tobytes() in seen:
                continue
            seen.add(before.tobytes())
            changes, scaled = self.changes.copy(), (before - series.mean[p:]) / series.spread[p:]
            changes[starts, p:] = self.values[starts, p:] - scaled
            moves = changes[:, p : p + m] ** 2
            early = moves[rested & (self.age < _EARLY)].sum(axis=0) / (moves.sum(axis=0) + 1e-300)
            steps = self._replace(changes=changes, rested=rested, rest=before[0, :m])
            yield steps, float(early.max()), held is None


def steps_of(series: Series, stride: int, averages: bool) -> Steps:
    """Resample a series. Each input is taken as its mean over the stride that follows the step."""
    edges = np.r_[0, np.flatnonzero(~series.linked[:-1]) + 1, len(series.y)]
    counts = (np.diff(edges) - 1) // stride + 1
    firsts, counts = edges[:-1][counts > 1], counts[counts > 1]
    stretch = np.repeat(np.arange(len(counts)), counts)
    age = np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch]
    rows, is_first = firsts[stretch] + stride * age, age == 0

    y = series.with_means(stride if averages else 1).y[rows]
    y[is_first] = series.y[firsts]  # no earlier rows are there to average
    v = averaged(np.hstack([series.u, series.d]), stride)
    # The inputs of a stretch's last step act on nothing, so any value will do for them.
    signals = np.hstack([y, v[np.minimum(rows, len(v) - 1)]])
    changes = np.diff(signals, axis=0, prepend=signals[:1])
    changes[is_first] = 0.0
    known = ~np.isnan(changes).any(axis=1) & ~is_first
    values = (signals - series.mean) / series.spread
    changes = np.nan_to_num(changes) / series.spread
    return Steps(series, stride, averages, rows, values, changes, known, age, np.zeros_like(known))


class Equations:
    """The regression equations of one structure on a log. C has one degree more than A.

    A *run* is a series of equations for consecutive steps. Each run has an unknown initial state,
    whose free response is projected out of its equations. If the run starts at rest, the only such
    unknown is the error of its first reading.
    """

    def __init__(self, steps: Steps, structure: Structure) -> None:
        self.steps, self.structure, self.p = steps, structure, steps.series.shape[0]
        self.degree = degree = structure.order + 1
        # An initial state explains `degree` equations. Any further ones that reach back before the
        # log began, through a dead time, are left out.
        unseen = max(structure.delays) + structure.taps - degree
        self.targets = np.flatnonzero(steps.known & (steps.rested | (steps.age > unseen)))
        opens = np.diff(self.targets, prepend=-2) > 1
        self._firsts, self._run = np.flatnonzero(opens), np.cumsum(opens) - 1
        self._place = np.arange(len(opens)) - self._firsts[self._run]  # of each equation in its run
        first = self.targets[self._firsts]
        self.at_rest = (steps.rested[first] & (steps.age[first] == 1))[self._run]
        self.freedom = int(np.sum(self._place >= np.where(self.at_rest, 0, degree)))
        self.unknowns = structure.terms(self.p).shape[1]
        # Whether the step k rows below each step is in the same stretch, so that C links the two.
        k = np.arange(degree + 1)
        self._within = k <= np.pad(steps.age, (0, degree))[np.arange(len(steps.age))[:, None] + k]
        self.own_places = self.places(structure)

    def places(self, structure: Structure) -> IntArray:
        """Return where each equation finds this structure's regressors, and then its targets, in
        the flattened table of signals. What lies before a stretch is at -1."""
        targets = [np.arange(self.p), np.full(self.p, -1)]  # the next change has the age -1
        (signals, ages), rows = np.c_[structure.terms(self.p), targets], self.targets[:, None] - 1
        places = (rows - ages) * (self.p + len(structure.delays)) + signals
        return np.where(self.steps.age[rows] >= ages, places, -1)

    def filtered(self, noise_filter: Array, signals: Array, places: IntArray) -> Array:
        """Filter signals by 1 / C, afresh in each stretch, and pick these `places`. To filter first
        and shift afterwards only makes a difference that an initial state explains."""
        return np.append(solve_banded(self._within * noise_filter, signals), 0.0)[places]

    def initial_responses(self, noise_filter: Array, plant: Array) -> tuple[Array, float]:
        """Return the free responses that the runs' initial states add, as a basis (degree,
        equations) that is orthogonal in each run; and the logarithm of their Gram determinant."""
        pulses = np.zeros((self._place.max() + self.degree + 2, 2))
        pulses[self.degree, 0], pulses[: len(plant), 1] = 1.0, plant
        response, of_level = inverse_filter(noise_filter, pulses).T
        basis, volume = response[self._place + np.arange(self.degree, 0, -1)[:, None]], 0.0
        basis[:, self.at_rest] = np.eye(self.degree, 1) * of_level[self._place[self.at_rest] + 1]
        for k, one in enumerate(basis):  # Gram-Schmidt, in all runs at once
            one[:] = self.without(basis[:k], one[:, None])[:, 0]
            sums = np.add.reduceat(one**2, self._firsts)
            is_new = sums > 1e-9  # a short run has fewer responses
            # A first reading at rest is not free: it errs as any one row does. So only a part of
            # its response is taken out, which is generalised least squares for that error.
            at_rest, seen = self.at_rest[self._firsts], 1 + self.steps.stride * sums
            volume += np.log(np.where(at_rest, seen, np.maximum(sums, 1.0))).sum()
            part = np.where(at_rest, 1 - seen**-0.5, 1.0)
            one *= np.sqrt(part / np.where(is_new, sums, np.inf))[self._run]
        return basis, volume

    def without(self, free: Array, columns: Array) -> Array:
        """Project the free responses of each run out of the columns."""
        if len(self._firsts) == 1:
            return columns - free.T @ (free @ columns)
        for basis in free[:, :, None]:
            columns = columns - basis * np.add.reduceat(basis * columns, self._firsts)[self._run]
        return columns

    def covariance(self, errors: Array) -> Array:
        """Return the prediction errors' covariance, for these equations' degrees of freedom."""
        return squares.covariance_of(errors, len(errors) - self.freedom + self.unknowns, EXACT)


class CarimaFit:
    """The least-squares solution of some equations for one noise filter. Its ``regressors`` and
    ``errors`` are filtered, and rid of what the initial states explain."""

    def __init__(self, equations: Equations, noise_filter: Array) -> None:
        self.equations, self.noise_filter, p = equations, noise_filter, equations.p
        table = equations.filtered(noise_filter, equations.steps.changes, equations.own_places)
        # The error of a rest's first reading acts through A / C. So A is guessed, and then fitted.
        plant = np.cumsum(noise_filter[:-1])
        for _ in range(1 + equations.at_rest.any()):
            self._free, self._volume = equations.initial_responses(noise_filter, plant)
            self.regressors, targets = np.hsplit(equations.without(self._free, table), [-p])
            self.theta, self.errors = quick_fit(self.regressors, targets)
            own = self.theta[:, : p * equations.structure.order].reshape(p, -1, p)
            plant = np.r_[1, -np.einsum("iki->k", own) / p]

    @property
    def is_exact(self) -> bool:
        return bool(np.abs(self.errors).max() < 10 * EXACT)

    @cached_property
    def bic(self) -> float:
        """The Bayesian information criterion (Schwarz, Annals of Statistics 6, 1978), per output
        and equation. On a short log its penalty for unknowns is raised, as Hurvich and Tsai do.

        The likelihood is the marginal one, over the unknown initial states (de Jong, Annals of
        Statistics 19, 1991). Else a filter with poles at one would win, by the large responses that
        it lets those states explain.
        """
        eq, steps = self.equations, self.equations.steps
        unknowns = eq.unknowns + eq.degree / eq.p + eq.degree * (steps.rest is None)
        penalty = unknowns * steps.penalty / (1 - eq.unknowns / eq.freedom)
        misfit = np.linalg.slogdet(eq.covariance(self.errors))[1] / eq.p
        return float(misfit + penalty + self._volume / eq.freedom)

    def table(self, signals: Array, places: IntArray) -> Array:
        """Return other regressors, filtered and projected as this fit's own are."""
        filtered = self.equations.filtered(self.noise_filter, signals, places)
        return self.equations.without(self._free, filtered)

    def refined(self) -> "CarimaFit":
        """Return the fit with the likeliest noise filter near this one, by Levenberg-Marquardt. The
        unknowns are the arcsines of C's reflection coefficients, so every trial is stable."""
        equations, p, degree = self.equations, self.equations.p, self.equations.degree
        to_ball = to_unit_ball(equations.covariance(self.errors))
        of_past_errors = equations.places(Structure(degree, (), 0))[:, :-p]

        @lru_cache(maxsize=2)
        def at(*angles: float) -> tuple[CarimaFit, Array]:
            noise_filter, slopes = _polynomial(np.array(angles))
            return CarimaFit(equations, noise_filter), slopes

        def jacobian(angles: Array) -> Array:
            """An error's derivative by C's k-th coefficient is minus the error of k steps before,
            filtered by 1 / C; less the part of that which the regressors explain."""
            (fit, slopes), errors = at(*angles), np.zeros((len(equations.steps.age), p))
            errors[equations.targets] = fit.errors
            left = quick_fit(fit.regressors, fit.table(errors, of_past_errors))[1]
            left = left.reshape(-1, degree, p) @ to_ball.T
            return -slopes @ left.transpose(1, 0, 2).reshape(degree, -1)

        angles, *_ = scipy.optimize.leastsq(
            lambda angles: (at(*angles)[0].errors @ to_ball.T).ravel(),
            _angles(self.noise_filter),
            Dfun=jacobian,
            col_deriv=True,
            full_output=True,  # without it, a spent budget warns
            ftol=max(0.1 / self.errors.size, 1e-4),
            maxfev=_MOST_EVALUATIONS,
            diag=np.ones(degree),
            factor=0.1,
        )
        return at(*angles)[0]

    def model(self, level: float) -> Model:
        """Return the model with its confidence set at this ``level`` (Ljung, System Identification,
        1999, section 9.6). The set takes the noise filter as known."""
        equations, steps, p = self.equations, self.equations.steps, self.equations.p
        covariance = equations.covariance(self.errors)
        own = squares.least_squares(self.regressors, self.errors, EXACT)
        bound = squares.score_bound(self.errors @ to_unit_ball(covariance).T, own.white, level)
        bound *= squares.spectral_share(p, equations.unknowns, level)
        noise = np.linalg.cholesky(covariance).astype(float)
        # Differencing has removed the constant term. It is the mean error on the signals' values.
        values = np.append(steps.values, np.nan)[equations.own_places]
        errors = values[:, -p:] - values[:, :-p] @ self.theta.T
        return Model(
            stride=steps.stride,
            averages=steps.averages,
            shape=steps.series.shape,
            mean=steps.series.mean,
            spread=steps.series.spread,
            structure=equations.structure,
            theta=self.theta,
            noise_filter=self.noise_filter,
            noise=noise,
            D=noise * np.sqrt(bound / len(self.errors)),
            U=own.whitening,
            drift=np.nansum(errors, axis=0) / max(np.sum(~np.isnan(errors[:, 0])), 1),
            rest=steps.rest,
        )


def _polynomial(angles: Array) -> tuple[Array, Array]:
    """Return the polynomial whose reflection coefficients are the sines of these angles, which is
    never unstable, and the slopes of its coefficients with respect to them."""
    both = np.eye(len(angles) + 1, 1) * np.eye(1, len(angles) + 1)  # the values, then the slopes
    for k, angle in enumerate(angles, 1):
        mirrored = both[:, k::-1].copy()
        both[:, : k + 1] += np.sin(angle) * mirrored
        both[k, : k + 1] = np.cos(angle) * mirrored[0]
    return both[0], both[1:, 1:]


def _angles(polynomial: Array) -> Array:
    """The inverse of `_polynomial`. A root on the unit circle is moved just inside, as its angle
    would have no slope there."""
    found, polynomial = [], polynomial * 0.999 ** np.arange(len(polynomial))
    while len(polynomial) > 1:
        found.append(k := np.clip(polynomial[-1], -1 + 1e-12, 1 - 1e-12))
        polynomial = ((polynomial - k * polynomial[::-1]) / (1 - k * k))[:-1]
    return np.arcsin(found[::-1])
