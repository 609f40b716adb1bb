"""Simulated plants and their experiments: `REACTOR`, `random_plant`, or a `Plant` of your own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem.data import Data, check_samples
from ..problem.noise import Noise
from ..problem.problem import Problem
from ..util.arrays import Array, count, real, root, spectral_radius, vector

__all__ = ["REACTOR", "Plant", "random_plant"]

_RUNAWAY = 100.0  # the growth of an unstable mode after which an experiment restarts from rest


def matrices(pair: Any) -> tuple[Array, Array]:
    """Check a pair ``(A, B)``. A single input's B may be flat."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"the plant must be a pair of matrices (A, B), not {type(pair).__name__}")
    A, B = np.atleast_2d(real("A", pair[0])), real("B", pair[1])
    if B.ndim < 2:
        B = B.reshape((-1, 1) if len(A) > 1 else (1, -1))
    if A.shape != (len(B), len(B)) or B.ndim > 2 or not B.size:
        raise ValueError(f"A and B must have shapes (n, n) and (n, m), not {A.shape} and {B.shape}")
    return A, B


def draw_noise(noise: Noise, n: int, draws: int, rng: np.random.Generator) -> Array:
    """Return so many vectors, uniform in the noise set."""
    factor = root(noise.matrix(n))  # a singular set has fewer than n rows
    directions = rng.normal(size=(draws, len(factor)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = rng.random((draws, 1)) ** (1 / max(len(factor), 1))  # uniform in the ball's volume
    return (radii * directions) @ factor


@dataclass(frozen=True, eq=False)
class Plant:
    """A known plant, with how it is excited and what is asked of its controller.

    Attributes:
        A, B: The arrays of ``x_next = A x + B u + w``, (n, n) and (n, m).
        x0: The first state of a loop, (n,).
        excitation: An experiment draws each input uniformly up to this size.
        radius: An experiment draws w uniformly from the ball of this radius.
        task: Weights and limits, as keywords of `Problem`.
    """

    A: Array
    B: Array
    x0: Array
    excitation: float
    radius: float
    task: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        A, B = matrices((self.A, self.B))
        vars(self).update(A=A, B=B, x0=vector("x0", self.x0, len(A)))

    def record(
        self, T: int, seed: int, radius: float | None = None, noise: Noise | None = None
    ) -> Data:
        """Return the T transitions of an experiment from rest. An unstable plant is restarted
        before it runs away.

        Args:
            radius, noise: A ball, or any bound, to draw w from in place of the plant's own ball.
        """
        check_samples(count("T", T))
        rng, (n, m) = np.random.default_rng(seed), self.B.shape
        U = rng.uniform(-self.excitation, self.excitation, (T, m))
        noise = noise or Noise.ball(radius=self.radius if radius is None else radius)
        X = np.zeros((T, n))
        X_next = U @ self.B.T + draw_noise(noise, n, T, rng)  # A x is added below
        growth = np.log(max(spectral_radius(self.A), 1 + 1e-12))
        episode = max(int(np.log(_RUNAWAY) / growth), n + 1)
        for t in range(1, T):
            if t % episode:
                X[t] = X_next[t - 1]
                X_next[t] += self.A @ X[t]
        return Data(X, U, X_next)

    def problem(self, T: int, seed: int, **changes: Any) -> Problem:
        """Record an experiment, and return its `Problem`, with these changes to the task."""
        noise = Noise.ball(radius=self.radius)
        return Problem(self.record(T, seed), noise, **{**self.task, **changes})


REACTOR = Plant(
    A=np.array([[0.9749, -0.0135], [0.0004, 0.9888]]),
    B=1e-4 * np.array([[0.041], [5.934]]),
    x0=np.array([-0.01, -0.04]),
    excitation=10.0,
    radius=1e-3,
    task={"Q": 1.0, "R": 1e-4, "Su": 0.01, "Sx": [1000.0, 500.0]},
)
"""The stirred-tank reactor of Xie, Berberich and Allgöwer, with their experiment and task."""


def random_plant(n: int, m: int, seed: int) -> Plant:
    """Return a plant of n states and m inputs, of spectral radius 0.95, with a unit first state
    and a tight input limit."""
    rng = np.random.default_rng([seed, n, m])
    A, B, x0 = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=n)
    A *= 0.95 / spectral_radius(A)
    task = {"Q": 1.0, "R": 0.1, "Su": 4.0, "Sx": 0.04}
    return Plant(A, B, x0 / np.linalg.norm(x0), excitation=1.0, radius=1e-2, task=task)
