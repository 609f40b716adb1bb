"""How often a confidence set holds the true plant.

Run ``python -m benchmarks.studies.coverage [LOGS]``.
"""

import sys

import numpy as np
from scipy.signal import lfilter

import ddminmax as dd
from ddminmax.identify.least_squares import to_unit_ball
from ddminmax.problem.regression import regress
from ddminmax.util.arrays import Array

PLANT = np.array([[0.9, 0.1, 0.0], [-0.1, 0.8, 0.3]])
NOISES = ("white", "heavy-tailed", "coloured", "strongly coloured", "sensor")
LENGTHS = (50, 200, 2000)


def log_of(kind: str, rows: int, rng: np.random.Generator) -> dd.Data:
    w = 0.02 * (
        rng.standard_t(3, (rows, 2)) if kind == "heavy-tailed" else rng.normal(size=(rows, 2))
    )
    pole = {"coloured": 0.5, "strongly coloured": 0.9}.get(kind, 0.0)
    w, U = lfilter([np.sqrt(1 - pole**2)], [1, -pole], w, axis=0), rng.uniform(-1, 1, (rows, 1))
    X = np.zeros((rows + 1, 2))
    for t in range(rows):
        X[t + 1] = PLANT @ np.r_[X[t], U[t]] + w[t] * (kind != "sensor")
    X[1:] += w * (kind == "sensor")
    return dd.Data.from_trajectory(X, U)


def holds(data: dd.Data, plant: Array, level: float) -> bool:
    fit, G = regress(data), dd.Noise.confidence(data, level).matrix(data.n)
    error = to_unit_ball(G) @ (plant - fit.plant) @ np.linalg.inv(fit.whitening)
    return bool(np.linalg.norm(error, 2) <= 1)


def coverage(kind: str, rows: int, logs: int, level: float = 0.99) -> float:
    rng = np.random.default_rng(rows)
    return float(np.mean([holds(log_of(kind, rows, rng), PLANT, level) for _ in range(logs)]))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| Noise | " + " | ".join(f"{rows:,} rows" for rows in LENGTHS) + " |")
    print("|---" * (1 + len(LENGTHS)) + "|")
    for noise in NOISES:
        shares = [f"{coverage(noise, rows, count):.1%}" for rows in LENGTHS]
        print(f"| {noise} | {' | '.join(shares)} |", flush=True)
