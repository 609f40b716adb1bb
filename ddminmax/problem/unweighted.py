"""A semidefinite Q: the directions of the state that it leaves without a weight.

Each mode that neither grows nor decays must still be observable in the cost. Otherwise a weaker
gain always costs less: the SDP has no optimum, as the Riccati equation has no stabilising solution.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..util.arrays import Array, block_diagonal, root
from ..util.riccati import solve_game
from .consistency import CheckedFit, find_plant, sample_bound
from .ellipsoids import axes_of, is_singular, to_ball
from .noise import ConfidenceSet, Energy, Noise
from .prior import KnownColumns
from .regression import Regression

# An unweighted direction gets this share of the largest weight, on signals of the data's size, so
# that the invariant ellipsoid stays bounded.
_LEAST_WEIGHT = 1e-9
_SCATTER = 3.0  # a fit is taken to be off by up to this many noise radii over sqrt(T)
_NEAR = 1e-3  # A v = mode v counts as exact within this share of the fit's own error in it


def made_definite(Q: Array, size: Array) -> Array:
    """Return Q, with the least weight on the directions that have none."""
    if not is_singular(Q):
        return Q
    rows = _unweighted(Q, size).T / size
    return Q + _LEAST_WEIGHT * np.linalg.eigvalsh(Q * size * size[:, None])[-1] * rows.T @ rows


def check_detectable(Q: Array, noise: Noise, known: CheckedFit, decay: float) -> None:
    """Raise ``ValueError`` if a plant that fits has an unweighted mode of magnitude ``decay``.
    If no gain stabilises all the plants, no weight would help, and the controller says so."""
    fit, n = known.fit, len(Q)
    is_bound = known.fitting_plant is not None and not isinstance(noise, ConfidenceSet)
    # First find the modes that are within the fit's likely error, and then test each on the bound.
    error = sample_bound(noise, fit) * (known.fitting_plant is not None)
    error *= _SCATTER**2 / len(fit.residuals) if is_bound else 1.0
    for mode, vector in _unweighted_modes(Q, fit, error, decay):
        columns = _with_mode(known, mode, vector)
        if not is_bound or find_plant(fit, noise, columns).plant is not None:
            if _is_too_wide(noise, known, decay):
                return
            shares = np.abs(vector) / fit.size[:n]
            states = ", ".join(f"x[{i}]" for i in np.flatnonzero(shares > 0.1 * shares.max()))
            raise ValueError(
                f"Q is singular, and gives no weight to a mode in {states} whose magnitude the "
                f"data cannot tell from {decay:g}. No gain is then the best, as a weaker one "
                "always costs less. Give that mode a weight"
            )


def _is_too_wide(noise: Noise, known: CheckedFit, decay: float) -> bool:
    """Whether the plants that fit fill an ellipsoid, ``fit + D Delta U``, that no gain stabilises.
    By the small-gain theorem, that is so if no gain brings the H-infinity norm from D to U below 1.
    """
    fit, plant, columns = known
    if plant is None or columns or not isinstance(noise, Energy | ConfidenceSet):
        return False
    n, G = len(plant), sample_bound(noise, fit)
    if isinstance(noise, Energy):
        G = G - fit.residuals.T @ fit.residuals / len(fit.residuals)
    rows = decay * fit.size[:n, None]
    plant, D, U = fit.plant * fit.size / rows, root(G).T / rows, fit.whitening * fit.size
    # The game's cost is |U [x; u]|^2 - |w|^2, and its players choose u and w.
    weight = block_diagonal(U.T @ U, -np.eye(D.shape[1]))
    A, inputs = plant[:, :n], np.hstack([plant[:, n:], D])
    P = solve_game(A, inputs, weight[:n, :n], weight[n:, n:], weight[:n, n:])
    return P is None or bool(np.any(np.linalg.eigvalsh(D.T @ P @ D) >= 1))


def _unweighted_modes(
    Q: Array, fit: Regression, error: Array, decay: float
) -> Iterator[tuple[complex, Any]]:
    """Yield the unweighted modes of that magnitude which a plant within ``error`` of the fit has.
    This is the Hautus test, at the angles that the fit suggests."""
    n = len(Q)
    size, A = fit.size[:n], fit.plant[:, :n]
    basis = _unweighted(Q, size)
    within = basis.T @ (A * size / size[:, None]) @ basis
    angles = np.angle(np.r_[1, -1, np.linalg.eigvals(within), np.linalg.eigvals(A)])
    free = size[:, None] * basis
    free = free @ np.linalg.inv(np.linalg.qr(fit.whitening[:, :n] @ free, mode="r"))
    white = to_ball(error, fit.rounding)
    # A mode is possible if some unweighted direction is its eigenvector, to within the error.
    for mode in decay * np.exp(1j * np.unique(np.abs(angles))):
        _, misses, directions = np.linalg.svd(white @ (A @ free - mode * free))
        if misses[-1] <= 1:
            yield mode, free @ directions[-1].conj()


def _with_mode(known: CheckedFit, mode: complex, vector: Any) -> KnownColumns:
    """Return ``A vector = mode vector`` as two known columns, beside those of the prior."""
    A, B = np.split(known.fit.plant, [len(vector)], axis=1)
    miss = max(np.linalg.norm(A @ vector - mode * vector), _NEAR**3 * np.linalg.norm(vector))
    z, values = (np.array([v.real, v.imag]) for v in (vector, mode * vector))
    z = np.hstack([z, np.zeros((2, B.shape[1]))])
    columns = KnownColumns(z, values, radii=np.full(2, _NEAR * miss))
    if known.known_columns is None:
        return columns
    return KnownColumns._make(map(np.concatenate, zip(columns, known.known_columns, strict=True)))


def _unweighted(Q: Array, size: Array) -> Array:
    """Return an orthonormal basis of the null space of Q, on states divided by their sizes."""
    return np.linalg.qr((axes_of(Q)[1] / size).T).Q
