"""The warm step with and without the atlas: ``python -m benchmarks.studies.atlas``.

Besides the usual loops, there are random plants with strong uncertainty and no limits. Their noise
is raised until gamma at the first state is 1.5 times the true plant's LQR cost.
"""

from argparse import ArgumentParser
from contextlib import suppress
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.linalg import solve_discrete_are

import ddminmax as dd
from ddminmax.backends import native
from ddminmax.simulation.plants import Plant, random_plant

from ..common.loops import NOISY, Loop, checked_replay, of_dimension
from ..common.tables import print_table, times_and_range

_EXCESS, _SAMPLES, _STEPS = 1.5, 200, 300


def uncertain_plant(n: int, seed: int) -> Plant:
    plant = replace(random_plant(n, n // 2, seed), task={"Q": 1.0, "R": 0.1})
    P = solve_discrete_are(plant.A, plant.B, np.eye(n), 0.1 * np.eye(n // 2))
    with suppress(dd.Infeasible):  # the loop then passes over this seed
        while dd.Controller(plant.problem(_SAMPLES, seed)).solve(plant.x0).gamma < _EXCESS * (
            plant.x0 @ P @ plant.x0
        ):
            plant = replace(plant, radius=1.2 * plant.radius)
    return plant


LOOPS = {
    "reactor": NOISY["reactor"],
    "n = 4": of_dimension(4, _STEPS, noisy=True),
    **{
        f"n = {n}, uncertain": Loop(partial(uncertain_plant, n), _SAMPLES, _STEPS, noisy=True)
        for n in (2, 3, 4)
    },
}


def measure(run: dd.Trajectory, repeats: int = 3) -> np.ndarray:
    """Return the mean seconds, iterations and failures of a warm step: without, then with it."""
    with patch.object(native, "new_solver", partial(native.new_solver, with_atlas=False)):
        without = dd.Controller(run.problem)
    pair = without, dd.Controller(run.problem)
    turns = [[checked_replay(controller, run) for controller in pair] for _ in range(repeats)]
    figures = np.median(turns, axis=0)[..., 1:].mean(axis=-1)
    return figures[:, [0, 1, 3]]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, rows = parser.parse_args().seeds, []
    for name, loop in LOOPS.items():
        seconds, iterations, failed = np.transpose([measure(run) for run in loop.runs(seeds)])
        counts = [
            f"{its.mean():.1f} ({lost.sum() * (loop.steps - 1):.0f})"
            for its, lost in zip(iterations, failed, strict=True)
        ]
        rows.append([name, *counts, times_and_range(*seconds)])
    print_table(["Loop", "Iterations without", "With the atlas", "Faster by"], rows)


if __name__ == "__main__":
    main()
