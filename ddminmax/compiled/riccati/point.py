"""From the Riccati equation to a point of the SDP, which the certificate judges like any other.

The primal point is [H; L] = gamma [I; F] X, with t = gamma s. The decrease block is then singular
on J = [worst; P; C [I; F]], and its dual is J Sigma J'. The state's dual is P (x x' + r X) P, for
the regulariser r. While the search runs, the step's point holds s itself, and its dual slack z.
"""

from ..certificate import block_holds, judge_point, offer
from ..dense import clear, combine, copy, dot, mix_squares, multiply, padded, scale, transpose
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Vector, row, tail, view
from ..operators import block, evaluate, gamma_trace, quadratic, set_terms, unpack_gain
from ..records import DECREASE, FIRST_LIMIT, RUNNING, STATE, gamma_of, limits_offset, multipliers_of
from .workspace import Riccati


@inline
def cost_bound(riccati: Riccati) -> float:
    """gamma, which is x'Px."""
    return quadratic(riccati.equation.P, riccati.step.state.x, riccati.step.lmi.n)


@kernel
def _write_core(riccati: Riccati, y: Vector) -> None:
    lmi, X, F, gamma = riccati.step.lmi, riccati.equation.X, riccati.equation.F, cost_bound(riccati)
    for place in range(lmi.gamma_at):
        i, j = lmi.entry_row[place], lmi.entry_column[place]
        y[place] = gamma * (X[i, j] if i < lmi.n else dot(row(F, i - lmi.n), row(X, j), lmi.n))
    y[lmi.gamma_at] = gamma


@kernel
def keeps_limits(riccati: Riccati) -> bool:
    """Whether the ellipsoid of P through the state keeps every limit under the gain F."""
    step, lmi = riccati.step, riccati.step.lmi
    _write_core(riccati, riccati.system.column)
    unpack_gain(step, riccati.system.column)
    for index in range(FIRST_LIMIT, lmi.cone_count):
        cone = lmi.cones[index]
        set_terms(step, cone, step.values.linear)
        if not block_holds(step, cone, step.values.linear, step.state.limit_scale):
            return False
    return True


@kernel
def set_dual_corner(riccati: Riccati, worst_t: Matrix) -> Matrix:
    """Set and return the multipliers' corner of Z, from the worst case or from the dual iterate."""
    step = riccati.step
    n, rows, Z = step.lmi.n, step.lmi.rows, block(step.point.Z, step.lmi.cones[DECREASE])
    multiply(riccati.weighted_t, riccati.equation.gramian, worst_t, n, rows, n)
    multiply(Z, worst_t, riccati.weighted_t, rows, rows, n)
    if riccati.edge.weight > 0.0:  # an optimum on the edge has a further part (`secant.py`)
        mix_squares(Z, 1.0, riccati.edge.weight, riccati.edge.D, rows)
    return Z


@inline
def _write_dual(riccati: Riccati) -> float:
    """Write Z, and return the factor by which it was scaled to satisfy gamma's dual equation."""
    step, eq, scratch = riccati.step, riccati.equation, riccati.system.matrix
    lmi, point, decrease = step.lmi, step.point, step.lmi.cones[DECREASE]
    n, rows, width = lmi.n, lmi.rows, padded(lmi.n)
    bare = 1.0 / (1.0 + eq.margin)  # the dual point is exact for P without its margin
    J, J_t = view(scratch, 0, width), view(scratch, decrease.stride * width, decrease.stride)
    clear(scratch, decrease.stride * width)
    copy(scratch, row(eq.worst, 0), rows * width)
    scale(row(J, rows), bare, row(eq.P, 0), n * width)
    copy(row(J, rows + n), row(eq.WK, padded(rows)), (n + lmi.m) * width)
    transpose(J_t, J, decrease.size, n)
    weighted = view(scratch, 0, decrease.stride)
    multiply(weighted, eq.gramian, J_t, n, decrease.size, n)
    Z, state, Px = block(point.Z, decrease), block(point.Z, lmi.cones[STATE]), step.work.flat
    clear(tail(point.Z, decrease.stride**2), lmi.length - decrease.stride**2)
    multiply(Z, J_t, weighted, decrease.size, decrease.size, n)
    if riccati.edge.weight > 0.0:
        mix_squares(Z, 1.0, riccati.edge.weight, riccati.edge.D, rows)
    clear(Px, n)
    for i in range(n):
        Px[i] = bare * dot(row(eq.P, i), step.state.x, n)
    for i in range(n):
        combine(row(state, i), Px[i], Px, bare**2 * eq.regulariser, row(eq.P, i), n)
    for index in range(lmi.cone_count):
        point.on[index] = index < FIRST_LIMIT
    factor = 1.0 / gamma_trace(lmi, Z)
    scale(point.Z, factor, point.Z, limits_offset(lmi))
    return factor


@kernel
def submit(riccati: Riccati, with_dual: bool) -> int:
    """Hand the converged solution to the certificate, and return its verdict. ``with_dual`` needs
    prices at the worst case. Without it, the primal point is only offered as a safe answer."""
    step, verdict = riccati.step, RUNNING
    s, unit = multipliers_of(step), step.prices.unit
    _write_core(riccati, step.point.y)
    gamma = gamma_of(step, step.point)
    scale(s, gamma, s, step.point.count)
    evaluate(step)
    if with_dual:
        step.prices.unit = unit * _write_dual(riccati)
        verdict = judge_point(step)
        step.prices.unit = unit
    else:
        offer(step)
    scale(s, 1.0 / gamma, s, step.point.count)
    return verdict
