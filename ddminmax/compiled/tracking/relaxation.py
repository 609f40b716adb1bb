"""Relaxed limits, which let an output with an inverse response return from beyond a limit.

The penalty on a violated limit weights the next steps most. With an inverse response, every way
back makes those steps worse. So the plan would drive the output further out, to gain on them, and
put off its return for ever. We call that output *trapped*, and know it by the plan's first move: if
that were held, the output would settle beyond the limit. The plan's limits are then widened to
contain the output, until it is well within the true ones again. The target keeps the true limits.
"""

from ..dense import dot
from ..horizon.records import Horizon
from ..machine.jit import inline
from ..machine.memory import Vector, row, tail

_HEADROOM = 1.5  # a limit is relaxed by this many times its violation, or its last relaxation


@inline
def _excess(plan: Horizon, i: int) -> float:
    return max(plan.start[i] - plan.high[i], plan.low[i] - plan.start[i])


@inline
def _widen(plan: Horizon, i: int, by: float) -> None:
    plan.low[i], plan.high[i] = plan.low[i] - by, plan.high[i] + by


@inline
def apply_relaxation(plan: Horizon, relaxation: Vector, i: int, margin: float) -> None:
    """Widen an output's true limits by its relaxation. That ends once the output is inside them by
    half of ``margin``, which is the target's back-off."""
    if relaxation[i] > 0.0 and _excess(plan, i) < -margin / 2:
        relaxation[i], plan.proof_holds = 0.0, 0
    _widen(plan, i, relaxation[i])


@inline
def _is_trapped(plan: Horizon, i: int) -> bool:
    """Whether the plan violates a limit that the target keeps, and its first move leads there."""
    design, steps, low, high = plan.design, plan.qp.rows.steps, plan.low[i], plan.high[i]
    first, value = i * (steps + 1), tail(plan.value, i * (steps + 1))
    if not low <= 0.0 <= high or plan.qp.rows.penalty[first + steps] == 0.0:
        return False
    settles = dot(row(design.settled, i), plan.moves, design.m) / design.hold_scale
    for k in range(1, steps):
        if min(value[k], settles) > high or max(value[k], settles) < low:
            return True
    return False


@inline
def relax_if_trapped(plan: Horizon, relaxation: Vector, i: int, margin: float) -> bool:
    """If this output is trapped, widen its limits further and return True."""
    if not _is_trapped(plan, i):
        return False
    before = relaxation[i]
    relaxation[i] = _HEADROOM * max(before, _excess(plan, i) + before) + margin
    _widen(plan, i, relaxation[i] - before)
    return True
