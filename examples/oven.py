"""A simulated oven with two zones. Run this file to write its log, oven.csv, again."""

from pathlib import Path

import numpy as np

PERIOD = 2.0  # seconds
REST_X, REST_U = np.array([180.0, 175.0]), np.array([40.0, 35.0])  # degrees, and percent
A = np.array([[0.982, 0.006], [0.005, 0.985]])
B = np.array([[0.030, 0.004], [0.003, 0.024]])


def step(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return the temperatures one sample later."""
    return REST_X + A @ (x - REST_X) + B @ (u - REST_U)


def write_log(path: Path, samples: int = 900) -> None:
    rng, x, rows = np.random.default_rng(0), REST_X, []
    for t in range(samples):
        if t % 30 == 0:
            u = REST_U + rng.uniform(-25, 25, 2).round() * (t > 0)
        measured = x + rng.uniform(-0.4, 0.4, 2) * (t > 0)
        rows.append([PERIOD * t, *u, *measured])
        x = step(x, u)
    header = "time,front heater,back heater,front,back"
    np.savetxt(path, rows, fmt="%g,%g,%g,%.2f,%.2f", header=header, comments="")


if __name__ == "__main__":
    write_log(Path(__file__).with_name("oven.csv"))
