"""What a tracker's kernels share with Python: p outputs, m inputs, q disturbances, n states.

All is in the user's units. A *point* is [y; u]. The model itself is in the plan's `Design`.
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


class Model(Struct):
    """The fit, and all that follows from it and never changes."""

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
    home: Vector  # a steady [y; u; d] under the loads of the log
    usual: Vector  # the log's mean [y; r; d], and how far from it a value is still believed
    credible: Vector
    weighted: Indices  # per output: whether it follows its reference
    noise: Vector  # the outputs' prediction error in the log
    to_noise: Matrix  # maps such errors to unit variance
    to_ball: Matrix  # and to Delta U z
    jump: Vector  # the largest error that a load can cause at once
    margin: Vector  # how far a steady point keeps from its limits
    reserve: Vector  # per input: the share of its range that is kept to catch an unstable plant
    on_offset: Matrix  # the change of a steady point that takes in a change of the offset
    on_aim: Matrix  # the change for each unknown of the target's QP,
    aim_to_move: Matrix  # and the free move that has the same steady effect
    pull: Matrix  # that QP's centre, from r - y
    anticipation: Matrix  # the best move for a change of those unknowns 1, 2, ... steps ahead


class Tracking(Struct):
    """A tracker in its loop."""

    model: Model
    plan: Horizon
    aim: Qp  # finds the target
    sensors: Sensors
    actuators: Actuators
    given: Vector  # [y; r; d; the input that acted] of this row
    coming: int  # for this many more control steps,
    preview: Matrix  # the references are given
    u: Vector  # the answer
    level: Vector  # the input of the last control step
    low: Vector  # limits on a point, which may be changed between rows
    high: Vector
    rate: Vector
    mirrored: int  # whether the outputs' lower limits only mirror the upper ones
    safe: Vector  # a blind tracker goes to the input within the limits that is nearest this
    max_iterations: int
    time_limit: float
    started: int  # whether there is a state
    unseen: int  # control steps that it must still predict well, if it began as a guess
    driven: int  # whether `u` is known to have acted on the plant
    phase: int  # rows since the last control step
    status: int  # of that step
    verdict: int  # of the last row
    planned: int  # whether the plan is that of a control step
    reachable: int
    state: Vector  # z; see `state.py`
    last_disturbances: Vector  # their mean over the last control period
    repeated: Matrix  # per output: the part of z that is due to the errors of a repeating reading
    sums: Vector  # of [u; d; y], over the rows since the last control step
    counts: Indices  # of the readings in them
    reference: Vector  # the last good [r; d]
    offset: Vector
    missed: Indices  # per output, control steps in a row without a measurement
    suspect: Vector  # the last reading if it was ruled out, else NaN
    recent: Vector  # the size of the latest prediction errors
    surprise: float  # the filtered square of the prediction error, in the log's noise
    give: Vector  # per output: by how much the plan's limits are widened; see `recovery.py`
    target: Vector  # the steady point nearest the reference
    work: Vector


open_tracking = opener(Tracking)
