"""The HKM search direction (Helmberg, Rendl, Vanderbei and Wolkowicz, 1996), and its refinement.

With Y the inverse of S, a change dS takes the symmetric part of Y dS Z off Z. Eliminating dS and dZ
leaves the matrix of `newton_matrix.py`, which is factored once per iteration.

Near the edge of feasibility, Y and Z are each huge in some directions and tiny in others, and that
matrix runs out of digits before the blocks do. An attempt then *refines* its directions. It takes
Y dS Z one Cholesky factor at a time, which loses half as many digits, and runs conjugate gradients
on that product, with the Newton matrix only as their preconditioner.
"""

from math import sqrt

from ..certificate import DIAGONAL_MARGIN, STATE_MARGIN
from ..cholesky import cholesky, invert, invert_factor, solve
from ..dense import (
    add_outer,
    add_scaled,
    clear,
    combine,
    copy,
    dot,
    multiply,
    scale,
    symmetrise,
    tile_dot,
    transpose,
)
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Vector, row, tail, view
from ..newton_matrix import finish_matrix, form_core_rows, newton_matrix
from ..operators import adjoint, block, forward
from ..records import DECREASE, STATE, Cone, Point, multipliers_of
from .workspace import Interior

_ROUNDING = 1e-13  # a primal residual below this is left out, which saves two products
# Near the optimum, rounding can make the Newton matrix indefinite. Its diagonal is raised by a
# share that grows until it can be factored.
_LEAST_RIDGE, _MOST_RIDGE, _RIDGE_GROWTH = 1e-15, 1e-6, 30.0
_SPARE = 1.05  # refined steps aim this many times the certificate's margins inside the cones
# A refinement ends when this share of its residual is left, or one that costs this share of tol.
_REFINED, _HARMLESS = 1e-6, 1e-5
_PATIENCE = 10  # a preconditioner gets at least this many iterations before it is rebuilt
# Gram-Schmidt makes up to three passes per column, until one removes less than 1% of its square.
_PASSES, _ORTHOGONAL = 3, 0.01


@kernel
def _factor_block(interior: Interior, flat: Vector, cone: Cone) -> bool:
    """Factor a copy of one block, at the start of `work`, and tell whether it is definite."""
    copy(interior.work, tail(flat, cone.offset), cone.stride**2)
    return cholesky(view(interior.work, 0, cone.stride), cone.size)


@kernel
def invert_block(interior: Interior, cone: Cone) -> bool:
    """Set one block of Y to the inverse of S's, if that is definite."""
    if not _factor_block(interior, interior.step.point.S, cone):
        return False
    factor = view(interior.work, 0, cone.stride)
    invert(block(interior.Y, cone), factor, view(interior.product, 0, cone.stride), cone.size)
    return True


@inline
def _multiply_by_factors(
    interior: Interior, cone: Cone, dS: Matrix, Z: Vector, out: Matrix
) -> None:
    """out = Y dS Z. With Y = X'X that is X' (X (dS Z)), and if Z = U'U it is X' (((X dS) U') U)."""
    size, X = cone.size, view(interior.product, 0, cone.stride)
    first = view(interior.work, 0, cone.stride)
    second = view(interior.step.work.flat, 0, cone.stride)
    _factor_block(interior, interior.step.point.S, cone)
    invert_factor(X, first, size)
    transpose(second, X, size, size)
    if _factor_block(interior, Z, cone):
        multiply(out, dS, second, size, size, size)
        clear(row(second, 0), cone.stride**2)
        for i in range(size):  # unpack U', as the stored factor has reciprocals on its diagonal
            second[i, i] = 1.0 / first[i, i]
            for j in range(i):
                second[i, j] = first[j, i]
        multiply(first, second, out, size, size, size)
        transpose(out, second, size, size)
        multiply(second, first, out, size, size, size)
        multiply(out, X, second, size, size, size)
    else:
        multiply(out, dS, block(Z, cone), size, size, size)
        multiply(first, second, out, size, size, size)
        multiply(out, X, first, size, size, size)


@kernel
def _symmetric_product(interior: Interior, dS: Vector, Z: Vector, out: Vector) -> None:
    """out = the symmetric part of Y dS Z. The blocks that are off become zero."""
    lmi = interior.step.lmi
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        size, result = cone.size, block(out, cone)
        if not interior.step.point.on[index]:
            clear(row(result, 0), cone.stride**2)
            continue
        if interior.attempt.refines:
            _multiply_by_factors(interior, cone, block(dS, cone), Z, result)
        else:
            W = view(interior.work, 0, cone.stride)
            multiply(W, block(dS, cone), block(Z, cone), size, size, size)
            multiply(result, block(interior.Y, cone), W, size, size, size)
        symmetrise(result, size)


@kernel
def set_residual(interior: Interior) -> None:
    """Set the evaluated point's primal residual and its norm, over the blocks that are on."""
    step, lmi, residual = interior.step, interior.step.lmi, interior.residual
    combine(residual, 1.0, step.values.slack, -1.0, step.point.S, lmi.length)
    for index in range(lmi.cone_count):
        if not step.point.on[index]:
            clear(tail(residual, lmi.cones[index].offset), lmi.cones[index].stride ** 2)
    interior.residual_norm = sqrt(tile_dot(residual, residual, lmi.length))


@inline
def _leave_margins(interior: Interior) -> None:
    """Take the certificate's margins off the primal residual, so that the step aims inside them.
    Near the edge of feasibility, the slacks would otherwise become smaller than the margins."""
    step, lmi = interior.step, interior.step.lmi
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        residual, slack = block(interior.residual, cone), block(step.values.slack, cone)
        for i in range(cone.size * step.point.on[index]):
            residual[i, i] -= _SPARE * DIAGONAL_MARGIN * slack[i, i]
    state = block(interior.residual, lmi.cones[STATE])
    add_outer(state, -_SPARE * STATE_MARGIN, step.state.x, lmi.n)


@kernel
def factor_system(interior: Interior, with_margins: bool) -> bool:
    """Prepare the system after `set_residual`; return False if a factorisation fails."""
    lmi, point, refines = interior.step.lmi, interior.step.point, interior.attempt.refines
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        if not point.on[index]:
            clear(tail(interior.Y, cone.offset), cone.stride**2)
        elif not invert_block(interior, cone) or (
            refines and not _factor_block(interior, point.Z, cone)
        ):
            return False
    if with_margins:
        _leave_margins(interior)
    if refines or interior.residual_norm > _ROUNDING:
        _symmetric_product(interior, interior.residual, point.Z, interior.on_residual)
    else:
        clear(interior.residual, lmi.length)
        clear(interior.on_residual, lmi.length)
    interior.rebuilt = 0
    clear(interior.aim, lmi.length)
    clear(interior.aim_z, point.count)
    ridge = _LEAST_RIDGE
    while ridge < _MOST_RIDGE:
        form_core_rows(interior.system, interior.Y)
        if finish_matrix(interior.system, block(interior.Y, lmi.cones[DECREASE]), 1.0, ridge):
            return True
        ridge *= _RIDGE_GROWTH
    return False


@kernel
def solve_direction(interior: Interior, d: Point, share: float, decay: float) -> None:
    """Solve ``dZ + Y dS Z = aim - decay Z``, and remove this ``share`` of both residuals. A plain
    Newton step has a share and a decay of one. Until `set_aim`, it aims at the optimum itself."""
    step = interior.step
    lmi, point = step.lmi, step.point
    t, dt, size = multipliers_of(step), tail(d.y, lmi.core), interior.system.size
    combine(interior.product, 1.0, interior.aim, -share, interior.on_residual, lmi.length)
    adjoint(step, interior.product, d.y)
    add_scaled(d.y, share - decay, step.values.gradient, size)
    d.y[lmi.gamma_at] -= share
    for j in range(point.count):
        dt[j] += interior.aim_z[j] + (share - decay) * point.z[j]
    solve(newton_matrix(interior.system), d.y, size)

    forward(step, d.y, d.S, False)
    add_scaled(d.S, share, interior.residual, lmi.length)
    _symmetric_product(interior, d.S, point.Z, d.Z)
    combine(d.Z, -1.0, d.Z, 1.0, interior.aim, lmi.length)
    add_scaled(d.Z, -decay, point.Z, lmi.length)
    for j in range(point.count):
        d.z[j] = interior.aim_z[j] - point.z[j] * (dt[j] / t[j] + decay)


@kernel
def set_aim(interior: Interior, centring: float) -> None:
    """Aim the corrector at the point of the central path that has this share of the gap, and
    allow for the second-order term that the predictor, which is in `direction`, has neglected."""
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    target = centring * interior.mu
    _symmetric_product(interior, d.S, d.Z, interior.aim)
    combine(interior.aim, target, interior.Y, -1.0, interior.aim, lmi.length)
    for j in range(point.count):
        interior.aim_z[j] = (target - d.y[lmi.core + j] * d.z[j]) / point.y[lmi.core + j]


@kernel
def add_direction(interior: Interior, d: Point, weight: float, part: Point) -> None:
    lmi, count = interior.step.lmi, interior.step.point.count
    add_scaled(d.y, weight, part.y, lmi.core + count)
    add_scaled(d.z, weight, part.z, count)
    add_scaled(d.S, weight, part.S, lmi.length)
    add_scaled(d.Z, weight, part.Z, lmi.length)


@kernel
def _dual_image(interior: Interior, d: Point, out: Vector) -> None:
    """out = what ``d`` adds to the dual equations."""
    step = interior.step
    adjoint(step, d.Z, out)
    on_t = tail(out, step.lmi.core)
    add_scaled(on_t, 1.0, d.z, step.point.count)


@kernel
def _expand(interior: Interior) -> float:
    """Complete `fix.y` to a direction that changes only the dual equations. Set `image` to that
    change, which is -M fix.y for the exact Newton matrix M, and return fix.y' M fix.y."""
    step, fix, image = interior.step, interior.fix, interior.system.image
    t, dt = multipliers_of(step), tail(fix.y, step.lmi.core)
    forward(step, fix.y, fix.S, False)
    _symmetric_product(interior, fix.S, step.point.Z, fix.Z)
    scale(fix.Z, -1.0, fix.Z, step.lmi.length)
    for j in range(step.point.count):
        fix.z[j] = -step.point.z[j] * dt[j] / t[j]
    _dual_image(interior, fix, image)
    return -dot(fix.y, image, interior.system.size)


@kernel
def _rebuild_factor(interior: Interior) -> None:
    """Correct the Newton matrix's factor column by column, by Gram-Schmidt in the inner product of
    `_expand`. Like a QR factorisation, this loses half as many digits as forming the matrix."""
    U, w, image = newton_matrix(interior.system), interior.fix.y, interior.system.image
    interior.rebuilt = 1
    for j in range(interior.system.size):
        for _ in range(_PASSES):
            clear(w, interior.system.size)
            w[j] = 1.0
            for i in range(j - 1, -1, -1):
                w[i] = -U[i, i] * dot(tail(row(U, i), i + 1), tail(w, i + 1), j - i)
            whole, along = _expand(interior), 0.0
            for i in range(j):
                for k in range(i):
                    image[i] -= U[k, i] * image[k]
                image[i] *= U[i, i]
                U[i, j] -= image[i]
                along += image[i] ** 2
            if whole > along:
                U[j, j] = 1.0 / sqrt(whole - along)
            if along < _ORTHOGONAL * whole:
                break


@kernel
def _conjugate_gradients(interior: Interior, d: Point, enough: float) -> bool:
    """Improve ``d``, and tell whether the square of its `residual` is down to ``enough``."""
    fix, system, size = interior.fix, interior.system, interior.system.size
    residual, image, guess, curvature = system.residual, system.image, system.search, 0.0
    for done in range(max(_PATIENCE, size // 8)):  # a new factor costs `size` of these iterations
        if dot(residual, residual, size) <= enough:
            return True
        copy(guess, residual, size)
        solve(newton_matrix(system), guess, size)
        if done == 0:
            copy(fix.y, guess, size)
        else:
            combine(fix.y, 1.0, guess, dot(guess, image, size) / curvature, fix.y, size)
        curvature = _expand(interior)
        if not curvature > 0.0:
            break
        length = dot(fix.y, residual, size) / curvature
        add_direction(interior, d, length, fix)
        add_scaled(residual, length, image, size)
    return False


@kernel
def refine_direction(interior: Interior, d: Point, share: float) -> None:
    """If the attempt refines, make ``d`` remove this ``share`` of the dual residual exactly."""
    if not interior.attempt.refines:
        return
    step, residual, size = interior.step, interior.system.residual, interior.system.size
    point, last, on_t = step.point, step.lmi.gamma_at, tail(residual, step.lmi.core)
    _dual_image(interior, d, residual)
    add_scaled(residual, share, step.values.gradient, size)
    add_scaled(on_t, share, point.z, point.count)
    residual[last] -= share
    # A residual with this square would alone cost all of tol. Only that is worth a new factor.
    fatal = (step.settings.tol * point.y[last]) ** 2 / dot(point.y, point.y, last)
    enough = max(_REFINED**2 * dot(residual, residual, size), _HARMLESS**2 * fatal)
    is_refined = _conjugate_gradients(interior, d, enough)
    if not (is_refined or interior.rebuilt) and dot(residual, residual, size) > fatal:
        _rebuild_factor(interior)
        _conjugate_gradients(interior, d, enough)
