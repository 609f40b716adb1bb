"""The least moves that keep every limit, with a back-off for their own tube."""

from math import inf

from ..dense import dot
from ..horizon.moves import forget
from ..horizon.qp import remove, solve, spent
from ..horizon.tightening import ALLOWANCE
from ..horizon.tube import end_radius, is_limited, predict, tube_before
from ..horizon.vectors import fill
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from ..records import INFEASIBLE, OPTIMAL, RUNNING, STALLED
from .cuts import KEPT, keep_ellipsoids, keep_end, place_cut, rounding_backoff
from .records import Regulation

_ROUNDS = 60  # the most rounds of solving, checking and cutting
_QP_ROUNDING = 4.0  # the QP's answer may be off by this many times the rounding of its check


@kernel
def _place_rows(r: Regulation) -> None:
    """Bound each row by its limits, less the prediction without moves and the back-offs for noise,
    the tube and the QP's accuracy. No move acts on the present state, so that has no rows."""
    plan, qp, steps = r.plan, r.plan.qp, r.plan.qp.rows.steps
    for c in range(qp.rows.channels):
        if is_limited(plan, c):
            first, noise = c * (steps + 1), row(r.noise, c)
            accuracy = 2.0 * qp.rows.tolerance[c] + _QP_ROUNDING * rounding_backoff(r, c)
            low, high = plan.low[c] + accuracy, plan.high[c] - accuracy
            lows, highs = tail(qp.low, first), tail(qp.high, first)
            tube_backoff, unmoved = tail(plan.tube_backoff, first), tail(plan.unmoved, first)
            for k in range(qp.rows.lag[c], r.span):
                backoff, value = noise[k] + tube_backoff[k], unmoved[k]
                lows[k], highs[k] = low + backoff - value, high - backoff - value
    for j in range(qp.rows.cuts):
        if qp.state[qp.rows.channels * (steps + 1) + j] != 0:
            place_cut(r, j)


@kernel
def _back_off(r: Regulation, keeps: bool) -> bool:
    """Set the back-offs for the tube that was just checked; with ``keeps``, lower none. Return
    whether that tube is within the limits."""
    plan, steps, fits = r.plan, r.plan.qp.rows.steps, True
    for c in range(plan.qp.rows.channels):
        if is_limited(plan, c):
            low, high, first = plan.low[c], plan.high[c], c * (steps + 1)
            rounding = rounding_backoff(r, c)
            if plan.qp.rows.lag[c] == 0 and not low <= plan.value[first] <= high:
                fits = False
            value, backoff = tail(plan.value, first), tail(plan.tube_backoff, first)
            tube, noise = tube_before(plan, c, r.span), row(r.noise, c)
            for k in range(1, r.span):
                if not min(high - value[k], value[k] - low) >= tube[k] + noise[k] + rounding:
                    fits = False
                backoff[k] = max(ALLOWANCE * tube[k], backoff[k] if keeps else 0.0)
    return fits


@kernel
def is_within_limits(r: Regulation) -> bool:
    """Whether the given state keeps the limits that no move acts on. It may be on one."""
    for c in range(r.plan.qp.rows.channels):
        if is_limited(r.plan, c) and r.plan.qp.rows.lag[c] > 0:
            value = dot(row(r.seen, c), r.given, r.plan.design.n)
            if not r.low[c] <= value <= r.high[c]:
                return False
    return True


@inline
def _ends_in_level_set(r: Regulation, moves: Vector, span: int) -> bool:
    """Predict, and tell whether every plant ends where the gain alone keeps the limits."""
    predict(r.plan, moves, span, True)
    r.radius = end_radius(r.plan, span)
    return r.radius <= r.level


@kernel
def is_proved(r: Regulation, moves: Vector) -> bool:
    """Whether these moves keep every limit on every plant, for ever."""
    ends_well = _ends_in_level_set(r, moves, r.span)
    return ends_well and _back_off(r, True) and keep_ellipsoids(r, False) == KEPT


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
    for e in range(r.ellipsoids.count + 1):
        fill(tail(r.ellipsoids.backoffs, e * qp.rows.steps), 0.0, r.span + 1)


@kernel
def use_span(r: Regulation, span: int) -> None:
    qp = r.plan.qp
    r.span, qp.last, qp.tail_size = span, span - 1, qp.rows.tail if span > r.short_span else 0
    start_afresh(r)


@kernel
def _rounds(r: Regulation) -> int:
    """Return OPTIMAL if the QP's answer is proved; else why there is none."""
    qp = r.plan.qp
    predict(r.plan, qp.centre, r.span + 1, False)  # the level set's cuts need the last state too
    for attempt in range(_ROUNDS):
        _place_rows(r)
        verdict = solve(qp)
        if verdict != OPTIMAL:
            return verdict
        if not (_ends_in_level_set(r, qp.v, r.span) or r.radius < inf):
            return INFEASIBLE
        fits, at_end = _back_off(r, attempt > 0), keep_end(r)
        verdict = keep_ellipsoids(r, True) if at_end <= RUNNING else at_end
        if verdict > RUNNING:
            return verdict
        if fits and at_end == KEPT and verdict == KEPT:
            return OPTIMAL
        if spent(qp) != RUNNING:
            return spent(qp)
    return STALLED


@inline
def _has_failed(verdict: int) -> bool:
    return STALLED <= verdict <= INFEASIBLE  # those two, and no spent budget


@kernel
def find_moves(r: Regulation, is_warm: bool) -> int:
    """Return the verdict of `_rounds`. A plan that cannot end in the gain's level set soon gets the
    long span, and the tail. Checking rows for longer takes no more unknowns, and tends to the
    maximal admissible set (Gilbert and Tan, IEEE Trans. Automatic Control 36, 1991)."""
    tried, verdict = r.span, _rounds(r)
    # The last plan's back-offs may be to blame, so a failure from a warm start proves nothing.
    if _has_failed(verdict) and (is_warm or tried < r.long_span):
        use_span(r, r.long_span)
        verdict = _rounds(r)
    if _has_failed(verdict) and tried > r.short_span:  # a tube may grow too wide for the long span
        use_span(r, r.short_span)
        verdict = _rounds(r)
    if _has_failed(verdict):
        start_afresh(r)
    return verdict


@inline
def shorten_span(r: Regulation) -> None:
    """Go back to the short span once the plan in force ends in the level set that soon."""
    if r.span > r.short_span and _ends_in_level_set(r, r.plan.moves, r.short_span):
        use_span(r, r.short_span)
