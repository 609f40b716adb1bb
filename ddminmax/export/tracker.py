"""A tracker as C."""

from copy import deepcopy
from itertools import islice

import numpy as np

from ..compiled.horizon.records import LoopConstants
from ..compiled.horizon.rows import Rows
from ..compiled.status import TRACKED
from ..compiled.tracking.entry import TAKE_OVER, TRACK, tracker_entry
from ..compiled.tracking.records import TrackerConstants, Tracking
from ..compiled.tracking.track import below_floor, restart, show_plan, take_over, track
from ..controller.settings import options_of
from ..controller.tracker import Tracker, tracking_of, tuning_of
from ..identify.sampled import sampled
from ..problem.data import Equilibrium
from ..tuning.records import new_tracking
from ..util.arrays import Array
from ..util.stepping import closed_loop
from .about import about_tracker, row_period
from .description import Export, status_table
from .example import NO_BUDGET, SAFETY_FACTOR, STEPS, example_code
from .library import Library
from .precision import Real
from .spelling import initialiser, number
from .templates import fill
from .tracker_trial import rounded_tracker
from .trial import LEAST_TOL, in_float32

# The kernels that templates/tracker.c calls, and the arrays that it writes to.
_KERNELS = {
    "run_row": track,
    "take_over": take_over,
    "restart": restart,
    "show_plan": show_plan,
    "below_floor": below_floor,
}
_FILLED = ["given", "preview", "low", "high", "rate"]


def describe_tracker(tracker: Tracker, name: str, real: Real) -> Export:
    if real is np.float32:
        rounded = rounded_tracker(tracker)
        record, findings = rounded.record, rounded.findings()
    else:
        record, findings = new_tracking(*tuning_of(tracker), options_of(tracker).tol), []
        record.max_iterations = tracker.max_iterations or 0
    record.given[:], record.mirrored = np.nan, tracking_of(tracker).mirrored
    record.safe[:] = tracking_of(tracker).safe.astype(real)
    model, rows = record.model, record.plan.qp.rows
    library = Library(
        name, record, _KERNELS, _FILLED, real, (TrackerConstants, LoopConstants, Rows)
    )
    sizes = {"OUTPUTS": model.p, "INPUTS": model.m, "DISTURBANCES": model.q}
    sizes |= {"STRIDE": model.stride, "PREDICTED": rows.steps, "BLIND_AFTER": tracker.blind_after}
    source = fill(
        "tracker.c",
        statuses=status_table("STATUS", TRACKED),
        plans_rates=int(rows.channels > model.p + model.m),
        library=library.fill("library.c", progress=record.plan.qp, settings=record),
    )
    return Export(
        purpose="a data-driven min-max tracker, which holds measured outputs at a reference",
        about=about_tracker(tracker, name),
        findings=findings,
        real=real,
        sizes=sizes | ({"PERIOD": number(period)} if (period := row_period(tracker)) else {}),
        statuses={*TRACKED.values(), "REFUSED", "BELOW_FLOOR"},
        interface=f"{fill('track.h')}\n{fill('budget.h')}",
        workspace=library.workspace,
        sources={".c": source, **library.sources},
        example=_example(tracker, record, real),
    )


def _example(tracker: Tracker, exported: Tracking, real: Real) -> str:
    """Step the reference from the log's mean by half its spread."""
    twin = deepcopy(tracker)
    twin.reset()
    twin.max_iterations = None
    setting, model = tuning_of(twin)[0].law.setting, tracking_of(twin).model
    p, q = model.p, model.q
    mean, d = model.usual[:p], model.usual[2 * p : 2 * p + q]
    twin(mean, mean, d if q else None)  # which finds the steady state nearest the mean
    start, (output_spread, input_spread) = twin.target, np.split(setting.spread, [p])
    reference = start.x + 0.5 * output_spread
    outputs, inputs = _step_response(twin, start, reference, d if q else None)
    errors = options_of(twin).tol * np.maximum(np.ptp(inputs, axis=0), input_spread)
    if real is np.float32:
        rounded = _replay_in_float32(exported, start.u, outputs, reference, d)
        errors += np.maximum(np.abs(rounded - inputs).max(axis=0), LEAST_TOL * input_spread)

    arrays = {"REFERENCE": reference, "FIRST_INPUT": start.u}
    setup = [NO_BUDGET, "rig_reset(&w, MEASURED[0], FIRST_INPUT);"]
    if q:
        arrays["DISTURBANCES"] = d
        setup.insert(1, "rig_set_disturbances(&w, DISTURBANCES);")
    constants = [
        f"static const rig_real {word}[] = {initialiser(values.astype(real))};"
        for word, values in arrays.items()
    ]
    step = [
        "for (int row = 0; row < RIG_STRIDE; row++) {  /* it holds the input in between */",
        "    status = rig_track(&w, MEASURED[t], REFERENCE, u);",
        "}",
    ]
    tolerances = SAFETY_FACTOR * errors
    return example_code(outputs.astype(real), inputs, tolerances, constants, setup, step)


def _step_response(
    twin: Tracker, start: Equilibrium, r: Array, d: Array | None
) -> tuple[Array, Array]:
    """Close the loop on the tracker's own model, and return the outputs and the inputs."""
    setting, p = tuning_of(twin)[0].law.setting, len(r)
    plant = sampled(setting.model, twin.stride, setting.ramps)
    twin.reset(*start, d)
    loop = closed_loop(
        lambda _, x: [twin(start.x + x[:p], r, d) for _ in range(twin.stride)][-1],
        lambda _, x, u: plant.A @ x + plant.B @ (u - start.u),
        np.zeros(len(plant.A)),
    )
    inputs, states = map(np.array, zip(*islice(loop, STEPS), strict=True))
    return start.x + np.pad(states[:-1, :p], ((1, 0), (0, 0))), inputs


def _replay_in_float32(exported: Tracking, u: Array, outputs: Array, r: Array, d: Array) -> Array:
    """Return the inputs with which the rounded record answers these outputs, from rest under u."""
    record, inputs = deepcopy(exported), []
    record.max_iterations, run = 0, in_float32(record, tracker_entry)
    record.given[:] = np.r_[outputs[0], outputs[0], d, u]
    run(TAKE_OVER, record.address)
    for y in outputs:
        record.given[:] = np.r_[y, r, d, np.nan * u]
        for _ in range(record.model.stride):
            run(TRACK, record.address)
        inputs.append(record.u.copy())
    return np.array(inputs)
