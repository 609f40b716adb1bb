"""Rewrites a step's limit blocks in place, for another set point or for limits of another size.

`sdp/limits.py` builds these records. The step keeps its answer and its warm starts, but loses its
proof of optimality.
"""

from math import inf, sqrt

from .dense import assign, dot
from .machine.jit import kernel
from .machine.memory import Indices, Matrix, Struct, Vector, opener, row
from .operators import block, set_terms, unpack_gain
from .records import WIDEST, Cone, Step

PLACED = 0
OUTSIDE = 1  # the set point is not strictly inside the limits, and nothing has changed
_FARTHEST = 1e100  # caps the distance to a limit, so that its square cannot overflow


class Ellipsoid(Struct):
    """The limit ``|shape z| <= 1``, for z = [x; u] in the user's units."""

    cone: Cone
    rows: int
    on_inputs: int  # 0 for Sx, and 1 for Su
    shape: Matrix
    offset: Vector  # shape times the set point
    size: float  # the norm of `offset`
    moved: Matrix  # the limit that is centred on the set point, for the conditioned z
    norm_ratio: float  # its spectral over its Frobenius norm, when the block was built


class Placement(Struct):
    """A step's limits. For a limit of one row, a move changes only the bound in its block."""

    step: Step
    centre: Vector  # the new set point z
    from_both: Matrix  # from conditioned to user's units, transposed
    tightening: float  # the factor on each limit's matrix that covers rounding
    count: int  # the number of one-row limits, which the next six fields describe
    seen: Matrix  # row i, times z, is the steady value of the signal that limit i bounds
    which: Indices  # each one's index in `low` and `high`
    low: Vector
    high: Vector
    places: Indices  # each one's bound is this entry of the LMIs' constant
    scales: Vector  # a bound is (distance to the limit * scale)^2
    ellipsoids: list[Ellipsoid]
    ellipsoid_count: int


open_placement = opener(Placement)


@kernel
def _distance(p: Placement, i: int) -> float:
    """The distance from the set point to the nearer bound of a one-row limit."""
    value = dot(row(p.seen, i), p.centre, p.step.lmi.n + p.step.lmi.m)
    return min(p.high[p.which[i]] - value, value - p.low[p.which[i]])


@kernel
def stretches(offset: float) -> tuple[float, float]:
    """Return a and b, such that ``|(a I + b c c') M e| <= 1`` implies ``|M e + c| <= 1``, for a c
    of norm ``offset``. By the S-procedure, the radius may be 1 - offset along c, which reaches the
    limit, and sqrt(1 - offset) across it."""
    across = 1.0 / sqrt(1.0 - offset)
    return across, (1.0 / (1.0 - offset) - across) / offset**2 if offset > 1e-100 else 0.0


@kernel
def _recentre(p: Placement, e: Ellipsoid) -> float:
    """Write `moved`, and return an estimate of its spectral norm."""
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
    return max(e.norm_ratio * sqrt(total), 1e-100)


@kernel
def _rewrite(p: Placement, e: Ellipsoid, norm: float) -> None:
    """Put `moved` over its norm in the block, as `sdp/blocks.py` does, and update the answer's."""
    step, cone, J, term = p.step, e.cone, e.moved, e.cone.terms[0]
    n, first, constant = step.lmi.n, e.on_inputs * step.lmi.n, block(step.lmi.constant, cone)
    for i in range(e.rows):
        constant[first + i, first + i] = 1.0 / norm**2
        for j in range(n + step.lmi.m):
            value = J[i, j] / (norm if e.on_inputs != 0 else -2.0 * norm)
            term.U[first + i, j] = term.U_t[j, first + i] = value
        if e.on_inputs == 0:
            term.plain = 0
            for j in range(n):
                term.V[i, j] = term.V_t[j, i] = J[i, j] / norm
    unpack_gain(step, step.best.y)
    set_terms(step, cone, step.best.linear)


@kernel
def place(p: Placement) -> int:
    """Move the step to `centre` and the limits in the record; return PLACED or OUTSIDE."""
    step, lmi, tightest = p.step, p.step.lmi, inf
    size = lmi.n + lmi.m
    for i in range(p.count):
        if not _distance(p, i) > 0.0:
            return OUTSIDE
    for k in range(p.ellipsoid_count):
        e = p.ellipsoids[k]
        for i in range(e.rows):
            e.offset[i] = dot(row(e.shape, i), p.centre, size)
        e.size = sqrt(dot(e.offset, e.offset, e.rows))
        if not e.size < 1.0:
            return OUTSIDE
    for i in range(p.count):
        lmi.constant[p.places[i]] = bound = min(_distance(p, i) * p.scales[i], _FARTHEST) ** 2
        tightest = min(tightest, bound)
    for k in range(p.ellipsoid_count):
        norm = _recentre(p, p.ellipsoids[k])
        _rewrite(p, p.ellipsoids[k], norm)
        tightest = min(tightest, 1.0 / norm**2)
    if lmi.least_scale == 0.0 and tightest < inf:
        lmi.most_limit_scale = WIDEST / tightest
    assign(step.state.centre, p.centre, size)
    step.bound.valid = 0
    return PLACED
