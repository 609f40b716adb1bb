"""A controller as C: the solver itself."""

import numpy as np

from ..compiled import records
from ..compiled.entry import control
from ..compiled.status import UNANSWERED
from ..controller.controller import Controller, check_unrefuted, sdp_of
from ..controller.settings import clone, options_of
from ..controller.solution import Solution, Status
from ..errors import Infeasible, SolverError
from ..util.arrays import Array
from . import fallback
from .example import INPUT_SLACK, STEPS, example_code, rehearse, without_budget
from .folder import Export
from .header import describe, solver_settings
from .lean import lean_solver
from .library import Library
from .step import Call, step_files

_NO_BUDGET = 10**6  # iterations. Any budget keeps Python from changing the online noise's rate


def solver_files(controller: Controller, name: str, atlas: bool) -> Export:
    twin, data = native_twin(controller), controller.problem.data
    resting = twin.solve(twin.set_point.x)
    sdp, options = sdp_of(twin), options_of(controller)
    solver = lean_solver(sdp, atlas)
    step = solver.step
    step.settings.max_iterations = controller.max_iterations or 0
    step.answer[records.ANSWER_HEAD + data.m :][: resting.F.size] = resting.F.ravel()
    own, filled = fallback.members(data.m, np.float64), ["step.state.given"]
    library = Library(name, solver, {"control": control}, filled, own=own, is_tiled=True)

    about = [
        f"{name}: a data-driven min-max controller, which solves its SDP at each step.",
        *describe(controller.problem, controller.set_point, controller.metadata),
        solver_settings(options),
        str(library.memory),
    ]
    call = Call(
        "rig_control",
        root=solver,
        given=step.state,
        holds=step.best,
        answer=step,
        budget=(step.progress, step.settings),
        unanswered=UNANSWERED,
        gain="answer + RIG_ANSWER_INPUT + RIG_INPUTS /* the last certified, or the set point's */",
    )
    files = step_files(name, about, library, call, sdp.problem, sdp.set_point, np.float64)
    return Export(
        files | _example(twin, name, step.settings.tol), np.float64, [str(library.memory)]
    )


def native_twin(controller: Controller) -> Controller:
    """Return a copy that answers as the C does without a budget, and shares no memory."""
    check_unrefuted(controller)
    plain = {"backend": "native", "hold": False, "verbose": False, "anchor": None, "horizon": None}
    return clone(controller, **plain, time_limit=None, max_iterations=_NO_BUDGET)


def _example(twin: Controller, name: str, tol: float) -> dict[str, str]:
    """Start from a logged state, or from as much of it as the solver can take."""
    problem, set_point = twin.problem, twin.set_point

    def solve(x: Array) -> Solution | None:
        try:
            solution = twin.solve(x)
        except (Infeasible, SolverError):
            return None
        return (
            solution if (solution.status, solution.backend) == (Status.OPTIMAL, "native") else None
        )

    logged = problem.data.x - problem.data.origin.x
    typical = logged[np.argsort(np.linalg.norm(logged, axis=1))[3 * len(logged) // 4]]
    longest: list[tuple[Array, Solution]] = []
    for share in (*0.25 ** np.arange(12), 0.0):
        twin.reset()
        run = rehearse(solve, problem, set_point, set_point.x + share * typical)
        longest = max(longest, run, key=len)
        if len(longest) == STEPS:
            break
    if not longest:
        raise SolverError(
            "the native solver, the only one that can be exported, reaches no optimum on this "
            "design. Loosen tol, or export a table"
        )
    gammas = [solution.gamma for _, solution in longest]
    slacks = INPUT_SLACK * np.sqrt(tol * np.outer(gammas, np.diag(np.linalg.inv(problem.R))))
    slacks += 1e-12 * np.abs(set_point.u)
    return example_code(name, longest, tol, slacks, without_budget(name))
