"""How Z answers a change dS of S: it loses the symmetric part of Y dS Z.

Near the edge of feasibility, Y and Z are each huge in some directions and tiny in others, and the
rounding of their plain product swamps the tiny ones. Careful steps take it factor by factor, which
loses only half as many digits.
"""

from ..cholesky import cholesky, invert_factor
from ..dense import clear, copy, multiply, symmetrise, transpose
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Vector, row, tail, view
from ..operators import block
from ..records import Cone
from .workspace import Interior


@kernel
def factor_block(interior: Interior, flat: Vector, cone: Cone) -> bool:
    """Factor a copy of one block, at the start of `work`."""
    copy(interior.work, tail(flat, cone.offset), cone.stride**2)
    return cholesky(view(interior.work, 0, cone.stride), cone.size)


@inline
def _carefully(interior: Interior, cone: Cone, dS: Matrix, Z: Vector, out: Matrix) -> None:
    """With Y = X'X, the product is X' (X (dS Z)). If Z = U'U, it is X' (((X dS) U') U)."""
    size, X = cone.size, view(interior.product, 0, cone.stride)
    first = view(interior.work, 0, cone.stride)
    second = view(interior.step.work.flat, 0, cone.stride)
    factor_block(interior, interior.step.point.S, cone)
    invert_factor(X, first, size)
    transpose(second, X, size, size)
    if factor_block(interior, Z, cone):
        multiply(out, dS, second, size, size, size)
        clear(row(second, 0), cone.stride**2)
        for i in range(size):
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
def block_product(interior: Interior, cone: Cone, dS: Vector, Z: Vector, out: Vector) -> None:
    """Set one block of ``out`` to the symmetric part of Y dS Z."""
    size, result = cone.size, block(out, cone)
    if interior.attempt.careful:
        _carefully(interior, cone, block(dS, cone), Z, result)
    else:
        W = view(interior.work, 0, cone.stride)
        multiply(W, block(dS, cone), block(Z, cone), size, size, size)
        multiply(result, block(interior.Y, cone), W, size, size, size)
    symmetrise(result, size)


@kernel
def symmetric_product(interior: Interior, dS: Vector, Z: Vector, out: Vector) -> None:
    """The same for all blocks. Those that are off become zero."""
    lmi = interior.step.lmi
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        if interior.step.point.on[index]:
            block_product(interior, cone, dS, Z, out)
        else:
            clear(tail(out, cone.offset), cone.stride**2)
