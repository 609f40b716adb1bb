"""The min-max gain for an ellipsoid of plants, without limits: a guaranteed-cost controller.

The S-procedure turns the uncertainty into a second player, whose input costs a multiplier s. For
each s, the best gain solves a Riccati equation of H-infinity type (docs/method.md). The bound on
the cost is convex in s, so a line search over s finds the least one.

Signals or weights of unlike size spread P over more decades than a Riccati solver has digits. So
the equation is solved in the *own coordinates* of an earlier gain, in which that gain's P and Ru
are identities and its F is zero. If the answer is far from those, it is solved again in its own.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ..compiled.certificate import DIAGONAL_MARGIN
from ..util.arrays import Array, block_diagonal
from ..util.riccati import solve_game
from .plants import Plants

# Ru grows without bound as the multiplier falls to |D'PD|, the edge of feasibility. By default the
# multiplier stays above that by this share of itself.
_OFF_EDGE = 0.05
_MARGIN = 1e-6  # the stage cost and Ru are raised by this share, so the bound holds as computed
# Each solve in turn adds this share of the last gain's P and Ru to the stage cost, which keeps the
# answer definite. The last two are larger, for when rounding has failed the certificate.
_FLOORS = (1e-9, 1e-9, 1e-9, 1e-9, 1e-7, 1e-5)
_STORED = 1e-13  # this share of their diagonals is added too, to outweigh rounding in user units
_FAR_OFF = 1e4  # an answer with a larger condition number has lost digits, and is solved again
_POWERS = (1, 2, 3, 5, 8, 12, 17, 23)  # the multipliers tried are 4 to these, times the LQR's edge


class Gain(NamedTuple):
    """On every plant, ``stage cost + x_next' P x_next <= x' P x + c' Ru c`` for u = F x + c."""

    F: Array
    P: Array
    Ru: Array  # the weight of a move c
    worst: Array  # gives the next state on the worst plant, from z
    multiplier: float


class Conditioned(NamedTuple):
    """The plants and the stage cost in a gain's own coordinates, scaled for a multiplier of 1."""

    to_state: Array  # gives the state, from the user's x
    to_move: Array  # gives the move, from c = u - F x
    from_both: Array  # gives the user's z, from that state and that move
    centre: Array  # these three are as in `Plants`
    D: Array
    U: Array
    cost: Array  # the weight of the stage cost, on that state and that move


def conditioned(plants: Plants, cost: Array, gain: Gain) -> Conditioned:
    """Change to the gain's coordinates. Raises ``LinAlgError`` unless P and Ru are definite."""
    to_state, to_move = (np.linalg.cholesky(M).T.astype(float) for M in (gain.P, gain.Ru))
    from_state, from_move = np.linalg.inv(to_state), np.linalg.inv(to_move)
    from_both = np.block([[from_state, np.zeros(gain.F.T.shape)], [gain.F @ from_state, from_move]])
    size = np.sqrt(gain.multiplier)
    return Conditioned(
        to_state,
        to_move,
        from_both,
        centre=to_state @ (plants.centre @ from_both),
        D=to_state @ plants.D / size,
        U=plants.U @ from_both * size * plants.D.any(),  # a single plant has no uncertainty
        cost=from_both.T @ cost @ from_both,
    )


def is_certified(plants: Plants, cost: Array, gain: Gain) -> bool:
    """Whether the inequality of `Gain` holds. Its LMI is the paper's first, with the moves as
    further columns, and must have a Cholesky factor even with its diagonal shrunk."""
    try:
        *_, centre, D, U, cost = conditioned(plants, cost, gain)
        corners = np.eye(len(D)) - D @ D.T, np.eye(len(cost)) - cost - U.T @ U
        block = np.block([[corners[0], centre], [centre.T, corners[1]]])
        factor = np.linalg.cholesky(block - DIAGONAL_MARGIN * np.eye(len(block)))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(factor).all())


def gain_at(
    plants: Plants,
    cost: Array,
    multiplier: float,
    near: Gain | None = None,
    edge: float = _OFF_EDGE,
) -> Gain | None:
    """Return the certified gain for one multiplier; None if it has none. A gain that is ``near``
    it saves a solve. The multiplier must exceed |D'PD| by the share ``edge`` of itself."""
    if near is None:  # start from coordinates that only scale each signal by its typical size
        sizes = np.abs(cost * plants.unit * plants.unit[:, None]).max() / plants.unit**2
        x, u = np.split(sizes, [len(plants.centre)])
        near = Gain(np.zeros((len(u), len(x))), np.diag(x), np.diag(u), plants.centre, multiplier)
    for floor in _FLOORS:
        try:
            near, condition = _riccati(plants, cost, multiplier, near, floor, edge)
        except np.linalg.LinAlgError:
            return None
        if condition < _FAR_OFF and is_certified(plants, cost, near):
            return near
    return None


def nominal_gain(plants: Plants, cost: Array) -> Gain | None:
    """Return the LQR gain of the central plant; None if it cannot be stabilised."""
    return gain_at(plants._replace(D=0 * plants.D), cost, 1.0)


def min_max_gain(plants: Plants, cost: Array, states: Array) -> Gain | None:
    """Return the gain with the least summed bound at the columns of ``states``; None if no gain
    stabilises all the plants."""
    if (near := nominal_gain(plants, cost)) is None or not plants.D.any():
        return near
    lqr_edge = float(np.linalg.eigvalsh(plants.D.T @ near.P @ plants.D)[-1])  # a lower bound

    @cache
    def at(power: float) -> Gain | None:
        nonlocal near
        gain = gain_at(plants, cost, lqr_edge * 4.0**power, near)
        near = gain or near
        return gain

    def bound(power: float) -> float:
        return np.inf if (gain := at(power)) is None else float(np.sum(states * (gain.P @ states)))

    # A multiplier above a feasible one is feasible too, so the first is found in growing steps.
    best = next((k for k in _POWERS if bound(k) < np.inf), None)
    if best is None:
        return None
    for way in (1, -1):  # walk downhill, which brackets the minimum
        while 0 < best + way <= _POWERS[-1] and bound(best + way) < bound(best):
            best += way
    ceiling = 10 * bound(best)  # Brent's method needs finite values, which slope towards the best
    found = scipy.optimize.minimize_scalar(
        lambda power: min(bound(power), ceiling * (1 + abs(power - best))),
        bounds=(best - 1, best + 1),
        options={"xatol": 0.02},
    )
    return at(min(float(found.x), best, key=bound))


def new_gain(plants: Plants, F: Array, P: Array, Ru: Array, multiplier: float) -> Gain:
    """Complete a gain with its worst plant, on which the uncertainty maximises the cost to go."""
    D = plants.D
    push = np.linalg.solve(multiplier * np.eye(D.shape[1]) - D.T @ P @ D, D.T @ P @ plants.centre)
    return Gain(F, P, Ru, plants.centre + D @ push, multiplier)


def _riccati(
    plants: Plants, cost: Array, multiplier: float, near: Gain, floor: float, edge: float
) -> tuple[Gain, float]:
    """Solve in the coordinates of ``near``. Return the gain, and the condition number of its P and
    Ru there. Raises ``LinAlgError`` if there is no solution."""
    near = near._replace(multiplier=multiplier)
    to_state, to_move, from_both, centre, D, U, cost = conditioned(plants, cost, near)
    (n, count), weight = D.shape, (1 + _MARGIN) * cost + U.T @ U
    largest = max(np.abs(weight).max(), 1.0)
    on_axes = np.sqrt(np.diag(near.P)) * from_both[:n].T
    weight += floor * largest * np.eye(len(weight)) + _STORED * on_axes @ on_axes.T
    # In the game, the uncertainty is a second input, which maximises the cost.
    inputs = np.hstack([centre[:, n:], D])
    R = block_diagonal(weight[n:, n:], -np.eye(count))
    cross = np.hstack([weight[:n, n:], np.zeros((n, count))])
    P = solve_game(centre[:, :n], inputs, weight[:n, :n], R, cross)
    if P is None or np.linalg.eigvalsh(inner := np.eye(count) - D.T @ P @ D)[0] < edge:
        raise np.linalg.LinAlgError("the Riccati equation has no solution off its edge")
    # The stage cost plus the worst cost to go, as a quadratic form in the state and the move.
    value = weight + centre.T @ P @ (centre + D @ np.linalg.solve(inner, D.T @ P @ centre))
    Ru = (1 + _MARGIN) * value[n:, n:]
    F = near.F - from_both[n:, n:] @ np.linalg.solve(value[n:, n:], value[n:, :n]) @ to_state
    sizes = np.r_[np.linalg.eigvalsh(P), np.linalg.eigvalsh(Ru), largest]
    P, Ru = to_state.T @ P @ to_state, to_move.T @ Ru @ to_move
    Ru += _STORED * np.diag(np.diag(Ru))
    gain = new_gain(plants, F, (P + P.T) / 2, (Ru + Ru.T) / 2, multiplier)
    return gain, sizes.max() / max(sizes.min(), 1e-300 * sizes.max())
