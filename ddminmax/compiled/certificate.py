"""The proofs behind an answer, whichever backend found it.

Safety is a Cholesky test of every block at the returned point. Optimality is a dual point, priced
against all samples, whose objective is within `tol` of gamma. Infeasibility is a Farkas
certificate, priced likewise: a *ray* along which the dual objective grows without bound.
"""

from math import sqrt

from . import records
from .cholesky import cholesky, invert_factor
from .dense import (
    area,
    combine,
    copy,
    copy_square,
    dot,
    multiply,
    scale,
    tile_dot,
    transpose,
    whitened_square,
)
from .machine.jit import inline, kernel
from .machine.memory import Matrix, Vector, row, tail, view
from .operators import adjoint, block, find_id, multiplier_mass, quadratic
from .records import DECREASE, FIRST_LIMIT, STATE, Cone, DualBound, Step, gamma_of

# A block must stay definite with its diagonal shrunk by this share, which outweighs rounding.
DIAGONAL_MARGIN = 1e-13
# The state is placed this far inside its ellipsoid, for the same reason.
STATE_MARGIN = 1e-11
# A ray must show that any solution would be this many times larger than the nominal one.
_RAY = 1e9
_ROUNDING = 2e-16  # the rounding error of the dual residual, per unit of Z


@kernel
def block_holds(step: Step, cone: Cone, linear: Vector, limit_scale: float) -> bool:
    """Whether one block is safely positive definite, with this factor on its constant."""
    trial, offset = view(step.work.flat, 0, cone.stride), cone.offset
    constant = tail(step.lmi.constant, offset)
    combine(step.work.flat, 1.0, tail(linear, offset), limit_scale, constant, cone.stride**2)
    for i in range(cone.size):
        trial[i, i] *= 1.0 - DIAGONAL_MARGIN
    return cholesky(trial, cone.size)


@kernel
def _safe_factor(step: Step, linear: Vector, whitening: Matrix, then: float, first: int) -> float:
    """Return the least factor on a point that certifies it at this state, or zero.

    The factor makes the ellipsoid contain the state, so that block needs no test. Nor do those
    before ``first``. Online noise forbids shrinking a point below the size at which it was
    certified, when `limit_scale` was ``then``.
    """
    lmi, now = step.lmi, step.state.limit_scale
    factor = whitened_square(whitening, step.state.x, lmi.n) * (1.0 + STATE_MARGIN)
    if lmi.least_scale > 0.0:
        factor = max(factor, now / then)
    for index in range(first, lmi.cone_count):
        if index != STATE and not block_holds(step, lmi.cones[index], linear, now / factor):
            return 0.0
    return factor


@kernel
def carry_over(step: Step) -> None:
    """Certify the previous answer at the new state, if it still can be."""
    best = step.best
    best.holds = 0
    if best.valid:
        # Without online noise, the decrease block is the same at every state.
        first = DECREASE if step.lmi.least_scale > 0.0 else FIRST_LIMIT
        best.factor = _safe_factor(step, best.linear, best.whitening, best.limit_scale, first)
        best.holds = best.factor > 0.0


@inline
def best_gamma(step: Step) -> float:
    return step.best.factor * gamma_of(step, step.best)


@kernel
def _certify(step: Step) -> float:
    """Return the least factor that certifies `linear`, or zero; leave H's whitening in scratch."""
    n, state = step.lmi.n, step.lmi.cones[STATE]
    whitening = view(row(step.work.square, 0), 0, state.stride)
    if not block_holds(step, state, step.values.linear, 0.0):
        return 0.0
    copy(step.work.flat, tail(step.values.linear, state.offset), state.stride**2)
    cholesky(view(step.work.flat, 0, state.stride), n)
    invert_factor(whitening, view(step.work.flat, 0, state.stride), n)
    return _safe_factor(step, step.values.linear, whitening, step.state.limit_scale, DECREASE)


@kernel
def _adopt(step: Step, factor: float) -> None:
    """Make what `_certify` has just passed the answer. Its unknowns must be in `best` already."""
    lmi, best = step.lmi, step.best
    best.valid = best.holds = 1
    best.factor, best.limit_scale = factor, step.state.limit_scale / factor
    copy(best.linear, step.values.linear, lmi.length)
    copy(row(best.whitening, 0), row(step.work.square, 0), lmi.cones[STATE].stride ** 2)
    _read_gain(step)


@kernel
def offer(step: Step) -> None:
    """Make the evaluated point the answer, if it is certified and better."""
    lmi, point, best = step.lmi, step.point, step.best
    for j in range(point.count):
        if not point.y[lmi.core + j] >= 0.0:
            return
    factor = _certify(step)
    if not factor > 0.0 or (best.holds and factor * gamma_of(step, point) >= best_gamma(step)):
        return
    best.count = point.count
    copy(best.y, point.y, lmi.core + point.count)
    for j in range(point.count):
        best.ids[j] = point.ids[j]
    _adopt(step, factor)


@inline
def _mix_unknowns(step: Step, own: float, other: float) -> None:
    """Make the answer's y this combination of itself and the terminal plan's."""
    best, terminal, core = step.best, step.terminal, step.lmi.core
    if own == 0.0:
        best.count = 0
    for j in range(best.count):
        best.y[core + j] *= own
    for i in range(core):
        best.y[i] = own * best.y[i] + other * terminal.y[i]
    for j in range(terminal.count):
        place = find_id(best.ids, best.count, terminal.ids[j])
        if place == best.count:
            best.ids[place], best.y[core + place] = terminal.ids[j], 0.0
            best.count += 1
        best.y[core + place] += other * terminal.y[core + j]


@kernel
def settle(step: Step) -> None:
    """Under online noise, move the answer towards the terminal plan, the optimum at the set point.

    Optima are not unique, so the state would otherwise settle in no ellipsoid that is known in
    advance. A convex combination of certified plans is certified. This one keeps only as much of
    the last answer as it takes to contain the state, and docs/online-noise.md shows that such
    combinations reach the terminal plan after finitely many steps.
    """
    lmi, best, terminal = step.lmi, step.best, step.terminal
    full = step.state.limit_scale / terminal.limit_scale
    own, other = 0.0, full
    if whitened_square(terminal.whitening, step.state.x, lmi.n) * (1.0 + STATE_MARGIN) > full:
        if not best.holds or best.count + terminal.count > 2 * step.capacity:
            return
        own = min(whitened_square(best.whitening, step.state.x, lmi.n), best.factor)
        other = full * (1.0 - own / best.factor)
    combine(step.values.linear, own, best.linear, other, terminal.linear, lmi.length)
    factor = _certify(step)
    if factor > 0.0:
        _mix_unknowns(step, own, other)
        _adopt(step, factor)


@inline
def _read_gain(step: Step) -> None:
    """P = gamma H^-1 and F = L H^-1, in the user's units."""
    lmi, best = step.lmi, step.best
    n, m, X = lmi.n, lmi.m, best.whitening
    white, gain, L = step.work.square, step.work.other_square, tail(best.y, n * (n + 1) >> 1)
    transpose(gain, X, n, n)
    multiply(white, gain, lmi.to_state, n, n, n)  # X T, for the map T to conditioned states
    multiply(best.P, white, white, n, n, n)
    scale(row(best.P, 0), gamma_of(step, best), row(best.P, 0), area(n))
    for i in range(n):
        for j in range(m):
            gain[i, j] = dot(row(X, i), tail(L, j * n), n)
    multiply(best.F, gain, white, m, n, n)  # L X' X T
    for i in range(m):
        copy(row(gain, i), row(best.F, i), n)
    multiply(best.F, lmi.from_input, gain, m, n, m)


@kernel
def _is_tight(step: Step, bound: DualBound) -> bool:
    """Whether the answer's gamma is within `tol` of this lower bound, at the current state."""
    if not bound.valid:
        return False
    lower = quadratic(bound.Z, step.state.x, step.lmi.n) - step.state.limit_scale * bound.offset
    return best_gamma(step) * (1.0 + bound.error) <= lower * (1.0 + step.settings.tol)


@kernel
def is_optimal(step: Step) -> bool:
    """Whether the answer is within `tol` of a stored dual bound."""
    if not step.best.holds:
        return False
    return step.state.resting != 0 or _is_tight(step, step.bound) or _is_tight(step, step.floor)


@inline
def _is_ray(step: Step, objective: float, residual: float, rest: float) -> bool:
    """Whether the dual point shows that any solution would be huge.

    Each solution obeys ``objective <= <G, K> + rest (gamma + sum t)``, for the dual residual G. The
    first test uses ``<G, K> <= residual |K|``. Near the edge of feasibility, rounding alone makes G
    too large for that. The second test uses ``tr(L H^-1 L') <= inverse_input_cost gamma``, which
    gives ``<G, K> <= <D, H> + gamma objective / (2 RAY)`` for a diagonal D. The term in D drops out
    if the dual of the state's block stays definite when D is subtracted from it.
    """
    if objective > _RAY * (residual + rest):
        return True
    if not objective > 4.0 * _RAY * rest:
        return False
    lmi, Z, state = step.lmi, step.point.Z, step.lmi.cones[STATE]
    n, on_L = lmi.n, tail(step.values.gradient, lmi.n * (lmi.n + 1) >> 1)
    norm = sqrt(tile_dot(Z, Z, records.limits_offset(lmi)))
    decrease, trial = block(Z, lmi.cones[DECREASE]), view(step.work.flat, 0, state.stride)
    copy(step.work.flat, tail(Z, state.offset), state.stride**2)
    lost = 0.0  # what subtracting D takes from the objective
    for j in range(n):
        column = _ROUNDING * sqrt(decrease[lmi.rows + j, lmi.rows + j] * norm)
        for i in range(lmi.m):
            column += abs(on_L[i * n + j])
        through_L = 0.5 * _RAY * lmi.inverse_input_cost * n * column**2 / objective
        spare = residual + _ROUNDING * norm + through_L
        trial[j, j] = trial[j, j] * (1.0 - DIAGONAL_MARGIN) - spare
        lost += spare * step.state.x[j] ** 2
    return 4.0 * lost < objective and cholesky(trial, n)


@kernel
def judge_point(step: Step) -> int:
    """Return what the evaluated and priced point proves: OPTIMAL, INFEASIBLE, or RUNNING for
    nothing. The dual residuals are charged to the duality gap."""
    lmi, point, prices, gradient = step.lmi, step.point, step.prices, step.values.gradient
    last, state = lmi.gamma_at, lmi.cones[STATE]
    adjoint(step, point.Z, gradient)
    offset = tile_dot(lmi.constant, point.Z, lmi.length)
    objective = quadratic(block(point.Z, state), step.state.x, lmi.n)
    objective -= step.state.limit_scale * offset
    residual = sqrt(dot(gradient, gradient, last))
    violation = max(prices.worst - 1.0, 0.0) * prices.unit
    if prices.complete and _is_ray(step, objective, residual, abs(gradient[last]) + violation):
        return records.INFEASIBLE

    gamma, values, size = gamma_of(step, point), step.values, sqrt(dot(point.y, point.y, last))
    values.gap = gamma - objective
    values.residual = residual * size + abs(gamma * (gradient[last] - 1))
    values.error = values.residual + violation * multiplier_mass(step)
    if not (prices.complete and abs(values.gap) + values.error <= step.settings.tol * gamma):
        return records.RUNNING
    bound = step.bound
    bound.valid, bound.offset, bound.error = 1, offset, step.values.error / gamma
    copy(row(bound.Z, 0), tail(point.Z, state.offset), state.stride**2)
    copy_square(bound.dual, prices.dual, lmi.rows)
    offer(step)
    return records.OPTIMAL if is_optimal(step) else records.RUNNING
