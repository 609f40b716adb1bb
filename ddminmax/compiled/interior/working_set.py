"""Which multipliers and limits the iteration works on."""

from math import inf

from ..certificate import block_holds
from ..dense import clear, copy, scale
from ..machine.jit import inline, kernel
from ..machine.memory import tail
from ..operators import block, gather, multiplier_mass
from ..pricing import COMPLETE, PARTIAL, SETTLED, price
from ..records import FIRST_LIMIT, Step, gamma_of
from ..working_set import admit_multiplier, is_idle, remove_multiplier
from .direction import invert_block
from .workspace import Interior

_ADMITTED = 0.3  # multipliers admitted per iteration, as a share of their rows
_ANTICIPATION = 0.1  # how far below one a score may be admitted, while the gap is wide
_SETTLED = 1e-2  # below this relative gap, the dual point moves little
_SUSPECT_KAPPA = 10.0  # above this, the SDP may be infeasible, and a proof needs complete pricing
_PROOF = 3.0  # a warm attempt prices completely once its gap is within this many tol
# Within this many tol of the optimum none is dropped, as that leaves a primal residual to remove.
_LAST_STEPS = 10.0
_LIMIT_ON, _LIMIT_OFF = 0.9, 0.7  # the shares of its bound at which a limit is switched on and off
_FIRST_SHIFT, _LARGEST_SHIFT = 0.05, 1e30  # by which a violated limit is widened to switch it on


@inline
def _prune(interior: Interior, mean: float) -> None:
    """Drop idle multipliers. That needs progress since the last time, or one could go in and out
    for ever."""
    step, point = interior.step, interior.step.point
    before = point.count
    if not _LAST_STEPS * step.settings.tol < point.relative_gap < 0.5 * interior.attempt.pruned_at:
        return
    for back in range(before):
        j = before - 1 - back
        if is_idle(step, j, mean) and point.count > step.lmi.rows:
            remove_multiplier(step, j)
            interior.attempt.pruned_at = point.relative_gap


@inline
def _make_room(step: Step) -> None:
    """If the working set is full, drop the multiplier with the largest dual slack."""
    point, idlest = step.point, 0
    if point.count == step.capacity:
        for j in range(point.count):
            if point.z[j] > point.z[idlest]:
                idlest = j
        remove_multiplier(step, idlest)


@inline
def _depth(interior: Interior, gap: float) -> int:
    """How thoroughly to price: completely only when a verdict may be near."""
    step = interior.step
    if interior.attempt.embeds and step.point.relative_gap < _SETTLED:
        return SETTLED
    if interior.attempt.embeds:
        return COMPLETE if interior.attempt.kappa > _SUSPECT_KAPPA else PARTIAL
    return SETTLED if gap < _PROOF * step.settings.tol * gamma_of(step, step.point) else PARTIAL


@kernel
def revise_multipliers(interior: Interior, gap: float) -> None:
    """Price all multipliers, admit those that the dual point wants, and drop idle ones."""
    step, point, prices = interior.step, interior.step.point, interior.step.prices
    before, mass = point.count, multiplier_mass(step)
    if before == 0:  # exact data
        prices.complete = 1
        return
    typical = interior.mu * before / mass  # the slack of a multiplier of average size
    floor = 1.0 - min(typical / max(prices.unit, typical), _ANTICIPATION)
    room = max(int(_ADMITTED * step.lmi.rows), 1 + interior.attempt.embeds)
    price(step, floor, room, _depth(interior, gap))
    _prune(interior, mass / before)
    for wanted in range(prices.count):
        _make_room(step)
        admit_multiplier(step, wanted, interior.mu, typical)
    if prices.count > 0 or point.count != before:
        gather(step)


@kernel
def _shift_block(interior: Interior, index: int, shift: float) -> bool:
    """Set S's block to its slack, widened by this share; return whether that can be inverted."""
    step, cone = interior.step, interior.step.lmi.cones[index]
    S, constant = block(step.point.S, cone), block(step.lmi.constant, cone)
    copy(tail(step.point.S, cone.offset), tail(step.values.slack, cone.offset), cone.stride**2)
    for i in range(cone.size):
        bound = step.state.limit_scale * constant[i, i] if constant[i, i] > 0.0 else 1.0
        S[i, i] += shift * bound
    return invert_block(interior, index)


@kernel
def _switch_on(interior: Interior, index: int) -> None:
    """Centre a limit at its slack, or at twice the shift that makes that definite."""
    point, cone, shift = interior.step.point, interior.step.lmi.cones[index], 0.0
    while shift < _LARGEST_SHIFT and not _shift_block(interior, index, shift):
        shift = max(4.0 * shift, _FIRST_SHIFT)
    _shift_block(interior, index, 2.0 * shift)
    Y = tail(interior.Y, cone.offset)
    scale(tail(point.Z, cone.offset), interior.mu, Y, cone.stride**2)
    point.on[index], interior.attempt.expected = 1, inf


@inline
def _keeps(step: Step, index: int, share: float) -> bool:
    limit_scale = share * step.state.limit_scale
    return block_holds(step, step.lmi.cones[index], step.values.linear, limit_scale)


@kernel
def admit_limits(interior: Interior) -> None:
    """Switch on the limits that the evaluated point comes near."""
    step = interior.step
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        if not step.point.on[index] and not _keeps(step, index, _LIMIT_ON):
            _switch_on(interior, index)


@kernel
def drop_limits(interior: Interior) -> None:
    """Switch off the limits that the evaluated point stays far from, given its gap."""
    step = interior.step
    share = _LIMIT_OFF / (1.0 + step.point.relative_gap)
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        if step.point.on[index] and _keeps(step, index, share):
            cone = step.lmi.cones[index]
            step.point.on[index] = 0
            clear(tail(step.point.Z, cone.offset), cone.stride**2)
