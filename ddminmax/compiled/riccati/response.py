"""The right-hand side of the Riccati equation: the best gain and the worst case at one P and M.

It goes through N's Cholesky factor and not its inverse, as N may be nearly singular.
"""

from math import sqrt

from ..cholesky import cholesky, invert, invert_factor, square_factor
from ..dense import (
    accumulate,
    area,
    clear,
    combine,
    copy,
    multiply,
    padded,
    symmetrise,
    tile_dot,
    transpose,
)
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, row, view
from .workspace import Riccati


@inline
def _whiten(riccati: Riccati) -> bool:
    """Set X, and the whitening of N."""
    eq, N, n, rows = riccati.equation, riccati.square, riccati.step.lmi.n, riccati.step.lmi.rows
    copy(row(riccati.states, 0), row(eq.P, 0), area(n))
    if not cholesky(riccati.states, n):
        return False
    invert(eq.X, riccati.states, riccati.other_states, n)
    copy(row(N, 0), row(eq.M, 0), area(rows))
    for i in range(n):
        combine(row(N, i), 1.0, row(N, i), 1.0, row(eq.X, i), n)
    if not cholesky(N, rows):
        return False
    invert_factor(eq.whitening, N, rows)
    return True


@inline
def _choose_gain(riccati: Riccati, white: Matrix) -> bool:
    """Correct F to the best gain, and set ``white`` to the whitened Psi [I; F].

    Where N is nearly singular, F cancels a huge term. A correction keeps the digits that a fresh
    solution would lose.
    """
    eq, plant, lmi = riccati.equation, riccati.plant, riccati.step.lmi
    n, m, rows, G = lmi.n, lmi.m, lmi.rows, riccati.inputs
    whitening_t, loop, slope = riccati.square, riccati.tall, riccati.coupling
    transpose(whitening_t, eq.whitening, rows, rows)
    copy(row(loop, 0), row(plant.Psi_x, 0), padded(rows) * padded(n))
    accumulate(loop, 1.0, plant.Psi_u_t, eq.F, rows, n, m)
    multiply(white, whitening_t, loop, rows, n, rows)
    multiply(eq.reach_t, plant.Psi_u, whitening_t, m, rows, rows)
    reach = riccati.square
    transpose(reach, eq.reach_t, m, rows)
    copy(row(G, 0), row(plant.cost_uu, 0), area(m))
    accumulate(G, 1.0, reach, reach, m, m, rows)
    if not cholesky(G, m):
        return False
    invert(eq.gain_hessian_inv, G, view(riccati.step.work.flat, 0, padded(m)), m)
    copy(row(slope, 0), row(plant.cost_ux, 0), padded(m) * padded(n))
    accumulate(slope, 1.0, plant.cost_uu, eq.F, m, n, m)
    accumulate(slope, 1.0, reach, white, m, n, rows)
    multiply(loop, eq.gain_hessian_inv, slope, m, n, m)
    combine(row(eq.F, 0), 1.0, row(eq.F, 0), -1.0, row(loop, 0), padded(m) * padded(n))
    accumulate(white, -1.0, eq.reach_t, loop, rows, n, m)
    return True


@kernel
def set_sensitivity(riccati: Riccati) -> None:
    """Set the sensitivity of the worst case to M: N^-1, less what a change of gain cancels."""
    eq, m, rows = riccati.equation, riccati.step.lmi.m, riccati.step.lmi.rows
    reach, T_t, made_up = riccati.square, riccati.flat, riccati.other_square
    transpose(reach, eq.reach_t, m, rows)
    multiply(T_t, reach, eq.whitening, m, rows, rows)
    multiply(made_up, eq.gain_hessian_inv, T_t, m, rows, m)
    square_factor(eq.sensitivity, eq.whitening, rows)
    accumulate(eq.sensitivity, -1.0, T_t, made_up, rows, rows, m)


@inline
def power(riccati: Riccati, doubling: int) -> Matrix:
    """The worst-case loop to the power 2^doubling."""
    n = riccati.step.lmi.n
    return view(riccati.equation.powers, doubling * area(n), padded(n))


@kernel
def relative_norm(riccati: Riccati, change: Matrix) -> float:
    """The Frobenius norm of a symmetric change of P, in the coordinates where P is the identity."""
    n, relative = riccati.step.lmi.n, riccati.states
    multiply(relative, riccati.equation.X, change, n, n, n)
    transpose(riccati.other_states, relative, n, n)
    return sqrt(abs(tile_dot(row(relative, 0), row(riccati.other_states, 0), area(n))))


@kernel
def evaluate_equation(riccati: Riccati) -> bool:
    """Find the best gain and the worst case at P and M; False if there is no worst case."""
    eq, plant, lmi = riccati.equation, riccati.plant, riccati.step.lmi
    n, m, rows, R = lmi.n, lmi.m, lmi.rows, eq.residual
    white, worst, paid = riccati.other_square, riccati.square, riccati.coupling
    if not (_whiten(riccati) and _choose_gain(riccati, white)):
        return False
    multiply(eq.worst_t, white, eq.whitening, n, rows, rows)
    transpose(worst, eq.worst_t, n, n)
    clear(eq.powers, area(n))
    accumulate(power(riccati, 0), 1.0 + eq.margin, eq.X, worst, n, n, n)
    cross = row(plant.cost_ux, 0)  # twice, as R is symmetrised below
    combine(row(paid, 0), 1.0, cross, 1.0, cross, padded(m) * padded(n))
    accumulate(paid, 1.0, plant.cost_uu, eq.F, m, n, m)
    copy(row(R, 0), row(plant.cost_xx, 0), area(n))
    accumulate(R, 1.0, eq.F, paid, n, n, m)
    accumulate(R, 1.0, white, white, n, n, rows)
    combine(row(R, 0), 1.0 + eq.margin, row(R, 0), -1.0, row(eq.P, 0), area(n))
    symmetrise(R, n)
    eq.error = relative_norm(riccati, R)
    return True
