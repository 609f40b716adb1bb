"""The Riccati equation of the worst case, for given multipliers.

With X the inverse of P, N = diag(X, 0) + M and K = [I; F], the decrease block holds if

    N > 0   and   P > K' (C'C + Psi' N^-1 Psi) K.

The least such P makes this an equation, at the best F. Its derivative in P is that of a Lyapunov
equation in the worst-case loop A, so each Newton step is one sum over the powers of A.
All matrices here keep zeros in their padding.
"""

from math import sqrt

from ..certificate import DIAGONAL_MARGIN
from ..cholesky import cholesky, invert, invert_factor, square_factor
from ..dense import (
    accumulate,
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
from .workspace import DOUBLINGS, Riccati

ROUGH = 1e-2  # a relative residual that will do until the last iteration
_MOST_CORRECTIONS = 8
_UNSTABLE = 1e12  # the square of a power that shows the loop to diverge
_LEAST_MARGIN = 2e-12  # the certificate's own margin and rounding must fit inside it
# The margin raises gamma, and a miss leaves a dual residual; each gets this share of tol.
_SHARE = 0.03
# Where P is ill-conditioned, the certificate's margin counts many times, and ours may take more.
_ROOM, _MOST_SHARE = 10.0, 0.25


@inline
def area(size: int) -> int:
    return padded(size) * padded(size)


@kernel
def start_nominal(riccati: Riccati) -> None:
    """Go to the least-squares plant's LQR, whose P is the identity in these coordinates."""
    eq, n, m = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.m
    clear(row(eq.P, 0), area(n))
    for i in range(n):
        eq.P[i, i] = 1.0
    copy(row(eq.X, 0), row(eq.P, 0), area(n))
    copy(row(eq.F, 0), row(riccati.plant.nominal_gain, 0), padded(m) * padded(n))
    eq.margin, eq.accuracy = _LEAST_MARGIN, 0.5 * _LEAST_MARGIN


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
    invert(eq.softness, G, view(riccati.step.scratch, 0, padded(m)), m)
    copy(row(slope, 0), row(plant.cost_ux, 0), padded(m) * padded(n))
    accumulate(slope, 1.0, plant.cost_uu, eq.F, m, n, m)
    accumulate(slope, 1.0, reach, white, m, n, rows)
    multiply(loop, eq.softness, slope, m, n, m)
    combine(row(eq.F, 0), 1.0, row(eq.F, 0), -1.0, row(loop, 0), padded(m) * padded(n))
    accumulate(white, -1.0, eq.reach_t, loop, rows, n, m)
    return True


@kernel
def set_yielding(riccati: Riccati) -> None:
    """N^-1, less what the gain makes up for."""
    eq, m, rows = riccati.equation, riccati.step.lmi.m, riccati.step.lmi.rows
    reach, T_t, made_up = riccati.square, riccati.flat, riccati.other_square
    transpose(reach, eq.reach_t, m, rows)
    multiply(T_t, reach, eq.whitening, m, rows, rows)
    multiply(made_up, eq.softness, T_t, m, rows, m)
    square_factor(eq.yielding, eq.whitening, rows)
    accumulate(eq.yielding, -1.0, T_t, made_up, rows, rows, m)


@inline
def power(riccati: Riccati, doubling: int) -> Matrix:
    n = riccati.step.lmi.n
    return view(riccati.equation.powers, doubling * area(n), padded(n))


@kernel
def _respond(riccati: Riccati) -> bool:
    """Find the best gain and the worst case at P and M; False if there is no worst case."""
    eq, plant, lmi = riccati.equation, riccati.plant, riccati.step.lmi
    n, m, rows, R, relative = lmi.n, lmi.m, lmi.rows, eq.residual, riccati.states
    white, worst, paid = riccati.other_square, riccati.square, riccati.coupling
    if not (_whiten(riccati) and _choose_gain(riccati, white)):
        return False
    multiply(eq.worst_t, white, eq.whitening, n, rows, rows)
    transpose(worst, eq.worst_t, n, n)
    clear(eq.powers, area(n))
    accumulate(power(riccati, 0), 1.0 + eq.margin, eq.X, worst, n, n, n)
    combine(
        row(paid, 0), 2.0, row(plant.cost_ux, 0), 0.0, row(plant.cost_ux, 0), padded(m) * padded(n)
    )
    accumulate(paid, 1.0, plant.cost_uu, eq.F, m, n, m)
    copy(row(R, 0), row(plant.cost_xx, 0), area(n))
    accumulate(R, 1.0, eq.F, paid, n, n, m)
    accumulate(R, 1.0, white, white, n, n, rows)
    combine(row(R, 0), 1.0 + eq.margin, row(R, 0), -1.0, row(eq.P, 0), area(n))
    symmetrise(R, n)
    multiply(relative, eq.X, R, n, n, n)
    transpose(riccati.other_states, relative, n, n)
    eq.miss = sqrt(abs(tile_dot(row(relative, 0), row(riccati.other_states, 0), area(n))))
    return True


@kernel
def _raise_loop(riccati: Riccati, negligible: float) -> bool:
    """Square the loop until what is left of its sums is ``negligible``; False if it is unstable."""
    n, transposed = riccati.step.lmi.n, riccati.states
    for doubling in range(DOUBLINGS):
        A = power(riccati, doubling)
        if doubling > 0:
            half = power(riccati, doubling - 1)
            transpose(transposed, half, n, n)
            multiply(A, transposed, half, n, n, n)
        size = tile_dot(row(A, 0), row(A, 0), area(n))
        if not size < _UNSTABLE:
            return False
        if size * size < negligible:
            riccati.equation.doublings = doubling + 1
            return True
    return False


@kernel
def correct(riccati: Riccati) -> None:
    """Add to P the sum of the residual along the loop: one Newton step. The residual is spent."""
    eq, n, product = riccati.equation, riccati.step.lmi.n, riccati.states
    for doubling in range(eq.doublings):
        A = power(riccati, doubling)
        multiply(product, eq.residual, A, n, n, n)
        accumulate(eq.residual, 1.0, A, product, n, n, n)
    combine(row(eq.P, 0), 1.0, row(eq.P, 0), 1.0, row(eq.residual, 0), area(n))
    symmetrise(eq.P, n)


@kernel
def converge(riccati: Riccati, accuracy: float) -> bool:
    """Correct P until the relative residual is within ``accuracy``; False if that fails."""
    for _ in range(_MOST_CORRECTIONS):
        if not (_respond(riccati) and _raise_loop(riccati, 0.01 * accuracy)):
            break
        if riccati.equation.miss <= accuracy:
            riccati.solved = 1
            return True
        correct(riccati)
    riccati.solved = 0
    return False


@kernel
def sum_along_loop(riccati: Riccati, S: Matrix) -> None:
    """S = S + A S A' + A^2 S A^2' + ..."""
    n, A_t, product = riccati.step.lmi.n, riccati.other_states, riccati.states
    for doubling in range(riccati.equation.doublings):
        transpose(A_t, power(riccati, doubling), n, n)
        multiply(product, S, A_t, n, n, n)
        accumulate(S, 1.0, A_t, product, n, n, n)


@kernel
def sum_gramian(riccati: Riccati) -> None:
    """Sum x x' + spread X along the loop."""
    eq, x, n = riccati.equation, riccati.step.x, riccati.step.lmi.n
    for i in range(n):
        combine(row(eq.gramian, i), x[i], x, eq.spread, row(eq.X, i), n)
    sum_along_loop(riccati, eq.gramian)


@kernel
def fit_margin(riccati: Riccati, gamma: float) -> None:
    """Set the margin and the accuracy that `tol` can afford, given the Gramian."""
    eq, n = riccati.equation, riccati.step.lmi.n
    P, X = row(eq.P, 0), row(eq.X, 0)
    stay = tile_dot(row(eq.gramian, 0), P, area(n)) / gamma  # the steps that x lasts
    shape = sqrt(tile_dot(P, P, area(n)) * tile_dot(X, X, area(n)) / n)  # about P's condition
    affordable = riccati.step.tol / stay
    needed = min(_ROOM * DIAGONAL_MARGIN * shape, _MOST_SHARE * affordable)
    eq.margin = max(_SHARE * affordable, needed, _LEAST_MARGIN)
    eq.accuracy = 0.5 * max(_SHARE * affordable / shape, _LEAST_MARGIN)
