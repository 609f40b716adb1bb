"""The solve loop, and the one compiled call that is a control step."""

from ..certificate import judge, offer
from ..control_step import begin, budget, finish
from ..machine.jit import kernel
from ..operators import evaluate
from ..records import ITERATION_LIMIT, RUNNING, STALLED, TIME_LIMIT
from .newton import complementarity, newton_step
from .starts import keep_rung, start_cold, start_warm
from .working_set import admit_limits, revise_multipliers
from .workspace import Solver

_MOST_ITERATIONS = 200  # from one start


@kernel
def _iterate(solver: Solver, warm: bool) -> int:
    step, d = solver.step, solver.direction
    point, knobs = step.point, solver.knobs
    for iteration in range(_MOST_ITERATIONS):
        complementarity(solver)
        revise_multipliers(solver, point.merit)
        evaluate(step)
        admit_limits(solver)
        verdict = judge(step)
        gap = complementarity(solver)
        if iteration > 0:
            point.merit = (gap + step.error) / abs(point.y[step.lmi.core - 1])
            if min(d.primal, d.dual) > knobs[25] and step.error < knobs[26] * gap:
                keep_rung(solver)
        if solver.logged < 2000:
            L, i = solver.log, solver.logged
            L[i, 0], L[i, 1], L[i, 2], L[i, 3] = (
                iteration,
                point.y[step.lmi.core - 1],
                gap,
                step.error,
            )
            L[i, 4], L[i, 5], L[i, 6], L[i, 7] = d.primal, d.dual, point.count, step.prices.count
            L[i, 8], L[i, 9] = step.prices.worst - 1, step.lmi.cone_count
            L[i, 9] = 0
            for c in range(step.lmi.cone_count):
                L[i, 9] += point.on[c]
            solver.logged += 1
        if verdict == RUNNING:
            verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        step.iterations += 1
        if not newton_step(solver, gap):
            break
        if warm and point.merit < 0.1:
            solver.short_steps = solver.short_steps + 1 if min(d.primal, d.dual) < knobs[27] else 0
            if solver.short_steps >= knobs[28]:
                break
        else:
            solver.short_steps = solver.short_steps + 1 if max(d.primal, d.dual) < 0.01 else 0
            if solver.short_steps >= 5:
                break
    return STALLED


@kernel
def _search(solver: Solver) -> int:
    least, size = 0.0, 1.0
    while size < 1e7:
        warm = solver.step.warm and size == 1.0 and start_warm(solver, least)
        if warm:
            least = solver.knobs[29] * solver.step.point.merit
        else:
            start_cold(solver, size)
            size *= 1e3
        verdict = _iterate(solver, warm)
        if verdict != STALLED:
            return verdict
        solver.paused = 0
    return STALLED


@kernel
def control(solver: Solver) -> int:
    step = solver.step
    verdict = begin(step)
    if verdict == RUNNING:
        verdict = _search(solver)
        solver.paused = verdict in (ITERATION_LIMIT, TIME_LIMIT)
        if solver.paused or verdict == STALLED:
            offer(step)
    if step.best.holds:
        finish(step)
    return verdict
