"""The steps of a tracker and of free moves, with limits active and noise in the loop."""

from contextlib import suppress
from copy import deepcopy
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np

import ddminmax as dd
from benchmarks.common import rigs
from benchmarks.common.baseline import NominalMpc, Qps
from benchmarks.common.limit_rigs import LIMIT_RIGS
from benchmarks.common.loops import HORIZON, kicked_loop, replay

from . import QUICK
from .method import Measured, fastest, stored, timed

_SEEDS = 1 if QUICK else 4


@stored
def _tracked(name: str) -> tuple[dd.Tracker, np.ndarray, Qps]:
    """Return a tracker at rest, the y and r of its loop, and the QPs of a nominal MPC's loop."""
    rig, given = LIMIT_RIGS[name], []
    log = rigs.record(rig, 0)
    at_rest = rigs.started(rig, *log)
    tracker = deepcopy(at_rest)

    def law(y: np.ndarray, r: np.ndarray) -> np.ndarray:
        given.append((y, r))
        return tracker(y, r)

    rigs.run(rig, law, 100)
    nominal = NominalMpc(rig, *log, (tracker.horizon, len(tracker.prediction.y)))
    rigs.run(rig, nominal, 100)
    return at_rest, np.array(given), nominal.qps


def _replay(tracker: dd.Tracker, given: np.ndarray) -> list[float]:
    seconds = []
    for y, r in given.astype(np.float64):
        started = perf_counter()
        tracker(y, r)
        seconds.append(perf_counter() - started)
    return seconds[:: tracker.stride]


class TrackerStep(Measured):
    params = (["airliner"] if QUICK else list(LIMIT_RIGS), ["ddminmax", "DAQP"])
    param_names = ("rig", "solver")

    def _seconds(self, rig: str, solver: str) -> np.ndarray:
        """The copies are made first. Each takes milliseconds, and would evict the step's code from
        the processor's cache, which DAQP's set-up does not do to its own."""
        at_rest, given, qps = _tracked(rig)
        if solver == "DAQP":
            return np.min([qps.replay() for _ in range(3)], axis=0)
        copies = [deepcopy(at_rest) for _ in range(3)]
        return np.min([_replay(tracker, given) for tracker in copies], axis=0)

    @timed("Mean step of a tracker at its limits")
    def time_mean(self, *setting: str) -> float:
        return self._seconds(*setting).mean()

    @timed("Worst step of a tracker at its limits")
    def time_worst(self, *setting: str) -> float:
        return self._seconds(*setting).max()


@stored
def _feasible_seeds(n: int) -> list[int]:
    """Return the first seeds at which the paper's step can start."""
    seeds = []
    for seed in range(5 * _SEEDS):
        with suppress(dd.Infeasible):
            if len(seeds) < _SEEDS and kicked_loop(n, seed, None):
                seeds.append(seed)
    return seeds


@cache
def _kicked(n: int, horizon: int | None) -> list[Any]:
    return [kicked_loop(n, seed, horizon) for seed in _feasible_seeds(n)]


class KickedStep(Measured):
    params, param_names = ([4] if QUICK else [4, 8], [HORIZON, None]), ("states", "horizon")

    def _seconds(self, *setting: Any) -> np.ndarray:
        return fastest(lambda: [replay(one, x).seconds[1:] for one, x, _ in _kicked(*setting)])

    @timed("Mean kicked step")
    def time_mean(self, *setting: Any) -> float:
        return self._seconds(*setting).mean()

    @timed("95th-percentile kicked step")
    def time_p95(self, *setting: Any) -> float:
        return np.percentile(self._seconds(*setting), 95)
