"""The H-infinity Riccati equation of the worst case for given multipliers, by Newton's method.

Let X = P^-1, M = sum_j s_j (V_j - E), N = diag(X, 0) + M and K = [I; F]. Psi stacks the fitted
plant on its uncertainty, and C'C is the stage cost. The decrease block then holds if

    N > 0   and   P > K'W'W K,   where W = [N^-1/2 Psi; C].

The least such P makes this an equation, with F the solution of a least-squares problem in W. N may
be nearly singular, so W comes from its Cholesky factor and not from its inverse. The derivative in
P is a Lyapunov operator in the closed loop A of the worst case. So each Newton step is a sum over
the powers of A, which repeated squaring makes short. All matrices keep zeros in their padding.
"""

from math import sqrt

from ..certificate import DIAGONAL_MARGIN
from ..cholesky import cholesky, invert, invert_factor, square_factor
from ..dense import (
    accumulate,
    area,
    clear,
    combine,
    copy,
    copy_square,
    mix_squares,
    multiply,
    padded,
    symmetrise,
    tile_dot,
    transpose,
)
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, corner, row, view
from .workspace import Riccati

ROUGH = 1e-2  # a relative residual that will do until the last iteration
_QUICK = 64.0  # for a loop that takes more steps than this to decay, the residual must be smaller
_MOST_CORRECTIONS = 8  # the Newton steps for one solution, and one more for each state
# A longer correction, relative to P, overshoots on a slow plant, to where the loop is unstable.
_LONGEST = 2.0
_UNSTABLE = 1e12  # a power of A whose squared norm passes this shows that the loop diverges
_NEGLIGIBLE = 0.01  # the terms that a sum along the loop leaves out, as a share of the accuracy
_LEAST_MARGIN = 2e-12  # the certificate's own margin and rounding must fit inside it
# The margin raises gamma, and an error in P leaves a dual residual; each gets this share of tol.
_SHARE = 0.03
# The certificate's margin grows with the condition number of P. Ours is then up to ten times that,
# as long as it costs no more than a quarter of tol.
_SAFETY, _MOST_SHARE = 10.0, 0.25


@kernel
def start_nominal(riccati: Riccati) -> None:
    """Go to the least-squares plant's LQR, whose P is the identity in these coordinates."""
    eq, n, m = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.m
    clear(row(eq.P, 0), area(n))
    for i in range(n):
        eq.P[i, i] = 1.0
    copy_square(eq.X, eq.P, n)
    copy(row(eq.F, 0), row(riccati.nominal_gain, 0), padded(m) * padded(n))
    eq.margin, eq.accuracy = _LEAST_MARGIN, 0.5 * _LEAST_MARGIN


@inline
def _whiten(riccati: Riccati) -> bool:
    """Set X and W from P and M; False if P or N is not positive definite."""
    eq, N, lmi = riccati.equation, riccati.square, riccati.step.lmi
    n, rows = lmi.n, lmi.rows
    copy_square(riccati.states, eq.P, n)
    if not cholesky(riccati.states, n):
        return False
    invert(eq.X, riccati.states, riccati.other_states, n)
    copy_square(N, eq.M, rows)
    mix_squares(N, 1.0, 1.0, eq.X, n)
    if not cholesky(N, rows):
        return False
    invert_factor(eq.whitening, N, rows)
    transpose(riccati.square, eq.whitening, rows, rows)
    for strip in range(padded(rows) >> 2):  # the whitening is triangular, which halves the work
        i = 4 * strip
        part, depth = corner(riccati.square, 0, i), min(i + 4, rows)
        multiply(corner(eq.W_x, i, 0), part, eq.Psi_x, 4, n, depth)
        multiply(corner(eq.W_u, i, 0), part, eq.Psi_u, 4, lmi.m, depth)
    return True


@inline
def _choose_gain(riccati: Riccati, stacked: int) -> bool:
    """Set the F that minimises W K, and that product. Where N is nearly singular, F cancels a huge
    term. Correcting the last F keeps the digits that solving the normal equations anew loses."""
    eq, n, m = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.m
    slope, excess = riccati.wide, riccati.tall
    multiply(riccati.inputs, eq.W_u, eq.W_u, m, m, stacked)
    if not cholesky(riccati.inputs, m):
        return False
    invert(eq.input_inverse, riccati.inputs, view(riccati.step.work.flat, 0, padded(m)), m)
    transpose(eq.W_u_t, eq.W_u, stacked, m)
    copy(row(eq.WK, 0), row(eq.W_x, 0), stacked * padded(n))
    accumulate(eq.WK, 1.0, eq.W_u_t, eq.F, stacked, n, m)
    multiply(slope, eq.W_u, eq.WK, m, n, stacked)
    multiply(excess, eq.input_inverse, slope, m, n, m)
    combine(row(eq.F, 0), 1.0, row(eq.F, 0), -1.0, row(excess, 0), m * padded(n))
    accumulate(eq.WK, -1.0, eq.W_u_t, excess, stacked, n, m)
    return True


@inline
def power(riccati: Riccati, doubling: int) -> Matrix:
    """The worst-case loop A to the power 2^doubling."""
    n = riccati.step.lmi.n
    return view(riccati.equation.powers, doubling * area(n), padded(n))


@kernel
def _relative_norm(riccati: Riccati, change: Matrix) -> float:
    """The Frobenius norm of a symmetric change of P, in the coordinates where P is the identity."""
    n, relative = riccati.step.lmi.n, riccati.states
    multiply(relative, riccati.equation.X, change, n, n, n)
    transpose(riccati.other_states, relative, n, n)
    return sqrt(abs(tile_dot(row(relative, 0), row(riccati.other_states, 0), area(n))))


@kernel
def linearise(riccati: Riccati, accuracy: float) -> bool:
    """Set the gain, the worst case, the residual and the powers of A at the current P and M. Tell
    whether there is a worst case, and its loop is stable."""
    eq, lmi, R = riccati.equation, riccati.step.lmi, riccati.equation.residual
    n, rows, stacked = lmi.n, lmi.rows, padded(lmi.rows) + lmi.n + lmi.m
    if not (_whiten(riccati) and _choose_gain(riccati, stacked)):
        return False
    multiply(R, eq.WK, eq.WK, n, n, stacked)
    mix_squares(R, 1.0 + eq.margin, -1.0, eq.P, n)
    eq.error = _relative_norm(riccati, R)
    multiply(eq.worst_t, eq.WK, eq.whitening, n, rows, rows)
    transpose(eq.worst, eq.worst_t, n, rows)
    clear(eq.powers, area(n))
    accumulate(power(riccati, 0), 1.0 + eq.margin, eq.X, eq.worst, n, n, n)
    for doubling in range(eq.most_doublings):
        A = power(riccati, doubling)
        if doubling > 0:
            transpose(riccati.states, power(riccati, doubling - 1), n, n)
            multiply(A, riccati.states, power(riccati, doubling - 1), n, n, n)
        size = tile_dot(row(A, 0), row(A, 0), area(n))
        if not size < _UNSTABLE:
            return False
        if size * size < _NEGLIGIBLE * accuracy:
            eq.doublings = doubling + 1
            return True
    return False


@kernel
def sum_along_loop(riccati: Riccati, S: Matrix, is_cost: bool) -> None:
    """Solve a Lyapunov equation in place: a Gramian S becomes S + A S A' + A^2 S A^2' + ..., and a
    cost becomes S + A'S A + A^2'S A^2 + ..."""
    n, product = riccati.step.lmi.n, riccati.states
    for doubling in range(riccati.equation.doublings):
        A = power(riccati, doubling)
        if not is_cost:
            transpose(riccati.other_states, A, n, n)
            A = riccati.other_states
        multiply(product, S, A, n, n, n)
        accumulate(S, 1.0, A, product, n, n, n)


@kernel
def _correct(riccati: Riccati) -> None:
    """Take a damped Newton step: sum the residual along the loop, in place, and add that to P."""
    eq, n = riccati.equation, riccati.step.lmi.n
    sum_along_loop(riccati, eq.residual, True)
    length = _LONGEST / max(_relative_norm(riccati, eq.residual), _LONGEST)
    mix_squares(eq.P, 1.0, length, eq.residual, n)
    symmetrise(eq.P, n)


@kernel
def converge(riccati: Riccati, accuracy: float) -> bool:
    """Correct P until the relative residual is within ``accuracy``; False if that fails."""
    eq, riccati.solved = riccati.equation, 0
    for _ in range(_MOST_CORRECTIONS + riccati.step.lmi.n):
        if not linearise(riccati, accuracy):
            return False
        # A slow loop amplifies the residual, so a small one does not yet show that P exists.
        slowness = max(2.0**eq.doublings / _QUICK, 1.0)
        if eq.error <= max(accuracy / slowness, min(accuracy, eq.accuracy)):
            riccati.solved = 1
            return True
        _correct(riccati)
    return False


@kernel
def advance_equation(riccati: Riccati, length: float) -> None:
    """Keep P as `last_P`. Then add this much of `change` to M, and move P to first order."""
    eq, n, rows = riccati.equation, riccati.step.lmi.n, riccati.step.lmi.rows
    copy_square(riccati.last_P, eq.P, n)
    mix_squares(eq.M, 1.0, length, riccati.change, rows)
    multiply(riccati.tall, riccati.change, eq.worst, rows, n, rows)
    accumulate(eq.residual, -length, eq.worst, riccati.tall, n, n, rows)
    _correct(riccati)


@kernel
def set_sensitivity(riccati: Riccati) -> None:
    """Set the sensitivity of the worst case to M. It is N^-1, less what a change of F cancels."""
    eq, m, rows = riccati.equation, riccati.step.lmi.m, riccati.step.lmi.rows
    multiply(riccati.wide, eq.W_u, eq.whitening, m, rows, rows)
    multiply(riccati.square, eq.input_inverse, riccati.wide, m, rows, m)
    square_factor(eq.sensitivity, eq.whitening, rows)
    accumulate(eq.sensitivity, -1.0, riccati.wide, riccati.square, rows, rows, m)


@kernel
def sum_gramian(riccati: Riccati) -> None:
    """Set Sigma, the sum of x x' + regulariser X along the loop."""
    eq, x, n = riccati.equation, riccati.step.state.x, riccati.step.lmi.n
    for i in range(n):
        combine(row(eq.gramian, i), x[i], x, eq.regulariser, row(eq.X, i), n)
    sum_along_loop(riccati, eq.gramian, False)


@kernel
def fit_margin(riccati: Riccati, gamma: float) -> None:
    """Set the margin and the accuracy that `tol` can afford, given the Gramian."""
    eq, n = riccati.equation, riccati.step.lmi.n
    P, X = row(eq.P, 0), row(eq.X, 0)
    duration = tile_dot(row(eq.gramian, 0), P, area(n)) / gamma  # x's decay time in steps
    condition = sqrt(tile_dot(P, P, area(n)) * tile_dot(X, X, area(n)) / n)  # an estimate for P
    affordable = riccati.step.settings.tol / duration
    needed = min(_SAFETY * DIAGONAL_MARGIN * condition, _MOST_SHARE * affordable)
    eq.margin = max(_SHARE * affordable, needed, _LEAST_MARGIN)
    eq.accuracy = 0.5 * max(_SHARE * affordable / condition, _LEAST_MARGIN)
