"""The way back from beyond a limit, for an output that first moves the wrong way.

The penalty on a passed limit counts the next steps most. With an inverse response, every way back
makes those steps worse, so the plan would drive the output further out to win them, and put off
its return for ever. Such a plan is known by its first move: if that were held, the output would
settle beyond the limit. The plan's limits are then moved out beyond the output, until that is well
within the true ones again. The target keeps the true limits throughout.
"""

from ..dense import dot
from ..horizon.records import Horizon
from ..machine.jit import inline
from ..machine.memory import Vector, row, tail

_HEADROOM = 1.5  # the new limit, in excesses beyond the true one; also the factor on a further move


@inline
def _excess(plan: Horizon, i: int) -> float:
    return max(plan.start[i] - plan.high[i], plan.low[i] - plan.start[i])


@inline
def _widen(plan: Horizon, i: int, by: float) -> None:
    plan.low[i], plan.high[i] = plan.low[i] - by, plan.high[i] + by


@inline
def apply_give(plan: Horizon, give: Vector, i: int, margin: float) -> None:
    """Widen an output's true limits by its ``give``, or end that. A target keeps ``margin``."""
    if give[i] > 0.0 and _excess(plan, i) < -margin / 2:
        give[i], plan.stands = 0.0, 0
    _widen(plan, i, give[i])


@inline
def _is_trapped(plan: Horizon, i: int) -> bool:
    """Whether the plan passes a limit that the target keeps, with a first move that leads there."""
    design, steps, low, high = plan.design, plan.qp.rows.steps, plan.low[i], plan.high[i]
    first, value = i * (steps + 1), tail(plan.value, i * (steps + 1))
    if not low <= 0.0 <= high or plan.qp.rows.penalty[first + steps] == 0.0:
        return False
    settles = dot(row(design.settled, i), tail(plan.moves, design.m), design.m) / design.hold_scale
    for k in range(1, steps):
        if min(value[k], settles) > high or max(value[k], settles) < low:
            return True
    return False


@inline
def give_way(plan: Horizon, give: Vector, i: int, margin: float) -> bool:
    """Judge a plan that passes some limit. If this output is trapped, widen its limits further."""
    if not _is_trapped(plan, i):
        return False
    before = give[i]
    give[i] = _HEADROOM * max(before, _excess(plan, i) + before) + margin
    _widen(plan, i, give[i] - before)
    return True
