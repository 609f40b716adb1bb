"""A tracker in float32: its scenario for the trial, and the choice of its iteration budget."""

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
from .precision import round_records, spacing
from .trial import CRITERIA, LEAST_TOL, Entry, Outcome, Trial, in_float32


class Scenario(NamedTuple):
    """Steps of the reference on the tracker's own model, with its limits, noise and a load."""

    references: tuple[float, ...] = (2.0, -2.0, 0.0)  # in spreads from the log's mean
    steps: int = 200  # control steps at each reference
    at_rest: int = 50  # the last of those, by which the loop should have settled
    scales: tuple[float, ...] = (1.0, 0.5, 0.25, 0.1, 0.03, 0.0)  # tried in turn: see `_Loops`
    # The QP's least tolerance, in spreads. On a long move that saturates an input, float32 can miss
    # an active constraint by more than the first, and the plan then loses its certificate.
    tolerances: tuple[float, ...] = (LEAST_TOL, 3 * LEAST_TOL, 10 * LEAST_TOL)
    budgets: tuple[int, ...] = (25, 50, 100, 200, 400, 800)  # of iterations


SCENARIO = Scenario()


class Rounded(NamedTuple):
    """A tracker that has passed the trial."""

    record: Tracking  # rounded, and as before its first call
    error: float  # its summed error in the trial, over that in doubles
    rounding: float  # the largest error of a certified plan's bounds, in spreads
    budget_cost: float | None  # what the budget multiplies the error by, if the trial chose it

    def findings(self) -> list[str]:
        paragraphs = [
            f"In a trial run, float32 gave {self.error:.3f} times the summed error of doubles. "
            "Inputs keep their limits exactly. The certificate's test is itself rounded: its "
            f"bounds were off by at most {self.rounding:.0e} of a signal's spread in the log."
        ]
        if self.budget_cost is not None:
            paragraphs.append(
                f"The design has no budget, so a step gets {self.record.max_iterations} "
                f"iterations. That made the error of the run {self.budget_cost:.2f} times as large."
            )
        return paragraphs


def rounded_tracker(tracker: Tracker) -> Rounded:
    """Run the trial, and take the least tolerance that passes. A design without a budget also gets
    the least budget that passes the same criteria.

    Raises:
        ValueError: Float32 is not enough.
    """
    model = tuning_of(tracker)[0].law.setting.model
    counts = dict(zip("yud", model.shape, strict=True))
    trial = Trial(counts, model.usual, model.spread, "Design with fewer lags or a longer stride")
    trial.check_resolution(spacing(model.usual) / model.spread)
    # Neither loop has a budget here: one iteration more or less would outweigh the rounding.
    loops = _Loops(tracker)
    for tol in SCENARIO.tolerances:
        unlimited, rounding = loops.run_and_check_plans(tol)
        if not unlimited.worse_than(loops.exact):
            break
    error = trial.compare(unlimited, loops.exact)
    if not rounding <= CRITERIA.rounding:
        raise trial.refusal(
            f"in a trial run, a certified plan is off by {rounding:.2g} of a signal's spread"
        )
    if tracker.max_iterations:
        return Rounded(loops.rounded(tol, tracker.max_iterations), error, rounding, None)
    for budget in SCENARIO.budgets:
        if not (limited := loops.run(loops.rounded(tol, budget))).worse_than(unlimited):
            break
    return Rounded(loops.rounded(tol, budget), error, rounding, limited.cost / unlimited.cost)


class _Loops:
    """`SCENARIO` for one tracker. Its steps and its load are scaled down until the loop in doubles
    settles, as an unstable plant can run away while its inputs saturate.

    Attributes:
        exact: The outcome of that loop.
    """

    def __init__(self, tracker: Tracker) -> None:
        (self._tuning, self._task), self._tol = tuning_of(tracker), options_of(tracker).tol
        setting, rehearsal = self._tuning.law.setting, Rehearsal(self._tuning, self._task)
        self._plant = sampled(setting.model, setting.model.stride, setting.ramps)
        offsets = np.outer(SCENARIO.references, rehearsal.spread)
        # The error at rest of a loop that ends a whole spread from each reference.
        unsettled = len(offsets) * SCENARIO.at_rest * rehearsal.spread @ rehearsal.weights
        for scale in SCENARIO.scales:
            self._references = rehearsal.usual + scale * offsets
            self._targets = np.array([rehearsal.steady(r) for r in self._references])
            self._load = scale * LOAD / 2 * rehearsal.input_spread
            self.exact = self.run(self._record(), tracker_entry())
            if self.exact.at_rest <= unsettled:
                return
        raise ValueError(
            "float32 cannot be tried on this design: within its limits, it does not hold its own "
            "fit near the log's mean even in doubles. Widen the limits, or drop float32"
        )

    def _record(self, least_tol: float = 0.0) -> Tracking:
        return new_tracking(self._tuning, self._task, max(self._tol, least_tol))

    def rounded(self, tol: float, budget: int) -> Tracking:
        """Return a new record in float32. A budget of 0 is none."""
        record = self._record(tol)
        record.max_iterations = budget
        _round_limits(record)
        round_records(record)
        return record

    def run_and_check_plans(self, tol: float) -> tuple[Outcome, float]:
        """Run in float32 without a budget, and predict each certified plan again in doubles. Also
        return the largest difference between the two predictions."""
        record, double, differences = self.rounded(tol, 0), self._record(), [0.0]
        double.started, double.planned = 1, 1

        def check_plan() -> None:
            if record.plan.found == PROVED:
                for field in ("start", "moves", "first_low", "first_high"):
                    getattr(double.plan, field)[...] = getattr(record.plan, field)
                tracker_entry(single=True)(SHOW_PLAN, record.address)
                tracker_entry()(SHOW_PLAN, double.address)
                differences.append(_difference(record.plan, double.plan))

        return self.run(record, after_step=check_plan), float(np.max(differences))

    @np.errstate(all="ignore")  # the plant may run away
    def run(
        self, t: Tracking, entry: Entry | None = None, after_step: Callable[[], None] = lambda: None
    ) -> Outcome:
        """Run the scenario on this record: in float32, unless another ``entry`` is given."""
        rehearsal = Rehearsal(self._tuning, self._task, t, entry or in_float32(t, tracker_entry))
        p, steps, rows = t.model.p, SCENARIO.steps, []
        references = np.repeat(self._references, steps, axis=0)
        pushes = rehearsal.noise(self._plant, len(references))
        pushes[[steps, 2 * steps], -t.model.m :] += [self._load, -self._load]
        for y, verdict, _ in rehearsal.loop(self._plant, self._targets[-1], references, pushes):
            after_step()
            rows.append([*y, *t.level, verdict in UNCERTIFIED])
        y, u, uncertified = np.split(np.array(rows), [p, -1], axis=1)
        errors = np.abs(y.reshape(-1, steps, p) - self._targets[:, None, :p]) @ rehearsal.weights
        return Outcome(
            cost=errors.sum(),
            uncertified=uncertified.mean(),
            at_rest=errors[:, -SCENARIO.at_rest :].sum(),
            travel=np.sum(np.abs(np.diff(u, axis=0)) / rehearsal.input_spread),
            violation=np.max(np.maximum(y - t.high[:p], t.low[:p] - y) / t.model.noise, initial=0),
        )


def _round_limits(t: Tracking) -> None:
    """Round the limits inwards, so that a float within them is within the user's. A rate limit is
    also reduced by the rounding error of adding it to an input, once for each row of a stride."""
    low, high = -rounded_down(-t.low, np.float32), rounded_down(t.high, np.float32)
    is_pinned = low > high  # no float lies between them
    t.low[:], t.high[:] = np.where(is_pinned, high, low), high
    sizes = np.abs([t.low, t.high])[:, t.model.p :].max(axis=0)
    lost = t.model.stride * spacing(np.where(sizes < np.inf, sizes, 0.0))
    t.rate[:] = rounded_down(np.maximum(t.rate - lost, t.rate / 2), np.float32)


def _difference(plan: Horizon, exact: Horizon) -> float:
    """Return the most by which the edges of two plans' tubes differ, in spreads."""
    edges = np.abs(plan.value - exact.value) + np.abs(plan.tube - exact.tube)
    return float(np.max(edges.reshape(len(exact.low), -1).T / exact.design.spread))
