"""The HKM search direction (Helmberg et al., 1996): one Newton system, solved several times."""

from ..certificate import DIAGONAL_MARGIN, STATE_MARGIN
from ..cholesky import cholesky, invert, solve
from ..dense import add_outer, clear, combine, tile_dot
from ..machine.jit import inline, kernel
from ..machine.memory import tail, view
from ..operators import adjoint, block, forward
from ..records import STATE, Point
from .dual_change import block_product, factor_block, symmetric_product
from .schur import form_newton_matrix, newton_matrix
from .workspace import Direction, Interior

_ROUNDING = 1e-13  # a primal residual below this is left out, which saves two products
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
    lmi, point, careful = interior.step.lmi, interior.step.point, interior.attempt.careful != 0
    combine(interior.residual, 1.0, interior.step.values.slack, -1.0, point.S, lmi.length)
    if with_margins:
        _leave_margins(interior)
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        residual, entries = tail(interior.residual, cone.offset), cone.stride**2
        if not point.on[index]:
            clear(tail(interior.Y, cone.offset), entries)
        elif not invert_block(interior, index) or (
            careful and not factor_block(interior, point.Z, cone)
        ):
            return False
        if point.on[index] and (careful or tile_dot(residual, residual, entries) > _ROUNDING**2):
            block_product(interior, cone, interior.residual, point.Z, interior.on_residual)
        else:
            clear(residual, entries)
            clear(tail(interior.on_residual, cone.offset), entries)
    interior.rebuilt = 0
    clear(interior.aim, lmi.length)
    clear(interior.aim_z, point.count)
    size, M = lmi.core + point.count, newton_matrix(interior)
    ridge = _LEAST_RIDGE
    while ridge < _MOST_RIDGE:  # near the optimum, rounding can make the matrix indefinite
        form_newton_matrix(interior)
        for i in range(size):
            M[i, i] *= 1.0 + ridge
        if cholesky(M, size):
            return True
        ridge *= _RIDGE_GROWTH
    return False


@kernel
def solve_direction(interior: Interior, d: Direction, share: float, decay: float) -> None:
    """Solve ``dZ + Y dS Z = aim - decay Z``, and remove this ``share`` of both residuals. A plain
    Newton step has a share and a decay of one. Until `set_aim`, it aims at the optimum itself."""
    step = interior.step
    lmi, point = step.lmi, step.point
    t, dt, size = tail(point.y, lmi.core), tail(d.y, lmi.core), lmi.core + point.count
    combine(interior.product, 1.0, interior.aim, -share, interior.on_residual, lmi.length)
    adjoint(step, interior.product, d.y)
    combine(d.y, 1.0, d.y, share - decay, step.values.gradient, size)
    d.y[lmi.gamma_at] -= share
    for j in range(point.count):
        dt[j] += interior.aim_z[j] + (share - decay) * point.z[j]
    solve(newton_matrix(interior), d.y, size)

    forward(step, d.y, d.S, False)
    combine(d.S, 1.0, d.S, share, interior.residual, lmi.length)
    symmetric_product(interior, d.S, point.Z, d.Z)
    combine(d.Z, -1.0, d.Z, 1.0, interior.aim, lmi.length)
    combine(d.Z, 1.0, d.Z, -decay, point.Z, lmi.length)
    for j in range(point.count):
        d.z[j] = interior.aim_z[j] - point.z[j] * (dt[j] / t[j] + decay)


@kernel
def set_aim(interior: Interior, centring: float) -> None:
    """Aim the corrector at the point of the central path that has this share of the gap, and
    allow for the second-order term that the predictor, which is in `direction`, has neglected."""
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    target = centring * interior.mu
    symmetric_product(interior, d.S, d.Z, interior.aim)
    combine(interior.aim, target, interior.Y, -1.0, interior.aim, lmi.length)
    for j in range(point.count):
        interior.aim_z[j] = (target - d.y[lmi.core + j] * d.z[j]) / point.y[lmi.core + j]


@kernel
def add_direction(interior: Interior, d: Direction, weight: float, part: Direction | Point) -> None:
    lmi, count = interior.step.lmi, interior.step.point.count
    combine(d.y, 1.0, d.y, weight, part.y, lmi.core + count)
    combine(d.z, 1.0, d.z, weight, part.z, count)
    combine(d.S, 1.0, d.S, weight, part.S, lmi.length)
    combine(d.Z, 1.0, d.Z, weight, part.Z, lmi.length)
