"""Set-up, cold solve, warm step and gamma against the samples T and the states n.

Each sample is another seed, so asv's error bars are the spread between logs and plants.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from asv_runner.benchmarks.mark import SkipNotImplemented
from scipy.linalg import solve_discrete_are

import ddminmax as dd
from benchmarks.common.loops import SIZES, first_input, replay
from ddminmax.simulation.plants import REACTOR, Plant, random_plant

from . import QUICK
from .method import Measured, counted, fastest, seconds_of, skip_unless, stored, timed

_SHAPES = SIZES | {30: (8, 1500), 50: (12, 2000), 100: (25, 4000)}  # the inputs and the samples
_MULTIPLIERS = ["per-sample", "learnt", "blocks:10", "common"]
_PAPERS = "the paper's"  # limits
_BACKENDS = ["native", "cvxopt", "picos", "mosek"]
_STEPS, _COLD_EVERY = (3, 3) if QUICK else (10, 5)
# Beyond these numbers of states, one seed takes more than a few seconds.
_LARGEST_N = {"active": 30, "learnt": 12, "cvxopt": 8, "picos": 4, "mosek": 12}


@cache
def _works(backend: str) -> bool:
    with suppress(dd.BackendUnavailable):
        return dd.Controller(REACTOR.problem(200, 0), backend).solve(REACTOR.x0).certified
    return False


# asv imports this once and forks, so every benchmark finds these solvers loaded. MOSEK does not
# survive a fork, so it is first tried in the process that measures it.
for _backend in ("native", "cvxopt", "picos"):
    _works(_backend)


def _plant(symbol: str, size: int, limits: str, seed: int) -> Plant:
    """The paper's limits seldom bind. An active one is a third of its input limit, or for a random
    plant one that is too tight to counter the noise."""
    plant = REACTOR if symbol == "T" else random_plant(size, _SHAPES[size][0], seed)
    if limits == "none":
        return replace(plant, task=plant.task | {"Su": None, "Sx": None})
    if limits == "active":
        share, Su = (1.0, 0.1) if symbol == "T" else (0.02, 1e6)
        return replace(plant, x0=share * plant.x0, task=plant.task | {"Su": Su})
    return plant


@stored
def _log(symbol: str, size: int, seed: int) -> dd.Data:
    return _plant(symbol, size, "none", seed).record(
        _SHAPES[size][1] if symbol == "n" else size, seed
    )


def _seeds(symbol: str, size: int) -> int:
    return 2 if QUICK else 3 if size >= {"T": 10**6, "n": 30}[symbol] else 6


class _Run(NamedTuple):
    """A noisy loop on one seed, which every timing must repeat."""

    seed: int
    plant: Plant
    multipliers: Any  # learnt ones are kept, so that only the set-up learns them again
    states: np.ndarray
    gamma: np.ndarray
    over_lqr: float  # the first gamma over the least cost of the true plant without limits


@stored
def _feasible_runs(symbol: str, size: int, multipliers: str, limits: str) -> list[_Run]:
    runs = []
    for seed in range(_seeds(symbol, size)):
        plant = _plant(symbol, size, limits, seed)
        noise, pair, x0 = dd.Noise.ball(radius=plant.radius), (plant.A, plant.B), plant.x0
        problem = dd.Problem(_log(symbol, size, seed), noise, **plant.task)
        with suppress(dd.Infeasible):
            chosen = dd.learn_multipliers(problem) if multipliers == "learnt" else multipliers
            controller = dd.Controller(problem, multipliers=chosen)
            run = dd.simulate(controller, pair, x0, _STEPS, noise=noise, seed=seed)
            gamma = np.array([solution.gamma for solution in run.solutions])
            lqr = x0 @ solve_discrete_are(*pair, problem.Q, problem.R) @ x0
            runs.append(_Run(seed, plant, chosen, run.x[:-1], gamma, gamma[0] / lqr))
    return runs


class _Curves(Measured):
    """The first parameter is T, on the reactor with the paper's noise, or n, on random plants."""

    rounds = 1
    param_names: tuple[str, ...]

    def prepare(self, size: int, multipliers: str, limits: str, backend: str) -> None:
        symbol = self.param_names[0]
        largest = min(_LARGEST_N.get(choice, 100) for choice in (multipliers, limits, backend))
        if (multipliers, limits, backend) == ("common", "active", "native"):
            largest = 50  # at 100, the interior point is past its limit on memory
        skip_unless(symbol == "T" or size <= largest, "too slow for the dashboard")
        skip_unless(multipliers != "learnt" or hasattr(dd.Controller, "lmis"), "an early commit")
        skip_unless(_works(backend), "not installed or not licensed")
        self.key, self.backend, self.multipliers = (symbol, size), backend, multipliers
        self.runs = _feasible_runs(symbol, size, multipliers, limits)
        self.repeat = max(len(self.runs), 1)

    def _next_run(self) -> tuple[_Run, dd.Data]:
        if not self.runs:
            raise SkipNotImplemented("infeasible on every seed")
        run = self.runs[self.sample % len(self.runs)]
        return run, _log(*self.key, run.seed)

    def _seconds(self, steps: slice, cold: bool) -> np.ndarray:
        run, log = self._next_run()
        controller = first_input(run.plant, log, backend=self.backend, multipliers=run.multipliers)

        def measure() -> np.ndarray:
            found = replay(controller, run.states[steps], cold=cold, backend=self.backend)
            np.testing.assert_allclose(found.gamma, run.gamma[steps], rtol=1e-4)
            return found.seconds

        return fastest(measure)

    @timed("Mean warm step")
    def time_warm(self, *_: Any) -> float:
        return self._seconds(slice(None), cold=False)[1:].mean()

    @timed("Cold solve")
    def time_cold(self, *_: Any) -> float:
        return self._seconds(slice(None, None, _COLD_EVERY), cold=True).mean()

    @timed("Set-up, to the first input")
    def time_set_up(self, *_: Any) -> float:
        run, log = self._next_run()
        options = {"backend": self.backend, "multipliers": self.multipliers}
        return fastest(lambda: seconds_of(lambda: first_input(run.plant, log, **options)))


class _ByMultipliers(_Curves):
    def setup(self, size: int, multipliers: str, limits: str) -> None:
        self.prepare(size, multipliers, limits, "native")

    @counted("Gamma over the LQR cost", "ratio")
    def track_gamma(self, *_: Any) -> float:
        """The median counts infeasible seeds as infinite, so that dropping them gains nothing."""
        ranked, middle = sorted(run.over_lqr for run in self.runs), (_seeds(*self.key) - 1) // 2
        return ranked[middle] if middle < len(ranked) else np.nan

    @counted("Infeasible seeds", "percent")
    def track_infeasible(self, *_: Any) -> float:
        return 100 * (1 - len(self.runs) / _seeds(*self.key))


class _ByBackend(_Curves):
    def setup(self, size: int, backend: str, multipliers: str) -> None:
        self.prepare(size, multipliers, _PAPERS if "T" in self.param_names else "active", backend)
        self.repeat = min(self.repeat, 3)


class Length(_ByMultipliers):
    param_names = ("T", "multipliers", "limits")
    params = (
        [200] if QUICK else [50, 200, 2000, 20_000, 10**5, 10**6],
        _MULTIPLIERS,
        [_PAPERS, "active"],
    )


class Dimension(_ByMultipliers):
    param_names = ("n", "multipliers", "limits")
    params = ([2] if QUICK else list(_SHAPES), _MULTIPLIERS, ["none", "active"])


class BackendsByLength(_ByBackend):
    param_names = ("T", "backend", "multipliers")
    params = ([200] if QUICK else [200, 2000, 20_000], _BACKENDS, _MULTIPLIERS[:2])


class BackendsByDimension(_ByBackend):
    param_names = ("n", "backend", "multipliers")
    params = ([2] if QUICK else [2, 4, 8, 12], _BACKENDS, _MULTIPLIERS[:2])


_MEMORY = {
    "reactor, T = 200": ("T", 200, "per-sample", _PAPERS),
    "reactor, T = 1,000,000": ("T", 10**6, "per-sample", _PAPERS),
    "n = 30, limit active": ("n", 30, "per-sample", "active"),
    "n = 100, one multiplier, no limits": ("n", 100, "common", "none"),
}


class Memory(Measured):
    params, param_names = list(_MEMORY)[: 1 if QUICK else None], ("problem",)

    @counted("Peak memory, to the first input", "bytes")
    def peakmem_set_up(self, name: str) -> None:
        symbol, size, multipliers, limits = _MEMORY[name]
        first_input(_plant(symbol, size, limits, 0), _log(symbol, size, 0), multipliers=multipliers)
