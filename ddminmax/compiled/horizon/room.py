"""The tightening of a tracker's limits, called *room* here: how far a plan keeps from each limit.

It has two parts. The margin is for noise, and is fixed by the design. The other is for the tube of
the plants that fit, which depends on the moves, so the QP allows for that of the last plan.
"""

from math import inf

from ..machine.jit import inline, kernel
from ..machine.memory import tail
from .records import Horizon
from .tube import is_limited
from .vectors import clamp

NOISE_ROOM = 2.0  # the margin, in standard deviations of a prediction
ALLOWANCE = 1.1  # the QP is tightened by this many times the last tube, as the next may be wider
# These three are shares of a channel's range.
_MOST_ROOM = 0.4  # the most tightening on each side, which leaves a plan some way between them
_LEAST_ROOM = 0.05  # this much is allowed even where the plant rests on its limit
_HOPELESS = 1.0  # no further round of solving will bring so wide a tube within the limits
_MOST_MARGIN = 2 / 3  # of the target's distance from a limit
_SWING = 2.0  # a move of more than this many spreads is a ramp, which has no overshoot of its own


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


@inline
def _on_each_side(plan: Horizon, c: int, most: float) -> tuple[float, float]:
    """Return the most room below and above. More would shut out both the target and the present
    state, and drive the plan away from them. That move would widen the tube, and so the room,
    without end."""
    least, present = _LEAST_ROOM * _width(plan, c), plan.present[c]
    below, above = max(present, 0.0) - plan.low[c], plan.high[c] - min(present, 0.0)
    return clamp(below, least, most), clamp(above, least, most)


@inline
def _sampled(plan: Horizon, c: int, distance: float) -> float:
    """Return the distance to a limit, less what a swing that far can add between control steps."""
    return distance - plan.design.bulge[c] * clamp(distance, 0.0, _SWING * plan.design.spread[c])


@inline
def _margin_share(plan: Horizon, c: int, widest: float) -> float:
    """Return the share of an output's margin that is kept. It is reduced where it would shut out
    the target, and once a limit has been passed, but never below the margin for noise at rest. That
    is safe, as a plan is proved against the true limits."""
    free = _MOST_MARGIN * min(plan.high[c], -plan.low[c]) if plan.is_pressed == 0 else 0.0
    return min(max(free, NOISE_ROOM * plan.design.at_rest[c]) / widest, 1.0)


@kernel
def place_rows(plan: Horizon) -> None:
    """Bound each row by its limits, less the prediction without moves and the room that it needs.
    The price of passing a row grows as the cost does: with the square of that distance."""
    design, qp, rows = plan.design, plan.qp, plan.qp.rows
    qp.price = 1.0
    for c in range(rows.channels):
        first, furthest = c * (rows.steps + 1), design.spread[c]
        lows, highs = tail(qp.low, first), tail(qp.high, first)
        margin, expected = tail(design.margin, first), tail(plan.expected, first)
        low, high = -_sampled(plan, c, -plan.low[c]), _sampled(plan, c, plan.high[c])
        unmoved, penalties = tail(plan.unmoved, first), tail(rows.penalty, first)
        most, per_step = _most_room(plan, c)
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
                    room = min(share * margin[k] + expected[k], k * per_step)
                    below = low + min(room, most_low) - unmoved[k]
                    above = high - min(room, most_high) - unmoved[k]
                furthest = max(furthest, max(below, -above))
            lows[k], highs[k] = below, above
        qp.price = max(qp.price, furthest / design.sway[c] * furthest / design.spread[c])


@kernel
def expect(plan: Horizon, keeps: bool) -> bool:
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
            room, before = clamp(ALLOWANCE * tube, 0.0, min(most, k * per_step)), expected[k]
            gains, fits = gains or room > before, fits and tube <= hopeless
            expected[k] = max(room, before) if keeps else room
    return gains and fits


@kernel
def expect_little(plan: Horizon) -> None:
    """Without a proof to gain, a wide tube would only throw the plan about. Keep just the room that
    a channel of the state needs until the next plan can act on it."""
    rows = plan.qp.rows
    for c in range(rows.channels):
        room, is_steered = 0.0, c >= plan.design.first_input
        for i in range(c * (rows.steps + 1) + 1, (c + 1) * (rows.steps + 1)):
            if not is_steered:
                room, is_steered = plan.expected[i], rows.penalty[i] > 0
            plan.expected[i] = room
