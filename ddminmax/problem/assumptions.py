"""Tests of what a design on measured states assumes: that they are the whole state, and that the
origin is an equilibrium. docs/second-opinion.md gives the reasons for the thresholds.

The *plain fit* is the least-squares plant on the logged states. The *richer fits* are ARX models of
higher order on the same log. If those predict better, a state or a dead time is missing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from ..identify.chance import covariance_of, to_unit_ball
from ..identify.fits import Evidence, Fit
from ..identify.judge import STABLE, STAND_IN, Standard, cost_on, judge
from ..identify.sampled import sampled
from ..identify.series import at_rest, chain_step, chained
from ..identify.signs import feedback_share, wrapping
from ..util.arrays import Array, IntArray, spectral_radius
from .data import Data, Equilibrium
from .noise import Bound, Noise
from .regression import Regression

_CHANCE = 1e-4  # the significance level of the test for drift at the origin
_FAR = 0.25  # an origin is wrong if this far from an equilibrium, in units of the log's spread
# The plant is at the origin while within this share of the spread; a stay counts from 5 rows on,
# and its first 2000 rows are used.
_THERE, _LEAST_REST, _MOST_REST = 0.05, 5, 2000
_PLAINLY = 3.0  # a predicted trend is visible if it is this many standard deviations of the noise
_LONE = 2.0  # an outlier sets the bound if its residual is this many times the others' largest
_MOST_ROWS = 50_000  # that the tests read
_CORRELATED = 4.0  # residuals are not white if their autocorrelation is this many deviations
_SLIGHT = 0.1  # residuals below this share of the effect of the inputs' changes hide no state
NEAR = 1e-3  # a state scaled by this is so near the origin that no limit shapes the gain


class Finding(NamedTuple):
    cause: str  # "model", "origin" or "noise bound"
    message: str


class Witness(NamedTuple):
    """The richer fits of a log, with the map from the problem's transitions to their rows."""

    evidence: Evidence
    stride: int
    transitions: IntArray
    starts: IntArray  # the row of the evidence at which each of those begins
    locate: Callable[[int], str]  # says where such a row came from
    shift: int = 0  # what to add to the row of an input, for `locate`


class Drift(NamedTuple):
    """How far an origin is from being an equilibrium of the best fit."""

    significant: bool  # whether it moves from there by more than chance
    distance: float  # to the nearest equilibrium, in the log's spread
    nearest: Equilibrium

    @property
    def finding(self) -> Finding:
        x, u = (", ".join(f"{value:.4g}" for value in part) for part in self.nearest)
        return Finding(
            "origin",
            "the origin is no equilibrium, as the log shows the plant moving away from it; the "
            f"nearest that the log supports is x = {x} with u = {u}",
        )


def witness_of(data: Data) -> Witness:
    """Fit the richer models. Transitions taken with a stride form several interleaved chains. Only
    one is used, as the others repeat its rows and would spoil the validation on held-out data."""
    step = chain_step(data.x, data.x_next)
    parts = (part[: step * _MOST_ROWS : step] for part in (data.x, data.u, data.x_next))
    series, rows = chained(*parts)
    rows, starts = step * rows, np.flatnonzero(series.linked)
    return Witness(
        Evidence.of(series).of_states, 1, rows[starts], starts, partial(_row_before, rows), 1
    )


def _row_before(rows: IntArray, at: int) -> str:
    return f"row {rows[at - 1]}"


def drift_at(evidence: Evidence, origin: Equilibrium) -> Drift:
    """Test, by chi-squared, whether the best fit moves away when it is started at the origin."""
    from scipy.special import chdtri  # only here, as it slows every start

    model, point = evidence.best.model, np.concatenate(origin)
    (balance, constant), squares, n = model.balance(), model.squares, len(origin.x)
    S = covariance_of(squares.residuals, len(model.mean) + 1, 1e-7 * model.spread[:n])
    white = squares.whitening @ (model.resting @ point - model.mean)
    drift = to_unit_ball(S) @ (balance @ point + constant)
    score = len(squares.residuals) * (drift @ drift) / (1 + white @ white)
    nearest = model.nearest_equilibrium(point)
    distance = np.linalg.norm((nearest - point) / np.maximum(model.spread, 1e-300))
    # Curvature alone gives a linear fit a drift, which the polynomial then does not share.
    curved = to_unit_ball(S) @ evidence.curve.drift(point) if evidence.curve else drift
    is_real = np.linalg.norm(curved) > np.linalg.norm(drift) / 2
    significant = is_real and score > chdtri(n, _CHANCE) and not _was_seen_at_rest(evidence, origin)
    return Drift(bool(significant), float(distance), Equilibrium(*np.split(nearest, [n])))


def _was_seen_at_rest(evidence: Evidence, origin: Equilibrium) -> bool:
    """Whether the plant stayed at the origin for so long that it would plainly have left if the
    fit were right. A fit is made where most of the log is, and may be wrong far from there."""
    series, model, n = evidence.series, evidence.best.model, len(origin.x)
    distance = np.abs(np.hstack([series.y, series.u]) - np.concatenate(origin)) / model.spread
    is_there = np.all(distance <= _THERE, axis=1) & series.linked
    edges = np.flatnonzero(np.diff(is_there, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(edges, key=np.ptp, default=(0, 0))
    if (rows := min(stop - start, _MOST_REST)) < _LEAST_REST:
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
    return bool(fitted > max(_PLAINLY, 2 * real))


def resting_error(fit: Fit, F: Array, origin: Equilibrium) -> Array:
    """Return where the loop ends on a fit, less the origin."""
    (balance, constant), n = fit.model.balance(), len(origin.x)
    drift = balance @ np.concatenate(origin) + constant
    return np.linalg.lstsq(balance[:, :n] + balance[:, n:] @ F, -drift, rcond=None)[0].astype(float)


def doubt_in(
    data: Data,
    noise: Noise,
    fit: Regression,
    Q: Array,
    R: Array,
    witness: Witness,
    standard: Standard = STAND_IN,
) -> Finding | None:
    """Say what the data alone speak against. The least-squares plant's LQR stands in for a gain."""
    evidence = witness.evidence
    if fit.is_exact or not evidence.fits:
        return None
    if found := (
        spiked_input(witness)
        or far_origin(evidence, data.origin)
        or lone_outlier(noise, fit, witness)
    ):
        return found
    if _signs_differ(evidence):
        return missing_state(evidence, "they give the inputs' effect the opposite sign")
    A, B = np.split(fit.plant, [data.n], axis=1)
    try:
        P = solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    starts, fits = spanning(data), evidence.credible
    costs = np.array([cost_on(one, witness.stride, F, Q, R, starts) for one in fits])
    passes = judge(costs / np.sum(starts * (P @ starts)), fits, standard).passes
    if passes or evidence.best is evidence.fits[0]:
        return None
    return missing_state(evidence, "a gain that suits the logged states fails on them")


def may_hide_a_state(data: Data, noise: Noise, fit: Regression) -> bool:
    """Whether the least-squares residuals depend on those of the step before, as they do where a
    state or a dead time is missing. It costs far less than any richer fit.

    A bound that the user has stated allows correlated noise. So there the residuals must also be
    large enough to be a late response to the changes of the inputs.
    """
    step = chain_step(data.x, data.x_next)
    residuals, u = (part[: step * _MOST_ROWS : step] for part in (fit.residuals, data.u))
    products, squares = (
        np.einsum("ij,ij->j", one, residuals[: len(one)]) for one in (residuals[1:], residuals)
    )
    if np.all(np.abs(products) * np.sqrt(len(residuals)) <= _CORRELATED * squares):
        return False
    size = fit.size[: data.n]
    effect = np.diff(u, axis=0) @ fit.plant[:, data.n :].T / size
    return noise.empirical or bool(np.sum(squares / size**2) > _SLIGHT**2 * np.sum(effect**2))


def instability(witness: Witness, gains: list[Array]) -> Finding | None:
    """Say why the loop of one of these gains is unstable on the richer fits, if it is."""
    if not (fits := witness.evidence.credible):
        return None
    Q, R = (np.eye(size) for size in gains[0].T.shape)
    costs = [max(cost_on(fit, witness.stride, F, Q, R, Q) for F in gains) for fit in fits]
    if judge(costs, fits, STABLE).passes:
        return fails_with_dead_time(witness, gains)
    return blame(witness, "is unstable")


def fails_with_dead_time(witness: Witness, gains: list[Array]) -> Finding | None:
    """The richer fits of a slow, noisy plant miss its dead time, and are wrong together. The models
    of a tracker find it, at a stride that suits the plant. Where the plain fit is credible, the
    logged states are the whole state, and there is none to miss."""
    evidence, models = witness.evidence, witness.evidence.models(averages=False)
    if evidence.credible[0] is evidence.fits[0]:
        return None
    stride = max(models.natural_stride, witness.stride)
    model, m = models.likeliest(stride), len(gains[0])
    if not model or model.doubt >= 1 or not min(model.structure.delays[:m]):
        return None
    if stride > witness.stride:  # the longer hold is a delay that the real loop does not have
        delays = tuple(max(delay - 1, 0) for delay in model.structure.delays)
        model = replace(model, structure=model.structure._replace(delays=delays))
    A, B, *_ = sampled(model, stride, ramps=False)
    moving = slice(-sum(model.shape[:2]))  # the rest are constant loads
    loops = (A + B @ F @ np.eye(F.shape[1], len(A)) for F in gains)
    if all(spectral_radius(loop[moving, moving]) < 1 for loop in loops):
        return None
    return Finding(
        "model",
        "a model with a dead time explains the log, and the loop is unstable on it: a state or a "
        "dead time is missing",
    )


def blame(witness: Witness, does: str) -> Finding:
    """Name the likely cause of a loop's failure on the fits; ``does`` says how it fails."""
    evidence = witness.evidence
    if evidence.best is not evidence.fits[0]:
        return missing_state(evidence, f"the loop {does} on them")
    left_out = "".join(
        f", without the outlier at {witness.locate(int(row))}," for row in evidence.outliers[:1]
    )
    return Finding(
        "noise bound",
        f"on the least-squares plant{left_out} the loop {does}: the noise set misleads the design",
    )


def spiked_input(witness: Witness) -> Finding | None:
    """The richer fits leave such outliers out, but transitions of measured states keep them."""
    if not (spikes := witness.evidence.spikes):
        return None
    (row, signal, value), count = spikes[0], len(spikes)
    place = witness.locate(row + witness.shift)
    return Finding(
        "noise bound",
        f"the inputs have {count} gross outlier(s) to which the states do not respond, the "
        f"first being {signal} = {value:g} at {place}. They hide the inputs' "
        "effect: empty those cells, or leave out their rows",
    )


def far_origin(evidence: Evidence, origin: Equilibrium) -> Finding | None:
    drift = drift_at(evidence, origin)
    return drift.finding if drift.significant and drift.distance > _FAR else None


def wrapped_output(evidence: Evidence) -> Finding | None:
    if not (found := wrapping(evidence.logged)):
        return None
    return Finding(
        "model",
        f"y[{found[0]}] wraps around, from {found[2]:.4g} to {found[1]:.4g} or back, as an angle "
        "does, and a loop would take that for a real jump. Unwrap it (numpy.unwrap with its "
        "period), both in the log and in the loop",
    )


def lone_outlier(noise: Noise, fit: Regression, witness: Witness) -> Finding | None:
    """Find an outlier that sets an estimated bound by itself."""
    if not (isinstance(noise, Bound) and noise.empirical and len(witness.evidence.outliers)):
        return None
    to_ball, starts = to_unit_ball(noise.matrix(len(fit.plant))), witness.starts
    radii = np.linalg.norm(fit.residuals[witness.transitions] @ to_ball.T, axis=1)
    outliers = np.sort(witness.evidence.outliers)
    following = outliers[np.minimum(np.searchsorted(outliers, starts), len(outliers) - 1)]
    touched, worst = (starts <= following) & (following <= starts + witness.stride), radii.argmax()
    ratio = radii[worst] / max(radii[~touched].max(initial=0.0), 1e-300)
    if ratio < _LONE:
        return None
    return Finding(
        "noise bound",
        f"an outlier at {witness.locate(int(following[worst]))} sets the noise bound, at "
        f"{ratio:.2g} times what the rest of the log needs, and so hides the plant",
    )


def missing_state(evidence: Evidence, symptom: str) -> Finding:
    plain, best = evidence.fits[0], evidence.best
    feedback = "; the log was also recorded under feedback, which biases a plain fit"
    return Finding(
        "model",
        f"models with {best.model.lags.outputs} past samples predict the log better (an error of "
        f"{best.error / plain.error:.2g} times a plain fit's), and {symptom}: a state or a dead "
        "time is missing, or sensor noise hides the plant"
        + feedback
        * (feedback_share(evidence.series) > 0.3),
    )


def _signs_differ(evidence: Evidence) -> bool:
    """Whether the plain fit is not credible, and the best gives the inputs the opposite effect."""
    plain, best = evidence.fits[0].model, evidence.best.model
    p, spread = plain.shape[0], np.maximum(plain.spread, 1e-300)
    one, other = (fit.balance()[0][:, p:] * spread[p:] / spread[:p, None] for fit in (plain, best))
    return bool(np.sum(one * other) < 0 and evidence.fits[0].weight < 0.01)


def spanning(data: Data) -> Array:
    """Return states, by columns, with the same covariance as the data's."""
    x = data.x[:_MOST_ROWS]
    return np.linalg.qr((x - x.mean(axis=0)) / np.sqrt(len(x))).R.T
