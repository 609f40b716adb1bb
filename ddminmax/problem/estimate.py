"""Noise sets from the residuals of a least-squares fit. docs/noise.md says what each promises.

An *estimate* is an ellipsoid around the residuals, which is then used as a bound. A *confidence
set* is the plants that an F test cannot reject: those with ``(plant - fit) M (plant - fit)' <= G``,
where M is the regressors' second moment.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from ..identify.copies import long_rests
from ..identify.least_squares import (
    LEAST_EXCITATION,
    covariance_of,
    least_squares,
    score_bound,
    to_unit_ball,
)
from ..identify.series import Lags, chained
from ..util.arrays import Array, IntArray
from .data import Data
from .minimax import squared_norms
from .regression import Regression

_OUTERMOST = 2000  # only so many of the largest residuals shape the ellipsoid, to bound the time
_REWEIGHTINGS = 50  # they need not converge, as the ellipsoid is scaled to fit afterwards
_RIDGE = 0.1  # this share of the residuals' covariance is added, so that it does not grow thin
_INSTRUMENTS = 10  # past samples of each input that serve as instrumental variables
_ROWS_PER_INSTRUMENT = 5  # with fewer, the instruments would fit the noise too
_MOST_ROWS = 250_000  # that are tested for bias, which bounds the time
_RELEVANT = 0.3  # a direction is tested if the instruments correlate with it at least this much
_TEST_LEVEL = 0.99  # the level at which noise is taken to be correlated with the state


class Holdout(NamedTuple):
    """How an estimate from the first three quarters of a log did on the rest."""

    samples: int
    outside: int
    worst: float  # the largest residual, in radii of that estimate


def enclose(residuals: Array, rounding: Array, margin: float, shape: str) -> Array:
    """Return a G that contains the least-squares residuals, with a margin. Another plant might fit
    in a smaller set, but one outlier would pull that plant to itself and exclude the true one."""
    points, G = np.vstack([residuals, np.diag(rounding)]), np.eye(len(rounding))
    if shape == "ellipsoid":
        G = _least_volume(points, covariance_of(residuals, 0, rounding))
    return G * squared_norms(points @ to_unit_ball(G).T).max() * margin**2 * (1 + 1e-8)


def _least_volume(points: Array, covariance: Array) -> Array:
    """Return about the shape of the smallest ellipsoid around the points and their opposites, by
    Titterington's reweighting of the outermost."""
    white = points @ to_unit_ball(covariance).T
    if len(white) > _OUTERMOST:
        white = white[np.argpartition(-squared_norms(white), _OUTERMOST)[:_OUTERMOST]]
    weights = np.ones(len(white))
    for _ in range(_REWEIGHTINGS):
        weights /= weights.sum()
        G = (white.T * weights) @ white + _RIDGE * np.eye(len(covariance))
        weights *= np.einsum("ij,ij->i", white @ np.linalg.inv(G), white)
    from_ball = np.linalg.cholesky(covariance)
    return from_ball @ G @ from_ball.T


def hold_out(fit: Regression, margin: float, shape: str) -> Holdout | None:
    """Repeat the estimate on three quarters of the log, and test it on the last quarter."""
    (z, residuals), split = (fit.regressors, fit.residuals), -(len(fit.residuals) // 4)
    first = least_squares(z[:split], residuals[:split])
    if len(first.residuals) < 2 * z.shape[1] or first.excitation <= LEAST_EXCITATION:
        return None
    to_ball = to_unit_ball(enclose(first.residuals, fit.rounding, margin, shape))
    misses = residuals[split:] - z[split:] @ first.coefficients.T
    radii = np.linalg.norm(misses @ to_ball.T, axis=1)
    return Holdout(len(radii), int(np.sum(radii > 1)), float(radii.max()))


def confidence_matrix(data: Data, fit: Regression, level: float) -> Array:
    """Return a confidence set's G. It is widened if instrumental variables show a bias."""
    unknowns, lagged = data.n + data.m, data.lagging
    if lagged:  # its model also has a constant, and the disturbances' coefficients
        unknowns += 1 + lagged.model.on_disturbances.shape[1]
    moving = ~long_rests(data.x, data.u, data.x_next)  # a rest repeats one rounding error
    residuals = fit.residuals if moving.all() else fit.residuals[moving]
    S = covariance_of(residuals, unknowns, fit.rounding)
    errors = fit.residuals @ to_unit_ball(S).T
    if lagged:  # its whitened regressors leave out what the disturbances explain
        white = lagged.model.squares.white
        return score_bound(errors, white, level, lagged.stride) * S / data.T
    series, rows = chained(data.x, data.u, data.x_next)
    overlap = max(int(rows[1] - rows[0]), 1)  # so many transitions of a stride share their noise
    G = score_bound(errors, fit.regressors, level, overlap) * S / data.T
    depth = max(min(_INSTRUMENTS, data.T // ((_ROWS_PER_INSTRUMENT + 2) * data.m * overlap)), 2)
    past = series.windows(Lags(1, depth), most=_MOST_ROWS)
    order = np.argsort(rows[past.starts])
    inputs = np.hstack([past.x[order, data.n :], past.u[order]])
    if len(inputs) < _ROWS_PER_INSTRUMENT * inputs.shape[1]:
        return G
    inputs -= np.tile(data.origin.u, depth)
    G *= ceil(len(series.y) / _MOST_ROWS)  # a smaller set could miss a bias too small for the test
    return G + _bias(fit, S, rows[past.starts][order], inputs, level, overlap)


def _bias(
    fit: Regression, S: Array, rows: IntArray, inputs: Array, level: float, overlap: int
) -> Array | float:
    """Return what G needs to cover the fit that takes past inputs as instruments. That is zero
    unless it differs from least squares beyond chance, or the residuals are autocorrelated.

    Coloured noise and sensor noise are correlated with the state, so they bias least squares
    however long the log is. They are not correlated with an input that does not react to them.
    """
    regressors, count = fit.regressors[rows], len(rows)
    errors = fit.residuals[rows] @ to_unit_ball(S).T
    # The first stage of two-stage least squares: what the past inputs explain of the regressors.
    explained = regressors - least_squares(inputs, regressors).residuals
    basis, strengths, directions = np.linalg.svd(explained / np.sqrt(count), full_matrices=False)
    kept = strengths > _RELEVANT
    if not kept.any():
        return 0.0
    instruments, strengths = basis[:, kept] * np.sqrt(count), strengths[kept]
    # Least squares has left no error along the regressors, so the test is on the rest.
    rest = least_squares(regressors, instruments).residuals
    basis, lengths, _ = np.linalg.svd(rest / np.sqrt(count), full_matrices=False)
    new = basis[:, lengths > 1e-6] * np.sqrt(count)
    if not new.size:
        return 0.0
    score, chance = np.sum((errors.T @ new) ** 2), score_bound(errors, new, _TEST_LEVEL, overlap)
    if not (score / count > chance or _is_autocorrelated(errors, overlap)):
        return 0.0
    shift = errors.T @ instruments / count / strengths @ directions[kept]
    scatter = score_bound(errors - regressors @ shift.T, instruments, level, overlap) / count
    scatter /= strengths.min() ** 2
    # The smallest of the ellipsoids (1 + a) bias bias' + (1 + 1/a) scatter S around their sum.
    a = np.sqrt(scatter) / np.linalg.norm(shift, 2)
    bias = np.linalg.cholesky(S) @ shift  # in the states' own units
    return (1 + a) * bias @ bias.T + (1 + 1 / a) * scatter * S


def _is_autocorrelated(errors: Array, overlap: int) -> bool:
    """Whether some direction of the residuals is like itself one step later, beyond chance."""
    lagged = errors[overlap:].T @ errors[:-overlap] / len(errors)
    quantile = scipy.special.ndtri(_TEST_LEVEL)
    chance = (quantile + np.sqrt(len(lagged)) - 1) * np.sqrt(overlap / len(errors))
    return bool(np.linalg.eigvalsh(lagged + lagged.T)[-1] / 2 > chance)
