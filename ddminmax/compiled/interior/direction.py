"""The HKM search direction: the Newton system, factored once and solved several times."""

from ..cholesky import cholesky, invert, solve
from ..dense import accumulate, clear, combine, copy
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, tail, view
from ..operators import adjoint, block, forward
from .schur import form_newton_matrix, newton_matrix
from .workspace import Direction, Solver


@kernel
def invert_block(solver: Solver, index: int) -> bool:
    """Set one block of Y to the inverse of S's, if that is definite."""
    cone = solver.step.lmi.cones[index]
    factor = view(solver.work, 0, cone.stride)
    copy(solver.work, tail(solver.step.point.S, cone.offset), cone.stride**2)
    if not cholesky(factor, cone.size):
        return False
    invert(block(solver.Y, cone), factor, view(solver.product, 0, cone.stride), cone.size)
    return True


@kernel
def factor(solver: Solver) -> bool:
    """Prepare the system at the evaluated point; return False if the linear algebra gives out."""
    lmi, point = solver.step.lmi, solver.step.point
    combine(solver.residual, 1.0, solver.step.slack, -1.0, point.S, lmi.length)
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        if not point.on[index]:
            clear(tail(solver.Y, cone.offset), cone.stride**2)
        elif not invert_block(solver, index):
            return False
    size, M, ridge = lmi.core + point.count, newton_matrix(solver), solver.knobs[35] if solver.careful else 1e-15
    while ridge < 1e-6:  # near the optimum, rounding can make the matrix indefinite
        form_newton_matrix(solver)
        for i in range(size):
            M[i, i] *= 1.0 + ridge
        if cholesky(M, size):
            return True
        ridge *= 30.0
    return False


@kernel
def _dual_target(solver: Solver, change: Vector, target: float, out: Vector) -> None:
    """out = target Y - Y (change Z + second order)."""
    lmi, point = solver.step.lmi, solver.step.point
    copy(solver.work, solver.second_order, lmi.length)
    combine(out, target, solver.Y, 0.0, solver.Y, lmi.length)
    for index in range(lmi.cone_count):
        if point.on[index]:
            cone = lmi.cones[index]
            size, W = cone.size, block(solver.work, cone)
            accumulate(W, 1.0, block(change, cone), block(point.Z, cone), size, size, size)
            accumulate(block(out, cone), -1.0, block(solver.Y, cone), W, size, size, size)


@inline
def _symmetrise(solver: Solver, out: Vector, weight: float, other: Vector) -> None:
    """out = its symmetric part + weight other, on the blocks that are on."""
    lmi = solver.step.lmi
    for index in range(lmi.cone_count):
        if solver.step.point.on[index]:
            cone = lmi.cones[index]
            X, Z = block(out, cone), block(other, cone)
            for i in range(cone.size):
                for j in range(i + 1):
                    X[i, j] = X[j, i] = 0.5 * (X[i, j] + X[j, i]) + weight * Z[i, j]


@kernel
def find_direction(solver: Solver, d: Direction, target: float, share: float, decay: float) -> None:
    """Solve ``dS Z + S dZ = target I - decay S Z - second order``, and remove this ``share`` of
    both residuals. A plain Newton step has a share and a decay of one."""
    step = solver.step
    lmi, point, second = step.lmi, step.point, solver.second_order_t
    t, dt, size = tail(point.y, lmi.core), tail(d.y, lmi.core), lmi.core + point.count
    combine(d.S, share, solver.residual, 0.0, solver.residual, lmi.length)
    _dual_target(solver, d.S, target, solver.product)
    adjoint(step, solver.product, d.y)
    combine(d.y, 1.0, d.y, share - decay, step.gradient, size)
    d.y[lmi.core - 1] -= share
    for j in range(point.count):
        dt[j] += (target - second[j]) / t[j] + (share - decay) * point.s[j]
    solve(newton_matrix(solver), d.y, size)

    forward(step, d.y, d.S)
    combine(d.S, 1.0, d.S, share, solver.residual, lmi.length)
    _dual_target(solver, d.S, target, d.Z)
    _symmetrise(solver, d.Z, -decay, point.Z)
    for j in range(point.count):
        d.s[j] = (target - second[j] - point.s[j] * dt[j]) / t[j] - decay * point.s[j]


@kernel
def refine(solver: Solver, d: Direction, share: float, d_tau: float) -> None:
    """Take the rounding error of the Newton matrix out of the dual residual that ``d`` leaves."""
    step, fix = solver.step, solver.fix
    lmi, point = step.lmi, step.point
    t, dt, size = tail(point.y, lmi.core), tail(fix.y, lmi.core), lmi.core + point.count
    adjoint(step, d.Z, fix.y)
    combine(fix.y, 1.0, fix.y, share, step.gradient, size)
    fix.y[lmi.core - 1] -= share + d_tau
    for j in range(point.count):
        dt[j] += d.s[j] + share * point.s[j]
    solve(newton_matrix(solver), fix.y, size)

    forward(step, fix.y, fix.S)
    clear(solver.second_order, lmi.length)
    _dual_target(solver, fix.S, 0.0, fix.Z)
    _symmetrise(solver, fix.Z, 1.0, d.Z)
    copy(d.Z, fix.Z, lmi.length)
    combine(d.S, 1.0, d.S, 1.0, fix.S, lmi.length)
    combine(d.y, 1.0, d.y, 1.0, fix.y, size)
    for j in range(point.count):
        d.s[j] -= point.s[j] * dt[j] / t[j]
