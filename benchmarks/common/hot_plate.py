"""The README's plate with a limit on its temperatures, and a shift that keeps limits active."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import ddminmax as dd

from .rigs import Law

EXAMPLES = Path(__file__).parents[2] / "examples"
PLATE = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "plate.py")))
Y_MAX = 62.0
Schedule = list[tuple[int, tuple[float, float], float]]  # from cold: rows, reference and draught
WARM_UP: Schedule = [(200, (60, 50), 0.0)]  # the README's loop
SHIFT: Schedule = [
    (100, (60, 50), 0.0),
    (100, (65, 55), 0.0),
    (100, (45, 45), 0.0),
    (100, (60, 58), 0.3),
]


def design() -> dd.Tracker:
    columns = {"outputs": "zone1,zone2", "inputs": "heater1,heater2"}
    task = {"R": 0.001, "u_min": 0, "u_max": 100, "y_max": Y_MAX}
    return dd.design(EXAMPLES / "plate.csv", **columns, **task).controller


def run(tracker: Law, schedule: Schedule, seed: int = 0) -> tuple[float, float]:
    """Return the summed absolute error and the highest temperature, both of the true plate."""
    rng, x, error, highest = np.random.default_rng(seed), PLATE.COLD, 0.0, 0.0
    for rows, reference, draught in schedule:
        for _ in range(rows):
            x = PLATE.step(x, tracker(PLATE.measure(x, rng), np.array(reference, float)), draught)
            error, highest = error + np.abs(x[:2] - reference).sum(), max(highest, *x[:2])
    return error, highest
