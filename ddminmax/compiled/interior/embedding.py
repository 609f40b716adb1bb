"""One step on the homogeneous self-dual embedding of Ye, Todd and Mizuno (1994).

Plain steps shrink to nothing on a problem that is infeasible, or nearly so. The embedding scales
the constants and the cost by tau, and adds kappa, the amount by which the dual objective leads
gamma. Its iterates tend to an optimum or to a ray. The point is kept divided by tau, so all other
code sees an ordinary one, which grows without bound if the problem is infeasible.
"""

from ..dense import tile_dot
from ..machine.jit import kernel
from ..operators import block, quadratic
from ..records import STATE, Point
from .direction import add_direction, factor, set_aim, solve_direction
from .lengths import set_common_length
from .newton import CONSERVATIVE_CENTRING, advance
from .refinement import refine
from .workspace import Direction, Interior

_FRACTION = 0.95  # the fraction to the boundary
_LEAST_CENTRING = 0.02  # less takes fewer steps, and strays from the central path
_LARGE_DUAL = 1e7  # from this norm of Z, rounding spoils a step that is not careful


@kernel
def _objective_excess(interior: Interior, part: Direction | Point) -> float:
    """The dual objective less gamma, or its change along a direction."""
    step = interior.step
    lmi = step.lmi
    objective = quadratic(block(part.Z, lmi.cones[STATE]), step.state.x, lmi.n)
    objective -= step.state.limit_scale * tile_dot(lmi.constant, part.Z, lmi.length)
    return objective - part.y[lmi.gamma_at]


@kernel
def _direction(interior: Interior, centring: float, second: float) -> tuple[float, float]:
    """Set the direction and its common length; return the changes of tau and of kappa.

    A unit change of tau moves the point by itself plus the direction `along_tau`. ``second`` is the
    predictor's product of the two changes.
    """
    point, d, kappa = interior.step.point, interior.direction, interior.attempt.kappa
    share, target = 1.0 - centring, centring * interior.mu
    solve_direction(interior, d, share, 1.0)  # the residuals shrink at the same rate as the gap
    refine(interior, d, share)
    residual = _objective_excess(interior, point) - kappa
    d_tau = target - second - kappa - _objective_excess(interior, d) - share * residual
    d_tau /= _objective_excess(interior, interior.along_tau) + 2.0 * kappa + residual
    d_kappa = target - second - kappa * (1.0 + d_tau)
    add_direction(interior, d, d_tau, interior.along_tau)
    add_direction(interior, d, d_tau, point)
    set_common_length(interior, _FRACTION, 1.0 / max(-d_tau, -d_kappa / kappa, _FRACTION))
    return d_tau, d_kappa


@kernel
def embedded_step(interior: Interior) -> bool:
    """Advance the evaluated point; return False if the linear algebra gives out."""
    d, attempt = interior.direction, interior.attempt
    Z, length = interior.step.point.Z, interior.step.lmi.length
    attempt.careful = attempt.conservative != 0 or tile_dot(Z, Z, length) > _LARGE_DUAL**2
    if not factor(interior, False):
        return False
    solve_direction(interior, interior.along_tau, 1.0, 2.0)
    refine(interior, interior.along_tau, 1.0)
    d_tau, d_kappa = _direction(interior, 0.0, 0.0)
    least = CONSERVATIVE_CENTRING if attempt.conservative else _LEAST_CENTRING
    centring = max((1.0 - d.primal) ** 2, least)
    set_aim(interior, centring)
    d_tau, d_kappa = _direction(interior, centring, d_tau * d_kappa)
    shrink = 1.0 / (1.0 + d.primal * d_tau)
    attempt.kappa = shrink * (attempt.kappa + d.primal * d_kappa)
    advance(interior, shrink)
    return True
