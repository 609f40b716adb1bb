"""The one compiled call that is a control step: reuse, then Riccati, then the interior point."""

from .control_step import begin, finish
from .curvature import new_curvature
from .interior.solve import search as search_interior
from .interior.starts import is_worth_resuming
from .interior.workspace import Interior, new_interior
from .machine.jit import kernel
from .machine.memory import Struct, new_vector, opener
from .records import LEAST_CAPACITY, RUNNING, STALLED, Step
from .riccati.solve import is_worth_trying
from .riccati.solve import search as search_riccati
from .riccati.workspace import Riccati, new_riccati


class Solver(Struct):
    step: Step
    riccati: Riccati
    interior: Interior


open_solver = opener(Solver)


def new_solver(step: Step, *, with_atlas: bool = True) -> Solver:
    """The atlas of earlier iterates takes up to 1 MB."""
    interior = new_interior(step, with_atlas)
    if interior.applies:
        riccati = new_riccati(step, interior.schur.curvature, interior.schur.matrix)
    else:
        side = max(step.capacity, LEAST_CAPACITY * step.lmi.rows) + 12
        riccati = new_riccati(step, new_curvature(step), new_vector(side**2))
    return Solver(step=step, riccati=riccati, interior=interior)


def forget(solver: Solver) -> None:
    """Drop every warm start."""
    interior, riccati = solver.interior, solver.riccati
    interior.paused = interior.atlas.count = interior.atlas.cursor = 0
    for checkpoint in interior.checkpoints:
        checkpoint.relative_gap = 0.0
    riccati.solved = riccati.warm = riccati.paused = riccati.failures = riccati.pause = 0


@kernel
def control(solver: Solver) -> int:
    step, riccati, interior = solver.step, solver.riccati, solver.interior
    verdict = begin(step)
    if verdict == RUNNING:
        verdict = STALLED
        # The two methods share the step's point, so trying one ends the other's attempt.
        resumes = interior.paused != 0 and (riccati.failures > 0 or is_worth_resuming(interior))
        is_alone = riccati.applies != 0 and interior.applies == 0
        if not resumes and (is_worth_trying(riccati) or is_alone):
            interior.paused = 0
            verdict = search_riccati(riccati)
        if verdict == STALLED and interior.applies:
            verdict = search_interior(interior)
    if step.best.holds:
        finish(step)
    return verdict
