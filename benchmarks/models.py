"""A step's time under each model of noise and knowledge. Run ``python -m benchmarks.models``.

All models of a seed share its plant, its samples and the states at which they are timed.
"""

from typing import Any

import numpy as np

import ddminmax as dd
from ddminmax.simulation.plants import draw_noise, random_plant
from ddminmax.util.arrays import Array

from .common.tables import duration, print_table

N, M, T, RADIUS, SEEDS, STATES, REPEATS = 4, 2, 200, 3e-3, 10, 60, 5


def problems(seed: int, **limits: Any) -> dict[str, dd.Problem]:
    plant, rng = random_plant(N, M, seed), np.random.default_rng(seed)
    x, u, ball = rng.normal(size=(T, N)), rng.normal(size=(T, M)), dd.Noise.ball(radius=RADIUS)
    clean, (w, e) = x @ plant.A.T + u @ plant.B.T, (draw_noise(ball, N, T, rng) for _ in range(2))
    data, flat = dd.Data(x, u, clean + w), np.r_[np.ones(N - 1), 0]
    quiet = np.where(np.arange(T)[:, None] < T // 2, 1, 0.3)
    steps = dd.Data.from_trajectory(np.stack([x, clean + quiet * w], axis=1), u[:, None])
    known = dd.Prior(B=plant.B, radius=RADIUS / 100)
    arguments: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "ball": (data, ball, {}),
        "energy": (data, dd.Noise.energy(1.2 * w.T @ w), {}),
        "sensor": (dd.Data(x + e / 2, u, clean + w / 2), dd.Noise.sensor(RADIUS / 2), {}),
        "singular": (dd.Data(x, u, clean + flat * w), dd.Noise.ellipsoid(RADIUS**2 * flat), {}),
        "two bounds": (steps, [ball.scaled(share) for share in quiet[:, 0]], {}),
        "prior on B": (data, ball, {"prior": known}),
        "decay 0.9": (data, ball, {"decay": 0.9}),
        "polytope": (data, ball, {"polytope": (None, np.ones(M), limits.get("u_max", 1e3))}),
        "semidefinite Q": (data, ball, {"Q": flat}),
    }
    return {name: dd.Problem(d, n, **task, **limits) for name, (d, n, task) in arguments.items()}


def step_times(problem: dd.Problem, states: Array) -> Array:
    controller = dd.Controller(problem, hold=True)
    controller(1e-3 * states[0])
    runs = [[controller.solve(x) for x in states] for _ in range(REPEATS)]
    seconds = np.min([[s.solve_time for s in run] for run in runs], axis=0)
    return seconds[[s.certified for s in runs[0]]]


def main() -> None:
    columns: list[dict[str, list[float]]] = [{}, {}]
    for seed in range(SEEDS):
        states = 0.3 * np.random.default_rng([seed, 1]).normal(size=(STATES, N))
        for column, limits in zip(columns, ({}, {"u_max": 0.3}), strict=True):
            for name, problem in problems(seed, **limits).items():
                column.setdefault(name, []).extend(step_times(problem, states))
    rows = [[name, *(duration(np.median(c[name])) for c in columns)] for name in columns[0]]
    print_table(["Model", "No limits", "Tight input limits"], rows)


if __name__ == "__main__":
    main()
