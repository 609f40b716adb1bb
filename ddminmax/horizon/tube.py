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
    squares = [_on_squares(M @ states) for M in (loop.C, end_norm)]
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
    ripple = [np.linalg.norm(M @ on_z, 2, (1, 2)) for M in groups]
    ripple += [_on_squares(plants.U @ on_z), _on_squares(end_norm / unit @ on_z[:, :n])]
    reach = np.array([np.linalg.norm(M @ from_ball, 2) for M in groups])
    return Tube(np.array(ripple), np.pad(end_norm / unit, ((0, 0), (0, size))), reach, 0 * reach)


def triangle(M: Array, unit: Array) -> Array:
    """Return an upper triangular matrix with the same norm of each product."""
    return np.linalg.qr(M * unit)[1] / unit


def _on_squares(pulses: Array) -> Array:
    """Return weights such that ``|sum of G_j w_j|^2 <= sum of weight_j |w_j|^2``, by the
    Cauchy-Schwarz inequality. The G_j are ``pulses``."""
    norms = np.linalg.norm(pulses, 2, (1, 2))
    shares = pulses / np.sqrt(np.maximum(norms, 1e-300))[:, None, None]
    return np.linalg.norm(np.hstack(list(shares)), 2) ** 2 * norms
