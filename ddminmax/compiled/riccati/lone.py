"""A problem with a single multiplier s: its score is one at the optimum, and the logarithm of
the score is nearly linear in log s, so the secant method finds that root.

A secant step is cheaper than a Newton matrix, and it sees all the curvature, so this search
also serves where the uncertainty is a large part of gamma. Exact data have no multiplier at all.
"""

from math import exp, inf, log

from .. import reasons as why
from ..control_step import budget
from ..curvature import group_matrix
from ..dense import area, copy, scale
from ..machine.jit import inline, kernel
from ..machine.memory import row
from ..pricing import COMPLETE, price
from ..records import OPTIMAL, RUNNING, gamma_of
from ..trace import RICCATI, give_up, is_traced, trace
from ..working_set import take_seed
from .edge import add_edge_dual, distance_to_edge, share_to_leave
from .equation import converge, fit_margin, start_nominal, sum_gramian
from .point import advance_equation, cost_bound, set_dual_corner, submit
from .workspace import GUESS_RATIO, GUESSES, Riccati

_MOST_ITERATIONS = 16  # and one more for each state
_MILD_SLOPE = -2.0  # while s is small, the score goes as 1 / s^2
_LARGEST_GUESS = 0.3  # at the nominal P, N is sure to be definite only for s < 1
_INSIDE = 0.9  # a start from the interior point's s is scaled by this, to stay off the edge
_FLATTEST, _LONGEST = -0.1, 1.5  # bounds on the slope, and on a step in log s
_RETREATS = 8  # the most halvings of a step after which the equation has no solution
_REGROWTH = 8.0  # the next step is at most this many times as long as one that was halved
# The equation is solved to a residual of _ACCURACY times the step squared, and at most _ROUGH.
_ROUGH, _ACCURACY = 1e-3, 1e-2
_LAST_STEP = 300.0  # from a gap of this many tol, the next step is likely the last
_REGULARISER, _AIM = 0.1, 0.5  # the shares of tol that the regulariser and the gap may take
_LEFT_AIM = 0.3  # the last step towards the edge leaves this share of that gap
_OVERSHOOT = 2.0  # a known edge is taken if it is within this many steps
_INFORMATIVE = 1e-2  # a step towards the edge updates the slope only if it is this long


@kernel
def _solve_at(riccati: Riccati, weight: float, accuracy: float) -> bool:
    lmi, change = riccati.step.lmi, row(riccati.change, 0)
    scale(row(riccati.equation.M, 0), weight, change, area(lmi.rows))
    if not converge(riccati, max(accuracy, riccati.equation.accuracy)):
        return False
    riccati.weight = riccati.step.point.y[lmi.core] = weight
    return True


@inline
def _start(riccati: Riccati) -> bool:
    """Take the last s; or one near the interior point's, which may be on the edge; or a guess."""
    step, best, core = riccati.step, riccati.step.best, riccati.step.lmi.core
    take_seed(step, 1)
    riccati.equation.regulariser = _REGULARISER * step.settings.tol / step.lmi.n
    if step.point.count == 1:
        group_matrix(step, 0, riccati.change)
    if riccati.solved and riccati.warm and not riccati.paused:
        step.point.y[core] = riccati.weight
        return True
    if riccati.solved and _solve_at(riccati, riccati.weight, _ROUGH):
        return True
    riccati.slope, riccati.edge.s = _MILD_SLOPE, 0.0
    weight = min(riccati.plant.first_weights[0], _LARGEST_GUESS)
    if step.settings.warm and best.valid and best.count == 1:
        weight = _INSIDE * best.y[core] / gamma_of(step, best)
    for guess in range(min(GUESSES, step.lmi.n + 1)):
        start_nominal(riccati)
        if _solve_at(riccati, weight * GUESS_RATIO**guess, _ROUGH):
            return True
    return False


@kernel
def _price(riccati: Riccati) -> float:
    """Return the log score."""
    step = riccati.step
    set_dual_corner(riccati, riccati.equation.worst_t)
    if step.point.count == 0:
        step.prices.complete = 1
        return 0.0
    price(step, 0.0, 1, COMPLETE)
    return log(step.prices.worst)


@inline
def _move(riccati: Riccati, length: float, accuracy: float) -> bool:
    """Add up to ``length`` to log s and solve the equation there. The edge is the same at every
    state, so a step that comes near a known one goes straight there."""
    P, edge, kept = row(riccati.equation.P, 0), riccati.edge, row(riccati.shift, 0)
    size, weight = area(riccati.step.lmi.n), riccati.weight
    copy(kept, P, size)
    if weight < edge.s < weight * exp(_OVERSHOOT * length):
        copy(P, row(edge.P, 0), size)
        if _solve_at(riccati, edge.s, 0.0):
            return True
        edge.s = 0.0
        copy(P, kept, size)
    else:
        advance_equation(riccati, weight * length)
    for _ in range(_RETREATS + 1):
        if _solve_at(riccati, weight * exp(length), accuracy):
            return True
        copy(P, kept, size)
        length *= 0.5
    return False


@inline
def _finish(riccati: Riccati, saving: float) -> int:
    """Submit the point to the certificate. A positive ``saving`` says that it lies on the edge, up
    to a distance that is worth this much of gamma."""
    if saving > 0.0:
        add_edge_dual(riccati, saving)
        _price(riccati)
    verdict = submit(riccati)
    riccati.edge.weight = 0.0
    return OPTIMAL if verdict == OPTIMAL else give_up(riccati.step, why.NOT_PROVED)


@kernel
def search_lone(riccati: Riccati) -> int:
    step, eq, aim = riccati.step, riccati.equation, _AIM * riccati.step.settings.tol
    if not _start(riccati):
        return give_up(step, why.NO_RICCATI_SOLUTION)
    sum_gramian(riccati)
    log_score, trusted = _price(riccati), _LONGEST
    for _ in range(_MOST_ITERATIONS + step.lmi.n):
        gamma, s = cost_bound(riccati), riccati.weight
        gap = step.prices.unit * s / gamma * abs(exp(log_score) - 1.0)
        length = min(max(-log_score / riccati.slope, -_LONGEST), trusted)
        distance = distance_to_edge(riccati, s * (exp(length) - 1.0)) if length > 0.0 else inf
        saving = gap * distance / s if distance < inf else inf
        if is_traced(step):
            trace(step, RICCATI, min(gap, saving), eq.error, gap if log_score > 0.0 else 0.0, 1.0)
        if eq.error <= eq.accuracy and min(2.0 * gap, saving) < aim:
            return _finish(riccati, saving * gamma if saving < aim else 0.0)
        verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        step.progress.iterations += 1
        fit_margin(riccati, gamma)
        accuracy = min(_ACCURACY * length * length, _ROUGH)
        last = gap < _LAST_STEP * step.settings.tol
        if distance < inf:
            left = max(share_to_leave(riccati, distance), _LEFT_AIM * aim / saving)
            longest = log(1.0 + (1.0 - left) * distance / s)
            if longest < length:
                length, last = longest, left * saving < aim
                accuracy = min(_ACCURACY * left / riccati.edge.weakness, _ROUGH)
        if not _move(riccati, length, 0.0 if last else accuracy):
            return give_up(step, why.NO_RICCATI_SOLUTION)
        sum_gramian(riccati)
        before, log_score, asked = log_score, _price(riccati), length
        length = log(riccati.weight / s)
        trusted = min(_REGROWTH * length, _LONGEST) if 0.0 < length < 0.75 * asked else _LONGEST
        if abs(before) > step.settings.tol and (distance == inf or length > _INFORMATIVE):
            riccati.slope = min((log_score - before) / length, _FLATTEST)
    return give_up(step, why.TOO_MANY_ITERATIONS)
