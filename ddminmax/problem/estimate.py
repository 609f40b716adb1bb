"""A bound on the noise from the residuals of a fit, and its test on unseen samples."""

from typing import NamedTuple

import numpy as np

from ..identify.chance import covariance_of, to_unit_ball
from ..identify.squares import LEAST_EXCITATION, least_squares
from ..util.arrays import Array
from .minimax import squared_norms
from .regression import Regression

_OUTERMOST = 2000  # only so many of the largest residuals shape the ellipsoid
_REWEIGHTINGS = 50
_RIDGE = 0.1  # this share of the residuals' covariance is added to the ellipsoid


class Holdout(NamedTuple):
    """How an estimate from the first three quarters of a log held on the rest."""

    samples: int
    outside: int
    worst: float  # the largest residual, in radii of that estimate


def enclose(residuals: Array, rounding: Array, margin: float, shape: str) -> Array:
    """Return a G that holds the least-squares residuals, with a margin. Another plant might fit in
    a smaller set, but one outlier would pull that plant towards itself and exclude the true one."""
    points, G = np.vstack([residuals, np.diag(rounding)]), np.eye(len(rounding))
    if shape == "ellipsoid":
        G = _least_volume(points, covariance_of(residuals, 0, rounding))
    return G * squared_norms(points @ to_unit_ball(G).T).max() * margin**2 * (1 + 1e-8)


def _least_volume(points: Array, covariance: Array) -> Array:
    """Return about the shape of the smallest ellipsoid around the points and their opposites, by
    Titterington's reweighting of the outermost. A ridge keeps it from growing thin."""
    to_ball, size = to_unit_ball(covariance), len(covariance)
    white = points @ to_ball.T
    if len(white) > _OUTERMOST:
        white = white[np.argpartition(-squared_norms(white), _OUTERMOST)[:_OUTERMOST]]
    weights = np.ones(len(white))
    for _ in range(_REWEIGHTINGS):
        weights /= weights.sum()
        G = (white.T * weights) @ white + _RIDGE * np.eye(size)
        weights *= np.einsum("ij,ij->i", white @ np.linalg.inv(G), white)
    from_ball = np.linalg.inv(to_ball * np.sqrt(np.diag(covariance)))
    from_ball *= np.sqrt(np.diag(covariance))[:, None]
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
