"""A tracker as C. In float32, a trial first chooses its tolerance and its iteration budget."""

from copy import deepcopy

import numpy as np

from ..compiled.horizon.plan import PROVED
from ..compiled.status import TRACKED
from ..compiled.tracking import track as kernels
from ..compiled.tracking.records import Tracking
from ..compiled.tracking.track import SHOW_PLAN, TAKE_OVER, TRACK, tracker_entry
from ..controller.fallback import rounded_down
from ..controller.options import options_of
from ..controller.tracker import Tracker, tracking_of, tuning_of
from ..identify.carima import state_space
from ..tuning.criterion import LOAD
from ..tuning.records import new_tracking
from ..tuning.rehearsal import UNCERTIFIED, Rehearsal
from ..util.arrays import Array
from .about import about_tracker, row_period
from .description import SAFETY_FACTOR, STEPS, Example, Export
from .library import library
from .spelling import Real, numeral
from .templates import render
from .trial import LEAST_TOL, Outcome, Trial, prepare_for_float32, spacing

# The kernels that templates/tracker.c calls, and where templates/library.c finds the budget.
_KERNELS = {
    "run_row": kernels.track,
    "take_over": kernels.take_over,
    "restart": kernels.restart,
    "show_plan": kernels.show_plan,
    "below_floor": kernels.below_floor,
}
_FIELDS = {"iterations": "plan.qp.iterations", "max_iterations": "max_iterations"}
# The trial steps the reference on the tracker's own model, with its limits, noise and a load.
_REFERENCES = (2.0, -2.0, 0.0)  # in spreads from the log's mean
_STEPS, _AT_REST = 200, 50  # control steps at each, and those at their end that count as at rest
# An unstable plant can run away while its inputs saturate. So the steps and the load are scaled
# down by these factors in turn, until the loop in doubles settles.
_SCALES = (1.0, 0.5, 0.25, 0.1, 0.03, 0.0)
_BUDGETS = (25, 50, 100, 200, 400, 800)  # the iterations per step that are tried, in turn
_FAR = 1000.0  # an input without two limits is taken to stay within so many spreads of its mean


def describe_tracker(tracker: Tracker, name: str, real: Real) -> Export:
    if real is np.float32:
        record, findings = rounded_tracker(tracker)
    else:
        record, findings = _new_record(tracker, real, budget=tracker.max_iterations or 0), []
    record.given[:] = np.nan  # nothing has been measured yet
    record.mirrored = tracking_of(tracker).mirrored
    record.safe[:] = tracking_of(tracker).safe
    model, rows = record.model, record.plan.qp
    sizes = {"OUTPUTS": model.p, "INPUTS": model.m, "DISTURBANCES": model.q}
    sizes |= {"STRIDE": model.stride, "PREDICTED": rows.steps, "BLIND_AFTER": tracker.blind_after}
    plans_rates = rows.channels > model.p + model.m
    interface = render("tracker.c", statuses=TRACKED, plans_rates=plans_rates, fields=_FIELDS)
    return Export(
        purpose="a data-driven min-max tracker, which holds measured outputs at a reference",
        about=about_tracker(tracker, name),
        findings=findings,
        real=real,
        sizes=sizes | ({"PERIOD": numeral(period)} if (period := row_period(tracker)) else {}),
        statuses={*TRACKED.values(), "REFUSED", "BELOW_FLOOR"},
        code=library(record, _KERNELS, interface, real),
        example=_example(tracker, record, real),
    )


def _example(tracker: Tracker, exported: Tracking, real: Real) -> Example:
    """Step the reference by half the log's spread, from the steady state nearest its mean. The
    outputs are those of that loop on the tracker's own model."""
    tuning, task = tuning_of(tracker)
    rehearsal, synthesis = Rehearsal(tuning, task), tuning.law.synthesis
    p, _, q = synthesis.model.shape
    start, d = rehearsal.steady(rehearsal.centre), exported.model.mean[2 * p : 2 * p + q]
    r = start[:p] + 0.5 * rehearsal.spread
    plant = state_space(synthesis.model, tracker.stride, synthesis.ramps)
    goals = np.tile(r, (STEPS - 1, 1))
    loop = rehearsal.loop(plant, start, goals, pushes=np.zeros(STEPS))
    outputs = np.array([start[:p], *(y for y, *_ in loop)])

    def replay(record: Tracking, is_float32: bool) -> Array:
        """Return the inputs with which a record answers, as the example calls it."""
        run, inputs = tracker_entry(is_float32), []
        record.max_iterations = 0
        record.given[:] = np.r_[start[:p], start[:p], d, start[p:]]
        run(TAKE_OVER, record.address)
        for y in outputs:
            record.given[:] = np.r_[y, r, d, np.nan * start[p:]]
            for _ in range(tracker.stride):
                run(TRACK, record.address)
            inputs.append(record.u.copy())
        return np.array(inputs)

    inputs = replay(_new_record(tracker, np.float64), is_float32=False)
    spread = rehearsal.input_spread
    errors = options_of(tracker).tol * np.maximum(np.ptp(inputs, axis=0), spread)
    if real is np.float32:
        rounding = np.abs(replay(deepcopy(exported), is_float32=True) - inputs).max(axis=0)
        errors += np.maximum(rounding, LEAST_TOL * spread)
    constants = {"REFERENCE": r, "FIRST_INPUT": start[p:]} | ({"DISTURBANCES": d} if q else {})
    constants = {word: values.astype(real) for word, values in constants.items()}
    tolerances = np.broadcast_to(SAFETY_FACTOR * errors, inputs.shape)
    return Example(outputs.astype(real), inputs, tolerances, constants)


def rounded_tracker(tracker: Tracker) -> tuple[Tracking, list[str]]:
    """Run the trial, and return the record to export and the header's paragraphs on what it found.
    A design without a budget gets the least that passes the same criteria.

    Raises:
        ValueError: Float32 is not enough.
    """
    model = tuning_of(tracker)[0].law.synthesis.model
    counts = dict(zip("yud", model.shape, strict=True))
    trial = Trial(counts, model.mean, model.spread, "Design with fewer lags or a longer stride")
    trial.check_resolution(spacing(model.mean) / model.spread)
    # Neither loop has a budget here: one iteration more or less would outweigh the rounding.
    scenario = _Scenario(tracker)
    tol, (unlimited,) = trial.least_tolerance(
        lambda tol: [scenario.run(np.float32, tol)], [scenario.exact]
    )
    error = unlimited.cost / scenario.exact.cost
    findings = [
        f"In a trial run, float32 gave {error:.3f} times the summed error of doubles. Inputs keep "
        "their limits exactly. The certificate's test is itself rounded: its bounds were off by at "
        f"most {unlimited.rounding:.0e} of a signal's spread in the log."
    ]
    if not (budget := tracker.max_iterations or 0):
        for budget in _BUDGETS:
            if not (limited := scenario.run(np.float32, tol, budget)).worse_than(unlimited):
                break
        findings.append(
            f"The design has no budget, so a step gets {budget} iterations. That made the error of "
            f"the run {limited.cost / unlimited.cost:.2f} times as large."
        )
    return _new_record(tracker, np.float32, tol, budget), findings


def _new_record(tracker: Tracker, real: Real, least_tol: float = 0.0, budget: int = 0) -> Tracking:
    """Return the tracker's record as before its first call. A budget of 0 is none.

    In float32 its limits are rounded inwards, so that a float within them is within the user's. A
    rate limit is also reduced by the error of adding it to an input, once for each row of a stride.
    """
    t = new_tracking(*tuning_of(tracker), max(options_of(tracker).tol, least_tol))
    t.max_iterations = budget
    if real is np.float32:
        low, high = -rounded_down(-t.low, real), rounded_down(t.high, real)
        t.low[:], t.high[:] = np.minimum(low, high), high  # there may be no float between them
        fit = tuning_of(tracker)[0].law.synthesis.model
        p, m, _ = fit.shape
        sizes = np.abs([t.low, t.high]).max(axis=0)
        far = np.abs(fit.mean) + _FAR * fit.spread
        lost = t.model.stride * spacing(np.where(sizes < np.inf, sizes, far[: p + m]))[p:]
        t.rate[:] = rounded_down(np.maximum(t.rate - lost, t.rate / 2), real)
        prepare_for_float32(t)
    return t


class _Scenario:
    """The closed loop of the trial, scaled for one tracker. ``exact`` is its outcome in doubles."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, synthesis = tracker, tuning_of(tracker)[0].law.synthesis
        self._plant = state_space(synthesis.model, tracker.stride, synthesis.ramps)
        rehearsal = Rehearsal(*tuning_of(tracker))
        # The error at rest of a loop that ends a whole spread from each reference.
        unsettled = len(_REFERENCES) * _AT_REST * rehearsal.spread @ rehearsal.weights
        for scale in _SCALES:
            self._references = rehearsal.centre + scale * np.outer(_REFERENCES, rehearsal.spread)
            self._targets = np.array([rehearsal.steady(r) for r in self._references])
            self._load = scale * LOAD / 2 * rehearsal.input_spread
            self.exact = self.run(np.float64)
            if self.exact.at_rest <= unsettled:
                return
        raise ValueError(
            "float32 cannot be tried on this design: within its limits, it does not hold its own "
            "fit near the log's mean even in doubles. Widen the limits, or drop float32"
        )

    @np.errstate(all="ignore")  # the plant may run away
    def run(self, real: Real, tol: float = 0, budget: int = 0) -> Outcome:
        """In float32 without a budget, each certified plan is also predicted in doubles."""
        t = _new_record(self._tracker, real, tol, budget)
        rehearsal = Rehearsal(*tuning_of(self._tracker), t, tracker_entry(real is np.float32))
        checks_plans = real is np.float32 and not budget
        double = _new_record(self._tracker, np.float64) if checks_plans else None
        p, rows = t.model.p, []
        references = np.repeat(self._references, _STEPS, axis=0)
        pushes = rehearsal.noise(self._plant, len(references))
        pushes[[_STEPS, 2 * _STEPS], -t.model.m :] += [self._load, -self._load]
        for y, verdict, _ in rehearsal.loop(self._plant, self._targets[-1], references, pushes):
            rounding = _rounding(t, double) if double and t.plan.found == PROVED else 0.0
            rows.append([*y, *t.level, verdict in UNCERTIFIED, rounding])
        y, u, uncertified, roundings = np.split(np.array(rows), [p, -2, -1], axis=1)
        errors = np.abs(y.reshape(-1, _STEPS, p) - self._targets[:, None, :p]) @ rehearsal.weights
        beyond = np.maximum(y - t.high[:p], t.low[:p] - y)
        return Outcome(
            cost=errors.sum(),
            uncertified=uncertified.mean(),
            at_rest=errors[:, -_AT_REST:].sum(),
            variation=np.sum(np.abs(np.diff(u, axis=0)) / rehearsal.input_spread),
            violation=np.max(beyond / [sensor.noise for sensor in t.sensors], initial=0),
            rounding=roundings.max(),
        )


def _rounding(single: Tracking, double: Tracking) -> float:
    """Return the rounding error of a plan's tube, in spreads, by predicting it again in doubles."""
    plan, exact = single.plan, double.plan
    double.started = double.planned = 1
    for field in ("start", "moves", "first_low", "first_high"):
        getattr(exact, field)[...] = getattr(plan, field)
    tracker_entry(True)(SHOW_PLAN, single.address)
    tracker_entry(False)(SHOW_PLAN, double.address)
    edges = np.abs(plan.value - exact.value) + np.abs(plan.tube - exact.tube)
    return float(np.max(edges.reshape(len(exact.low), -1).T / exact.design.spread))
