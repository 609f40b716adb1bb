"""Trackers with active limits against a nominal MPC, in tracking and in the time of a step.

Run ``python -m benchmarks.studies.at_limits [SEEDS]``. It prints the tables of docs/tracker.md.
"""

import sys
from copy import deepcopy
from time import perf_counter
from typing import NamedTuple

import numpy as np

import ddminmax as dd
from ddminmax.controller.tracker import tracking_of
from ddminmax.util.arrays import Array

from ..common.baseline import NominalMpc
from ..common.limit_rigs import LIMIT_RIGS
from ..common.rigs import Rig, record, run, started
from ..common.tables import duration, print_table, times


class Score(NamedTuple):
    """The first three are over the baseline's."""

    error: float
    beyond: float  # over 2.5 times the baseline's plus twice the sensor's noise
    travel: float
    uncertified: float  # the share of rows


def score(rig: Rig, seed: int) -> Score:
    Y, U = record(rig, seed)
    tracker, certified = started(rig, Y, U), []

    def law(y: Array, r: Array) -> Array:
        u = tracker(y, r)
        certified.append(tracker.certified)
        return u

    ours, theirs = (run(rig, one, seed + 100) for one in (law, NominalMpc(rig, Y, U)))
    beyond = np.max(ours.beyond / (2.5 * theirs.beyond + 2 * np.array(rig.noise)))
    return Score(
        ours.error / theirs.error, beyond, ours.travel / theirs.travel, 1 - np.mean(certified)
    )


def step_seconds(rig: Rig, seed: int, repeats: int = 5) -> dict[str, Array]:
    """Return each control step's fastest repeat: our whole call, and the baseline's call to DAQP
    alone, warm on our moves and predicted steps, and cold on its own horizon."""
    Y, U = record(rig, seed)
    designed, found = started(rig, Y, U), {"ours": [], "warm": [], "cold": []}
    rows = tracking_of(designed).plan.qp.rows
    for _ in range(repeats):
        tracker, seconds = deepcopy(designed), []

        def law(
            y: Array, r: Array, tracker: dd.Tracker = tracker, seconds: list = seconds
        ) -> Array:
            before = perf_counter()
            u = tracker(y, r)
            seconds.append(perf_counter() - before)
            return u

        warm, cold = (
            NominalMpc(rig, Y, U, (rows.moves, rows.steps)),
            NominalMpc(rig, Y, U, cold=True),
        )
        for one in (law, warm, cold):
            run(rig, one, seed + 100)
        for times_of, new in zip(
            found.values(), (seconds[:: tracker.stride], warm.seconds, cold.seconds), strict=True
        ):
            times_of.append(new)
    return {name: np.min(rounds, axis=0) for name, rounds in found.items()}


def main(seeds: int) -> None:
    tracking, timing = [], []
    for name, rig in LIMIT_RIGS.items():
        error, beyond, travel, share = np.transpose([score(rig, seed) for seed in range(seeds)])
        errors = ", ".join(f"{ratio:.2f}" for ratio in error)
        tracking.append(
            [name, errors, f"{beyond.max():.2f}", f"{travel.max():.2f}", f"{share.max():.0%}"]
        )
        runs = [step_seconds(rig, seed) for seed in range(seeds)]
        ours, warm, cold = (np.concatenate([one[key] for one in runs]) for key in runs[0])
        cells = [duration(ours.mean()), duration(ours.max())]
        ratios = ours.mean() / warm.mean(), ours.max() / warm.max(), ours.mean() / cold.mean()
        timing.append([name, *cells, *map(times, ratios)])
    print_table(
        ["Rig", "Error", "Beyond an output's limit", "Input travel", "Not certified"], tracking
    )
    print_table(
        [
            "Rig",
            "Mean step",
            "Worst step",
            "Mean over warm DAQP's",
            "Worst over its worst",
            "Mean over cold DAQP's",
        ],
        timing,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
