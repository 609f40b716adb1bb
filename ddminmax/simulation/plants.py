"""Simulated plants and experiments, for the demo, the comparison and the benchmarks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem.data import Data
from ..problem.noise import Noise
from ..problem.problem import Problem
from ..util.arrays import Array, real, root, spectral_radius

_RUNAWAY = 100.0  # the growth of an unstable mode that ends an episode


def matrices(pair: Any) -> tuple[Array, Array]:
    """Check a pair ``(A, B)``. A single input's B may be flat."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"the plant must be a pair of matrices (A, B), not {type(pair).__name__}")
    A, B = np.atleast_2d(real("A", pair[0])), real("B", pair[1])
    B = B if B.ndim > 1 else B.reshape((-1, 1) if len(A) > 1 else (1, -1))
    if A.shape != (len(B), len(B)) or B.ndim > 2 or not B.size:
        raise ValueError(f"A and B must have shapes (n, n) and (n, m), not {A.shape} and {B.shape}")
    return A, B


def draw_noise(noise: Noise, n: int, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` vectors, uniform in the noise set."""
    factor = root(noise.matrix(n)) if noise.eps is None else None
    n = n if factor is None else len(factor)  # a singular set has fewer directions
    directions = rng.normal(size=(count, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ball = directions * rng.random((count, 1)) ** (1 / n)
    return ball * np.sqrt(noise.eps or 0.0) if factor is None else ball @ factor


@dataclass(frozen=True, eq=False)
class Plant:
    """A known plant, with how it is excited and what is asked of its controller."""

    A: Array
    B: Array
    x0: Array
    excitation: float  # experiments draw each input uniformly up to this size
    radius: float  # of the noise in the experiment
    task: dict[str, Any] = field(default_factory=dict)  # weights and limits, as for Problem

    def record(
        self, T: int, seed: int, radius: float | None = None, noise: Noise | None = None
    ) -> Data:
        """Run an experiment from rest. An unstable plant is restarted before it runs away."""
        rng, (n, m) = np.random.default_rng(seed), self.B.shape
        U = rng.uniform(-self.excitation, self.excitation, (T, m))
        noise = noise or Noise.ball(radius=self.radius if radius is None else radius)
        X, X_next = np.zeros((T, n)), U @ self.B.T + draw_noise(noise, n, T, rng)
        growth = np.log(max(spectral_radius(self.A), 1 + 1e-12))
        episode = max(int(np.log(_RUNAWAY) / growth), n + 1)
        for t in range(1, T):
            if t % episode:
                X[t] = X_next[t - 1]
                X_next[t] += self.A @ X[t]
        return Data(X, U, X_next)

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
    A *= 0.95 / spectral_radius(A)
    task = {"Q": 1.0, "R": 0.1, "Su": 4.0, "Sx": 0.04}
    return Plant(A, B, x0 / np.linalg.norm(x0), excitation=1.0, radius=1e-2, task=task)
