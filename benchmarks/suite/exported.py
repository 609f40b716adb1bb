"""The size and the instructions of exported C, on emulated boards."""

from pathlib import Path
from shutil import which
from tempfile import TemporaryDirectory

import numpy as np

import ddminmax as dd
from benchmarks.common import hot_plate
from benchmarks.common.boards import M4, M7, TOOLS, Firmware, Steps

from . import QUICK
from .method import Measured, counted, skip_unless, stored
from .steps import cases

_TRACKER, _TABLE = "Plate, tracker in float32, M4F", "Reactor, 32 entries in float32, M4F"
_SOLVERS = {  # the loop, and the budget of iterations
    "Reactor, solver, M7": ("reactor", None),
    "The same with a budget of 3": ("reactor", 3),
    "n = 4, solver, M7": ("n = 4", None),
}


@stored
def _on_a_board(name: str) -> tuple[int, Steps]:
    """Return the flash and the steps of the plate's shift, or of a noisy loop's first seed."""
    with TemporaryDirectory() as folder:
        if name == _TRACKER:
            dd.export_c(hot_plate.design(), folder, "rig", float32=True)
            firmware = Firmware(Path(folder), M4)
            with firmware.switched_on() as tracker:
                hot_plate.run(tracker, hot_plate.SHIFT)
                return firmware.flash(), tracker.steps()
        loop, budget = _SOLVERS.get(name, ("reactor", None))
        _, plant, run = cases(loop)[0]
        AB, design = np.c_[plant.A, plant.B], dd.Controller(run.problem, max_iterations=budget)
        pushes = np.vstack([run.x[0], run.x[1:] - np.c_[run.x[:-1], run.u] @ AB.T])[:-1]
        if name == _TABLE:  # which runs without noise
            design, pushes[1:] = dd.GainTable(design, plant.x0, float32=True), 0.0
        dd.export_c(design, folder, "rig")
        firmware = Firmware(Path(folder), M4 if name == _TABLE else M7)
        return firmware.flash(), firmware.close_loop(AB, pushes)


class OnABoard(Measured):
    params, param_names = [_TRACKER, _TABLE, *([] if QUICK else _SOLVERS)], ("export",)

    def setup(self, name: str) -> None:
        skip_unless(all(map(which, TOOLS)), "no cross-compiler, or no QEMU")
        self.flash, self.steps = _on_a_board(name)

    @counted("Flash", "bytes")
    def track_flash(self, _name: str) -> float:
        return self.flash

    @counted("RAM", "bytes")
    def track_ram(self, _name: str) -> float:
        return self.steps.workspace

    @counted("Stack", "bytes")
    def track_stack(self, _name: str) -> float:
        return self.steps.stack.max()

    @counted("Mean step", "instructions")
    def track_mean(self, _name: str) -> float:
        return self.steps.instructions.mean()

    @counted("Worst step", "instructions")
    def track_worst(self, _name: str) -> float:
        return self.steps.instructions.max()

    @counted("Not certified", "percent")
    def track_uncertified(self, _name: str) -> float:
        return 100 * np.mean(self.steps.status < 0)
