"""What a regulator's kernels share with Python. The plan's first channels are the entries of z."""

from ..horizon.records import Horizon
from ..machine.memory import Indices, Matrix, Struct, Vector, opener


class Ellipsoids(Struct):
    """The limits ``|shape z + offset| <= 1``. The QP keeps them, and the last level set of P, by
    tangent planes that are added as they are needed (Kelley, J. SIAM 8, 1960)."""

    count: int
    edges: Indices  # where the rows of each begin, and where the last ends
    shape: Matrix
    offset: Vector
    margin: float  # the share of each that a tangent leaves free
    backoffs: Vector  # per ellipsoid, and then for the level set, by step: that of its tangents
    slopes: Matrix  # per cut: its row on z,
    bounds: Vector  # its bound,
    places: Indices  # and its place in `backoffs`, which also tells its step
    work: Vector


class NoiseSet(Struct):
    """The prediction errors that a plan allows for: ``D Delta U z``, plus the online noise."""

    size: int  # the next state's leading rows, which have such errors
    to_axes: Matrix  # on those rows. It makes the noise set a ball
    noise: float  # of this radius, which is one, or zero without online noise,
    widths: Vector  # and the set of D Delta an ellipsoid with these semi-axes, along the axes


class Regulation(Struct):
    """A regulator in its loop."""

    plan: Horizon
    ellipsoids: Ellipsoids
    errors: NoiseSet
    # Per channel and then per ellipsoid: how far online noise can move it, by each step and ever.
    noise: Matrix
    short_span: int  # the steps that a plan without a tail is checked for
    long_span: int  # those for a plan with one
    span: int  # the one of those two that is in use
    rounding: float  # the share of a channel's largest term that rounding may add to it
    seen: Matrix  # the output matrix: each channel, from z
    given: Vector  # the state, in the user's units
    centre: Vector  # the set point's x, then its u
    low: Vector  # per channel, in the user's units
    high: Vector
    level: float  # from this norm of x on down, the gain keeps all limits; negative if not known
    norm: float  # that of the given state
    radius: float  # the most that it can be on any plant, at the end of the last prediction
    move_cost: float  # of a move of unit length
    promised: float  # the most that gamma may be; finite exactly if the last step was the paper's
    max_iterations: int
    time_limit: float
    following: Vector  # the next state on the fitted plant,
    beta: float  # and the |U z| that bounds how far another plant may differ
    holds: int  # whether the answer is certified
    answer: Vector  # like a `Step`'s up to u, with `span` as its count; then level, x and moves


open_regulation = opener(Regulation)
