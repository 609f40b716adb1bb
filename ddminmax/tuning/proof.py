"""The proof that a law's loop is stable on every plant.

The state is measured from the target, which the offset moves. The uncertainty enters as the
prediction error w = Delta q, with q = U z. The H-infinity norm from w to q is below one, so the
loop is stable on every plant (the small-gain theorem), and the bounded real lemma gives a norm that
shrinks at every step.
"""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array, root, spectral_radius
from ..util.riccati import solve_game
from .law import Law

_FREQUENCIES = 60


class Loop(NamedTuple):
    """``x_next = A x + B w`` and ``q = C x``, with x over its typical size."""

    A: Array
    B: Array
    C: Array

    def peak_gain(self) -> float:
        """Estimate the H-infinity norm, on a grid that holds every pole's frequency. It guides the
        search, and is no part of the proof."""
        poles = np.linalg.eigvals(self.A)
        if np.abs(poles).max() >= 1:
            return np.inf
        ringing = np.angle(poles[(poles.imag > 0) & (np.abs(poles) > 0.8)])
        angles = np.r_[0, np.geomspace(1e-3, np.pi, _FREQUENCIES), ringing]
        pencils = np.exp(1j * angles)[:, None, None] * np.eye(len(self.A)) - self.A
        responses = self.C @ np.linalg.solve(pencils, self.B[None] + 0j)
        return float(np.linalg.norm(responses, 2, (1, 2)).max())


class Contraction(NamedTuple):
    """``|factor x|`` shrinks to at most ``rate`` times its value in each step, on every plant."""

    factor: Array
    rate: float


def to_z(law: Law) -> Array:
    """Return z in the user's units, from the loop's state."""
    F = law.gain.F
    return np.vstack([np.eye(F.shape[1]), F]) * law.synthesis.plants.unit[: F.shape[1]]


def loop_of(law: Law) -> Loop:
    """Return the closed loop, as the uncertainty sees it."""
    (centre, D, U, unit), K = law.synthesis.plants, to_z(law)
    rows = unit[: len(centre), None]
    return Loop(centre @ K / rows, D / rows, U @ K)


def contracts(loop: Loop, norm: Contraction) -> bool:
    """Whether ``|X (A x + B w)|^2 <= rate^2 (|X x|^2 + |w|^2 - |q|^2)`` for the factor X. This is
    the proof, whatever found the norm."""
    (A, B, C), (factor, rate) = _balanced(loop), norm
    inverse, empty = np.linalg.inv(factor), np.zeros((len(C), B.shape[1]))
    whole = np.block([[factor @ A @ inverse / rate, factor @ B / rate], [C @ inverse, empty]])
    return bool(0 < rate < 1 and np.linalg.norm(whole, 2) <= 1)


def contraction(law: Law) -> Contraction | None:
    """Return a norm that contracts, from the Riccati equation of the bounded real lemma; None if
    none is found. Fast rates are tried first. The outputs and inputs get as much weight in that
    equation as it allows, so that the norm bounds them tightly."""
    loop, spread, p = loop_of(law), law.synthesis.spread, len(law.synthesis.Q)
    (A, B, C), K = _balanced(loop), to_z(law)
    seen, slowest = np.vstack([K[:p], K[len(A) :]]) / spread[:, None], spectral_radius(A)
    weight = seen.T @ seen / np.linalg.norm(seen, 2) ** 2 + 1e-6 * np.eye(len(A))
    for share in (0.5, 0.8, 0.95, 0.995) if slowest < 1 else ():
        rate = slowest + share * (1 - slowest)
        faster = Loop(A / rate, B / rate, C)
        if (own := faster.peak_gain()) >= 1:
            continue
        # q is scaled up by as much as the channels leave, which tightens the bound on it.
        channels = faster._replace(C=root(weight)).peak_gain()
        on_q = 2 / (1 + own**2) if own > 0.5 else 1 / (own**2 + 0.375)
        Q = on_q * C.T @ C + min(0.5 * (1 - on_q * own**2) / max(channels**2, 1e-300), 1e6) * weight
        X = solve_game(faster.A, faster.B, Q, -np.eye(B.shape[1]))
        norm = Contraction(A[:0] if X is None else root(X), float(rate))
        if len(norm.factor) == len(A) and contracts(loop, norm):
            return norm
    return None


def _balanced(loop: Loop) -> Loop:
    """Scale C to a norm of one, and B by the inverse, which leaves the loop as it is."""
    size = np.linalg.norm(loop.C, 2)
    return Loop(loop.A, loop.B * size, loop.C / size)
