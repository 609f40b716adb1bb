"""The native solver's control step. It tries the last answer, then the Riccati method, and then the
interior point, and ends with the first answer that is proved optimal."""

from .control_step import begin, finish
from .interior.solve import solve_by_interior_point
from .interior.starts import is_worth_resuming
from .interior.workspace import Interior, new_interior
from .machine.jit import kernel
from .machine.memory import Struct, opener
from .newton_matrix import new_system
from .records import RUNNING, STALLED, Step, dimensions
from .riccati.solve import forget_riccati, is_worth_trying, solve_by_riccati
from .riccati.workspace import Riccati, new_riccati


class Solver(Struct):
    step: Step
    riccati: Riccati
    interior: Interior


open_solver = opener(Solver)


def new_solver(step: Step, *, with_atlas: bool = True) -> Solver:
    """Allocate all that a step can need. The atlas of earlier iterates takes up to 1 MB of that."""
    sizes = dimensions(step.lmi, step.capacity)
    system = new_system(step, sizes)
    interior = new_interior(system, sizes, with_atlas)
    return Solver(step=step, riccati=new_riccati(system, sizes), interior=interior)


def forget(solver: Solver) -> None:
    """Drop every warm start."""
    interior = solver.interior
    interior.cut_short = interior.atlas.count = interior.atlas.cursor = 0
    for checkpoint in interior.checkpoints:
        checkpoint.relative_gap = 0.0
    forget_riccati(solver.riccati)


@kernel
def control(solver: Solver) -> int:
    """Solve the step at `state.given`, write `answer` if there is one, and return the verdict."""
    step, riccati, interior = solver.step, solver.riccati, solver.interior
    verdict = begin(step)
    if verdict == RUNNING:
        verdict = STALLED
        # The two methods share the step's point, so trying one ends the other's attempt.
        resumes = interior.cut_short != 0 and (riccati.failures > 0 or is_worth_resuming(interior))
        is_alone = riccati.applies != 0 and interior.applies == 0
        if not resumes and (is_worth_trying(riccati) or is_alone):
            interior.cut_short = 0
            verdict = solve_by_riccati(riccati)
        if verdict == STALLED and interior.applies:
            verdict = solve_by_interior_point(interior)
    if step.best.holds:
        finish(step)
    return verdict
