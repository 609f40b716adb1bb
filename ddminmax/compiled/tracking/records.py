"""What a tracker's kernels share with Python: p outputs, m inputs, q disturbances, n states.

All is in the user's units. A *point* is [y; u]. The state-space model is in the plan's `design`.
"""

from ..horizon.qp import Qp
from ..horizon.records import Horizon
from ..machine.memory import Indices, Matrix, Struct, Vector, opener
from .actuators import Actuators
from .sensors import Sensors

# What a step may return besides the solver's verdicts OPTIMAL to STALLED, which are certified.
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
    lags: int  # control steps that the model reaches back
    memory: float  # control steps for which the filter remembers a prediction error
    stride: int
    averages: int  # whether a control step takes the mean of the stride's readings
    ramps: int  # whether the input goes to each new level in equal steps, one per row
    is_stable: int  # whether the fit comes to rest under any held input
    offset: Matrix  # the load in the model's equation, from x as measured from a point at rest
    operating_point: Vector  # a steady [y; u; d] under the loads of the log
    usual: Vector  # the log's mean [y; r; d; u]
    credible: Vector  # a value that is farther than this from the mean counts as missing
    weighted: Indices  # per output: whether it follows its reference
    to_noise: Matrix  # whitens a prediction error
    to_ball: Matrix  # maps a prediction error to the Delta U z that would cause it
    jump: Vector  # the largest error that a load can cause at once
    margin: Vector  # the back-off of a target from its limits
    reserve: Vector  # per input: the share of its range that is kept to catch an unstable plant
    on_offset: Matrix  # the change of a steady point that cancels a change of the offset
    basis: Matrix  # the change of a steady point, from the unknowns of the target's QP
    basis_to_move: Matrix  # the free move with the same steady effect, from those unknowns
    to_basis: Matrix  # that QP's unconstrained optimum, from r - y
    anticipation: Matrix  # the best move for a change of those unknowns 1, 2, ... steps ahead


class Tracking(Struct):
    """A tracker in its loop."""

    model: TrackerConstants
    plan: Horizon
    target_qp: Qp  # its unknowns are a step from one steady point to another, in `basis`
    sensors: Sensors
    actuators: Actuators
    given: Vector  # [y; r; d; the input that acted] of this row
    coming: int  # the number of future control steps whose references are given
    preview: Matrix  # those references
    u: Vector  # the input of this row
    level: Vector  # the input that the last control step chose, which `u` holds or ramps to
    low: Vector  # limits on a point, which may be changed between rows
    high: Vector
    rate: Vector  # the largest change of each input per control step
    mirrored: int  # whether the outputs' lower limits only mirror the upper ones
    safe: Vector  # a blind tracker goes to the input within the limits that is nearest this
    max_iterations: int
    time_limit: float
    started: int  # whether there is a state estimate
    unconfirmed: int  # control steps that a guessed state must still predict well, to be trusted
    driven: int  # whether `u` is known to have acted on the plant
    phase: int  # rows since the last control step
    status: int  # of the last control step
    verdict: int  # the status of the last row
    planned: int  # whether the plan is that of a control step
    reachable: int  # whether the target's outputs are the reference
    state: Vector  # z; see `state.py`
    last_disturbances: Vector  # their mean over the last control period
    repeated: Matrix  # per output: the part of z that is due to the errors of a repeating reading
    sums: Vector  # of [u; d; y], over the rows since the last control step
    counts: Indices  # of the readings in them
    reference: Vector  # the last good [r; d]
    offset: Vector  # the estimated load, as it shows in the model's equation
    missed: Indices  # per output, control steps in a row without a measurement
    suspect: Vector  # the last reading if the gate rejected it, else NaN
    recent_error: Vector  # the size of the latest prediction errors, which widens the gate
    mismatch: float  # the filtered square of the unexplained prediction error, whitened
    relaxation: Vector  # per output: by how much the plan's limits are widened
    target: Vector  # the steady point nearest the reference
    work: Vector


open_tracking = opener(Tracking)
