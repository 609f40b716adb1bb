"""The search over many multipliers, and when the Riccati method is tried at all.

The search is a primal-dual method on s >= 0, with column generation. Its objective is x'Px plus a
small weight, the *regulariser*, on the cost from all other states, which acts as a barrier for P.
"""

from math import sqrt

from .. import pricing, trace
from ..control_step import budget
from ..dense import copy, dot, mix_squares, padded
from ..machine.jit import inline, kernel
from ..machine.memory import row
from ..operators import gather, multiplier_adjoint, multiplier_mass, multiplier_terms, noise_trace
from ..records import OPTIMAL, RUNNING, STALLED, multipliers_of, turn_since
from .equation import (
    ROUGH,
    converge,
    fit_margin,
    linearise,
    set_sensitivity,
    start_nominal,
    sum_gramian,
)
from .newton import accept_step, backtrack, newton_step
from .point import cost_bound, keeps_limits, set_dual_corner, submit
from .secant import search_one
from .workspace import GUESS_RATIO, GUESSES, Riccati

_FAR = 0.4  # after a turn this wide, the seed is a better start than the last optimum
_FIRST_REGULARISER = 0.1  # at the seed, the share of gamma that the regulariser adds
_FIRST_SLACK = 0.8  # at the seed, each score is assumed to be this far below one
# A resumed start keeps this many multipliers per row of N, where an optimum has about two. Under a
# budget they would pile up otherwise, as each step admits some and ends before any is idle.
_MOST_PER_ROW = 3

_ADMITTED = 0.5  # the multipliers that an iteration admits, per row of N
_ANTICIPATION = 0.15  # how far below one a score may be admitted, while the gap is wide
_SETTLED = 1e-2  # once the gap is this share of the uncertainty cost, the dual point moves little
_LEVERAGE = 0.1  # an idle multiplier is dropped if it adds less than this share of N everywhere

_MOST_ITERATIONS = 22  # or twice the states, as the interior point's cost grows faster with those
# A search turns to exact Newton steps after it has backtracked, or after this many iterations, if
# the uncertainty makes up this share of gamma. Below it, plain steps miss little and are steadier.
_PLAIN_ITERATIONS, _NOTICEABLE = 10, 0.03
# If the uncertainty costs more of gamma than this, the optimum tends to lie near the edge of the
# equation's solutions. With at most so many states, the interior point is then faster.
_STRONG, _FEW_STATES = 0.5, 12
_CLOSE = 0.8  # below this share of tol, the gap is small enough to try the certificate
_AIM = 0.2  # no start has, and no step aims at, a gap below this share of tol
# Keep the target gap above 5% of the worst violation, so that new multipliers can still enter,
# but always aim to halve the gap.
_OF_VIOLATION, _SLOWEST = 0.05, 0.5
_REGULARISER = 0.3  # the share of the target gap that the regulariser takes
_MOST_FAILURES = 6  # so the method is skipped for at most 63 steps


@kernel
def _reset_dual(riccati: Riccati) -> None:
    """Make the worst case the dual iterate."""
    size = riccati.step.lmi.n * padded(riccati.step.lmi.rows)
    copy(row(riccati.dual_t, 0), row(riccati.equation.worst_t, 0), size)


@kernel
def _solve_at_point(riccati: Riccati) -> bool:
    """Solve the equation at the point's multipliers, and set their gradient."""
    step, eq = riccati.step, riccati.equation
    multiplier_terms(step, multipliers_of(step), eq.M)
    riccati.solved = linearise(riccati, ROUGH) if riccati.exact else converge(riccati, ROUGH)
    if not riccati.solved:
        return False
    sum_gramian(riccati)
    _reset_dual(riccati)
    Z = set_dual_corner(riccati, eq.worst_t)
    step.prices.unit = noise_trace(step.lmi, Z)
    riccati.uncertainty_cost = step.prices.unit * multiplier_mass(step)
    multiplier_adjoint(step, Z, riccati.gradient)
    return True


@inline
def _start_at_seed(riccati: Riccati) -> bool:
    """Try ever smaller multipliers until the equation has a solution. Failing that, try them again
    for exact Newton steps, which need only a stable loop to start from."""
    step, point = riccati.step, riccati.step.point
    pricing.take_seed(step, step.capacity)
    riccati.equation.regulariser = _FIRST_REGULARISER / step.lmi.n
    for guess in range(min(2 * GUESSES, (step.lmi.n + 1) // 2)):
        start_nominal(riccati)
        riccati.exact, share = guess >= GUESSES, GUESS_RATIO ** (guess % GUESSES)
        for j in range(point.count):
            point.y[step.lmi.core + j] = riccati.first_guess[j] * share
        if _solve_at_point(riccati):
            for j in range(point.count):
                point.z[j] = _FIRST_SLACK * step.prices.unit
            return True
    return False


@inline
def _start_at_point(riccati: Riccati, share: float) -> bool:
    """Move the last point inside its bounds, to a gap of this share of the uncertainty cost."""
    step, point = riccati.step, riccati.step.point
    s, k, least = multipliers_of(step), point.count, share * multiplier_mass(step)
    gather(step)
    for j in range(k):
        s[j] = max(s[j], least / k)
    gap = max(share * riccati.uncertainty_cost, _AIM * step.settings.tol)
    riccati.equation.regulariser = gap / step.lmi.n
    if not _solve_at_point(riccati):
        return False
    mu = max(share * riccati.uncertainty_cost, _AIM * step.settings.tol) / k
    for j in range(k):
        point.z[j] = max(-riccati.gradient[j], mu / s[j])
    return True


@kernel
def _start(riccati: Riccati) -> bool:
    """Set a point, its Gramian and its dual iterate; False if the equation has no solution."""
    step, point = riccati.step, riccati.step.point
    turn = turn_since(step, point)
    copy(point.x, step.state.x, step.lmi.n)
    riccati.length, riccati.exact = 0.0, 0
    if riccati.warm and riccati.cut_short:
        gap = dot(multipliers_of(step), point.z, point.count)
        if turn * riccati.uncertainty_cost**2 <= gap * gap:  # the gap covers the turn, so go on
            gather(step)
            sum_gramian(riccati)
            return True
        pricing.trim_working_set(step, _MOST_PER_ROW * step.lmi.rows)
    if riccati.warm and (turn < _FAR or riccati.cut_short) and _start_at_point(riccati, sqrt(turn)):
        return True
    return _start_at_seed(riccati)


@inline
def _is_nearly_optimal(riccati: Riccati, allowed: float) -> bool:
    """Whether the working set's own gap, at the true worst case, is within what is allowed."""
    step, eq, g = riccati.step, riccati.equation, riccati.gradient
    multiplier_adjoint(step, set_dual_corner(riccati, eq.worst_t), g)
    steepest = 0.0
    for j in range(step.point.count):
        steepest = max(steepest, g[j])
    gap = (step.lmi.n - 1) * eq.regulariser - dot(multipliers_of(step), g, step.point.count)
    return abs(gap) + steepest * multiplier_mass(step) < allowed


@inline
def _price(riccati: Riccati, gap: float, closing: bool) -> float:
    """Price the multipliers at the dual iterate; return how much of gamma they might save."""
    step, cost = riccati.step, riccati.uncertainty_cost
    if not closing:  # otherwise that corner has just been set
        set_dual_corner(riccati, riccati.dual_t)
    floor = 1.0 - min(gap / max(cost, gap), _ANTICIPATION)
    depth = pricing.SETTLED if closing or gap < _SETTLED * cost else pricing.PARTIAL
    pricing.price(step, floor, max(int(_ADMITTED * step.lmi.rows), 1), depth)
    riccati.uncertainty_cost = step.prices.unit * multiplier_mass(step)
    return max(step.prices.worst - 1.0, 0.0) * riccati.uncertainty_cost


@kernel
def _revise_multipliers(riccati: Riccati, gap: float) -> None:
    """Drop idle multipliers, and admit the candidates on the central path. Set `shift`."""
    step, point, eq = riccati.step, riccati.step.point, riccati.equation
    s, before, mass = multipliers_of(step), point.count, multiplier_mass(step)
    leverage, shared = riccati.gradient, noise_trace(step.lmi, eq.sensitivity)
    multiplier_adjoint(step, eq.sensitivity, leverage)
    for j in range(before - 1, -1, -1):
        if pricing.is_idle(step, j, mass / before) and s[j] * (leverage[j] + shared) < _LEVERAGE:
            pricing.remove_multiplier(step, j)
    copy(riccati.last_s, s, point.count)
    for candidate in range(min(step.prices.count, step.capacity - point.count)):
        riccati.last_s[point.count] = 0.0
        pricing.admit_multiplier(step, candidate, gap / before, gap / mass)
    gather(step)
    multiplier_terms(step, s, riccati.shift)
    mix_squares(riccati.shift, 1.0, -1.0, eq.M, step.lmi.rows)


@kernel
def _search_many(riccati: Riccati) -> int:
    step, point, eq, n = riccati.step, riccati.step.point, riccati.equation, riccati.step.lmi.n
    if not _start(riccati):
        return trace.give_up(step, trace.NO_RICCATI_SOLUTION)
    patience = _PLAIN_ITERATIONS
    for iteration in range(max(_MOST_ITERATIONS, 2 * n)):
        gamma, gap = cost_bound(riccati), dot(multipliers_of(step), point.z, point.count)
        allowed = step.settings.tol * gamma
        closing = gap + n * eq.regulariser < _CLOSE * allowed  # the point may be the answer
        if iteration > 0 or closing:
            fit_margin(riccati, gamma)
            if not (converge(riccati, eq.accuracy) if closing else accept_step(riccati)):
                if iteration == 0 or not backtrack(riccati):
                    return trace.give_up(step, trace.NO_RICCATI_SOLUTION)
                patience = 0
            sum_gramian(riccati)
        closing = closing and _is_nearly_optimal(riccati, allowed)
        if iteration >= patience and riccati.uncertainty_cost > _NOTICEABLE * gamma:
            riccati.exact = 1
        if closing or riccati.exact:
            _reset_dual(riccati)
        if riccati.uncertainty_cost > _STRONG * gamma and n <= _FEW_STATES:
            return trace.give_up(step, trace.STRONG_UNCERTAINTY)
        violation = _price(riccati, gap, closing)
        trace.record(step, trace.RICCATI, gap / gamma, eq.error, violation / gamma, riccati.length)
        if closing and gap + violation < allowed:
            if submit(riccati, True) == OPTIMAL:
                return OPTIMAL
            if not keeps_limits(riccati):
                return trace.give_up(step, trace.LIMIT_ACTIVE)
        verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        step.progress.iterations += 1
        set_sensitivity(riccati)
        _revise_multipliers(riccati, gap)
        least = max(_AIM * allowed, min(_OF_VIOLATION * violation, _SLOWEST * gap))
        aim = newton_step(riccati, gap, least)
        if not aim > 0.0:
            return trace.give_up(step, trace.SINGULAR)
        eq.regulariser = max(_REGULARISER * aim, _AIM * allowed) / n
    return trace.give_up(step, trace.TOO_MANY_ITERATIONS)


@inline
def forget_riccati(riccati: Riccati) -> None:
    riccati.solved = riccati.warm = riccati.cut_short = riccati.failures = riccati.skips = 0


@inline
def is_worth_trying(riccati: Riccati) -> bool:
    """Whether to try this method. It is left out for some steps after a failure, and whenever the
    last P and F, or else the nominal ones, break a limit at this state."""
    if not riccati.step.settings.warm:
        forget_riccati(riccati)
    if riccati.skips == 0 and riccati.applies:
        if not riccati.solved:
            start_nominal(riccati)
        if keeps_limits(riccati):
            return True
    riccati.skips, riccati.warm, riccati.cut_short = max(riccati.skips - 1, 0), 0, 0
    return False


@kernel
def solve_by_riccati(riccati: Riccati) -> int:
    """Solve the step as if it had no limits. STALLED leaves it to the interior point."""
    store, riccati.edge.weight = riccati.step.store, 0.0
    has_many = store.groups > 1 or store.samples.count > 0
    verdict = _search_many(riccati) if has_many else search_one(riccati)
    riccati.cut_short = verdict != OPTIMAL and verdict != STALLED
    if riccati.cut_short and converge(riccati, riccati.equation.accuracy):
        submit(riccati, False)  # any multipliers give a safe answer, if it keeps the limits
    riccati.warm = verdict != STALLED and riccati.solved != 0
    if verdict != STALLED or (riccati.solved and not keeps_limits(riccati)):
        riccati.failures = 0
    else:
        riccati.solved, riccati.skips = 0, (1 << riccati.failures) - 1
        riccati.failures = min(riccati.failures + 1, _MOST_FAILURES)
    return verdict
