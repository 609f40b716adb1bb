"""One predictor-corrector step (Mehrotra, 1992) on the multipliers s and their dual slacks z.

The gradient of gamma in s_j is -<V_j - E, Z>, with Z = a Sigma a' for the worst case a. gamma goes
as 1 / s, on which Newton steps are short. So a *plain* step treats a as an unknown of its own, the
*dual iterate*, as a primal-dual method would. Its Newton matrix takes P as fixed, which leaves out
a share of the curvature as large as the uncertainty's share of gamma.

That share grows without bound as the worst-case loop of a lightly damped plant nears instability,
and an *exact* step adds it. Forming it would take a Lyapunov sum for each multiplier, but its
product with one direction takes only two. So the step comes from conjugate gradients, with the
Newton matrix as their preconditioner.
"""

from math import inf

from ..cholesky import solve
from ..dense import (
    accumulate,
    add_scaled,
    area,
    clear,
    combine,
    copy,
    dot,
    mix_squares,
    multiply,
    padded,
    scale,
    symmetrise,
    transpose,
)
from ..machine.jit import kernel
from ..machine.memory import Matrix, Vector, row
from ..newton_matrix import begin_matrix, finish_matrix, newton_matrix
from ..operators import multiplier_adjoint, multiplier_terms
from ..records import multipliers_of
from .equation import ROUGH, advance_equation, converge, linearise, power, sum_along_loop
from .workspace import Riccati

_FRACTION = 0.99  # the fraction to the boundary
_LEAST_CENTRING = 0.02  # less takes fewer steps, but strays from the central path
_TRUST = 10.0  # the corrector is scaled down if the predictor's primal * dual length is below 1/10
_RETREATS = 6  # the most halvings of a step that went too far
_RIDGE = 1e-13  # the Newton matrix's diagonal is raised by this share, against rounding
_MOST_GRADIENTS = 20  # a few are the rule, as only the slowest modes add much curvature
_ACCURACY = 0.02  # the residual that they must reach, as a share of the right-hand side


@kernel
def _through_P(riccati: Riccati, dM: Matrix, share: float, out: Vector) -> None:
    """Set ``out`` to half the change of the gradient that the Newton matrix misses, for a change dM
    of M and with this ``share`` of the equation's residual removed. With the worst case a, its
    sensitivity Y and its first n rows a_x:

        dP     = the sum along the loop of  share residual - a' dM a
        da     = Y [X dP A; 0] - Y dM a,  whose last term the Newton matrix has
        dA     = X (da_x - dP A)
        dSigma = the sum along the loop of  dA Sigma A' + A Sigma dA'
        dZ     = da Sigma a' + a Sigma da' + a dSigma a'
    """
    eq, n, rows = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.rows
    pushed, dP, Y = riccati.square, riccati.tall, eq.sensitivity
    one, other = riccati.states, riccati.other_states
    multiply(pushed, dM, eq.worst, rows, n, rows)
    scale(row(dP, 0), share, row(eq.residual, 0), area(n))
    accumulate(dP, -1.0, eq.worst, pushed, n, n, rows)
    sum_along_loop(riccati, dP, True)
    multiply(one, dP, power(riccati, 0), n, n, n)
    multiply(other, eq.X, one, n, n, n)
    multiply(riccati.wide, other, Y, n, rows, n)
    accumulate(one, -1.0, Y, other, n, n, n)
    accumulate(one, 1.0, Y, pushed, n, n, rows)  # -P dA

    dZ, dSigma = pushed, dP  # they take over the memory
    multiply(dZ, riccati.wide, riccati.weighted_t, rows, rows, n)
    transpose(other, one, n, n)
    multiply(one, other, riccati.weighted_t, n, n, n)
    symmetrise(one, n)
    multiply(other, one, eq.X, n, n, n)
    multiply(dSigma, eq.X, other, n, n, n)  # the sum of this is -dSigma / 2
    sum_along_loop(riccati, dSigma, False)
    multiply(riccati.wide, dSigma, eq.worst_t, n, rows, n)
    accumulate(dZ, -1.0, riccati.wide, eq.worst_t, rows, rows, n)
    multiplier_adjoint(riccati.step, dZ, out)


@kernel
def _make_exact(riccati: Riccati, square: float) -> None:
    """Correct `ds`, which solves the system with the Newton matrix alone. ``square`` is its product
    with the right-hand side. `image` is kept equal to that matrix times `search`."""
    step, system, k, dM = riccati.step, riccati.system, riccati.step.point.count, riccati.change
    residual, search, image, work = system.residual, system.search, system.image, system.column
    multiplier_terms(step, riccati.ds, dM)
    mix_squares(dM, 1.0, 1.0, riccati.shift, step.lmi.rows)
    _through_P(riccati, dM, 1.0, residual)
    clear(search, k)
    clear(image, k)
    before = inf
    for _ in range(_MOST_GRADIENTS):
        copy(work, residual, k)
        solve(newton_matrix(system), work, k)
        left = dot(residual, work, k)
        if left < _ACCURACY**2 * square:
            return
        combine(search, 1.0, work, left / before, search, k)
        combine(image, 1.0, residual, left / before, image, k)
        multiplier_terms(step, search, dM)
        _through_P(riccati, dM, 0.0, work)
        combine(work, -1.0, work, 1.0, image, k)
        curvature, before = dot(search, work, k), left
        if not curvature > 0.0:
            return
        add_scaled(riccati.ds, left / curvature, search, k)
        add_scaled(residual, -left / curvature, work, k)


@kernel
def _expect_worst(riccati: Riccati, dM: Matrix, keep: float, weight: float, out: Matrix) -> None:
    """out = keep dual_t + weight (the worst case after this change of M, to first order)'."""
    eq, n, rows = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.rows
    dual, pushed = riccati.tall, riccati.square
    transpose(dual, riccati.dual_t, n, rows)
    multiply(pushed, dM, dual, rows, n, rows)
    combine(row(out, 0), keep, row(riccati.dual_t, 0), weight, row(eq.worst_t, 0), n * padded(rows))
    accumulate(out, -weight, pushed, eq.sensitivity, n, rows, rows)


@kernel
def _direction(riccati: Riccati, target: float, second: float) -> tuple[float, float]:
    """Aim at s z = target, less this much of the last ds dz; return the primal and dual lengths."""
    point, ds, dz = riccati.step.point, riccati.ds, riccati.dz
    s, z, k = multipliers_of(riccati.step), point.z, point.count
    for j in range(k):
        dz[j] = (target - second * ds[j] * dz[j]) / s[j] if second > 0.0 else target / s[j]
        ds[j] = 0.5 * (dz[j] + riccati.gradient[j])
    solve(newton_matrix(riccati.system), ds, k)
    if riccati.exact and second > 0.0:  # the predictor need not be exact
        _make_exact(riccati, 0.5 * (dot(dz, ds, k) + dot(riccati.gradient, ds, k)))
    primal = dual = _FRACTION
    for j in range(k):
        growth = ds[j] / s[j]
        dz[j] -= z[j] * (1.0 + growth)
        primal, dual = max(primal, -growth), max(dual, -dz[j] / z[j])
    return _FRACTION / primal, _FRACTION / dual


@kernel
def newton_step(riccati: Riccati, gap: float, enough: float) -> float:
    """Advance the point, towards a gap of no less than ``enough``. Return the gap that it aimed
    at, or zero if the Newton matrix cannot be factored."""
    step, eq, ds, dz = riccati.step, riccati.equation, riccati.ds, riccati.dz
    s, z, k = multipliers_of(step), step.point.z, step.point.count
    n, rows = step.lmi.n, step.lmi.rows
    begin_matrix(riccati.system, eq.sensitivity, 0)
    if not finish_matrix(riccati.system, eq.sensitivity, 0.5, _RIDGE):  # this is half the Hessian
        return 0.0
    # `gradient` is <V_j - E, Z> after the working set's revision, linearised at the dual iterate.
    _expect_worst(riccati, riccati.shift, -1.0, 2.0, riccati.wide)
    multiply(riccati.square, riccati.wide, riccati.weighted_t, rows, rows, n)
    multiplier_adjoint(step, riccati.square, riccati.gradient)

    primal, dual = _direction(riccati, 0.0, 0.0)
    left = dot(s, z, k) + primal * (dot(ds, z, k) + dual * dot(ds, dz, k)) + dual * dot(s, dz, k)
    aim = max(gap * min(max((left / dot(s, z, k)) ** 2, _LEAST_CENTRING), 1.0), enough)
    primal, dual = _direction(riccati, aim / k, min(_TRUST * primal * dual, 1.0))
    if riccati.exact:  # P is then an unknown like s, and neither it nor z goes farther than s
        dual = min(primal, dual)
        scale(row(eq.residual, 0), primal, row(eq.residual, 0), area(n))

    multiplier_terms(step, ds, riccati.change)
    mix_squares(riccati.change, 1.0, 1.0, riccati.shift, rows)
    _expect_worst(riccati, riccati.change, 1.0 - dual, dual, riccati.dual_t)
    mix_squares(riccati.change, primal, 1.0 - primal, riccati.shift, rows)
    add_scaled(s, primal, ds, k)
    add_scaled(z, dual, dz, k)
    advance_equation(riccati, 1.0)
    riccati.length, riccati.last_doublings = primal, eq.doublings
    return aim


@kernel
def accept_step(riccati: Riccati) -> bool:
    """Evaluate the equation after a step, and tell whether the step is acceptable.

    After a plain step, the equation must have a solution. An exact step leaves its residual to the
    next one, and needs only a stable worst-case loop. That may be about twice as slow as before:
    like a fraction to the boundary, this bound prevents jamming.
    """
    if not riccati.exact:
        return converge(riccati, ROUGH)
    return linearise(riccati, ROUGH) and riccati.equation.doublings <= riccati.last_doublings + 1


@kernel
def backtrack(riccati: Riccati) -> bool:
    """Halve a step that has gone too far, until it is acceptable; False if it never is."""
    step, eq, s = riccati.step, riccati.equation, multipliers_of(riccati.step)
    kept = 0.5 if riccati.exact else 0.0  # after a plain step, the failed solve has spoilt P
    for _ in range(_RETREATS):
        riccati.length *= 0.5
        combine(s, 0.5, s, 0.5, riccati.last_s, step.point.count)
        multiplier_terms(step, s, eq.M)
        mix_squares(eq.P, kept, 1.0 - kept, riccati.last_P, step.lmi.n)
        if accept_step(riccati):
            riccati.solved = 1
            return True
    return False
