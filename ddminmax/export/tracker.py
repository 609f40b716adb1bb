"""A tracker as C."""

from copy import deepcopy
from itertools import islice

import numpy as np

from ..compiled.horizon.records import Design
from ..compiled.horizon.rows import Rows
from ..compiled.status import TRACKED
from ..compiled.tracking.entry import TAKE_OVER, TRACK, tracker_entry
from ..compiled.tracking.records import Model, Tracking
from ..compiled.tracking.track import below_floor, restart, show_plan, take_over, track
from ..controller.settings import options_of
from ..controller.tracker import Tracker, tracking_of, tuning_of
from ..identify.sampled import sampled
from ..problem.data import Equilibrium
from ..problem.problem import facts
from ..tuning.records import new_tracking
from ..tuning.search import NO_PROOF
from ..util.arrays import Array
from ..util.stepping import closed_loop
from .example import INPUT_SLACK, STEPS, without_budget
from .folder import Export
from .header import column_names, doubt, guarantee, header, signal_rows, status_table
from .library import Library
from .precision import Real
from .spelling import initialiser, number
from .templates import renamed, render
from .trial import LEAST_TOL, rounded_tracker

_KERNELS = {"run_row": track, "take_over": take_over, "restart": restart, "show_plan": show_plan}
_KERNELS |= {"below_floor": below_floor}
_FILLED = ["given", "preview", "low", "high", "rate"]  # by templates/tracker.c


def tracker_files(tracker: Tracker, name: str, real: Real) -> Export:
    if real is np.float32:
        rounded = rounded_tracker(tracker)
        loop, summary = rounded.record, rounded.paragraphs()
    else:
        loop, summary = new_tracking(*tuning_of(tracker), options_of(tracker).tol), []
        loop.max_iterations = tracker.max_iterations or 0
    loop.given[:], loop.mirrored = np.nan, tracking_of(tracker).mirrored
    loop.safe[:] = tracking_of(tracker).safe.astype(real)
    model, rows = loop.model, loop.plan.qp.rows
    library = Library(name, loop, _KERNELS, _FILLED, real=real, constant=(Model, Design, Rows))
    sizes = {"OUTPUTS": model.p, "INPUTS": model.m, "DISTURBANCES": model.q}
    sizes |= {"STRIDE": model.stride, "PREDICTED": rows.steps, "BLIND_AFTER": tracker.blind_after}
    defined = sizes | ({"PERIOD": number(period)} if (period := _row_period(tracker)) else {})
    statuses = {*TRACKED.values(), "REFUSED", "BELOW_FLOOR"}
    functions = ["track.h", *["disturbances.h"] * (model.q > 0), "budget.h"]
    summary.append(str(library.memory))
    about = [*_about(tracker, name, model.q), *summary]
    files = {
        f"{name}.h": header(name, about, defined, statuses, functions, library.workspace(), real),
        f"{name}.c": render(
            "tracker.c",
            name,
            codes=renamed(status_table("STATUS", TRACKED), name),
            plans_rates=int(rows.channels > model.p + model.m),
            home=render("home.c", name),
            disturbances=render("disturbances.c", name) if model.q else "",
            budget=library.budget(loop.plan.qp, loop),
        ),
        **library.files(),
        f"example/{name}_example.c": _example(_fresh(tracker), name, loop, real),
    }
    return Export(files, real, summary)


def _row_period(tracker: Tracker) -> float | None:
    """Return the time between two calls, if the notes hold that between two control steps."""
    period = tracker.metadata.get("period")
    if isinstance(period, int | float) and 0 < period < np.inf:
        return period / tracker.stride
    return None


def _fresh(tracker: Tracker) -> Tracker:
    """Return a copy as before its first call, and without a budget."""
    copy = deepcopy(tracker)
    copy.reset()
    copy.max_iterations = None
    return copy


def _about(tracker: Tracker, name: str, q: int) -> list[str]:
    problem, notes = tracker.problem, tracker.metadata
    outputs, inputs, *_ = facts(problem)
    rows = [
        *signal_rows("y", column_names(notes, "outputs", len(outputs.high)), outputs),
        *signal_rows("u", column_names(notes, "inputs", problem.data.m), inputs),
        *signal_rows("d", column_names(notes, "disturbances", q), None),
    ]
    timing = f"Call {name}_track once per row of the log"
    if period := _row_period(tracker):
        timing += f", which is every {period:.6g} in the log's time ({name.upper()}_PERIOD)"
    if tracker.stride > 1:
        timing += f". It solves at the first of each {tracker.stride} calls, and holds the input"
    safe = ", ".join(f"{u:.9g}" for u in tracker.safe_input)
    most = tracker.max_iterations
    budget = f", in at most {most} iteration(s) a step" if most else ""
    return [
        f"{name}: a data-driven min-max tracker, which holds measured outputs at a reference.",
        doubt(notes),
        "" if tracker.provable or NO_PROOF in doubt(notes) else f"UNPROVEN: {NO_PROOF}.",
        "Signals are in the plant's units:",
        "\n".join(rows),
        f"{timing}.",
        f"Before the first reading, and after {tracker.blind_after} calls without one "
        f"({name.upper()}_BLIND_AFTER), the input goes to {safe}.",
        f"It plans {tracker.horizon} free moves around a fixed gain{budget}. {guarantee(problem)}",
    ]


def _rehearse(twin: Tracker, start: Equilibrium, r: Array, d: Array | None) -> tuple[Array, Array]:
    """Close the loop on the tracker's own fit, and return the outputs and the inputs."""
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


def _replayed_in_float32(
    first: Tracking, held: Array, outputs: Array, r: Array, d: Array | None
) -> Array:
    """Return the inputs with which the rounded record answers the example."""
    loop, run, inputs = deepcopy(first), tracker_entry(single=True), []
    known, loop.max_iterations = np.r_[[] if d is None else d], 0
    loop.given[:] = np.r_[outputs[0], outputs[0], known, held].astype(np.float32)
    run(TAKE_OVER, loop.address)
    for y in outputs:
        loop.given[:] = np.r_[y, r, known, np.nan * held].astype(np.float32)
        for _ in range(loop.model.stride):
            run(TRACK, loop.address)
        inputs.append(loop.u.copy())
    return np.array(inputs)


def _example(twin: Tracker, name: str, exported: Tracking, real: Real) -> str:
    """Move from the log's mean by a share of its spread."""
    loop = tracking_of(twin)
    model, p, q = loop.model, loop.model.p, loop.model.q
    usual, d = model.usual[:p], model.usual[2 * p : 2 * p + q] if q else None
    twin(usual, usual, d)
    start, (on_y, spread) = twin.target, np.split(tuning_of(twin)[0].law.setting.spread, [p])
    reference = start.x + 0.5 * on_y
    outputs, inputs = _rehearse(twin, start, reference, d)
    slacks = INPUT_SLACK * options_of(twin).tol * np.maximum(np.ptp(inputs, axis=0), spread)
    if real is np.float32:
        rounded = _replayed_in_float32(exported, start.u, outputs, reference, d)
        slacks += INPUT_SLACK * np.maximum(np.abs(rounded - inputs).max(axis=0), LEAST_TOL * spread)
    setup = [without_budget(name)]
    if d is not None:
        setup += [f"static const {name}_real d[] = {initialiser(d.astype(real))};"]
        setup += [f"{name}_set_disturbances(&w, d);"]
    return render(
        "tracker_example.c",
        name,
        steps=STEPS,
        reference=initialiser(reference.astype(real)),
        first=initialiser(start.u.astype(real)),
        outputs=initialiser(outputs.astype(real)),
        inputs=initialiser(inputs),
        slacks=initialiser([float(f"{slack:.2g}") for slack in slacks]),
        setup="".join(f"\n    {line}" for line in setup),
    )
