"""Trackers against least squares with a nominal MPC: on good logs, and where being robust may pay.

Run ``python -m benchmarks.studies.tracking [SEEDS]``. It prints the tables of docs/tracker.md.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddminmax.util.arrays import Array

from ..common.baseline import NominalMpc
from ..common.rigs import RIGS, Rig, design, record, run

FAILED = 2.0  # times the error of the baseline on the full log of the same rig
HARDSHIPS: dict[str, Callable[[Rig], Rig]] = {
    "40 rows": lambda rig: replace(rig, rows=40),
    "80 rows": lambda rig: replace(rig, rows=80),
    "150 rows": lambda rig: replace(rig, rows=150),
    "steps a tenth as large": lambda rig: replace(rig, swing=rig.swing / 10),
    "steps a fiftieth as large": lambda rig: replace(rig, swing=rig.swing / 50),
    "150 rows, steps a tenth as large": lambda rig: replace(rig, rows=150, swing=rig.swing / 10),
    "gain drifts to a half": lambda rig: replace(rig, drift=0.5),
    "gain drifts to 2.5 times": lambda rig: replace(rig, drift=2.5),
}


class Score(NamedTuple):
    baseline: float  # summed errors
    baseline_offset: float
    ours: float = np.nan  # if the log was refused
    offset: float = 0.0
    excess: float = 0.0
    mismatches: int = 0


def score(rig: Rig, seed: int) -> Score:
    Y, U = record(rig, seed)
    baseline, statuses = run(rig, NominalMpc(rig, Y, U), seed + 100)[:2], []
    if not (tracker := design(rig, Y, U)):
        return Score(*baseline)

    def law(y: Array, r: Array) -> Array:
        u = tracker(y, r)
        statuses.append(tracker.status)
        return u

    return Score(*baseline, *run(rig, law, seed + 100)[:3], statuses.count("mismatch"))


def good_logs(seeds: int) -> dict[str, list[Score]]:
    print("| Rig | Error over the baseline's | Largest final offset | Input beyond its limits |")
    print("|---|---|---|---|")
    scores = {name: [score(rig, seed) for seed in range(seeds)] for name, rig in RIGS.items()}
    for name, found in scores.items():
        ratios = ", ".join(f"{s.ours / s.baseline:.2f}".replace("nan", "refused") for s in found)
        offset, excess = np.max([(s.offset, s.excess) for s in found], axis=0)
        print(f"| {name} | {ratios} | {offset:.2f} | {excess:g} |", flush=True)
    return scores


def hard_logs(good: dict[str, list[Score]]) -> None:
    print(
        "| Log or plant | Baseline fails | We refuse (it fails on) | We fail (and say so) ", end=""
    )
    print("| Offset left: it, we | Wins | Losses | Error ratio: median (worst) |")
    print("|---" * 8 + "|")
    bearable = FAILED * np.array([s.baseline for found in good.values() for s in found])
    for label, harden in HARDSHIPS.items():
        runs = [score(harden(RIGS[name]), seed) for name in good for seed in range(len(good[name]))]
        theirs, their_offset, ours, offset, _, mismatches = np.transpose(runs)
        refused, it_fails, we_fail = np.isnan(ours), theirs > bearable, ours > bearable
        ratios = (np.minimum(ours, 1e9) / np.minimum(theirs, 1e9))[~refused]
        cells = [
            label,
            it_fails.sum(),
            f"{refused.sum()} ({it_fails[refused].sum()})",
            f"{we_fail.sum()} ({np.sum(mismatches[we_fail] > 0)})",
            f"{np.sum(their_offset > 1)}, {np.sum(offset > 1)}",
            np.sum(ratios < 1 / 1.15),
            np.sum(ratios > 1.15),
            f"{np.median(ratios):.2f} ({ratios.max():.3g})" if len(ratios) else "",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    scores = good_logs(int(sys.argv[1]) if sys.argv[1:] else 3)
    print()
    hard_logs(scores)
