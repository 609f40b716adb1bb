"""The Riccati method's loop, and when it is tried.

Without active limits, P and F follow from the multipliers by a Riccati equation (`equation.py`).
This loop minimises gamma over the multipliers alone, by a primal-dual method (`newton.py`).
"""

from .. import reasons as why
from ..control_step import budget
from ..dense import dot
from ..machine.jit import inline, kernel
from ..operators import block, multiplier_adjoint, multiplier_mass
from ..records import (
    DECREASE,
    ITERATION_LIMIT,
    OPTIMAL,
    RUNNING,
    STALLED,
    TIME_LIMIT,
    multipliers_of,
)
from ..trace import RICCATI, give_up, is_traced, trace
from .equation import converge, fit_margin, start_nominal, sum_gramian
from .lone import search_lone
from .newton import follow, newton_step, retreat
from .point import cost_bound, keeps_limits, offer_iterate, reset_dual, set_dual_corner, submit
from .response import set_sensitivity
from .starts import start
from .working_set import price_multipliers, revise_multipliers
from .workspace import Riccati

_MOST_ITERATIONS = 22  # or twice the states, as the interior point's cost grows faster with those
# A solve turns to exact Newton steps after a retreat or this many iterations, if the uncertainty
# makes up this share of gamma. Below it, the Newton matrix misses little, and plain steps are the
# steadier.
_PLAIN_ITERATIONS, _NOTICEABLE = 10, 0.03
_MOST_FAILURES = 6  # so the longest pause is 63 steps
# If the uncertainty costs more of gamma than this, the Newton matrix misses too much curvature, and
# the optimum tends to lie near the edge of the equation's solutions: the interior point is faster.
_STRONG, _FEW_STATES = 0.5, 12  # with more states, this method is worth a try all the same
_CLOSE = 0.8  # below this share of tol, the gap is small enough to try the certificate
_AIM = 0.2  # no step aims at a gap below this share of tol
# Keep the target gap above 5% of the worst violation, so that new multipliers can still enter,
# but always aim to halve the gap.
_OF_VIOLATION, _SLOWEST = 0.05, 0.5
# The objective is x'Px plus a small weight on the cost from all other states, which acts as a
# barrier for P. That term is this share of the target gap.
_REGULARISER = 0.3


@inline
def _is_nearly_optimal(riccati: Riccati, allowed: float) -> bool:
    """Whether the working set's own gap, at the true worst case, is within what is allowed."""
    step, eq, g = riccati.step, riccati.equation, riccati.gradient
    s, k = multipliers_of(step), step.point.count
    set_dual_corner(riccati, eq.worst_t)
    multiplier_adjoint(step, block(step.point.Z, step.lmi.cones[DECREASE]), g)
    steepest = 0.0
    for j in range(k):
        steepest = max(steepest, g[j])
    regulariser = (step.lmi.n - 1) * eq.regulariser
    return abs(regulariser - dot(s, g, k)) + steepest * multiplier_mass(step) < allowed


@kernel
def _iterate(riccati: Riccati) -> int:
    step, point, eq, n = riccati.step, riccati.step.point, riccati.equation, riccati.step.lmi.n
    riccati.exact.on, patience = 0, _PLAIN_ITERATIONS
    if not start(riccati):
        return give_up(step, why.NO_RICCATI_SOLUTION)
    for iteration in range(max(_MOST_ITERATIONS, 2 * n)):
        gamma, gap = cost_bound(riccati), dot(multipliers_of(step), point.z, point.count)
        allowed = step.settings.tol * gamma
        closing = gap + n * eq.regulariser < _CLOSE * allowed
        if iteration > 0 or closing:
            fit_margin(riccati, gamma)
            if not (converge(riccati, eq.accuracy) if closing else follow(riccati)):
                if iteration == 0 or not retreat(riccati):
                    return give_up(step, why.NO_RICCATI_SOLUTION)
                patience = 0
            sum_gramian(riccati)
        closing = closing and _is_nearly_optimal(riccati, allowed)
        if iteration >= patience and riccati.uncertainty_cost > _NOTICEABLE * gamma:
            riccati.exact.on = 1
        if closing or riccati.exact.on:
            reset_dual(riccati)
        if not closing:
            set_dual_corner(riccati, riccati.dual_t)
        if riccati.uncertainty_cost > _STRONG * gamma and n <= _FEW_STATES:
            return give_up(step, why.STRONG_UNCERTAINTY)
        violation = price_multipliers(riccati, gap, closing)
        if is_traced(step):
            trace(step, RICCATI, gap / gamma, eq.error, violation / gamma, riccati.length)
        if closing and gap + violation < allowed:
            if submit(riccati) == OPTIMAL:
                return OPTIMAL
            if not keeps_limits(riccati):
                return give_up(step, why.LIMIT_ACTIVE)
        verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        step.progress.iterations += 1
        set_sensitivity(riccati)
        revise_multipliers(riccati, gap)
        least = max(_AIM * allowed, min(_OF_VIOLATION * violation, _SLOWEST * gap))
        aim = newton_step(riccati, gap, least)
        if not aim > 0.0:
            return give_up(step, why.SINGULAR)
        eq.regulariser = max(_REGULARISER * aim, _AIM * allowed) / n
    return give_up(step, why.TOO_MANY_ITERATIONS)


@inline
def is_worth_trying(riccati: Riccati) -> bool:
    """Whether to try this method. It is left out for some steps after a failure, and whenever the
    last P and F, or else the nominal ones, break a limit at this state."""
    if not riccati.step.settings.warm:
        riccati.solved = riccati.warm = riccati.paused = riccati.failures = riccati.pause = 0
    if riccati.pause == 0 and riccati.applies:
        if not riccati.solved:
            start_nominal(riccati)
        if keeps_limits(riccati):
            return True
    riccati.pause, riccati.warm, riccati.paused = max(riccati.pause - 1, 0), 0, 0
    return False


@kernel
def search(riccati: Riccati) -> int:
    """Solve the step as if it had no limits. STALLED leaves it to the interior point."""
    store = riccati.step.store
    if store.groups <= 1 and store.samples.count == 0:
        verdict = search_lone(riccati)
    else:
        verdict = _iterate(riccati)
    riccati.paused = ITERATION_LIMIT <= verdict <= TIME_LIMIT
    if riccati.paused:
        offer_iterate(riccati)
    riccati.warm = verdict != STALLED and riccati.solved != 0
    if verdict != STALLED or (riccati.solved and not keeps_limits(riccati)):
        riccati.failures = 0
    else:
        riccati.solved, riccati.pause = 0, (1 << riccati.failures) - 1
        riccati.failures = min(riccati.failures + 1, _MOST_FAILURES)
    return verdict
