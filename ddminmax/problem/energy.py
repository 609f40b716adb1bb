"""The plant that needs the least noise energy.

Without a prior it is the least-squares one: any other adds a semidefinite term to the sum of r r'.
"""

import numpy as np

from ..identify.squares import least_squares
from ..util.arrays import Array
from .minimax import ALLOWED, WeightedRows, minimax

_MOST_CUTS = 100
_NO_ROOM = 1e-12  # stands in for zero where the residuals use up the whole bound


def least_energy(z: Array, r: Array, prior: WeightedRows | None) -> tuple[float, Array]:
    """Return the factor by which the mean of r r' exceeds the identity, and the shift that gives
    it, as `minimax` does. With a prior, the factor only says whether it is above one."""
    squares = least_squares(z, r)
    used, axes = np.linalg.eigh(squares.residuals.T @ squares.residuals / len(z))
    centre = squares.coefficients.T
    if prior is None or used[-1] > ALLOWED:
        return float(used[-1]), centre
    # What is left of the bound is an ellipsoid of plants, |R move| <= 1 in the spectral norm. Each
    # direction of that norm is one sample for `minimax`, so the worst ones are added as cuts.
    from_room = axes * np.sqrt(np.maximum(1 - used, _NO_ROOM))
    prior = WeightedRows(prior.z, prior.errors(centre), prior.shapes @ from_room)
    cuts = R = np.asarray(np.linalg.qr(z / np.sqrt(len(z)), mode="r"))
    for _ in range(_MOST_CUTS):
        best = minimax(cuts, np.zeros((len(cuts), r.shape[1])), shaped=prior)
        directions, lengths, _ = np.linalg.svd(R @ best.shift, full_matrices=False)
        worst = max(best.upper, float(lengths[0]) ** 2)
        if best.upper > ALLOWED or worst <= ALLOWED:
            break
        cuts = np.vstack([cuts, directions.T[lengths**2 > best.upper] @ R])
    return worst, centre + best.shift @ from_room.T
