"""The Riccati equation of H-infinity type."""

import numpy as np
from scipy.linalg import solve_discrete_are

from .arrays import Array


def solve_game(A: Array, B: Array, Q: Array, R: Array, cross: Array | None = None) -> Array | None:
    """Return the stabilising solution of a Riccati equation if it has one that is semidefinite."""
    for balanced in (False, True):
        try:
            with np.errstate(all="ignore"):
                P = solve_discrete_are(A, B, (Q + Q.T) / 2, (R + R.T) / 2, None, cross, balanced)
            values = np.linalg.eigvalsh(P)
        except np.linalg.LinAlgError:
            return None
        except ValueError:  # the eigenvalues could not be sorted
            continue
        return P if values[0] >= -1e-9 * values[-1] else None
    return None
