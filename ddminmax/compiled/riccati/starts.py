"""Where the iteration on many multipliers starts."""

from math import sqrt

from ..dense import copy, dot
from ..machine.jit import inline, kernel
from ..operators import (
    block,
    gather,
    multiplier_adjoint,
    multiplier_mass,
    multiplier_terms,
    noise_trace,
)
from ..records import DECREASE, multipliers_of
from ..working_set import remove_multiplier, take_seed, turn_since
from .equation import ROUGH, converge, linearise, start_nominal, sum_gramian
from .point import reset_dual, set_dual_corner
from .workspace import GUESS_RATIO, GUESSES, Riccati

_FAR = 0.4  # after a turn this wide, the seed is a better start than the last optimum
_FIRST_REGULARISER = 0.1  # at the seed, the share of gamma that the regulariser adds
_FIRST_SLACK = 0.8  # at the seed, each score is assumed to be this far below one
_LEAST_GAP = 0.2  # a warm start has a gap of at least this share of tol
_MOST_PER_ROW = 3  # multipliers that a resumed start keeps, per row of N; an optimum has about two


@kernel
def _solve_at_point(riccati: Riccati) -> bool:
    """Solve the equation at the point's multipliers, and set their gradient."""
    step, eq = riccati.step, riccati.equation
    multiplier_terms(step, multipliers_of(step), eq.M)
    riccati.solved = linearise(riccati, ROUGH) if riccati.exact.on else converge(riccati, ROUGH)
    if not riccati.solved:
        return False
    sum_gramian(riccati)
    reset_dual(riccati)
    set_dual_corner(riccati, eq.worst_t)
    Z = block(step.point.Z, step.lmi.cones[DECREASE])
    step.prices.unit = noise_trace(step.lmi, Z)
    riccati.uncertainty_cost = step.prices.unit * multiplier_mass(step)
    multiplier_adjoint(step, Z, riccati.gradient)
    return True


@inline
def _start_at_seed(riccati: Riccati) -> bool:
    """Try ever lighter multipliers until the equation has a solution. Failing that, try them again
    for exact Newton steps, which need only a stable loop to start from."""
    step, point = riccati.step, riccati.step.point
    take_seed(step, step.capacity)
    riccati.equation.regulariser = _FIRST_REGULARISER / step.lmi.n
    for guess in range(min(2 * GUESSES, (step.lmi.n + 1) // 2)):
        start_nominal(riccati)
        riccati.exact.on, share = guess >= GUESSES, GUESS_RATIO ** (guess % GUESSES)
        for j in range(point.count):
            point.y[step.lmi.core + j] = riccati.plant.first_weights[j] * share
        if _solve_at_point(riccati):
            break
    if not riccati.solved:
        return False
    for j in range(point.count):
        point.z[j] = _FIRST_SLACK * step.prices.unit
    return True


@kernel
def _start_at_point(riccati: Riccati, share: float) -> bool:
    """Move the point inside its bounds, to a gap of this share of the uncertainty cost."""
    step, point = riccati.step, riccati.step.point
    s, k, least = multipliers_of(step), point.count, share * multiplier_mass(step)
    gather(step)
    for j in range(k):
        s[j] = max(s[j], least / k)
    gap = max(share * riccati.uncertainty_cost, _LEAST_GAP * step.settings.tol)
    riccati.equation.regulariser = gap / step.lmi.n
    if not _solve_at_point(riccati):
        return False
    mu = max(share * riccati.uncertainty_cost, _LEAST_GAP * step.settings.tol) / k
    for j in range(k):
        point.z[j] = max(-riccati.gradient[j], mu / s[j])
    return True


@inline
def _thin_out(riccati: Riccati) -> None:
    """Drop the smallest multipliers of a crowded working set. Under a budget it would only grow, as
    each step admits some, and ends before any has fallen idle."""
    step, s = riccati.step, multipliers_of(riccati.step)
    while step.point.count > _MOST_PER_ROW * step.lmi.rows:
        smallest = 0
        for j in range(step.point.count):
            if s[j] < s[smallest]:
                smallest = j
        remove_multiplier(step, smallest)


@kernel
def start(riccati: Riccati) -> bool:
    """Set a point, its Gramian and its dual iterate; False if the equation has no solution."""
    step, point = riccati.step, riccati.step.point
    turn = turn_since(step, point)
    copy(point.x, step.state.x, step.lmi.n)
    riccati.length = 0.0
    if riccati.warm and (turn < _FAR or riccati.paused):
        gap = dot(multipliers_of(step), point.z, point.count)
        if riccati.paused and turn * riccati.uncertainty_cost**2 <= gap * gap:  # resume
            gather(step)
            sum_gramian(riccati)
            return True
        if riccati.paused:
            _thin_out(riccati)
        if _start_at_point(riccati, sqrt(turn)):
            return True
    return _start_at_seed(riccati)
