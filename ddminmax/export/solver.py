"""A controller as C: the SDP solver itself."""

import numpy as np

from ..compiled import records
from ..compiled.entry import control
from ..compiled.status import UNANSWERED
from ..controller.controller import Controller, check_unrefuted, sdp_of
from ..controller.options import Options
from ..controller.settings import clone, options_of
from ..controller.solution import Solution, Status
from ..errors import Infeasible, SolverError
from ..util.arrays import Array
from .description import Export
from .example import SAFETY_FACTOR, STEPS
from .lean import lean_solver
from .library import library
from .step import Replay, Run, fallback_code, short_run, step_export, step_source

# A budget that is never reached. With any budget Python, like the C, keeps the decay rate that it
# has chosen for the online noise, and does not search for another at a far state.
_AMPLE_ITERATIONS = 10**6


def describe_solver(controller: Controller, name: str, atlas: bool) -> Export:
    twin, data = native_twin(controller), controller.problem.data
    at_set_point, sdp = twin.solve(twin.set_point.x), sdp_of(twin)
    solver = lean_solver(sdp, atlas)
    step = solver.step
    step.settings.max_iterations = controller.max_iterations or 0
    # Until a step is certified, the fallback uses the gain of the set point.
    step.answer[records.ANSWER_HEAD + data.m :][: at_set_point.F.size] = at_set_point.F.ravel()
    source = step_source(
        UNANSWERED,
        given="step.state.given",
        holds="step.best.holds",
        answer="step.answer",
        iterations="step.progress.iterations",
        max_iterations="step.settings.max_iterations",
        fallback=fallback_code(twin, name, np.float64),
        gain="answer + ANSWER_INPUT + RIG_INPUTS /* the last certified, or the set point's */",
        constants="",
        start="",
    )
    code = library(name, solver, {"solve": control}, source, is_tiled=True)
    findings, replay = [_settings(options_of(controller))], _replay(twin, step.settings.tol)
    purpose = "which solves its SDP at each step"
    return step_export(controller, purpose, findings, np.float64, code, replay)


def native_twin(controller: Controller) -> Controller:
    """Return a copy that answers as the C does without a budget, and shares no memory."""
    check_unrefuted(controller)
    plain = {"backend": "native", "hold": False, "verbose": False, "anchor": None, "horizon": None}
    return clone(controller, **plain, time_limit=None, max_iterations=_AMPLE_ITERATIONS)


def _settings(options: Options) -> str:
    text = f"The tolerance on gamma is {options.tol:g}"
    if options.max_iterations:
        text += f", and a step takes at most {options.max_iterations} iteration(s)"
    if options.backend != "native":
        text += f". The design names the backend {options.backend}; this is the native solver"
    return text + "."


def _replay(twin: Controller, tol: float) -> Replay:
    """Start from a large state of the log, scaled down until every step is solved to optimality."""
    problem, set_point = twin.problem, twin.set_point

    def solve(x: Array) -> Solution | None:
        try:
            solution = twin.solve(x)
        except (Infeasible, SolverError):
            return None
        is_optimal = solution.status == Status.OPTIMAL and solution.backend == "native"
        return solution if is_optimal else None

    logged = problem.data.x - problem.data.origin.x
    large = logged[np.argsort(np.linalg.norm(logged, axis=1))[3 * len(logged) // 4]]
    longest: Run = []
    for share in (*0.25 ** np.arange(12), 0.0):
        twin.reset()
        run = short_run(solve, twin, set_point.x + share * large)
        longest = max(longest, run, key=len)
        if len(longest) == STEPS:
            break
    if not longest:
        raise SolverError(
            "the native solver, the only one that can be exported, reaches no optimum on this "
            "design. Loosen tol, or export a table"
        )
    # Since u'Ru <= gamma, a gamma within `tol` fixes the input to about sqrt(tol gamma / R).
    gammas = [solution.gamma for _, solution in longest]
    errors = np.sqrt(tol * np.outer(gammas, np.diag(np.linalg.inv(problem.R))))
    return Replay(longest, tol, SAFETY_FACTOR * errors + 1e-12 * np.abs(set_point.u))
