"""One step's moves: none while no limit is near, else the QP's, checked against their own tube."""

from math import inf

from ..machine.jit import inline, kernel
from ..machine.memory import Vector, tail
from ..records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, RUNNING, STALLED
from .qp import ACTIVE, charge, keep_earliest, solve, spent, start_cold
from .records import BROKEN, PROVED, Horizon
from .tube import check, is_limited, predict, set_input
from .vectors import assign, clamp, fill

_ROUNDS = 3  # of solving and checking
_ROUND_WORK, _CHECK_WORK = 16, 8  # about what each one more costs, in iterations
_ALLOWANCE = 1.1  # the QP leaves room for this many times the last tube
_MOST_ROOM = 0.4  # but for no more than this share of a channel's range
_LEAST_ROOM = 0.05  # this much is allowed even where the plant rests on its limit
_HOPELESS = 1.0  # of that range: no round of solving will bring such a tube within it
_PAUSE = 3  # steps without such rounds, after they have failed
_TRIES, _LEAST_PACE = 3, 1e-2  # on the way from a proved answer to one that is not
_FAR = 0.8  # of that way


@kernel
def forget(plan: Horizon) -> None:
    """Drop the warm start."""
    rows = plan.qp.rows
    start_cold(plan.qp)
    fill(plan.expected, 0.0, rows.channels * (rows.steps + 1))
    plan.pace, plan.pause = 0.5, 0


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


@inline
def _width(plan: Horizon, c: int) -> float:
    span = plan.high[c] - plan.low[c]
    return span if span < inf else plan.design.spread[c]


@inline
def _most_room(plan: Horizon, c: int) -> tuple[float, float]:
    """Return the most room on any row, and the most per step ahead. An input's rows are hard, so
    together with those on its rate they must leave it a way."""
    design, rate = plan.design, c + plan.design.m
    has_rate = c >= design.first_input and rate < plan.qp.rows.channels
    per_step = (0.5 - _MOST_ROOM) * (plan.high[rate] - plan.low[rate]) if has_rate else inf
    return _MOST_ROOM * _width(plan, c), per_step


@kernel
def _place_rows(plan: Horizon) -> None:
    """Bound each row by its limits, less the prediction without moves and the room that it needs.
    The price of passing a row grows as the cost does: with the square of that distance."""
    design, qp, rows = plan.design, plan.qp, plan.qp.rows
    qp.price = 1.0
    for c in range(rows.channels):
        first, furthest = c * (rows.steps + 1), design.spread[c]
        lows, highs, ranks = tail(qp.low, first), tail(qp.high, first), tail(rows.rank, first)
        margin, expected = tail(design.margin, first), tail(plan.expected, first)
        low, high, unmoved = plan.low[c], plan.high[c], tail(plan.unmoved, first)
        most, per_step = _most_room(plan, c)
        # Room that shut out both the target and the present state would drive the plan away from
        # them, and that move would widen the tube, and so the room, without end.
        least = _LEAST_ROOM * _width(plan, c)
        most_low = clamp(max(plan.present[c], 0.0) - low, least, most)
        most_high = clamp(high - min(plan.present[c], 0.0), least, most)
        # The gain knows nothing of a pinned input, so only its free moves can be kept still.
        skipped, has_rows = rows.steps if low < high else rows.moves, is_limited(plan, c)
        for k in range(rows.steps + 1):
            below, above = -inf, inf
            if has_rows and ranks[k] > 0.0 and not skipped <= k < rows.steps:
                if k == 0:  # only inputs have such a row
                    below = plan.first_low[c - design.first_input] - unmoved[k]
                    above = plan.first_high[c - design.first_input] - unmoved[k]
                else:
                    room = min(margin[k] + expected[k], k * per_step)
                    below = low + min(room, most_low) - unmoved[k]
                    above = high - min(room, most_high) - unmoved[k]
                furthest = max(furthest, max(below, -above))
            lows[k], highs[k] = below, above
        qp.price = max(qp.price, furthest / design.sway[c] * furthest / design.spread[c])


@kernel
def _expect(plan: Horizon, keeps: bool) -> bool:
    """Make room for the tube that was just checked. Tell whether that may lead to a proof: some
    row gains by it, and the tube is not far too wide. An input also gets the room of the row after,
    as its tube comes nearer with the plan, and that room costs little."""
    steps, gains, fits = plan.qp.rows.steps, False, plan.design.proves != 0
    for c in range(plan.qp.rows.channels):
        tubes, expected = tail(plan.tube, c * (steps + 1)), tail(plan.expected, c * (steps + 1))
        most, per_step = _most_room(plan, c)
        hopeless, last = _HOPELESS * _width(plan, c), steps if c >= plan.design.first_input else 0
        for k in range(1, steps + 1 if is_limited(plan, c) else 0):
            tube = max(tubes[k], tubes[k + 1]) if k + 1 < last else tubes[k]
            room, before = clamp(_ALLOWANCE * tube, 0.0, min(most, k * per_step)), expected[k]
            gains, fits = gains or room > before, fits and tube <= hopeless
            expected[k] = max(room, before) if keeps else room
    return gains and fits


@kernel
def _expect_little(plan: Horizon) -> None:
    """Without a proof to gain, a wide tube would only throw the plan about. Keep just the room that
    a channel of the state needs until the next plan can act on it."""
    rows = plan.qp.rows
    for c in range(rows.channels):
        room, is_steered = 0.0, c >= plan.design.first_input
        for i in range(c * (rows.steps + 1) + 1, (c + 1) * (rows.steps + 1)):
            room, is_steered = (
                room if is_steered else plan.expected[i],
                is_steered or rows.rank[i] > 0,
            )
            plan.expected[i] = room


@kernel
def _solve_and_check(plan: Horizon, has_answer: bool, found: int) -> tuple[int, int]:
    """If the QP ``has_answer`` from an earlier round, with what was ``found`` of it, that is kept
    unless this round is finished."""
    qp = plan.qp
    assign(plan.finished, qp.v, qp.size)
    _place_rows(plan)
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
    fill(plan.trial, 0.0, qp.size)
    predict(plan, plan.trial, steps, False, False)
    assign(plan.unmoved, plan.value, qp.rows.channels * (steps + 1))
    has_answer = False
    for attempt in range(_ROUNDS):
        verdict, found = _solve_and_check(plan, has_answer, found)
        has_answer = has_answer or verdict == OPTIMAL
        may_gain = verdict == OPTIMAL and _expect(plan, attempt > 0 and found != PROVED)
        if found == PROVED or not may_gain or plan.pause > 0 or attempt + 1 == _ROUNDS:
            break
        left = charge(qp, _ROUND_WORK)
        if left != RUNNING:
            verdict = left
            break
        is_widened = True
    plan.is_redirected = may_leave and not has_answer
    if found != PROVED:
        is_free = may_leave and verdict != STALLED and plan.states_fit != 0
        if _go_far(plan) if is_free else _fall_back(plan):
            _set_first(plan, False)
            return STALLED if verdict == OPTIMAL else verdict
        _expect_little(plan)
        if is_widened and has_answer:
            plan.pause = _PAUSE
            if charge(qp, _ROUND_WORK) == RUNNING:
                verdict, found = _solve_and_check(plan, True, found)
        if found == BROKEN and not has_answer and verdict != STALLED:
            keep_earliest(qp)
    _take(plan, qp.v, found, steps)
    _set_first(plan, verdict == OPTIMAL)
    return verdict
