"""How Z answers a change of S: the symmetric part of target Y - Y (weight dS Z + second order).

Near the edge of feasibility, Y and Z are each huge in some directions and tiny in others, and the
rounding of their plain product swamps the tiny ones. Careful steps take it factor by factor, which
loses only half as many digits.
"""

from ..cholesky import cholesky, invert_factor
from ..dense import accumulate, clear, combine, copy, multiply, symmetrise, transpose
from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Matrix, Vector, row, tail, view
from ..operators import block
from ..records import Cone
from .workspace import Interior


@kernel
def factor_block(interior: Interior, flat: Vector, cone: Cone) -> bool:
    """Factor a copy of one block, at the start of `work`."""
    copy(interior.work, tail(flat, cone.offset), cone.stride**2)
    return cholesky(view(interior.work, 0, cone.stride), cone.size)


@kernel
def split_inverses(interior: Interior) -> bool:
    """Replace each block of Y by X', where X'X = Y. Tell whether Z can be factored too."""
    lmi, point = interior.step.lmi, interior.step.point
    for index in range(lmi.cone_count):
        if point.on[index]:
            cone = lmi.cones[index]
            if not factor_block(interior, point.Z, cone):
                return False
            factor_block(interior, point.S, cone)
            X = view(interior.product, 0, cone.stride)
            invert_factor(X, view(interior.work, 0, cone.stride), cone.size)
            transpose(block(interior.Y, cone), X, cone.size, cone.size)
    return True


@inline
def _plainly(
    interior: Interior, cone: Cone, dS: Matrix, weight: float, target: float, out: Matrix
) -> None:
    size, entries, Y = cone.size, cone.stride**2, block(interior.Y, cone)
    W, second = view(interior.work, 0, cone.stride), block(interior.second_order, cone)
    combine(row(out, 0), target, row(Y, 0), 0.0, row(Y, 0), entries)
    if weight != 0.0:
        multiply(W, dS, block(interior.step.point.Z, cone), size, size, size)
        if interior.corrects:
            combine(row(W, 0), weight, row(W, 0), 1.0, row(second, 0), entries)
        accumulate(out, -1.0 if interior.corrects else -weight, Y, W, size, size, size)
    elif interior.corrects:
        accumulate(out, -1.0, Y, second, size, size, size)
    else:
        return
    symmetrise(out, size)


@kernel
def _carefully(
    interior: Interior, cone: Cone, dS: Matrix, weight: float, target: float, out: Matrix
) -> None:
    """With Z = U'U, the product is X' (((X dS) U') U)."""
    size, X_t = cone.size, block(interior.Y, cone)
    first = view(interior.work, 0, cone.stride)
    second = view(interior.step.work.flat, 0, cone.stride)
    factor_block(interior, interior.step.point.Z, cone)
    clear(row(second, 0), cone.stride**2)
    for i in range(size):
        second[i, i] = 1.0 / first[i, i]
        for j in range(i):
            second[i, j] = first[j, i]
    multiply(out, dS, X_t, size, size, size)
    multiply(first, second, out, size, size, size)
    transpose(out, second, size, size)
    multiply(second, first, out, size, size, size)
    transpose(first, X_t, size, size)
    combine(row(second, 0), -weight, row(second, 0), target, row(first, 0), cone.stride**2)
    if interior.corrects:
        accumulate(second, -1.0, X_t, block(interior.second_order, cone), size, size, size)
    multiply(out, first, second, size, size, size)
    symmetrise(out, size)


@kernel
def dual_change(
    interior: Interior, dS: Vector, moved: Indices, weight: float, target: float, out: Vector
) -> None:
    """dS is zero in the blocks that have not ``moved``."""
    lmi = interior.step.lmi
    for index in range(lmi.cone_count):
        cone, own = lmi.cones[index], weight * moved[index]
        if not interior.step.point.on[index]:
            clear(tail(out, cone.offset), cone.stride**2)
        elif interior.attempt.careful:
            _carefully(interior, cone, block(dS, cone), own, target, block(out, cone))
        else:
            _plainly(interior, cone, block(dS, cone), own, target, block(out, cone))
