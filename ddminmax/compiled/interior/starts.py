"""Where an iteration starts: cold, or from an iterate of an earlier solve.

An optimum is a poor start, as it sits on the boundary. The solver keeps a ladder of earlier
iterates, one for each decade of the duality gap. A state that has moved by d needs a gap of about
d^2 to find its way, so the lowest rung above that is taken.
"""

from math import log, log10

from ..certificate import reach
from ..dense import clear, combine, copy, dot
from ..machine.jit import kernel
from ..operators import block, evaluate, gather
from ..records import Lmi, Point
from .working_set import drop_limits
from .workspace import RUNGS, WARM, Solver


@kernel
def _copy_point(to: Point, source: Point, lmi: Lmi) -> None:
    to.count, to.level, to.merit = source.count, source.level, source.merit
    for j in range(source.count):
        to.ids[j] = source.ids[j]
    for index in range(lmi.cone_count):
        to.on[index] = source.on[index]
    copy(to.y, source.y, lmi.core + source.count)
    copy(to.s, source.s, source.count)
    copy(to.S, source.S, lmi.length)
    copy(to.Z, source.Z, lmi.length)
    copy(to.x, source.x, lmi.n)


@kernel
def keep_rung(solver: Solver) -> None:
    point = solver.step.point
    if 1e-8 < point.merit < 1.0:
        rung = min(int(-log10(point.merit)), RUNGS - 1)
        _copy_point(solver.rungs[rung], point, solver.step.lmi)


@kernel
def _move(solver: Solver, point: Point) -> float:
    """The square of how far the problem has moved since this point was made."""
    step = solver.step
    n = step.lmi.n
    now, then = dot(step.x, step.x, n), dot(point.x, point.x, n)
    turn = now * then - dot(step.x, point.x, n) ** 2 + (now - then) ** 2
    pull = abs(dot(step.lmi.constant, point.Z, step.lmi.length)) * point.level
    share = min(pull / abs(point.y[step.lmi.core - 1]), 1.0)
    return turn + solver.knobs[19] * share * log(step.level / point.level) ** 2


@kernel
def _restart(solver: Solver, start: int) -> None:
    solver.start, solver.first_merit = start, solver.step.point.merit
    solver.least_merit = solver.pruned_at = 1e30
    solver.short_steps = solver.idle_steps = solver.careful = 0
    solver.direction.dual = 0.0


@kernel
def _fits(solver: Solver, point: Point) -> bool:
    return point.merit >= min(solver.knobs[13] * _move(solver, point), solver.knobs[20])


@kernel
def start_warm(solver: Solver, least: float) -> bool:
    """Start from the lowest fitting rung whose gap is at least ``least``, if there is one."""
    step = solver.step
    lmi, point = step.lmi, step.point
    if not (solver.paused and _fits(solver, point)):
        chosen = -1
        for index in range(RUNGS):
            if solver.rungs[index].merit > least and _fits(solver, solver.rungs[index]):
                chosen = index
        if chosen < 0:
            return False
        _copy_point(point, solver.rungs[chosen], lmi)
        _restart(solver, WARM)
    if step.best.valid and lmi.least_scale == 0.0:  # keep the state as deep in its ellipsoid
        X = step.best.whitening
        factor = reach(X, step.x, lmi.n) / reach(X, point.x, lmi.n)
        combine(point.y, factor, point.y, 0.0, point.y, lmi.core + point.count)
        combine(point.S, factor, point.S, 0.0, point.S, lmi.length)
    copy(point.x, step.x, lmi.n)
    point.level = step.level
    gather(step)
    evaluate(step)
    drop_limits(solver)
    return True


@kernel
def start_cold(solver: Solver, start: int) -> None:
    """Start at multiples of the identity, on the store's seed."""
    step = solver.step
    lmi, point = step.lmi, step.point
    primal, dual = solver.knobs[22], solver.knobs[23]
    clear(point.y, lmi.core)
    clear(point.S, lmi.length)
    clear(point.Z, lmi.length)
    for i in range(lmi.core - 1):
        if lmi.entry_row[i] == lmi.entry_column[i]:
            point.y[i] = primal
    point.y[lmi.core - 1] = primal
    point.count = step.store.seed_count
    for j in range(point.count):
        point.ids[j] = step.store.seed[j]
        point.y[lmi.core + j] = solver.knobs[24] * primal / point.count
        point.s[j] = primal * dual / point.y[lmi.core + j]
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        S, Z, constant = block(point.S, cone), block(point.Z, cone), block(lmi.constant, cone)
        point.on[index] = step.level * constant[cone.size - 1, cone.size - 1] < 100.0 * primal
        for i in range(cone.size):
            bound = step.level * constant[i, i]
            S[i, i] = max(bound, primal * min(bound, 1.0)) if bound > 0.0 else primal
            Z[i, i] = point.on[index] * primal * dual / S[i, i]
    copy(point.x, step.x, lmi.n)
    point.level, point.merit, solver.kappa = step.level, 1e30, primal * dual
    _restart(solver, start)
    gather(step)
