"""Which multipliers and limits the iteration works on."""

from ..certificate import block_holds
from ..dense import clear, combine, copy
from ..machine.jit import inline, kernel
from ..machine.memory import tail
from ..operators import block, gather
from ..pricing import price
from ..records import FIRST_LIMIT
from .direction import invert_block
from .workspace import Solver


@inline
def _remove(solver: Solver, j: int) -> None:
    point, core = solver.step.point, solver.step.lmi.core
    point.count -= 1
    last = point.count
    point.ids[j], point.y[core + j], point.s[j] = (
        point.ids[last],
        point.y[core + last],
        point.s[last],
    )


@inline
def _prune(solver: Solver, mass: float) -> None:
    """Drop small multipliers with much slack. That needs progress since the last time, so that a
    multiplier cannot go in and out for ever."""
    step, knobs = solver.step, solver.knobs
    point, t, before = step.point, tail(step.point.y, step.lmi.core), step.point.count
    if not knobs[39] * step.tol < point.merit < knobs[17] * solver.pruned_at:
        return
    for back in range(before):
        j = before - 1 - back
        idle = t[j] * before < knobs[6] * mass and point.s[j] > knobs[7] * step.prices.unit
        if idle and point.count > step.lmi.rows:
            _remove(solver, j)
            solver.pruned_at = point.merit


@kernel
def revise_multipliers(solver: Solver) -> None:
    """Price all multipliers, admit those that the dual point violates, and drop idle ones."""
    step, knobs = solver.step, solver.knobs
    point, prices, t = step.point, step.prices, tail(step.point.y, step.lmi.core)
    mass, before = 0.0, point.count
    for j in range(point.count):
        mass += t[j]
    typical = solver.mu * point.count / mass  # the slack of a multiplier of average size
    price(step, 1.0, point.merit < knobs[16])
    if (prices.worst - 1.0) * prices.unit * mass < knobs[40] * step.tol * point.y[step.lmi.core - 1]:
        prices.count = 0
    _prune(solver, mass)
    for wanted in range(prices.count):
        if point.count == step.capacity:
            idlest = 0
            for j in range(point.count):
                if point.s[j] > point.s[idlest]:
                    idlest = j
            _remove(solver, idlest)
        j = point.count
        point.count += 1
        point.ids[j] = prices.ids[wanted]
        point.s[j] = max(
            knobs[8] * abs(prices.scores[wanted] - 1.0) * prices.unit, knobs[9] * typical
        )
        t[j] = knobs[10] * solver.mu / point.s[j]
    if prices.count > 0 or point.count != before:
        gather(step)


@kernel
def centre_block(solver: Solver, index: int) -> None:
    """Switch a block on, centred, at its slack or as little above that as makes it definite."""
    step = solver.step
    point, cone = step.point, step.lmi.cones[index]
    S, size, shift = block(point.S, cone), cone.stride**2, 0.0
    constant = block(step.lmi.constant, cone)
    while shift < 1e30:
        copy(tail(point.S, cone.offset), tail(step.slack, cone.offset), size)
        for i in range(cone.size):
            S[i, i] += shift * (step.level * constant[i, i] if constant[i, i] > 0.0 else 1.0)
        if invert_block(solver, index):
            break
        shift = max(4.0 * shift, solver.knobs[18])
    for i in range(cone.size):
        S[i, i] += shift * (step.level * constant[i, i] if constant[i, i] > 0.0 else 1.0)
    invert_block(solver, index)
    Y = tail(solver.Y, cone.offset)
    combine(tail(point.Z, cone.offset), solver.mu, Y, 0.0, Y, size)
    point.on[index] = 1


@kernel
def admit_limits(solver: Solver) -> None:
    """Switch on the limits that the evaluated point comes near."""
    step = solver.step
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        cone = step.lmi.cones[index]
        if not step.point.on[index] and not block_holds(
            step, cone, step.linear, solver.knobs[11] * step.level
        ):
            centre_block(solver, index)


@kernel
def drop_limits(solver: Solver) -> None:
    """Switch off the limits that the evaluated point stays far from."""
    step = solver.step
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        cone = step.lmi.cones[index]
        if step.point.on[index] and block_holds(
            step, cone, step.linear, solver.knobs[12] * step.level
        ):
            step.point.on[index] = 0
            clear(tail(step.point.Z, cone.offset), cone.stride**2)
