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
    ripple: Matrix  # per ellipsoid, as for a channel
    reach: Vector  # likewise
    margin: float  # the share of each that a tangent leaves free
    rooms: Vector  # per ellipsoid and step: the tube that its tangents leave room for
    on_state: Matrix  # per cut: its row on x,
    bounds: Vector  # its bound,
    places: Indices  # and the place in `rooms` of what comes off that
    work: Vector


class Regulation(Struct):
    """A regulator in its loop."""

    plan: Horizon
    ellipsoids: Ellipsoids
    given: Vector  # the state, in the user's units
    centre: Vector  # the set point's x, then its u
    low: Vector  # per channel, in the user's units
    high: Vector
    level: float  # from this norm of x on down, the gain keeps all limits; negative if not known
    move_cost: float  # of a move of unit length
    promised: float  # the most that gamma may be
    max_iterations: int
    time_limit: float
    following: Vector  # the next state on the fitted plant,
    doubt: float  # and the |U z| by which another plant may differ
    holds: int  # whether the answer is certified
    answer: Vector  # begins like a `Step`'s, up to u; then the level, x and the moves


open_regulation = opener(Regulation)
