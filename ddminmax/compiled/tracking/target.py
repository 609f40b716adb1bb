"""The steady state whose outputs are nearest a reference, now and over a preview.

The target calculation is a QP of its own, as in Muske and Rawlings (AIChE Journal 39, 1993).
"""

from math import inf

from ..dense import dot
from ..horizon.qp import solve, start_cold
from ..horizon.vectors import add_scaled, assign, fill
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from ..records import OPTIMAL
from .actuators import STUCK
from .gate import is_plausible
from .records import Tracking
from .state import measure_from

_AUTHORITY = 2.5  # an input can be pinned if steady points differ in it by so many dead bands


@kernel
def cancel_drift(t: Tracking, point: Vector) -> None:
    """Make the point steady again, under the present offset and disturbances."""
    model, x, drift = t.model, t.work, tail(t.work, t.model.n)
    measure_from(t, point, tail(t.reference, model.p), x)
    for i in range(model.p):
        drift[i] = dot(row(model.offset, i), x, model.n)
    for i in range(model.p + model.m):
        point[i] += dot(row(model.on_offset, i), drift, model.p)


@kernel
def is_pinned(t: Tracking, i: int) -> bool:
    """Whether this actuator is stuck, and a target can have it at any position. The input of an
    integrator has only one steady value, so it is never pinned."""
    if t.actuators.state[i] != STUCK:
        return False
    basis = row(t.model.basis, t.model.p + i)
    return dot(basis, basis, t.model.m) > (_AUTHORITY * t.actuators.dead_band[i]) ** 2


@inline
def _keep_reserve(t: Tracking, point: Vector, i: int) -> None:
    """An unstable plant that needs all of an input to stay in place is lost at the first push. So
    narrow that input's range, towards the value that holds the outputs at the log's mean; or
    towards its middle, if that value is out of range."""
    model, qp, gap, c = t.model, t.target_qp, t.work, t.model.p + i
    for j in range(model.p):
        gap[j] = model.usual[j] - point[j]
    anchor = 0.0
    for j in range(model.m):
        anchor += model.basis[c, j] * dot(row(model.to_basis, j), gap, model.p)
    if not qp.low[c] < anchor < qp.high[c]:
        anchor = (qp.low[c] + qp.high[c]) / 2
    if abs(anchor) < inf:
        qp.low[c] = anchor + (1 - model.reserve[i]) * (qp.low[c] - anchor)
        qp.high[c] = anchor + (1 - model.reserve[i]) * (qp.high[c] - anchor)


@kernel
def find_target(t: Tracking, point: Vector, reference: Vector, pins: bool) -> None:
    """Move a steady point as near the reference as its limits allow. Where several inputs would do,
    they change least. With ``pins``, the pinned inputs stay as they are."""
    model, qp, gap = t.model, t.target_qp, t.work
    for i in range(model.p):
        gap[i] = reference[i] - point[i] if model.weighted[i] != 0 else 0.0
    qp.penalty_scale, qp.iterations = 1.0, 0
    for i in range(model.m):
        qp.centre[i] = dot(row(model.to_basis, i), gap, model.p)
        qp.penalty_scale += abs(qp.centre[i])
    for i in range(model.p + model.m):
        margin = min(model.margin[i], (t.high[i] - t.low[i]) / 4)
        is_kept = qp.rows.penalty[i] > 0.0
        qp.low[i] = t.low[i] + margin - point[i] if is_kept else -inf
        qp.high[i] = t.high[i] - margin - point[i] if is_kept else inf
    for i in range(model.m):
        c = model.p + i
        if pins and is_pinned(t, i):
            qp.low[c], qp.high[c] = t.u[i] - point[c], t.u[i] - point[c]
        elif model.is_stable == 0 and model.reserve[i] > 0.0:
            _keep_reserve(t, point, i)
    if solve(qp) != OPTIMAL:
        start_cold(qp)
    for i in range(model.p + model.m):
        point[i] += dot(row(model.basis, i), qp.v, model.m)


@kernel
def look_ahead(t: Tracking, pins: bool) -> bool:
    """Centre the QP on the best moves for the coming targets (Tomizuka's preview control). Tell
    whether they are zero."""
    model, qp = t.model, t.plan.qp
    p, m, moves, is_centred = model.p, model.m, qp.rows.moves, True
    point, reference = t.plan.z, t.plan.gap
    fill(qp.centre, 0.0, qp.size)
    assign(point, t.target, p + m)
    assign(reference, t.reference, p)
    for ahead in range(1, t.coming + 1):
        changes = False
        for i in range(p):
            r = t.preview[ahead - 1, i]
            if model.weighted[i] != 0 and is_plausible(model, r, p + i) and r != reference[i]:
                reference[i], changes = r, True
        if not changes:
            continue
        find_target(t, point, reference, pins)
        is_centred = False
        for k in range(moves + 1):  # the last is the held move
            scale = 1.0 if k < moves else 1.0 / t.plan.design.hold_scale
            for j in range(m):
                effect = row(model.anticipation, max(ahead - k, 0) * m + j)
                add_scaled(tail(qp.centre, k * m), scale * t.target_qp.v[j], effect, m)
    return is_centred
