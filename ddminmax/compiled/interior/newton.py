"""One predictor-corrector step in the HKM direction."""

from ..cholesky import cholesky, invert, solve
from ..dense import accumulate, clear, combine, copy, dot, multiply
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, tail, view
from ..operators import adjoint, block, forward
from .schur import form_newton_matrix, newton_matrix
from .workspace import Solver

_BISECTIONS = 4


@kernel
def complementarity(solver: Solver) -> float:
    """Set mu, and return the duality gap that it stands for."""
    lmi, point = solver.step.lmi, solver.step.point
    degree = point.count
    for index in range(lmi.cone_count):
        degree += point.on[index] * lmi.cones[index].size
    gap = dot(point.S, point.Z, lmi.length) + dot(tail(point.y, lmi.core), point.s, point.count)
    solver.mu = gap / degree
    return gap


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
def _factor(solver: Solver) -> bool:
    lmi, point = solver.step.lmi, solver.step.point
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        if not point.on[index]:
            clear(tail(solver.Y, cone.offset), cone.stride**2)
        elif not invert_block(solver, index):
            return False
    size, M, ridge = lmi.core + point.count, newton_matrix(solver), 1e-15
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
    """out = target Y - Y (change Z + second order): the unsymmetrised Z + dZ."""
    lmi, point = solver.step.lmi, solver.step.point
    copy(solver.work, solver.second_order, lmi.length)
    combine(out, target, solver.Y, 0.0, solver.Y, lmi.length)
    for index in range(lmi.cone_count):
        if point.on[index]:
            cone = lmi.cones[index]
            size, W = cone.size, block(solver.work, cone)
            accumulate(W, 1.0, block(change, cone), block(point.Z, cone), size, size, size)
            accumulate(block(out, cone), -1.0, block(solver.Y, cone), W, size, size, size)


@kernel
def _find_direction(solver: Solver, target: float) -> None:
    """Solve the Newton system that aims at S Z = target I."""
    step, d = solver.step, solver.direction
    lmi, point, second = step.lmi, step.point, solver.second_order_t
    t, dt = tail(point.y, lmi.core), tail(d.y, lmi.core)
    _dual_target(solver, solver.residual, target, solver.product)
    adjoint(step, solver.product, d.y)
    d.y[lmi.core - 1] -= 1.0
    for j in range(point.count):
        dt[j] += (target - second[j]) / t[j]
    solve(newton_matrix(solver), d.y, lmi.core + point.count)

    forward(step, d.y, d.S)
    combine(d.S, 1.0, d.S, 1.0, solver.residual, lmi.length)
    _dual_target(solver, d.S, target, d.Z)
    for index in range(lmi.cone_count):
        if point.on[index]:
            cone = lmi.cones[index]
            Z, dZ = block(point.Z, cone), block(d.Z, cone)
            for i in range(cone.size):
                for j in range(i + 1):
                    dZ[i, j] = dZ[j, i] = 0.5 * (dZ[i, j] + dZ[j, i]) - Z[i, j]
    for j in range(point.count):
        d.s[j] = (target - second[j] - point.s[j] * dt[j]) / t[j] - point.s[j]


@inline
def _is_inside(solver: Solver, index: int, X: Vector, dX: Vector, length: float) -> bool:
    cone = solver.step.lmi.cones[index]
    combine(solver.work, 1.0, tail(X, cone.offset), length, tail(dX, cone.offset), cone.stride**2)
    return cholesky(view(solver.work, 0, cone.stride), cone.size)


@kernel
def _longest_step(
    solver: Solver, X: Vector, dX: Vector, x: Vector, dx: Vector, most: float
) -> float:
    """Return a length, up to ``most``, that stays inside the cones and is near the longest.

    A few Cholesky trials cost less than an eigenvalue. They bisect the odds length / (most -
    length), which resolves both very short steps and nearly full ones.
    """
    lmi, point = solver.step.lmi, solver.step.point
    length = most
    for j in range(point.count):
        if x[j] + length * dx[j] < 0.0:
            length = -x[j] / dx[j]
    for back in range(lmi.cone_count):  # the small blocks first
        index = lmi.cone_count - 1 - back
        if not point.on[index] or _is_inside(solver, index, X, dX, length):
            continue
        high = min(length / max(most - length, 1e-9), 400.0)
        low = min(high / 64, 0.25)
        found = False
        while not found:
            floor = low
            for _ in range(_BISECTIONS):
                odds = (low * high) ** 0.5
                if _is_inside(solver, index, X, dX, most * odds / (1.0 + odds)):
                    low, found = odds, True
                else:
                    high = odds
            if not found:
                low = floor / 64
                if low < 1e-9:
                    return 0.0
        length = most * low / (1.0 + low)
    return length


@kernel
def _set_lengths(solver: Solver, fraction: float) -> None:
    """Go this fraction of the way to the boundary, or all the way along the direction."""
    point, d, core = solver.step.point, solver.direction, solver.step.lmi.core
    t, dt = tail(point.y, core), tail(d.y, core)
    d.primal = fraction * _longest_step(solver, point.S, d.S, t, dt, 1.0 / fraction)
    d.dual = fraction * _longest_step(solver, point.Z, d.Z, point.s, d.s, 1.0 / fraction)


@kernel
def _predict(solver: Solver, gap: float) -> float:
    """Take the affine direction's second-order term; return the share of the gap it would leave."""
    lmi, point, d = solver.step.lmi, solver.step.point, solver.direction
    t, dt, k = tail(point.y, lmi.core), tail(d.y, lmi.core), point.count
    clear(solver.second_order, lmi.length)
    clear(solver.second_order_t, k)
    _find_direction(solver, 0.0)
    _set_lengths(solver, 1.0)
    left = gap + d.primal * (dot(d.S, point.Z, lmi.length) + dot(dt, point.s, k))
    left += d.dual * (dot(point.S, d.Z, lmi.length) + dot(t, d.s, k))
    left += d.primal * d.dual * (dot(d.S, d.Z, lmi.length) + dot(dt, d.s, k))
    for index in range(lmi.cone_count):
        if point.on[index]:
            cone = lmi.cones[index]
            out, size = block(solver.second_order, cone), cone.size
            multiply(out, block(d.S, cone), block(d.Z, cone), size, size, size)
    for j in range(k):
        solver.second_order_t[j] = dt[j] * d.s[j]
    return min(max(left / gap, 0.0), 1.0)


@kernel
def newton_step(solver: Solver, gap: float) -> bool:
    """Advance the evaluated point; return False if the linear algebra gives out."""
    step, d = solver.step, solver.direction
    lmi, point, knobs = step.lmi, step.point, solver.knobs
    combine(solver.residual, 1.0, step.slack, -1.0, point.S, lmi.length)
    if not _factor(solver):
        return False
    left = _predict(solver, gap)
    reach = min(d.primal, d.dual)
    centring = max(left ** max(1.0, knobs[0] * reach * reach), knobs[1])
    least = knobs[2] * step.tol * abs(point.y[lmi.core - 1]) / gap
    centring = min(max(centring, least), 1.0)
    if reach < knobs[14]:
        combine(
            solver.second_order, reach, solver.second_order, 0.0, solver.second_order, lmi.length
        )
        combine(
            solver.second_order_t,
            reach,
            solver.second_order_t,
            0.0,
            solver.second_order_t,
            point.count,
        )
    _find_direction(solver, centring * solver.mu)
    _set_lengths(solver, knobs[3] + (knobs[4] - knobs[3]) * reach)
    combine(point.y, 1.0, point.y, d.primal, d.y, lmi.core + point.count)
    combine(point.S, 1.0, point.S, d.primal, d.S, lmi.length)
    combine(point.s, 1.0, point.s, d.dual, d.s, point.count)
    combine(point.Z, 1.0, point.Z, d.dual, d.Z, lmi.length)
    return True
