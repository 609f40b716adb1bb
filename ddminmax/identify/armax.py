"""The model of a plant with its noise and loads, and its fit by prediction errors.

With d for a signal's change from one control step to the next, and v for the inputs and the
measured disturbances, the model is

    A(q) dy = B(q) dv + C(q) e,

where e is white. This is the CARIMA model of Clarke, Mohtadi and Tuffs (Automatica 23, 1987). A
load that steps or wanders is part of e, and a sensor's noise is part of the *noise filter* C, which
all outputs share. For a given C, the fit is least squares on signals that are filtered by 1 / C.
So only C is searched (variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ..util.arrays import Array, IntArray
from .arx import EXACT
from .chance import score_bound, spectral_share, to_unit_ball
from .squares import least_squares
from .steps import Steps

_MOST_EVALUATIONS = 25  # in the search for a noise filter


class Structure(NamedTuple):
    """Which past changes predict the next change of the outputs."""

    order: int  # the degree of A
    delays: tuple[int, ...]  # the dead time of each input and disturbance, in control steps
    taps: int  # the number of B's coefficients for each of those, from its dead time on

    def terms(self, p: int) -> IntArray:
        """Return the signal in [y; u; d] and the age of each regressor, as two rows."""
        own = [(i, age) for age in range(self.order) for i in range(p)]
        others = [
            (p + j, delay + age) for j, delay in enumerate(self.delays) for age in range(self.taps)
        ]
        return np.array(own + others).T


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted CARIMA model, with each signal divided by its spread.

    The outputs' next change, filtered by 1 / C, is ``theta`` times the regressors, plus
    ``noise e``. The confidence set holds ``theta + D Delta U`` for each Delta with a norm of at
    most one.
    """

    stride: int  # rows of the log per step of the model
    averages: bool  # whether an output is the mean of those rows, or the last of them
    shape: tuple[int, int, int]  # the numbers of outputs, inputs and disturbances
    usual: Array  # the log's mean [y; u; d]
    spread: Array  # their standard deviations: see `Series.spread`
    structure: Structure
    theta: Array
    noise_filter: Array  # the coefficients of C, which start with one
    noise: Array  # a triangular factor of the covariance of the prediction errors
    D: Array
    U: Array
    drift: Array  # the outputs' change in one step from the log's mean, under the log's loads
    rest: Array | None = None  # the inputs under which the log was taken to begin at rest

    @cached_property
    def terms(self) -> IntArray:
        return self.structure.terms(self.shape[0])

    @cached_property
    def by_age(self) -> Array:
        """The coefficients as (ages, outputs, signals)."""
        signals, ages = self.terms
        spread_out = np.zeros((ages.max() + 1, self.shape[0], len(self.spread)))
        spread_out[ages, :, signals] = self.theta.T
        return spread_out

    @property
    def uncertainty(self) -> float:
        """The relative uncertainty of the inputs' effect: the confidence set's radius on B(1), over
        the size of B(1); or `step_uncertainty` if that is larger. At one or more, the log leaves
        even the sign of the plant's gain open."""
        (p, m, _), (signals, _) = self.shape, self.terms
        held = (signals[:, None] == np.arange(p, p + m)) * 1.0
        effect = self.theta @ held @ np.linalg.pinv(self.U @ held)
        steady = 1 / max(float(np.linalg.norm(np.linalg.solve(self.D, effect), 2)), 1e-300)
        return max(steady, self.step_uncertainty)

    @property
    def step_uncertainty(self) -> float:
        """The largest radius of the confidence set on any one coefficient of an input."""
        (p, m, _), (signals, _) = self.shape, self.terms
        of_inputs = self.U[:, (p <= signals) & (signals < p + m)]
        return float(np.linalg.norm(of_inputs, axis=0).max() * np.linalg.norm(self.D, 2))

    @property
    def lags(self) -> tuple[int, int]:
        """How many samples of the outputs and of the inputs it reaches back."""
        order, delays, taps = self.structure
        return order, max(delays[: self.shape[1]]) + taps


class InitialStates(NamedTuple):
    """The free responses of the filter, which each run's unknown initial state adds."""

    basis: Array  # orthogonal within each run, (degree, equations)
    volume: float  # the logarithm of their Gram determinant, which a slow filter makes large


class Solved(NamedTuple):
    """The least-squares fit for one noise filter."""

    noise_filter: Array
    theta: Array
    regressors: Array  # filtered, less what the initial states explain
    errors: Array  # likewise
    free: InitialStates


class Equations:
    """The regression equations of one structure on a log.

    A *run* is a series of equations for consecutive steps. Each run has an unknown initial state,
    whose free response is projected out of its equations. If the run starts at rest, the only such
    unknown is the error of its first reading.
    """

    def __init__(self, steps: Steps, structure: Structure, degree: int) -> None:
        self.steps, self.structure, self.degree, self.p = steps, structure, degree, steps.shape[0]
        # An initial state explains `degree` equations. Any further ones that reach back before the
        # log began, through a dead time, are left out.
        unseen = max(structure.delays) + structure.taps - degree
        self.targets = np.flatnonzero(steps.known & (steps.rested | (steps.age > unseen)))
        opens = np.diff(self.targets, prepend=-2) > 1
        self._firsts, self._run = np.flatnonzero(opens), np.cumsum(opens) - 1
        self._place = np.arange(len(opens)) - self._firsts[self._run]
        first = self.targets[self._firsts]
        self._at_rest = (steps.rested[first] & (steps.age[first] == 1))[self._run]
        self.freedom = int(np.sum(self._place >= np.where(self._at_rest, 0, degree)))
        self.unknowns = structure.terms(self.p).shape[1]
        # Whether the step k rows below each step is in the same stretch, so that C links the two.
        k = np.arange(degree + 1)
        self._within = k <= np.pad(steps.age, (0, degree))[np.arange(len(steps.age))[:, None] + k]

    def solve(self, noise_filter: Array) -> Solved:
        """Fit the plant for one noise filter."""
        filtered = self._filtered(noise_filter, self.steps.changes, self._own_places)
        # The error of a rest's first reading acts through A / C. So A is guessed, and then fitted.
        plant = np.cumsum(noise_filter[:-1])
        for _ in range(1 + self._at_rest.any()):
            free = self._free_responses(noise_filter, plant)
            regressors, targets = np.hsplit(self._without(free.basis, filtered), [-self.p])
            theta, errors = quick_fit(regressors, targets)
            own = theta[:, : self.p * self.structure.order].reshape(self.p, -1, self.p)
            plant = np.r_[1, -np.einsum("iki->k", own) / self.p]
        return Solved(noise_filter, theta, regressors, errors, free)

    def table(self, solved: Solved, terms: IntArray) -> Array:
        """Return other regressors and then the targets, filtered and projected as for that fit."""
        places = self.with_targets(terms)
        filtered = self._filtered(solved.noise_filter, self.steps.changes, places)
        return self._without(solved.free.basis, filtered)

    def places(self, terms: IntArray, width: int | None = None) -> IntArray:
        """Return where each equation finds these terms in the flat table of changes. The outputs'
        next change has the age -1, and what lies before a stretch is the zero after the table."""
        (signals, ages), rows = terms, self.targets[:, None] - 1
        places = (rows - ages) * (width or sum(self.steps.shape)) + signals
        return np.where(self.steps.age[rows] >= ages, places, -1)

    def with_targets(self, terms: IntArray) -> IntArray:
        """Return the `places` of some terms, followed by those of what they predict."""
        return self.places(np.c_[terms, [np.arange(self.p), np.full(self.p, -1)]])

    def sensitivities(self, solved: Solved) -> Array:
        """Return minus the errors' derivatives by C's coefficients: (equations, degree,
        outputs)."""
        errors = np.zeros((len(self.steps.age), self.p))
        errors[self.targets] = solved.errors
        slopes = self._without(
            solved.free.basis, self._filtered(solved.noise_filter, errors, self._error_places)
        )
        return slopes.reshape(-1, self.degree, self.p)

    def drift(self, theta: Array) -> Array:
        """Return the mean error of the same equations on the signals, in place of their changes. It
        is the constant term that differencing has removed."""
        table = np.append(self.steps.values, np.nan)[self._own_places]
        errors = table[:, -self.p :] - table[:, : -self.p] @ theta.T
        return np.nansum(errors, axis=0) / max(np.sum(~np.isnan(errors[:, 0])), 1)

    def covariance(self, errors: Array) -> Array:
        """Return the prediction errors' covariance. It is definite, even for exact data."""
        sums = errors.T @ errors / max(self.freedom - self.unknowns, 1)
        return sums + np.diag(1e-10 * np.diag(sums) + EXACT**2)

    @cached_property
    def _own_places(self) -> IntArray:
        return self.with_targets(self.structure.terms(self.p))

    @cached_property
    def _error_places(self) -> IntArray:
        return self.places(Structure(self.degree, (), 0).terms(self.p), self.p)

    def _free_responses(self, noise_filter: Array, plant: Array) -> InitialStates:
        pulses = np.zeros((self._place.max() + self.degree + 2, 2))
        pulses[self.degree, 0], pulses[: len(plant), 1] = 1.0, plant
        response, of_level = inverse_filter(noise_filter, pulses).T
        basis, volume = response[self._place + np.arange(self.degree, 0, -1)[:, None]], 0.0
        basis[:, self._at_rest] = np.eye(self.degree, 1) * of_level[self._place[self._at_rest] + 1]
        for k, one in enumerate(basis):  # Gram-Schmidt, in all runs at once
            one[:] = self._without(basis[:k], one[:, None])[:, 0]
            squares = np.add.reduceat(one**2, self._firsts)
            is_new = squares > 1e-9  # a short run has fewer responses
            # A first reading at rest is not free: it errs as any one row does. So only a part of
            # its response is taken out, which is generalised least squares for that error.
            at_rest, seen = self._at_rest[self._firsts], 1 + self.steps.stride * squares
            volume += np.log(np.where(at_rest, seen, np.maximum(squares, 1.0))).sum()
            part = np.where(at_rest, 1 - seen**-0.5, 1.0)
            one *= np.sqrt(part / np.where(is_new, squares, np.inf))[self._run]
        return InitialStates(basis, volume)

    def _filtered(self, noise_filter: Array, signals: Array, places: IntArray) -> Array:
        """The filter starts afresh in each stretch. Filtering comes before the shifts, as the
        difference is one that an initial state explains."""
        filtered = _solve_banded(self._within * noise_filter, signals)
        return np.append(filtered, 0.0)[places]

    def _without(self, free: Array, columns: Array) -> Array:
        """Project the free responses of each run out of the columns."""
        if len(self._firsts) == 1:
            return columns - free.T @ (free @ columns)
        for basis in free[:, :, None]:
            columns = columns - basis * np.add.reduceat(basis * columns, self._firsts)[self._run]
        return columns


def best_filter(equations: Equations, start: Solved) -> Solved:
    """Return the fit with the likeliest noise filter near this one, by Levenberg-Marquardt. The
    unknowns are the arcsines of the filter's reflection coefficients, so every trial is stable."""
    to_ball = to_unit_ball(equations.covariance(start.errors))

    @lru_cache(maxsize=2)
    def at(*angles: float) -> tuple[Solved, Array]:
        noise_filter, slopes = _polynomial(np.array(angles))
        return equations.solve(noise_filter), slopes

    def jacobian(angles: Array) -> Array:
        solved, slopes = at(*angles)
        falls = equations.sensitivities(solved)
        left = quick_fit(solved.regressors, falls.reshape(len(falls), -1))[1].reshape(falls.shape)
        return -slopes @ (left @ to_ball.T).transpose(1, 0, 2).reshape(equations.degree, -1)

    angles, *_ = scipy.optimize.leastsq(
        lambda angles: (at(*angles)[0].errors @ to_ball.T).ravel(),
        _angles(start.noise_filter),
        Dfun=jacobian,
        col_deriv=True,
        full_output=True,  # without it, a spent budget warns
        ftol=max(0.1 / start.errors.size, 1e-4),
        maxfev=_MOST_EVALUATIONS,
        diag=np.ones(equations.degree),
        factor=0.1,
    )
    return at(*angles)[0]


def model_of(equations: Equations, solved: Solved, level: float) -> Model:
    """Return the fit with its confidence set (Ljung, System Identification, 1999, section 9.6).

    The set takes the noise filter as known.
    """
    steps, covariance = equations.steps, equations.covariance(solved.errors)
    own = least_squares(solved.regressors, solved.errors, EXACT)
    bound = score_bound(solved.errors @ to_unit_ball(covariance).T, own.white, level)
    bound *= spectral_share(equations.p, equations.unknowns, level)
    noise = np.linalg.cholesky(covariance).astype(float)
    return Model(
        stride=steps.stride,
        averages=steps.averages,
        shape=steps.shape,
        usual=steps.series.usual,
        spread=steps.series.spread,
        structure=equations.structure,
        theta=solved.theta,
        noise_filter=solved.noise_filter,
        noise=noise,
        D=noise * np.sqrt(bound / len(solved.errors)),
        U=own.whitening,
        drift=equations.drift(solved.theta),
        rest=steps.rest,
    )


def quick_fit(regressors: Array, targets: Array) -> tuple[Array, Array]:
    """Return the coefficients and the residuals, by the normal equations with one refinement. A
    search needs thousands of fits, and that is several times quicker than a QR factorisation."""
    gram = regressors.T @ regressors
    scale = 1 / np.sqrt(np.diag(gram) + 1e-300)
    values, axes = np.linalg.eigh(gram * scale * scale[:, None])
    axes = scale[:, None] * axes[:, (kept := values > EXACT**2 * values[-1])]
    inverse = axes / values[kept] @ axes.T
    theta = inverse @ (regressors.T @ targets)
    theta += inverse @ (regressors.T @ (targets - regressors @ theta))
    return theta.T, targets - regressors @ theta


def with_roots(roots: Array) -> Array:
    """Return the monic polynomial with these roots. Complex ones must come in pairs."""
    return np.array(np.poly(roots).real, float)


def inverse_filter(polynomial: Array, signals: Array) -> Array:
    """Return each column filtered by one over a polynomial in the delay, from rest."""
    return _solve_banded(np.tile(polynomial, (len(signals), 1)), signals)


def _solve_banded(band: Array, signals: Array) -> Array:
    """A recursive filter is a banded triangular system, which spares the import of scipy.signal."""
    return np.asarray(scipy.linalg.lapack.dtbtrs(band.T, signals, uplo="L", diag="U")[0])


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
