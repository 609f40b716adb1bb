"""Random plants of common kinds, logged in the ways that people log them, and an LQG for each.

Time is in rows, and signals are scaled so that a usual move is 1.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, signal

from ddminmax.util.arrays import Array

PLANTS = ("two lags", "dead time", "inverse", "coupled", "integrator", "resonant", "unstable")
LOGS = ("clean", "noisy", "load steps", "drift", "in service", "short", "not at rest", "nonlinear")
U_MAX = 2.5
# The task: each reference, with the load on the inputs, lasts four of the plant's time scales.
_TASK = ((0.8, 0.0), (-0.4, 0.0), (0.2, 0.0), (0.2, 0.5), (0.2, 0.5))
_LOAD_VARIANCES = np.logspace(-3, 1, 5)  # per row, over the sensor's: the LQG's tunings


@dataclass(frozen=True)
class RandomRig:
    A: Array
    B: Array
    C: Array
    delay: int
    scale: int  # the time constant, or two radians of a fast mode, plus the dead time
    R: float
    noise: float
    resolution: float
    curvature: float  # the actuator gives u + curvature u^2

    @property
    def m(self) -> int:
        return len(self.C)

    @property
    def direction(self) -> Array:
        """That of the references."""
        return np.array([1.0, -0.5])[: self.m]

    def steady(self) -> list[Array]:
        """Return the matrices from a reference to its steady state and input."""
        n, m = self.B.shape
        system = np.block([[self.A - np.eye(n), self.B], [self.C, np.zeros((m, m))]])
        return np.vsplit(np.linalg.inv(system)[:, n:], [n])


class Running:
    """A rig that starts at rest. `y` is its true output."""

    def __init__(self, rig: RandomRig, seed: Any) -> None:
        self.rig, self.rng = rig, np.random.default_rng(seed)
        self.x, self.y = np.zeros(len(rig.A)), np.zeros(rig.m)
        self.on_the_way = deque(np.zeros((rig.delay, rig.m)))

    def read(self) -> Array:
        noisy = self.y + self.rig.noise * self.rng.normal(size=self.rig.m)
        return self.rig.resolution * np.round(noisy / self.rig.resolution)

    def apply(self, u: Array, load: Array | float = 0.0) -> None:
        self.on_the_way.append(u + self.rig.curvature * u**2 + load)
        self.x = self.rig.A @ self.x + self.rig.B @ self.on_the_way.popleft()
        self.y = self.rig.C @ self.x


class Lqg:
    """LQR on a Kalman filter that also estimates a load at the input, and predicts over the dead
    time. It is called like a tracker, and `u` is the input that it takes to have acted."""

    def __init__(self, rig: RandomRig, R: float, load_variance: float) -> None:
        (n, m), A, B, C = rig.B.shape, rig.A, rig.B, rig.C
        P = linalg.solve_discrete_are(A, B, C.T @ C, R * np.eye(m))
        K = np.linalg.solve(R * np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        to_state, to_input = rig.steady()
        self.on_reference = to_input + K @ to_state
        self.A = np.vstack([np.c_[A, B], np.eye(m, n + m, n)])  # of the state and the load
        self.B, self.C = np.vstack([B, np.zeros((m, m))]), np.c_[C, np.zeros((m, m))]
        disturbance = np.diag([1e-12] * n + [load_variance] * m)
        S = linalg.solve_discrete_are(self.A.T, self.C.T, disturbance, np.eye(m))
        self.L = np.linalg.solve(self.C @ S @ self.C.T + np.eye(m), self.C @ S).T
        self.on_estimate, self.on_sent = np.c_[K, np.eye(m)], np.zeros((m, rig.delay, m))
        for age in range(rig.delay):
            self.on_sent[:, age] = self.on_estimate @ self.B
            self.on_estimate = self.on_estimate @ self.A
        self.reset(np.zeros(m), np.zeros(m))

    def reset(self, _y: Array, u: Array) -> None:
        self.estimate, self.sent, self.u = np.zeros(len(self.A)), 0 * self.on_sent[0], u

    def __call__(self, y: Array, r: Array) -> Array:
        newest_first = np.vstack([self.u, self.sent])
        predicted = self.A @ self.estimate + self.B @ newest_first[-1]
        self.estimate, self.sent = predicted + self.L @ (y - self.C @ predicted), newest_first[:-1]
        feedback = self.on_estimate @ self.estimate + np.tensordot(self.on_sent, self.sent)
        self.u = np.clip(self.on_reference @ r - feedback, -U_MAX, U_MAX)
        return self.u


def draw(plant: str, log: str, seed: Any) -> RandomRig:
    rng, is_fast = np.random.default_rng(seed), plant in ("resonant", "unstable")

    def between(low: float, high: float) -> float:
        return low * (high / low) ** rng.random()

    def lags(gain: float, slow: float) -> tuple[list[float], Array]:
        return [gain], np.convolve([slow, 1], [tau * between(0.03, 0.5), 1])

    tau = between(6, 25) if is_fast else between(10, 150)
    paths = {  # transfer functions, by output and then by input
        "inverse": [([-tau * rng.uniform(0.1, 0.4), 1], lags(1, tau)[1])],
        "coupled": [
            lags(gain, tau * between(0.6, 1.6))
            for gain in (1, *rng.uniform(0.2, 0.6, 2) * rng.choice([-1, 1], 2), 1)
        ],
        "integrator": [([1], [tau**2 * between(0.03, 0.5), tau, 0])],
        "resonant": [([1], [tau**2, 2 * tau * rng.uniform(0.05, 0.3), 1])],
        "unstable": [([2], [tau**2, 2 * tau * rng.uniform(0.1, 0.6), -1])],
    }.get(plant, [lags(1, tau)])
    sampled = [signal.cont2discrete(signal.tf2ss(*path), 1.0)[:3] for path in paths]
    A, B, C = (linalg.block_diag(*parts) for parts in zip(*sampled, strict=True))
    m, size = round(len(paths) ** 0.5), np.abs(C).sum(axis=0).reshape(-1, 2).max(axis=1).repeat(2)
    A, B, C = size[:, None] * A / size, size[:, None] * B, C / size  # states as large as outputs
    delay = (
        tau * (rng.uniform(0.3, 1) if plant == "dead time" else rng.uniform(0, 0.1)) * (not is_fast)
    )
    noise = between(0.04, 0.1) if log == "noisy" else between(0.002, 0.02)
    return RandomRig(
        A,
        B @ np.tile(np.eye(m), (m, 1)),
        np.repeat(np.eye(m), m, axis=1) @ C,
        int(delay),
        scale=int(2 * tau if is_fast else tau + delay),
        R=between(0.02, 0.3),
        noise=noise,
        resolution=noise * rng.uniform(0.2, 2),
        curvature=rng.choice([-0.12, 0.12]) if log == "nonlinear" else 0.0,
    )


def record(rig: RandomRig, log: str, seed: Any) -> tuple[Array, Array]:
    """Return the outputs and the inputs. The loads are not logged.

    A log in service has only changes of an existing controller's reference. Otherwise the input
    takes random steps, on top of that controller's if the plant would run away.
    """
    running, rng = Running(rig, seed), np.random.default_rng(seed).spawn(1)[0]
    rows, in_service = rig.m * rig.scale * (5 if log == "short" else 20), log == "in service"

    def steps(dwell: float) -> Array:
        changes = np.cumsum(dwell * rng.uniform(0.3, 1.7, 200))
        return rng.uniform(-1, 1, (201, rig.m))[np.searchsorted(changes, np.arange(rows))]

    levels, loads = steps(rig.scale * (3 if in_service else 1)), np.zeros((rows, rig.m))
    levels[: rig.scale // 4] = 0.0
    if log == "drift":
        loads = rng.normal(0, 0.7 / rows**0.5, loads.shape).cumsum(axis=0)
    elif log == "load steps" or in_service:
        loads = 0.5 * steps(rows / 4)
    unlogged = [(np.ones(rig.m), 0.0)] * 2 * rig.scale * (log == "not at rest")
    existing, runs_away = Lqg(rig, 1.0, 0.3), np.abs(np.linalg.eigvals(rig.A)).max() > 1 - 1e-9
    signals = []
    for level, load in [*unlogged, *zip(levels, loads, strict=True)]:
        y = running.read()
        u = existing(y, level) if in_service else level + runs_away * existing(y, 0 * level)
        existing.u = u = np.clip(u, -U_MAX, U_MAX)
        running.apply(u, load)
        signals.append((y, u))
    Y, U = np.swapaxes(signals[-rows:], 0, 1)
    return Y, U


def run_task(rig: RandomRig, controller: Any, seed: Any) -> tuple[float, float]:
    """Return the sum of ``|y - r|^2 + R |u - its steady value|^2``, and the certified share."""
    running, to_input, cost, certified = Running(rig, seed), rig.steady()[1], 0.0, []
    controller.reset(np.zeros(rig.m), np.zeros(rig.m))
    for level, load in np.repeat(_TASK, 4 * rig.scale, axis=0):
        r = level * rig.direction
        running.apply(u := controller(running.read(), r), load)
        certified.append(getattr(controller, "certified", False))
        cost += np.sum((running.y - r) ** 2) + rig.R * np.sum((u + load - to_input @ r) ** 2)
        if not np.abs(running.y).max() < 100:
            return np.inf, np.mean(certified)
    return cost, np.mean(certified)


def least_lqg_cost(rig: RandomRig, seed: Any) -> float:
    """Return the task's cost under an LQG that knows the plant, with its best tuning."""
    return min(run_task(rig, Lqg(rig, rig.R, variance), seed)[0] for variance in _LOAD_VARIANCES)
