"""Exact Newton steps, for a solve that is slow or has left the equation's solutions.

The Newton matrix takes P as fixed. The curvature through P grows with the uncertainty, and without
bound as the worst-case loop of a lightly damped plant nears instability. Forming it would take a
Lyapunov sum for each multiplier, but its product with one direction takes only two. So conjugate
gradients add it, with the Newton matrix as their preconditioner.
"""

from math import inf

from ..cholesky import solve
from ..dense import (
    accumulate,
    area,
    clear,
    combine,
    copy,
    dot,
    multiply,
    padded,
    scale,
    symmetrise,
    transpose,
)
from ..machine.jit import kernel
from ..machine.memory import Matrix, Vector, row, view
from ..operators import multiplier_adjoint, multiplier_terms
from .equation import sum_along_loop, sum_costs
from .response import power
from .workspace import Riccati

_MOST_ITERATIONS = 20  # a few are usual, as only the slowest modes add much curvature
_ACCURACY = 0.02  # the residual to reach, as a share of the right-hand side


@kernel
def _through_P(riccati: Riccati, dM: Matrix, share: float, out: Vector) -> None:
    """Set ``out`` to half the change of the gradient that the Newton matrix misses, for a change dM
    of M and with this ``share`` of the equation's residual removed. With the worst case a, its
    sensitivity Y and its first n rows a_x:

        dP     = the sum along the loop of  share residual - a' dM a
        da     = Y [X dP A; 0] - Y dM a,  whose last term the Newton matrix has
        dA     = X (da_x - dP A)
        dSigma = the sum along the loop of  dA Sigma A' + A Sigma dA'
        dZ     = da Sigma a' + a Sigma da' + a dSigma a'
    """
    eq, n, rows = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.rows
    worst, pushed, Y = riccati.square, riccati.other_square, eq.sensitivity
    one, other, dP = riccati.states, riccati.other_states, riccati.tall
    transpose(worst, eq.worst_t, n, rows)
    multiply(pushed, dM, worst, rows, n, rows)
    scale(row(dP, 0), share, row(eq.residual, 0), area(n))
    accumulate(dP, -1.0, worst, pushed, n, n, rows)
    sum_costs(riccati, dP)

    dZ, dSigma = worst, dP  # they take over the memory
    multiply(one, dP, power(riccati, 0), n, n, n)
    multiply(other, eq.X, one, n, n, n)
    multiply(riccati.flat, other, Y, n, rows, n)
    multiply(dZ, riccati.flat, riccati.weighted_t, rows, rows, n)
    accumulate(one, -1.0, Y, other, n, n, n)
    accumulate(one, 1.0, Y, pushed, n, n, rows)  # -P dA
    transpose(other, one, n, n)
    multiply(one, other, riccati.weighted_t, n, n, n)
    symmetrise(one, n)
    multiply(other, one, eq.X, n, n, n)
    multiply(dSigma, eq.X, other, n, n, n)  # the sum of this is -dSigma / 2
    sum_along_loop(riccati, dSigma)
    multiply(riccati.flat, dSigma, eq.worst_t, n, rows, n)
    accumulate(dZ, -1.0, riccati.flat, eq.worst_t, rows, rows, n)
    multiplier_adjoint(riccati.step, dZ, out)


@kernel
def refine(riccati: Riccati, factor: Matrix, square: float) -> None:
    """Correct `ds`, which solves the system with the Newton matrix alone. ``square`` is its product
    with the right-hand side."""
    step, k, cg = riccati.step, riccati.step.point.count, riccati.exact
    dM = view(step.work.flat, 0, padded(step.lmi.rows))
    multiplier_terms(step, riccati.ds, dM)
    combine(row(dM, 0), 1.0, row(dM, 0), 1.0, row(riccati.shift, 0), area(step.lmi.rows))
    _through_P(riccati, dM, 1.0, cg.residual)
    clear(cg.search, k)
    clear(cg.image, k)
    before = inf
    for _ in range(_MOST_ITERATIONS):
        copy(cg.work, cg.residual, k)
        solve(factor, cg.work, k)
        left = dot(cg.residual, cg.work, k)
        if left < _ACCURACY**2 * square:
            return
        combine(cg.search, 1.0, cg.work, left / before, cg.search, k)
        combine(cg.image, 1.0, cg.residual, left / before, cg.image, k)
        multiplier_terms(step, cg.search, dM)
        _through_P(riccati, dM, 0.0, cg.work)
        combine(cg.work, -1.0, cg.work, 1.0, cg.image, k)
        curvature, before = dot(cg.search, cg.work, k), left
        if not curvature > 0.0:
            return
        combine(riccati.ds, 1.0, riccati.ds, left / curvature, cg.search, k)
        combine(cg.residual, 1.0, cg.residual, -left / curvature, cg.work, k)
