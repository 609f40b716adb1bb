"""A rehearsal: the tracker's own compiled step, with its limits, in a loop with a fitted model.

It shows what the linear analysis cannot: saturation, the tube, and steps that are not certified.
"""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..compiled.records import STALLED
from ..compiled.status import STATUSES, TRACKED
from ..compiled.tracking.records import Tracking
from ..compiled.tracking.track import RESTART, TAKE_OVER, TRACK, tracker_entry
from ..identify.carima import StateSpace
from ..problem.task import Task
from ..util.arrays import Array
from .criterion import LOAD
from .records import new_tracking
from .result import Tuning

UNCERTIFIED = {verdict for verdict, word in TRACKED.items() if STATUSES.get(word, (0,))[0] < 0}


class Script(NamedTuple):
    """The steps that are rehearsed, and when one counts as settled."""

    band: float = 0.05  # an output has settled within this share of its step
    near: float = 0.25  # noise widens that band, but the output must once come within this share
    moves: float = 0.1  # a step smaller than this share of the output's spread counts as that size
    stays: int = 30  # control steps that it must stay in the band, plus half its settling time
    ramp: int = 50  # the typical step is shrunk until the rate limits allow it in so many steps
    time_scales: int = 20  # it must settle within so many of the plant's time scales,
    span: tuple[int, int] = (400, 5000)  # clipped to this range of control steps
    wide: float = 2.0  # the run with noise goes so many spreads to either side of the log's mean,
    wide_steps: int = 300  # and has so many control steps each way
    within: float = 0.8  # a move uses this share of the range that the limits allow
    far: tuple[float, ...] = (8.0, 32.0, 128.0)  # the sizes of far moves, in spreads
    pressed: float = 0.5  # a move presses on a limit if it uses this share of the distance to it


SCRIPT = Script()


class StepResponse(NamedTuple):
    """A step of the reference, with one row per control step."""

    y: Array
    goal: Array
    settling: int | None  # control steps; None if it did not settle
    overshoot: float  # as a share of the step
    uncertified: int  # control steps
    hindered: int  # those, and the control steps that fell back on an earlier plan
    seconds: list[float]  # that each took; they are for showing, and no choice depends on them


class Rehearsal:
    """A tracker's record, set up for a `StateSpace` plant, so that each call is a control step.
    The C export passes a ``record`` and an ``entry`` point of its own, to try them in float32."""

    def __init__(
        self,
        tuning: Tuning,
        task: Task,
        record: Tracking | None = None,
        entry: Callable[[int, int], int] | None = None,
    ) -> None:
        self.record = record = record or new_tracking(tuning, task)
        record.model.stride, record.model.averages, record.model.ramps = 1, 0, 0
        for sensor in record.sensors:  # a model has no sensors that could freeze
            sensor.hold = SCRIPT.span[1]
        self._entry, synthesis, p = entry or tracker_entry(), tuning.law.synthesis, len(task.Q)
        self._y, self._r, d, self._u = np.split(record.given, np.cumsum([p, p, record.model.q]))
        d[:] = record.model.mean[2 * p : 2 * p + len(d)]
        self.weights = np.sqrt(np.diag(task.Q))
        self.spread, self.input_spread = np.split(synthesis.spread, [p])
        # Around a mean that lies beyond the limits, both ends of a step would be the same point.
        self.centre = synthesis.model.mean[:p]
        self.centre = self.steady(self.centre)[:p]
        steps = SCRIPT.time_scales * tuning.statistics.time_scale / synthesis.model.stride
        self.span = int(np.clip(steps, *SCRIPT.span))

    @property
    def back_off(self) -> float:
        """The largest distance that a target keeps from an output's limit, for the sake of noise,
        over that output's spread."""
        record, p = self.record, len(self.spread)
        is_limited = np.isfinite([record.low[:p], record.high[:p]]).any(axis=0)
        return float(np.max(is_limited * record.model.margin[:p] / self.spread))

    def steady(self, r: Array) -> Array:
        """Return the steady [y; u] that is nearest the reference."""
        self._entry(RESTART, self.record.address)
        self._y[:], self._r[:], self._u[:] = self.centre, r, np.nan
        self._entry(TRACK, self.record.address)
        return self.record.target.copy()

    def loop(
        self, plant: StateSpace, start: Array, goals: Array, pushes: Array
    ) -> Iterator[tuple[Array, int, float]]:
        """From rest at the steady point ``start``, yield each control step's next outputs, verdict
        and seconds. ``goals`` has a row for each step, and so has ``pushes``: the disturbances
        that are added to the plant's state."""
        record, (rest, held) = self.record, np.split(start, [len(self.centre)])
        self._y[:], self._r[:], self._u[:] = rest, rest, held
        self._entry(TAKE_OVER, record.address)
        self._u[:], state = np.nan, np.zeros(len(plant.A))
        for goal, push in zip(goals, pushes, strict=False):
            self._y[:], self._r[:] = rest + state[: len(rest)], goal
            started = perf_counter()
            self._entry(TRACK, record.address)
            seconds = perf_counter() - started
            state = plant.A @ state + plant.B @ (record.u - held) + push
            yield rest + state[: len(rest)], record.verdict, seconds

    def step(
        self, plant: StateSpace, start: Array, goal: Array, pushes: Array | None = None
    ) -> StepResponse:
        """Go from the steady point ``start`` to the outputs ``goal``. Without ``pushes``, the run
        has the whole `span` in which to settle."""
        rest, is_free = start[: len(goal)], self.weights == 0
        size = np.maximum(np.abs(goal - rest), SCRIPT.moves * self.spread)
        band, near = SCRIPT.band * size, np.where(is_free, np.inf, SCRIPT.near * size)
        if pushes is None:
            pushes = np.zeros((self.span, 1))
        else:
            band += 2 * self.record.model.margin[: len(goal)]
        band[is_free] = self.spread[is_free]
        rows, target, settling, has_come = [], self.record.target[: len(goal)], 0, False
        for row in self.loop(plant, start, np.broadcast_to(goal, (len(pushes), len(goal))), pushes):
            rows.append(row)
            misses = np.abs(row[0] - target)
            error, has_come = (misses / band).max(), has_come or bool((misses <= near).all())
            settling = len(rows) if error > 1 or not has_come else settling
            if (is_settled := len(rows) > 1.5 * settling + SCRIPT.stays) or not error < 1e6:
                break
        outputs, verdicts, seconds = zip(*rows, strict=True)
        moves = (np.abs(goal - rest) > SCRIPT.moves * self.spread) & ~is_free
        passed = ((path := np.array([rest, *outputs])) - goal)[:, moves] / (goal - rest)[moves]
        uncertified = sum(verdict in UNCERTIFIED for verdict in verdicts)
        return StepResponse(
            path,
            goal,
            settling + 1 if is_settled else None,
            float(passed.max(initial=0.0)),
            uncertified,
            uncertified + verdicts.count(STALLED),
            list(seconds),
        )

    def typical_step(self, plant: StateSpace, start: Array | None = None) -> StepResponse:
        """Step by the log's spread, or by as much of it as the rate limits soon allow; or else from
        the outputs ``start`` to the log's mean."""
        share = min(1.0, np.min(SCRIPT.ramp * self.record.rate / self.input_spread))
        ends = self.centre + np.outer([-0.5, 0.5], share * self.spread)
        first, last = (self.steady(r) for r in (ends if start is None else (start, self.centre)))
        return self.step(plant, first, last[: len(self.centre)])

    def wide_steps(self, plant: StateSpace) -> list[StepResponse]:
        """Go up by several spreads and, under a load, down again, with noise."""
        (low, high), p = self._ends(SCRIPT.wide), len(self.centre)
        up, down = np.split(self.noise(plant, 2 * SCRIPT.wide_steps), 2)
        down[0, -len(self.input_spread) :] += LOAD / 2 * self.input_spread
        return [self.step(plant, low, high[:p], up), self.step(plant, high, low[:p], down)]

    @staticmethod
    def noise(plant: StateSpace, steps: int) -> Array:
        """Return disturbances like the log's noise. They are the same in every rehearsal."""
        return np.random.default_rng(0).normal(size=(steps, plant.noise.shape[1])) @ plant.noise.T

    def pressing_moves(self, plant: StateSpace) -> Iterator[tuple[Array, Array]]:
        """Yield steps on which the limits matter, as a start and a goal. Each output's reference is
        stepped ever farther, until some output comes near its limit on the way, or at once if there
        are rate limits. A step of twice that size is yielded."""
        record, p = self.record, len(self.centre)
        for way in np.eye(p)[self.weights > 0]:
            for spreads in SCRIPT.far:
                start, goal = self._ends(spreads * way)
                if not np.abs(goal - start)[:p] @ (way / self.spread) > SCRIPT.moves:
                    break
                y, ends = self.step(plant, start, goal[:p]).y, np.array([start[:p], goal[:p]])
                with np.errstate(all="ignore"):
                    up = (y.max(axis=0) - ends.max(axis=0)) / (record.high[:p] - ends.max(axis=0))
                    down = (y.min(axis=0) - ends.min(axis=0)) / (record.low[:p] - ends.min(axis=0))
                if np.max([up, down]) > SCRIPT.pressed or np.isfinite(record.rate).any():
                    start, goal = self._ends(2 * spreads * way)
                    yield start, goal[:p]
                    break

    def _ends(self, spreads: float | Array) -> tuple[Array, Array]:
        """Return steady points on either side of the log's mean, well within reach."""
        low, high = (self.steady(self.centre + side * spreads * self.spread) for side in (-1, 1))
        middle, half = (low + high) / 2, SCRIPT.within * (high - low) / 2
        return middle - half, middle + half

    def error_of(self, run: StepResponse) -> float:
        """Return the integral of the absolute error, over the size of the step."""
        errors = np.abs(run.y - run.goal) @ self.weights
        return float(errors.sum() / errors[0]) if errors[0] else 1.0
