"""The search for a single multiplier s, by the secant method. Exact data have none at all.

The multiplier's score is one at the optimum, and its logarithm is nearly linear in log s. A secant
step is cheaper than a Newton matrix, and it sees all the curvature, so this search also serves
where the uncertainty is a large part of gamma.

As s grows, N turns singular at the *edge* of the equation's solutions. If the gain can cancel the
worst case in N's weak direction, P stays finite there, and the optimum may lie on the edge itself,
as in the hard case of a trust region. That is common for a state built from outputs. Newton steps
then approach the edge from inside, and the dual point gains a multiple of D = N^-1 E N^-1, which is
the dual variable of the constraint N > 0.
"""

from math import exp, inf, log, sqrt

from .. import trace
from ..control_step import budget
from ..dense import accumulate, area, clamp, clear, copy_square, mix_squares, multiply, scale
from ..machine.jit import inline, kernel
from ..machine.memory import row
from ..newton_matrix import group_matrix
from ..operators import multiplier_adjoint, noise_trace
from ..pricing import COMPLETE, price, take_seed
from ..records import OPTIMAL, RUNNING, multipliers_of
from .equation import (
    advance_equation,
    converge,
    fit_margin,
    start_nominal,
    sum_along_loop,
    sum_gramian,
)
from .point import cost_bound, set_dual_corner, submit
from .workspace import GUESS_RATIO, GUESSES, Riccati

_MOST_ITERATIONS = 16  # and one more for each state
_MILD_SLOPE = -2.0  # the first slope: while s is small, the score goes as 1 / s^2
_LARGEST_GUESS = 0.3  # at the nominal P, N is sure to be definite only for s < 1
_FLATTEST, _LONGEST = -0.1, 1.5  # bounds on the slope and on a step in log s, against wild secants
_RETREATS = 8  # the most halvings of a step after which the equation has no solution
# The equation is solved to a residual of _ACCURACY times the step squared, and at most _ROUGH.
_ROUGH, _ACCURACY = 1e-3, 1e-2
_LAST_STEP = 300.0  # from a gap of this many tol the next step is likely the last, so it is precise
_REGULARISER, _AIM = 0.1, 0.5  # the shares of tol that the regulariser and the gap may take
_NEAR = 0.2  # a growth of s cannot reach the edge if growth * tr(E N^-1) is below this
# The distance to the edge is a linear estimate. To allow for curvature, a step stops short by the
# share _CURVED * distance / s of it, and by at most _MOST_LEFT.
_CURVED, _MOST_LEFT = 2.0, 0.3
_LEFT_AIM = 0.3  # the last step towards the edge leaves this share of the gap that is allowed


@kernel
def _solve_at(riccati: Riccati, s: float, accuracy: float) -> bool:
    """Solve the equation at this multiplier, whose coefficient is in `change`; False on failure."""
    lmi = riccati.step.lmi
    scale(row(riccati.equation.M, 0), s, row(riccati.change, 0), area(lmi.rows))
    riccati.step.point.y[lmi.core] = s
    return converge(riccati, max(accuracy, riccati.equation.accuracy))


@inline
def _start(riccati: Riccati) -> bool:
    """Keep this method's last s, or else try ever smaller ones from the first guess."""
    step = riccati.step
    take_seed(step, 1)
    riccati.equation.regulariser = _REGULARISER * step.settings.tol / step.lmi.n
    if step.point.count == 1:
        group_matrix(step, 0, riccati.change)
    if riccati.warm:
        return True
    riccati.slope, s = _MILD_SLOPE, min(riccati.first_guess[0], _LARGEST_GUESS)
    for guess in range(min(GUESSES, step.lmi.n + 1)):
        start_nominal(riccati)
        if _solve_at(riccati, s * GUESS_RATIO**guess, _ROUGH):
            return True
    return False


@kernel
def _log_score(riccati: Riccati) -> float:
    """Price the multiplier at the worst case, and return the logarithm of its score."""
    step = riccati.step
    set_dual_corner(riccati, riccati.equation.worst_t)
    if step.point.count == 0:
        step.prices.complete = 1
        return 0.0
    price(step, 0.0, 1, COMPLETE)
    return log(step.prices.worst)


@kernel
def _distance_to_edge(riccati: Riccati, growth: float) -> float:
    """Return the growth of s that would take 1 / tr(E N^-1) to zero if that were linear, and set D
    and its Gramian. Return inf if this ``growth`` stays far from there."""
    eq, edge, lmi = riccati.equation, riccati.edge, riccati.step.lmi
    n, rows, noisy, inverse, work = lmi.n, lmi.rows, lmi.noisy, riccati.shift, riccati.square
    multiply(inverse, eq.whitening, eq.whitening, noisy, rows, rows)
    edge.pole = noise_trace(lmi, inverse)
    if not growth * edge.pole > _NEAR:
        return inf
    multiply(work, lmi.noise, inverse, noisy, rows, noisy)
    multiply(edge.D, inverse, work, rows, rows, noisy)
    multiply(work, edge.D, eq.X, n, n, n)
    clear(row(edge.gramian, 0), area(n))
    accumulate(edge.gramian, (1.0 + eq.margin) ** 2, eq.X, work, n, n, n)
    sum_along_loop(riccati, edge.gramian, False)
    multiply(riccati.weighted_t, edge.gramian, eq.worst_t, n, rows, n)
    copy_square(work, edge.D, rows)
    accumulate(work, 1.0, eq.worst_t, riccati.weighted_t, rows, rows, n)
    multiplier_adjoint(riccati.step, work, riccati.gradient)  # minus the derivative of the pole
    return -edge.pole / riccati.gradient[0] if riccati.gradient[0] < 0.0 else inf


@inline
def _move(riccati: Riccati, s: float, length: float, accuracy: float) -> bool:
    """Add ``length`` to log s, and halve that step until the equation has a solution."""
    advance_equation(riccati, s * length)
    for _ in range(_RETREATS + 1):
        if _solve_at(riccati, s * exp(length), accuracy):
            return True
        copy_square(riccati.equation.P, riccati.last_P, riccati.step.lmi.n)
        length *= 0.5
    return False


@inline
def _finish(riccati: Riccati, saving: float) -> int:
    """Submit the point to the certificate. A positive ``saving`` says that it lies on the edge, up
    to a distance that is worth this much of gamma. D's weight then cancels the gradient in s."""
    edge = riccati.edge
    if saving > 0.0:
        edge.weight = saving / edge.pole
        mix_squares(riccati.equation.gramian, 1.0, edge.weight, edge.gramian, riccati.step.lmi.n)
        _log_score(riccati)
    is_proved = submit(riccati, True) == OPTIMAL
    return OPTIMAL if is_proved else trace.give_up(riccati.step, trace.NOT_PROVED)


@kernel
def search_one(riccati: Riccati) -> int:
    """Find the best s, and return the verdict. `gap` and `saving` are shares of gamma: the duality
    gap off the edge, and the most that going on to the edge could save."""
    step, eq, edge = riccati.step, riccati.equation, riccati.edge
    if not _start(riccati):
        return trace.give_up(step, trace.NO_RICCATI_SOLUTION)
    sum_gramian(riccati)
    log_score, aim = _log_score(riccati), _AIM * step.settings.tol
    for _ in range(_MOST_ITERATIONS + step.lmi.n):
        gamma, s = cost_bound(riccati), multipliers_of(step)[0]
        gap = step.prices.unit * s / gamma * abs(exp(log_score) - 1.0)
        length = clamp(-log_score / riccati.slope, -_LONGEST, _LONGEST)
        distance = _distance_to_edge(riccati, s * (exp(length) - 1.0)) if length > 0.0 else inf
        saving = gap * distance / s if distance < inf else inf
        violation = gap if log_score > 0.0 else 0.0
        trace.record(step, trace.RICCATI, min(gap, saving), eq.error, violation, 1.0)
        if eq.error <= eq.accuracy and min(2.0 * gap, saving) < aim:
            return _finish(riccati, saving * gamma if saving < aim else 0.0)
        verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        step.progress.iterations += 1
        fit_margin(riccati, gamma)
        accuracy = min(_ACCURACY * length * length, _ROUGH)
        is_last = gap < _LAST_STEP * step.settings.tol
        if distance < inf:
            # The estimate is too long, the more so if N is nearly singular in several directions.
            alone = sqrt(noise_trace(step.lmi, edge.D)) / edge.pole
            left = 1.0 - alone * (1.0 - min(_CURVED * distance / s, _MOST_LEFT))
            left = max(left, _LEFT_AIM * aim / saving)
            longest = log(1.0 + (1.0 - left) * distance / s)
            if longest < length:
                length, is_last = longest, left * saving < aim
                accuracy = min(_ACCURACY * left / edge.pole, _ROUGH)
        if not _move(riccati, s, length, 0.0 if is_last else accuracy):
            return trace.give_up(step, trace.NO_RICCATI_SOLUTION)
        sum_gramian(riccati)
        before, log_score = log_score, _log_score(riccati)
        if abs(before) > step.settings.tol:
            taken = log(multipliers_of(step)[0] / s)
            riccati.slope = min((log_score - before) / taken, _FLATTEST)
    return trace.give_up(step, trace.TOO_MANY_ITERATIONS)
