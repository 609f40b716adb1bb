"""A tracker as C."""

from copy import deepcopy

import numpy as np

from ..compiled.status import TRACKED
from ..compiled.tracking.entry import TAKE_OVER, TRACK, tracker_entry
from ..compiled.tracking.records import Tracking
from ..compiled.tracking.track import below_floor, restart, show_plan, take_over, track
from ..controller.settings import options_of
from ..controller.tracker import Tracker, tracking_of, tuning_of
from ..identify.sampled import sampled
from ..tuning.rehearsal import Rehearsal
from ..util.arrays import Array
from .about import about_tracker, row_period
from .description import Export, status_table
from .example import NO_BUDGET, SAFETY_FACTOR, STEPS, constant_array, example_code
from .library import library
from .precision import entry_in
from .spelling import number
from .templates import fill
from .tracker_trial import new_record, rounded_tracker
from .translate.kinds import Real
from .trial import LEAST_TOL

# The kernels that templates/tracker.c calls.
_KERNELS = {kernel.__name__: kernel for kernel in (take_over, restart, show_plan, below_floor)}
_KERNELS["run_row"] = track


def describe_tracker(tracker: Tracker, name: str, real: Real) -> Export:
    if real is np.float32:
        record, _, findings = rounded_tracker(tracker)
    else:
        record, findings = new_record(tracker, real, budget=tracker.max_iterations or 0), []
    record.given[:], record.mirrored = np.nan, tracking_of(tracker).mirrored
    record.safe[:] = tracking_of(tracker).safe.astype(real)
    model, rows = record.model, record.plan.qp.rows
    sizes = {"OUTPUTS": model.p, "INPUTS": model.m, "DISTURBANCES": model.q}
    sizes |= {"STRIDE": model.stride, "PREDICTED": rows.steps, "BLIND_AFTER": tracker.blind_after}
    source = fill(
        "tracker.c",
        statuses=status_table("STATUS", TRACKED),
        plans_rates=int(rows.channels > model.p + model.m),
        library=fill("library.c", iterations="plan.qp.iterations", max_iterations="max_iterations"),
    )
    return Export(
        purpose="a data-driven min-max tracker, which holds measured outputs at a reference",
        about=about_tracker(tracker, name),
        findings=findings,
        real=real,
        sizes=sizes | ({"PERIOD": number(period)} if (period := row_period(tracker)) else {}),
        statuses={*TRACKED.values(), "REFUSED", "BELOW_FLOOR"},
        interface=[fill("track.h"), fill("budget.h")],
        code=library(name, record, _KERNELS, source, real),
        example=_example(tracker, record, real),
    )


def _example(tracker: Tracker, exported: Tracking, real: Real) -> str:
    """Step the reference by half the log's spread, from the steady state nearest its mean. The
    outputs are those of that loop on the tracker's own model."""
    tuning, task = tuning_of(tracker)
    rehearsal, setting = Rehearsal(tuning, task), tuning.law.setting
    p, _, q = setting.model.shape
    start, d = rehearsal.steady(rehearsal.usual), exported.model.usual[2 * p : 2 * p + q]
    r = start[:p] + 0.5 * rehearsal.spread
    plant, goals = sampled(setting.model, tracker.stride, setting.ramps), np.tile(r, (STEPS - 1, 1))
    loop = rehearsal.loop(plant, start, goals, pushes=np.zeros(STEPS))
    outputs = np.array([start[:p], *(y for y, *_ in loop)])

    def replay(record: Tracking, precision: Real) -> Array:
        """Return the inputs with which a record answers, as the example calls it."""
        record.max_iterations, run, inputs = 0, entry_in(precision, record, tracker_entry), []
        record.given[:] = np.r_[start[:p], start[:p], d, start[p:]]
        run(TAKE_OVER, record.address)
        for y in outputs:
            record.given[:] = np.r_[y, r, d, np.nan * start[p:]]
            for _ in range(tracker.stride):
                run(TRACK, record.address)
            inputs.append(record.u.copy())
        return np.array(inputs)

    inputs, spread = replay(new_record(tracker, np.float64), np.float64), rehearsal.input_spread
    errors = options_of(tracker).tol * np.maximum(np.ptp(inputs, axis=0), spread)
    if real is np.float32:
        rounding = np.abs(replay(deepcopy(exported), real) - inputs).max(axis=0)
        errors += np.maximum(rounding, LEAST_TOL * spread)

    arrays = {"REFERENCE": r, "FIRST_INPUT": start[p:]} | ({"DISTURBANCES": d} if q else {})
    constants = [constant_array(f"rig_real {word}", arrays[word].astype(real)) for word in arrays]
    setup = [NO_BUDGET, *["rig_set_disturbances(&w, DISTURBANCES);"] * (q > 0)]
    setup.append("rig_reset(&w, MEASURED[0], FIRST_INPUT);")
    step = [
        "for (int row = 0; row < RIG_STRIDE; row++) {  /* it holds the input in between */",
        "    status = rig_track(&w, MEASURED[t], REFERENCE, u);",
        "}",
    ]
    tolerances = SAFETY_FACTOR * errors
    return example_code(outputs.astype(real), inputs, tolerances, constants, setup, step)
