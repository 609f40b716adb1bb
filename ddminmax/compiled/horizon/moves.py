"""A tracker's moves in one step: none while no limit is near, else the QP's, checked against their
own tube. The tube depends on the moves, so the QP is tightened for the last one, and solved again.

The search goes through these states. Each returns the next, and any may end it.

    UNMOVED     The gain alone may be proved to keep the limits.
    TIGHTENING  Solve, check and tighten, for a few rounds.
    LOOSENING   If the tightening itself has forced a violation, solve without it.
    RETREATING  With no proof of the QP's answer, go on with the last proved plan.
    UNPROVED    With no proved plan at all, keep the limits on the fitted plant as well as can be.

It ends in SOLVED, which takes the QP's answer, or in KEPT, with the plan that is in `moves`.
"""

from math import inf

from ..dense import dot
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from ..records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED
from .qp import ACTIVE, charge, keep_earliest, solve, spent, start_cold
from .records import BROKEN, PROVED, Horizon
from .tightening import back_off, back_off_least, place_rows
from .tube import check, predict, set_first
from .vectors import assign, clamp, fill

_TIGHTENING = 1
_LOOSENING = 2
_RETREATING = 3
_UNPROVED = 4
_SOLVED = 5
_KEPT = 6

_ROUNDS = 3  # the most rounds of solving and checking in one step
_ROUND_WORK, _CHECK_WORK = 16, 8  # what one more round, or one more check, takes of a budget
_PAUSE = 3  # steps without further rounds, after they have failed
_TRIES = 3  # points on the way from a proved plan to one that is not, in one step
_LEAST_SHARE = 1e-2  # of that way
_FAR = 0.8  # the share of it that is tried for a new target


@kernel
def forget(plan: Horizon) -> None:
    """Drop the warm start."""
    rows = plan.qp.rows
    start_cold(plan.qp)
    for c in range(rows.channels):
        fill(tail(plan.tube_backoff, c * (rows.steps + 1)), 0.0, plan.qp.last + 1)
    plan.next_share, plan.pause, plan.has_violated = 0.5, 0, 0


@kernel
def shift(plan: Horizon) -> None:
    """Move the last plan on by one step."""
    rows, moves = plan.qp.rows, plan.moves
    m, free = rows.block, rows.moves * rows.block
    for i in range(m + rows.tail):
        plan.finished[i] = dot(row(plan.design.tail_step, i), tail(moves, free), rows.tail)
    assign(moves, tail(moves, m), free - m)
    assign(tail(moves, free - m), plan.finished, m + rows.tail)
    plan.handover -= 1 if plan.handover > 0 else 0


@kernel
def _holds_at_once(plan: Horizon, moves: Vector) -> bool:
    """Whether the held move alone is proved, which takes no prediction."""
    design = plan.design
    if check(plan, moves, 0, False) != PROVED:
        return False
    set_first(plan, moves)
    for i in range(design.m):
        if not plan.first_low[i] <= plan.z[design.n + i] <= plan.first_high[i]:
            return False
    return True


@inline
def _has_no_moves(plan: Horizon) -> bool:
    """Whether the QP's answer is zero."""
    return dot(plan.qp.v, plan.qp.v, plan.qp.size) == 0.0


@inline
def _predict_unmoved(plan: Horizon) -> bool:
    """Fill `unmoved`. If the last QP needed no moves, the next likely needs none either. This
    prediction then doubles as the check of its answer, and True is returned."""
    design, qp, steps = plan.design, plan.qp, plan.qp.rows.steps
    is_checked = plan.handover > 0 and plan.has_new_target == 0 and _has_no_moves(plan)
    for i in range(design.m if is_checked else 0):  # a check would clip the first input
        u = dot(row(design.gain, i), plan.start, design.n)
        is_checked = is_checked and plan.first_low[i] <= u <= plan.first_high[i]
    fill(plan.trial, 0.0, qp.size)
    if is_checked:
        plan.qp_found = check(plan, plan.trial, steps, False)
        assign(plan.unmoved, plan.value, qp.rows.channels * (steps + 1))
    else:
        predict(plan, plan.trial, steps, False)
    return is_checked


@kernel
def _solve_and_check(plan: Horizon, is_zero_checked: bool) -> None:
    """Set `verdict` and `qp_found`. An earlier round's optimum is kept unless this one has one."""
    qp = plan.qp
    assign(plan.finished, qp.v, qp.size)
    place_rows(plan)
    plan.verdict = solve(qp)
    if STALLED <= plan.verdict <= INFEASIBLE:
        start_cold(qp)
        plan.verdict = STALLED
    if plan.is_solved != 0 and plan.verdict != OPTIMAL:
        assign(qp.v, plan.finished, qp.size)
    elif not (is_zero_checked and _has_no_moves(plan)):
        plan.qp_found = check(plan, qp.v, qp.rows.steps, False)


@inline
def _take(plan: Horizon, moves: Vector, found: int, handover: int) -> None:
    assign(plan.moves, moves, plan.qp.size)
    plan.found, plan.handover, plan.proof_holds = found, handover if found == PROVED else -1, 1


@kernel
def _approach(plan: Horizon) -> bool:
    """Go a share of the way from the last answer to the QP's, if that point is proved."""
    qp = plan.qp
    for i in range(qp.size):
        plan.trial[i] = plan.moves[i] + plan.next_share * (qp.v[i] - plan.moves[i])
    if check(plan, plan.trial, qp.rows.steps, False) != PROVED:
        plan.next_share = max(0.6 * plan.next_share, _LEAST_SHARE)
        return False
    _take(plan, plan.trial, PROVED, qp.rows.steps)
    plan.next_share = min(1.5 * plan.next_share, 0.9)
    return True


@kernel
def _fall_back(plan: Horizon) -> bool:
    """If the last answer is still proved, go from it towards the QP's as far as that stays so. A
    spent budget allows one try, which comes first, as it may save the check of the last answer."""
    handover, is_spent = plan.handover, spent(plan.qp) == ITERATION_LIMIT
    if handover < 0:
        return False
    if is_spent and _approach(plan):
        return True
    if plan.proof_holds == 0:
        if handover == 0 and not _holds_at_once(plan, plan.moves):
            return False
        if handover > 0 and check(plan, plan.moves, handover, False) != PROVED:
            return False
    plan.found, plan.proof_holds = PROVED, 1
    for _ in range(0 if is_spent else _TRIES):
        if _approach(plan) or charge(plan.qp, _CHECK_WORK) == ITERATION_LIMIT:
            break
    return True


@inline
def _unmoved(plan: Horizon) -> int:
    if not _holds_at_once(plan, plan.qp.centre):
        return _TIGHTENING
    plan.has_new_target = 0
    if plan.handover != 0:
        forget(plan)
    _take(plan, plan.qp.centre, PROVED, 0)
    return _KEPT


@inline
def _tightening(plan: Horizon, may_leave: bool) -> int:
    qp = plan.qp
    plan.is_solved, plan.is_tightened = 0, plan.found == PROVED and plan.handover != 0
    plan.pause -= 1 if plan.pause > 0 else 0
    plan.has_violated *= plan.pause > 0 or plan.found == BROKEN
    is_zero_checked = _predict_unmoved(plan)
    for attempt in range(_ROUNDS):
        _solve_and_check(plan, is_zero_checked and attempt == 0)
        if plan.verdict != OPTIMAL:
            break
        plan.is_solved, is_proved = 1, plan.qp_found == PROVED
        may_gain = back_off(plan, attempt > 0 and not is_proved)
        if is_proved or not may_gain or plan.pause > 0 or attempt + 1 == _ROUNDS:
            break
        left = charge(qp, _ROUND_WORK)
        if left != RUNNING:
            plan.verdict = left
            break
        plan.is_tightened = 1
    plan.has_new_target = may_leave and plan.is_solved == 0
    return _SOLVED if plan.qp_found == PROVED else _LOOSENING


@inline
def _loosening(plan: Horizon) -> int:
    """If the QP violates limits although the last plan is proved, the tightening is to blame. It
    has forced a move beyond what the rate limits allow, whose wide tube asks for yet more."""
    qp = plan.qp
    if qp.violated > 0 and plan.handover >= 0 and charge(qp, _ROUND_WORK) == RUNNING:
        fill(plan.tube_backoff, 0.0, qp.rows.channels * (qp.rows.steps + 1))
        _solve_and_check(plan, False)
        plan.pause = _PAUSE
    return _SOLVED if plan.qp_found == PROVED else _RETREATING


@inline
def _retreating(plan: Horizon, may_leave: bool) -> int:
    """Fall back on the last proved plan. There is one exception, with ``may_leave``: if only the
    inputs' limits are unproved in the QP's answer, go most of the way to it, or else take it."""
    if may_leave and plan.verdict != STALLED and plan.states_fit != 0:
        plan.next_share = _FAR
        is_proved = plan.handover >= 0 and spent(plan.qp) == RUNNING and _approach(plan)
    else:
        is_proved = _fall_back(plan)
    if not is_proved:
        return _UNPROVED
    plan.verdict = STALLED if plan.verdict == OPTIMAL else plan.verdict
    return _KEPT


@inline
def _unproved(plan: Horizon) -> int:
    """Solve once more with little tightening, if there was any. If a limit is violated, the margins
    of late rows may be to blame, so they are shrunk too."""
    back_off_least(plan)
    if plan.is_solved == 0:
        if plan.qp_found == BROKEN and plan.verdict != STALLED:
            keep_earliest(plan.qp)
        return _SOLVED
    if plan.qp_found == BROKEN and plan.has_violated == 0:
        plan.has_violated, plan.is_tightened = 1, 1
    if plan.is_tightened != 0:
        plan.pause = _PAUSE
        if charge(plan.qp, _ROUND_WORK) == RUNNING:
            _solve_and_check(plan, False)
    return _SOLVED


@kernel
def _apply_first(plan: Horizon, is_solved: bool) -> None:
    """An input whose row is active is put on its limit exactly."""
    design, qp = plan.design, plan.qp
    set_first(plan, plan.moves)
    for i in range(design.m):
        state = qp.state[(design.first_input + i) * (qp.rows.steps + 1)] if is_solved else 0
        u = state * inf if abs(state) == ACTIVE else plan.z[design.n + i]
        plan.first[i] = clamp(u, plan.first_low[i], plan.first_high[i])


@kernel
def choose_moves(plan: Horizon, is_centred: bool, is_stable: bool) -> int:
    """Set `moves`, `first` and `found`, and return why the QP stopped; STALLED if its answer could
    not be proved and an earlier one was. ``is_centred`` says that the QP's centre is zero, as it is
    without a preview. On a plant that ``is_stable``, clipping the inputs is safe. So a new target
    is not approached slowly just to prove that they will never be clipped."""
    may_leave = is_stable and plan.has_new_target != 0
    plan.qp.charged, plan.verdict = 0, OPTIMAL
    state = _unmoved(plan) if is_centred else _TIGHTENING
    if state == _TIGHTENING:
        state = _tightening(plan, may_leave)
    if state == _LOOSENING:
        state = _loosening(plan)
    if state == _RETREATING:
        state = _retreating(plan, may_leave)
    if state == _UNPROVED:
        state = _unproved(plan)
    if state == _SOLVED:
        _take(plan, plan.qp.v, plan.qp_found, plan.qp.rows.steps)
    _apply_first(plan, state == _SOLVED and plan.verdict == OPTIMAL)
    return plan.verdict
