"""Discrete-time Riccati equations: that of the LQR, and that of H-infinity type."""

from contextlib import suppress

import numpy as np
import scipy

from .arrays import Array, identity

_MOST_DOUBLINGS = 30  # they reach a horizon of a billion steps
_ACCURATE = 1e-12  # the relative residual that counts as solved


def lqr_by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """Return the LQR's cost-to-go by doubling the horizon (Anderson, 1978), in a quarter of SciPy's
    time. Return None if it has no limit, or loses digits, as when the weights are far apart."""
    reach, unit = B.dot(np.linalg.solve(R, B.T)), identity(len(A))
    power, G, P = A, reach, Q
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_DOUBLINGS):
            inverse = np.linalg.inv(unit + G.dot(P))
            loop = inverse.dot(power)
            G = G + power.dot(inverse).dot(G).dot(power.T)
            P = P + power.T.dot(P).dot(loop)
            power = power.dot(loop)
            if np.vdot(power, power) < _ACCURATE:
                residual = Q + A.T.dot(P).dot(np.linalg.solve(unit + reach.dot(P), A)) - P
                is_accurate = np.abs(np.linalg.solve(P, residual)).max() < _ACCURATE
                return (P + P.T) / 2 if is_accurate else None
    return None


def solve_game(A: Array, B: Array, Q: Array, R: Array, cross: Array | None = None) -> Array | None:
    """Return the stabilising solution of a Riccati equation whose R may be indefinite, as in the
    game of H-infinity control. Return None unless there is one, and it is semidefinite."""
    Q, R = (Q + Q.T) / 2, (R + R.T) / 2
    for balanced in (False, True):
        try:
            with np.errstate(all="ignore"):
                P = scipy.linalg.solve_discrete_are(A, B, Q, R, None, cross, balanced)
            values = np.linalg.eigvalsh(P)
        except np.linalg.LinAlgError:
            return None
        except ValueError:  # SciPy could not sort the eigenvalues, and balancing may help
            continue
        return P if values[0] >= -1e-9 * values[-1] else None
    return None
