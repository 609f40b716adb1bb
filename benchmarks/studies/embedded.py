"""The figures of docs/export.md: emulated boards, the table's cost, and C against Python."""

import ctypes
import re
from argparse import ArgumentParser
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import ddminmax as dd

from ..common import hot_plate, loops, rigs
from ..common.boards import FIRMWARE, M4, M7, Firmware, Steps, call
from ..common.limit_rigs import LIMIT_RIGS
from ..common.tables import print_table
from . import slow_plants

CASES = Path(__file__).parents[2] / "tests" / "cases"
RIG_NAMES = [*rigs.RIGS, *LIMIT_RIGS, *slow_plants.PROCESSES]
Loop = Callable[[Any], float]  # runs a tracker, and returns its summed error
_CMAKE = "-O3 -march=native -fno-math-errno -ffp-contract=fast"  # in a project of its own
# Each build's flags, and whether it has the atlas.
BUILDS = {
    "C with `--atlas`": (_CMAKE, True),
    "C": (_CMAKE, False),
    "C, `-O2` alone": ("-O2 -std=c99", False),
}


_COLUMNS = ["Flash", "RAM", "Stack", "Mean step", "Worst step", "Certified"]


def _figures(flash: int, *runs: Steps) -> list[str]:
    """Return the cells under `_COLUMNS`."""
    status, _, counts, stack = map(np.concatenate, zip(*(run[:4] for run in runs), strict=True))
    sizes = flash, runs[0].workspace, stack.max()
    return [
        *(f"{size / 1e3:.1f} kB" if size > 999 else f"{size:.0f} B" for size in sizes),
        *(f"{float(f'{count:.3g}'):,.0f}" for count in (counts.mean(), counts.max())),
        f"{np.mean(status >= 0):.0%}",
    ]


def _against_python(tracker: dd.Tracker, firmware: Firmware, errors: list[Loop]) -> list[str]:
    """Return the figures of all these loops, and the worst ratio of their errors to Python's."""
    runs, ratios = [], []
    for error in errors:
        with firmware.switched_on() as emulated:
            ratios.append(error(emulated) / error(deepcopy(tracker)))
            runs.append(emulated.steps())
    return [*_figures(firmware.flash(), *runs), f"{max(ratios):.3f}"]


def plate_on_boards(seeds: int = 10) -> None:
    tracker, rows = hot_plate.design(), []
    for name, schedule, board, level in [
        ("Warm-up", hot_plate.WARM_UP, M4, "-O2"),
        ("Shift", hot_plate.SHIFT, M4, "-O2"),
        ("Shift, `-Os`", hot_plate.SHIFT, M4, "-Os"),
        ("Shift, in doubles on an M7", hot_plate.SHIFT, M7, "-O2"),
    ]:
        errors = [partial(_plate_error, schedule, seed) for seed in range(seeds)]
        with TemporaryDirectory() as folder:
            dd.export_c(tracker, folder, "rig", float32=board == M4)
            firmware = Firmware(Path(folder), board, level)
            rows.append([name, *_against_python(tracker, firmware, errors)])
    print_table(["Loop", *_COLUMNS, "Error over Python's"], rows)


def _plate_error(schedule: hot_plate.Schedule, seed: int, tracker: Any) -> float:
    return hot_plate.run(tracker, schedule, seed)[0]


def simulated_rig(name: str) -> tuple[dd.Tracker, Loop]:
    """Return the tracker from a rig's first log, and the rig's loop."""
    if process := slow_plants.PROCESSES.get(name):
        tracker = slow_plants.design(process, slow_plants.record(process, 0)).controller
        return tracker, lambda law: slow_plants.tracked(process, law, 0)[0]
    rig = (rigs.RIGS | LIMIT_RIGS)[name]

    def error(law: Any) -> float:
        if name in LIMIT_RIGS:
            law.reset(rig.start[: len(rig.targets[0])], rig.rest)
        return rigs.run(rig, law, 100).error

    return rigs.design(rig, *rigs.record(rig, 0)), error


def rigs_on_a_board() -> None:
    rows = []
    for name in RIG_NAMES:
        tracker, error = simulated_rig(name)
        with TemporaryDirectory() as folder:
            dd.export_c(tracker, folder, "rig", float32=True)
            budget = re.search(r"gets (\d+) iterations", Path(folder, "rig.h").read_text())[1]
            figures = _against_python(tracker, Firmware(Path(folder), M4), [error])
        rows.append([name, budget, *figures])
    print_table(["Rig", "Budget", *_COLUMNS, "Error over Python's"], rows)


def table_costs() -> None:
    """The worst ratio over loops from x0, -x0 and half of x0, on each reference case."""
    rows, sizes = [], (4, 8, 32)
    for file in sorted(CASES.glob("*.npz")):
        c = dict(np.load(file))
        if c["gamma"] == np.inf:
            continue
        data, noise = dd.Data(c["x"], c["u"], c["x_next"]), dd.Noise.ball(eps=float(c["eps"]))
        task = {key: c.get(key) for key in ("Q", "R", "Su", "Sx")}
        solver = dd.Controller(dd.Problem(data, noise, **task))
        designs = solver, *(dd.GainTable(solver, c["x0"], size, float32=True) for size in sizes)
        plant, starts = (c["A"], c["B"]), np.outer([1, -1, 0.5], c["x0"])
        costs = np.array([[dd.simulate(d, plant, x, 300).cost for x in starts] for d in designs])
        worst = (costs[1:] / costs[0]).max(axis=1)
        rows.append([f"`{file.stem}`", str(data.n), *(f"{ratio:.3f}" for ratio in worst)])
    print_table(["Case", "States", *(f"{size} entries" for size in sizes)], rows)


class Compiled:
    """A controller's export, built for this machine."""

    def __init__(self, controller: dd.Controller, folder: Path, build: str) -> None:
        flags, atlas = BUILDS[build]
        dd.export_c(controller, folder, "rig", atlas=atlas)
        sources = *folder.glob("*.c"), FIRMWARE / "replay.c"
        cc = "cc", *flags.split(), "-fPIC", "-I.", "-shared"
        call(*cc, *sources, "-lm", "-o", "rig.so", folder=folder)
        self._replay = ctypes.CDLL(str(folder / "rig.so")).replay

    def replay(self, run: dd.Trajectory) -> np.ndarray:
        """Return the seconds of each step. Each must be certified, with the run's gamma."""
        states, figures = np.ascontiguousarray(run.x[:-1]), np.zeros((len(run.u), 3))
        self._replay(ctypes.c_long(len(states)), states.ctypes, figures.ctypes)
        assert figures[:, 1].min() >= 0
        np.testing.assert_allclose(figures[:, 2], [s.gamma for s in run.solutions], rtol=1e-5)
        return figures[:, 0]


def against_python(seeds: int = 4, repeats: int = 5) -> None:
    rows, chosen = [], {"reactor, without noise": loops.reactor()}
    chosen |= {name: loops.NOISY[name] for name in ("reactor", "n = 4", "n = 8", "n = 12")}
    with TemporaryDirectory() as scratch:
        for name, loop in chosen.items():
            means = []
            for seed, _, run in loop.cases(seeds):
                python = dd.Controller(run.problem)
                builds = [
                    Compiled(python, Path(scratch, f"{name} {seed} {place}"), build)
                    for place, build in enumerate(BUILDS)
                ]
                turns = [
                    [loops.replay(python, run.x[:-1]).seconds, *(c.replay(run) for c in builds)]
                    for _ in range(repeats)
                ]
                means.append(np.median(turns, axis=0).mean(axis=1))
            python_time, *ours = np.mean(means, axis=0)
            rows.append([name, *(f"{seconds / python_time:.2f}" for seconds in ours)])
    print_table(["Loop", *BUILDS], rows)


if __name__ == "__main__":
    parts = {
        "plate": plate_on_boards,
        "rigs": rigs_on_a_board,
        "table": table_costs,
        "speed": against_python,
    }
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [only] if only else parts:
        parts[part]()
