"""Tests of what a design on measured states assumes: that they are the whole state, and that the
noise set is not misleading. docs/second-opinion.md gives the reasons for the thresholds.

The *plain fit* is the least-squares plant on the logged states. The *richer fits* are ARX models of
higher order on the same log. If those predict better, a state or a dead time is missing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ..identify.chance import to_unit_ball
from ..identify.fits import Evidence
from ..identify.judge import STABLE, STAND_IN, Finding, Standard, cost_on, judge
from ..identify.sampled import sampled
from ..identify.series import chain_step, chained
from ..identify.signs import feedback_share
from ..util.arrays import Array, IntArray, spectral_radius
from .data import Data
from .drift import wrong_origin
from .noise import Bound, Noise
from .regression import Regression

_LONE = 2.0  # an outlier sets the bound if its residual is this many times the others' largest
_MOST_ROWS = 50_000  # that the tests read
_CORRELATED = 4.0  # residuals are not white if their autocorrelation is this many deviations
_SLIGHT = 0.1  # residuals below this share of the effect of the inputs' changes hide no state
NEAR = 1e-3  # a state scaled by this is so near the origin that no limit shapes the gain


class RicherFits(NamedTuple):
    """The ARX fits of a log on which a gain is tried, with the map from the problem's transitions
    to the log's rows."""

    evidence: Evidence
    stride: int
    transitions: IntArray
    starts: IntArray  # the row of the evidence at which each of those begins
    locate: Callable[[int], str]  # says where such a row came from
    shift: int = 0  # what to add to the row of an input, for `locate`

    def costs(self, F: Array, weight: Array, starts: Array) -> Array:
        """Return `cost_on` each credible fit."""
        fits = self.evidence.credible
        return np.array([cost_on(fit, self.stride, F, weight, starts) for fit in fits])


def richer_fits_of(data: Data) -> RicherFits:
    """Fit the richer models. Transitions taken with a stride form several interleaved chains. Only
    one is used, as the others repeat its rows and would spoil the validation on held-out data."""
    step = chain_step(data.x, data.x_next)
    parts = (part[: step * _MOST_ROWS : step] for part in (data.x, data.u, data.x_next))
    series, rows = chained(*parts)
    rows, starts = step * rows, np.flatnonzero(series.linked)
    return RicherFits(
        Evidence.of(series).of_states, 1, rows[starts], starts, partial(_row_before, rows), 1
    )


def _row_before(rows: IntArray, at: int) -> str:
    return f"row {rows[at - 1]}"


def false_assumption_in(
    data: Data,
    noise: Noise,
    fit: Regression,
    Q: Array,
    R: Array,
    richer: RicherFits,
    standard: Standard = STAND_IN,
) -> Finding | None:
    """Say what the data alone speak against. The least-squares plant's LQR stands in for a gain."""
    evidence = richer.evidence
    if fit.is_exact or not evidence.fits:
        return None
    if found := (
        spiked_input(richer)
        or wrong_origin(evidence, data.origin)
        or _lone_outlier(noise, fit, richer)
    ):
        return found
    if _signs_differ(evidence):
        return _missing_state(evidence, "they give the inputs' effect the opposite sign")
    A, B = np.split(fit.plant, [data.n], axis=1)
    try:
        P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    starts = spanning(data)
    excess = richer.costs(F, Q + F.T @ R @ F, starts) / np.sum(starts * (P @ starts))
    passes = judge(excess, evidence.credible, standard).passes
    if passes or evidence.best is evidence.fits[0]:
        return None
    return _missing_state(evidence, "a gain that suits the logged states fails on them")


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


def instability(richer: RicherFits, gains: list[Array]) -> Finding | None:
    """Say why the loop of one of these gains is unstable on the richer fits, if it is."""
    if not (fits := richer.evidence.credible):
        return None
    unit = np.eye(gains[0].shape[1])
    costs = np.max([richer.costs(F, unit, unit) for F in gains], axis=0)
    if judge(costs, fits, STABLE).passes:
        return fails_with_dead_time(richer, gains)
    return _blame(richer, "is unstable")


def fails_with_dead_time(richer: RicherFits, gains: list[Array]) -> Finding | None:
    """The richer fits of a slow, noisy plant miss its dead time, and are wrong together. The models
    of a tracker find it, at a stride that suits the plant. Where the plain fit is credible, the
    logged states are the whole state, and there is none to miss."""
    evidence, models = richer.evidence, richer.evidence.models(averages=False)
    if evidence.credible[0] is evidence.fits[0]:
        return None
    stride = max(models.natural_stride, richer.stride)
    model, m = models.likeliest(stride), len(gains[0])
    if not model or model.uncertainty >= 1 or not min(model.structure.delays[:m]):
        return None
    if stride > richer.stride:  # the longer hold is a delay that the real loop does not have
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


def why_it_fails(richer: RicherFits, noise: Noise, fit: Regression, does: str) -> Finding:
    """Name the likely cause of a loop's failure on the fits; ``does`` says how it fails."""
    return _lone_outlier(noise, fit, richer) or _blame(richer, does)


def _blame(richer: RicherFits, does: str) -> Finding:
    evidence = richer.evidence
    if evidence.best is not evidence.fits[0]:
        return _missing_state(evidence, f"the loop {does} on them")
    left_out = "".join(
        f", without the outlier at {richer.locate(int(row))}," for row in evidence.outliers[:1]
    )
    return Finding(
        "noise bound",
        f"on the least-squares plant{left_out} the loop {does}: the noise set misleads the design",
    )


def spiked_input(richer: RicherFits) -> Finding | None:
    """The richer fits leave such outliers out, but transitions of measured states keep them."""
    if not (spikes := richer.evidence.spikes):
        return None
    (row, signal, value), count = spikes[0], len(spikes)
    place = richer.locate(row + richer.shift)
    return Finding(
        "noise bound",
        f"the inputs have {count} gross outlier(s) to which the states do not respond, the "
        f"first being {signal} = {value:g} at {place}. They hide the inputs' "
        "effect: empty those cells, or leave out their rows",
    )


def _lone_outlier(noise: Noise, fit: Regression, richer: RicherFits) -> Finding | None:
    """Find an outlier that sets an estimated bound by itself."""
    if not (isinstance(noise, Bound) and noise.empirical and len(richer.evidence.outliers)):
        return None
    to_ball, starts = to_unit_ball(noise.matrix(len(fit.plant))), richer.starts
    radii = np.linalg.norm(fit.residuals[richer.transitions] @ to_ball.T, axis=1)
    outliers = np.sort(richer.evidence.outliers)
    following = outliers[np.minimum(np.searchsorted(outliers, starts), len(outliers) - 1)]
    touched, worst = (starts <= following) & (following <= starts + richer.stride), radii.argmax()
    ratio = radii[worst] / max(radii[~touched].max(initial=0.0), 1e-300)
    if ratio < _LONE:
        return None
    return Finding(
        "noise bound",
        f"an outlier at {richer.locate(int(following[worst]))} sets the noise bound, at "
        f"{ratio:.2g} times what the rest of the log needs, and so hides the plant",
    )


def _missing_state(evidence: Evidence, symptom: str) -> Finding:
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
