"""Warm and cold starts of the interior point.

An optimum is a poor start, as it lies on the boundary of the cones. So the solver keeps
*checkpoints*: earlier iterates, one for each decade of the duality gap. A state that has moved by d
needs a gap of about d^2, or its first steps are blocked, so the checkpoint with the least gap above
that is taken. After a wide turn of the state, that is the last iterate of a cold start whose gap
was above gamma: it has found the problem's scale, and has not yet adapted to the state.

With no limit active, the SDP depends only on the state's direction. Under noise that direction
wanders, and in few dimensions it soon comes between two that have been solved before. So for small
plants an *atlas* keeps iterates from many steps. A convex combination of two, or *blend*, is
feasible, and optimal to first order in the angle between them, so it is a start with a small gap.
"""

from math import inf, log, log10

from .. import records
from ..certificate import block_holds
from ..dense import add_outer, add_scaled, clear, copy, multiply, scale, tile_dot
from ..machine.jit import inline, kernel
from ..machine.memory import row, tail
from ..operators import block, find_id, gather, multiplier_adjoint, quadratic
from ..pricing import limits_on, take_seed
from ..records import DECREASE, FIRST_LIMIT, STATE, Lmi, Point, Step, gamma_of, turn_since
from .direction import invert_block
from .steps import complementarity
from .workspace import CHECKPOINTS, Atlas, Interior

# A checkpoint with the first relative gap suits any turn of the state up to the second. Under a
# budget it suits wider ones too, as it comes to a certified answer sooner than a higher one does.
_WIDE_GAP, _WIDE_TURN = 0.1, 0.3
_LIMIT_OFF = 0.7  # a warm start leaves out a limit if the last answer keeps this share of its bound
# The atlas keeps an iterate if its relative gap is between these. Below, it is too far from
# the central path to start from, and above, it saves few iterations.
_LEAST_GAP, _MOST_GAP = 3e-6, 1e-3
_WIDEST_BLEND = 0.1  # a blend with a larger relative gap is no better than a checkpoint
_LEAST_WEIGHT = 1e-3  # each entry of a blend gets this weight, so that its multipliers are positive
_LEAST_SLACK = 0.3  # the least complementarity of a blend's multiplier, as a share of the mean


@kernel
def _is_usable(atlas: Atlas, step: Step) -> bool:
    """Whether the atlas applies: it holds only iterates with no limit switched on."""
    if atlas.removals != step.store.removals:
        atlas.removals, atlas.count, atlas.cursor = step.store.removals, 0, 0
    return atlas.capacity > 0 and step.settings.warm != 0 and limits_on(step) == 0


@kernel
def _remember(atlas: Atlas, step: Step) -> None:
    """Store the current iterate in the atlas, if it would make a good start."""
    lmi, point, index = step.lmi, step.point, atlas.cursor
    if not (_LEAST_GAP < point.relative_gap < _MOST_GAP and _is_usable(atlas, step)):
        return
    atlas.count, atlas.cursor = max(atlas.count, index + 1), (index + 1) % atlas.capacity
    atlas.gaps[index], atlas.counts[index] = point.relative_gap, point.count
    for i in range(lmi.n):
        atlas.directions[i, index] = step.state.x[i]
    for j in range(point.count):
        atlas.ids[index, j] = point.ids[j]
    copy(row(atlas.y, index), point.y, lmi.core + point.count)
    copy(row(atlas.S, index), point.S, records.limits_offset(lmi))
    copy(row(atlas.Z, index), point.Z, records.limits_offset(lmi))


@kernel
def _nearest(atlas: Atlas, step: Step, first: int) -> int:
    """Return the entry with the least sum of its gap and its turn, or -1. If ``first`` is an entry,
    the state must lie between it and the one returned."""
    n, pair, chosen, least = step.lmi.n, step.work.square, -1, inf
    for i in range(n):
        pair[i, 0], pair[i, 1] = step.state.x[i], atlas.directions[i, max(first, 0)]
    multiply(atlas.cosines, pair, atlas.directions, 2, atlas.count, n)
    own, mutual, gaps = row(atlas.cosines, 0), row(atlas.cosines, 1), atlas.gaps
    for j in range(atlas.count):
        cost = gaps[j] + 1.0 - own[j] * own[j]
        if cost < least:
            both = own[j] * own[max(first, 0)]
            if first < 0 or (j != first and (mutual[j] - both) * both < 0.0):
                chosen, least = j, cost
    return chosen


@kernel
def _add_entry(atlas: Atlas, step: Step, index: int, weight: float) -> None:
    """Add an entry to the point with this weight, and its multipliers to the working set."""
    lmi, point, y = step.lmi, step.point, row(atlas.y, index)
    add_scaled(point.S, weight, row(atlas.S, index), records.limits_offset(lmi))
    add_scaled(point.Z, weight, row(atlas.Z, index), records.limits_offset(lmi))
    add_scaled(point.y, weight, y, lmi.core)
    for j in range(atlas.counts[index]):
        name = int(atlas.ids[index, j])
        place = find_id(point.ids, point.count, name)
        if place < step.capacity:
            point.ids[place], point.count = name, max(point.count, place + 1)
            point.y[lmi.core + place] += weight * y[lmi.core + j]


@kernel
def _recall(atlas: Atlas, step: Step, below: float) -> bool:
    """Set the point to a blend that fits the state with a gap ``below`` this, if there is one."""
    a = _nearest(atlas, step, -1) if _is_usable(atlas, step) else -1
    b = _nearest(atlas, step, a) if a >= 0 else -1
    if b < 0:
        return False
    # The inner products of the two directions, projected on the tangent plane at the state.
    ca, cb = atlas.cosines[0, a], atlas.cosines[0, b]
    aa, bb, ab = 1.0 / ca**2 - 1.0, 1.0 / cb**2 - 1.0, atlas.cosines[1, b] / (ca * cb) - 1.0
    chord = aa + bb - 2.0 * ab
    weight = min(max((bb - ab) / chord, _LEAST_WEIGHT), 1.0 - _LEAST_WEIGHT)
    bow = weight * (1.0 - weight) * chord  # bounds the squared distance from the chord
    gap = weight * atlas.gaps[a] + (1.0 - weight) * atlas.gaps[b] + bow
    if not gap < min(below, _WIDEST_BLEND):
        return False
    lmi, point, t = step.lmi, step.point, tail(step.point.y, step.lmi.core)
    clear(point.S, lmi.length)
    clear(point.Z, lmi.length)
    clear(point.y, lmi.core + step.capacity)
    point.count, point.relative_gap = 0, gap
    _add_entry(atlas, step, a, weight)
    _add_entry(atlas, step, b, 1.0 - weight)
    gather(step)
    multiplier_adjoint(step, block(point.Z, lmi.cones[DECREASE]), point.z)
    mean = (gap - bow) * gamma_of(step, point) / (point.count + lmi.cones[DECREASE].size + lmi.n)
    for j in range(point.count):
        point.z[j] = max(-point.z[j], _LEAST_SLACK * mean / t[j])
    return True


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


@kernel
def keep_checkpoint(interior: Interior) -> None:
    """Store the current iterate under the decade of its gap. Only a cold start fills the first."""
    step = interior.step
    decade = 1.0 - log10(step.point.relative_gap)
    if 0.0 < decade < CHECKPOINTS and (decade >= 1.0 or interior.attempt.is_cold != 0):
        _copy_point(interior.checkpoints[int(decade)], step.point, step.lmi)
        _remember(interior.atlas, step)


@kernel
def _fits(interior: Interior, point: Point) -> bool:
    """Whether the point's gap outweighs the square of how far the problem has moved since. An
    empty checkpoint has a gap of zero, and never fits."""
    step, move = interior.step, turn_since(interior.step, point)
    enough = _WIDE_GAP if move < _WIDE_TURN or interior.cut_short else 1.0
    if point.relative_gap <= min(move, enough):
        return False
    # The scaled limits have moved too, which matters in proportion to what they add to gamma.
    limit_cost = abs(tile_dot(step.lmi.constant, point.Z, step.lmi.length)) * point.limit_scale
    share = min(limit_cost / abs(gamma_of(step, point)), 1.0)
    move += share * log(step.state.limit_scale / point.limit_scale) ** 2
    return point.relative_gap >= min(move, enough)


@kernel
def _begin_attempt(interior: Interior, embeds: bool) -> None:
    attempt = interior.attempt
    complementarity(interior)
    attempt.is_cold = interior.step.point.relative_gap == inf
    attempt.embeds, attempt.kappa = embeds, interior.mu
    attempt.least_gap = attempt.least_residual = attempt.pruned_at = attempt.expected = inf
    attempt.short_steps = attempt.idle_steps = attempt.refines = 0
    attempt.least_centring = interior.dual = 0.0


@inline
def _turn_to_state(interior: Interior) -> None:
    """Scale the primal point so that the new state is as deep in its ellipsoid as the old one was,
    and put the state's block on the central path for the new state."""
    step = interior.step
    lmi, point, n, cone = step.lmi, step.point, step.lmi.n, step.lmi.cones[STATE]
    S, Z, Y = block(point.S, cone), block(point.Z, cone), block(interior.Y, cone)
    add_outer(S, 1.0, point.x, n)
    invert_block(interior, cone)
    factor = quadratic(Y, step.state.x, n) / quadratic(Y, point.x, n)
    scale(point.y, factor, point.y, lmi.core + point.count)
    scale(point.S, factor, point.S, lmi.length)
    add_outer(S, -1.0, step.state.x, n)
    invert_block(interior, cone)
    weight = factor * quadratic(Z, point.x, n) / quadratic(Y, step.state.x, n)
    scale(row(Z, 0), weight, row(Y, 0), cone.stride**2)


@inline
def _drop_limits(step: Step) -> None:
    """Switch off the limits that the last answer, which must be certified here, stays far from."""
    far = _LIMIT_OFF * step.state.limit_scale / step.best.factor
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        cone = step.lmi.cones[index]
        if step.point.on[index] and block_holds(step, cone, step.best.linear, far):
            step.point.on[index] = 0
            clear(tail(step.point.Z, cone.offset), cone.stride**2)


@kernel
def _move_to_state(interior: Interior) -> None:
    """Adapt an earlier iterate to this state. A turn that outweighs its gap would block the first
    steps, so the state's block is then set anew."""
    step, point = interior.step, interior.step.point
    if step.lmi.least_scale == 0.0 and turn_since(step, point) > min(point.relative_gap, _WIDE_GAP):
        _turn_to_state(interior)
    gather(step)
    if step.best.holds:
        _drop_limits(step)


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
        point.on[index] = limit_scale * constant[cone.size - 1, cone.size - 1] < records.WIDE_LIMIT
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
def start_warm(interior: Interior) -> bool:
    """Go on where a budget interrupted. Or else take, of the checkpoints that fit the state and the
    atlas's blend, the start with the least gap. Return False if there is none."""
    step, decade = interior.step, CHECKPOINTS - 1
    if interior.cut_short and _fits(interior, step.point):
        _move_to_state(interior)
        return True
    while decade >= 0 and not _fits(interior, interior.checkpoints[decade]):
        decade -= 1
    below = interior.checkpoints[decade].relative_gap if decade >= 0 else 1.0
    if not _recall(interior.atlas, step, below):
        if decade < 0:
            return False
        _copy_point(step.point, interior.checkpoints[decade], step.lmi)
        _move_to_state(interior)
    # Far from the optimum, the embedding pays only while samples enter the working set.
    _begin_attempt(interior, step.point.relative_gap > 1.0 and step.store.samples.count > 0)
    return True
