"""The loop of the primal-dual interior-point method.

An *attempt* is the iteration from one start. If it stalls, another begins from a safer start.
"""

from math import sqrt

from .. import reasons as why
from ..certificate import judge, offer
from ..control_step import budget
from ..dense import combine, dot, tile_dot
from ..machine.jit import inline, kernel
from ..machine.memory import tail
from ..operators import evaluate
from ..records import ITERATION_LIMIT, RUNNING, STALLED, TIME_LIMIT, gamma_of
from ..trace import EMBEDDING, INTERIOR, give_up, is_traced, trace
from .embedding import embedded_step
from .newton import complementarity, newton_step
from .starts import back_off, is_cold, keep_checkpoint, start, start_cold
from .working_set import admit_limits, revise_multipliers
from .workspace import Interior

_MOST_ITERATIONS = 150  # from one start
# An attempt leaves the embedding at this gap: only plain steps remove the primal residual.
_NEARLY_SOLVED = 0.02
_IDLE_STEPS = 15  # below that gap, this many steps must halve it, or the primal residual
_TINY_RESIDUAL = 1e-12  # a primal residual that is near rounding
_LARGEST_KAPPA = 1e18  # past this, more steps will not yield a proof of infeasibility
# An attempt ends after so many steps in a row that are shorter than this. A cold attempt is the
# most patient, as there is no safer start to turn to.
_SHORT_COLD, _PATIENCE_COLD = 0.01, 5
_SHORT_FAR, _PATIENCE_FAR = 0.1, 3
_SHORT_NEAR, _PATIENCE_NEAR = 0.2, 2
_NEAR = 0.1  # a warm attempt counts as near the optimum below this relative gap


@inline
def _is_stuck(interior: Interior) -> bool:
    """Whether the last steps were so short, or so fruitless, that another start is better."""
    attempt, d, gap = interior.attempt, interior.direction, interior.step.point.relative_gap
    if attempt.embeds:
        short = max(d.primal, d.dual) < _SHORT_COLD or attempt.kappa > _LARGEST_KAPPA
        patience = _PATIENCE_COLD
    elif gap < _NEAR:
        short, patience = min(d.primal, d.dual) < _SHORT_NEAR, _PATIENCE_NEAR
    else:
        short, patience = max(d.primal, d.dual) < _SHORT_FAR, _PATIENCE_FAR
    attempt.short_steps = attempt.short_steps + 1 if short else 0
    attempt.idle_steps += gap < _NEARLY_SOLVED
    if gap < 0.5 * attempt.least_gap:
        attempt.least_gap, attempt.idle_steps = gap, 0
    residual = sqrt(tile_dot(interior.residual, interior.residual, interior.step.lmi.length))
    if _TINY_RESIDUAL < residual < 0.5 * attempt.least_residual:
        attempt.least_residual, attempt.idle_steps = residual, 0
    return attempt.short_steps >= patience or attempt.idle_steps >= _IDLE_STEPS


@kernel
def _trace(interior: Interior, method: int, gap: float, gamma: float) -> None:
    step, d, residual, square = interior.step, interior.direction, interior.residual, 0.0
    combine(residual, 1.0, step.values.slack, -1.0, step.point.S, step.lmi.length)
    for index in range(step.lmi.cone_count):
        if step.point.on[index]:
            cone = step.lmi.cones[index]
            square += dot(tail(residual, cone.offset), tail(residual, cone.offset), cone.stride**2)
    trace(step, method, gap / gamma, sqrt(square), step.values.error / gamma, min(d.primal, d.dual))


@kernel
def _iterate(interior: Interior) -> int:
    step, point = interior.step, interior.step.point
    embedded = True
    for iteration in range(_MOST_ITERATIONS):
        revise_multipliers(interior, complementarity(interior))
        evaluate(step)
        admit_limits(interior)
        verdict = judge(step)
        gap, gamma = complementarity(interior), abs(gamma_of(step, point))
        if iteration > 0:
            point.relative_gap = (gap + step.values.error) / gamma
            keep_checkpoint(interior, gap)
        left = point.relative_gap if embedded else gap / gamma
        embedded = interior.attempt.embeds != 0 and left > _NEARLY_SOLVED
        if is_traced(step):
            _trace(interior, EMBEDDING if embedded else INTERIOR, gap, gamma)
        if verdict == RUNNING:
            verdict = budget(step)
        if verdict != RUNNING:
            return verdict
        if interior.attempt.careful and not embedded:  # later points may well be worse
            offer(step)
        step.progress.iterations += 1
        moved = embedded_step(interior) if embedded else newton_step(interior, gap)
        if not moved:
            return give_up(step, why.SINGULAR)
        if _is_stuck(interior):
            is_idle = interior.attempt.idle_steps >= _IDLE_STEPS
            return give_up(step, why.NO_PROGRESS if is_idle else why.SHORT_STEPS)
    return give_up(step, why.TOO_MANY_ITERATIONS)


@kernel
def search(interior: Interior) -> int:
    """Try ever safer starts: the warmest, earlier checkpoints, a cold one, a conservative one."""
    start(interior)
    verdict = _iterate(interior)
    while verdict == STALLED and not interior.attempt.conservative:
        was_cold = is_cold(interior)
        if was_cold or not back_off(interior):
            start_cold(interior)
        interior.attempt.conservative = was_cold
        verdict = _iterate(interior)
    interior.paused = ITERATION_LIMIT <= verdict <= TIME_LIMIT
    if interior.paused or verdict == STALLED:
        offer(interior.step)
    return verdict
