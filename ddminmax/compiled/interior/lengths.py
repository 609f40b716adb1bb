"""How far a direction can be followed inside the cones."""

from math import sqrt

from ..cholesky import cholesky
from ..dense import combine
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, tail, view
from .workspace import Interior

_BISECTIONS = 3  # each costs a factorisation, and lengthens the step a little
_SPAN = 64.0  # the ratio of the odds that one round of bisections covers
_LEAST_ODDS, _MOST_ODDS = 1e-9, 100.0  # beyond these a step counts as none, or as whole
_SAFE_ODDS = 0.25  # the first round of bisections covers odds down to this, or lower


@inline
def _is_inside(interior: Interior, index: int, X: Vector, dX: Vector, length: float) -> bool:
    cone = interior.step.lmi.cones[index]
    combine(interior.work, 1.0, tail(X, cone.offset), length, tail(dX, cone.offset), cone.stride**2)
    return cholesky(view(interior.work, 0, cone.stride), cone.size)


@kernel
def _longest_step(interior: Interior, is_dual: bool, length: float, most: float) -> float:
    """Return a length, up to the one given, that stays inside the cones and is near the longest.

    A few trial Cholesky factorisations cost less than an eigenvalue. They bisect the logarithm of
    the odds, length / (most - length), which resolves both very short and nearly full steps.
    """
    lmi, point, d = interior.step.lmi, interior.step.point, interior.direction
    X, dX, x, dx = point.S, d.S, tail(point.y, lmi.core), tail(d.y, lmi.core)
    if is_dual:
        X, dX, x, dx = point.Z, d.Z, point.z, d.z
    for j in range(point.count):
        if x[j] + length * dx[j] < 0.0:
            length = -x[j] / dx[j]
    for back in range(lmi.cone_count):  # the small blocks first
        index = lmi.cone_count - 1 - back
        if not point.on[index] or _is_inside(interior, index, X, dX, length):
            continue
        high = min(length / max(most - length, _LEAST_ODDS), _MOST_ODDS)
        low = min(high / _SPAN, _SAFE_ODDS)
        found = False
        while not found:
            floor = low
            for _ in range(_BISECTIONS):
                odds = sqrt(low * high)
                if _is_inside(interior, index, X, dX, most * odds / (1.0 + odds)):
                    low, found = odds, True
                else:
                    high = odds
            if not found:
                low = floor / _SPAN
                if not low >= _LEAST_ODDS:  # NaN too
                    return 0.0
        length = most * low / (1.0 + low)
    return length


@kernel
def set_lengths(interior: Interior, fraction: float) -> None:
    """Go this fraction of the way to the boundary, or all the way along the direction."""
    d, most = interior.direction, 1.0 / fraction
    d.primal = fraction * _longest_step(interior, False, most, most)
    d.dual = fraction * _longest_step(interior, True, most, most)


@kernel
def set_common_length(interior: Interior, fraction: float, boundary: float) -> None:
    """The same with one length for both, and a further boundary at this distance."""
    d, most = interior.direction, 1.0 / fraction
    length = _longest_step(interior, False, min(boundary, most), most)
    d.primal = d.dual = fraction * _longest_step(interior, True, length, most)
