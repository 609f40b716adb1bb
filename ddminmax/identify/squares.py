"""Least squares by the SVD, accurate whatever the units, the rank, or the sizes of the rows."""

from dataclasses import dataclass

import numpy as np

from ..util.arrays import Array

# Below this ratio of singular values, rounding alone moves the fit by more than 1e-6.
LEAST_EXCITATION = 1e-10
# The rows of an unstable plant can grow until rounding hides the first ones. They are then scaled
# down to at most this many times the size of the smallest few.
_ROW_RANGE = 1e4
_WEAK = 1e-8  # below this excitation, that scaling is tried
_SMALL = 2048  # entries, up to which an SVD alone is quicker than one after a QR factorisation


@dataclass(frozen=True)
class Squares:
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


def row_weights(z: Array) -> Array | None:
    """Return factors of at most one that scale down the rows of a plant that ran away; None if it
    did not. A transition that is scaled down still has its noise within the bound."""
    few = 3 * z.shape[1]
    if len(z) <= few or not z.any(axis=0).all():
        return None

    def small(values: Array) -> float:
        values = np.sort(values[values > 0])
        return float(values[min(few, len(values) - 1)])

    sizes = np.abs(z / [small(np.abs(column)) for column in z.T]).max(axis=1)
    weights = 1 / np.maximum(sizes / (_ROW_RANGE * small(sizes)), 1.0)
    return weights if weights.min() < 1 / _ROW_RANGE**0.5 else None


def weighted_squares(z: Array, targets: Array) -> tuple[Squares, Array | None]:
    """Fit, with `row_weights` if a few huge rows hide some direction."""
    plain = least_squares(z, targets)
    weights = row_weights(z) if plain.excitation < _WEAK else None
    if weights is None:
        return plain, None
    scaled = least_squares(z * weights[:, None], targets * weights[:, None])
    return (scaled, weights) if scaled.excitation > _WEAK else (plain, None)


def _compressed(z: Array) -> Array:
    """Return a few rows with the same z'z. Each block that fits the cache gives the R of its QR."""
    if z.size <= _SMALL:
        return z
    return np.vstack([np.linalg.qr(z[i : i + 8192], mode="r") for i in range(0, len(z), 8192)])
