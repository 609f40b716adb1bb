"""The constants of a tube, which `compiled/horizon/tube.py` explains."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .gain import Gain
from .loop import Loop, contraction
from .plants import Plants


class Tube(NamedTuple):
    ripple: Array  # per channel, then on the squares of beta and of the norm at the end
    end_norm: Array  # upper triangular, on [x; slow]; it has no rows if nothing can be proved
    end_reach: Array
    end_drift: Array
    growth: Array | None = None  # per step from 0 to the last: a factor on those two, if not one


def filtered_tube(loop: Loop, seen: Array, spread: Array, steps: int) -> Tube:
    """Return that of a loop with an offset filter, on the channels ``seen`` of z."""
    states, on_state = loop.pulses(steps), seen @ loop.to_z
    ripple = np.linalg.norm(on_state @ states + seen @ loop.drift, axis=2).T
    drift = np.linalg.norm(seen @ loop.drift, axis=1)
    if (norm := contraction(loop, on_state / spread[:, None])) is None:
        # The tube is then only an estimate, so it does not feed on itself.
        return Tube(np.vstack([ripple, np.zeros((2, steps))]), loop.A[:0], 0 * drift, drift)
    end_norm = triangle(norm.factor, loop.unit)
    on_q = np.linalg.norm(loop.C * loop.unit @ np.linalg.inv(norm.factor * loop.unit), 2)
    reach = np.maximum(norm.largest(on_state, loop.unit), drift * on_q / (1 - norm.rate))
    squares = [w * growth[-1] for w, growth in (on_squares(M @ states) for M in (loop.C, end_norm))]
    return Tube(np.vstack([ripple, *squares]), end_norm, reach, drift)


def level_tube(plants: Plants, gain: Gain, groups: list[Array], steps: int) -> Tube:
    """Return that of a gain alone, which ends in a level set of P. Each channel is the norm of a
    group of rows on z."""
    n, size = plants.centre.shape
    K, unit, errors = np.vstack([np.eye(n), gain.F]), plants.unit[:n], [plants.D]
    for _ in range(steps - 1):
        errors.append(plants.centre @ K @ errors[-1])
    end_norm, on_z = np.linalg.cholesky(gain.P * unit * unit[:, None]).T, K @ np.array(errors)
    from_ball = K * unit @ np.linalg.inv(end_norm)
    squares, growth = zip(
        on_squares(plants.U @ on_z), on_squares(end_norm / unit @ on_z[:, :n]), strict=True
    )
    ripple = np.array([*(norms(M @ on_z) for M in groups), *squares])
    reach = np.array([np.linalg.norm(M @ from_ball, 2) for M in groups])
    end_norm = np.pad(end_norm / unit, ((0, 0), (0, size)))
    return Tube(ripple, end_norm.astype(float), reach, 0 * reach, np.array(growth))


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
