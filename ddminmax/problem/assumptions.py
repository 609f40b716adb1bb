"""Tests of what a design on measured states assumes: that they are the whole state, that the origin
is an equilibrium, and that the noise set is not misleading.

The *plain fit* is the least-squares plant on the logged states. The *richer fits* are ARX models of
higher order on the same log. If those predict better, a state or a dead time is missing.
docs/second-opinion.md gives the reasons for the thresholds.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..identify.carima import state_space
from ..identify.fits import Evidence
from ..identify.judge import LQR, STABLE, Finding, Standard, cross_check
from ..identify.least_squares import EXACT, covariance_of, to_unit_ball
from ..identify.screening import feedback_share
from ..identify.series import at_rest, chain_step, chained
from ..util.arrays import Array, IntArray, spectral_radius
from .data import Data, Equilibrium
from .noise import Bound, Noise
from .regression import Regression

NEAR = 1e-3  # a state scaled by this is so near the origin that no limit shapes the gain


class Thresholds(NamedTuple):
    """Distances are in units of each signal's spread in the log."""

    most_rows: int = 50_000  # that the tests read
    lone: float = 2.0  # an outlier sets the bound if its residual is this times the others' largest
    correlated: float = 4.0  # standard deviations of the residuals' autocorrelation, if not white
    slight: float = 0.1  # residuals below this share of the effect of input changes hide no state
    significance: float = 1e-4  # of the chi-squared test for a drift from the origin
    far: float = 0.25  # an origin that drifts is wrong if no equilibrium is within this distance
    near: float = 0.05  # it is also wrong from this distance on,
    short: float = 0.1  # if the loop then ends short of it by this share of its way
    there: float = 0.05  # the plant counts as being at the origin within this distance
    stay: tuple[int, int] = (5, 2000)  # rows there: the fewest that count, and the most used
    visible: float = 3.0  # standard deviations of the noise, from which a trend would be seen
    discredited: float = 0.01  # the plain fit's weight, below which its signs are not believed
    feedback: float = 0.3  # the `feedback_share` from which a message mentions feedback


_TESTS = Thresholds()


class RicherFits(NamedTuple):
    """The richer fits of a log, and the tests that use them. Each test returns a `Finding`, or None
    if the log does not speak against what it tests."""

    evidence: Evidence
    stride: int  # rows of the evidence for which a loop holds its input
    transitions: IntArray  # those of the problem that the evidence was made from
    starts: IntArray  # the row of the evidence at which each of those begins
    locate: Callable[[int], str]  # says where such a row came from
    shift: int = 0  # what to add to the row of an input, for `locate`

    def costs(self, F: Array, weight: Array, starts: Array) -> Array:
        """Return `Fit.cost` on each credible fit."""
        fits = self.evidence.credible
        return np.array([fit.cost(self.stride, F, weight, starts) for fit in fits])

    def false_assumption(self, problem: Any, standard: Standard = LQR) -> Finding | None:
        """Test a `Problem` before any gain has been designed. The LQR gain of its least-squares
        plant is tried in place of one."""
        evidence, data, Q, R = self.evidence, problem.data, problem.Q, problem.R
        if problem.fit.is_exact or not evidence.fits:
            return None
        found = self.spiked_input() or wrong_origin(evidence, data.origin)
        found = found or self.lone_outlier(problem.noise, problem.fit)
        if found or evidence.best is evidence.fits[0]:
            return found
        plain, n = evidence.fits[0], data.n
        on_x, on_u = np.split(np.maximum(plain.model.spread, 1e-300), [n])
        effects = (one.model.balance()[0][:, n:] for one in (plain, evidence.best))
        is_opposite = np.vdot(*(effect * on_u / on_x[:, None] for effect in effects)) < 0
        if is_opposite and plain.weight < _TESTS.discredited:
            return self._missing_state("they give the inputs' effect the opposite sign")
        A, B = np.split(problem.fit.plant, [n], axis=1)
        try:
            P = scipy.linalg.solve_discrete_are(A, B, Q, R)
        except (np.linalg.LinAlgError, ValueError):
            return None
        F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        starts = spanning(data)
        excess = self.costs(F, Q + F.T @ R @ F, starts) / np.sum(starts * (P @ starts))
        if cross_check(excess, evidence.credible, standard).passes:
            return None
        return self._missing_state("a gain that suits the logged states fails on them")

    def instability(self, gains: list[Array]) -> Finding | None:
        """Test whether the loop of one of these gains is unstable."""
        if not (fits := self.evidence.credible):
            return None
        unit = np.eye(gains[0].shape[1])
        costs = np.max([self.costs(F, unit, unit) for F in gains], axis=0)
        if cross_check(costs, fits, STABLE).passes:
            return self.hidden_dead_time(gains)
        return self.blame("is unstable")

    def hidden_dead_time(self, gains: list[Array]) -> Finding | None:
        """Test whether a loop is unstable on a CARIMA model with a dead time.

        On a slow, noisy plant all the richer fits can miss a dead time. A CARIMA model finds it, at
        a stride that suits the plant. The test is needless where the plain fit is credible.
        """
        if self.evidence.credible[0] is self.evidence.fits[0]:
            return None
        models = self.evidence.models(averages=False)
        model = models.likeliest(max(models.natural_stride, self.stride))
        if not model or model.uncertainty >= 1 or not min(model.structure.delays[: len(gains[0])]):
            return None
        if model.stride > self.stride:  # the longer hold is a delay that the real loop lacks
            delays = tuple(max(delay - 1, 0) for delay in model.structure.delays)
            model = replace(model, structure=model.structure._replace(delays=delays))
        A, B, *_ = state_space(model, model.stride, ramps=False)
        moving = slice(-sum(model.shape[:2]))  # the rest are constant loads
        loops = (A + B @ F @ np.eye(F.shape[1], len(A)) for F in gains)
        if all(spectral_radius(loop[moving, moving]) < 1 for loop in loops):
            return None
        symptom = "a model with a dead time explains the log, and the loop is unstable on it"
        return Finding("model", f"{symptom}: a state or a dead time is missing")

    def spiked_input(self) -> Finding | None:
        """Test for gross outliers in an input. The richer fits leave those out, but the transitions
        on which the gain is designed keep them."""
        if not (spikes := self.evidence.spikes):
            return None
        row, signal, value = spikes[0]
        return Finding(
            "noise bound",
            f"the inputs have {len(spikes)} gross outlier(s) to which the states do not respond, "
            f"the first being {signal} = {value:g} at {self.locate(row + self.shift)}. They hide "
            "the inputs' effect: empty those cells, or leave out their rows",
        )

    def lone_outlier(self, noise: Noise, fit: Regression) -> Finding | None:
        """Test for an outlier that sets an estimated bound by itself."""
        outliers, starts = np.sort(self.evidence.outliers), self.starts
        if not (isinstance(noise, Bound) and noise.empirical and len(outliers)):
            return None
        to_ball = to_unit_ball(noise.matrix(len(fit.plant)))
        radii = np.linalg.norm(fit.residuals[self.transitions] @ to_ball.T, axis=1)
        following = outliers[np.minimum(np.searchsorted(outliers, starts), len(outliers) - 1)]
        touched = (starts <= following) & (following <= starts + self.stride)
        if (ratio := radii.max() / radii[~touched].max(initial=1e-300)) < _TESTS.lone:
            return None
        return Finding(
            "noise bound",
            f"an outlier at {self.locate(int(following[radii.argmax()]))} sets the noise bound, at "
            f"{ratio:.2g} times what the rest of the log needs, and so hides the plant",
        )

    def blame(self, does: str) -> Finding:
        """Name the cause of a loop's failure on the richer fits; ``does`` says how it fails. If the
        plain fit predicts best, the model is right, and the noise set is at fault."""
        if self.evidence.best is not self.evidence.fits[0]:
            return self._missing_state(f"the loop {does} on them")
        plant = "the least-squares plant"
        if len(outliers := self.evidence.outliers):
            plant += f", without the outlier at {self.locate(int(outliers[0]))},"
        symptom = f"on {plant} the loop {does}"
        return Finding("noise bound", f"{symptom}: the noise set misleads the design")

    def _missing_state(self, symptom: str) -> Finding:
        plain, best = self.evidence.fits[0], self.evidence.best
        message = (
            f"models with {best.depth} past samples predict the log better (an error of "
            f"{best.error / plain.error:.2g} times a plain fit's), and {symptom}: a state or a "
            "dead time is missing, or sensor noise hides the plant"
        )
        if feedback_share(self.evidence.series) > _TESTS.feedback:
            message += "; the log was also recorded under feedback, which biases a plain fit"
        return Finding("model", message)


def richer_fits_of(data: Data) -> RicherFits:
    """Fit the richer models. Transitions taken with a stride form several interleaved chains. Only
    one is used, as the others repeat its rows and would spoil the validation on held-out data."""
    step = chain_step(data.x, data.x_next)
    parts = (part[: step * _TESTS.most_rows : step] for part in (data.x, data.u, data.x_next))
    series, rows = chained(*parts)
    rows, starts = step * rows, np.flatnonzero(series.linked)
    evidence = Evidence.of(series).of_states
    return RicherFits(evidence, 1, rows[starts], starts, partial(_row_before, rows), shift=1)


def _row_before(rows: IntArray, at: int) -> str:
    """Name the transition that ends in this row of the evidence."""
    return f"row {rows[at - 1]}"


def may_hide_a_state(data: Data, noise: Noise, fit: Regression) -> bool:
    """Whether the least-squares residuals depend on those of the step before, as they do where a
    state or a dead time is missing. It costs far less than any richer fit.

    A bound that the user has stated allows correlated noise. So there the residuals must also be
    large enough to be a late response to the changes of the inputs.
    """
    step = chain_step(data.x, data.x_next)
    residuals, u = (part[: step * _TESTS.most_rows : step] for part in (fit.residuals, data.u))
    products, squares = (
        np.einsum("ij,ij->j", one, residuals[: len(one)]) for one in (residuals[1:], residuals)
    )
    if np.all(np.abs(products) * np.sqrt(len(residuals)) <= _TESTS.correlated * squares):
        return False
    size = fit.size[: data.n]
    effect = np.diff(u, axis=0) @ fit.plant[:, data.n :].T / size
    return noise.empirical or bool(np.sum(squares / size**2) > _TESTS.slight**2 * np.sum(effect**2))


def spanning(data: Data) -> Array:
    """Return states, by columns, with the same covariance as the data's."""
    x = data.x[: _TESTS.most_rows]
    return np.linalg.qr((x - x.mean(axis=0)) / np.sqrt(len(x))).R.T


def wrong_origin(
    evidence: Evidence, origin: Equilibrium, loop: tuple[Array, Array] | None = None
) -> Finding | None:
    """Return a finding if the origin is no equilibrium of the best fit, by a distance that matters.

    Args:
        loop: A gain F, and a matrix P that is scaled so that ``e'Pe = 1`` at the loop's start. A
            small distance matters if it leaves this loop with a large steady error.
    """
    model, point, n = evidence.best.model, np.concatenate(origin), len(origin.x)
    (balance, constant), nearest = model.balance(), model.nearest_equilibrium(point)
    drift = balance @ point + constant
    distance = np.linalg.norm((nearest - point) / np.maximum(model.spread, 1e-300))
    matters = distance > _TESTS.far
    if loop and _TESTS.near < distance and not matters:
        F, P = loop
        end = np.linalg.lstsq(balance[:, :n] + balance[:, n:] @ F, -drift, rcond=None)[0]
        matters = end @ P @ end > _TESTS.short**2
    if not (matters and _is_significant(evidence, origin, drift)) or _rested_at(evidence, origin):
        return None
    x, u = (", ".join(f"{value:.4g}" for value in part) for part in np.split(nearest, [n]))
    return Finding(
        "origin",
        "the origin is no equilibrium, as the log shows the plant moving away from it; the "
        f"nearest that the log supports is x = {x} with u = {u}",
    )


def _is_significant(evidence: Evidence, origin: Equilibrium, drift: Array) -> bool:
    """Test the fit's change in one step from the origin against the fit's own standard error."""
    model, squares, n = evidence.best.model, evidence.best.model.squares, len(drift)
    unknowns = len(model.regressor_mean) + 1
    to_ball = to_unit_ball(covariance_of(squares.residuals, unknowns, EXACT * model.spread[:n]))
    size = np.linalg.norm(to_ball @ drift)
    # Curvature alone gives a linear fit a drift, which the polynomial fit then does not share.
    terms = evidence.polynomial
    if terms and np.linalg.norm(to_ball @ evidence.nonlinear_drift(*origin, terms)) <= size / 2:
        return False
    leverage = squares.whitening @ (model.resting @ np.concatenate(origin) - model.regressor_mean)
    score = len(squares.residuals) * size**2 / (1 + leverage @ leverage)
    return bool(score > scipy.special.chdtri(n, _TESTS.significance))


def _rested_at(evidence: Evidence, origin: Equilibrium) -> bool:
    """Whether the plant stayed at the origin for so long that it would plainly have left if the
    fit were right. A fit is made where most of the log is, and may be wrong far from there."""
    series, model, n = evidence.series, evidence.best.model, len(origin.x)
    distance = np.abs(np.hstack([series.y, series.u]) - np.concatenate(origin)) / model.spread
    is_there = np.all(distance <= _TESTS.there, axis=1) & series.linked
    edges = np.flatnonzero(np.diff(is_there, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(edges, key=np.ptp, default=(0, 0))
    if (rows := min(stop - start, _TESTS.stay[1])) < _TESTS.stay[0]:
        return False
    x, (plant, constant) = at_rest(model.lags, *origin), (model.plant, model.balance()[1])
    predicted = []
    for u in series.u[start : start + rows]:
        predicted.append(x[:n])
        x = plant @ np.r_[x, u] + np.pad(constant, (0, len(x) - n))
    seen, times = series.y[start : start + rows], np.arange(rows) - (rows - 1) / 2
    real, fitted = (times @ np.array(path) / np.linalg.norm(times) for path in (seen, predicted))
    noise = np.maximum(np.diff(seen, axis=0).std(axis=0) / 2**0.5, 1e-9 * model.spread[:n])
    real, fitted = np.linalg.norm(real / noise), np.linalg.norm(fitted / noise)
    return bool(fitted > max(_TESTS.visible, 2 * real))
