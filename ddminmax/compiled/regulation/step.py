"""A regulator's step, which takes no moves, new moves or the last ones, and its way in from Python.

Under ``u = F x + c`` the cost on every plant is at most x'Px plus that of the moves. The last plan,
one step on, has a bound that is lower by the stage cost, and no plan with a higher one is taken.
"""

from collections.abc import Callable
from math import inf

from .. import records
from ..dense import assign, dot, fill
from ..horizon import plan as plans
from ..horizon.qp import shift_active_set
from ..machine.clock import now, regain, release
from ..machine.jit import compiled, inline, kernel
from ..machine.memory import Vector, opener, row, tail
from ..records import BAD_STATE, INFEASIBLE, OPTIMAL
from . import moves as search
from .moves import NoiseSet, Regulation

REGULATE, AIM, RESTART, SHOW_PLAN = range(4)  # the entry's actions
_open_regulation = opener(Regulation)

_LARGEST = 1e18  # of the state's norm, whose square must be finite in float32 too
_KICK = 0.5  # after a prediction error of this share of the state, the warm start only misleads
_ROUNDING = 1 + 1e-12  # on gamma, so that it is a bound in whatever order a user sums x'Px
_BISECTIONS = 40  # they leave an interval of 1e-12


@kernel
def aim(r: Regulation) -> int:
    """Take the set point and the limits, and find the level set that they leave to the gain. The
    last plan is in force if it is for this set point, so no limit may have become tighter."""
    plan, shapes, design, qp = r.plan, r.ellipsoids, r.plan.design, r.plan.qp
    size, level = design.n + design.m, _LARGEST
    r.certified = plan.terminal_step >= 0
    for i in range(size):
        plan.z[i] = 0.0
        r.certified *= r.centre[i] == r.planned_for[i]
    for c in range(qp.channels):
        centre, slack = dot(row(r.seen, c), r.centre, size), qp.tolerance[c] / 2
        plan.low[c], plan.high[c] = r.low[c] - centre + slack, r.high[c] - centre - slack
        distance = min(plan.high[c], -plan.low[c]) - r.noise[c, qp.steps]
        level = min(level, distance / design.end_reach[c])
    for i in range(shapes.edges[shapes.count]):
        shapes.offset[i] = dot(row(shapes.shape, i), r.centre, size)
    for e in range(shapes.count):
        used, signal = search.ellipsoid_norm(r, e, plan.z), qp.channels + e  # by the set point
        level = min(level, (1.0 - used - r.noise[signal, qp.steps]) / design.end_reach[signal])
    fill(qp.low, -inf, qp.first_cut)
    fill(qp.high, inf, qp.first_cut)
    r.level = level
    search.start_afresh(r, r.short_span)
    return 0


@kernel
def restart(r: Regulation) -> int:
    """Forget the last plan, and take the set point and the limits."""
    r.plan.terminal_step = -1
    return aim(r)


@kernel
def is_explained(errors: NoiseSet, error: Vector, beta: float, squares: Vector) -> bool:
    """Whether a plant of the set, with ``beta`` for |U z|, and the noise can make this error.

    Such errors are the sum of a unit ball and an ellipsoid with the semi-axes a. By Schweppe's
    bound, y is in that sum exactly if ``f(t) = sum of y_i^2 / (1 / (1 - t) + a_i^2 / t) <= 1`` for
    all t between 0 and 1. f is concave, so bisection on its slope finds its largest value.
    """
    bound = 0.0  # with each term of f at its own largest
    for i in range(errors.size):
        squares[i] = dot(row(errors.to_axes, i), error, errors.size) ** 2
        bound += squares[i] / (errors.noise + beta * errors.widths[i]) ** 2
    if bound <= 1.0 or errors.noise == 0.0:
        return bound <= 1.0
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        t, value, slope = 0.5 * (low + high), 0.0, 0.0
        for i in range(errors.size):
            axis = (beta * errors.widths[i]) ** 2
            below = t + axis * (1.0 - t)
            value += squares[i] * t * (1.0 - t) / below
            slope += squares[i] * (axis * (1.0 - t) ** 2 - t * t) / (below * below)
        if not value <= 1.0:
            return False
        if value + abs(slope) * (high - low) <= 1.0:  # the tangent lies above f
            return True
        if slope > 0.0:
            low = t
        else:
            high = t
    return False


@inline
def _carry_plan_over(r: Regulation) -> None:
    """Move the last plan on to this step, and see whether its proof still holds."""
    plan, design, error = r.plan, r.plan.design, r.following
    for i in range(design.n):
        error[i] = plan.start[i] - error[i]
    if not is_explained(r.errors, error, r.beta, plan.gap):
        plan.proof_holds = 0
    for i in range(design.computed, design.n):  # delayed signals are known, but for rounding
        if abs(error[i]) > plan.qp.tolerance[i] / 1000:
            plan.proof_holds = 0
    plans.shift_plan(plan)
    if plan.terminal_step == 0:  # the plan is proved with no moves from here on, so its tail ends
        fill(plan.moves, 0.0, plan.qp.size)
    if plans.contracting_norm(plan, error) > _KICK * r.norm:
        search.start_afresh(r, r.span)
    else:
        shift_active_set(plan.qp)


@kernel
def _starts_within_limits(r: Regulation) -> bool:
    """Whether the given state keeps the limits that no move acts on. It may be on one."""
    for c in range(r.plan.qp.channels):
        if plans.is_limited(r.plan, c) and r.plan.qp.lag[c] > 0:
            value = dot(row(r.seen, c), r.given, r.plan.design.n)
            if not r.low[c] <= value <= r.high[c]:
                return False
    return True


@inline
def _needs_proof(r: Regulation) -> bool:
    """Whether the next step may need this one's proof. Only noise leaves the gain's level set."""
    return r.certified != 0 and (r.plan.terminal_step > 0 or r.errors.noise > 0.0)


@inline
def _choose(r: Regulation) -> int:
    """Take the QP's moves, unless it has none or the last plan is still proved and costs less."""
    plan, qp, has_last = r.plan, r.plan.qp, _needs_proof(r)
    if has_last:
        _carry_plan_over(r)
    r.certified = has_last and plan.proof_holds != 0
    last_cost = dot(plan.moves, plan.moves, qp.size) if r.certified else inf
    if last_cost == 0.0:  # no moves are the least
        return OPTIMAL
    if not r.certified and not (r.level > 0.0 and _starts_within_limits(r)):
        return INFEASIBLE
    # After one of the paper's steps the moves may well fail again, so they get half the time.
    time = r.time_limit * (1.0 if r.promised == inf else 0.5)
    qp.max_iterations, qp.deadline = r.max_iterations, now() + time if time > 0.0 else 0.0
    verdict = search.find_moves(r, has_last)
    if verdict == OPTIMAL and dot(qp.v, qp.v, qp.size) <= last_cost:
        assign(plan.moves, qp.v, qp.size)
        r.certified, plan.terminal_step = 1, r.span
        if r.span > r.short_span and search.ends_in_level_set(r, plan.moves, r.short_span):
            search.start_afresh(r, r.short_span)  # the next plan is likely to end that soon too
    elif has_last and not r.certified:
        r.certified, plan.terminal_step = search.is_proved(r, plan.moves), r.span
    return verdict


@inline
def _answer(r: Regulation, gamma: float) -> None:
    """Write the answer of the plan in force, and what the next step needs to go on with it."""
    plan, z, out = r.plan, r.plan.z, tail(r.answer, records.ANSWER_HEAD)
    n, m, qp = plan.design.n, plan.design.m, plan.qp
    plans.set_first(plan, plan.moves)
    r.answer[records.ANSWER_GAMMA], plan.proof_holds, r.promised = gamma, 1, inf
    for i in range(m):
        out[i] = r.centre[n + i] + z[n + i]
    out[m] = r.level
    assign(tail(out, m + 1), z, n)
    assign(tail(out, m + 1 + n), plan.moves, qp.size)
    # An earlier step's plan is shown only for as long as its tail lasts.
    coefficients = tail(plan.moves, qp.moves * m)
    has_tail = plan.terminal_step > 0 and dot(coefficients, coefficients, qp.coefficients) > 0.0
    r.answer[records.ANSWER_COUNT] = min(r.span, plan.terminal_step + 1) if has_tail else r.span
    if _needs_proof(r):
        r.beta = plans.uncertainty_at(plan, z)
        plans.step_on(plan, z)
        assign(r.following, z, n)
        assign(r.planned_for, r.centre, n + m)


@kernel
def regulate(r: Regulation) -> int:
    """Return why the search for moves stopped. `certified` says whether there is an answer."""
    plan, design, verdict = r.plan, r.plan.design, OPTIMAL
    for i in range(design.n):
        plan.start[i] = r.given[i] - r.centre[i]
    norm = plans.contracting_norm(plan, plan.start)
    r.norm, plan.qp.iterations, plan.qp.charged = norm, 0, 0
    if not norm < _LARGEST:
        verdict, r.certified = BAD_STATE, 0
    elif norm > r.level:
        verdict = _choose(r)
    elif plan.terminal_step != 0 or not r.certified:  # the state has just entered the level set
        search.start_afresh(r, r.short_span)
        fill(plan.moves, 0.0, plan.qp.size)
        r.certified, plan.terminal_step = 1, 0
    r.answer[records.ANSWER_ITERATIONS] = plan.qp.iterations
    if not r.certified:
        return verdict
    gamma = _ROUNDING * (norm * norm + r.move_cost * dot(plan.moves, plan.moves, plan.qp.size))
    if gamma > r.promised:
        r.certified, plan.terminal_step = 0, -1
        return INFEASIBLE
    _answer(r, gamma)
    return verdict


def _regulator_entry(action: int, address: int) -> int:
    r = _open_regulation(address)
    if action == REGULATE:
        thread = release(r.time_limit)
        return regain(thread, regulate(r))
    if action != SHOW_PLAN:
        return aim(r) if action == AIM else restart(r)
    plans.predict(r.plan, r.plan.moves, r.span, True)  # fill `value` and `tube` for every channel
    for c in range(r.plan.qp.channels):
        assign(row(r.plan.tube, c), plans.tube_before(r.plan, c, r.span), r.span)
    return 0


def regulator_entry(single: bool = False) -> Callable[[int, int], int]:
    """Return ``run(action, address)``, compiling it if the cache does not have it."""
    return compiled(_regulator_entry, single)
