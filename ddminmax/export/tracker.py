"""A tracker as C."""

from copy import deepcopy

import numpy as np

from ..compiled.status import TRACKED
from ..compiled.tracking.track import take_over, track
from ..controller.settings import options_of
from ..controller.tracker import Tracker, tracking_of
from ..problem.data import Equilibrium
from ..problem.problem import facts
from ..util.arrays import Array
from .example import INPUT_SLACK, STEPS, without_budget
from .header import (
    column_names,
    doubt,
    guarantee,
    header,
    signal_rows,
    solver_settings,
    status_table,
)
from .lean import lean_solver
from .library import Library
from .spelling import initialiser
from .templates import renamed, render


def tracker_files(tracker: Tracker, name: str, atlas: bool) -> dict[str, str]:
    loop = tracking_of(_fresh(tracker))
    model, (p, m, q) = loop.model, (loop.model.p, loop.model.m, loop.model.q)
    loop.solver = lean_solver(loop.solver.step, atlas)
    loop.solver.step.settings.max_iterations = tracker.max_iterations or 0
    loop.given[: 2 * p + q] = np.nan
    kernels = {"run_row": track, "take_over": take_over}
    library = Library(name, loop, kernels, ["given", "u", "low", "high", "rate"])

    step = library.snapshot.name(loop.solver.step)
    statuses = {*TRACKED.values(), "REFUSED"}
    limited = np.isin(range(p + 2 * m), model.limit_which[: model.limit_count])
    sizes = {"OUTPUTS": p, "INPUTS": m, "DISTURBANCES": q, "STRIDE": model.stride}
    functions = ["track.h", *["disturbances.h"] * (q > 0), "budget.h"]
    about = _about(tracker, name, q)
    return {
        f"{name}.h": header(name, about, sizes, statuses, functions, library.workspace()),
        f"{name}.c": render(
            "tracker.c",
            name,
            codes=renamed(status_table("STATUS", TRACKED), name),
            limited=initialiser(limited.astype(int)),
            home=render("home.c", name),
            disturbances=render("disturbances.c", name) if q else "",
            budget=library.budget(loop.solver.step),
            settings=library.snapshot.name(loop.solver.step.settings),
            step=step,
        ),
        **library.files(),
        f"example/{name}_example.c": _example(_fresh(tracker), name),
    }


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
    if isinstance(notes.get("period"), int | float):
        timing += f", which is every {notes['period'] / tracker.stride:.6g} in the log's time"
    if tracker.stride > 1:
        timing += f". It solves at the first of each {tracker.stride} calls, and holds the input"
    return [
        f"{name}: a data-driven min-max tracker, which holds measured outputs at a reference.",
        doubt(notes),
        "Signals are in the plant's units:",
        "\n".join(rows),
        f"{timing}.",
        f"{guarantee(problem)} It takes the estimated offset to be right and constant.",
        solver_settings(options_of(tracker)),
    ]


def _rehearse(
    twin: Tracker, start: Equilibrium, r: Array, d: Array | None
) -> tuple[Array, Array, bool]:
    """Close the loop on the tracker's own fit. Return the outputs, the inputs, and whether each
    step was solved at its first attempt: where one fails, another rounding may succeed."""
    loop, y, rows, is_direct = tracking_of(twin), start.x, [], True
    model, (p, m, q, n) = loop.model, (loop.model.p, loop.model.m, loop.model.q, loop.model.n)
    twin.reset(*start, d)
    for _ in range(STEPS):
        u = [twin(y, r, d) for _ in range(twin.stride)][-1]
        rows.append(np.r_[y, u])
        is_direct &= twin.certified and np.array_equal(loop.aimed[: p + m], loop.target[: p + m])
        window = loop.window[: n + m + q * model.depth].copy()
        window[n : n + m] = u
        y = model.theta[:p, : len(window)] @ window + model.constant[:p]
    return np.array(rows)[:, :p], np.array(rows)[:, p:], is_direct


def _example(twin: Tracker, name: str) -> str:
    """Move from the log's mean by a share of its spread."""
    loop = tracking_of(twin)
    model, (p, m, q) = loop.model, (loop.model.p, loop.model.m, loop.model.q)
    usual, d = model.usual[:p], model.usual[2 * p : 2 * p + q] if q else None
    twin(usual, usual, d)
    start, spread = twin.target, model.spread[p : p + m]
    for share in 0.5 * 0.25 ** np.arange(6):
        reference = start.x + share * model.spread[:p]
        outputs, inputs, is_direct = _rehearse(twin, start, reference, d)
        if is_direct:
            break
    size = max(np.abs((inputs - start.u) / spread).max(), share) * spread
    slacks = INPUT_SLACK * np.sqrt(loop.solver.step.settings.tol) * size
    setup = [without_budget(name)]
    if d is not None:
        setup += [f"static const {name}_real d[] = {initialiser(d)};"]
        setup += [f"{name}_set_disturbances(&w, d);"]
    return render(
        "tracker_example.c",
        name,
        steps=STEPS,
        reference=initialiser(reference),
        first=initialiser(start.u),
        outputs=initialiser(outputs),
        inputs=initialiser(inputs),
        slacks=initialiser([float(f"{slack:.2g}") for slack in slacks]),
        setup="".join(f"\n    {line}" for line in setup),
    )
