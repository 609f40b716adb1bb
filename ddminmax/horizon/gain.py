"""The min-max gain for an ellipsoid of plants, without limits.

That SDP has one multiplier s, and for each s its answer solves a Riccati equation of H-infinity
type (docs/method.md). The cost is convex in s, so a search along one line solves the SDP.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from ..util.arrays import Array, spectral_radius
from .plants import Plants

# The share of the multiplier that stays between it and the equation's edge, where Ru blows up.
_OFF_EDGE = 0.05
_MARGIN = 1e-6  # on the stage cost, so that the promise holds as computed
_LARGER = (2.0, 1.5, 1.0, 0.5)  # the powers of 4 by which s may be raised
_WIDEST = 24  # the search goes up to 4 to this power times the least multiplier


class Gain(NamedTuple):
    """On every plant, ``stage cost + x_next' P x_next <= x' P x + c' Ru c`` for u = F x + c."""

    F: Array
    P: Array
    Ru: Array
    worst: Array  # the next state on the worst plant, from z
    multiplier: float


def gain_at(plants: Plants, cost: Array, multiplier: float) -> Gain | None:
    """Return the gain for one multiplier; None if it has none."""
    W = cost * plants.unit * plants.unit[:, None]
    gain = _riccati(plants.scaled(), W / (size := np.abs(W).max()), multiplier / size)
    return gain and _in_units(gain, plants.unit, size)


def min_max_gain(plants: Plants, cost: Array, states: Array, spare: float = 0.0) -> Gain | None:
    """Return the gain with the least summed bound at the columns of ``states``; None if no gain
    holds all the plants. The bound may rise by the share ``spare`` for a larger s, whose gain keeps
    closer to what the data have shown: it is quieter, and its tube is narrower."""
    from scipy.optimize import minimize_scalar  # only here, as it slows every start

    n, unit = len(plants.centre), plants.unit
    scaled, W, states = plants.scaled(), cost * unit * unit[:, None], states / unit[:n, None]
    size = np.abs(W).max()

    @cache
    def at(power: float) -> Gain | None:
        return _riccati(scaled, W / size, least * 4.0**power)

    def bound(power: float) -> float:
        return np.inf if (gain := at(power)) is None else float(np.sum(states * (gain.P @ states)))

    if (gain := _riccati(scaled._replace(D=0 * scaled.D, U=0 * scaled.U), W / size, 1.0)) is None:
        return None
    if least := float(np.linalg.eigvalsh(scaled.D.T @ gain.P @ scaled.D)[-1]):
        best = next((k for k in range(1, _WIDEST) if bound(k) < np.inf), None)
        if best is None:
            return None
        while best < _WIDEST and bound(best + 1) < bound(best):
            best += 1
        ceiling, close = 10 * bound(best), {"xatol": 0.02}
        found = minimize_scalar(
            lambda power: min(bound(power), ceiling * (1 + abs(power - best))),
            bounds=(best - 1, best + 1),
            options=close,
        )
        power = min(float(found.x), best, key=bound)
        larger = (power + step for step in _LARGER if spare)
        gain = at(next((one for one in larger if bound(one) <= (1 + spare) * bound(power)), power))
        assert gain is not None
    return _in_units(gain, unit, size)


def _in_units(gain: Gain, unit: Array, size: float) -> Gain:
    x, u = np.split(unit, [len(gain.P)])
    return Gain(
        F=gain.F * u[:, None] / x,
        P=size * gain.P / x / x[:, None],
        Ru=size * gain.Ru / u / u[:, None],
        worst=gain.worst * x[:, None] / unit,
        multiplier=size * gain.multiplier,
    )


def _riccati(plants: Plants, W: Array, s: float) -> Gain | None:
    centre, D, U, _ = plants
    n, D, weight = len(centre), D / np.sqrt(s), W + s * U.T @ U
    raised, count = weight + _MARGIN * W, D.shape[1]
    inputs, R = np.hstack([centre[:, n:], D]), block_diag(raised[n:, n:], -np.eye(count))
    cross = np.hstack([raised[:n, n:], np.zeros((n, count))])
    P = solve_game(centre[:, :n], inputs, raised[:n, :n], R, cross)
    if P is None or np.linalg.eigvalsh(inner := np.eye(count) - D.T @ P @ D)[0] < _OFF_EDGE:
        return None
    worst = centre + D @ np.linalg.solve(inner, D.T @ P @ centre)
    value = weight + centre.T @ P @ worst
    Ru = (value[n:, n:] + value[n:, n:].T) / 2
    F = -np.linalg.solve(Ru, value[n:, :n])
    miss = value[:n, :n] + value[:n, n:] @ F - P
    holds = np.linalg.eigvalsh(miss + miss.T)[-1] <= _MARGIN * np.abs(P).max()
    is_stable = spectral_radius(worst[:, :n] + worst[:, n:] @ F) < 1
    return Gain(F, P, Ru, worst, s) if holds and is_stable else None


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
