"""The test of whether the origin is an equilibrium: does the fitted plant drift away from it?

docs/second-opinion.md gives the reasons for the thresholds.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..identify.chance import covariance_of, to_unit_ball
from ..identify.fits import Evidence
from ..identify.judge import Finding
from ..identify.series import at_rest
from ..util.arrays import Array
from .data import Equilibrium


class OriginTest(NamedTuple):
    """Distances are in units of each signal's spread in the log."""

    significance: float = 1e-4  # of the chi-squared test for a drift
    far: float = 0.25  # an origin that drifts is wrong if no equilibrium is within this distance
    near: float = 0.05  # and also from this distance on,
    short: float = 0.1  # if the loop then ends this share of its way short
    there: float = 0.05  # the plant counts as being at the origin within this distance
    stay: tuple[int, int] = (5, 2000)  # rows there: the fewest that count, and the most used
    visible: float = 3.0  # standard deviations of the noise, from which a trend would be seen


_TEST = OriginTest()


def wrong_origin(
    evidence: Evidence, origin: Equilibrium, loop: tuple[Array, Array] | None = None
) -> Finding | None:
    """Say so if the best fit drifts from the origin, and that matters.

    Args:
        loop: A gain F, and a matrix P that is scaled so that ``e'Pe = 1`` at the loop's start.
    """
    model, point, n = evidence.best.model, np.concatenate(origin), len(origin.x)
    (balance, constant), nearest = model.balance(), model.nearest_equilibrium(point)
    drift = balance @ point + constant
    distance = np.linalg.norm((nearest - point) / np.maximum(model.spread, 1e-300))
    matters = distance > _TEST.far
    if loop and _TEST.near < distance and not matters:
        F, P = loop
        end = np.linalg.lstsq(balance[:, :n] + balance[:, n:] @ F, -drift, rcond=None)[0]
        matters = end @ P @ end > _TEST.short**2
    if not (matters and _is_significant(evidence, point, drift)) or _rested_at(evidence, origin):
        return None
    x, u = (", ".join(f"{value:.4g}" for value in part) for part in np.split(nearest, [n]))
    return Finding(
        "origin",
        "the origin is no equilibrium, as the log shows the plant moving away from it; the "
        f"nearest that the log supports is x = {x} with u = {u}",
    )


def _is_significant(evidence: Evidence, point: Array, drift: Array) -> bool:
    """Test the fit's change in one step from ``point`` against the fit's own standard error."""
    model, squares, n = evidence.best.model, evidence.best.model.squares, len(drift)
    noise = covariance_of(squares.residuals, len(model.mean) + 1, 1e-7 * model.spread[:n])
    to_ball = to_unit_ball(noise)
    size = np.linalg.norm(to_ball @ drift)
    # Curvature alone gives a linear fit a drift, which the polynomial fit then does not share.
    if evidence.curve and np.linalg.norm(to_ball @ evidence.curve.drift(point)) <= size / 2:
        return False
    leverage = squares.whitening @ (model.resting @ point - model.mean)
    score = len(squares.residuals) * size**2 / (1 + leverage @ leverage)
    return bool(score > scipy.special.chdtri(n, _TEST.significance))


def _rested_at(evidence: Evidence, origin: Equilibrium) -> bool:
    """Whether the plant stayed at the origin for so long that it would plainly have left if the
    fit were right. A fit is made where most of the log is, and may be wrong far from there."""
    series, model, n = evidence.series, evidence.best.model, len(origin.x)
    distance = np.abs(np.hstack([series.y, series.u]) - np.concatenate(origin)) / model.spread
    is_there = np.all(distance <= _TEST.there, axis=1) & series.linked
    edges = np.flatnonzero(np.diff(is_there, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(edges, key=np.ptp, default=(0, 0))
    if (rows := min(stop - start, _TEST.stay[1])) < _TEST.stay[0]:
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
    return bool(fitted > max(_TEST.visible, 2 * real))
