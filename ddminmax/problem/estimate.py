"""A bound on the noise from the residuals of a fit, and its test on unseen samples."""

from typing import NamedTuple

import numpy as np

from ..identify.chance import covariance_of, to_unit_ball
from ..identify.squares import LEAST_EXCITATION, least_squares
from ..util.arrays import Array
from .regression import Regression

_OUTERMOST, _REWEIGHTINGS, _RIDGE = 2000, 50, 0.1


class Holdout(NamedTuple):
    """How an estimate from the first three quarters of a log held on the rest."""

    samples: int
    outside: int
    worst: float  # the largest residual, in radii of that estimate


def enclose(residuals: Array, rounding: Array, margin: float, shape: str) -> Array:
    """Return the estimated G. A smaller set would fit some other plant, but one outlier pulls that
    plant towards itself, and leaves only wrong ones inside."""
    points, G = np.vstack([residuals, np.diag(rounding)]), np.eye(len(rounding))
    if shape == "ellipsoid":
        G = _least_volume(points, covariance_of(residuals, 0, rounding))
    return G * _squares(points @ to_unit_ball(G).T).max() * margin**2 * (1 + 1e-8)


def _least_volume(points: Array, covariance: Array) -> Array:
    """Return about the shape of the smallest ellipsoid around the points and their opposites, by
    Titterington's reweighting of the outermost. A ridge keeps it from growing thin."""
    to_ball, size = to_unit_ball(covariance), len(covariance)
    white = points @ to_ball.T
    if len(white) > _OUTERMOST:
        white = white[np.argpartition(-_squares(white), _OUTERMOST)[:_OUTERMOST]]
    weights = np.ones(len(white))
    for _ in range(_REWEIGHTINGS):
        weights /= weights.sum()
        G = (white.T * weights) @ white + _RIDGE * np.eye(size)
        weights *= np.einsum("ij,ij->i", white @ np.linalg.inv(G), white)
    from_ball = np.linalg.inv(to_ball * np.sqrt(np.diag(covariance)))
    from_ball *= np.sqrt(np.diag(covariance))[:, None]
    return from_ball @ G @ from_ball.T


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def hold_out(fit: Regression, margin: float, shape: str) -> Holdout | None:
    (z, residuals), split = (fit.regressors, fit.residuals), -(len(fit.residuals) // 4)
    first = least_squares(z[:split], residuals[:split])
    if len(first.residuals) < 2 * z.shape[1] or first.excitation <= LEAST_EXCITATION:
        return None
    to_ball = to_unit_ball(enclose(first.residuals, fit.rounding, margin, shape))
    misses = residuals[split:] - z[split:] @ first.coefficients.T
    radii = np.linalg.norm(misses @ to_ball.T, axis=1)
    return Holdout(len(radii), int(np.sum(radii > 1)), float(radii.max()))
