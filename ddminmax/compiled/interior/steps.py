"""One predictor-corrector step (Mehrotra, 1992), plain or on the homogeneous self-dual embedding.

Plain steps shrink to nothing on a problem that is infeasible, or nearly so. The embedding (Ye, Todd
and Mizuno, 1994) scales the constants and the cost by tau, and adds kappa, the amount by which the
dual objective leads gamma. Its iterates tend to an optimum or to a proof of infeasibility. The
point is kept divided by tau, so all other code sees an ordinary one, which grows without bound if
the problem is infeasible.
"""

from ..cholesky import cholesky
from ..dense import combine, dot, tile_dot
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, tail, view
from ..operators import block, quadratic
from ..records import STATE, Cone, Point, gamma_of, multipliers_of
from .direction import add_direction, factor_system, refine_direction, set_aim, solve_direction
from .workspace import Interior

_LEAST_ODDS, _MOST_ODDS = 1e-9, 100.0  # beyond these a step counts as none, or as whole
# The least centring parameters. Less takes fewer steps, but strays from the central path.
_LEAST_CENTRING, _EMBEDDED_CENTRING = 3e-3, 0.02
# The fraction to the boundary. In a plain step, it goes from the first to the second as the
# predictor's length goes from zero to one.
_SHORT_FRACTION, _LONG_FRACTION, _EMBEDDED_FRACTION = 0.9, 0.998, 0.95
# Iterative refinement begins once rounding shows: at a relative gap below _LATE, the dual residual
# exceeds _SURPRISE times what the last step should have left, plus _NOTICEABLE times the gap.
_LATE, _SURPRISE, _NOTICEABLE = 1e-2, 3.0, 0.1
_LARGE_DUAL = 1e7  # on the embedding, it begins at this norm of Z
_AIM = 0.5  # the target gap, as a share of tol; a smaller one would only worsen the next warm start
_REFINED_AIM = 0.1  # refined steps aim lower, as the residual and the margins take some of tol


@inline
def _is_inside(interior: Interior, cone: Cone, X: Vector, dX: Vector, length: float) -> bool:
    combine(interior.work, 1.0, tail(X, cone.offset), length, tail(dX, cone.offset), cone.stride**2)
    return cholesky(view(interior.work, 0, cone.stride), cone.size)


@kernel
def _longest_step(interior: Interior, is_dual: bool, length: float, most: float) -> float:
    """Return a length, up to the one given, that stays inside the cones and is near the longest.

    This backtracks, as a few trial Cholesky factorisations cost less than an eigenvalue. Each trial
    halves the odds, length / (most - length), which resolves both short and nearly full steps.
    """
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    X, dX, x, dx = point.S, d.S, tail(point.y, lmi.core), tail(d.y, lmi.core)
    if is_dual:
        X, dX, x, dx = point.Z, d.Z, point.z, d.z
    for j in range(point.count):
        if x[j] + length * dx[j] < 0.0:
            length = -x[j] / dx[j]
    for index in range(lmi.cone_count - 1, -1, -1):  # the small blocks first
        cone = lmi.cones[index]
        while point.on[index] and not _is_inside(interior, cone, X, dX, length):
            odds = 0.5 * min(length / max(most - length, _LEAST_ODDS), _MOST_ODDS)
            if not odds >= _LEAST_ODDS:  # NaN too
                return 0.0
            length = most * odds / (1.0 + odds)
    return length


@kernel
def _set_lengths(interior: Interior, fraction: float) -> None:
    """Go this fraction of the way to the boundary, or all the way along the direction."""
    most = 1.0 / fraction
    interior.primal = fraction * _longest_step(interior, False, most, most)
    interior.dual = fraction * _longest_step(interior, True, most, most)


@kernel
def _take_step(interior: Interior, scale: float) -> None:
    """Follow the direction for its lengths, and scale the result."""
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    primal, dual = scale * interior.primal, scale * interior.dual
    combine(point.y, scale, point.y, primal, d.y, lmi.core + point.count)
    combine(point.S, scale, point.S, primal, d.S, lmi.length)
    combine(point.z, scale, point.z, dual, d.z, point.count)
    combine(point.Z, scale, point.Z, dual, d.Z, lmi.length)


@kernel
def complementarity(interior: Interior) -> float:
    """Return the duality gap <S, Z> + t'z, and set mu to its mean over the cones' eigenvalues."""
    lmi, point = interior.step.lmi, interior.step.point
    degree = point.count
    for index in range(lmi.cone_count):
        degree += point.on[index] * lmi.cones[index].size
    gap = tile_dot(point.S, point.Z, lmi.length)
    gap += dot(multipliers_of(interior.step), point.z, point.count)
    interior.mu = gap / degree
    return gap


@kernel
def plain_step(interior: Interior, gap: float) -> bool:
    """Advance the evaluated point; return False if a factorisation fails."""
    step, d, attempt = interior.step, interior.direction, interior.attempt
    allowed = step.settings.tol * abs(gamma_of(step, step.point))
    if step.values.residual > _SURPRISE * attempt.expected + _NOTICEABLE * gap:
        attempt.refines |= step.point.relative_gap < _LATE
    if gap < allowed and attempt.idle_steps > 0:
        attempt.refines = 1  # the gap is closed, and yet the point has not passed the certificate
    if not factor_system(interior, attempt.refines != 0):
        return False
    solve_direction(interior, d, 1.0, 1.0)
    _set_lengths(interior, 1.0)

    # The less of the gap the predictor would leave, and the farther it gets, the less centring.
    left, reach = 1.0 - 0.5 * (interior.primal + interior.dual), min(interior.primal, interior.dual)
    enough = (_REFINED_AIM if attempt.refines else _AIM) * allowed / gap
    centring = max(left ** max(1.0, 3.0 * reach * reach), _LEAST_CENTRING, enough)
    set_aim(interior, min(max(centring, attempt.least_centring), 1.0))
    solve_direction(interior, d, 1.0, 1.0)
    refine_direction(interior, d, 1.0)
    _set_lengths(interior, _SHORT_FRACTION + (_LONG_FRACTION - _SHORT_FRACTION) * reach)
    _take_step(interior, 1.0)
    attempt.expected = (1.0 - interior.dual) * step.values.residual
    return True


@kernel
def _objective_excess(interior: Interior, part: Point) -> float:
    """The dual objective less gamma, or its change along a direction."""
    lmi, state = interior.step.lmi, interior.step.state
    objective = quadratic(block(part.Z, lmi.cones[STATE]), state.x, lmi.n)
    objective -= state.limit_scale * tile_dot(lmi.constant, part.Z, lmi.length)
    return objective - part.y[lmi.gamma_at]


@kernel
def _embedded_direction(interior: Interior, centring: float, second: float) -> tuple[float, float]:
    """Set the direction and one length for both its parts; return the changes of tau and kappa.

    A unit change of tau moves the point by itself plus the direction `along_tau`. ``second`` is the
    predictor's product of the two changes.
    """
    point, d, kappa = interior.step.point, interior.direction, interior.attempt.kappa
    share, target = 1.0 - centring, centring * interior.mu
    solve_direction(interior, d, share, 1.0)  # the residuals shrink at the same rate as the gap
    refine_direction(interior, d, share)
    residual = _objective_excess(interior, point) - kappa
    d_tau = target - second - kappa - _objective_excess(interior, d) - share * residual
    d_tau /= _objective_excess(interior, interior.along_tau) + 2.0 * kappa + residual
    d_kappa = target - second - kappa * (1.0 + d_tau)
    add_direction(interior, d, d_tau, interior.along_tau)
    add_direction(interior, d, d_tau, point)
    most = 1.0 / _EMBEDDED_FRACTION
    length = 1.0 / max(-d_tau, -d_kappa / kappa, _EMBEDDED_FRACTION)  # keeps both positive
    length = _longest_step(interior, False, length, most)
    length = _longest_step(interior, True, length, most)
    interior.primal = interior.dual = _EMBEDDED_FRACTION * length
    return d_tau, d_kappa


@kernel
def embedded_step(interior: Interior) -> bool:
    """Advance the evaluated point on the embedding; return False if a factorisation fails."""
    attempt, Z = interior.attempt, interior.step.point.Z
    is_large = tile_dot(Z, Z, interior.step.lmi.length) > _LARGE_DUAL**2
    attempt.refines = is_large or attempt.least_centring > 0.0
    if not factor_system(interior, False):
        return False
    solve_direction(interior, interior.along_tau, 1.0, 2.0)
    refine_direction(interior, interior.along_tau, 1.0)
    d_tau, d_kappa = _embedded_direction(interior, 0.0, 0.0)
    centring = max((1.0 - interior.primal) ** 2, _EMBEDDED_CENTRING, attempt.least_centring)
    set_aim(interior, centring)
    d_tau, d_kappa = _embedded_direction(interior, centring, d_tau * d_kappa)
    shrink = 1.0 / (1.0 + interior.primal * d_tau)
    attempt.kappa = shrink * (attempt.kappa + interior.primal * d_kappa)
    _take_step(interior, shrink)
    return True
