"""The interior point's iteration, which also revises its working set of multipliers and limits.

An *attempt* is the iteration from one start. If it stalls, another begins from a safer start.
"""

from math import inf

from .. import pricing, trace
from ..certificate import block_holds, judge_point, offer
from ..control_step import budget
from ..dense import copy, scale
from ..machine.jit import inline, kernel
from ..machine.memory import tail
from ..operators import block, evaluate, gather, multiplier_mass
from ..records import FIRST_LIMIT, ITERATION_LIMIT, RUNNING, STALLED, TIME_LIMIT, Cone, gamma_of
from .direction import invert_block, set_residual
from .starts import keep_checkpoint, start_cold, start_warm
from .steps import complementarity, embedded_step, plain_step
from .workspace import Interior

_ADMITTED = 0.3  # the multipliers that an iteration admits, per row of their corner
_ANTICIPATION = 0.1  # how far below one a score may be admitted, while the gap is wide
_SETTLED = 1e-2  # below this relative gap, the dual point moves little
_SUSPECT_KAPPA = 10.0  # above this, the SDP may be infeasible, and a proof needs complete pricing
_PROOF = 3.0  # a warm attempt prices completely once its gap is within this many tol
# Within this many tol of the optimum no multiplier is dropped, as that leaves a primal residual.
_LAST_STEPS = 10.0
_LIMIT_ON = 0.9  # the share of its bound at which a limit joins the working set
# For that, a violated limit is widened by a share that grows from the first of these to the second.
_FIRST_SHIFT, _LARGEST_SHIFT = 0.05, 1e30

_MOST_ITERATIONS = 150  # from one start
# An attempt leaves the embedding at this gap: only plain steps remove the primal residual.
_NEARLY_SOLVED = 0.02
_IDLE_STEPS = 15  # below that gap, this many steps must halve it, or the primal residual
_TINY_RESIDUAL = 1e-12  # halving a primal residual this near rounding is no progress
_LARGEST_KAPPA = 1e18  # past this, more steps will not yield a proof of infeasibility
# An attempt ends after so many steps in a row that are shorter than this. One that starts on the
# embedding is more patient, as there is hardly a safer start to turn to.
_SHORT, _PATIENCE = 0.1, 3
_SHORT_EMBEDDED, _PATIENCE_EMBEDDED = 0.01, 5
_CAUTIOUS_CENTRING = 0.2  # the least centring parameter after a cold start has stalled


@inline
def _pricing_depth(interior: Interior, gap: float) -> int:
    """How thoroughly to price: completely only when a verdict may be near."""
    step = interior.step
    if interior.attempt.embeds and step.point.relative_gap < _SETTLED:
        return pricing.SETTLED
    if interior.attempt.embeds:
        return pricing.COMPLETE if interior.attempt.kappa > _SUSPECT_KAPPA else pricing.PARTIAL
    is_closing = gap < _PROOF * step.settings.tol * gamma_of(step, step.point)
    return pricing.SETTLED if is_closing else pricing.PARTIAL


@kernel
def _revise_multipliers(interior: Interior, gap: float) -> None:
    """Price the multipliers, drop idle ones, and admit the best candidates on the central path."""
    step, point, prices = interior.step, interior.step.point, interior.step.prices
    before, mass = point.count, multiplier_mass(step)
    if before == 0:  # exact data have no multipliers
        prices.complete = 1
        return
    typical = interior.mu * before / mass  # the slack of a multiplier of average size
    floor = 1.0 - min(typical / max(prices.unit, typical), _ANTICIPATION)
    most = max(int(_ADMITTED * step.lmi.rows), 1 + interior.attempt.embeds)
    pricing.price(step, floor, most, _pricing_depth(interior, gap))
    # Dropping needs progress since the last time, or a multiplier could go in and out for ever.
    if _LAST_STEPS * step.settings.tol < point.relative_gap < 0.5 * interior.attempt.pruned_at:
        for j in range(before - 1, -1, -1):
            if pricing.is_idle(step, j, mass / before) and point.count > step.lmi.rows:
                pricing.remove_multiplier(step, j)
                interior.attempt.pruned_at = point.relative_gap
    for candidate in range(prices.count):
        pricing.trim_working_set(step, step.capacity - 1)
        pricing.admit_multiplier(step, candidate, interior.mu, typical)
    if prices.count > 0 or point.count != before:
        gather(step)


@kernel
def _shift_block(interior: Interior, cone: Cone, shift: float) -> bool:
    """Set S's block to its slack, widened by this share; return whether that can be inverted."""
    step = interior.step
    S, constant = block(step.point.S, cone), block(step.lmi.constant, cone)
    copy(tail(step.point.S, cone.offset), tail(step.values.slack, cone.offset), cone.stride**2)
    for i in range(cone.size):
        bound = step.state.limit_scale * constant[i, i] if constant[i, i] > 0.0 else 1.0
        S[i, i] += shift * bound
    return invert_block(interior, cone)


@kernel
def _admit_limits(interior: Interior) -> None:
    """Switch on the limits that the evaluated point comes near. Each starts on the central path, at
    its slack or, if it is violated, at twice the shift that makes its slack definite."""
    step, point = interior.step, interior.step.point
    near = _LIMIT_ON * step.state.limit_scale
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        cone, shift = step.lmi.cones[index], 0.0
        if point.on[index] or block_holds(step, cone, step.values.linear, near):
            continue
        while shift < _LARGEST_SHIFT and not _shift_block(interior, cone, shift):
            shift = max(4.0 * shift, _FIRST_SHIFT)
        _shift_block(interior, cone, 2.0 * shift)
        Z, Y = tail(point.Z, cone.offset), tail(interior.Y, cone.offset)
        scale(Z, interior.mu, Y, cone.stride**2)
        point.on[index], interior.attempt.expected = 1, inf


@inline
def _has_short_steps(interior: Interior) -> bool:
    """Count the step that was just taken; tell whether too many in a row have been short."""
    attempt, length = interior.attempt, max(interior.primal, interior.dual)
    short, patience = length < _SHORT, _PATIENCE
    if attempt.embeds:
        short = length < _SHORT_EMBEDDED or attempt.kappa > _LARGEST_KAPPA
        patience = _PATIENCE_EMBEDDED
    attempt.short_steps = attempt.short_steps + 1 if short else 0
    return attempt.short_steps >= patience


@inline
def _has_stagnated(interior: Interior) -> bool:
    """Likewise, whether too many steps have halved neither the gap nor the primal residual."""
    attempt, gap = interior.attempt, interior.step.point.relative_gap
    attempt.idle_steps += gap < _NEARLY_SOLVED
    if gap < 0.5 * attempt.least_gap:
        attempt.least_gap, attempt.idle_steps = gap, 0
    if _TINY_RESIDUAL < interior.residual_norm < 0.5 * attempt.least_residual:
        attempt.least_residual, attempt.idle_steps = interior.residual_norm, 0
    return attempt.idle_steps >= _IDLE_STEPS


@kernel
def _iterate(interior: Interior) -> int:
    """Run one attempt from the current point, and return its verdict."""
    step, point = interior.step, interior.step.point
    copy(point.x, step.state.x, step.lmi.n)
    point.limit_scale, embedded = step.state.limit_scale, True
    for iteration in range(_MOST_ITERATIONS):
        _revise_multipliers(interior, complementarity(interior))
        evaluate(step)
        _admit_limits(interior)
        verdict = judge_point(step)
        gap, gamma = complementarity(interior), abs(gamma_of(step, point))
        if iteration > 0:
            point.relative_gap = (gap + step.values.error) / gamma
            keep_checkpoint(interior)
        left = point.relative_gap if embedded else gap / gamma
        embedded = interior.attempt.embeds != 0 and left > _NEARLY_SOLVED
        set_residual(interior)
        method = trace.EMBEDDING if embedded else trace.INTERIOR
        error, length = step.values.error / gamma, min(interior.primal, interior.dual)
        trace.record(step, method, gap / gamma, interior.residual_norm, error, length)
        if verdict == RUNNING:
            verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        if interior.attempt.refines and not embedded:  # rounding may well make later points worse
            offer(step)
        step.progress.iterations += 1
        if not (embedded_step(interior) if embedded else plain_step(interior, gap)):
            return trace.give_up(step, trace.SINGULAR)
        if _has_stagnated(interior):
            return trace.give_up(step, trace.NO_PROGRESS)
        if _has_short_steps(interior):
            return trace.give_up(step, trace.SHORT_STEPS)
    return trace.give_up(step, trace.TOO_MANY_ITERATIONS)


@kernel
def solve_by_interior_point(interior: Interior) -> int:
    """Try ever safer starts: a warm one, a cold one, and a cold one with more centring. The last
    attempt decides which comes next, so that a budget may interrupt anywhere in this sequence."""
    attempt = interior.attempt
    if not (interior.step.settings.warm and start_warm(interior)):
        start_cold(interior)
    verdict = _iterate(interior)
    while verdict == STALLED and attempt.least_centring == 0.0:
        least_centring = _CAUTIOUS_CENTRING if attempt.is_cold else 0.0
        start_cold(interior)
        attempt.least_centring = least_centring
        verdict = _iterate(interior)
    interior.cut_short = ITERATION_LIMIT <= verdict <= TIME_LIMIT
    if interior.cut_short or verdict == STALLED:
        offer(interior.step)
    return verdict
