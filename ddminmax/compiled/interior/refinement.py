"""Takes the Newton matrix's rounding error out of a careful step's direction.

The blocks keep digits that their Newton matrix has lost. So conjugate gradients run on the blocks,
and the matrix is only the preconditioner. If it is too poor even for that, it is factored anew.
"""

from math import sqrt

from ..cholesky import solve
from ..dense import clear, combine, copy, dot, scale
from ..machine.jit import kernel
from ..machine.memory import Vector, row, tail
from ..operators import adjoint, forward
from ..records import multipliers_of
from .direction import add_direction
from .dual_change import symmetric_product
from .schur import newton_matrix
from .workspace import Direction, Interior

# A refinement ends when this share of its residual is left, or one that costs this share of tol.
_REFINED, _HARMLESS = 1e-6, 1e-5
_PATIENCE = 10  # a preconditioner gets at least this many iterations before it is rebuilt
# Gram-Schmidt makes up to three passes per column, until one removes less than 1% of its square.
_PASSES, _ORTHOGONAL = 3, 0.01


@kernel
def _dual_image(interior: Interior, d: Direction, out: Vector) -> None:
    """out = what ``d`` adds to the dual equations."""
    step = interior.step
    adjoint(step, d.Z, out)
    on_t = tail(out, step.lmi.core)
    combine(on_t, 1.0, on_t, 1.0, d.z, step.point.count)


@kernel
def _expand(interior: Interior, image: Vector) -> float:
    """Complete `fix.y` to a direction that changes only the dual equations, by ``image``. Return
    its curvature."""
    step, fix = interior.step, interior.fix
    t, dt = multipliers_of(step), tail(fix.y, step.lmi.core)
    forward(step, fix.y, fix.S, False)
    symmetric_product(interior, fix.S, step.point.Z, fix.Z)
    scale(fix.Z, -1.0, fix.Z, step.lmi.length)
    for j in range(step.point.count):
        fix.z[j] = -step.point.z[j] * dt[j] / t[j]
    _dual_image(interior, fix, image)
    return -dot(fix.y, image, step.lmi.core + step.point.count)


@kernel
def _rebuild_factor(interior: Interior, image: Vector) -> None:
    """Correct the factor column by column, by Gram-Schmidt in the blocks' own inner product.

    Like a QR factorisation, this loses half as many digits as forming the matrix does.
    """
    U, w = newton_matrix(interior), interior.fix.y
    size, interior.rebuilt = interior.step.lmi.core + interior.step.point.count, 1
    for j in range(size):
        for _ in range(_PASSES):
            clear(w, size)
            w[j] = 1.0
            for back in range(j):
                i = j - 1 - back
                w[i] = -U[i, i] * dot(tail(row(U, i), i + 1), tail(w, i + 1), j - i)
            whole, along = _expand(interior, image), 0.0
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
def _descend(interior: Interior, d: Direction, residual: Vector, enough: float) -> bool:
    """Improve ``d``, and tell whether the square of its ``residual`` is down to ``enough``."""
    fix, size = interior.fix, interior.step.lmi.core + interior.step.point.count
    # What the Newton matrix was built from is free by now.
    image, guess, curvature = interior.schur.noise_row, row(interior.schur.ZB, 0), 0.0
    for done in range(max(_PATIENCE, size // 8)):  # a new factor costs `size` of these
        if dot(residual, residual, size) <= enough:
            return True
        copy(guess, residual, size)
        solve(newton_matrix(interior), guess, size)
        if done == 0:
            copy(fix.y, guess, size)
        else:
            combine(fix.y, 1.0, guess, dot(guess, image, size) / curvature, fix.y, size)
        curvature = _expand(interior, image)
        if not curvature > 0.0:
            break
        length = dot(fix.y, residual, size) / curvature
        add_direction(interior, d, length, fix)
        combine(residual, 1.0, residual, length, image, size)
    return False


@kernel
def refine(interior: Interior, d: Direction, share: float) -> None:
    """In a careful attempt, make ``d`` remove this ``share`` of the dual residual exactly."""
    if not interior.attempt.careful:
        return
    step, residual = interior.step, interior.schur.row
    point, last, size = step.point, step.lmi.gamma_at, step.lmi.core + step.point.count
    on_t = tail(residual, step.lmi.core)
    _dual_image(interior, d, residual)
    combine(residual, 1.0, residual, share, step.values.gradient, size)
    combine(on_t, 1.0, on_t, share, point.z, point.count)
    residual[last] -= share
    harmless = (_HARMLESS * step.settings.tol * point.y[last]) ** 2 / dot(point.y, point.y, last)
    enough = max(_REFINED**2 * dot(residual, residual, size), harmless)
    if not (_descend(interior, d, residual, enough) or interior.rebuilt):
        _rebuild_factor(interior, interior.schur.noise_row)
        _descend(interior, d, residual, enough)
