"""What a design hands to the loop, and the plan that the loop keeps.

There are n states and m inputs, and z = [x; u] is measured from the steady state aimed at. The
input is ``u = F x + c``: a free move c at each of the first steps, then one move held for ever.
The true plant adds ``D Delta U (z - slow)`` to the next state, with |Delta| <= 1, where `slow` is z
low-passed by the offset filter. A *channel* is a signal that can be limited.
"""

from ..machine.memory import Indices, Matrix, Struct, Vector
from .qp import Qp

# What the check finds of a plan.
PROVED = 0  # every plant keeps the limits, for ever
NOMINAL = 1  # the fitted plant keeps those on the states, over the horizon
BROKEN = 2


class Design(Struct):
    """The fixed gain, and all that follows from it. No kernel changes it."""

    n: int
    m: int
    fitted: int  # the first rows of the next state are `plant` times z,
    plant: Matrix
    source: Indices  # and the others are these entries of z
    gain: Matrix  # F
    from_move: Matrix  # c, from a free move in the units in which it costs its square
    hold_scale: float  # the same for the held move, as a factor on that
    settled: Matrix  # the steady z under the held move
    doubts: int  # the rows of
    uncertainty: Matrix  # U, which is upper triangular
    to_ball: Matrix  # upper triangular: the size of Delta U z, from the fitted rows' errors
    offset_gain: float
    first_input: int  # channels: those of the state, the m inputs from here, then their rates
    seen: Matrix  # each channel, from z
    seen_from: Indices  # where its row starts,
    seen_width: Indices  # and how long it is
    ripple: Matrix  # the largest effect of a unit Delta U z, reversed in time: see `tube.py`
    growth: Matrix  # per step: a factor on the last two rows of `ripple`, which act on squares
    proves: int  # whether the loop without limits is stable on every plant, and so has
    ends: int  # a norm that contracts, with this many rows:
    end_norm: Matrix  # upper triangular, on [x; slow]
    end_reach: Vector  # per channel: how far it can ever go, from a unit of that norm
    end_drift: Vector  # and how far a unit Delta U z moves its steady value, through the offset
    margin: Vector  # per row of the QP: the room that a plan leaves for the fit's errors
    at_rest: Vector  # per channel: its standard deviation from noise alone,
    bulge: Vector  # the share by which a swing passes its samples, between control steps,
    sway: Vector  # the length of its longest row
    spread: Vector  # and its usual size


class Horizon(Struct):
    """The moves of one loop."""

    design: Design
    qp: Qp
    start: Vector  # x
    slow: Vector
    low: Vector  # per channel, measured like z
    high: Vector
    present: Vector  # its steady value, were the outputs to stay where they are
    first_low: Vector  # on the input of this step, with its rate limit taken in
    first_high: Vector
    forced: int  # for this many steps,
    forcing: Matrix  # the fitted rows gain these known terms
    moves: Vector  # the answer
    first: Vector  # its input
    handover: int  # the step from which `end_norm` proves it; negative if nothing does
    stands: int  # whether all since that proof has been as it assumed
    found: int  # what the check found of it
    pace: float  # the share of the way to an unproved answer that is tried next
    pause: int  # steps until rounds of solving are spent on a proof again
    is_pressed: int  # whether a plan has lately passed a limit
    value: Vector  # per row: the fitted plant's prediction
    unmoved: Vector  # the same without moves, which serves all rounds of a step
    tube: Vector  # the most by which any plant differs from `value`
    expected: Vector  # the tube that the QP leaves room for
    beta: Vector  # per step: a bound on |U (z - slow)|
    squares: Vector  # of that
    radius: float  # the most that `end_norm` can be on any plant, at the last check's handover
    states_fit: int  # whether that check proved the state's channels, on free moves within limits
    is_redirected: int  # whether there is a new target, and no plan for it has been finished
    z: Vector  # scratch
    after: Vector
    gap: Vector
    trial: Vector
    finished: Vector
