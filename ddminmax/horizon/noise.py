"""What online noise adds to a loop with a fixed gain, on every plant of an ellipsoid.

The loop is linear, so the state is its path without noise, which the tube holds, plus a part b that
starts at zero and is driven by the noise alone. That part does not depend on the moves. So each
limit is tightened, once and for all, by the most that b can reach (Chisci, Rossiter and Zappa,
Automatica 37, 2001). docs/online-noise.md has the proof.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..compiled.certificate import DIAGONAL_MARGIN
from ..errors import SolverError
from ..util.arrays import Array, real, root
from ..util.riccati import solve_game
from .gain import Gain, conditioned
from .plan import norms
from .plants import Plants

_FLOOR = 1e-6  # the noise set is widened by this share in every direction, to cover rounding
_SEARCH = {"maxfev": 50, "xatol": 0.05, "fatol": 2e-3}  # near the optimum the size hardly changes
_WORST = 1e3  # the score of multipliers that prove nothing. Any other is the log of the trace of H
_SETTLED, _MOST_STEPS = 1e-4, 2000  # the loop's response is summed until it has fallen to this


class NoiseBound(NamedTuple):
    """The online noise ``w' G^-1 w <= 1``, and an ellipsoid ``x' H^-1 x <= 1`` that the gain keeps
    invariant under it, on every plant."""

    G: Array
    H: Array
    multipliers: Array  # of that proof: the rate of decay, and the one for the plants' uncertainty


class _NoisyLoop(NamedTuple):
    """``x_next = (A + D Delta U) x + E w`` for |w| <= 1, in the gain's own coordinates. Those are
    scaled so that E has a norm of one."""

    A: Array
    D: Array
    U: Array
    E: Array
    to_z: Array  # gives the user's state and input
    to_state: Array  # gives x, from the user's state


def _noisy_loop(plants: Plants, gain: Gain, G: Array) -> _NoisyLoop:
    own, n = conditioned(plants, np.eye(len(plants.unit)), gain), len(G)
    E = own.to_state[:, : plants.D.shape[1]] @ noise_factor(plants, G) * (1 + _FLOOR)
    A, U, to_z, size = own.centre[:, :n], own.U[:, :n], own.from_both[:, :n], np.linalg.norm(E, 2)
    return _NoisyLoop(A, own.D, U, E / size, size * to_z, own.to_state / size)


def noise_factor(plants: Plants, G: Array) -> Array:
    """Return an invertible E, on the rows of the state that have noise, such that each noise is E w
    with |w| <= 1. It is a little wider than G, as a measured error is rounded."""
    unit = plants.unit[: plants.D.shape[1]]
    factor = root(G[: len(unit), : len(unit)]) / unit
    floor = _FLOOR * np.linalg.norm(factor, 2) * np.eye(len(unit))
    return (1 + _FLOOR) * unit[:, None] * np.linalg.qr(np.vstack([factor, floor]))[1].T


def noise_bound(
    plants: Plants, gain: Gain, G: Array, stored: Sequence[Array] | None = None
) -> NoiseBound:
    """Return an invariant ellipsoid with about the least trace of P H, or check a ``stored`` one.

    For each pair of multipliers, the least H solves a Riccati equation, and Nelder and Mead's
    method searches the pairs. The gain's certificate shows that there is an H if the first is small
    enough and the second large enough, so only rounding can fail.
    """
    A, D, U, E, to_z, to_state = loop = _noisy_loop(plants, gain, G)
    if stored is not None:
        H, multipliers = (real("the settling region", array) for array in stored)
        if not ((H.T == H).all() and _is_invariant(loop, to_state @ H @ to_state.T, *multipliers)):
            raise ValueError("the law's settling region fails its certificate")
        return NoiseBound(G, H, multipliers)
    best: tuple[float, NoiseBound | None] = _WORST, None

    def tried(logs: Array) -> float:
        """Return the score of two multipliers, given as the logit of the rate and the log of s."""
        nonlocal best
        rate, s = multipliers = np.array([1 / (1 + np.exp(-logs[0])), np.exp(logs[1])])
        Q = s * D @ D.T / (1 - rate) + E @ E.T / rate + _FLOOR * (1 / rate + s) * np.eye(len(A))
        H = solve_game(A.T / np.sqrt(1 - rate), U.T / np.sqrt(s), Q, -np.eye(len(U)))
        if H is None or not _is_invariant(loop, H, rate, s):
            return _WORST
        if (score := float(np.log(np.trace(H)))) < best[0]:
            H = to_z[: len(A)] @ H @ to_z[: len(A)].T
            best = score, NoiseBound(G, (H + H.T) / 2, multipliers)
        return score

    starts = (np.array([-k, 2.0 * k]) for k in range(20))  # ever safer pairs
    if (start := next((logs for logs in starts if tried(logs) < _WORST), None)) is not None:
        simplex = start + np.array([[0, 0], [-1, 0], [0, 2]])
        options = _SEARCH | {"initial_simplex": simplex}
        scipy.optimize.minimize(tried, start, method="Nelder-Mead", options=options)
    if best[1] is None:
        raise SolverError(
            "on the worst plant, the fixed gain is too near to instability for a bound on what "
            "online noise does. Record more samples, or give each state more weight"
        )
    return best[1]


def _is_invariant(loop: _NoisyLoop, H: Array, rate: float, s: float) -> bool:
    """Whether ``M H M' <= (1 - rate) (H - E E' / rate)`` for each ``M = A + D Delta U``, by
    Petersen's lemma."""
    A, D, U, E, *_ = loop
    if not 0 < rate < 1:
        return False
    corner = (1 - rate) * (H - E @ E.T / rate) - s * D @ D.T - A @ H @ A.T
    block = np.block([[corner, A @ H @ U.T], [U @ H @ A.T, s * np.eye(len(U)) - U @ H @ U.T]])
    try:
        np.linalg.cholesky(H)
        np.linalg.cholesky(block - DIAGONAL_MARGIN * np.diag(np.diag(block)))
    except np.linalg.LinAlgError:
        return False
    return True


def tightening(
    plants: Plants, gain: Gain, noise: NoiseBound, signals: list[Array], steps: int
) -> Array:
    """Return how far the noise can move each signal ``|M z|``: in 0 to ``steps - 1`` steps, and in
    the last column ever."""
    A, D, U, E, to_z, to_state = _noisy_loop(plants, gain, noise.G)
    region = np.linalg.cholesky(to_state @ noise.H @ to_state.T)
    powers = [np.eye(len(A))]
    while len(powers) < steps or (len(powers) < _MOST_STEPS and abs(powers[-1]).max() > _SETTLED):
        powers.append(A @ powers[-1])
    beta = (1 + _FLOOR) * np.linalg.norm(U @ region, 2)  # bounds |U z| for the noise's part
    # The responses to one step's noise, to the error that it causes, and to a state in H.
    on_noise, on_plants, on_rest = (np.array(powers) @ M for M in (E, beta * D, region))
    rows = []
    for M in (signal @ to_z for signal in signals):
        recent = np.r_[0.0, np.cumsum(norms(M @ on_noise) + norms(M @ on_plants))[:-1]]
        ever = np.min(recent + norms(M @ on_rest))  # all older noise has left a state in H
        rows.append(np.r_[np.minimum(recent[:steps], ever), ever])
    return np.array(rows)
