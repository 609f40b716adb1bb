"""The constants of a tube, which `compiled/horizon/tube.py` explains."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .gain import Gain
from .plants import Plants


class Tube(NamedTuple):
    """Each field becomes the one of that name in a plan's `LoopConstants`, which describes it."""

    impulse_bound: Array
    end_norm: Array  # it has no rows if nothing can be proved
    end_reach: Array
    end_drift: Array
    growth: Array | None = None  # None stands for ones


def level_tube(plants: Plants, gain: Gain, groups: list[Array], steps: int) -> Tube:
    """Return the tube of a regulator, which ends in a level set of P. Each channel is the norm of a
    group of rows on z."""
    n = len(plants.centre)
    K, unit, errors = np.vstack([np.eye(n), gain.F]), plants.unit[:n], [plants.D]
    for _ in range(steps - 1):
        errors.append(plants.centre @ K @ errors[-1])
    end_norm, on_z = np.linalg.cholesky(gain.P * unit * unit[:, None]).T, K @ np.array(errors)
    from_ball = K * unit @ np.linalg.inv(end_norm)
    squares, growth = zip(
        on_squares(plants.U @ on_z), on_squares(end_norm / unit @ on_z[:, :n]), strict=True
    )
    impulse_bound = np.array([*(norms(M @ on_z) for M in groups), *squares])
    reach = np.array([np.linalg.norm(M @ from_ball, 2) for M in groups]).clip(1e-30)
    return Tube(impulse_bound, end_norm / unit, reach, 0 * reach, np.array(growth))


def norms(matrices: Array) -> Array:
    """Return the spectral norm of each matrix in a stack. That of a row needs no SVD."""
    return np.linalg.norm(matrices, "fro" if 1 in matrices.shape[1:] else 2, (1, 2))


def triangle(M: Array, unit: Array) -> Array:
    """Return an upper triangular matrix with the same norm of each product."""
    return np.linalg.qr(M * unit)[1] / unit


def on_squares(pulses: Array) -> tuple[Array, Array]:
    """Return weights, and a factor for each k from zero on, such that over the first k of the
    ``pulses`` G_j, ``|sum of G_j w_j|^2 <= factor_k sum of weight_j |w_j|^2``. This is the
    Cauchy-Schwarz inequality."""
    weights = norms(pulses)
    shares = pulses / np.sqrt(np.maximum(weights, 1e-300))[:, None, None]
    sums = np.cumsum(shares @ shares.transpose(0, 2, 1), axis=0)
    return weights, np.r_[0.0, np.linalg.eigvalsh(sums)[:, -1]]
