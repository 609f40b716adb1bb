"""Constraint tightening for a tracker. A row's *back-off* is how far a plan keeps from its limit.

It has two parts. The margin is for noise, and is fixed by the design. The other is for the tube of
the plants that fit, which depends on the moves, so the QP backs off by the last plan's tube.
"""

from math import inf

from ..dense import clamp
from ..horizon.plan import ALLOWANCE, Horizon, is_limited
from ..machine.jit import inline, kernel
from ..machine.memory import row, tail

# These three are shares of a channel's range.
_MOST_BACKOFF = 0.4  # on each side, which leaves a fifth of the range to the plan
_LEAST_BACKOFF = 0.05  # this much is allowed even where the plant rests on its limit
_HOPELESS = 1.0  # no further round of solving will bring so wide a tube within the limits
_SWING = 2.0  # a move of more than this many spreads is a ramp, which has no overshoot of its own


@inline
def _range(plan: Horizon, c: int) -> float:
    """Return the distance between a channel's limits, or its spread if it has only one."""
    span = plan.high[c] - plan.low[c]
    return span if span < inf else plan.design.spread[c]


@inline
def _most_backoff(plan: Horizon, c: int) -> tuple[float, float]:
    """Return the largest back-off on any row, and its largest growth per step ahead. An input's
    rows are hard, so they must not close in faster than its rate limit lets it follow."""
    design, rate = plan.design, c + plan.design.m
    has_rate = c >= design.first_input and rate < plan.qp.channels
    per_step = (0.5 - _MOST_BACKOFF) * (plan.high[rate] - plan.low[rate]) if has_rate else inf
    return _MOST_BACKOFF * _range(plan, c), per_step


@inline
def _less_overshoot(plan: Horizon, c: int, distance: float) -> float:
    """Return the distance to a limit, less the intersample overshoot of a move that far."""
    move = clamp(distance, 0.0, _SWING * plan.design.spread[c])
    return distance - plan.design.intersample[c] * move


@kernel
def place_rows(plan: Horizon) -> None:
    """Bound each row by its limits, less the prediction without moves and its back-off. The
    penalties are scaled as the cost grows: with the square of the unmoved plan's violation."""
    design, qp, steps = plan.design, plan.qp, plan.qp.steps
    qp.penalty_scale = 1.0
    for c in range(qp.channels):
        first, unmoved, furthest = c * (steps + 1), row(plan.unmoved, c), design.spread[c]
        lows, highs, penalties = tail(qp.low, first), tail(qp.high, first), tail(qp.penalty, first)
        margin, for_tube = row(design.margin, c), row(plan.tube_backoff, c)
        low, high = -_less_overshoot(plan, c, -plan.low[c]), _less_overshoot(plan, c, plan.high[c])
        most, per_step = _most_backoff(plan, c)
        # A back-off must not exclude both the target and the present state. The plan would move
        # away from them, which would widen the tube, and so the back-off, without end.
        least, present = _LEAST_BACKOFF * _range(plan, c), plan.present[c]
        most_low = clamp(max(present, 0.0) - plan.low[c], least, most)
        most_high = clamp(plan.high[c] - min(present, 0.0), least, most)
        # The gain knows nothing of a pinned input, so only its free moves can be kept still.
        skipped, has_rows = steps if low < high else qp.moves, is_limited(plan, c)
        for k in range(steps + 1):
            below, above = -inf, inf
            if has_rows and penalties[k] > 0.0 and not skipped <= k < steps:
                if k == 0:  # only inputs have such a row
                    below = plan.first_low[c - design.first_input] - unmoved[k]
                    above = plan.first_high[c - design.first_input] - unmoved[k]
                else:
                    backoff = min(margin[k] + for_tube[k], k * per_step)
                    below = low + min(backoff, most_low) - unmoved[k]
                    above = high - min(backoff, most_high) - unmoved[k]
                furthest = max(furthest, max(below, -above))
            lows[k], highs[k] = below, above
        scale = furthest / design.move_gain[c] * furthest / design.spread[c]
        qp.penalty_scale = max(qp.penalty_scale, scale)


@kernel
def tighten(plan: Horizon, only_grows: bool) -> bool:
    """Set the back-offs for the tube that was just checked. Return whether another solve may lead
    to a proof: some back-off has grown, and the tube is not far too wide. An input's row also
    covers the next row's tube, which it inherits at the next step."""
    steps, has_grown, fits = plan.qp.steps, False, plan.design.proves != 0
    for c in range(plan.qp.channels):
        tubes, backoffs = row(plan.tube, c), row(plan.tube_backoff, c)
        most, per_step = _most_backoff(plan, c)
        hopeless, last = _HOPELESS * _range(plan, c), steps if c >= plan.design.first_input else 0
        for k in range(1, steps + 1 if is_limited(plan, c) else 0):
            tube = max(tubes[k], tubes[k + 1]) if k + 1 < last else tubes[k]
            backoff = clamp(ALLOWANCE * tube, 0.0, min(most, k * per_step))
            has_grown, fits = has_grown or backoff > backoffs[k], fits and tube <= hopeless
            backoffs[k] = max(backoff, backoffs[k]) if only_grows else backoff
    return has_grown and fits


@kernel
def tighten_least(plan: Horizon) -> None:
    """With no proof to gain, large back-offs would only disturb the plan. Keep just the one that
    an output needs up to the first step at which a move can reach it."""
    qp = plan.qp
    for c in range(qp.channels):
        backoffs, backoff = row(plan.tube_backoff, c), 0.0
        is_reached = c >= plan.design.first_input
        for k in range(1, qp.steps + 1):
            if not is_reached:
                backoff, is_reached = backoffs[k], qp.penalty[c * (qp.steps + 1) + k] > 0
            backoffs[k] = backoff
