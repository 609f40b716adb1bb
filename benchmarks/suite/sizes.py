"""Set-up, cold solve, warm step and memory against T and n, by backend and multiplier choice."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np

import ddminmax as dd
from benchmarks.common.loops import REACTOR, SIZES, Loop, checked_replay, of_dimension

from . import QUICK, shown_as

BACKENDS = ["native", "cvxopt", "picos", "mosek"]
_LARGEST_N = {"native": 20, "cvxopt": 8, "picos": 4, "mosek": 12}  # beyond, a step takes seconds
MULTIPLIERS = ["per-sample", "learnt", "common"]
STEPS = 4 if QUICK else 20
LENGTHS = [50] if QUICK else [50, 200, 2000, 20_000, 100_000]
DIMENSIONS = [2] if QUICK else list(SIZES)

# With a fiftieth of the paper's noise, every length and every choice is feasible.
_QUIET_REACTOR = replace(REACTOR, radius=2e-5)

_Grid = dict[tuple[Any, ...], dict[str, float]]  # the figures of each size, backend and choice


@cache
def _works(backend: str) -> bool:
    try:
        dd.Controller(_QUIET_REACTOR.problem(50, 0), backend).solve(REACTOR.x0)
    except dd.BackendUnavailable:
        return False
    return True


# asv imports this once and forks, so every benchmark finds these solvers loaded. MOSEK does not
# survive a fork, so it is first tried in the process that measures it.
for _backend in ("native", "cvxopt", "picos"):
    _works(_backend)


def _takes(backend: str, loop: Loop) -> bool:
    return len(loop.plant(0).A) <= _LARGEST_N[backend] and _works(backend)


class _Setting:
    """A loop and a choice of multipliers, with the run that every backend must repeat."""

    def __init__(self, loop: Loop, multipliers: Any) -> None:
        if multipliers == "learnt" and not hasattr(dd.Controller, "lmis"):
            raise NotImplementedError("this commit is from before that choice")
        (self.case,) = loop.cases(1)
        plant = self.case.plant
        self.multipliers, noise = multipliers, dd.Noise.ball(radius=plant.radius)
        pair, native = (plant.A, plant.B), self.build("native")
        self.run = dd.simulate(native, pair, plant.x0, loop.steps, noise=noise, seed=0)

    def build(self, backend: str) -> dd.Controller:
        return dd.Controller(self.case.new_problem(), backend, self.multipliers)

    def figures(self, backend: str) -> dict[str, float]:
        """Each time is the least of its repeats, so a busy machine raises fewer false alarms."""
        set_up, warm, cold = [], [], []
        for _ in range(5 if backend == "native" else 1):
            started = perf_counter()
            controller = self.build(backend)
            set_up.append(perf_counter() - started)
            warm.append(checked_replay(controller, self.run, backend=backend))
            cold.append(checked_replay(controller, self.run, backend=backend, cold=True))
        steps = np.min([found.seconds[1:] for found in warm], axis=0)
        return {
            "set_up": min(set_up),
            "cold": np.min([found.seconds for found in cold], axis=0).mean(),
            "warm": steps.mean(),
            "slowest": steps.max(),
            "iterations": warm[0].iterations[1:].mean(),
            "gamma": warm[0].gamma[0],
        }


def _grid(loop: Callable[[int], Loop], sizes: list[int]) -> _Grid:
    grid = {}
    for size, multipliers in product(sizes, MULTIPLIERS):
        with suppress(NotImplementedError):
            setting = _Setting(loop(size), multipliers)
            for backend in BACKENDS:
                if _takes(backend, loop(size)):
                    grid[size, backend, multipliers] = setting.figures(backend)
    return grid


def _against(symbol: str) -> type:
    """Return a base class whose benchmarks read the cached grid. Their names end in ``symbol``."""

    class Figures:
        param_names, timeout = (symbol, "backend", "multipliers"), 900

        def setup(self, grid: _Grid, *setting: Any) -> None:
            if setting not in grid:
                raise NotImplementedError("too slow, not installed or not licensed")
            self.found = grid[setting]

        @shown_as(f"Mean warm step against {symbol}", "seconds")
        def track_warm(self, *_: Any) -> float:
            return self.found["warm"]

        @shown_as(f"Slowest warm step against {symbol}", "seconds")
        def track_slowest(self, *_: Any) -> float:
            return self.found["slowest"]

        @shown_as(f"Cold solve against {symbol}", "seconds")
        def track_cold(self, *_: Any) -> float:
            return self.found["cold"]

        @shown_as(f"Set-up against {symbol}", "seconds")
        def track_set_up(self, *_: Any) -> float:
            return self.found["set_up"]

        @shown_as(f"Iterations per warm step against {symbol}", "iterations")
        def track_iterations(self, *_: Any) -> float:
            return self.found["iterations"]

        @shown_as(f"First gamma against {symbol}", "gamma")
        def track_gamma(self, *_: Any) -> float:
            return self.found["gamma"]

    return Figures


def _of_length(T: int) -> Loop:
    return Loop(lambda _: _QUIET_REACTOR, T, STEPS, noisy=True)


def _of_dimension(n: int) -> Loop:
    return of_dimension(n, STEPS // 2, noisy=True)


class Length(_against("T")):
    params = (LENGTHS, BACKENDS, MULTIPLIERS)

    def setup_cache(self) -> _Grid:
        return _grid(_of_length, LENGTHS)


class Dimension(_against("n")):
    params = (DIMENSIONS, BACKENDS, MULTIPLIERS)

    def setup_cache(self) -> _Grid:
        return _grid(_of_dimension, DIMENSIONS)


def _memory(symbol: str, loop: Callable[[int], Loop]) -> type:
    """Peak memory needs a process for each setting, so it stays out of the grid."""

    class Memory:
        param_names, timeout = (symbol, "backend", "multipliers"), 120

        def setup(self, size: int, backend: str, multipliers: str) -> None:
            if not _takes(backend, loop(size)):
                raise NotImplementedError("too slow, not installed or not licensed")
            self.setting = _Setting(replace(loop(size), steps=4), multipliers)

        @shown_as(f"Peak memory against {symbol}")
        def peakmem_first_solve(self, _size: int, backend: str, _multipliers: str) -> None:
            self.setting.build(backend).solve(self.setting.run.x[0])

    return Memory


class MemoryByLength(_memory("T", _of_length)):
    params = Length.params


class MemoryByDimension(_memory("n", _of_dimension)):
    params = Dimension.params
