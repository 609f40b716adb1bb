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
def _most_room(plan: Horizon, c: int, k: int) -> float:
    """An input's rows are hard, so together with those on its rate they must leave it a way."""
    design, rows, most = plan.design, plan.qp.rows, _MOST_ROOM * _width(plan, c)
    if c >= design.first_input and c + design.m < rows.channels:
        most = min(
            most, k * (0.5 - _MOST_ROOM) * (plan.high[c + design.m] - plan.low[c + design.m])
        )
    return most


@kernel
def _place_rows(plan: Horizon) -> None:
    """Bound each row by its limits, less the prediction without moves and the room that it needs.
    The price of passing a row grows as the cost does: with the square of that distance."""
    design, qp, rows = plan.design, plan.qp, plan.qp.rows
    qp.price = 1.0
    for c in range(rows.channels):
        first, furthest = c * (rows.steps + 1), design.spread[c]
        fill(tail(qp.low, first), -inf, rows.steps + 1)
        fill(tail(qp.high, first), inf, rows.steps + 1)
        if not is_limited(plan, c):
            continue
        # The gain knows nothing of a pinned input, so only its free moves can be kept still.
        last = rows.steps if plan.low[c] < plan.high[c] else rows.moves - 1
        for k in range(rows.steps + 1):
            i = first + k
            if rows.rank[i] > 0.0 and (k <= last or k == rows.steps):
                room = min(design.margin[i] + plan.expected[i], _most_room(plan, c, k))
                low, high = plan.low[c] + room, plan.high[c] - room
                if k == 0:  # only inputs have such a row
                    low = plan.first_low[c - design.first_input]
                    high = plan.first_high[c - design.first_input]
                qp.low[i], qp.high[i] = low - plan.unmoved[i], high - plan.unmoved[i]
                furthest = max(furthest, max(qp.low[i], -qp.high[i]))
        qp.price = max(qp.price, furthest / design.sway[c] * furthest / design.spread[c])


@kernel
def _expect(plan: Horizon, keeps: bool) -> bool:
    """Make room for the tube that was just checked. Tell whether that may lead to a proof: some
    row gains by it, and the tube is not far too wide."""
    rows, gains, fits = plan.qp.rows, False, plan.design.proves != 0
    for c in range(rows.channels):
        for k in range(1, rows.steps + 1 if is_limited(plan, c) else 0):
            i, most = c * (rows.steps + 1) + k, _most_room(plan, c, k)
            tube, before = clamp(_ALLOWANCE * plan.tube[i], 0.0, most), plan.expected[i]
            gains, fits = (
                gains or tube > before,
                fits and plan.tube[i] <= _HOPELESS * _width(plan, c),
            )
            plan.expected[i] = max(tube, before) if keeps else tube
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
def _solve_and_check(plan: Horizon) -> tuple[int, int]:
    _place_rows(plan)
    verdict = solve(plan.qp)
    if verdict == INFEASIBLE or verdict == STALLED:  # noqa: SIM109, as C has no tuples
        start_cold(plan.qp)
        verdict = STALLED
    return verdict, check(plan, plan.qp.v, plan.qp.rows.steps, False)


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
    """Go most of the way from the last answer to the QP's, if that point is proved."""
    plan.pace = _FAR
    return plan.handover >= 0 and _approach(plan)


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
def choose_moves(plan: Horizon, is_centred: bool, may_leave: bool) -> int:
    """Set `moves`, `first` and `found`, and return why the QP stopped; STALLED if its answer could
    not be proved and an earlier one was. ``is_centred`` says that the QP's centre is zero, and
    ``may_leave`` that the earlier one need not crawl to the target just to prove the limits of
    the inputs, which hold anyway."""
    qp, steps = plan.qp, plan.qp.rows.steps
    qp.charged = 0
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
    for attempt in range(_ROUNDS):
        verdict, found = _solve_and_check(plan)
        may_gain = verdict == OPTIMAL and _expect(plan, attempt > 0 and found != PROVED)
        if found == PROVED or not may_gain or plan.pause > 0 or attempt + 1 == _ROUNDS:
            break
        left = charge(qp, _ROUND_WORK)
        if left != RUNNING:
            verdict = left
            break
        is_widened = True
    if found != PROVED:
        is_free = may_leave and verdict == OPTIMAL and plan.states_fit != 0
        if _go_far(plan) if is_free else _fall_back(plan):
            _set_first(plan, False)
            return STALLED if verdict == OPTIMAL else verdict
        _expect_little(plan)
        if is_widened and verdict == OPTIMAL and charge(qp, _ROUND_WORK) == RUNNING:
            verdict, found = _solve_and_check(plan)
            plan.pause = _PAUSE
        if found == BROKEN and verdict != OPTIMAL and verdict != STALLED:
            keep_earliest(qp)
    _take(plan, qp.v, found, steps)
    _set_first(plan, verdict == OPTIMAL)
    return verdict
