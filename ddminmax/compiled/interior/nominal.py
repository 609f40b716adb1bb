"""A start at the least-squares plant's LQR, for a state that has turned far from the last one.

Where uncertainty and limits add little to gamma, that optimum is close to ours, and it is known at
every state: H is the identity, and Z is N W N' for the null space N of the decrease block and the
Gramian W of the closed loop's path from x.
"""

from ..dense import accumulate, clear, combine, copy, multiply
from ..machine.jit import inline, kernel
from ..machine.memory import corner, tail
from ..operators import block, evaluate
from ..records import DECREASE, FIRST_LIMIT, STATE
from ..working_set import take_seed
from .direction import invert_block
from .workspace import Interior

_SHIFT, _MU = 0.08, 8e-4  # added to the diagonal of S, and the complementarity
_MOST_SHIFTS = 8


@inline
def _set_optimal_dual(interior: Interior) -> None:
    step, nominal = interior.step, interior.step.lmi.nominal
    lmi, n, W, product = step.lmi, step.lmi.n, step.work.square, step.work.other_square
    decrease, state = lmi.cones[DECREASE], block(step.point.Z, lmi.cones[STATE])
    clear(step.point.Z, lmi.length)
    for i in range(n):
        for j in range(n):
            state[i, j] = W[i, j] = step.state.x[i] * step.state.x[j]
    for doubling in range(nominal.doublings):
        power = corner(nominal.powers_t, doubling * n, 0)
        multiply(product, W, power, n, n, n)
        accumulate(W, 1.0, power, product, n, n, n)
    size, work = decrease.size, block(interior.work, decrease)
    multiply(work, W, nominal.null_t, n, size, n)
    multiply(block(step.point.Z, decrease), nominal.null_t, work, size, size, n)


@inline
def _widen(interior: Interior, index: int) -> None:
    """Shift a block of S well inside its cone, and invert it."""
    cone = interior.step.lmi.cones[index]
    S = block(interior.step.point.S, cone)
    for _ in range(_MOST_SHIFTS):
        for i in range(cone.size):
            S[i, i] += _SHIFT
        if invert_block(interior, index):
            return


@kernel
def place_at_nominal(interior: Interior) -> None:
    """Set the point to that optimum, moved inside the cones and centred."""
    step = interior.step
    lmi, point = step.lmi, step.point
    take_seed(step, lmi.rows)
    clear(point.y, lmi.core + point.count)
    copy(point.y, lmi.nominal.y, lmi.core)
    evaluate(step)
    copy(point.S, step.values.slack, lmi.length)
    _set_optimal_dual(interior)
    for index in range(lmi.cone_count):
        point.on[index] = index < FIRST_LIMIT
        if point.on[index]:
            cone = lmi.cones[index]
            Z = tail(point.Z, cone.offset)
            _widen(interior, index)
            combine(Z, 1.0, Z, _MU, tail(interior.Y, cone.offset), cone.stride**2)
    for j in range(point.count):
        point.y[lmi.core + j] = _SHIFT / point.count
        point.z[j] = _MU / point.y[lmi.core + j]
    point.relative_gap = 1.0
