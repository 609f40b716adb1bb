"""Least squares by the SVD, accurate whatever the units, the rank, or the sizes of the rows; and
the statistics of such a fit, which say how far noise alone can move its coefficients."""

from math import isqrt
from typing import NamedTuple

import numpy as np
import scipy

from ..util.arrays import Array, balance

# Differences below this share of a signal's spread are taken for the log's rounding. The lagged
# signals of several outputs, or of a clean log, are linearly dependent to that accuracy.
EXACT = 1e-7
# Below this ratio of singular values, rounding alone moves the fit by more than 1e-6.
LEAST_EXCITATION = 1e-10
# The rows of an unstable plant can grow until rounding hides the first ones. They are then scaled
# down to at most this many times the size of the smallest few.
_ROW_RANGE = 1e4
_WEAK = 1e-8  # below this excitation, that scaling is tried
_SMALL = 2048  # entries, up to which an SVD alone is quicker than one after a QR factorisation
# Correlated noise is measured by sums over blocks of rows. Fewer blocks would be too few samples.
_MOST_BLOCKS, _LEAST_BLOCKS = 200, 4
_SPANS = 4  # a block has this many times the rows whose noise is known to overlap


class Squares(NamedTuple):
    """The fit ``targets = z @ coefficients.T + residuals``, on the numerical rank of z."""

    coefficients: Array
    residuals: Array
    whitening: Array  # W, such that W z has unit second moment
    white: Array  # W z
    size: Array  # root mean square of each column of z
    excitation: float  # smallest singular value over largest, with columns scaled alike
    weakest: Array  # the direction of that value, in those scaled columns


def least_squares(z: Array, targets: Array, cut: float = LEAST_EXCITATION) -> Squares:
    """Fit each column of ``targets``. A direction of z whose relative singular value is below
    ``cut`` gets no coefficient, and is whitened like the weakest of the others."""
    size = column_size(z)
    scale = np.where(size > 0, size, 1.0)
    z = z / scale
    _, values, directions = np.linalg.svd(_compressed(z), full_matrices=len(z) < z.shape[1])
    if len(z) < z.shape[1]:
        values = np.pad(values, (0, z.shape[1] - len(z)))
    largest = values[0] or 1.0
    is_seen = values > cut * largest
    least = values[is_seen].min(initial=largest)
    whitening = directions * (len(z) ** 0.5 / np.maximum(values, least))[:, None]
    white, from_white = z @ whitening.T, whitening * (is_seen / len(z))[:, None]
    coefficients, residuals = np.zeros((targets.shape[1], z.shape[1])), targets
    # Refinement brings exact data's residuals down to rounding. Each pass multiplies the error by
    # the unit roundoff times the condition number, so two do if that is below a million.
    for _ in range(2 if largest < 1e6 * least else 3):
        coefficients += residuals.T.dot(white).dot(from_white)
        del residuals  # a long log's are large
        residuals = z.dot(-coefficients.T)
        residuals += targets
    excitation = float(values[-1] / largest)
    return Squares(
        coefficients / scale, residuals, whitening / scale, white, size, excitation, directions[-1]
    )


def column_peak(z: Array) -> Array:
    """Return each column's largest magnitude. NumPy reduces contiguous rows far faster."""
    return np.abs(z.T, order="C").max(axis=1)


def column_size(z: Array) -> Array:
    """Return each column's root mean square, without overflow."""
    peak = column_peak(z)
    scaled = z / np.where(peak > 0, peak, 1.0)
    return peak * np.sqrt(np.ones(len(z)).dot(np.square(scaled, out=scaled)) / len(z))


def weighted_squares(z: Array, targets: Array) -> tuple[Squares, Array | None]:
    """Return the fit, and the rows' weights if it needed any. The huge rows of a plant that ran
    away can hide a direction, so they are scaled down. Their noise then stays within its bound."""
    plain, few = least_squares(z, targets), 3 * z.shape[1]
    if not plain.excitation < _WEAK or len(z) <= few or not z.any(axis=0).all():
        return plain, None

    def small(values: Array) -> float:
        """Return the largest of the few smallest values that are not zero."""
        values = np.sort(values[values > 0])
        return float(values[min(few, len(values) - 1)])

    sizes = np.abs(z / [small(np.abs(column)) for column in z.T]).max(axis=1)
    weights = 1 / np.maximum(sizes / (_ROW_RANGE * small(sizes)), 1.0)
    if weights.min() >= 1 / _ROW_RANGE**0.5:
        return plain, None
    scaled = least_squares(z * weights[:, None], targets * weights[:, None])
    return (scaled, weights) if scaled.excitation > _WEAK else (plain, None)


def _compressed(z: Array) -> Array:
    """Return a few rows with the same z'z. Each block that fits the cache gives the R of its QR."""
    if z.size <= _SMALL:
        return z
    return np.vstack([np.linalg.qr(z[i : i + 8192], mode="r") for i in range(0, len(z), 8192)])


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


def covariance_of(residuals: Array, unknowns: int, floor: Array | float) -> Array:
    """Return the residuals' covariance, after a fit of so many ``unknowns`` per column. ``floor``,
    each column's rounding, keeps it definite where noise misses a direction."""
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
    """Return the factor that turns a bound on a Gaussian matrix's sum of squares into one, at the
    same ``level``, on its squared spectral norm (Johnstone, Annals of Statistics 29, 2001; with the
    gamma approximation of the Tracy-Widom law by Chiani, J. Multivariate Analysis 129, 2014)."""
    if rows == 1:
        return 1.0
    a, b = np.sqrt([rows - 0.5, columns - 0.5])
    tracy_widom = 0.186054 * scipy.special.gammaincinv(46.446, level) - 9.84801
    largest = (a + b) ** 2 + (a + b) * np.cbrt(1 / a + 1 / b) * tracy_widom
    return float(min(largest / scipy.special.chdtri(rows * columns, 1 - level), 1.0))
