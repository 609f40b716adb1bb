"""Deadlines, memory, threads, learning and start-up: ``python -m benchmarks.in_a_loop``."""

import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from tempfile import TemporaryDirectory
from time import perf_counter
from timeit import repeat

import numpy as np

import ddminmax as dd
from ddminmax.simulation.plants import REACTOR

from .common.loops import NOISY, checked_replay, replay_learning
from .common.tables import print_table

Row = list[str]  # what was measured, and the result
_LONG_RUN = 200_000  # steps


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts kilobytes


def long_run() -> Row:
    """It runs first, while the peak is still its own."""
    (run,), peaks = NOISY["reactor"].runs(1), []
    controller = dd.Controller(run.problem, max_samples=200)
    for _ in range(_LONG_RUN // len(run.u) + 1):
        for x, u, x_next in zip(run.x, run.u, run.x[1:], strict=False):
            controller.solve(x)
            controller.observe(x, u, x_next)
        peaks.append(_peak_megabytes())
    result = f"{peaks[10]:.1f} MB, then {peaks[-1]:.1f} MB"
    return [f"Peak memory over {_LONG_RUN:,} steps, learning under a cap", result]


def million_samples() -> Row:
    dd.Controller(REACTOR.problem(1_000_000, 0)).solve(REACTOR.x0)
    return ["Peak memory of a process that solves at T = 1,000,000", f"{_peak_megabytes():.0f} MB"]


def deadline() -> Row:
    (run,) = NOISY["n = 12"].runs(1)
    controller, overruns = dd.Controller(run.problem), []
    free = checked_replay(controller, run)
    iteration = free.seconds.sum() / free.iterations.sum()
    for limit in iteration * np.linspace(2, 6, 20):
        controller.time_limit = None
        controller.solve(run.x[0])
        controller.time_limit = limit
        overruns += [controller.solve(x).solve_time - limit for x in run.x[1:]]
    median, tail = np.percentile(overruns, [50, 99]) / iteration
    result = f"{median:.2f} at the median, {tail:.2f} at the 99th percentile"
    return ["Overrun of a time limit at n = 12, in mean iterations", result]


def two_threads() -> Row:
    (run,) = NOISY["n = 8"].runs(1)
    controllers = [dd.Controller(run.problem) for _ in range(2)]

    def spent(threads: int) -> float:
        started = perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda c: [checked_replay(c, run) for _ in range(10)], controllers))
        return perf_counter() - started

    gain = np.median([spent(1) / spent(2) for _ in range(7)])
    return ["Two controllers at n = 8, on two threads against one", f"{gain:.2f} times faster"]


def learning_overhead() -> Row:
    ratios = []
    for name in ("reactor", "n = 4"):
        times = [
            (
                replay_learning(run).mean(),
                checked_replay(dd.Controller(run.problem), run).seconds[1:].mean(),
            )
            for run in NOISY[name].runs(10) * 3
        ]
        ratios.append(f"{np.divide(*np.mean(times, axis=0)):.2f} ({name})")
    return ["Observing and solving, in plain warm steps", ", ".join(ratios)]


def changes() -> Row:
    """These loops have an ellipsoid on their states, and one on their inputs."""
    results = []
    for name in ("reactor", "n = 4"):
        ((_, plant, run),) = NOISY[name].cases(1)
        controller, u = dd.Controller(run.problem), np.full(plant.B.shape[1], 1e-3)
        x = np.linalg.solve(np.eye(len(plant.A)) - plant.A, plant.B @ u)
        step = min(checked_replay(controller, run).seconds[1:].mean() for _ in range(5))
        limits = partial(controller.set_limits, Su=plant.task["Su"])
        calls = partial(controller.move_to, x, u), limits
        move, limit = (min(repeat(call, number=50, repeat=9)) / 50 / step for call in calls)
        results.append(f"{move:.1f} and {limit:.1f} ({name})")
    return ["`move_to`, and `set_limits` with a new `Su`, in warm steps", ", ".join(results)]


def start_up() -> Row:
    script = (
        "import ddminmax as dd; from ddminmax.simulation.plants import REACTOR as plant;"
        "dd.Controller(plant.problem(200, 0)).solve(plant.x0)"
    )
    spent = []
    with TemporaryDirectory() as cache:
        for _ in range(4):
            started, variables = perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", script], env=variables, check=True)
            spent.append(perf_counter() - started)
    result = f"{spent[0]:.0f} s with compiling, then {np.median(spent[1:]):.1f} s"
    return ["A new process, up to its first input", result]


if __name__ == "__main__":
    parts = long_run, million_samples, deadline, two_threads, learning_overhead, changes, start_up
    print_table(["Measurement", "Result"], [part() for part in parts])
