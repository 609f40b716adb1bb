"""Slow plants as people log them, against a PI that is tuned on the true plant.

Run ``python -m benchmarks.studies.slow_plants [SEEDS] [RANDOM LOGS]``. It prints the table of
docs/tracker.md.
"""

import sys
from collections import deque
from collections.abc import Callable
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd

import ddminmax as dd

from ..common.tables import print_table


class Process(NamedTuple):
    """A gain, two lags and a dead time, in rows. It starts at rest, at the output and input 0."""

    gain: float
    slow: float
    fast: float
    delay: int
    noise: float
    R: float
    limits: tuple[float, float]
    recorded: tuple[tuple[float, int], ...]  # each input in turn, with its rows
    move: tuple[float, float]  # of the reference, from and to
    quantum: float = 1e-6


class Bench:
    def __init__(self, process: Process, y: float, seed: int) -> None:
        self.process, self.rng, self.inner, self.y = process, np.random.default_rng(seed), y, y
        self.queue = deque([y / process.gain] * process.delay)
        self.shares = 1 - np.exp(-1 / np.maximum([process.slow, process.fast], 1e-3))

    def measure(self) -> float:
        step = self.process.quantum
        return step * round((self.y + self.process.noise * self.rng.normal()) / step)

    def apply(self, u: float) -> None:
        self.queue.append(u)
        self.inner += self.shares[0] * (self.process.gain * self.queue.popleft() - self.inner)
        self.y += self.shares[1] * (self.inner - self.y)


class Score(NamedTuple):
    error: float  # summed, over the PI's
    left: float  # the worst error in the last half, over the move
    chatter: float  # the input's spread there, over its range
    seconds: float  # of the design


PROCESSES = {
    "dead time": Process(
        30,
        170,
        0,
        150,
        1.0,
        1,
        (-5, 7),
        tuple((u, 900) for u in (0, 5, 1, 4, -1, 3)),
        (30, 100),
        0.1,
    ),
    "one pulse": Process(
        450, 6000, 260, 60, 0.08, 10, (0, 1), ((1, 160), (0, 7840)), (17, 37), 0.25
    ),
    "one bump": Process(0.7, 140, 20, 0, 0.1, 0.01, (0, 100), ((0, 1), (50, 799)), (9, 24), 0.32),
    "noisy": Process(32, 3000, 0, 0, 1.0, 1, (-5, 7), ((0, 6000), (5, 14000)), (25, 95), 0.1),
}


def random_process(seed: int) -> Process:
    """Its log is a bump, a pulse or a few steps, and its sensor is up to 2% noisy."""
    rng = np.random.default_rng([19, seed])
    slow, gain = 10 ** rng.uniform(1.8, 3.3), rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 2)
    fast, delay = slow * rng.uniform(0, [0.3, 0.8]) * (rng.random(2) < 0.6)
    span, wait = int(slow + fast + delay), int(rng.choice([1, 5, slow / 2]))
    recorded = (
        ((0, wait), (0.5, 5 * span)),
        ((0, wait), (1.0, span // 2), (0, 4 * span)),
        tuple((u, 2 * span) for u in (0, 0.7, 0.2, 0.5)),
    )[seed % 3]
    noise, move = abs(gain) * 10 ** rng.uniform(-3.3, -2), (0.2 * gain, 0.45 * gain)
    return Process(gain, slow, fast, int(delay), noise, 0.02 * gain**2, (0, 1), recorded, move)


def record(process: Process, seed: int, inputs: np.ndarray | None = None) -> pd.DataFrame:
    bench, rows = Bench(process, 0.0, seed), []
    for u in np.repeat(*zip(*process.recorded, strict=True)) if inputs is None else inputs:
        rows.append((len(rows), bench.measure(), u))
        bench.apply(u)
    return pd.DataFrame(rows, columns=["time", "y", "u"])


def design(process: Process, log: pd.DataFrame, **more: object) -> dd.Design:
    low, high = process.limits
    return dd.design(log, outputs="y", inputs="u", R=process.R, u_min=low, u_max=high, **more)


def simc_pi(process: Process) -> Callable[[float, float], float]:
    """Skogestad's rule, for a loop no faster than a tenth of the lag. It does not wind up."""
    delay, lag = process.delay + (process.fast + 1) / 2, process.slow + process.fast / 2
    span, (low, high) = delay + max(delay, lag / 10), process.limits
    gain, integral = lag / process.gain / span, process.move[0] / process.gain

    def law(y: float, r: float) -> float:
        nonlocal integral
        u = integral + gain * (r - y)
        integral += gain * (r - y) / min(lag, 4 * span) * (low < u < high)
        return min(max(u, low), high)

    return law


def close_loop(process: Process, law: Callable[[float, float], float], seed: int) -> np.ndarray:
    (start, goal), rows = process.move, int(4 * process.slow + 20 * (process.delay + process.fast))
    bench, errors, inputs = Bench(process, start, seed + 100), [], []
    for _ in range(rows):
        errors.append(abs((bench.y - goal) / (goal - start)))
        inputs.append(law(bench.measure(), goal))
        bench.apply(inputs[-1])
    chatter = np.std(inputs[rows // 2 :]) / np.ptp(process.limits)
    return np.array([sum(errors), max(errors[rows // 2 :]), chatter])


def tracked(process: Process, tracker: dd.Tracker, seed: int) -> np.ndarray:
    tracker.reset([process.move[0]], [process.move[0] / process.gain])
    return close_loop(process, lambda y, r: tracker(np.array([y]), np.array([r], float))[0], seed)


def score(process: Process, seed: int) -> Score | None:
    log, started = record(process, seed), process_time()
    try:
        tracker = design(process, log).controller
    except dd.Refusal:
        return None
    seconds, (error, left, chatter) = process_time() - started, tracked(process, tracker, seed)
    return Score(error / close_loop(process, simc_pi(process), seed)[0], left, chatter, seconds)


def _row(name: str, scores: list[Score | None]) -> list[str]:
    error, left, chatter, seconds = np.transpose([one for one in scores if one])
    errors = f"{np.median(error):.2f} ({error.max():.2f})"
    refused = f"{scores.count(None)} of {len(scores)}"
    return [
        name,
        refused,
        errors,
        f"{left.max():.1%}",
        f"{chatter.max():.3f}",
        f"{seconds.max():.1f}",
    ]


def main(seeds: int = 3, logs: int = 60) -> None:
    rows = [
        _row(name, [score(one, seed) for seed in range(seeds)]) for name, one in PROCESSES.items()
    ]
    rows.append(_row("random", [score(random_process(seed), seed) for seed in range(logs)]))
    head = [
        "Log",
        "Refused",
        "Error over the PI's: median (worst)",
        "Move left",
        "Chatter",
        "Seconds",
    ]
    print_table(head, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
