"""Whether a step's prediction error is one that a plant of the set and the online noise can make.

Those errors are the sum of two ellipsoids. A point y is in the sum of a unit ball and an ellipsoid
with the semi-axes a exactly if, for every t between 0 and 1,

    f(t) = sum of y_i^2 / (1 / (1 - t) + a_i^2 / t)  <=  1

since the sum is the intersection of those ellipsoids (Schweppe's bound).
f is concave, so bisection on its slope finds its largest value.
"""

from ..dense import dot
from ..machine.jit import kernel
from ..machine.memory import Vector, row
from .records import NoiseSet

_BISECTIONS = 40


@kernel
def is_explained(errors: NoiseSet, error: Vector, beta: float, squares: Vector) -> bool:
    """``beta`` is the step's |U z|, and ``squares`` is scratch."""
    bound = 0.0  # each term of f at its own largest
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
