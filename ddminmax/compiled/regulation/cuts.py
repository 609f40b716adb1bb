"""Ellipsoids in a QP: their check along a plan, and their tangents."""

from math import sqrt

from ..dense import dot
from ..horizon.qp import enter, spent
from ..horizon.tightening import ALLOWANCE
from ..horizon.tube import triangular_norm
from ..horizon.vectors import add_scaled, assign, fill
from ..machine.jit import kernel
from ..machine.memory import Vector, row, tail
from ..records import RUNNING, STALLED
from .records import Regulation

KEPT = -1  # no verdict: the plan needs no cut


@kernel
def place_cuts(r: Regulation) -> None:
    qp, shapes = r.plan.qp, r.ellipsoids
    first = qp.rows.channels * (qp.rows.steps + 1)
    for j in range(qp.rows.cuts):
        if qp.state[first + j] != 0:
            unmoved = dot(row(shapes.on_state, j), r.plan.start, r.plan.design.n)
            qp.high[first + j] = shapes.bounds[j] - shapes.backoffs[shapes.places[j]] - unmoved


@kernel
def _cut(r: Regulation, slope: Vector, k: int, bound: float, place: int) -> int:
    """Add the row ``slope' z_k <= bound``, less a back-off. It is traced back through the loop,
    which overwrites ``slope``."""
    design, qp, shapes, j = r.plan.design, r.plan.qp, r.ellipsoids, 0
    n, m, first = design.n, design.m, qp.rows.channels * (qp.rows.steps + 1)
    while qp.state[first + j] != 0:
        j += 1
        if j == qp.rows.cuts:
            return STALLED
    cut, on_x = row(qp.rows.cut, j), row(shapes.on_state, j)
    fill(cut, 0.0, qp.size)
    for step in range(k, -1, -1):
        assign(on_x, slope, n)
        for i in range(m):
            add_scaled(on_x, slope[n + i], row(design.gain, i), n)
            if step < qp.rows.moves:
                add_scaled(tail(cut, (step + 1) * m), slope[n + i], row(design.from_move, i), m)
        fill(slope, 0.0, n + m)
        for i in range(design.computed):
            add_scaled(slope, on_x[i], row(design.plant, i), n + m)
        for i in range(design.computed, n):
            slope[design.source[i]] += on_x[i]
    shapes.bounds[j], shapes.places[j] = bound, place
    qp.high[first + j] = bound - shapes.backoffs[place] - dot(on_x, r.plan.start, n)
    gap = dot(cut, qp.v, qp.size) - qp.high[first + j]
    if not gap > 0.0:
        return RUNNING
    verdict = spent(qp)
    if verdict != RUNNING:
        return verdict
    qp.iterations += 1
    return enter(qp, first + j, 1, gap)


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
            tube = dot(tail(row(shapes.impulse_bound, e), steps - k), plan.beta, k)
            tube += r.rounding * r.norm * shapes.reach[e]
            shapes.backoffs[place] = ALLOWANCE * tube + shapes.noise[e, k]
            if norm + tube + shapes.noise[e, k] <= 1.0:
                continue
            if not may_cut:
                return RUNNING
            fill(slope, 0.0, size)
            for i in range(rows):
                add_scaled(slope, point[i] / norm, row(shapes.shape, first + i), size)
            bound = 1.0 - shapes.margin - dot(point, tail(shapes.offset, first), rows) / norm
            verdict = _cut(r, slope, k, bound, place)
            if verdict != RUNNING:
                return verdict
    return verdict


@kernel
def keep_end(r: Regulation) -> int:
    """Likewise for the level set at the end of the prediction, which is always cut."""
    plan, shapes, design, steps = r.plan, r.ellipsoids, r.plan.design, r.plan.qp.rows.steps
    n, slope, place = design.n, shapes.work, shapes.count * steps
    norm = triangular_norm(design.end_norm, n, plan.after, n)
    shapes.backoffs[place] = ALLOWANCE * (plan.radius - norm)
    if plan.radius <= r.level:
        return KEPT
    fill(slope, 0.0, n + design.m)
    for i in range(n):
        share = dot(row(design.end_norm, i), plan.after, n) / norm
        add_scaled(slope, share, row(design.end_norm, i), n)
    return _cut(r, slope, r.span, (1.0 - shapes.margin) * r.level, place)
