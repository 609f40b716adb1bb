"""Trackers with active limits against a nominal MPC.

Run ``python -m benchmarks.studies.at_limits [SEEDS]``. It prints a table of docs/tracker.md.
"""

import sys
from typing import NamedTuple

import numpy as np

from ddminmax.util.arrays import Array

from ..common.baseline import NominalMpc
from ..common.limit_rigs import LIMIT_RIGS
from ..common.rigs import Rig, record, run, started
from ..common.tables import print_table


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


def main(seeds: int) -> None:
    tracking = []
    for name, rig in LIMIT_RIGS.items():
        error, beyond, travel, share = np.transpose([score(rig, seed) for seed in range(seeds)])
        errors = ", ".join(f"{ratio:.2f}" for ratio in error)
        tracking.append(
            [name, errors, f"{beyond.max():.2f}", f"{travel.max():.2f}", f"{share.max():.0%}"]
        )
    print_table(
        ["Rig", "Error", "Beyond an output's limit", "Input travel", "Not certified"], tracking
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
