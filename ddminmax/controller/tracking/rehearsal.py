"""A tracker's own kernels, with their limits, in a loop with a model of the plant."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...compiled.records import STALLED
from ...compiled.status import STATUSES, TRACKED
from ...compiled.tracking.entry import RESTART, TAKE_OVER, TRACK, tracker_entry
from ...identify.arx import Arx
from ...identify.fits import Evidence
from ...identify.sampled import Sampled
from ...problem.problem import Problem
from ...util.arrays import Array, spectral_radius
from ..options import Options
from .law import Law, lagged_of
from .linear import LOAD
from .records import new_tracking

BAND = 0.05  # of a step, within which an output has settled
_NEAR = 0.25  # of a step, within which it must have come once
_MOVES = 0.1  # of its spread: an output that moves less has no settling time of its own
_STAYS = 30  # control steps in the band, and half as many again as it took to get there
_RAMP = 50  # control steps
_TIME_SCALES, _LEAST_SPAN, _MOST_SPAN = 10, 400, 5000
_WIDE, _WITHIN, _WIDE_SPAN = 2.0, 0.8, 300
_FAR = (8.0, 32.0, 128.0)  # spreads: a log mostly covers a small part of the range
_PRESSED = 0.5  # of the room between a move's ends and a limit
_UNCERTIFIED = {verdict for verdict, word in TRACKED.items() if STATUSES.get(word, (0,))[0] < 0}


class Run(NamedTuple):
    """A step of the reference, with one row per control step."""

    y: Array
    goal: Array
    settling: int | None  # control steps; None if it did not settle
    overshoot: float  # as a share of the step
    uncertified: int  # control steps
    hindered: int  # those, and the ones that fell back on an earlier plan
    seconds: list[float]  # that each took


class WideSteps(NamedTuple):
    error: float  # summed, over the size of the step
    uncertified: float  # the share of control steps
    seconds: Array  # for showing: no choice may depend on them


class Rehearsal:
    """Each call of the kernels is a control step here, as the plant is `Sampled`."""

    def __init__(self, problem: Problem, law: Law, options: Options) -> None:
        self._record = record = new_tracking(problem, law, options)
        record.model.stride, record.model.averages, record.model.ramps = 1, 0, 0
        record.sensors.habits.hold[:] = _MOST_SPAN  # a model has no sensors that could freeze
        self._run = lambda action: tracker_entry()(action, record.address)
        self._law, self._weights, p = law, np.sqrt(np.diag(problem.Q)), record.model.p
        self._y, self._r, d, self._u = np.split(record.given, np.cumsum([p, p, record.model.q]))
        d[:] = record.model.usual[2 * p : 2 * p + len(d)]
        self.usual, self.spread = law.model.usual[:p], law.model.spread[:p]
        # Around a mean that lies beyond the limits, both ends of a step would be the same point.
        self.usual = self.steady(self.usual)[:p]
        lagged = lagged_of(problem)
        self.span = _span(lagged.evidence, lagged.stride)

    def steady(self, r: Array) -> Array:
        """Return the steady [y; u] that is nearest the reference."""
        record = self._record
        self._run(RESTART)
        self._y[:], self._r[:], self._u[:] = self.usual, r, np.nan
        self._run(TRACK)
        return record.target.copy()

    def step(self, plant: Sampled, start: Array, goal: Array, noise: Array | None = None) -> Run:
        """Go from the steady point ``start`` to the outputs ``goal``. ``noise`` has a row for each
        control step; without it, the run has the whole `span` in which to settle."""
        record, p, s = self._record, len(goal), np.zeros(len(plant.A))
        rest, held = np.split(start, [p])
        self._y[:], self._r[:], self._u[:] = rest, rest, held
        self._run(TAKE_OVER)
        self._r[:], self._u[:], outputs, settling = goal, np.nan, [rest], 0
        band = BAND * np.maximum(np.abs(goal - rest), _MOVES * self.spread)
        near = band * (_NEAR / BAND)  # however noisy the loop, it must have come this near once
        if noise is not None:
            band += 2 * record.model.margin[:p]
        band[self._weights == 0] = self.spread[self._weights == 0]
        near[self._weights == 0], verdicts, seconds, has_come = np.inf, [], [], False
        for k in range(1, self.span if noise is None else len(noise)):
            started = perf_counter()
            verdicts.append(self._run(TRACK))
            seconds.append(perf_counter() - started)
            s = plant.A @ s + plant.B @ (record.u - held) + (0.0 if noise is None else noise[k])
            self._y[:] = y = rest + s[:p]
            outputs.append(y)
            misses = np.abs(y - record.target[:p])
            error, has_come = np.max(misses / band), has_come or bool(np.all(misses <= near))
            settling = k if error > 1 or not has_come else settling
            if (is_settled := k > 1.5 * settling + _STAYS) or not error < 1e6:
                break
        moves = (np.abs(goal - rest) > _MOVES * self.spread) & (self._weights > 0)
        passed = ((path := np.array(outputs)) - goal)[:, moves] / (goal - rest)[moves]
        overshoot = float(passed.max(initial=0.0))
        uncertified = sum(verdict in _UNCERTIFIED for verdict in verdicts)
        counts = uncertified, uncertified + verdicts.count(STALLED)
        return Run(path, goal, settling + 1 if is_settled else None, overshoot, *counts, seconds)

    def usual_step(self, plant: Sampled, start: Array | None = None) -> Run:
        """Step by the log's spread, or by as much of it as the rate limits soon allow; or else from
        the outputs ``start`` to the log's mean."""
        on_u = self._law.model.spread[len(self.usual) :]
        half = self.spread / 2 * min(1.0, np.min(_RAMP * self._record.rate / on_u))
        ends = (self.usual - half, self.usual + half)
        first, last = (self.steady(r) for r in (ends if start is None else (start, self.usual)))
        return self.step(plant, first, last[: len(self.usual)])

    def wide_steps(self, plant: Sampled) -> WideSteps:
        """Go up by several spreads and, under a load, down again, with noise."""
        p, rng = len(self.usual), np.random.default_rng(0)
        low, high = self._ends(_WIDE)
        noises = rng.normal(size=(2, _WIDE_SPAN, plant.noise.shape[1])) @ plant.noise.T
        noises[1] += plant.load @ (LOAD * self._law.model.spread[p:])
        runs = [
            self.step(plant, low, high[:p], noises[0]),
            self.step(plant, high, low[:p], noises[1]),
        ]
        error = sum(self.error_of(run, run.settling) for run in runs)
        seconds = np.concatenate([run.seconds for run in runs])
        return WideSteps(error, sum(run.uncertified for run in runs) / len(seconds), seconds)

    def pressing_moves(self, plant: Sampled) -> Iterator[tuple[Array, Array]]:
        """Yield, for each output that has one, twice the move on which some output first comes
        near its limit on the way. Under rate limits, any far move counts as such."""
        record, p = self._record, len(self.usual)
        for way in np.eye(p)[self._weights > 0]:
            for spreads in _FAR:
                start, goal = self._ends(spreads * way)
                if not np.abs(goal - start)[:p] @ (way / self.spread) > _MOVES:
                    break
                y, ends = self.step(plant, start, goal[:p]).y, np.array([start[:p], goal[:p]])
                with np.errstate(all="ignore"):
                    up = (y.max(axis=0) - ends.max(axis=0)) / (record.high[:p] - ends.max(axis=0))
                    down = (y.min(axis=0) - ends.min(axis=0)) / (record.low[:p] - ends.min(axis=0))
                if np.max([up, down]) > _PRESSED or np.isfinite(record.rate).any():
                    start, goal = self._ends(2 * spreads * way)
                    yield start, goal[:p]
                    break

    def _ends(self, spreads: float | Array) -> tuple[Array, Array]:
        """Return steady points on either side of the log's mean, well within reach."""
        low, high = (self.steady(self.usual + side * spreads * self.spread) for side in (-1, 1))
        middle, half = (low + high) / 2, _WITHIN * (high - low) / 2
        return middle - half, middle + half

    def error_of(self, run: Run, steps: int | None = None) -> float:
        """Return the summed absolute error, over the first."""
        errors = np.abs(run.y - run.goal)[:steps] @ self._weights
        return float(errors.sum() / errors[0]) if errors[0] else 1.0


def _span(evidence: Evidence, stride: int) -> int:
    """Return the control steps within which a loop must have settled."""
    model, rows = evidence.judges[0].model if evidence.judges else None, 0.0
    if isinstance(model, Arx):
        slowest = spectral_radius(model.plant[:, : len(model.plant)])
        rows = 1 / max(abs(1 - slowest), 1e-12)
    elif model:
        rows = np.max(model.slow + model.fast + model.delay)
    return int(np.clip(_TIME_SCALES * rows / stride, _LEAST_SPAN, _MOST_SPAN))
