"""The moves after the last free one, as the free response of a small linear system.

One step on, such moves are again that system's response, from its next state. So the rest of a plan
is still a plan, which keeps the next step feasible (Cannon and Kouvaritakis, IEEE Trans. Automatic
Control 50, 2005). Moves are in the units in which they cost their square.
"""

from typing import NamedTuple

import numpy as np

from ..identify.sampled import free_responses
from ..util.arrays import Array, spectral_radius
from ..util.riccati import solve_game
from .gain import Conditioned

_DEFINITE = 1e-9  # the gentle gain's weight on the state, beside that on the input
_NEGLIGIBLE = 1e-4  # of the largest: a mode whose moves are smaller than this gets no coefficient


class Tail(NamedTuple):
    """With the coefficients t, the moves are ``first t``, ``first step t``, and so on."""

    first: Array
    step: Array
    is_held: bool = False

    def moves(self, steps: int) -> Array:
        """Return the matrix on t of each of the first moves."""
        return self.first @ free_responses(self.step, np.eye(len(self.step)), steps)


def held_tail(inputs: int, steps: int) -> Tail:
    """One move is held for ever, and is charged for this many steps. That needs integral action,
    under which every plant has the same steady states."""
    return Tail(np.eye(inputs) * steps**-0.5, np.eye(inputs), True)


def gentle_tail(own: Conditioned, from_move: Array, moves: int, steps: int) -> Tail:
    """Return the moves that would turn the gain into a gentler one, from the last free move on.

    The gentler gain spends the least input for which the fitted plant decays on the time scale of
    the free moves, or of the gain's own loop if that is slower. Only modes that outlast the free
    moves get a coefficient, so there are at most n. The tail is a realisation of their response
    over ``steps`` steps with an orthonormal basis (Kung's method). So its moves cost at most
    ``|t|^2``, and each step takes its move's cost off that.
    """
    m, n = len(own.to_move), len(own.to_state)
    loop, B = np.hsplit(own.centre, [n])
    F = own.to_move @ own.from_both[n:, :n]
    A, rate = loop - B @ F, max(np.exp(-1 / moves), spectral_radius(loop) ** 0.5)
    X = solve_game(A / rate, B / rate, _DEFINITE * np.eye(n), np.eye(m))
    if X is None:  # only rounding can cause that, as the gain itself is fast enough
        return Tail(np.zeros((m, 0)), np.zeros((0, 0)))
    change = -np.linalg.solve(rate**2 * np.eye(m) + B.T @ X @ B, B.T @ X @ A) - F
    in_units = np.linalg.solve(own.to_move @ from_move, change)
    response = (in_units @ free_responses(loop + B @ change, np.eye(n), moves + steps)).reshape(
        -1, n
    )
    basis, sizes, _ = np.linalg.svd(response[moves * m :], full_matrices=False)
    basis = basis[:, sizes > _NEGLIGIBLE * np.linalg.norm(response, 2)]
    return Tail(basis[:m], basis[:-m].T @ basis[m:])
