"""One predictor-corrector step (Mehrotra, 1992) on the multipliers s and their dual slacks z.

The gradient of gamma in s_j is -<V_j - E, Z>. The Newton matrix takes P as fixed, which leaves out
a share of the curvature as large as the uncertainty's share of gamma; `exact.py` adds it where that
matters. Otherwise the worst case is an unknown of its own, as in a primal-dual method: gamma is
like 1 / s, on which plain Newton steps are short.
"""

from ..cholesky import cholesky, solve
from ..curvature import group_matrix, samples_against_samples
from ..dense import accumulate, area, combine, copy, dot, multiply, padded, scale, transpose
from ..machine.jit import inline, kernel
from ..machine.lanes import splat, store
from ..machine.memory import Matrix, Vector, row, view
from ..operators import block, multiplier_adjoint, multiplier_terms
from ..records import DECREASE, multipliers_of
from .equation import ROUGH, converge, linearise
from .exact import refine
from .point import advance_equation
from .workspace import Riccati

_FRACTION = 0.99  # the fraction to the boundary
_LEAST_CENTRING = 0.02  # less takes fewer steps, and strays from the central path
_TRUST = 10.0  # the corrector is scaled down if the predictor's primal * dual length is below 1/10
_REVERSAL = 0.95  # a step undoes the last one if the cosine between them is below minus this
_RETREATS = 6  # halvings of a step that went too far
_RIDGE = 1e-13  # added to the Newton matrix's diagonal, as a share of it


@inline
def _newton_matrix(riccati: Riccati) -> Matrix:
    return view(riccati.matrix, 0, (padded(riccati.step.point.count) + 4) | 4)


@inline
def _group_row(riccati: Riccati, Z: Matrix, j: int) -> None:
    step, M, rows = riccati.step, _newton_matrix(riccati), riccati.step.lmi.rows
    group_matrix(step, j, riccati.square)
    multiply(riccati.other_square, riccati.square, riccati.equation.sensitivity, rows, rows, rows)
    multiply(riccati.square, Z, riccati.other_square, rows, rows, rows)
    multiplier_adjoint(step, riccati.square, riccati.ds)
    for i in range(step.point.count):
        M[min(i, j), max(i, j)] = riccati.ds[i]


@inline
def _factor(riccati: Riccati) -> bool:
    """Factor half of the Newton matrix."""
    step, curvature, M = riccati.step, riccati.curvature, _newton_matrix(riccati)
    point, rows, k, Y = step.point, step.lmi.rows, step.point.count, riccati.equation.sensitivity
    Z = block(point.Z, step.lmi.cones[DECREASE])
    multiply(curvature.ZV, Z, step.values.columns, rows, k, rows)
    multiply(curvature.YV, Y, step.values.columns, rows, k, rows)
    samples_against_samples(step, curvature, Z, Y, M)
    for j in range(k):
        if point.ids[j] < step.store.groups:
            _group_row(riccati, Z, j)
    for j in range(k):
        M[j, j] += _RIDGE * M[j, j] + 0.5 * point.z[j] / point.y[step.lmi.core + j]
    for i in range(padded(k)):
        store(M, i, k, splat(0.0))
    return cholesky(M, k)


@kernel
def _expect_worst(
    riccati: Riccati, change: Matrix, keep: float, weight: float, out: Matrix
) -> None:
    """out = keep dual + weight (the worst case after this change of M, to first order)."""
    eq, n, rows = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.rows
    dual, pushed, size = riccati.square, riccati.other_square, padded(n) * padded(rows)
    transpose(dual, riccati.dual_t, n, rows)
    multiply(pushed, change, dual, rows, n, rows)
    combine(row(out, 0), keep, row(riccati.dual_t, 0), weight, row(eq.worst_t, 0), size)
    accumulate(out, -weight, pushed, eq.sensitivity, n, rows, rows)


@inline
def _set_gradient(riccati: Riccati) -> None:
    """`gradient` is <V_j - E, Z>, with Z linearised about the dual iterate."""
    n, rows = riccati.step.lmi.n, riccati.step.lmi.rows
    _expect_worst(riccati, riccati.shift, -1.0, 2.0, riccati.flat)
    multiply(riccati.square, riccati.flat, riccati.weighted_t, rows, rows, n)
    multiplier_adjoint(riccati.step, riccati.square, riccati.gradient)


@kernel
def _direction(riccati: Riccati, target: float, second: float) -> tuple[float, float]:
    """Aim at s z = target, less this much of the last ds dz; return the primal and dual lengths."""
    point, ds, dz = riccati.step.point, riccati.ds, riccati.dz
    s, z, k = multipliers_of(riccati.step), point.z, point.count
    for j in range(k):
        dz[j] = (target - second * ds[j] * dz[j]) / s[j] if second > 0.0 else target / s[j]
        ds[j] = 0.5 * (dz[j] + riccati.gradient[j])
    solve(_newton_matrix(riccati), ds, k)
    if riccati.exact.on and second > 0.0:  # the predictor need not be exact
        square = 0.5 * (dot(dz, ds, k) + dot(riccati.gradient, ds, k))
        refine(riccati, _newton_matrix(riccati), square)
    primal = dual = fraction = _FRACTION
    for j in range(k):
        growth = ds[j] / s[j]
        dz[j] -= z[j] * (1.0 + growth)
        primal, dual = max(primal, -growth), max(dual, -dz[j] / z[j])
    return fraction / primal, fraction / dual


@inline
def _damping(riccati: Riccati, change: Vector) -> float:
    """The longest step to take. Where the curvature left out is large, full steps swing to and
    fro; a step that undoes the last one is cut to where the two would meet."""
    last, size = row(riccati.change, 0), area(riccati.step.lmi.rows)
    along, before = dot(change, last, size), dot(last, last, size)
    if along < 0.0 and along * along > _REVERSAL**2 * before * dot(change, change, size):
        return before / (before - along)
    return 1.0


@kernel
def newton_step(riccati: Riccati, gap: float, enough: float) -> float:
    """Advance the point, towards a gap of no less than ``enough``. Return the gap that it aimed
    at, or zero if the linear algebra gives out."""
    step, point, ds, dz = riccati.step, riccati.step.point, riccati.ds, riccati.dz
    s, z, k, size = multipliers_of(step), point.z, point.count, area(step.lmi.rows)
    if not _factor(riccati):
        return 0.0
    _set_gradient(riccati)
    primal, dual = _direction(riccati, 0.0, 0.0)
    left = dot(s, z, k) + primal * (dot(ds, z, k) + dual * dot(ds, dz, k)) + dual * dot(s, dz, k)
    aim = max(gap * min(max((left / dot(s, z, k)) ** 2, _LEAST_CENTRING), 1.0), enough)
    primal, dual = _direction(riccati, aim / k, min(_TRUST * primal * dual, 1.0))
    if riccati.exact.on:  # z follows the gradient, which changes only as far as s does
        dual = min(primal, dual)

    change, shift = row(riccati.change, 0), row(riccati.shift, 0)
    whole = view(step.work.flat, 0, padded(step.lmi.rows))
    multiplier_terms(step, ds, whole)
    if riccati.length > 0.0 and not riccati.exact.on:
        damping = _damping(riccati, row(whole, 0))
        primal, dual = min(primal, damping), min(dual, damping)
    combine(change, 1.0, shift, 1.0, row(whole, 0), size)
    _expect_worst(riccati, riccati.change, 1.0 - dual, dual, riccati.dual_t)
    combine(change, 1.0 - primal, shift, primal, change, size)
    combine(s, 1.0, s, primal, ds, k)
    combine(z, 1.0, z, dual, dz, k)
    copy(row(riccati.last_P, 0), row(riccati.equation.P, 0), area(step.lmi.n))
    if riccati.exact.on:  # P is then an unknown like s, and goes as far
        residual = row(riccati.equation.residual, 0)
        scale(residual, primal, residual, area(step.lmi.n))
    advance_equation(riccati, 1.0)
    riccati.length, riccati.last_doublings = primal, riccati.equation.doublings
    return aim


@kernel
def follow(riccati: Riccati) -> bool:
    """Evaluate the equation after a step, and tell whether the step may stand.

    After a plain step, the equation must have a solution. An exact step leaves its residual to the
    next one, and needs only a stable worst-case loop. That may be about twice as slow as before:
    like a fraction to the boundary, this bound prevents jamming.
    """
    if not riccati.exact.on:
        return converge(riccati, ROUGH)
    return linearise(riccati, ROUGH) and riccati.equation.doublings <= riccati.last_doublings + 1


@kernel
def retreat(riccati: Riccati) -> bool:
    """Halve a step that has gone too far, until it may stand."""
    step, eq, size = riccati.step, riccati.equation, area(riccati.step.lmi.n)
    s, P, last_P = multipliers_of(step), row(eq.P, 0), row(riccati.last_P, 0)
    kept = 0.5 if riccati.exact.on else 0.0  # else P has been lost in the search for a solution
    for _ in range(_RETREATS):
        riccati.length *= 0.5
        combine(s, 0.5, s, 0.5, riccati.last_s, step.point.count)
        multiplier_terms(step, s, eq.M)
        combine(P, kept, P, 1.0 - kept, last_P, size)
        if follow(riccati):
            riccati.solved = 1
            return True
    return False
