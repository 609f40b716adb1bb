"""The HKM search direction (Helmberg et al., 1996): one Newton system, solved several times."""

from ..certificate import DIAGONAL_MARGIN, STATE_MARGIN
from ..cholesky import cholesky, invert, solve
from ..dense import add_outer, clear, combine, tile_dot
from ..machine.jit import inline, kernel
from ..machine.memory import tail, view
from ..operators import adjoint, block, forward
from ..records import STATE, Point
from .dual_change import dual_change, factor_block, split_inverses
from .schur import form_newton_matrix, newton_matrix
from .workspace import Direction, Interior

_ROUNDING = 1e-13  # a primal residual below this is left out, which saves three products
# The Newton matrix's diagonal is raised by a share that grows until the matrix can be factored.
_LEAST_RIDGE, _MOST_RIDGE, _RIDGE_GROWTH = 1e-15, 1e-6, 30.0
_SPARE = 1.05  # careful steps aim this many times the certificate's margins inside the cones


@kernel
def invert_block(interior: Interior, index: int) -> bool:
    """Set one block of Y to the inverse of S's, if that is definite."""
    cone = interior.step.lmi.cones[index]
    if not factor_block(interior, interior.step.point.S, cone):
        return False
    factor = view(interior.work, 0, cone.stride)
    invert(block(interior.Y, cone), factor, view(interior.product, 0, cone.stride), cone.size)
    return True


@inline
def _leave_margins(interior: Interior) -> None:
    """Aim inside the certificate's margins: at the edge of feasibility, slacks get smaller."""
    step, lmi = interior.step, interior.step.lmi
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        residual, slack = block(interior.residual, cone), block(step.values.slack, cone)
        for i in range(cone.size):
            residual[i, i] -= _SPARE * DIAGONAL_MARGIN * slack[i, i]
    state = block(interior.residual, lmi.cones[STATE])
    add_outer(state, -_SPARE * STATE_MARGIN, step.state.x, lmi.n)


@kernel
def factor(interior: Interior, with_margins: bool) -> bool:
    """Prepare the system at the evaluated point; return False if the linear algebra gives out."""
    lmi, point = interior.step.lmi, interior.step.point
    combine(interior.residual, 1.0, interior.step.values.slack, -1.0, point.S, lmi.length)
    if with_margins:
        _leave_margins(interior)
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        residual, entries = tail(interior.residual, cone.offset), cone.stride**2
        interior.infeasible[index] = point.on[index] and (
            interior.attempt.careful != 0 or tile_dot(residual, residual, entries) > _ROUNDING**2
        )
        if not interior.infeasible[index]:
            clear(residual, entries)
        if point.on[index] and not invert_block(interior, index):
            return False
    interior.corrects = interior.rebuilt = 0
    clear(interior.second_order_t, point.count)
    size, M = lmi.core + point.count, newton_matrix(interior)
    ridge = _LEAST_RIDGE
    while ridge < _MOST_RIDGE:  # near the optimum, rounding can make the matrix indefinite
        form_newton_matrix(interior)
        for i in range(size):
            M[i, i] *= 1.0 + ridge
        if cholesky(M, size):
            return interior.attempt.careful == 0 or split_inverses(interior)
        ridge *= _RIDGE_GROWTH
    return False


@kernel
def _solve_for(interior: Interior, d: Direction, target: float, share: float, decay: float) -> None:
    """Solve ``dS Z + S dZ = target I - decay S Z - second order``, and remove this ``share`` of
    both residuals. A plain Newton step has a share and a decay of one."""
    step = interior.step
    lmi, point, second = step.lmi, step.point, interior.second_order_t
    t, dt, size = tail(point.y, lmi.core), tail(d.y, lmi.core), lmi.core + point.count
    dual_change(interior, interior.residual, interior.infeasible, share, target, interior.product)
    adjoint(step, interior.product, d.y)
    combine(d.y, 1.0, d.y, share - decay, step.values.gradient, size)
    d.y[lmi.gamma_at] -= share
    for j in range(point.count):
        dt[j] += (target - second[j]) / t[j] + (share - decay) * point.z[j]
    solve(newton_matrix(interior), d.y, size)

    forward(step, d.y, d.S, False)
    combine(d.S, 1.0, d.S, share, interior.residual, lmi.length)
    dual_change(interior, d.S, point.on, 1.0, target, d.Z)
    combine(d.Z, 1.0, d.Z, -decay, point.Z, lmi.length)
    for j in range(point.count):
        d.z[j] = (target - second[j] - point.z[j] * dt[j]) / t[j] - decay * point.z[j]


@inline
def predictor(interior: Interior) -> None:
    """Aim at the optimum itself."""
    _solve_for(interior, interior.direction, 0.0, 1.0, 1.0)


@inline
def corrector(interior: Interior, centring: float) -> None:
    """Aim at the point of the central path that has this share of the gap."""
    _solve_for(interior, interior.direction, centring * interior.mu, 1.0, 1.0)


@inline
def tau_direction(interior: Interior) -> None:
    """Find how the embedding's point answers a unit change of tau."""
    _solve_for(interior, interior.along_tau, 0.0, 1.0, 2.0)


@inline
def embedded_direction(interior: Interior, centring: float) -> None:
    """Shrink the embedding's residuals at the same rate as its gap."""
    _solve_for(interior, interior.direction, centring * interior.mu, 1.0 - centring, 1.0)


@kernel
def add_direction(interior: Interior, d: Direction, weight: float, part: Direction | Point) -> None:
    lmi, count = interior.step.lmi, interior.step.point.count
    combine(d.y, 1.0, d.y, weight, part.y, lmi.core + count)
    combine(d.z, 1.0, d.z, weight, part.z, count)
    combine(d.S, 1.0, d.S, weight, part.S, lmi.length)
    combine(d.Z, 1.0, d.Z, weight, part.Z, lmi.length)
