"""The solve loop, and the one compiled call that is a control step."""

from ..certificate import judge, offer
from ..control_step import begin, budget, finish
from ..machine.jit import inline, kernel
from ..operators import evaluate
from ..records import ITERATION_LIMIT, RUNNING, STALLED, TIME_LIMIT
from .embedding import embedded_step
from .newton import complementarity, newton_step
from .starts import keep_rung, start_cold, start_warm
from .working_set import admit_limits, revise_multipliers
from .workspace import COLD, EMBEDDED, WARM, Solver

_MOST_ITERATIONS = 150  # from one start


@inline
def _is_stuck(solver: Solver) -> bool:
    """Whether the last steps were so short, or so fruitless, that another start is better."""
    d, merit, knobs = solver.direction, solver.step.point.merit, solver.knobs
    if solver.start == WARM and merit < 0.1:
        short, patience = min(d.primal, d.dual) < knobs[27], knobs[28]
    elif solver.start == EMBEDDED:
        short, patience = d.primal < 0.01 or solver.kappa > 1e14, 5.0
    else:
        short, patience = max(d.primal, d.dual) < knobs[32], knobs[33]
    solver.short_steps = solver.short_steps + 1 if short else 0
    solver.idle_steps += merit < 1e-3
    if merit < 0.5 * solver.least_merit:
        solver.least_merit, solver.idle_steps = merit, 0
    return solver.short_steps >= patience or solver.idle_steps >= 12


@kernel
def _iterate(solver: Solver) -> int:
    step = solver.step
    point, knobs, d = step.point, solver.knobs, solver.direction
    for iteration in range(_MOST_ITERATIONS):
        complementarity(solver)
        revise_multipliers(solver)
        evaluate(step)
        admit_limits(solver)
        verdict = judge(step)
        gap = complementarity(solver)
        if iteration > 0:
            point.merit = (gap + step.error) / abs(point.y[step.lmi.core - 1])
            if step.error < knobs[26] * gap:
                keep_rung(solver)
        if solver.logged < 2000:
            L, i = solver.log, solver.logged
            L[i, 0], L[i, 1], L[i, 2], L[i, 3] = iteration, point.y[step.lmi.core - 1], gap, step.error
            L[i, 4], L[i, 5], L[i, 6], L[i, 7] = d.primal, d.dual, point.count, step.prices.count
            L[i, 8], L[i, 9] = step.prices.worst - 1, 0
            for c in range(step.lmi.cone_count):
                L[i, 9] += point.on[c]
            solver.logged += 1
        if verdict == RUNNING:
            verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        step.iterations += 1
        if solver.start == EMBEDDED and point.merit > knobs[38]:
            moved = embedded_step(solver)
        else:
            moved = newton_step(solver, gap)
        if not moved or _is_stuck(solver):
            break
    return STALLED


@kernel
def _search(solver: Solver) -> int:
    """Try ever safer starts: warm ones from higher and higher rungs, a cold one, the embedding."""
    step, least = solver.step, 0.0
    if not (step.warm and start_warm(solver, least)):
        start_cold(solver, COLD if solver.knobs[34] == 0 else EMBEDDED)
    while True:
        verdict = _iterate(solver)
        if verdict != STALLED or solver.start == EMBEDDED:
            return verdict
        solver.paused = 0
        if solver.start == COLD:
            start_cold(solver, EMBEDDED)
        elif not start_warm(solver, solver.knobs[29] * solver.first_merit):
            start_cold(solver, COLD)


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
