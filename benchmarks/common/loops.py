"""The closed loops that are measured, and how a replay of one is timed and checked.

This runs against earlier commits too, so it keeps to the public interface and the plants.
"""

from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import ddminmax as dd

try:
    from ddminmax.simulation.plants import REACTOR, Plant, random_plant
except ImportError:  # a commit from before the package had its folders
    from ddminmax.plants import REACTOR, Plant, random_plant

# The number of inputs and of samples that go with each state dimension.
SIZES = {2: (1, 200), 4: (2, 200), 8: (3, 400), 12: (4, 600), 20: (5, 1000)}
_MOST_SEEDS = 100


class Case(NamedTuple):
    seed: int
    plant: Plant
    run: dd.Trajectory

    def new_problem(self) -> dd.Problem:
        """Build the run's problem again, as a user who has the data would."""
        return dd.Problem(self.run.problem.data, self.run.problem.noise, **self.plant.task)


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
    for x in states:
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
    for x, u, x_next, plain in zip(run.x, run.u, run.x[1:], run.solutions[1:], strict=False):
        started = perf_counter()
        controller.observe(x, u, x_next)
        solution = controller.solve(x_next)
        seconds.append(perf_counter() - started)
        assert solution.status == "optimal"
        assert options or solution.gamma <= plain.gamma * (1 + 1e-5)
    return np.array(seconds)


def loop_parser(description: str | None, loops: list[str]) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--loops", nargs="+", choices=list(NOISY), default=loops)
    return parser
