"""Ellipsoids in a QP: their check along a plan, and their tangents."""

from math import sqrt

from ..dense import dot
from ..horizon.qp import enter
from ..horizon.rows import add_row
from ..horizon.tightening import ALLOWANCE
from ..horizon.tube import triangular_norm, tube_at
from ..horizon.vectors import add_scaled, fill
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, row, tail
from ..records import RUNNING, STALLED
from .records import Regulation

KEPT = -1  # no verdict: the plan needs no cut


@inline
def rounding_backoff(r: Regulation, signal: int) -> float:
    """Far from the set point, a limited value is the small difference of the gain's term and the
    moves', so its rounding grows with the state."""
    return r.rounding * r.norm * r.plan.design.end_reach[signal]


@kernel
def place_cut(r: Regulation, j: int) -> None:
    """Bound a cut by what its back-off and the prediction without moves leave of its own bound."""
    plan, shapes, rows = r.plan, r.ellipsoids, r.plan.qp.rows
    bound, k = shapes.bounds[j] - shapes.backoffs[shapes.places[j]], shapes.places[j] % rows.steps
    for i in range(plan.design.n + plan.design.m):
        bound -= shapes.slopes[j, i] * plan.unmoved[i * (rows.steps + 1) + k]
    plan.qp.high[rows.channels * (rows.steps + 1) + j] = bound


@kernel
def _cut(r: Regulation, slope: Vector, bound: float, place: int) -> int:
    """Enter the row ``slope' z <= bound``, for the step and the back-off of this place."""
    qp, rows, shapes, j = r.plan.qp, r.plan.qp.rows, r.ellipsoids, 0
    first = rows.channels * (rows.steps + 1)
    while qp.state[first + j] != 0:
        j += 1
        if j == rows.cuts:
            return STALLED
    cut, shapes.bounds[j], shapes.places[j] = row(rows.cut, j), bound, place
    fill(cut, 0.0, qp.size)
    for i in range(r.plan.design.n + r.plan.design.m):
        shapes.slopes[j, i] = slope[i]
        add_row(cut, slope[i], rows, i * (rows.steps + 1) + place % rows.steps, qp.tail_size)
    place_cut(r, j)
    gap = dot(cut, qp.v, qp.size) - qp.high[first + j]
    return enter(qp, first + j, 1, gap) if gap > 0.0 else RUNNING


@kernel
def keep_ellipsoids(r: Regulation, may_cut: bool) -> int:
    """Test the ellipsoids on the plan that was last checked. Return KEPT if all hold. Otherwise
    add tangents, if it ``may_cut``, and return RUNNING or why the QP cannot go on."""
    plan, shapes, steps, verdict = r.plan, r.ellipsoids, r.plan.qp.rows.steps, KEPT
    size, z = plan.design.n + plan.design.m, plan.z
    slope, point = shapes.work, tail(shapes.work, size)
    for k in range(r.span if shapes.count > 0 else 0):
        for i in range(size):
            z[i] = plan.value[i * (steps + 1) + k]
        for e in range(shapes.count):
            first, rows = shapes.edges[e], shapes.edges[e + 1] - shapes.edges[e]
            for i in range(rows):
                point[i] = dot(row(shapes.shape, first + i), z, size) + shapes.offset[first + i]
            norm, place = sqrt(dot(point, point, rows)), e * steps + k
            signal = plan.qp.rows.channels + e
            tube = tube_at(plan, signal, k) + rounding_backoff(r, signal)
            shapes.backoffs[place] = ALLOWANCE * tube + r.noise[signal, k]
            if norm + tube + r.noise[signal, k] <= 1.0:
                continue
            if not may_cut:
                return RUNNING
            fill(slope, 0.0, size)
            for i in range(rows):
                add_scaled(slope, point[i] / norm, row(shapes.shape, first + i), size)
            bound = 1.0 - shapes.margin - dot(point, tail(shapes.offset, first), rows) / norm
            verdict = _cut(r, slope, bound, place)
            if verdict != RUNNING:
                return verdict
    return verdict


@kernel
def keep_end(r: Regulation) -> int:
    """Likewise for the level set at the end of the prediction, which is always cut."""
    plan, shapes, design, steps = r.plan, r.ellipsoids, r.plan.design, r.plan.qp.rows.steps
    n, slope, place = design.n, shapes.work, shapes.count * steps + r.span
    norm = triangular_norm(design.end_norm, n, plan.z, n)
    shapes.backoffs[place] = ALLOWANCE * (r.radius - norm)
    if r.radius <= r.level:
        return KEPT
    fill(slope, 0.0, n + design.m)
    for i in range(n):
        share = dot(row(design.end_norm, i), plan.z, n) / norm
        add_scaled(slope, share, row(design.end_norm, i), n)
    return _cut(r, slope, (1.0 - shapes.margin) * r.level, place)
