"""One step's moves: none while no limit is near, else the QP's, checked against their own tube."""

from math import inf

from ..machine.jit import inline, kernel
from ..machine.memory import Vector
from ..records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED
from .qp import ACTIVE, PASSED, charge, keep_earliest, solve, spent, start_cold
from .records import BROKEN, PROVED, Horizon
from .room import expect, expect_little, place_rows
from .tube import check, predict, set_input
from .vectors import assign, clamp, fill

_ROUNDS = 3  # of solving and checking
_ROUND_WORK, _CHECK_WORK = 16, 8  # about what each one more costs, in iterations
_PAUSE = 3  # steps without further rounds, after they have failed
_TRIES, _LEAST_PACE = 3, 1e-2  # on the way from a proved answer to one that is not
_FAR = 0.8  # of that way


@kernel
def forget(plan: Horizon) -> None:
    """Drop the warm start."""
    rows = plan.qp.rows
    start_cold(plan.qp)
    fill(plan.expected, 0.0, rows.channels * (rows.steps + 1))
    plan.pace, plan.pause, plan.is_pressed = 0.5, 0, 0


@kernel
def shift(plan: Horizon, change: Vector) -> None:
    """Move the last answer on by one step. Its inputs stay the same if the steady state from which
    they are measured has changed by that of the free move ``change``."""
    m, moves, scale = plan.design.m, plan.moves, plan.design.hold_scale
    for i in range(m, plan.qp.size):
        later = moves[i + m] if i + m < plan.qp.size else scale * moves[i % m]
        moves[i] = later - change[i % m]
    for i in range(m):
        moves[i] -= change[i] / scale
    plan.handover -= 1 if plan.handover > 0 else 0


@kernel
def _holds_at_once(plan: Horizon, moves: Vector) -> bool:
    """Whether the held move alone is proved, which takes no prediction."""
    design = plan.design
    if check(plan, moves, 0, False) != PROVED:
        return False
    assign(plan.z, plan.start, design.n)
    set_input(plan, moves, 0)
    for i in range(design.m):
        if not plan.first_low[i] <= plan.z[design.n + i] <= plan.first_high[i]:
            return False
    return True


@kernel
def _solve_and_check(plan: Horizon, has_answer: bool, found: int) -> tuple[int, int]:
    """If the QP ``has_answer`` from an earlier round, with what was ``found`` of it, that is kept
    unless this round is finished."""
    qp = plan.qp
    assign(plan.finished, qp.v, qp.size)
    place_rows(plan)
    verdict = solve(qp)
    if verdict == INFEASIBLE or verdict == STALLED:  # noqa: SIM109, as C has no tuples
        start_cold(qp)
        verdict = STALLED
    if has_answer and verdict != OPTIMAL:
        assign(qp.v, plan.finished, qp.size)
        return verdict, found
    return verdict, check(plan, qp.v, qp.rows.steps, False)


@inline
def _take(plan: Horizon, moves: Vector, found: int, handover: int) -> None:
    assign(plan.moves, moves, plan.qp.size)
    plan.found, plan.handover, plan.stands = found, handover if found == PROVED else -1, 1


@kernel
def _approach(plan: Horizon) -> bool:
    """Go a share of the way from the last answer to the QP's, if that point is proved."""
    qp = plan.qp
    for i in range(qp.size):
        plan.trial[i] = plan.moves[i] + plan.pace * (qp.v[i] - plan.moves[i])
    if check(plan, plan.trial, qp.rows.steps, False) != PROVED:
        plan.pace = max(0.6 * plan.pace, _LEAST_PACE)
        return False
    _take(plan, plan.trial, PROVED, qp.rows.steps)
    plan.pace = min(1.5 * plan.pace, 0.9)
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
    if plan.stands == 0:
        if handover == 0 and not _holds_at_once(plan, plan.moves):
            return False
        if handover > 0 and check(plan, plan.moves, handover, False) != PROVED:
            return False
    plan.found, plan.stands = PROVED, 1
    for _ in range(0 if is_spent else _TRIES):
        if _approach(plan) or charge(plan.qp, _CHECK_WORK) == ITERATION_LIMIT:
            break
    return True


@inline
def _has_too_much_room(plan: Horizon) -> bool:
    """Whether the QP passes rows although the last answer is proved. The room is then to blame:
    it has forced a move beyond what the rate limits allow, whose wide tube asks for more room."""
    qp, passed = plan.qp, 0
    for i in range(qp.rows.channels * (qp.rows.steps + 1) if plan.handover >= 0 else 0):
        passed += 1 if abs(qp.state[i]) == PASSED else 0
    return passed > 0


@inline
def _go_far(plan: Horizon) -> bool:
    """Go most of the way from the last answer to the QP's, if there is time to prove that."""
    plan.pace = _FAR
    return plan.handover >= 0 and spent(plan.qp) == RUNNING and _approach(plan)


@kernel
def _set_first(plan: Horizon, is_solved: bool) -> None:
    """An input whose row is active is put on its limit exactly."""
    design, qp = plan.design, plan.qp
    assign(plan.z, plan.start, design.n)
    set_input(plan, plan.moves, 0)
    for i in range(design.m):
        state = qp.state[(design.first_input + i) * (qp.rows.steps + 1)] if is_solved else 0
        u = state * inf if abs(state) == ACTIVE else plan.z[design.n + i]
        plan.first[i] = clamp(u, plan.first_low[i], plan.first_high[i])


@kernel
def choose_moves(plan: Horizon, is_centred: bool, is_stable: bool) -> int:
    """Set `moves`, `first` and `found`, and return why the QP stopped; STALLED if its answer could
    not be proved and an earlier one was. ``is_centred`` says that the QP's centre is zero. If the
    plant ``is_stable``, the earlier answer need not crawl to a new target just to prove the limits
    of the inputs, which hold anyway."""
    qp, steps, may_leave = plan.qp, plan.qp.rows.steps, is_stable and plan.is_redirected != 0
    qp.charged, plan.is_redirected = 0, 0
    if is_centred and _holds_at_once(plan, qp.centre):
        if plan.handover != 0:
            forget(plan)
        _take(plan, qp.centre, PROVED, 0)
        _set_first(plan, False)
        return OPTIMAL
    verdict, found, is_widened = OPTIMAL, PROVED, plan.found == PROVED and plan.handover != 0
    plan.pause -= 1 if plan.pause > 0 else 0
    plan.is_pressed *= plan.pause > 0 or plan.found == BROKEN
    fill(plan.trial, 0.0, qp.size)
    predict(plan, plan.trial, steps, False, False)
    assign(plan.unmoved, plan.value, qp.rows.channels * (steps + 1))
    has_answer = False
    for attempt in range(_ROUNDS):
        verdict, found = _solve_and_check(plan, has_answer, found)
        has_answer = has_answer or verdict == OPTIMAL
        may_gain = verdict == OPTIMAL and expect(plan, attempt > 0 and found != PROVED)
        if found == PROVED or not may_gain or plan.pause > 0 or attempt + 1 == _ROUNDS:
            break
        left = charge(qp, _ROUND_WORK)
        if left != RUNNING:
            verdict = left
            break
        is_widened = True
    plan.is_redirected = may_leave and not has_answer
    if found != PROVED and _has_too_much_room(plan) and charge(qp, _ROUND_WORK) == RUNNING:
        fill(plan.expected, 0.0, qp.rows.channels * (steps + 1))
        verdict, found = _solve_and_check(plan, has_answer, found)
        plan.pause = _PAUSE
    if found != PROVED:
        is_free = may_leave and verdict != STALLED and plan.states_fit != 0
        if _go_far(plan) if is_free else _fall_back(plan):
            _set_first(plan, False)
            return STALLED if verdict == OPTIMAL else verdict
        expect_little(plan)
        if found == BROKEN and has_answer and plan.is_pressed == 0:
            plan.is_pressed, is_widened = 1, True  # the margin of late rows may be to blame
        if is_widened and has_answer:
            plan.pause = _PAUSE
            if charge(qp, _ROUND_WORK) == RUNNING:
                verdict, found = _solve_and_check(plan, True, found)
        if found == BROKEN and not has_answer and verdict != STALLED:
            keep_earliest(qp)
    _take(plan, qp.v, found, steps)
    _set_first(plan, verdict == OPTIMAL)
    return verdict
