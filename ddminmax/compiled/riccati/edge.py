"""The edge of the equation's solutions, where N turns singular as a single multiplier grows.

If the gain can cancel the worst case in N's weak direction, P stays finite there, and the optimum
may lie on the edge itself, as in the hard case of a trust region. That is common for a state built
from outputs. The dual point then needs a further part, W = N^-1 E N^-1, which holds s back.
"""

from math import inf, sqrt

from ..dense import accumulate, area, clear, combine, copy, multiply
from ..machine.jit import inline, kernel
from ..machine.memory import row
from ..operators import multiplier_adjoint, noise_trace
from .equation import sum_along_loop
from .workspace import Riccati

_NEAR = 0.2  # a growth of s cannot reach the edge if growth * tr(E N^-1) is below this
# The distance to the edge is a linear estimate. To allow for curvature, a step stops short by the
# share _CURVED * distance / s of it, and by at most _MOST_LEFT.
_CURVED, _MOST_LEFT = 2.0, 0.3


@kernel
def distance_to_edge(riccati: Riccati, growth: float) -> float:
    """Return the growth of s that would take 1 / tr(E N^-1) to zero if that were linear, and set W
    and its Gramian. Return inf if this ``growth`` stays far from there."""
    eq, edge, lmi = riccati.equation, riccati.edge, riccati.step.lmi
    n, rows, inverse, work = lmi.n, lmi.rows, riccati.shift, riccati.square
    noisy = lmi.noisy
    multiply(inverse, eq.whitening, eq.whitening, noisy, rows, rows)
    edge.weakness = noise_trace(lmi, inverse)
    if not growth * edge.weakness > _NEAR:
        return inf
    multiply(work, lmi.noise, inverse, noisy, rows, noisy)
    multiply(edge.W, inverse, work, rows, rows, noisy)
    multiply(work, edge.W, eq.X, n, n, n)
    clear(row(edge.gramian, 0), area(n))
    accumulate(edge.gramian, (1.0 + eq.margin) ** 2, eq.X, work, n, n, n)
    sum_along_loop(riccati, edge.gramian)
    multiply(riccati.weighted_t, edge.gramian, eq.worst_t, n, rows, n)
    copy(row(work, 0), row(edge.W, 0), area(rows))
    accumulate(work, 1.0, eq.worst_t, riccati.weighted_t, rows, rows, n)
    multiplier_adjoint(riccati.step, work, riccati.gradient)
    return -edge.weakness / riccati.gradient[0] if riccati.gradient[0] < 0.0 else inf


@inline
def share_to_leave(riccati: Riccati, distance: float) -> float:
    """Return the share of the estimated distance by which to stop short of the edge. The estimate
    is too long, the more so if N is nearly singular in several directions."""
    edge = riccati.edge
    alone = sqrt(noise_trace(riccati.step.lmi, edge.W)) / edge.weakness
    return 1.0 - alone * (1.0 - min(_CURVED * distance / riccati.weight, _MOST_LEFT))


@inline
def add_edge_dual(riccati: Riccati, saving: float) -> None:
    """Give W the weight that cancels the gradient in s. ``saving`` is gradient * distance."""
    eq, edge = riccati.equation, riccati.edge
    edge.weight, gramian = saving / edge.weakness, row(eq.gramian, 0)
    combine(gramian, 1.0, gramian, edge.weight, row(edge.gramian, 0), area(riccati.step.lmi.n))
    edge.s = riccati.weight
    copy(row(edge.P, 0), row(eq.P, 0), area(riccati.step.lmi.n))
