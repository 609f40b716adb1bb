"""The tightening of a tracker's limits. A row's *back-off* is how far a plan keeps from its limit.

It has two parts. The margin is for noise, and is fixed by the design. The other is for the tube of
the plants that fit, which depends on the moves, so the QP backs off by the last plan's tube.
"""

from math import inf

from ..machine.jit import inline, kernel
from ..machine.memory import tail
from .records import Horizon
from .tube import is_limited
from .vectors import clamp

NOISE_BACKOFF = 2.0  # the margin, in standard deviations of a prediction
ALLOWANCE = 1.1  # the QP is tightened by this many times the last tube, as the next may be wider
# These three are shares of a channel's range.
_MOST_BACKOFF = 0.4  # on each side, which leaves a fifth of the range to the plan
_LEAST_BACKOFF = 0.05  # this much is allowed even where the plant rests on its limit
_HOPELESS = 1.0  # no further round of solving will bring so wide a tube within the limits
_MOST_MARGIN = 2 / 3  # of the target's distance from a limit
_SWING = 2.0  # a move of more than this many spreads is a ramp, which has no overshoot of its own


@inline
def _width(plan: Horizon, c: int) -> float:
    span = plan.high[c] - plan.low[c]
    return span if span < inf else plan.design.spread[c]


@inline
def _most_backoff(plan: Horizon, c: int) -> tuple[float, float]:
    """Return the largest back-off on any row, and its largest growth per step ahead. An input's
    rows are hard, so they must not close in faster than its rate limit lets it follow."""
    design, rate = plan.design, c + plan.design.m
    has_rate = c >= design.first_input and rate < plan.qp.rows.channels
    per_step = (0.5 - _MOST_BACKOFF) * (plan.high[rate] - plan.low[rate]) if has_rate else inf
    return _MOST_BACKOFF * _width(plan, c), per_step


@inline
def _on_each_side(plan: Horizon, c: int, most: float) -> tuple[float, float]:
    """Return the largest back-off from the lower and the upper limit. More would exclude both the
    target and the present state, and drive the plan away from them. That move would widen the tube,
    and so the back-off, without end."""
    least, present = _LEAST_BACKOFF * _width(plan, c), plan.present[c]
    below, above = max(present, 0.0) - plan.low[c], plan.high[c] - min(present, 0.0)
    return clamp(below, least, most), clamp(above, least, most)


@inline
def _sampled(plan: Horizon, c: int, distance: float) -> float:
    """Return the distance to a limit, less the intersample overshoot of a move that far."""
    move = clamp(distance, 0.0, _SWING * plan.design.spread[c])
    return distance - plan.design.intersample[c] * move


@inline
def _margin_share(plan: Horizon, c: int, widest: float) -> float:
    """Return the share of an output's margin that is kept. It is reduced where it would shut out
    the target, and after a violation, but never below the margin for noise at rest. That is
    safe, as a plan is proved against the true limits."""
    free = _MOST_MARGIN * min(plan.high[c], -plan.low[c]) if plan.has_violated == 0 else 0.0
    return min(max(free, NOISE_BACKOFF * plan.design.noise_at_rest[c]) / widest, 1.0)


@kernel
def place_rows(plan: Horizon) -> None:
    """Bound each row by its limits, less the prediction without moves and its back-off. The
    penalties are scaled as the cost grows: with the square of the unmoved plan's violation."""
    design, qp, rows = plan.design, plan.qp, plan.qp.rows
    qp.penalty_scale = 1.0
    for c in range(rows.channels):
        first, furthest = c * (rows.steps + 1), design.spread[c]
        lows, highs = tail(qp.low, first), tail(qp.high, first)
        margin, tube_backoff = tail(design.margin, first), tail(plan.tube_backoff, first)
        low, high = -_sampled(plan, c, -plan.low[c]), _sampled(plan, c, plan.high[c])
        unmoved, penalties = tail(plan.unmoved, first), tail(rows.penalty, first)
        most, per_step = _most_backoff(plan, c)
        most_low, most_high = _on_each_side(plan, c, most)
        share = _margin_share(plan, c, margin[rows.steps]) if c < design.first_input else 1.0
        # The gain knows nothing of a pinned input, so only its free moves can be kept still.
        skipped, has_rows = rows.steps if low < high else rows.moves, is_limited(plan, c)
        for k in range(rows.steps + 1):
            below, above = -inf, inf
            if has_rows and penalties[k] > 0.0 and not skipped <= k < rows.steps:
                if k == 0:  # only inputs have such a row
                    below = plan.first_low[c - design.first_input] - unmoved[k]
                    above = plan.first_high[c - design.first_input] - unmoved[k]
                else:
                    backoff = min(share * margin[k] + tube_backoff[k], k * per_step)
                    below = low + min(backoff, most_low) - unmoved[k]
                    above = high - min(backoff, most_high) - unmoved[k]
                furthest = max(furthest, max(below, -above))
            lows[k], highs[k] = below, above
        scale = furthest / design.move_gain[c] * furthest / design.spread[c]
        qp.penalty_scale = max(qp.penalty_scale, scale)


@kernel
def back_off(plan: Horizon, keeps: bool) -> bool:
    """Set the back-offs for the tube that was just checked; with ``keeps``, lower none. Return
    whether another solve may lead to a proof: some back-off has grown, and the tube is not far too
    wide. An input's row also covers the next row's tube, which it inherits at the next step."""
    steps, gains, fits = plan.qp.rows.steps, False, plan.design.proves != 0
    for c in range(plan.qp.rows.channels):
        tubes = tail(plan.tube, c * (steps + 1))
        tube_backoff = tail(plan.tube_backoff, c * (steps + 1))
        most, per_step = _most_backoff(plan, c)
        hopeless, last = _HOPELESS * _width(plan, c), steps if c >= plan.design.first_input else 0
        for k in range(1, steps + 1 if is_limited(plan, c) else 0):
            tube = max(tubes[k], tubes[k + 1]) if k + 1 < last else tubes[k]
            backoff, before = clamp(ALLOWANCE * tube, 0.0, min(most, k * per_step)), tube_backoff[k]
            gains, fits = gains or backoff > before, fits and tube <= hopeless
            tube_backoff[k] = max(backoff, before) if keeps else backoff
    return gains and fits


@kernel
def back_off_least(plan: Horizon) -> None:
    """With no proof to gain, large back-offs would only disturb the plan. Keep just the one that
    an output needs up to the first step at which a move can reach it."""
    rows = plan.qp.rows
    for c in range(rows.channels):
        backoff, is_steered = 0.0, c >= plan.design.first_input
        for i in range(c * (rows.steps + 1) + 1, (c + 1) * (rows.steps + 1)):
            if not is_steered:
                backoff, is_steered = plan.tube_backoff[i], rows.penalty[i] > 0
            plan.tube_backoff[i] = backoff
