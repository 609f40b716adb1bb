"""Where an iteration starts.

An optimum is a poor start, as it sits on the boundary. The solver keeps checkpoints: earlier
iterates, one for each decade of the duality gap. A state that has moved by d needs a gap of about
d^2 for its first steps not to be blocked, so the checkpoint with the least gap above that is taken.
After a wide turn, that is the last iterate of a cold start whose gap was above gamma: it has found
the problem's scale, and has not yet adapted to the state.
"""

from math import inf, log, log10

from ..dense import add_outer, clear, copy, scale, tile_dot, whitened_square
from ..machine.jit import inline, kernel
from ..machine.memory import row
from ..operators import block, evaluate, gather, quadratic
from ..records import STATE, WIDE_LIMIT, Lmi, Point, gamma_of
from ..working_set import limits_on, take_seed, turn_since
from .atlas import recall, remember
from .direction import invert_block
from .newton import complementarity
from .working_set import drop_limits
from .workspace import CHECKPOINTS, Interior

# A checkpoint with the first relative gap suits any turn of the state up to the second. Under a
# budget it suits wider ones too, as it comes to a certified answer sooner than a higher one does.
_WIDE_GAP, _WIDE_TURN = 0.1, 0.3
_BACK_OFF = 30.0  # after a stall, the next start's gap is at least this many times higher
_BALANCED = 3.0  # an iterate makes a checkpoint if its dual error is at most this many gaps


@kernel
def _copy_point(to: Point, source: Point, lmi: Lmi) -> None:
    to.count, to.relative_gap = source.count, source.relative_gap
    to.limit_scale = source.limit_scale
    for j in range(source.count):
        to.ids[j] = source.ids[j]
    for index in range(lmi.cone_count):
        to.on[index] = source.on[index]
    copy(to.y, source.y, lmi.core + source.count)
    copy(to.z, source.z, source.count)
    copy(to.S, source.S, lmi.length)
    copy(to.Z, source.Z, lmi.length)
    copy(to.x, source.x, lmi.n)


@inline
def is_cold(interior: Interior) -> bool:
    return interior.attempt.first_gap == inf


@kernel
def keep_checkpoint(interior: Interior, gap: float) -> None:
    step, relative = interior.step, interior.step.point.relative_gap
    decade = 1.0 - log10(relative)
    is_fit = is_cold(interior) if decade < 1.0 else step.values.error < _BALANCED * gap
    if is_fit and 0.0 < decade < CHECKPOINTS:
        _copy_point(interior.checkpoints[int(decade)], step.point, step.lmi)
        remember(interior.atlas, step)


@kernel
def _fits(interior: Interior, point: Point) -> bool:
    """Whether the point's gap outweighs the square of how far the problem has moved since."""
    step, move = interior.step, turn_since(interior.step, point)
    enough = _WIDE_GAP if move < _WIDE_TURN or interior.paused else 1.0
    if point.relative_gap < min(move, enough):
        return False
    # The limits have moved too, which matters as far as they add to gamma.
    limit_cost = abs(tile_dot(step.lmi.constant, point.Z, step.lmi.length)) * point.limit_scale
    share = min(limit_cost / abs(gamma_of(step, point)), 1.0)
    move += share * log(step.state.limit_scale / point.limit_scale) ** 2
    return point.relative_gap >= min(move, enough)


@kernel
def _begin_attempt(interior: Interior, embeds: bool) -> None:
    step, attempt = interior.step, interior.attempt
    copy(step.point.x, step.state.x, step.lmi.n)
    step.point.limit_scale = step.state.limit_scale
    complementarity(interior)
    attempt.embeds, attempt.first_gap, attempt.kappa = embeds, step.point.relative_gap, interior.mu
    attempt.least_gap = attempt.least_residual = attempt.pruned_at = attempt.expected = inf
    attempt.short_steps = attempt.idle_steps = attempt.careful = attempt.conservative = 0
    interior.direction.dual = 0.0


@kernel
def _scale_primal(point: Point, factor: float, lmi: Lmi) -> None:
    scale(point.y, factor, point.y, lmi.core + point.count)
    scale(point.S, factor, point.S, lmi.length)


@inline
def _turn_to_state(interior: Interior) -> None:
    """Scale the point, and set the state's block for the new state, centred."""
    step = interior.step
    lmi, point, n, cone = step.lmi, step.point, step.lmi.n, step.lmi.cones[STATE]
    S, Z, Y = block(point.S, cone), block(point.Z, cone), block(interior.Y, cone)
    add_outer(S, 1.0, point.x, n)
    invert_block(interior, STATE)
    factor = quadratic(Y, step.state.x, n) / quadratic(Y, point.x, n)
    _scale_primal(point, factor, lmi)
    add_outer(S, -1.0, step.state.x, n)
    invert_block(interior, STATE)
    weight = factor * quadratic(Z, point.x, n) / quadratic(Y, step.state.x, n)
    scale(row(Z, 0), weight, row(Y, 0), cone.stride**2)


@kernel
def _move_to_state(interior: Interior) -> None:
    """Scale the point so that the new state is as deep in its ellipsoid as the old one was. A turn
    that outweighs the gap would block the first steps, so the state's block then turns too."""
    step = interior.step
    lmi, point, X = step.lmi, step.point, step.best.whitening
    if lmi.least_scale == 0.0 and turn_since(step, point) > min(point.relative_gap, _WIDE_GAP):
        _turn_to_state(interior)
    elif lmi.least_scale == 0.0 and step.best.valid:
        factor = whitened_square(X, step.state.x, lmi.n) / whitened_square(X, point.x, lmi.n)
        _scale_primal(point, factor, lmi)
    copy(point.x, step.state.x, lmi.n)
    point.limit_scale = step.state.limit_scale
    gather(step)
    if limits_on(step) > 0:
        evaluate(step)
        drop_limits(interior)


@kernel
def _start_at_checkpoint(interior: Interior, least: float) -> bool:
    """Take the lowest fitting checkpoint whose gap is above ``least``, if there is one. A first
    attempt, whose ``least`` is zero, takes a blend from the atlas if that is lower."""
    step, decade = interior.step, CHECKPOINTS - 1
    while decade >= 0:
        checkpoint = interior.checkpoints[decade]
        if checkpoint.relative_gap > least and _fits(interior, checkpoint):
            break
        decade -= 1
    below = interior.checkpoints[decade].relative_gap if decade >= 0 else 1.0
    if not (least == 0.0 and recall(interior.atlas, step, below)):
        if decade < 0:
            return False
        _copy_point(step.point, interior.checkpoints[decade], step.lmi)
        _move_to_state(interior)
    # Far from the optimum, the embedding pays only while samples enter the working set.
    _begin_attempt(interior, step.point.relative_gap > 1.0 and step.store.samples.count > 0)
    return True


@kernel
def back_off(interior: Interior) -> bool:
    return _start_at_checkpoint(interior, _BACK_OFF * interior.attempt.first_gap)


@kernel
def start_cold(interior: Interior) -> None:
    """Start at the identity, with few multipliers: pricing soon finds better ones than the seed."""
    step = interior.step
    lmi, point, limit_scale = step.lmi, step.point, step.state.limit_scale
    clear(point.S, lmi.length)
    clear(point.Z, lmi.length)
    for i in range(lmi.gamma_at):
        point.y[i] = 1.0 if lmi.entry_row[i] == lmi.entry_column[i] else 0.0
    point.y[lmi.gamma_at] = 1.0
    take_seed(step, (lmi.rows + 1) // 2)
    for j in range(point.count):
        point.y[lmi.core + j], point.z[j] = 1.0 / point.count, point.count
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        S, Z, constant = block(point.S, cone), block(point.Z, cone), block(lmi.constant, cone)
        point.on[index] = limit_scale * constant[cone.size - 1, cone.size - 1] < WIDE_LIMIT
        for i in range(cone.size):
            S[i, i] = limit_scale * constant[i, i] if constant[i, i] > 0.0 else 1.0
            Z[i, i] = point.on[index] / S[i, i]
    point.relative_gap = inf
    _begin_attempt(interior, True)


@inline
def is_worth_resuming(interior: Interior) -> bool:
    """Whether to go on with an attempt that a budget interrupted: only if the state has hardly
    turned since, or there is no other answer. A state that keeps turning would never let it end."""
    step = interior.step
    is_near = turn_since(step, step.point) <= min(step.point.relative_gap, _WIDE_GAP)
    return is_near or step.best.holds == 0


@kernel
def start(interior: Interior) -> None:
    """Go on where a budget interrupted, or take the warmest start that fits the state."""
    step = interior.step
    if step.settings.warm and interior.paused and _fits(interior, step.point):
        _move_to_state(interior)
    elif not (step.settings.warm and _start_at_checkpoint(interior, 0.0)):
        start_cold(interior)
