"""A step's time under each model of noise and knowledge.

All models of a seed share its plant, its samples and the states at which they are timed.
"""

from typing import Any

import numpy as np

import ddminmax as dd
from ddminmax.simulation.plants import draw_noise, random_plant

from . import QUICK
from .method import Measured, fastest, timed

N, M, T, RADIUS, STATES = 4, 2, 200, 3e-3, 30
_LIMITS = {"No limits": {}, "Tight input limits": {"u_max": 0.1}}


def _models(seed: int, u_max: float = 1e3) -> dict[str, tuple[Any, Any, dict[str, Any]]]:
    """Return the data, the noise and the further keywords of each problem."""
    plant, rng = random_plant(N, M, seed), np.random.default_rng(seed)
    x, u, ball = rng.normal(size=(T, N)), rng.normal(size=(T, M)), dd.Noise.ball(radius=RADIUS)
    clean, (w, e) = x @ plant.A.T + u @ plant.B.T, (draw_noise(ball, N, T, rng) for _ in range(2))
    data, flat = dd.Data(x, u, clean + w), np.r_[np.ones(N - 1), 0]
    quiet = np.where(np.arange(T)[:, None] < T // 2, 1, 0.3)
    steps = dd.Data.from_trajectory(np.stack([x, clean + quiet * w], axis=1), u[:, None])
    known = dd.Prior(B=plant.B, radius=RADIUS / 100)
    return {
        "ball": (data, ball, {}),
        "energy": (data, dd.Noise.energy(1.2 * w.T @ w), {}),
        "sensor": (dd.Data(x + e / 2, u, clean + w / 2), dd.Noise.sensor(RADIUS / 2), {}),
        "singular": (dd.Data(x, u, clean + flat * w), dd.Noise.ellipsoid(RADIUS**2 * flat), {}),
        "two bounds": (steps, [ball.scaled(share) for share in quiet[:, 0]], {}),
        "prior on B": (data, ball, {"prior": known}),
        "decay 0.9": (data, ball, {"decay": 0.9}),
        "polytope": (data, ball, {"polytope": (None, np.ones(M), u_max)}),
        "semidefinite Q": (data, ball, {"Q": flat}),
    }


class Models(Measured):
    """Each sample is another seed."""

    params = (list(_models(0))[: 2 if QUICK else None], list(_LIMITS))
    param_names, rounds, repeat = ("model", "limits"), 1, 2 if QUICK else 8

    @timed("Mean step by model")
    def time_step(self, model: str, limits: str) -> float:
        data, noise, task = _models(self.sample, **_LIMITS[limits])[model]
        controller = dd.Controller(dd.Problem(data, noise, **task, **_LIMITS[limits]), hold=True)
        states = 0.3 * np.random.default_rng([self.sample, 1]).normal(size=(STATES, N))
        controller(1e-3 * states[0])  # a gain to hold
        certified = [controller.solve(x).certified for x in states]
        seconds = fastest(lambda: [controller.solve(x).solve_time for x in states])
        return np.mean(seconds[certified])
