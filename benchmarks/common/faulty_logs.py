"""Simulated logs of known plants, each with one fault that real logs have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_discrete_are

from ddminmax.util.arrays import Array

FAULTS = (
    *("clean", "hidden state", "delay", "outliers", "drift", "quantised sensor"),
    *("feedback", "saturation", "wrong origin", "slow plant"),
)


@dataclass(frozen=True)
class Case:
    """The plant rests at zero, and its first ``seen`` states are logged."""

    A: Array
    B: Array
    seen: int
    frame: pd.DataFrame
    origin: Array  # [x; u], as the user believes it
    x0: Array  # of the whole plant
    R: float
    steps: int = 300  # enough for a sound loop to settle


def case(fault: str, seed: int) -> Case:
    rng = np.random.default_rng([FAULTS.index(fault), seed])
    if fault == "slow plant":
        return _slow(rng)
    n = int(rng.integers(1, 4))
    m, rows = int(rng.integers(1, min(n, 2) + 1)), int(rng.choice([200, 500, 2000]))
    A, B = _plant(rng, n, m, 1.02 if fault == "feedback" else 0.99)
    if fault == "hidden state" or (fault == "feedback" and seed % 2):
        pole = rng.uniform(0.3, 0.95)
        A, B = _behind(A, B, pole)
    for _ in range(rng.integers(1, 6) * (fault == "delay")):
        A, B = _behind(A, B, 0.0)
    gain = np.zeros((m, len(A)))
    if fault == "feedback":
        P = solve_discrete_are(A, B, np.eye(len(A)), np.eye(m))
        gain = np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    factors = np.geomspace(1, rng.choice([0.5, 2.0]) if fault == "drift" else 1, rows)
    reach = rng.uniform(0.4, 0.9) if fault == "saturation" else np.inf
    noise, dwell = 10 ** rng.uniform(-3, -1.3) * np.linalg.norm(B), rng.choice([1, 5, 20])

    x, level, X, U = np.zeros(len(A)), np.zeros(m), [], []
    for factor in factors:
        level = np.where(rng.random(m) < 1 / dwell, rng.uniform(-1, 1, m), level)
        X.append(x)
        U.append(level - gain @ x)
        x = A @ x + factor * B @ np.clip(U[-1], -reach, reach)
        x[:n] += (
            noise
            * np.abs(A[:n, n:] if len(A) > n else B).max()
            / np.linalg.norm(B)
            * rng.normal(size=n)
        )
    states, inputs = np.array(X), np.array(U)
    Y, spread = states[:, :n].copy(), states[:, :n].std(axis=0)
    if fault == "outliers":
        Y[rng.integers(rows, size=rng.integers(1, 4))] += rng.uniform(-1, 1, n) * spread
    if fault == "quantised sensor":
        step = 10 ** rng.uniform(-2, -0.5) * spread
        Y = step * np.round(Y / step)
    origin = np.zeros(n + m)
    if fault == "wrong origin":
        origin[:n] = 10 ** rng.uniform(-1.5, 0) * spread * rng.choice([-1, 1], n)
    x0 = states[np.abs(states[:, :n] / spread).sum(axis=1).argsort()[int(0.9 * rows)]]
    R = float(10 ** rng.uniform(-3, 0) * np.mean(spread**2))
    frame = pd.DataFrame(np.hstack([Y, inputs])).add_prefix("c")
    return Case(A, factors[-1] * B, n, frame, origin, x0, R)


def _slow(rng: np.random.Generator) -> Case:
    """Two lags and a dead time, logged fast through a noisy sensor: a bump, a pulse or steps."""
    lag = 10 ** rng.uniform(1.5, 2.7)
    A, B = _behind(
        np.array([[1 - 1 / lag]]), np.array([[1 / lag]]), 1 - 1 / rng.uniform(1, lag / 3)
    )
    for _ in range(delay := int(rng.uniform(0, min(lag, 120)))):
        A, B = _behind(A, B, 0.0)
    span, levels = (
        int(lag + delay),
        [[1, 1, 1, 1], [1, 0, 0, 0], [1, -0.5, 0.3, -1]][rng.integers(3)],
    )
    U = np.r_[np.zeros(rng.choice([1, span // 2])), np.repeat(levels, 2 * span)]
    states = [np.zeros(len(A))]
    for u in U[:-1]:
        states.append(A @ states[-1] + B[:, 0] * u)
    y = np.array(states)[:, 0] + 10 ** rng.uniform(-3, -1.7) * rng.normal(size=len(U))
    frame, R = pd.DataFrame({"c0": y, "c1": U}), float(10 ** rng.uniform(-3, 0))
    return Case(A, B, 1, frame, np.zeros(2), np.full(len(A), 0.5), R, len(U))


def _plant(rng: np.random.Generator, n: int, m: int, slowest: float) -> tuple[Array, Array]:
    radii, turn = slowest - 10 ** rng.uniform(-2.5, -0.5, n), rng.uniform(0.02, 0.5)
    modes = np.diag(radii)
    if n > 1 and rng.random() < 0.5:
        modes[:2, :2] = radii[0] * np.array(
            [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        )
    basis = np.eye(n) + 0.3 * rng.normal(size=(n, n))
    return basis @ modes @ np.linalg.inv(basis), 0.1 * rng.normal(size=(n, m))


def _behind(A: Array, B: Array, pole: float) -> tuple[Array, Array]:
    """Put a lag in front of the inputs; with a pole of zero it is a delay."""
    n, m = B.shape
    wider = block_diag(A, pole * np.eye(m))
    wider[:n, n:] = B
    return wider, (1 - pole) * np.eye(n + m, m, -n)
