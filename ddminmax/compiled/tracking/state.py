"""Arithmetic on a tracker's state, whose layout `tuning/predictor.py` describes.

The state is z = [x; u]. Its entries for the last disturbances hold their distance from the present
ones, and are set only while it is being used.
"""

from ..dense import dot
from ..horizon.vectors import assign, fill
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from .records import Tracking


@kernel
def put_at_rest(t: Tracking, point: Vector, disturbances: Vector) -> None:
    """Make the state that of a plant which has rested at the point [y; u]."""
    model = t.model
    fill(t.state, 0.0, model.n)
    assign(t.state, point, model.p)
    for i in range(model.m):
        t.state[t.plan.design.computed + i] = point[model.p + i]
        t.state[model.n + i] = point[model.p + i]
    assign(t.last_disturbances, disturbances, model.q)


@kernel
def measure_from(t: Tracking, point: Vector, disturbances: Vector, out: Vector) -> None:
    """Write x as measured from rest at the point [y; u], under these disturbances."""
    model, last_input = t.model, t.plan.design.computed
    assign(out, t.state, model.n)
    for i in range(model.p):
        out[i] -= point[i]
    for i in range(model.m):
        out[last_input + i] -= point[model.p + i]
    for i in range(model.q):
        out[last_input - model.q + i] = t.last_disturbances[i] - disturbances[i]


@kernel
def next_output(t: Tracking, i: int) -> float:
    prediction = 0.0
    for j in range(t.model.n + t.model.m):
        prediction += t.plan.design.model[j, i] * t.state[j]
    return prediction


@inline
def take_error(t: Tracking, z: Vector, i: int, error: float, steps: int) -> None:
    """Correct a predicted state by an output's error. If that has built up over several steps,
    the filter gets one step's share, and the rest moves the output's level alone."""
    z[i] += error
    z[t.model.p + i] += error / steps


@kernel
def update_offset(t: Tracking) -> None:
    """Set `offset`, which is zero under the loads of the log."""
    model = t.model
    measure_from(t, model.operating_point, tail(model.operating_point, model.p + model.m), t.work)
    for i in range(model.p):
        t.offset[i] = dot(row(model.offset, i), t.work, model.n)
