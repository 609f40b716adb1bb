"""The one compiled call that is a control step: reuse, then Riccati, then the interior point."""

from math import inf

from .certificate import best_gamma
from .control_step import begin, finish
from .interior.solve import search as search_interior
from .interior.workspace import Interior, new_interior
from .machine.jit import kernel
from .machine.memory import Struct, opener
from .records import RUNNING, STALLED, Step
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
    riccati = new_riccati(step, interior.schur.curvature, interior.schur.matrix)
    return Solver(step=step, riccati=riccati, interior=interior)


def forget(solver: Solver) -> None:
    """Drop every warm start."""
    interior, riccati = solver.interior, solver.riccati
    interior.paused, interior.excess = 0, inf
    interior.atlas.count = interior.atlas.cursor = 0
    for checkpoint in interior.checkpoints:
        checkpoint.relative_gap = 0.0
    riccati.solved = riccati.warm = riccati.paused = riccati.failures = riccati.pause = 0


@kernel
def control(solver: Solver) -> int:
    step = solver.step
    verdict = begin(step)
    if verdict == RUNNING:
        verdict = STALLED if solver.interior.paused else search_riccati(solver.riccati)
        if verdict == STALLED:
            verdict = search_interior(solver.interior)
    if step.best.holds:
        solver.interior.excess = best_gamma(step) - 1.0
        finish(step)
    return verdict
