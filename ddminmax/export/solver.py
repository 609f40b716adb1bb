"""A controller as C: the SDP solver itself, in the least memory that this one design needs."""

from contextlib import suppress

import numpy as np
import scipy

from ..compiled.control import Solver, control, new_solver
from ..compiled.machine.memory import new_indices, new_matrix, new_vector
from ..compiled.pricing import BATCH
from ..compiled.records import ANSWER_HEAD, Columns, Store, new_step
from ..compiled.status import UNANSWERED
from ..controller.controller import Controller, check_unrefuted, sdp_of
from ..controller.engine import Engine
from ..controller.options import TRIAL, Options, clone, options_of
from ..controller.solution import Status
from ..errors import Infeasible, SolverError
from ..sdp.program import Sdp
from ..util.arrays import Array, IntArray
from .description import SAFETY_FACTOR, STEPS, Example, Export
from .library import library
from .step import short_run, step_export, step_interface

# A budget that is never reached. With any budget Python, like the C, keeps the decay rate that it
# has chosen for the online noise, and does not search for another at a far state.
_AMPLE_ITERATIONS = 10**6
# The largest convex hull that is worked out. In more dimensions most samples are vertices anyway,
# and past either size Qhull takes minutes.
_HULL_DIMENSIONS, _HULL_SAMPLES = 6, 50_000
# The interior-point method saves iterates at several duality gaps, as warm starts. Here those at
# the smallest gaps share one checkpoint: a seventh less memory, for about 5% more iterations.
_CHECKPOINTS = 4
# Where templates/step.c finds what it needs in a `Solver`.
_FIELDS = {
    "given": "step.state.given",
    "certified": "step.best.holds",
    "answer": "step.answer",
    "iterations": "step.progress.iterations",
    "max_iterations": "step.settings.max_iterations",
}


def describe_solver(controller: Controller, atlas: bool) -> Export:
    twin, m = native_twin(controller), controller.problem.data.m
    gain = twin.solve(twin.set_point.x).F
    solver = _lean_solver(sdp_of(twin), atlas)
    solver.step.settings.max_iterations = controller.max_iterations or 0
    # Until a step is certified, the fallback uses the gain of the set point.
    solver.step.answer[ANSWER_HEAD + m :][: gain.size] = gain.ravel()
    interface = step_interface("step.c", twin, np.float64, unanswered=UNANSWERED, fields=_FIELDS)
    code = library(solver, {"solve": control}, interface, np.float64, is_tiled=True)
    findings = [_settings(options_of(controller))]
    example = _example(twin, solver.step.settings.tol)
    purpose = "which solves its SDP at each step"
    return step_export(controller, purpose, findings, np.float64, code, example)


def native_twin(controller: Controller) -> Controller:
    """Return an independent copy that answers as the C does when it has no budget."""
    check_unrefuted(controller)
    plain = TRIAL | {"backend": "native", "max_iterations": _AMPLE_ITERATIONS}
    return clone(controller, **plain, waypoint=None, horizon=None)


def _settings(options: Options) -> str:
    """Return the header's sentences on the tolerance, the budget and the backend."""
    text = f"The tolerance on gamma is {options.tol:g}"
    if options.max_iterations:
        text += f", and a step takes at most {options.max_iterations} iteration(s)"
    if options.backend != "native":
        text += f". The design names the backend {options.backend}; this is the native solver"
    return text + "."


def _example(twin: Controller, tol: float) -> Example:
    """Start from a large state of the log, scaled down until every step is solved to optimality."""
    problem, set_point = twin.problem, twin.set_point

    def answer(x: Array) -> Array | None:
        with suppress(Infeasible, SolverError):
            solution = twin.solve(x)
            if solution.status == Status.OPTIMAL and solution.backend == "native":
                return np.r_[solution.u, solution.gamma]
        return None

    logged = problem.data.x - problem.data.origin.x
    large = logged[np.argsort(np.linalg.norm(logged, axis=1))[3 * len(logged) // 4]]
    runs = []
    for share in (*0.25 ** np.arange(12), 0.0):
        twin.reset()
        runs.append(short_run(answer, twin, set_point.x + share * large))
        states, answers = max(runs, key=lambda run: len(run[0]))
        if len(states) == STEPS:
            break
    if not len(states):
        raise SolverError(
            "the native solver, the only one that can be exported, reaches no optimum on this "
            "design. Loosen tol, or export a table"
        )
    # Since u'Ru <= gamma, a gamma within `tol` fixes the input to about sqrt(tol gamma / R).
    on_gamma = tol * answers[:, -1]
    on_input = SAFETY_FACTOR * np.sqrt(np.outer(on_gamma, np.diag(np.linalg.inv(problem.R))))
    return Example(states, answers, np.c_[on_input + 1e-12 * np.abs(set_point.u), on_gamma])


def _lean_solver(sdp: Sdp, atlas: bool) -> Solver:
    """Return a solver for the same optima, with fewer samples, a smaller working set and no warm
    start. This is safe as the C never adds samples. Under online noise, the terminal set is
    computed again for the samples that are left."""
    store = _lean_store(sdp.step.store, sdp.step.lmi.rows)
    full = Engine(sdp.variant(sdp.disturbance, store), "native").step
    lmi = full.lmi
    # An optimum needs no more active samples than the SDP has other unknowns (`core`). The rest of
    # the working set is for candidates that may become active.
    capacity = min(lmi.core + 2 * lmi.rows, store.groups + store.samples.count)
    step = new_step(lmi, store, full.settings.tol, max(capacity, full.terminal.count, 1))
    step.terminal, step.floor = full.terminal, full.floor
    step.state.centre = full.state.centre
    step.settings.warm, store.screened = sdp.step.settings.warm, 0
    solver = new_solver(step, with_atlas=atlas)
    points = solver.interior.checkpoints
    solver.interior.checkpoints = [points[min(i, _CHECKPOINTS - 1)] for i in range(len(points))]
    return solver


def _lean_store(full: Store, rows: int) -> Store:
    """Return a copy of the store with only the samples that can be active, or start a solve."""
    store = Store(**full.__getstate__())
    vectors, seed = full.samples.vectors[:rows, : full.samples.count], full.seed.copy()
    seeded = seed >= full.groups  # the indices below that are of groups, and not of samples
    kept = np.union1d(_vertices(vectors), seed[seeded] - full.groups)
    seed[seeded] = full.groups + np.searchsorted(kept, seed[seeded] - full.groups)
    padded = np.zeros((rows, -(-len(kept) // BATCH) * BATCH))
    padded[:, : len(kept)] = vectors[:, kept]
    store.samples, store.seed = Columns(count=len(kept), vectors=padded), seed
    store.scores = new_vector(padded.shape[1])
    store.screened = store.failures = store.pause = 0
    if len(kept) <= 2 * store.shortlist_capacity:  # then no shortlist is ever drawn
        store.shortlist, store.screen = Columns(vectors=new_matrix(0, 0)), new_matrix(0, 0)
        store.shortlist_ids, store.histogram = new_indices(0), new_indices(0)
    return store


def _vertices(vectors: Array) -> IntArray:
    """Return the samples that can be active.

    The solver takes in the samples v with the highest score v'Zv. That is even and convex in v, so
    its maximum is at a vertex of the convex hull of the samples and their mirror images.
    """
    rows, count = vectors.shape
    if rows > _HULL_DIMENSIONS or not rows < count <= _HULL_SAMPLES:
        return np.arange(count)
    white = np.linalg.qr(vectors.T)[0]  # whitening keeps the vertices, and conditions Qhull
    try:
        return np.unique(scipy.spatial.ConvexHull(np.vstack([white, -white])).vertices % count)
    except scipy.spatial.QhullError:
        return np.arange(count)
