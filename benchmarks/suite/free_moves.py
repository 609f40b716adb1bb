"""Free moves beside warm DAQP, and the paper's step and free moves on chains of masses."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import ddminmax as dd
from benchmarks.common import nominal, tube_mpc
from benchmarks.common.loops import HORIZON, SIZES, STEPS, Case, chain, first_input, replay
from ddminmax.simulation.plants import random_plant

from . import QUICK
from .method import Measured, fastest, seconds_of, skip_unless, stored, timed

_SOLVERS = ["ddminmax", "DAQP"]
_TUBES = tube_mpc.CASES | tube_mpc.FROM_THERE


@cache
def _quiet(n: int) -> tuple[dd.Controller, Case]:
    m, T = SIZES[n]
    plant = random_plant(n, m, 0)
    plant = replace(plant, x0=0.02 * plant.x0)
    controller = dd.Controller(problem := plant.problem(T, 0), horizon=HORIZON)
    run = dd.simulate(controller, (plant.A, plant.B), plant.x0, STEPS, noise=problem.noise, seed=0)
    return controller, Case(0, plant, run)


class QuietStep(Measured):
    params, param_names = (list(SIZES)[: 1 if QUICK else None], _SOLVERS), ("states", "solver")

    @timed("Mean step of free moves, with no limit near")
    def time_mean(self, n: int, solver: str) -> float:
        controller, case = _quiet(n)
        if solver == "DAQP":
            planner = nominal.with_daqp(qp := nominal.Qp(case))
            return fastest(lambda: nominal.replay_qp(qp, planner)[0])[1:].mean()
        return fastest(lambda: replay(controller, case.run.x[:-1]).seconds)[1:].mean()


@stored
def _starts(name: str) -> np.ndarray:
    return tube_mpc.starts_of(_TUBES[name])


@cache
def _law(name: str, solver: str) -> Any:
    return tube_mpc.TubeMpc(_TUBES[name]) if solver == "DAQP" else _TUBES[name].controller()


class TubeStep(Measured):
    params, param_names = (list(_TUBES)[-1 if QUICK else 0 :], _SOLVERS), ("case", "solver")

    def setup(self, *_: str) -> None:
        skip_unless(hasattr(dd.Controller, "lmis"), "an early commit")

    def _seconds(self, name: str, solver: str) -> np.ndarray:
        runs = [tube_mpc.loops(_TUBES[name], _law(name, solver), _starts(name)) for _ in range(5)]
        return np.min([seconds for _, seconds in runs], axis=0)

    @timed("Mean step of free moves under online noise")
    def time_mean(self, *setting: str) -> float:
        return self._seconds(*setting).mean()

    @timed("Worst step of free moves under online noise")
    def time_worst(self, *setting: str) -> float:
        return self._seconds(*setting).max()


# The masses, the forces, the samples, the multipliers and the free moves.
_CHAINS = {
    "15 masses, no limits": (15, 7, 1500, "per-sample", None),
    "17 masses, no limits": (17, 6, 1500, "per-sample", None),
    "50 masses, no limits": (50, 25, 4000, "common", None),
    "15 masses, 3 forces, 30 moves": (15, 3, 400, "common", 30),
    "15 masses, 7 forces, 30 moves": (15, 7, 400, "common", 30),
    "50 masses, 25 forces, 15 moves": (50, 25, 4000, "common", 15),
}


def _chain(name: str, seed: int) -> tuple[float, np.ndarray]:
    """Return the seconds of the set-up, and of each later step of a noisy loop."""
    masses, forces, T, multipliers, horizon = _CHAINS[name]
    plant, built = chain(forces, seed, masses), []
    plant = plant if horizon else replace(plant, task={})
    log, options = plant.record(T, seed), {"multipliers": multipliers, "horizon": horizon}
    set_up = seconds_of(lambda: built.append(first_input(plant, log, **options)))
    noise = built[0].problem.noise
    run = dd.simulate(built[0], (plant.A, plant.B), plant.x0, 20, noise=noise, seed=seed)
    assert all(solution.certified for solution in run.solutions)
    return set_up, np.array([solution.solve_time for solution in run.solutions[1:]])


class Chain(Measured):
    """Each sample is another seed."""

    params, param_names = list(_CHAINS)[4:5] if QUICK else list(_CHAINS), ("chain",)
    rounds, repeat = 1, 1 if QUICK else 3

    def setup(self, name: str) -> None:
        skip_unless(_CHAINS[name][0] < 20 or hasattr(dd.Controller, "lmis"), "an early commit")

    @timed("Set-up")
    def time_set_up(self, name: str) -> float:
        return _chain(name, self.sample)[0]

    @timed("Mean step")
    def time_mean(self, name: str) -> float:
        return _chain(name, self.sample)[1].mean()

    @timed("Worst step")
    def time_worst(self, name: str) -> float:
        return _chain(name, self.sample)[1].max()
