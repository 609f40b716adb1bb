"""A step's limits, rewritten in place for another set point or other sizes.

Its answer and its warm starts stay; its proof of optimality does not.
"""

from math import inf, sqrt

from .dense import dot
from .machine.jit import kernel
from .machine.memory import Indices, Matrix, Struct, Vector, opener, row
from .operators import block, set_terms, unpack_gain
from .records import MOST_ROOM, WIDEST, Cone, Step

PLACED = 0
OUTSIDE = 1  # the set point is not strictly inside the limits, and nothing has changed


class Ellipsoid(Struct):
    """``|shape z| <= 1``, for z = [x; u] in the user's units."""

    cone: Cone
    rows: int
    on_inputs: int
    shape: Matrix
    offset: Vector  # shape times the set point
    size: float  # the norm of that
    moved: Matrix  # the limit around the set point, on the conditioned z
    norm_ratio: float  # of its spectral to its Frobenius norm, when the block was built


class Placement(Struct):
    """For a limit of one row, a move changes a single number of its block: the bound."""

    step: Step
    centre: Vector  # the new set point z
    from_both: Matrix  # from conditioned to user's units, transposed
    tightening: float
    count: int  # the number of one-row limits
    seen: Matrix  # times z, each one's signal at rest
    which: Indices  # each one's index in `low` and `high`
    low: Vector
    high: Vector
    places: Indices  # each one's bound is this entry of the LMIs' constant
    scales: Vector  # a bound is (distance to the limit * scale)^2
    ellipsoids: list[Ellipsoid]
    ellipsoid_count: int


open_placement = opener(Placement)


@kernel
def _room(p: Placement, i: int) -> float:
    value = dot(row(p.seen, i), p.centre, p.step.lmi.n + p.step.lmi.m)
    return min(p.high[p.which[i]] - value, value - p.low[p.which[i]])


@kernel
def stretches(offset: float) -> tuple[float, float]:
    """Return a and b, such that ``|(a I + b c c') M e| <= 1`` implies ``|M e + c| <= 1``, for a c
    of norm ``offset``. By the S-procedure, the radius may be 1 - offset along c, which is all the
    room there is, and sqrt(1 - offset) across it."""
    across = 1.0 / sqrt(1.0 - offset)
    return across, (1.0 / (1.0 - offset) - across) / offset**2 if offset > 1e-100 else 0.0


@kernel
def _recentre(p: Placement, e: Ellipsoid) -> float:
    """Write `moved` over its size, and return that size."""
    size, total = p.step.lmi.n + p.step.lmi.m, 0.0
    across, more = stretches(e.size)
    for j in range(size):
        along = 0.0
        for i in range(e.rows):
            e.moved[i, j] = p.tightening * dot(row(e.shape, i), row(p.from_both, j), size)
            along += e.offset[i] * e.moved[i, j]
        for i in range(e.rows):
            e.moved[i, j] = across * e.moved[i, j] + more * along * e.offset[i]
            total += e.moved[i, j] ** 2
    norm = max(e.norm_ratio * sqrt(total), 1e-100)
    for i in range(e.rows):
        for j in range(size):
            e.moved[i, j] /= norm
    return norm


@kernel
def _rewrite(p: Placement, e: Ellipsoid, bound: float) -> None:
    """Put `moved` in the block's term, as `sdp/blocks.py` does, and in the best answer's block."""
    step, cone, J, term = p.step, e.cone, e.moved, e.cone.terms[0]
    n, first, constant = step.lmi.n, e.on_inputs * step.lmi.n, block(step.lmi.constant, cone)
    for i in range(e.rows):
        constant[first + i, first + i] = bound
        for j in range(n + step.lmi.m):
            value = J[i, j] if e.on_inputs != 0 else -J[i, j] / 2
            term.U[first + i, j] = term.U_t[j, first + i] = value
        if e.on_inputs == 0:
            term.plain = 0
            for j in range(n):
                term.V[i, j] = term.V_t[j, i] = J[i, j]
    unpack_gain(step, step.best.y)
    set_terms(step, cone, step.best.linear)


@kernel
def place(p: Placement) -> int:
    step, lmi, tightest = p.step, p.step.lmi, inf
    size = lmi.n + lmi.m
    for i in range(p.count):
        if not _room(p, i) > 0.0:
            return OUTSIDE
    for k in range(p.ellipsoid_count):
        e = p.ellipsoids[k]
        for i in range(e.rows):
            e.offset[i] = dot(row(e.shape, i), p.centre, size)
        e.size = sqrt(dot(e.offset, e.offset, e.rows))
        if not e.size < 1.0:
            return OUTSIDE
    for i in range(p.count):
        lmi.constant[p.places[i]] = bound = min(_room(p, i) * p.scales[i], MOST_ROOM) ** 2
        tightest = min(tightest, bound)
    for k in range(p.ellipsoid_count):
        bound = 1.0 / _recentre(p, p.ellipsoids[k]) ** 2
        _rewrite(p, p.ellipsoids[k], bound)
        tightest = min(tightest, bound)
    if lmi.least_scale == 0.0 and tightest < inf:
        lmi.most_limit_scale = WIDEST / tightest
    for i in range(size):
        step.state.centre[i] = p.centre[i]
    step.bound.valid = 0
    return PLACED
