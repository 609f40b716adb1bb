"""The LMIs, written down once for all direct backends.

The unknowns are K = [H; L] with H symmetric, gamma, and the multipliers t >= 0. For a state x,
each block must be positive semidefinite:

    decrease  [ diag(H, 0) + sum_j t_j (V_j - E)   -[Th; U] K    0       ]
              [ *                                  H             -(C K)' ]
              [ *                                  *             gamma I ]
    state     H - x x'
    limits    I - M H M'  on the states,   [H, (M K)'; M K, I]  on the inputs and their rates

Th is the least-squares plant, U the uncertainty, C the cost's factor, E the noise bound and V_j
the weighted mean of v v' over the samples of multiplier j. docs/method.md derives them. The
invariant ellipsoid and its limits follow Kothare, Balakrishnan and Morari (1996), and the
multipliers of the data Xie, Berberich and Allgöwer.
"""

from dataclasses import dataclass
from math import hypot
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array, identity
from .conditioning import Coordinates


class Disturbance(NamedTuple):
    """Noise during operation: its matrix G, and the share of the level set given up to it."""

    G: Array
    rate: float


@dataclass(frozen=True)
class Block:
    """``constant + sum(U K V' + V K' U' for U, V in terms)``."""

    constant: Array
    terms: list[tuple[Array, Array]]


def lmi_blocks(
    coordinates: Coordinates,
    state_limits: list[Array],
    input_limits: list[Array],
    disturbance: Disturbance | None = None,
) -> list[Block]:
    """Return the parts of the blocks that depend on K alone: decrease, state, then the limits."""
    n, channels = coordinates.plant.shape
    return [
        _decrease(coordinates, disturbance),
        Block(np.zeros((n, n)), [_congruence(identity(n), channels)]),
        *(_limit(coordinates, M) for M in state_limits + input_limits),
    ]


def _limit(coordinates: Coordinates, M: Array) -> Block:
    """Return the block of ``|M x| <= 1`` or, if M is wider, of ``|M [x; u]| <= 1``."""
    n, channels = coordinates.plant.shape
    if M.shape[1] == n:
        return _state_limit(M @ coordinates.from_state, channels)
    return _input_limit(M @ coordinates.from_both, n)


def _congruence(J: Array, channels: int, sign: float = 1.0) -> tuple[Array, Array]:
    """The term ``sign J H J'``."""
    return np.concatenate([sign / 2 * J, np.zeros((len(J), channels - J.shape[1]))], axis=1), J


def _decrease(coordinates: Coordinates, disturbance: Disturbance | None) -> Block:
    n, channels = coordinates.plant.shape
    rate = disturbance.rate if disturbance else 0.0
    middle = (1 - rate) / 2 * identity(channels)[:n]
    U = np.concatenate([-coordinates.plant, -coordinates.uncertainty, middle, -coordinates.cost])
    size, rows = len(U), n + len(coordinates.uncertainty)
    constant = np.zeros((size, size))
    if disturbance:
        G = coordinates.to_state @ disturbance.G @ coordinates.to_state.T
        constant[:n, :n] = -(G + G.T) / (2 * rate)
    unit = identity(size)
    return Block(constant, [(U, unit[:, rows : rows + n]), _congruence(unit[:, :n], channels)])


def _state_limit(M: Array, channels: int) -> Block:
    norm = _norm(M)
    return Block(identity(len(M)) * _bound(norm), [_congruence(M / norm, channels, -1.0)])


def _input_limit(M: Array, n: int) -> Block:
    norm = _norm(M)
    U = np.zeros((n + len(M), M.shape[1]))
    U[:n, :n], U[n:] = identity(n) / 2, M / norm
    constant = np.diag([0.0] * n + [_bound(norm)] * len(M))
    return Block(constant, [(U, identity(len(U))[:, :n])])


def _norm(M: Array) -> float:
    """The spectral norm. Most limits have one row."""
    return hypot(*M[0]) if len(M) == 1 else float(np.linalg.svd(M, compute_uv=False)[0])


def _bound(norm: float) -> float:
    """1 / norm^2. A limit too wide to square is tightened to one that is not."""
    return max(norm, 1e-100) ** -2
