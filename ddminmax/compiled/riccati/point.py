"""From the Riccati equation to a point of the SDP, which the certificate judges like any other.

The primal point is K = gamma [I; F] X with t = gamma s. The decrease block is then singular on
J = [worst; P; C [I; F]], and its dual is J Sigma J'. The state's dual is P (x x' + r X) P, for
the regulariser r. While the iteration runs, the step's point holds s itself, and its dual slack z.
"""

from ..certificate import block_holds, judge, offer
from ..dense import accumulate, clear, combine, copy, dot, multiply, padded, scale, transpose
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Vector, corner, row, tail, view
from ..operators import block, evaluate, gamma_trace, quadratic, set_terms, unpack_gain
from ..records import DECREASE, FIRST_LIMIT, STATE, gamma_of, multipliers_of
from .equation import converge, correct
from .workspace import Riccati


@inline
def cost_bound(riccati: Riccati) -> float:
    """gamma, which is x'Px."""
    return quadratic(riccati.equation.P, riccati.step.state.x, riccati.step.lmi.n)


@kernel
def _write_core(riccati: Riccati, y: Vector) -> None:
    lmi, X, gamma = riccati.step.lmi, riccati.equation.X, cost_bound(riccati)
    n, F, place = lmi.n, riccati.equation.F, 0
    for i in range(n + lmi.m):
        for j in range(min(i + 1, n)):
            y[place] = gamma * (X[i, j] if i < n else dot(row(F, i - n), row(X, j), n))
            place += 1
    y[place] = gamma


@kernel
def keeps_limits(riccati: Riccati) -> bool:
    """Whether the ellipsoid of P through the state keeps every limit under the gain F."""
    step, lmi = riccati.step, riccati.step.lmi
    _write_core(riccati, riccati.matrix)
    unpack_gain(step, riccati.matrix)
    for index in range(FIRST_LIMIT, lmi.cone_count):
        cone = lmi.cones[index]
        set_terms(step, cone, step.values.linear)
        if not block_holds(step, cone, step.values.linear, step.state.limit_scale):
            return False
    return True


@kernel
def _scale_multipliers(riccati: Riccati, factor: float) -> None:
    t = multipliers_of(riccati.step)
    scale(t, factor, t, riccati.step.point.count)


@kernel
def _write_primal(riccati: Riccati) -> float:
    """Evaluate the primal point, and return its gamma."""
    step = riccati.step
    _write_core(riccati, step.point.y)
    gamma = gamma_of(step, step.point)
    _scale_multipliers(riccati, gamma)
    evaluate(step)
    return gamma


@kernel
def _add_edge(riccati: Riccati, Z: Matrix) -> None:
    edge, rows = riccati.edge, riccati.step.lmi.rows
    for i in range(rows if edge.weight > 0.0 else 0):
        combine(row(Z, i), 1.0, row(Z, i), edge.weight, row(edge.W, i), rows)


@inline
def _write_dual(riccati: Riccati) -> None:
    """The multipliers' corner must have been priced at the worst case."""
    step, eq = riccati.step, riccati.equation
    lmi, point, C_t = step.lmi, step.point, riccati.plant.cost_t
    n, rows, decrease = lmi.n, lmi.rows, lmi.cones[DECREASE]
    bare = 1.0 / (1.0 + eq.margin)  # the dual point is exact for P without its margin
    stride = decrease.stride + 4  # the parts of J start between the lanes
    J_t = view(riccati.matrix, 0, stride)
    weighted = view(riccati.matrix, padded(n) * stride, stride)
    clear(riccati.matrix, padded(n) * stride)
    on_cost = corner(J_t, 0, rows + n)
    for i in range(n):
        copy(row(J_t, i), row(eq.worst_t, i), rows)
        scale(tail(row(J_t, i), rows), bare, row(eq.P, i), n)
        copy(row(on_cost, i), row(C_t, i), n + lmi.m)
    accumulate(on_cost, 1.0, eq.F, corner(C_t, n, 0), n, n + lmi.m, lmi.m)
    multiply(weighted, eq.gramian, J_t, n, decrease.size, n)
    Z, state, Px = block(point.Z, decrease), block(point.Z, lmi.cones[STATE]), step.work.flat
    clear(tail(point.Z, decrease.stride**2), lmi.length - decrease.stride**2)
    multiply(Z, J_t, weighted, decrease.size, decrease.size, n)
    _add_edge(riccati, Z)
    clear(Px, n)
    for i in range(n):
        Px[i] = bare * dot(row(eq.P, i), step.state.x, n)
    for i in range(n):
        combine(row(state, i), Px[i], Px, bare**2 * eq.regulariser, row(eq.P, i), n)
    factor = 1.0 / gamma_trace(lmi, Z)
    scale(point.Z, factor, point.Z, lmi.cones[STATE].offset + padded(n) ** 2)
    step.prices.unit *= factor
    for index in range(lmi.cone_count):
        point.on[index] = index < FIRST_LIMIT


@kernel
def submit(riccati: Riccati) -> int:
    """Return the certificate's verdict on the converged and priced point."""
    gamma, unit = _write_primal(riccati), riccati.step.prices.unit
    _write_dual(riccati)
    verdict = judge(riccati.step)
    _scale_multipliers(riccati, 1.0 / gamma)
    riccati.step.prices.unit = unit
    return verdict


@kernel
def offer_iterate(riccati: Riccati) -> None:
    """Any multipliers give a safe answer, if it keeps the limits: offer the present ones."""
    if converge(riccati, riccati.equation.accuracy):
        gamma = _write_primal(riccati)
        offer(riccati.step)
        _scale_multipliers(riccati, 1.0 / gamma)


@kernel
def set_dual_corner(riccati: Riccati, worst_t: Matrix) -> None:
    """Set the multipliers' corner of Z from the worst case, or from the dual iterate."""
    step = riccati.step
    n, rows, Z = step.lmi.n, step.lmi.rows, block(step.point.Z, step.lmi.cones[DECREASE])
    multiply(riccati.weighted_t, riccati.equation.gramian, worst_t, n, rows, n)
    multiply(Z, worst_t, riccati.weighted_t, rows, rows, n)
    _add_edge(riccati, Z)


@kernel
def reset_dual(riccati: Riccati) -> None:
    """Make the worst case the dual iterate."""
    size = padded(riccati.step.lmi.n) * padded(riccati.step.lmi.rows)
    copy(row(riccati.dual_t, 0), row(riccati.equation.worst_t, 0), size)


@kernel
def advance_equation(riccati: Riccati, length: float) -> None:
    """Add this much of `change` to M, and move P to first order."""
    eq, n, rows = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.rows
    worst, pushed = riccati.square, riccati.other_square
    combine(row(eq.M, 0), 1.0, row(eq.M, 0), length, row(riccati.change, 0), padded(rows) ** 2)
    transpose(worst, eq.worst_t, n, rows)
    multiply(pushed, riccati.change, worst, rows, n, rows)
    accumulate(eq.residual, -length, worst, pushed, n, n, rows)
    correct(riccati)
