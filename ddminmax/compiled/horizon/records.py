"""What a design hands to the loop, and the plan that the loop keeps.

There are n states and m inputs, and z = [x; u] is measured from the steady state aimed at. The
input is ``u = F x + c``: a free move c at each of the first steps, and then a *tail* of moves that
follows from a few coefficients. A tracker's tail is one move held for ever; a regulator's dies out.
The true plant adds ``D Delta U z`` to the predicted state, with |Delta| <= 1.

A *channel* is a signal that can be limited: first some of the state, then the m inputs, then
perhaps their rates. A *row* is one channel at one predicted step, or in the steady state.
"""

from ..machine.memory import Indices, Matrix, Struct, Vector
from .qp import Qp

# What the check finds of a plan.
PROVED = 0  # every plant keeps the limits, for ever
NOMINAL = 1  # the fitted plant keeps those on the states, over the horizon
BROKEN = 2  # not even the fitted plant does

EARLY = 7  # the zeros with which `beta` starts, so that eight steps can share one sum over ages


class LoopConstants(Struct):
    """The model, the fixed gain, and the constants of its tube. No kernel changes them."""

    n: int
    m: int
    computed: int  # the leading entries of the next state; each later one copies an entry of z
    source: Indices  # per entry of the state: the one that it copies, if it does
    # Its columns give, from z: the computed entries of the next state, F times the next state, and
    # the channels that are no entry of z.
    model: Matrix
    outputs: int  # the number of those columns
    place: Indices  # per channel: where it is, in z followed by those outputs
    uncertainty: Matrix  # U', made lower triangular
    uncertain: int  # the number of those columns
    gain: Matrix  # F
    from_move: Matrix  # c, from a free move in the units in which it costs its square
    from_tail: Matrix  # c at each step from the last free move on, from the tail's coefficients
    tail_step: Matrix  # the last free move and the coefficients, from those of one step before
    hold_scale: float  # a held move's c is this factor times that of a free move
    settled: Matrix  # the steady z, from a held move
    first_input: int  # the channel of the first input
    bounded: int  # the signals that have a tube: the channels, and then any ellipsoids' norms
    # Per such signal and age, oldest first: the largest effect of a unit Delta U z. Two further
    # rows are weights on its square, for beta and for the contracting norm: see `tube.py`.
    impulse_bound: Matrix
    growth: Matrix  # per step: a factor on each of those two rows
    proves: int  # whether the loop without limits is stable on every plant
    end_norm: Matrix  # if so, the upper triangular factor of a norm of x that contracts on them all
    end_reach: Vector  # per such signal: how far it can ever go, from a state of unit norm
    spread: Vector  # per channel: its usual size
    # For a tracker only:
    end_drift: Vector  # per channel: how far a unit Delta U z moves its steady value
    margin: Vector  # per row: the back-off for noise, and for the QP's tolerance
    noise_at_rest: Vector  # per channel: its standard deviation from noise alone
    intersample: Vector  # per channel: its overshoot between control steps, as a share of a move
    move_gain: Vector  # per channel: the most that moves of unit norm change it by


class Horizon(Struct):
    """The moves of one loop."""

    design: LoopConstants
    qp: Qp
    # This step's task:
    start: Vector  # x
    low: Vector  # the limits of each channel, measured like z
    high: Vector
    present: Vector  # each channel's steady value, were the outputs to stay where they are
    first_low: Vector  # the limits on this step's input, with its rate limit taken in
    first_high: Vector
    # The plan in force:
    moves: Vector  # the free ones, and then the tail's coefficients
    first: Vector  # the input of this step
    found: int  # what the check found of it
    handover: int  # the step from which `end_norm` proves it; negative if nothing does
    proof_holds: int  # whether every error since that proof is one that it allows for
    # What a tracker's search keeps from step to step; `moves.py` explains it:
    tube_backoff: Vector  # per row: the back-off for the tube, taken from the last plan's
    next_share: float  # of the way from a proved plan to an unproved one, for the next try
    pause: int  # the steps for which no further rounds of tightening are tried
    has_violated: int  # whether a recent plan violated a limit, which shrinks the margins
    has_new_target: int  # whether the target has changed, and no plan for it is finished
    # And within one step:
    verdict: int  # why the QP last stopped
    qp_found: int  # what the check found of the QP's answer
    is_solved: int  # whether the QP has reached an optimum
    is_tightened: int  # whether its limits are tightened for a tube
    # The results of the last prediction and check:
    value: Vector  # per row: the fitted plant's prediction
    unmoved: Vector  # the same without moves, which serves all rounds of a step
    tube: Vector  # per row: the most by which any plant differs from `value`
    beta: Vector  # per step, from `EARLY` on: a bound on |U z|
    squares: Vector  # per step: the square of that bound
    states_fit: int  # whether the state's limits are proved, with free moves that keep the inputs'
    # Scratch:
    z: Vector  # z, and then the outputs of `model` or of `uncertainty`
    widths: Vector  # laid out like `beta`: one signal's tube
    gap: Vector
    trial: Vector
    finished: Vector
