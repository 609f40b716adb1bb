"""A tracker in float32: its record, the trial against the one in doubles, and its budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.horizon.records import PROVED, Horizon
from ..compiled.tracking.entry import SHOW_PLAN, tracker_entry
from ..compiled.tracking.records import Tracking
from ..controller.fallback import rounded_down
from ..controller.settings import options_of
from ..controller.tracker import Tracker, tuning_of
from ..identify.sampled import sampled
from ..tuning.linear import LOAD
from ..tuning.records import new_tracking
from ..tuning.rehearsal import UNCERTIFIED, Rehearsal
from ..util.arrays import Array
from .precision import not_enough, round_records

LEAST_TOL = 1e-4  # below that, rounding decides whether a row of the QP is kept
_LEGS = (2.0, -2.0, 0.0)  # references, in spreads from the log's mean
_STEPS, _AT_REST = 200, 50  # of each leg, and the last of them
_SIZES = (1.0, 0.5, 0.25, 0.1, 0.03, 0.0)
_BUDGETS = (25, 50, 100, 200, 400, 800)
_MOST_ERROR = 1.02  # what float32 may cost, and likewise a budget that the design did not ask for
_MOST_ROUNDING = 1e-2  # of a signal's spread, in its value or in a certified plan
_PLANNED = ("start", "moves", "first_low", "first_high")


class Outcome(NamedTuple):
    """Of a closed loop."""

    error: float  # summed, from the steady point that is nearest the reference
    settled: float  # the same, at the end of each leg
    travel: float  # of the inputs, in spreads
    beyond: float  # the most by which an output passed a limit, in its noise
    uncertified: float  # the share of control steps

    def worse_than(self, exact: "Outcome") -> str:
        """Say in what this falls short of the loop in doubles, if it does."""
        for name, most, words in (
            ("error", _MOST_ERROR, "its summed error is"),
            ("settled", 1.2, "its error at rest is"),
            ("travel", 1.2, "its inputs travel"),
        ):
            ours, theirs = getattr(self, name), getattr(exact, name)
            if not ours <= most * theirs:
                return f"{words} {ours / max(theirs, 1e-300):.3g} times that in doubles"
        if not self.beyond <= 1.1 * exact.beyond + 0.5:
            return "an output goes further past its limit than in doubles"
        if self.uncertified > exact.uncertified + 0.02:
            return f"{self.uncertified - exact.uncertified:.0%} more of its steps are not certified"
        return ""


class Rounded(NamedTuple):
    record: Tracking  # which has seen no row
    error: float  # summed in the trial, over that in doubles
    rounding: float  # the most by which a certified plan's bounds differed, in spreads
    budget_cost: float | None  # the factor on that error, if the budget is not the design's

    def paragraphs(self) -> list[str]:
        budget = (
            f"The design has no budget, so a step gets {self.record.max_iterations} iterations. On "
            f"that run's wide steps, the error is {self.budget_cost or 1:.2f} times that with none."
        )
        return [
            f"In a trial run, float32 gave {self.error:.3f} times the summed error of doubles. "
            "Inputs keep their limits exactly. The certificate's test is itself rounded: its "
            f"bounds were off by at most {self.rounding:.0e} of a signal's spread in the log.",
            *[budget] * (self.budget_cost is not None),
        ]


def rounded_tracker(tracker: Tracker) -> Rounded:
    """Without a budget of its own, it gets the least of `_BUDGETS` that does no harm in the trial.

    Raises:
        ValueError: Float32 is not enough.
    """
    trial = _Trial(tracker)
    trial.check_resolution()
    # Neither has a budget here: one iteration more or less would outweigh the rounding.
    exact = trial.choose_steps()
    found, rounding = trial.check_rounded()
    shortfall = found.worse_than(exact)
    if not shortfall and not rounding <= _MOST_ROUNDING:
        shortfall = f"a certified plan is off by {rounding:.2g} of a signal's spread"
    if shortfall:
        raise trial.refusal(f"in a trial run, {shortfall}")
    budget, cost = tracker.max_iterations or 0, None
    if not budget:
        for budget in _BUDGETS:
            if not (within := trial.run_rounded(budget)).worse_than(found):
                break
        cost = within.error / found.error
    return Rounded(trial.rounded(budget), found.error / exact.error, rounding, cost)


class _Trial:
    """Wide steps of the reference on the tracker's own fit, with its limits, noise and a load."""

    def __init__(self, tracker: Tracker) -> None:
        (self._tuning, self._task), self._tol = tuning_of(tracker), options_of(tracker).tol
        setting, self._weights = self._tuning.law.setting, np.sqrt(np.diag(self._task.Q))
        model = setting.model
        self._plant = sampled(model, model.stride, setting.ramps)
        self._usual, self._spread = model.usual, model.spread
        counts = zip("yud", model.shape, strict=True)
        self._names = [f"{letter}[{i}]" for letter, count in counts for i in range(count)]

    def check_resolution(self) -> None:
        if np.any(spacing(self._usual) > _MOST_ROUNDING * self._spread):
            raise self.refusal("it cannot resolve a signal")

    def choose_steps(self) -> Outcome:
        """Shrink the steps and the load while the tracker in doubles loses the plant, as it does an
        unstable one at its input limits. Return its outcome."""
        rehearsal = Rehearsal(self._tuning, self._task)
        lost = len(_LEGS) * _AT_REST * rehearsal.spread @ self._weights
        for size in _SIZES:
            self._references = [rehearsal.usual + size * leg * rehearsal.spread for leg in _LEGS]
            self._goals = [rehearsal.steady(r) for r in self._references]
            self._load = size * LOAD / 2 * rehearsal.input_spread
            if (outcome := self._run(self._exact(), tracker_entry())).settled <= lost:
                return outcome
        raise ValueError(
            "float32 cannot be tried on this design: within its limits, it does not hold its own "
            "fit near the log's mean even in doubles. Widen the limits, or drop float32"
        )

    def _exact(self, least_tol: float = 0.0) -> Tracking:
        return new_tracking(self._tuning, self._task, max(self._tol, least_tol))

    def rounded(self, budget: int) -> Tracking:
        record = self._exact(LEAST_TOL)
        record.max_iterations = budget
        _round_limits(record)
        round_records(record)
        return record

    def run_rounded(self, budget: int) -> Outcome:
        record = self.rounded(budget)
        return self._run(record, _in_float32(record))

    def check_rounded(self) -> tuple[Outcome, float]:
        """Run without a budget. Also work out each certified plan again in doubles, and return the
        largest difference."""
        record, shadow, single = self.rounded(0), self._exact(), tracker_entry(single=True)
        shadow.started, shadow.planned, differences = 1, 1, [0.0]

        def compare() -> None:
            if record.plan.found == PROVED:
                _copy_plan(record.plan, shadow.plan)
                single(SHOW_PLAN, record.address)
                tracker_entry()(SHOW_PLAN, shadow.address)
                differences.append(_difference(record.plan, shadow.plan))

        return self._run(record, _in_float32(record), compare), float(np.max(differences))

    @np.errstate(all="ignore")  # the plant may run away
    def _run(
        self,
        t: Tracking,
        run: Callable[[int, int], int],
        inspect: Callable[[], None] = lambda: None,
    ) -> Outcome:
        rehearsal, rows = Rehearsal(self._tuning, self._task, t, run), []
        pushes = rehearsal.noise(self._plant, len(_LEGS) * _STEPS)
        pushes[[_STEPS, 2 * _STEPS], -t.model.m :] += [self._load, -self._load]
        references = np.repeat(self._references, _STEPS, axis=0)
        for y, verdict, _ in rehearsal.loop(self._plant, self._goals[-1], references, pushes):
            inspect()
            rows.append([*y, *t.level, verdict not in UNCERTIFIED])
        return self._outcome(t, *np.split(np.array(rows), [t.model.p, -1], axis=1))

    def _outcome(self, t: Tracking, y: Array, u: Array, certified: Array) -> Outcome:
        p, goals = t.model.p, np.repeat(self._goals, _STEPS, axis=0)
        errors = (np.abs(y - goals[:, :p]) @ self._weights).reshape(-1, _STEPS)
        return Outcome(
            errors.sum(),
            errors[:, -_AT_REST:].sum(),
            np.sum(np.abs(np.diff(u, axis=0)) / self._spread[p : p + t.model.m]),
            np.max(np.maximum(y - t.high[:p], t.low[:p] - y) / t.model.noise, initial=0.0),
            1 - certified.mean(),
        )

    def refusal(self, shortfall: str) -> ValueError:
        """Blame the signal that is farthest from zero for its spread, if that is far."""
        ratios = np.abs(self._usual) / self._spread
        if ratios[i := int(ratios.argmax())] < 10:
            cause = f"{shortfall}. Its fit is too badly conditioned"
            return not_enough(cause, "Design with fewer lags or a longer stride")
        return not_enough(
            f"{shortfall}. {self._names[i]} is near {self._usual[i]:.6g}, where floats are "
            f"{spacing(self._usual)[i]:.2g} apart, and moves by only about {self._spread[i]:.2g}",
            "Subtract a constant from it, in the log and in the firmware",
        )


def _in_float32(record: Tracking) -> Callable[[int, int], int]:
    """Return the kernels' entry, with what they are given rounded as it is in the C."""
    single = tracker_entry(single=True)

    def run(action: int, address: int) -> int:
        record.given[:] = record.given.astype(np.float32)
        return single(action, address)

    return run


def spacing(values: Array) -> Array:
    """Return the distance between neighbouring floats there."""
    return np.spacing(np.abs(values)) * 2.0**29  # they have that many bits fewer than doubles


def _round_limits(t: Tracking) -> None:
    """Round them inwards. A rate also gives up what adding it to an input can round away."""
    low, high = -rounded_down(-t.low, np.float32), rounded_down(t.high, np.float32)
    is_pinned = low > high  # no float lies between them
    t.low[:], t.high[:] = np.where(is_pinned, high, low), high
    sizes = np.abs([t.low, t.high])[:, t.model.p :].max(axis=0)
    lost = t.model.stride * spacing(np.where(sizes < np.inf, sizes, 0.0))
    t.rate[:] = rounded_down(np.maximum(t.rate - lost, t.rate / 2), np.float32)


def _copy_plan(plan: Horizon, to: Horizon) -> None:
    for name in _PLANNED:
        getattr(to, name)[...] = getattr(plan, name)


def _difference(plan: Horizon, exact: Horizon) -> float:
    """Return the most by which the edges of their tubes differ, in spreads."""
    edges = np.abs(plan.value - exact.value) + np.abs(plan.tube - exact.tube)
    return float(np.max(edges.reshape(len(exact.low), -1).T / exact.design.spread))
