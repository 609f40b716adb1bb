"""Simulated rigs with only their outputs measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import ddminmax as dd
from ddminmax.util.arrays import Array

Law = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Rig:
    slope: Callable[[Array, Array], Array]  # of the state, under an input
    sensor: Callable[[Array, np.random.Generator], Array]
    start: tuple[float, ...]
    period: float
    low: tuple[float, ...]
    high: tuple[float, ...]
    rest: tuple[float, ...]  # the input around which the log is recorded
    swing: float  # half the size of the log's steps
    dwell: int  # their mean length
    rows: int
    R: float
    targets: tuple[tuple[float, ...], ...]
    hold: int  # rows per target
    load: float  # on the first input, from halfway through the last target but one
    slack: float  # a mean error that counts as none
    delay: int = 0
    stabiliser: tuple[float, ...] = ()  # while recording: on y, and on its last change
    drift: float = 1.0  # the factor that the inputs' effect has reached by the end of a run
    Q: float | tuple[float, ...] = 1.0
    y_min: float | tuple[float, ...] = -np.inf
    y_max: float | tuple[float, ...] = np.inf
    rate: float = 0.0  # the most that an input changes in a row; zero for no limit
    noise: float | tuple[float, ...] = 0.0  # of the sensors, where the outputs have limits
    burden: Array | None = None  # what a unit load adds to the state in a row, if not as an input
    glitch: float | tuple[float, ...] = 0.0  # on one reading, early in a run
    substeps: int = 5
    lags: int = 6  # of the baseline
    horizon: int = 30


class Bench:
    """A rig that is switched on."""

    def __init__(self, rig: Rig, seed: int) -> None:
        self.rig, self.rng, self.state = rig, np.random.default_rng(seed), np.array(rig.start)
        self.queue = [np.array(rig.rest)] * rig.delay

    def measure(self) -> Array:
        return self.rig.sensor(self.state, self.rng)

    def apply(self, u: Array, load: float = 0.0) -> None:
        rig = self.rig
        self.queue.append(u + load * np.eye(len(u))[0] * (rig.burden is None))
        acting = self.queue.pop(0)
        for _ in range(rig.substeps):
            self.state = self.state + rig.period / rig.substeps * rig.slope(self.state, acting)
        self.state = self.state + load * (0.0 if rig.burden is None else rig.burden)


class Run(NamedTuple):
    error: float  # summed, absolute, and weighted by the root of Q
    offset: float  # the last mean error, in slacks
    excess: float  # of an input over its limits
    beyond: Array  # likewise for each true output
    travel: float  # of the inputs


def record(rig: Rig, seed: int) -> tuple[Array, Array]:
    bench, level, Y, U = Bench(rig, seed), np.array(rig.rest), [], [np.array(rig.rest)]
    for _ in range(rig.rows):
        fresh = rig.rest + rig.swing * bench.rng.uniform(-1, 1, len(level))
        level = np.where(bench.rng.random(len(level)) < 1 / rig.dwell, fresh, level)
        Y.append(bench.measure())
        signals = np.r_[Y[-1], Y[-1] - Y[max(len(Y) - 2, 0)]]
        u = np.clip(level - np.dot(rig.stabiliser or 0 * signals, signals), rig.low, rig.high)
        U.append(np.clip(u, U[-1] - rig.rate, U[-1] + rig.rate) if rig.rate else u)
        bench.apply(U[-1])
    return np.array(Y), np.array(U[1:])


def design(rig: Rig, Y: Array, U: Array) -> dd.Tracker | None:
    frame, p = pd.DataFrame(np.hstack([Y, U])).add_prefix("c"), Y.shape[1]
    columns = {"outputs": range(p), "inputs": range(p, frame.shape[1]), "time": "time"}
    frame["time"] = rig.period * np.arange(len(Y))
    task = {"Q": rig.Q, "R": rig.R, "u_min": rig.low, "u_max": rig.high}
    task |= {"y_min": rig.y_min, "y_max": rig.y_max, "rate_max": rig.rate / rig.period or None}
    try:
        return dd.design(frame, **columns, **task).controller
    except (dd.Refusal, dd.UninformativeData):
        return None


def started(rig: Rig, Y: Array, U: Array) -> dd.Tracker:
    tracker = design(rig, Y, U)
    assert tracker is not None
    tracker.reset(rig.start[: Y.shape[1]], rig.rest)
    return tracker


def run(rig: Rig, law: Law, seed: int) -> Run:
    """The outputs are the first states."""
    bench, rows, p = Bench(rig, seed), rig.hold * len(rig.targets), len(rig.targets[0])
    references, outputs, inputs = np.repeat(rig.targets, rig.hold, axis=0), [], []
    for row, r in enumerate(references):
        if not np.abs(y := bench.measure()).max() < 1e6:
            return Run(np.inf, np.inf, 0.0, np.full(p, np.inf), np.inf)
        outputs.append(bench.state[:p])
        inputs.append(law(y + np.multiply(rig.glitch, row == 40), r))
        acting = rig.rest + (inputs[-1] - rig.rest) * rig.drift ** (row / rows)
        bench.apply(acting, rig.load * (row >= rows - 1.5 * rig.hold))
    Y, U = np.array(outputs), np.array(inputs)
    errors = (Y - references) * np.sqrt(rig.Q)
    return Run(
        error=float(np.abs(errors).sum()),
        offset=float(np.abs(errors[-rig.hold // 3 :].mean(axis=0)).max() / rig.slack),
        excess=float(np.maximum(U - rig.high, rig.low - U).max(initial=0.0)),
        beyond=np.maximum(Y - rig.y_max, rig.y_min - Y).max(axis=0, initial=0.0),
        travel=float(np.abs(np.diff(U, axis=0)).sum()),
    )


def _noisy(count: int, noise: float, step: float) -> Callable[[Array, np.random.Generator], Array]:
    return lambda x, rng: step * np.round((x[:count] + noise * rng.normal(size=count)) / step)


def _heaters(x: Array, u: Array) -> Array:
    """Two sensors and two heaters, with the constants of Kantor's TCLab model."""
    sensors, heaters, power = x[:2], x[2:], np.clip(u, 0, 100) * [200, 100] / 5720
    return np.r_[
        (heaters - sensors) / 140, power + (21 - heaters) / 20 + (heaters[::-1] - heaters) / 100
    ]


def _tanks(a: float, b: float) -> Callable[[Array, Array], Array]:
    """Johansson's four tanks. The shares a and b of the pumps' flows go to the lower two."""

    def slope(h: Array, u: Array) -> Array:
        out, (one, two) = np.sqrt(1962 * np.maximum(h, 0)) * [0.071, 0.057, 0.071, 0.057], 3.34 * u
        into = np.array([a * one + out[2], b * two + out[3], (1 - b) * two, (1 - a) * one])
        return (into - out) / [28, 32, 28, 32]

    return slope


SERVO = Rig(
    lambda x, u: np.array([x[1], (2 * u[0] - x[1]) / 0.15]),
    _noisy(1, 0.0, 2 * np.pi / 2048),
    start=(0.0, 0.0),
    period=0.02,
    low=(-10,), high=(10,), rest=(0.0,), swing=6, dwell=6, rows=1000, R=1e-3,
    targets=((6.0,), (-3.0,), (1.0,), (1.0,)), hold=150, load=2, slack=0.01,
)  # fmt: skip
TANKS = Rig(
    _tanks(0.7, 0.6),
    _noisy(2, 0.05, 1e-3),
    start=(12.26, 12.78, 1.63, 1.41),
    period=10,
    low=(0, 0), high=(6, 6), rest=(3.0, 3.0), swing=1, dwell=8, rows=400, R=0.1,
    targets=((15.0, 12.0), (10.0, 13.0), (13.0, 10.0), (13.0, 10.0)), hold=60, load=0.4, slack=0.06,
)  # fmt: skip
RIGS = {
    "heaters": Rig(
        _heaters,
        _noisy(2, 0.043, 0.3223),
        start=(21.0,) * 4,
        period=10,
        low=(0, 0), high=(100, 100), rest=(40.0, 40.0), swing=40, dwell=12, rows=360, R=1e-3,
        targets=((45.0, 35.0), (55.0, 40.0), (40.0, 38.0), (40.0, 38.0)), hold=100,
        load=-10, slack=0.4,
    ),
    "tanks": TANKS,
    "servo": SERVO,
    "late servo": replace(SERVO, delay=3),
    "inverse tanks": replace(
        TANKS,
        slope=_tanks(0.43, 0.34), start=(12.6, 13.0, 4.4, 5.1), rows=800, hold=150, load=0.2,
        targets=((13.5, 13.0), (11.5, 12.5), (13.0, 13.5), (13.0, 13.5)),
    ),
    "inverse boiler": Rig(
        lambda x, u: np.array([2 * x[1] - u[0] - x[0], (u[0] - x[1]) / 2]),
        _noisy(1, 0.01, 1e-3),
        start=(0.0, 0.0),
        period=0.25,
        low=(-2,), high=(4,), rest=(0.0,), swing=1.5, dwell=12, rows=600, R=0.05,
        targets=((2.0,), (-1.0,), (1.0,), (1.0,)), hold=100, load=0.5, slack=0.02,
    ),
    "pendulum": Rig(
        lambda x, u: np.array([x[1], 20 * np.sin(x[0]) - 0.5 * x[1] + 10 * u[0]]),
        _noisy(1, 2e-4, 2 * np.pi / 8192),
        start=(0.0, 0.0),
        period=0.02,
        low=(-3,), high=(3,), rest=(0.0,), swing=0.8, dwell=8, rows=1000, R=1e-3,
        targets=((0.3,), (-0.2,), (0.1,), (0.1,)), hold=100, load=0.4, slack=0.003,
        stabiliser=(6.0, 45.0),
    ),
}  # fmt: skip
