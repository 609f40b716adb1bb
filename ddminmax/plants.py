"""Simulated plants and experiments, for the demo, the comparison and the benchmarks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Array, root
from .data import Data
from .noise import Noise
from .problem import Problem


def draw_noise(noise: Noise, n: int, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` vectors, uniform in the noise set."""
    directions = rng.normal(size=(count, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ball = directions * rng.random((count, 1)) ** (1 / n)
    return ball * np.sqrt(noise.eps) if noise.eps is not None else ball @ root(noise.matrix(n))


@dataclass(frozen=True, eq=False)
class Plant:
    """A known plant, with how it is excited and what is asked of its controller."""

    A: Array
    B: Array
    x0: Array
    excitation: float  # experiments draw each input uniformly up to this size
    radius: float  # of the noise in the experiment
    task: dict[str, Any] = field(default_factory=dict)  # weights and limits, as for Problem

    def record(self, T: int, seed: int, radius: float | None = None) -> Data:
        """Run one experiment from rest."""
        rng, (n, m) = np.random.default_rng(seed), self.B.shape
        U = rng.uniform(-self.excitation, self.excitation, (T, m))
        noise = Noise.ball(radius=self.radius if radius is None else radius)
        X = np.vstack([np.zeros(n), U @ self.B.T + draw_noise(noise, n, T, rng)])
        for t in range(T):
            X[t + 1] += self.A @ X[t]
        return Data.from_trajectory(X, U)

    def problem(self, T: int, seed: int, **changes: Any) -> Problem:
        noise = Noise.ball(radius=self.radius)
        return Problem(self.record(T, seed), noise, **{**self.task, **changes})


# The stirred-tank reactor of Xie, Berberich and Allgöwer.
REACTOR = Plant(
    A=np.array([[0.9749, -0.0135], [0.0004, 0.9888]]),
    B=1e-4 * np.array([[0.041], [5.934]]),
    x0=np.array([-0.01, -0.04]),
    excitation=10.0,
    radius=1e-3,
    task={"Q": 1.0, "R": 1e-4, "Su": 0.01, "Sx": [1000.0, 500.0]},
)


def random_plant(n: int, m: int, seed: int) -> Plant:
    """Return a plant of spectral radius 0.95, with a unit first state and a tight input limit."""
    rng = np.random.default_rng([seed, n, m])
    A, B, x0 = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=n)
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    task = {"Q": 1.0, "R": 0.1, "Su": 4.0, "Sx": 0.04}
    return Plant(A, B, x0 / np.linalg.norm(x0), excitation=1.0, radius=1e-2, task=task)
