"""The Riccati equation of the worst case, for given multipliers.

With X the inverse of P, N = diag(X, 0) + M and K = [I; F], the decrease block holds if

    N > 0   and   P > K' (C'C + Psi' N^-1 Psi) K.

The least such P makes this an equation, at the best F. Its derivative in P is that of a Lyapunov
equation in the worst-case loop A, so each Newton step is one sum over the powers of A.
All matrices here keep zeros in their padding.
"""

from math import sqrt

from ..certificate import DIAGONAL_MARGIN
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
from ..machine.jit import kernel
from ..machine.memory import Matrix, row
from .response import evaluate_equation, power, relative_norm
from .workspace import Riccati

ROUGH = 1e-2  # a relative residual that will do until the last iteration
_QUICK = 64.0  # for a loop that takes more steps than this to decay, the residual must be smaller
_MOST_CORRECTIONS = 8  # and one more for each state
# A longer correction, relative to P, overshoots on a slow plant, to where the loop is unstable.
_LONGEST = 2.0
_UNSTABLE = 1e12  # the square of a power that shows the loop to diverge
_LEAST_MARGIN = 2e-12  # the certificate's own margin and rounding must fit inside it
# The margin raises gamma, and an error in P leaves a dual residual; each gets this share of tol.
_SHARE = 0.03
# The certificate's margin grows with the condition number of P. Ours is then up to ten times that,
# as long as it costs no more than a quarter of tol.
_ROOM, _MOST_SHARE = 10.0, 0.25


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


@kernel
def _square_loop(riccati: Riccati, negligible: float) -> bool:
    """Square the loop until what is left of its sums is ``negligible``; False if it is unstable."""
    n, transposed = riccati.step.lmi.n, riccati.states
    for doubling in range(riccati.equation.most_doublings):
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
def sum_costs(riccati: Riccati, S: Matrix) -> None:
    """S = S + A' S A + A^2' S A^2 + ..."""
    n, product = riccati.step.lmi.n, riccati.states
    for doubling in range(riccati.equation.doublings):
        A = power(riccati, doubling)
        multiply(product, S, A, n, n, n)
        accumulate(S, 1.0, A, product, n, n, n)


@kernel
def correct(riccati: Riccati) -> None:
    """Take a damped Newton step: sum the residual along the loop, in place, and add that to P."""
    eq, n = riccati.equation, riccati.step.lmi.n
    sum_costs(riccati, eq.residual)
    length = _LONGEST / max(relative_norm(riccati, eq.residual), _LONGEST)
    combine(row(eq.P, 0), 1.0, row(eq.P, 0), length, row(eq.residual, 0), area(n))
    symmetrise(eq.P, n)


@kernel
def linearise(riccati: Riccati, accuracy: float) -> bool:
    """Evaluate the equation at P; tell whether there is a worst case, and its loop is stable."""
    return evaluate_equation(riccati) and _square_loop(riccati, 0.01 * accuracy)


@kernel
def converge(riccati: Riccati, accuracy: float) -> bool:
    """Correct P until the relative residual is within ``accuracy``; False if that fails."""
    eq = riccati.equation
    for _ in range(_MOST_CORRECTIONS + riccati.step.lmi.n):
        if not linearise(riccati, accuracy):
            break
        # A slow loop amplifies the residual, so a small one does not yet show that P exists.
        slowness = max(2.0**eq.doublings / _QUICK, 1.0)
        if eq.error <= max(accuracy / slowness, min(accuracy, eq.accuracy)):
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
    """Sum x x' + regulariser X along the loop."""
    eq, x, n = riccati.equation, riccati.step.state.x, riccati.step.lmi.n
    for i in range(n):
        combine(row(eq.gramian, i), x[i], x, eq.regulariser, row(eq.X, i), n)
    sum_along_loop(riccati, eq.gramian)


@kernel
def fit_margin(riccati: Riccati, gamma: float) -> None:
    """Set the margin and the accuracy that `tol` can afford, given the Gramian."""
    eq, n = riccati.equation, riccati.step.lmi.n
    P, X = row(eq.P, 0), row(eq.X, 0)
    duration = tile_dot(row(eq.gramian, 0), P, area(n)) / gamma  # x's decay time in steps
    condition = sqrt(tile_dot(P, P, area(n)) * tile_dot(X, X, area(n)) / n)  # of P
    affordable = riccati.step.settings.tol / duration
    needed = min(_ROOM * DIAGONAL_MARGIN * condition, _MOST_SHARE * affordable)
    eq.margin = max(_SHARE * affordable, needed, _LEAST_MARGIN)
    eq.accuracy = 0.5 * max(_SHARE * affordable / condition, _LEAST_MARGIN)
