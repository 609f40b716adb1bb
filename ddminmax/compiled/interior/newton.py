"""One predictor-corrector step, after Mehrotra (1992)."""

from ..dense import combine, dot, tile_dot
from ..machine.jit import kernel
from ..machine.memory import tail
from ..records import gamma_of
from .direction import factor, set_aim, solve_direction
from .lengths import set_lengths
from .refinement import refine
from .workspace import Interior

_LEAST_CENTRING = 3e-3  # less takes fewer steps, and strays from the central path
CONSERVATIVE_CENTRING = 0.2  # the least, in the attempt that follows a stalled cold one
# The fraction to the boundary. It goes from the first to the second as the predictor's step
# length goes from zero to one.
_SHORT_FRACTION, _LONG_FRACTION = 0.9, 0.998
# Iterative refinement begins (the attempt turns "careful") once rounding shows: at a relative gap
# below _LATE, the dual residual exceeds _SURPRISE times what the last step should have left, plus
# the share _NOTICEABLE of the gap.
_LATE, _SURPRISE, _NOTICEABLE = 1e-2, 3.0, 0.1
_AIM = 0.5  # the target gap, as a share of tol; a smaller one would only worsen the next warm start
_CAREFUL_AIM = 0.1  # careful steps aim lower, to leave room for the residual and the margins


@kernel
def complementarity(interior: Interior) -> float:
    """Set mu, and return the duality gap that it stands for."""
    lmi, point = interior.step.lmi, interior.step.point
    degree = point.count
    for index in range(lmi.cone_count):
        degree += point.on[index] * lmi.cones[index].size
    gap = tile_dot(point.S, point.Z, lmi.length)
    gap += dot(tail(point.y, lmi.core), point.z, point.count)
    interior.mu = gap / degree
    return gap


@kernel
def advance(interior: Interior, scale: float) -> None:
    """Follow the direction for its lengths, and scale the result."""
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    primal, dual = scale * d.primal, scale * d.dual
    combine(point.y, scale, point.y, primal, d.y, lmi.core + point.count)
    combine(point.S, scale, point.S, primal, d.S, lmi.length)
    combine(point.z, scale, point.z, dual, d.z, point.count)
    combine(point.Z, scale, point.Z, dual, d.Z, lmi.length)


@kernel
def _gap_after(interior: Interior, gap: float) -> float:
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    t, dt, k = tail(point.y, lmi.core), tail(d.y, lmi.core), point.count
    gap += d.primal * (tile_dot(d.S, point.Z, lmi.length) + dot(dt, point.z, k))
    gap += d.dual * (tile_dot(point.S, d.Z, lmi.length) + dot(t, d.z, k))
    return gap + d.primal * d.dual * (tile_dot(d.S, d.Z, lmi.length) + dot(dt, d.z, k))


@kernel
def newton_step(interior: Interior, gap: float) -> bool:
    """Advance the evaluated point; return False if the linear algebra gives out."""
    step, d, attempt = interior.step, interior.direction, interior.attempt
    if step.values.residual > _SURPRISE * attempt.expected + _NOTICEABLE * gap:
        attempt.careful |= step.point.relative_gap < _LATE
    if gap < step.settings.tol * gamma_of(step, step.point) and attempt.idle_steps > 0:
        attempt.careful = 1  # the gap is closed, and yet the point has not passed
    if not factor(interior, attempt.careful != 0):
        return False
    solve_direction(interior, d, 1.0, 1.0)
    set_lengths(interior, 1.0)

    left, reach = min(max(_gap_after(interior, gap) / gap, 0.0), 1.0), min(d.primal, d.dual)
    aim = _CAREFUL_AIM if attempt.careful else _AIM
    enough = aim * step.settings.tol * abs(gamma_of(step, step.point)) / gap
    least = CONSERVATIVE_CENTRING if attempt.conservative else _LEAST_CENTRING
    centring = max(left ** max(1.0, 3.0 * reach * reach), least, enough)
    set_aim(interior, min(centring, 1.0))
    solve_direction(interior, d, 1.0, 1.0)
    refine(interior, d, 1.0)
    set_lengths(interior, _SHORT_FRACTION + (_LONG_FRACTION - _SHORT_FRACTION) * reach)
    advance(interior, 1.0)
    attempt.expected = (1.0 - d.dual) * step.values.residual
    return True
