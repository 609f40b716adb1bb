"""Trackers from the logs of random plants, beside an LQG that knows the plant.

Run ``python -m benchmarks.studies.random_plants``. Each round has every kind of plant with every
kind of log once. It prints the figures by kind of log, and by kind of plant.
"""

import warnings
from argparse import ArgumentParser
from itertools import product
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd

import ddminmax as dd

from ..common import random_rigs
from ..common.random_rigs import LOGS, PLANTS, U_MAX, RandomRig, Running
from ..common.tables import duration, print_table

_GOOD, _BAD = 1.15, 2.0  # costs over the LQG's
_MOVE, _ROUNDING = 0.3, 1e-3  # the step that tests a tube, and by how much it may be passed


class Score(NamedTuple):
    seconds: float  # of CPU time, for the design
    cost: float = np.nan  # over the LQG's; NaN if the log is refused
    certified: float = np.nan  # the share of rows
    tube_holds: float = np.nan


def design(rig: RandomRig, Y: np.ndarray, U: np.ndarray) -> dd.Tracker | None:
    """Design with default options. Return None if the log is refused."""
    outputs, inputs = ([f"{letter}{index}" for index in range(rig.m)] for letter in "yu")
    frame = pd.DataFrame(np.c_[range(len(Y)), Y, U], columns=["time", *outputs, *inputs])
    task = {"R": rig.R, "u_min": -U_MAX, "u_max": U_MAX}
    try:
        with warnings.catch_warnings(action="ignore"):
            return dd.design(frame, outputs=outputs, inputs=inputs, **task).controller
    except (dd.Refusal, dd.UninformativeData):
        return None


def tube_holds(rig: RandomRig, tracker: dd.Tracker) -> bool:
    """Whether the true plant, without noise, follows a step within the first plan's tube.

    With a stride, a plan is of the outputs' means over each control period.
    """
    running, r, outputs = Running(rig, 0), _MOVE * rig.direction, []
    tracker.reset(np.zeros(rig.m), np.zeros(rig.m))
    u, plan = tracker(running.y, r), tracker.prediction
    for _ in range(tracker.stride * len(plan.y[1:])):
        running.apply(u)
        outputs.append(running.y)
        u = tracker(running.y, r)
    means = np.reshape(outputs, (-1, tracker.stride, rig.m)).mean(axis=1)
    return bool(np.all(np.abs(means - plan.y[1:]) <= plan.y_tube[1:] + _ROUNDING))


def score(plant: str, log: str, seed: int) -> Score:
    of_plant, of_log, of_task = ([seed, PLANTS.index(plant), LOGS.index(log), i] for i in range(3))
    rig = random_rigs.draw(plant, log, of_plant)
    signals, started = random_rigs.record(rig, log, of_log), process_time()
    tracker, seconds = design(rig, *signals), process_time() - started
    if tracker is None:
        return Score(seconds)
    cost, certified = random_rigs.run_task(rig, tracker, of_task)
    least = random_rigs.least_lqg_cost(rig, of_task)
    return Score(seconds, cost / least, certified, tube_holds(rig, tracker))


def _cells(scores: list[Score]) -> list[str]:
    """The shares of costs are of all logs. The later figures are of the designs."""
    seconds, cost, certified, holds = np.transpose(scores)
    given = ~np.isnan(cost)
    shares = [f"{np.mean(chosen):.0%}" for chosen in (cost <= _GOOD, cost > _BAD, ~given)]
    of_designs = ["", "", ""]
    if given.any():
        means = (f"{figure[given].mean():.0%}" for figure in (holds, certified))
        of_designs = [f"{np.median(cost[given]):.2f}", *means]
    return [str(len(scores)), *shares, *of_designs, duration(np.median(seconds))]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.rounds)
    scores = {case: score(*case) for case in product(PLANTS, LOGS, seeds)}
    head = ["Logs", f"Cost within {_GOOD:g}x", f"Over {_BAD:g}x", "Refused", "Median cost"]
    head += ["Tube holds", "Certified steps", "Median design"]
    for title, kinds in (("Log", LOGS), ("Plant", PLANTS)):
        rows = [
            [kind, *_cells([s for case, s in scores.items() if kind in case])] for kind in kinds
        ]
        print_table([title, *head], [*rows, ["all", *_cells(list(scores.values()))]])


if __name__ == "__main__":
    main()
