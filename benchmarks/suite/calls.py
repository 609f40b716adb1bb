"""Where else users wait: start-up, reading a log, designing, saving, and the calls of a loop."""

import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import timeit

import numpy as np
import pandas as pd

import ddminmax as dd
from benchmarks.common import hot_plate, rigs
from benchmarks.common.loops import NOISY, Case, checked_replay, replay_learning
from ddminmax.simulation.plants import Plant

from . import QUICK
from .method import Measured, fastest, seconds_of, stored, timed
from .steps import LOOPS, cases

_FIRST_INPUT = (
    "import ddminmax as dd; from ddminmax.simulation.plants import REACTOR as plant;"
    "dd.Controller(plant.problem(200, 0)).solve(plant.x0)"
)
_COMPILING = "The same, with the first compilation"
_PROCESSES = {
    "import ddminmax, with Controller": ["-c", "from ddminmax import Controller"],
    "ddminmax --help": ["-m", "ddminmax", "--help"],
    "A new process, to the reactor's first input": ["-c", _FIRST_INPUT],
    _COMPILING: ["-c", _FIRST_INPUT],
}


class _Slow(Measured):
    """At least three samples, and up to eight while they take less than three seconds in all."""

    rounds, repeat = 1, 1 if QUICK else (3, 8, 3.0)


class StartUp(_Slow):
    params, param_names = list(_PROCESSES)[: 2 if QUICK else None], ("process",)
    repeat = 1 if QUICK else (2, 8, 5.0)  # two compilations are enough

    @timed("Start-up")
    def time_process(self, name: str) -> float:
        with TemporaryDirectory() as empty:
            variables = os.environ | {"PYTHONPATH": str(Path(dd.__file__).parents[1])}
            variables |= {"NUMBA_CACHE_DIR": empty} if name == _COMPILING else {}
            run = partial(subprocess.run, env=variables, check=True, capture_output=True)
            return seconds_of(lambda: run([sys.executable, *_PROCESSES[name]]))


_PLATE, _LONG_RIG = "plate.csv", replace(rigs.RIGS["heaters"], rows=20_000)


@stored
def _long_log() -> tuple[np.ndarray, np.ndarray]:
    return rigs.record(_LONG_RIG, 0)


def _design(log: str) -> dd.Tracker:
    return hot_plate.design() if log == _PLATE else rigs.design(_LONG_RIG, *_long_log())


_designed = stored(_design)


class Design(_Slow):
    params = (["design", "save", "load", "export_c"], [_PLATE, "20,000 rows"][: 1 if QUICK else 2])
    param_names = ("call", "log")

    @timed("From a log to a tracker, and to C")
    def time_call(self, call: str, log: str) -> float:
        with TemporaryDirectory() as folder:
            tracker, path = _designed(log), Path(folder, "rig.ddm")
            dd.save(tracker, path)
            calls = {
                "design": lambda: _design(log),
                "save": lambda: dd.save(tracker, path),
                "load": lambda: dd.load(path),
                "export_c": lambda: dd.export_c(tracker, Path(folder, "c"), "rig", float32=True),
            }
            return fastest(lambda: seconds_of(calls[call]))


_SIGNALS = [f"s{index}" for index in range(6)]
_STYLES = {"6 decimals": "%.6f", "3 decimals, ISO dates": "%.3f", "17 digits": "%r"}


@stored
def _csv(style: str) -> Path:
    """Write a time column, and random signals that repeat."""
    values = 100 * np.random.default_rng(0).normal(size=(10_000, len(_SIGNALS)))
    signals = [",".join(_STYLES[style] % value for value in row) for row in values.tolist()]
    ticks, start = 10 * np.arange(10_000 if QUICK else 10**6), np.datetime64("2024-03-01", "ms")
    times = (start + ticks).astype(str) if "dates" in style else ticks / 1000
    with (path := Path(f"{style}.csv")).open("w") as file:
        file.write(",".join(["time", *_SIGNALS]) + "\n")
        file.writelines(f"{t},{row}\n" for t, row in zip(times.tolist(), cycle(signals)))
    return path


class Reading(_Slow):
    params, param_names = (list(_STYLES), ["read_log", "pandas.read_csv"]), ("numbers", "reader")

    @timed("Reading a million rows")
    def time_read(self, style: str, reader: str) -> float:
        path = _csv(style)
        if reader == "read_log":
            return seconds_of(lambda: dd.read_log(path, states=_SIGNALS[:-1], inputs=_SIGNALS[-1]))
        return seconds_of(lambda: pd.read_csv(path, parse_dates="dates" in style and ["time"]))


def _mean_step(run: dd.Trajectory, **options: object) -> float:
    return checked_replay(dd.Controller(run.problem, **options), run).seconds[1:].mean()


def _change(case: Case, member: str, *arguments: object, **options: object) -> float:
    controller = dd.Controller(case.run.problem)
    controller.solve(case.plant.x0)
    return timeit(partial(getattr(controller, member), *arguments, **options), number=20) / 20


def _move_to(case: Case) -> float:
    A, B = case.plant.A, case.plant.B
    u = np.full(B.shape[1], 1e-3)
    return _change(case, "move_to", np.linalg.solve(np.eye(len(A)) - A, B @ u), u)


def _online_noise(plant: Plant) -> dd.Noise:
    return dd.Noise.ball(radius=0.2 * plant.radius)


@stored
def _online_cases(loop: str) -> list[Case]:
    return NOISY[loop].cases(2, online_noise=_online_noise(NOISY[loop].plant(0)))


_ONLINE = "solve, under online noise"
_IN_A_LOOP: dict[str, Callable[[Case], float]] = {
    "solve": lambda case: _mean_step(case.run),
    _ONLINE: lambda case: _mean_step(case.run, online_noise=_online_noise(case.plant)),
    "observe and solve": lambda case: replay_learning(case.run).mean(),
    "The same, with max_samples=200": lambda c: replay_learning(c.run, max_samples=200).mean(),
    "move_to": _move_to,
    "set_limits, with a new Su": lambda c: _change(c, "set_limits", Su=c.plant.task["Su"]),
}


class InALoop(Measured):
    params, param_names = (list(_IN_A_LOOP), LOOPS[:2]), ("call", "loop")

    @timed("The calls of a loop")
    def time_call(self, call: str, loop: str) -> float:
        chosen = _online_cases(loop) if call == _ONLINE else cases(loop)[:3]
        return np.mean([_IN_A_LOOP[call](case) for case in chosen])
