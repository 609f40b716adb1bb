"""What a tracker's kernels share with Python: p outputs, m inputs, q disturbances, n states.

All is in the user's units. A *point* is [y; u]. The state-space model is in the plan's `design`.
"""

from ..horizon.plan import Horizon
from ..horizon.qp import Qp, unpadded
from ..machine.memory import Indices, Matrix, Struct, Vector
from .faults import ActuatorMonitor, SensorMonitor

# What a step may return besides the solver's OPTIMAL to STALLED. Up to UNREACHABLE it is certified.
APPROACHING = 7
UNREACHABLE = 8
UNCERTIFIED = 9
BRIDGED = 10
MISMATCH = 11
UNPROVEN = 13
BLIND = 14
BELOW_FLOOR = 15


class TrackerConstants(Struct):
    """What the estimator and the target calculation need of the design. No kernel changes it."""

    p: int
    m: int
    q: int
    n: int
    lags: int  # the control steps that the model reaches back
    stride: int
    averages: int  # whether a control step takes the mean of the stride's readings
    ramps: int  # whether the input goes to each new level in equal steps, one per row
    is_stable: int  # whether the fitted plant comes to rest under any held input
    offset: Matrix  # gives the load in the model's equation, from x measured from a point at rest
    operating_point: Vector  # a steady [y; u; d] under the loads of the log
    mean: Vector  # of [y; r; d; u] in the log
    credible: Vector  # a value that is farther than this from the mean counts as missing
    weighted: Indices  # per output: whether it follows its reference
    to_noise: Matrix  # whitens a prediction error
    to_ball: Matrix  # gives the Delta U z that would cause a prediction error
    margin: Vector  # the back-off of a target from its limits
    reserve: Vector  # per input: the share of its range that is kept to catch an unstable plant
    on_offset: Matrix  # gives the change of a steady point that cancels a change of the offset
    basis: Matrix  # gives the change of a steady point, from the unknowns of the target's QP
    to_basis: Matrix  # gives that QP's unconstrained optimum, from r - y
    anticipation: Matrix  # per unknown: the best move for its change, 0, 1, ... steps ahead


class Tracking(Struct):
    """A tracker in its loop."""

    model: TrackerConstants
    target_qp: Qp  # its unknowns are a step from one steady point to another, in `basis`
    given: Vector = unpadded("given")  # [y; r; d; the input that acted] of this row
    coming: int  # the number of future control steps whose references are given
    preview: Matrix = unpadded("steps", "p")  # those references
    low: Vector = unpadded("point")  # the limits on a point, which may be changed between rows
    high: Vector = unpadded("point")
    rate: Vector = unpadded("m")  # the largest change of each input per control step
    mirrored: int  # whether the outputs' lower limits only mirror the upper ones
    safe: Vector = unpadded("m")  # a blind tracker's input goes here, as far as the limits allow
    max_iterations: int
    time_limit: float
    work: Vector = unpadded("work")

    MEMORY = "plan"  # the fields from here on change in the loop
    plan: Horizon
    sensors: list[SensorMonitor]
    actuators: list[ActuatorMonitor]
    u: Vector = unpadded("m")  # the input of this row
    level: Vector = unpadded("m")  # the last control step's input, which `u` holds or ramps to
    started: int  # whether there is a state estimate
    unconfirmed: int  # the control steps that a guessed state must still predict well
    driven: int  # whether `u` is known to have acted on the plant
    phase: int  # the rows since the last control step
    status: int  # of the last control step
    verdict: int  # the status of the last row
    planned: int  # whether the plan is that of the last control step, and for this gain
    reachable: int  # whether the target's outputs are the reference
    state: Vector = unpadded("z")  # the estimate of z
    last_disturbances: Vector = unpadded("q")  # their mean over the last control period
    sums: Vector = unpadded("sums")  # of [u; d], over the rows since the last control step
    reference: Vector = unpadded("reference")  # the last good [r; d]
    offset: Vector = unpadded("p")  # the estimated load, as it shows in the model's equation
    mismatch: float  # the filtered square of the unexplained prediction error, whitened
    relaxation: Vector = unpadded("p")  # per output: by how much the plan's limits are widened
    target: Vector = unpadded("point")  # the steady point nearest the reference
