"""The paper's SDP for any terms of the S-procedure, stated in NumPy and solved by CVXOPT. It uses
nothing of ddminmax.

A term is a matrix N for which the plant obeys ``[I A B] N [I A B]' >= 0``.
"""

import numpy as np
from cvxopt import matrix, solvers
from scipy.linalg import block_diag


def sample_terms(x, u, x_next, bound):
    """``bound`` is on the leading entries of [x_next; -x; -u]."""
    v = np.hstack([x_next, -x, -u])
    return [np.pad(bound, (0, len(row) - len(bound))) - np.outer(row, row) for row in v]


def least_gamma(terms, plant, x0, Q=1.0, R=1.0, limits=(), decay=1.0):
    """Q and R are diagonals, and each limit is a row M with ``|M [x; u]| <= 1``. The true ``plant``
    only centres the first block, by a congruence."""
    (A, B), x0 = plant, np.asarray(x0)
    n, m = B.shape
    root = np.sqrt(block_diag(np.eye(n) * Q, np.eye(m) * R))
    centre = np.eye(2 * n + m)
    centre[:n, n:] = np.hstack([A, B])
    centred = np.array([centre @ term @ centre.T for term in terms])
    units = np.sqrt(np.median(np.abs(np.diagonal(centred, 0, 1, 2)), axis=0))
    centre[n:] *= units[:n].max() / units[n:].max()
    centred = np.array([centre @ term @ centre.T for term in terms])
    centred /= np.abs(centred).max(axis=(1, 2), keepdims=True)
    lower, core = np.tril_indices(n), n * (n + 1) // 2 + m * n

    def blocks(y):
        H = np.zeros((n, n))
        H[lower] = H.T[lower] = y[: len(lower[0])]
        K, gamma = np.vstack([H, y[core - m * n : core].reshape(m, n)]), y[core]
        top = np.pad(H, (0, n + m)) - np.tensordot(y[core + 1 :], centred, 1)
        moved, cost = centre[:, n:] @ K / decay, root @ K
        zero = np.zeros((2 * n + m, n + m))
        return [
            np.block(
                [[top, moved, zero], [moved.T, H, cost.T], [zero.T, cost, gamma * np.eye(n + m)]]
            ),
            H - np.outer(x0, x0),
            *(np.block([[H, (M @ K)[:, None]], [M @ K, 1.0]]) for M in np.array(limits, float)),
        ]

    unit = np.eye(core + 1 + len(terms))
    constants, columns = blocks(0 * unit[0]), [blocks(y) for y in unit]
    Gs = [np.array([(F - one[k]).ravel() for one in columns]).T for k, F in enumerate(constants)]
    options = {"show_progress": False, "abstol": 1e-9, "reltol": 1e-6, "feastol": 1e-7}
    result = solvers.sdp(
        matrix(unit[core]),
        Gl=matrix(-unit[core + 1 :]),
        hl=matrix(np.zeros(len(terms))),
        Gs=[matrix(G) for G in Gs],
        hs=[matrix(F) for F in constants],
        options=options,
    )
    assert result["status"] == "optimal"
    return result["primal objective"]
