"""The statistics of a least-squares fit: how far noise alone can move its coefficients."""

from math import isqrt

import numpy as np
import scipy

from ..util.arrays import Array, balance

# Correlated noise is measured by sums over blocks of rows. With fewer blocks, that says nothing.
_MOST_BLOCKS, _LEAST_BLOCKS = 200, 4
_SPANS = 4  # a block holds this many times the rows whose noise is known to overlap


def covariance_of(residuals: Array, unknowns: int, floor: Array) -> Array:
    """Return the covariance, definite even where noise misses a direction, as in an integrator.

    ``unknowns`` were fitted per column, and ``floor`` is each column's rounding.
    """
    covariance = residuals.T @ residuals / max(len(residuals) - unknowns, 1)
    return covariance + np.diag(1e-10 * np.diag(covariance) + floor**2)


def to_unit_ball(G: Array) -> Array:
    """Return the matrix that maps the ellipsoid of G to the unit ball."""
    balanced, scale = balance(G)
    return np.linalg.inv(np.linalg.cholesky(balanced)) / scale


def score_bound(errors: Array, regressors: Array, level: float, overlap: int = 1) -> float:
    """Return q, such that ``|errors' regressors|^2 / T <= q`` with probability ``level``.

    Both have unit second moments, and their rows are in order of time. For white noise, q is a
    quantile of Fisher's F distribution. Correlated or heteroscedastic noise shows in the sums over
    blocks of rows, whose first two moments give another F distribution (Satterthwaite's
    approximation). The larger quantile counts. ``overlap`` consecutive rows share their noise.
    """
    (T, p), d = errors.shape, regressors.shape[1]
    white = p * d * float(scipy.special.fdtri(p * d, max(T - d, 1), level))
    count = min(isqrt(T), T // (_SPANS * overlap), _MOST_BLOCKS)
    if count < _LEAST_BLOCKS:
        return white * overlap
    blocks = zip(np.array_split(errors, count), np.array_split(regressors, count), strict=True)
    sums = np.array([(e.T @ z).ravel() for e, z in blocks]) / np.sqrt(T)
    gram = sums @ sums.T
    mean, square = np.trace(gram), np.sum(gram**2) - np.sum(np.diag(gram) ** 2)
    freedom = float(np.clip(mean**2 / (square or np.inf) * (count - 1) / count, 1, p * d))
    quantile = float(scipy.special.fdtri(freedom, freedom * (count - 1), level))
    return max(white, float(mean) * count / (count - 1) * quantile)


def spectral_share(rows: int, columns: int, level: float) -> float:
    """Return the quantile of a Gaussian matrix's squared spectral norm over that of its sum of
    squares. The first is Johnstone's (Annals of Statistics 29, 2001), with Chiani's gamma
    approximation of the Tracy-Widom law (J. Multivariate Analysis 129, 2014)."""
    if rows == 1:
        return 1.0
    a, b = np.sqrt([rows - 0.5, columns - 0.5])
    tracy_widom = 0.186054 * scipy.special.gammaincinv(46.446, level) - 9.84801
    largest = (a + b) ** 2 + (a + b) * np.cbrt(1 / a + 1 / b) * tracy_widom
    return float(min(largest / scipy.special.chdtri(rows * columns, 1 - level), 1.0))
