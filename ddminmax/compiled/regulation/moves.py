"""The least moves that keep every limit with room for their own tube."""

from math import inf

from ..horizon.moves import forget
from ..horizon.qp import remove, solve, spent
from ..horizon.records import PROVED
from ..horizon.tube import check, is_limited, predict
from ..horizon.vectors import assign, fill
from ..machine.jit import kernel
from ..machine.memory import Vector
from ..records import INFEASIBLE, OPTIMAL, RUNNING, STALLED
from .cuts import ALLOWANCE, KEPT, keep_ellipsoids, keep_end, place_cuts
from .records import Regulation

_ROUNDS = 60  # of solving, checking and cutting


@kernel
def _place_rows(r: Regulation) -> None:
    """No move acts on the present state, so that has no rows."""
    plan, qp, design, steps = r.plan, r.plan.qp, r.plan.design, r.plan.qp.rows.steps
    for c in range(qp.rows.channels):
        if is_limited(plan, c):
            first, is_acted_on = (
                c * (steps + 1),
                design.seen_from[c] + design.seen_width[c] > design.n,
            )
            for i in range(first + (0 if is_acted_on else 1), first + steps):
                room = design.margin[i] + plan.expected[i]
                qp.low[i] = plan.low[c] + room - plan.unmoved[i]
                qp.high[i] = plan.high[c] - room - plan.unmoved[i]
    place_cuts(r)


@kernel
def _expect(r: Regulation, keeps: bool) -> int:
    """Make room for the tube that was just checked. Return KEPT if the plan keeps each channel's
    limits, INFEASIBLE if no plan can, and else RUNNING."""
    plan, steps, verdict = r.plan, r.plan.qp.rows.steps, KEPT
    for c in range(plan.qp.rows.channels):
        if is_limited(plan, c):
            low, high, first = plan.low[c], plan.high[c], c * (steps + 1)
            if not low <= plan.value[first] <= high:
                return INFEASIBLE
            for i in range(first + 1, first + steps):
                tube = plan.tube[i]
                plan.expected[i] = max(ALLOWANCE * tube, plan.expected[i] if keeps else 0.0)
                if not min(high - plan.value[i], plan.value[i] - low) >= tube:
                    verdict = RUNNING
    return verdict


@kernel
def is_proved(r: Regulation, moves: Vector) -> bool:
    """Whether these moves keep every limit on every plant, for ever."""
    plan, steps = r.plan, r.plan.qp.rows.steps
    if check(plan, moves, steps, False) != PROVED or keep_ellipsoids(r, steps, False) != KEPT:
        return False
    for c in range(plan.qp.rows.channels):
        if is_limited(plan, c) and not plan.low[c] <= plan.value[c * (steps + 1)] <= plan.high[c]:
            return False
    return plan.radius <= r.level


@kernel
def shift_sides(r: Regulation) -> None:
    """Give each active row the side of the row one step later. A row is the same vector on either
    side, so the factor only changes its sign."""
    qp, steps = r.plan.qp, r.plan.qp.rows.steps
    patterned = qp.rows.channels * (steps + 1)
    for j in range(qp.count):
        index = qp.active[j]
        qp.shares[j] = qp.state[index + 1] * qp.state[index] if index < patterned else 1
    for j in range(qp.count - 1, -1, -1):
        if qp.shares[j] == 0:
            remove(qp, j, 0)
        elif qp.shares[j] < 0:
            qp.state[qp.active[j]] *= -1
            for i in range(j + 1):
                qp.triangle[j, i] *= -1.0


@kernel
def start_afresh(r: Regulation) -> None:
    qp = r.plan.qp
    forget(r.plan)
    fill(r.ellipsoids.rooms, 0.0, r.ellipsoids.count * qp.rows.steps + 1)
    for i in range(qp.rows.channels * (qp.rows.steps + 1) + qp.rows.cuts):
        qp.low[i], qp.high[i] = -inf, inf


@kernel
def find_moves(r: Regulation) -> int:
    """Return OPTIMAL if the QP's answer is proved; else why there is none."""
    plan, qp, steps = r.plan, r.plan.qp, r.plan.qp.rows.steps
    predict(plan, qp.centre, steps, False, False)
    assign(plan.unmoved, plan.value, qp.rows.channels * (steps + 1))
    for attempt in range(_ROUNDS):
        _place_rows(r)
        verdict = solve(qp)
        if verdict != OPTIMAL:
            return verdict
        check(plan, qp.v, steps, False)
        on_rows = _expect(r, attempt > 0)
        if on_rows == INFEASIBLE or not plan.radius < inf:
            return INFEASIBLE
        at_end = keep_end(r)
        verdict = keep_ellipsoids(r, steps, True) if at_end <= RUNNING else at_end
        if verdict > RUNNING:
            return verdict
        if on_rows == KEPT and at_end == KEPT and verdict == KEPT:
            return OPTIMAL
        if spent(qp) != RUNNING:
            return spent(qp)
    return STALLED
