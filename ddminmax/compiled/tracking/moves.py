"""A tracker's choice of moves: none while no limit is near, else the QP's, checked against their
own tube. The tube depends on the moves, so the QP is tightened for the last one, and solved again.

`choose_moves` goes through these states. Each returns the next, and any may end the search.

    UNMOVED     The gain alone may be proved to keep the limits.
    TIGHTENING  Solve, check and tighten, for a few rounds.
    LOOSENING   If the tightening itself has forced a violation, solve without it.
    RETREATING  With no proof of the QP's answer, go on with the last proved plan.
    UNPROVED    With no proved plan at all, keep the limits on the fitted plant as well as can be.

It ends in SOLVED, which takes the QP's answer, or in KEPT, with the plan that is in `moves`.
"""

from ..dense import assign, dot, fill
from ..horizon.plan import BROKEN, PROVED, Horizon, check_plan, forget_guesses, predict, set_first
from ..horizon.qp import charge, clear_active_set, has_failed, keep_earliest, solve_qp, spent
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row
from ..records import ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED
from .tightening import place_rows, tighten, tighten_least

_TIGHTENING, _LOOSENING, _RETREATING, _UNPROVED, _SOLVED, _KEPT = range(6)

_ROUNDS = 3  # of solving and checking in one step; a tube that three do not settle keeps growing
_ROUND_WORK, _CHECK_WORK = 16, 8  # the iterations that take as long as one round, and as one check
_PAUSE = 3  # after the rounds have failed, this many steps get only one, which saves time
# A backtracking line search looks for a proved plan between the last one and the QP's answer.
_TRIES = 3  # in one step; the next step goes on from the share that it has reached
_SHRINK, _GROW = 0.6, 1.5  # the factors on that share after a failure, and after a success
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.9  # it must move at all, and the whole way has just failed
_FAR = 0.8  # less of the way than this would be too slow an approach to a new target


@kernel
def _is_proved_at_once(plan: Horizon, moves: Vector) -> bool:
    """Whether the held move alone is proved, which takes no prediction."""
    design = plan.design
    if check_plan(plan, moves, 0, False) != PROVED:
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
    design, qp = plan.design, plan.qp
    is_checked = plan.terminal_step > 0 and plan.has_new_target == 0 and _has_no_moves(plan)
    for i in range(design.m if is_checked else 0):  # a check would clip the first input
        u = dot(row(design.gain, i), plan.start, design.n)
        is_checked = is_checked and plan.first_low[i] <= u <= plan.first_high[i]
    fill(plan.trial, 0.0, qp.size)
    if is_checked:
        plan.qp_found = check_plan(plan, plan.trial, qp.steps, False)
        assign(row(plan.unmoved, 0), row(plan.value, 0), qp.channels * (qp.steps + 1))
    else:
        predict(plan, plan.trial, qp.steps, False)
    return is_checked


@kernel
def _solve_and_check(plan: Horizon, is_zero_checked: bool) -> None:
    """Set `verdict` and `qp_found`. An earlier round's optimum is kept unless this one has one."""
    qp = plan.qp
    assign(plan.finished, qp.v, qp.size)
    place_rows(plan)
    plan.verdict = solve_qp(qp)
    if has_failed(plan.verdict):
        clear_active_set(qp)
        plan.verdict = STALLED
    if plan.is_solved and plan.verdict != OPTIMAL:
        assign(qp.v, plan.finished, qp.size)
    elif not (is_zero_checked and _has_no_moves(plan)):
        plan.qp_found = check_plan(plan, qp.v, qp.steps, False)


@inline
def _adopt(plan: Horizon, moves: Vector, found: int, terminal_step: int) -> None:
    """Put these moves in force, with what their check found."""
    assign(plan.moves, moves, plan.qp.size)
    plan.found, plan.proof_holds = found, 1
    plan.terminal_step = terminal_step if found == PROVED else -1


@kernel
def _try_between(plan: Horizon) -> bool:
    """Go a share of the way from the last plan to the QP's answer, if that point is proved."""
    qp = plan.qp
    for i in range(qp.size):
        plan.trial[i] = plan.moves[i] + plan.next_share * (qp.v[i] - plan.moves[i])
    if check_plan(plan, plan.trial, qp.steps, False) != PROVED:
        plan.next_share = max(_SHRINK * plan.next_share, _LEAST_SHARE)
        return False
    _adopt(plan, plan.trial, PROVED, qp.steps)
    plan.next_share = min(_GROW * plan.next_share, _MOST_SHARE)
    return True


@kernel
def _fall_back(plan: Horizon) -> bool:
    """If the last plan is still proved, go from it towards the QP's as far as that stays so. A
    spent budget allows one try, which comes first, as it may save the check of the last plan."""
    terminal_step, is_spent = plan.terminal_step, spent(plan.qp) == ITERATION_LIMIT
    if is_spent and _try_between(plan):
        return True
    if not plan.proof_holds:
        if terminal_step == 0 and not _is_proved_at_once(plan, plan.moves):
            return False
        if terminal_step > 0 and check_plan(plan, plan.moves, terminal_step, False) != PROVED:
            return False
    plan.found, plan.proof_holds = PROVED, 1
    for _ in range(0 if is_spent else _TRIES):
        if _try_between(plan) or charge(plan.qp, _CHECK_WORK) == ITERATION_LIMIT:
            break
    return True


@inline
def _unmoved(plan: Horizon) -> int:
    if not _is_proved_at_once(plan, plan.qp.centre):
        return _TIGHTENING
    plan.has_new_target = 0
    if plan.terminal_step != 0 or plan.qp.count > 0:
        forget_guesses(plan)
    _adopt(plan, plan.qp.centre, PROVED, 0)
    return _KEPT


@inline
def _tightening(plan: Horizon, may_leave: bool) -> int:
    plan.is_solved, plan.is_tightened = 0, plan.found == PROVED and plan.terminal_step != 0
    plan.pause -= 1 if plan.pause > 0 else 0
    is_zero_checked = _predict_unmoved(plan)
    for attempt in range(_ROUNDS):
        _solve_and_check(plan, is_zero_checked and attempt == 0)
        if plan.verdict != OPTIMAL:
            break
        plan.is_solved, is_proved = 1, plan.qp_found == PROVED
        may_gain = tighten(plan, attempt > 0 and not is_proved)
        if is_proved or not may_gain or plan.pause > 0 or attempt + 1 == _ROUNDS:
            break
        budget = charge(plan.qp, _ROUND_WORK)
        if budget != RUNNING:
            plan.verdict = budget
            break
        plan.is_tightened = 1
    plan.has_new_target = may_leave and plan.is_solved == 0
    return _SOLVED if plan.qp_found == PROVED else _LOOSENING


@inline
def _loosening(plan: Horizon) -> int:
    """If the QP violates limits although the last plan is proved, the tightening is to blame. It
    has forced a move beyond what the rate limits allow, whose wide tube asks for yet more."""
    qp = plan.qp
    if qp.violated > 0 and plan.terminal_step >= 0 and charge(qp, _ROUND_WORK) == RUNNING:
        fill(row(plan.tube_backoff, 0), 0.0, qp.channels * (qp.steps + 1))
        _solve_and_check(plan, False)
        plan.pause = _PAUSE
    if plan.qp_found == PROVED:
        return _SOLVED
    return _RETREATING if plan.terminal_step >= 0 else _UNPROVED


@inline
def _retreating(plan: Horizon, may_leave: bool) -> int:
    """Fall back on the last proved plan. There is one exception, with ``may_leave``: if only the
    inputs' limits are unproved in the QP's answer, go most of the way to it, or else take it."""
    if may_leave and plan.verdict != STALLED and plan.states_fit:
        plan.next_share = _FAR
        is_proved = spent(plan.qp) == RUNNING and _try_between(plan)
    else:
        is_proved = _fall_back(plan)
    if not is_proved:
        return _UNPROVED
    plan.verdict = STALLED if plan.verdict == OPTIMAL else plan.verdict
    return _KEPT


@inline
def _unproved(plan: Horizon) -> int:
    """Solve once more with little tightening, if there was any."""
    tighten_least(plan)
    if not plan.is_solved and plan.qp_found == BROKEN and plan.verdict != STALLED:
        keep_earliest(plan.qp)
    if plan.is_solved and plan.is_tightened:
        plan.pause = _PAUSE
        if charge(plan.qp, _ROUND_WORK) == RUNNING:
            _solve_and_check(plan, False)
    return _SOLVED


@kernel
def choose_moves(plan: Horizon, is_centred: bool, is_stable: bool) -> int:
    """Set `moves` and `found`, and return why the QP stopped; STALLED if its answer could not be
    proved and an earlier one was. After OPTIMAL, the QP's active set is that of the plan.

    ``is_centred`` says that the QP's centre is zero, as it is without a preview. On a plant that
    ``is_stable``, clipping the inputs is safe. So the plan may leave its proof, rather than
    approach a new target slowly to prove that none will be clipped."""
    qp, may_leave = plan.qp, is_stable and plan.has_new_target != 0
    qp.charged, plan.verdict = 0, OPTIMAL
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
        _adopt(plan, qp.v, plan.qp_found, qp.steps)
    return plan.verdict
