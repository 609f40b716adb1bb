"""The linear loop of a fixed gain and an offset filter, as the uncertainty sees it.

Its state is [x; slow], measured from the target, which the offset moves. The uncertainty enters as
w = Delta q with q = U (z - slow). If the H-infinity norm from w to q is below one, the loop is
stable on every plant (the small-gain theorem), and the bounded real lemma gives a norm that shrinks
at every step.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..util.arrays import Array, root, spectral_radius
from .gain import solve_game
from .plants import Plants

_FREQUENCIES = 60


class Loop(NamedTuple):
    A: Array
    B: Array  # from w
    C: Array  # to q
    to_z: Array
    drift: Array  # of the target's z, from w
    unit: Array  # the usual size of each entry of the state

    def pulses(self, steps: int, B: Array | None = None) -> Array:
        """Return the state at 1, 2, ... steps after a pulse of w, or of what ``B`` brings."""
        states = [self.B if B is None else B]
        for _ in range(steps - 1):
            states.append(self.A @ states[-1])
        return np.array(states)

    def scaled(self) -> tuple[Array, Array, Array]:
        """Return A, B and C on the state over `unit`."""
        return (
            self.A * self.unit / self.unit[:, None],
            self.B / self.unit[:, None],
            self.C * self.unit,
        )

    def peak_gain(self) -> float:
        """Return the H-infinity norm from w to q, on a grid that holds every pole's frequency."""
        A, B, C = self.scaled()
        poles = np.linalg.eigvals(A)
        if np.abs(poles).max() >= 1:
            return np.inf
        ringing = np.angle(poles[(poles.imag > 0) & (np.abs(poles) > 0.8)])
        angles = np.r_[0, np.geomspace(1e-3, np.pi, _FREQUENCIES), ringing]
        pencils = np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A
        return float(np.linalg.norm(C @ np.linalg.solve(pencils, B[None] + 0j), 2, (1, 2)).max())


class Contraction(NamedTuple):
    """``|factor e|`` shrinks to at most ``rate`` times its value in each step, on every plant."""

    factor: Array
    rate: float

    def largest(self, rows: Array, unit: Array) -> Array:
        """Return the largest ``|row e|`` for which that norm is one."""
        return np.linalg.norm(rows * unit @ np.linalg.inv(self.factor * unit), axis=-1)


def closed_loop(plants: Plants, F: Array, offset_gain: float, moved: Array) -> Loop:
    """``moved`` is the change of the target's z for a unit of offset on each fitted row."""
    centre, D, U, unit = plants
    n, channels = centre.shape
    K, drift = np.vstack([np.eye(n), F]), offset_gain * moved @ D[: moved.shape[1]]
    A = block_diag(centre @ K, (1 - offset_gain) * np.eye(channels))
    A[n:, :n] = offset_gain * K
    B, to_z = np.vstack([D - drift[:n], -drift]), np.hstack([K, np.zeros((channels, channels))])
    return Loop(A, B, np.hstack([U @ K, -U]), to_z, drift, np.r_[unit[:n], unit])


def contraction(loop: Loop, seen: Array) -> Contraction | None:
    """Return a norm that contracts, and that is tight on the channels ``seen`` of the state, each
    over its usual size; None if none is found."""
    A, B, C = loop.scaled()
    slowest, seen, count = spectral_radius(A), seen * loop.unit, B.shape[1]
    # B and C are balanced, as only their product counts; the channels weigh as much as q.
    balance = np.linalg.norm(C, 2)
    B, C = B * balance, C / balance
    weight = seen.T @ seen / np.linalg.norm(seen, 2) ** 2 + 1e-6 * np.eye(len(A))
    room = max(1 - loop.peak_gain() ** 2, 0.0)
    for share in (0.5, 0.8, 0.95) if room and slowest < 1 else ():
        rate = slowest + share * (1 - slowest)
        reach = loop._replace(A=loop.A / rate, B=loop.B / rate)
        own = reach.peak_gain()
        channels = reach._replace(C=root(weight) / loop.unit * balance).peak_gain()
        if own >= 1:
            continue
        # q is scaled up by as much as the channels leave, which tightens the bound on it.
        on_q = 2 / (1 + own**2) if own > 0.5 else 1 / (own**2 + 0.375)
        Q = on_q * C.T @ C + min(0.5 * (1 - on_q * own**2) / max(channels**2, 1e-300), 1e6) * weight
        X = solve_game(A / rate, B / rate, Q, -np.eye(count))
        if X is None or len(factor := root(X)) < len(A):
            continue
        # The proof, whatever the solver did: |X(Ae + Bw)|^2 <= rate^2 (|Xe|^2 + |w|^2 - |q|^2).
        inverse = np.linalg.inv(factor)
        whole = np.block(
            [
                [factor @ A @ inverse / rate, factor @ B / rate],
                [C @ inverse, np.zeros((len(C), count))],
            ]
        )
        if np.linalg.norm(whole, 2) <= 1:
            return Contraction(factor / loop.unit, float(rate))
    return None
