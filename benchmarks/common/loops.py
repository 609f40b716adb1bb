"""The closed loops that are measured, and how a replay of one is timed and checked.

This runs against earlier commits too, so it keeps to the public interface and the plants.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

import ddminmax as dd
from ddminmax.simulation.plants import REACTOR, Plant, draw_noise, random_plant

# The number of inputs and of samples that go with each state dimension.
SIZES = {2: (1, 200), 4: (2, 200), 8: (3, 400), 12: (4, 600), 20: (5, 1000)}
_MOST_SEEDS = 100
# The kicked loops: the free moves, the input limit, the steps, and a kick's norm and period.
HORIZON, U_MAX, STEPS, KICK, EVERY = 30, 0.03, 60, 0.5, 15


class Case(NamedTuple):
    seed: int
    plant: Plant
    run: dd.Trajectory


@dataclass(frozen=True)
class Loop:
    plant: Callable[[int], Plant]  # for a seed
    T: int
    steps: int
    noisy: bool = False  # whether the data's noise acts in the loop too, unannounced

    def cases(self, seeds: int, **options: Any) -> list[Case]:
        """Return the first seeds that are feasible throughout. ``options`` are the controller's."""
        return list(islice(self._feasible(options), seeds))

    def runs(self, seeds: int, **options: Any) -> list[dd.Trajectory]:
        return [case.run for case in self.cases(seeds, **options)]

    def _feasible(self, options: dict[str, Any]) -> Iterator[Case]:
        for seed in range(_MOST_SEEDS):
            plant = self.plant(seed)
            noise = options.get("online_noise") or dd.Noise.ball(radius=plant.radius * self.noisy)
            pair, rng = (plant.A, plant.B), np.random.default_rng([seed, 1])
            try:
                controller = dd.Controller(plant.problem(self.T, seed), **options)
                run = dd.simulate(controller, pair, plant.x0, self.steps, noise=noise, seed=rng)
            except dd.Infeasible:
                continue
            yield Case(seed, plant, run)


def reactor(T: int = 200, noisy: bool = False) -> Loop:
    return Loop(lambda _: REACTOR, T, 300, noisy)


def of_dimension(n: int, steps: int = 30, noisy: bool = False) -> Loop:
    m, T = SIZES[n]
    return Loop(lambda seed: random_plant(n, m, seed), T, steps, noisy)


NOISY = {
    "reactor": reactor(noisy=True),
    **{f"n = {n}": of_dimension(n, noisy=True) for n in (4, 8, 12, 20)},
}


def chain(inputs: int, seed: int, masses: int = 15) -> Plant:
    """Return unit masses and springs between two walls, hardly damped, with forces on some."""
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    n, pushed = 2 * masses, np.linspace(0, masses - 1, inputs, endpoint=False).astype(int)
    M = np.eye(n + inputs, k=masses)
    M[masses:] = 0
    M[masses:n] = np.hstack([springs, 0.01 * springs, np.eye(masses)[:, pushed]])
    A, B = np.split(expm(0.5 * M)[:n], [n], axis=1)
    x0 = np.r_[np.random.default_rng(seed).uniform(-1, 1, masses), np.zeros(masses)]
    return Plant(A, B, x0, excitation=1.0, radius=1e-3, task={"u_max": 0.5, "x_max": 4.0})


def kicked_loop(
    n: int, seed: int, horizon: int | None
) -> tuple[dd.Controller, np.ndarray, list[dd.Solution]]:
    """Return the controller, the states and the solutions of a noisy loop at tight limits."""
    (m, T), rng = SIZES[n], np.random.default_rng([seed, 2])
    plant = random_plant(n, m, seed)
    problem, x = plant.problem(T, seed, u_max=U_MAX), plant.x0
    controller = dd.Controller(problem, hold=True, horizon=horizon)
    pushes = draw_noise(problem.noise, n, STEPS, rng)
    pushes[EVERY - 1 :: EVERY] += KICK * rng.normal(size=(STEPS // EVERY, n)) / n**0.5
    states, solutions = [], []
    for push in pushes:
        states.append(x), solutions.append(controller.solve(x))
        x = plant.A @ x + plant.B @ solutions[-1].u + push
    return controller, np.array(states), solutions


def first_input(plant: Plant, log: dd.Data, **options: Any) -> dd.Controller:
    """Do all that lies between a user's arrays and the first input."""
    data, noise = dd.Data(log.x, log.u, log.x_next), dd.Noise.ball(radius=plant.radius)
    controller = dd.Controller(dd.Problem(data, noise, **plant.task), **options)
    controller.solve(plant.x0)
    return controller


class Replay(NamedTuple):
    seconds: np.ndarray  # the wall time of each Controller.solve
    iterations: np.ndarray
    gamma: np.ndarray
    failed: np.ndarray  # one where the answer is not optimal, or another backend had to give it


def replay(
    controller: dd.Controller, states: np.ndarray, *, cold: bool = False, backend: str = "native"
) -> Replay:
    """Solve at each state in turn, from a reset."""
    figures = []
    controller.reset()
    for x in states.astype(np.float64):  # an unpickled dtype would take a slower path
        if cold:
            controller.reset()
        started = perf_counter()
        solution = controller.solve(x)
        seconds = perf_counter() - started
        failed = (solution.status, solution.backend) != ("optimal", backend)
        figures.append((seconds, solution.iterations, solution.gamma, failed))
    return Replay(*np.transpose(figures))


def checked_replay(controller: dd.Controller, run: dd.Trajectory, **options: Any) -> Replay:
    """Replay a run's states; gamma must come out as it did in the run."""
    found = replay(controller, run.x[:-1], **options)
    np.testing.assert_allclose(found.gamma, [s.gamma for s in run.solutions], rtol=1e-5)
    return found


def replay_learning(run: dd.Trajectory, **options: Any) -> np.ndarray:
    """Return the seconds of each later step of a run, observing its transition and solving."""
    controller, seconds = dd.Controller(run.problem, **options), []
    controller.solve(run.x[0])
    X, U = run.x.astype(np.float64), run.u.astype(np.float64)
    for x, u, x_next, plain in zip(X, U, X[1:], run.solutions[1:], strict=False):
        started = perf_counter()
        controller.observe(x, u, x_next)
        solution = controller.solve(x_next)
        seconds.append(perf_counter() - started)
        assert solution.status == "optimal"
        assert options or solution.gamma <= plain.gamma * (1 + 1e-5)
    return np.array(seconds)
