"""A regulator's record, and its search for the least moves that keep every limit on every plant.

The tube depends on the moves, so the search goes in rounds: solve the QP, check its answer against
its own tube, and tighten the limits for that. Ellipsoidal limits, and the terminal level set of P,
enter the QP as tangent planes, or *cuts*, as they are needed (Kelley, J. SIAM 8, 1960).
"""

from math import inf, sqrt

from ..dense import add_scaled, dot, fill
from ..horizon import plan as plans
from ..horizon.plan import ALLOWANCE, Horizon
from ..horizon.qp import add_row, enter, has_failed, solve_qp, spent, unpadded
from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Matrix, Struct, Vector, row, tail
from ..records import INFEASIBLE, OPTIMAL, RUNNING, STALLED

_ROUNDS = 60  # each adds only a few cuts; a search that needs more has a tube that keeps growing
_QP_ROUNDING = 4.0  # the QP's answer may be off by this many times the rounding of its check
_INSIDE = -1  # the plan needs no cut. Like RUNNING, this is below all verdicts that end a solve


class Ellipsoids(Struct):
    """The limits ``|shape z + offset| <= 1``, then the terminal level set, and their cuts."""

    count: int  # the number of those limits
    edges: Indices  # where the rows of each ellipsoid begin, and where those of the last end
    shape: Matrix
    offset: Vector = unpadded("rows")
    margin: float  # the share of each that a cut leaves free
    backoffs: Vector = unpadded("places")  # per ellipsoid and step: that of its cuts
    slopes: Matrix = unpadded("cuts", "z")  # per cut: its row on z
    bounds: Vector = unpadded("cuts")  # per cut: its bound
    places: Indices  # per cut: its index in `backoffs`, which also tells its step
    point: Vector = unpadded("z")  # the ``shape z + offset`` that was last measured


class NoiseSet(Struct):
    """The prediction errors that a plan allows for: ``D Delta U z``, plus the online noise."""

    size: int  # the number of leading states, which are those that have such errors
    to_axes: Matrix  # gives coordinates in which the noise set is a ball
    noise: float  # its radius there: one, or zero without online noise
    widths: Vector  # the semi-axes of the set of D Delta, which lie along those coordinates


class Regulation(Struct):
    """A regulator in its loop. The plan's first channels are the entries of z."""

    ellipsoids: Ellipsoids
    errors: NoiseSet
    noise: Matrix  # per channel and then ellipsoid: how far noise moves it, by each step and ever
    short_span: int  # the steps for which a plan without a tail is checked
    long_span: int  # those for a plan with one
    span: int  # the one of those two that is in use
    rounding: float  # the share of a channel's largest term that rounding may add to it
    move_cost: float  # that of a move of unit length
    seen: Matrix  # the output matrix, which gives each channel from z
    given: Vector = unpadded("n")  # the state, in the user's units
    centre: Vector = unpadded("z")  # the set point's x, then its u
    low: Vector  # the limits of each channel, in the user's units
    high: Vector
    promised: float  # the most that gamma may be; finite exactly if the last step was the paper's
    max_iterations: int
    time_limit: float
    level: float  # the gain keeps all limits from any x whose contracting norm is at most this
    norm: float  # that norm of the given state
    radius: float  # the most that it can be on any plant, at the end of the last prediction
    certified: int  # whether the plan in force answers the last state, for this set point
    answer: Vector = unpadded("answer")  # a `Step`'s head with the span, u, level, x and moves

    MEMORY = "plan"  # the fields from here on carry the last plan's proof to the next step
    plan: Horizon
    planned_for: Vector = unpadded("z")  # the `centre` of that plan
    following: Vector = unpadded("n")  # the next state on the fitted plant
    beta: float  # the |U z| that bounds how far another plant may be from that


@inline
def _rounding(r: Regulation, signal: int) -> float:
    """Return the back-off for rounding. Far from the set point, a limited value is the small
    difference of the gain's term and the moves', so its rounding grows with the state."""
    return r.rounding * r.norm * r.plan.design.end_reach[signal]


@kernel
def _place_cut(r: Regulation, j: int) -> None:
    """Bound a cut's row of the QP, less its back-off and the prediction without moves."""
    plan, shapes, place = r.plan, r.ellipsoids, r.ellipsoids.places[j]
    bound, k = shapes.bounds[j] - shapes.backoffs[place], place % plan.qp.steps
    for i in range(plan.design.n + plan.design.m):
        bound -= shapes.slopes[j, i] * plan.unmoved[i, k]
    plan.qp.high[plan.qp.first_cut + j] = bound


@kernel
def _place_rows(r: Regulation) -> None:
    """Bound each row by its limits, less the prediction without moves and the back-offs for noise,
    the tube and the QP's accuracy. No move acts on the present state, so that has no rows."""
    plan, qp = r.plan, r.plan.qp
    for c in range(qp.channels):
        if plans.is_limited(plan, c):
            accuracy = 2.0 * qp.tolerance[c] + _QP_ROUNDING * _rounding(r, c)
            low, high = plan.low[c] + accuracy, plan.high[c] - accuracy
            lows, highs = tail(qp.low, c * (qp.steps + 1)), tail(qp.high, c * (qp.steps + 1))
            noise, tube, unmoved = row(r.noise, c), row(plan.tube_backoff, c), row(plan.unmoved, c)
            for k in range(qp.lag[c], r.span):
                backoff, value = noise[k] + tube[k], unmoved[k]
                lows[k], highs[k] = low + backoff - value, high - backoff - value
    for j in range(qp.cuts):
        if qp.state[qp.first_cut + j] != 0:
            _place_cut(r, j)


@kernel
def _tighten(r: Regulation, only_grows: bool) -> bool:
    """Set the back-offs for the last prediction's tube, and return whether it keeps the limits."""
    plan, fits = r.plan, True
    for c in range(plan.qp.channels):
        if plans.is_limited(plan, c):
            low, high, rounding = plan.low[c], plan.high[c], _rounding(r, c)
            value, backoff = row(plan.value, c), row(plan.tube_backoff, c)
            tube, noise = plans.tube_before(plan, c, r.span), row(r.noise, c)
            if plan.qp.lag[c] == 0 and not low <= value[0] <= high:
                fits = False
            for k in range(1, r.span):
                if not min(high - value[k], value[k] - low) >= tube[k] + noise[k] + rounding:
                    fits = False
                backoff[k] = max(ALLOWANCE * tube[k], backoff[k] if only_grows else 0.0)
    return fits


@kernel
def ellipsoid_norm(r: Regulation, e: int, z: Vector) -> float:
    """Set `point` to an ellipsoid's ``shape z + offset``, and return its length."""
    shapes, size = r.ellipsoids, r.plan.design.n + r.plan.design.m
    first, rows = shapes.edges[e], shapes.edges[e + 1] - shapes.edges[e]
    for i in range(rows):
        shapes.point[i] = dot(row(shapes.shape, first + i), z, size) + shapes.offset[first + i]
    return sqrt(dot(shapes.point, shapes.point, rows))


@kernel
def _cut(r: Regulation, e: int, k: int, norm: float, radius: float) -> int:
    """Enter, for step k, the tangent to the ellipsoid of this radius that faces `point`, whose
    length is ``norm``. Return RUNNING, or why the QP cannot go on."""
    qp, shapes, j = r.plan.qp, r.ellipsoids, 0
    size = r.plan.design.n + r.plan.design.m
    while qp.state[qp.first_cut + j] != 0:  # a cut that is not active is overwritten
        j += 1
        if j == qp.cuts:
            return STALLED
    slope, cut, first = row(shapes.slopes, j), row(qp.cut, j), shapes.edges[e]
    shapes.bounds[j] = (1.0 - shapes.margin) * radius
    shapes.places[j] = e * qp.steps + k
    fill(slope, 0.0, size)
    for i in range(shapes.edges[e + 1] - first):
        add_scaled(slope, shapes.point[i] / norm, row(shapes.shape, first + i), size)
        shapes.bounds[j] -= shapes.point[i] / norm * shapes.offset[first + i]
    fill(cut, 0.0, qp.size)
    for i in range(size):
        add_row(cut, slope[i], qp, i * (qp.steps + 1) + k)
    _place_cut(r, j)
    gap = dot(cut, qp.v, qp.size) - qp.high[qp.first_cut + j]
    return enter(qp, qp.first_cut + j, 1, gap) if gap > 0.0 else RUNNING


@kernel
def _keep_ellipsoids(r: Regulation, may_cut: bool) -> int:
    """Test the ellipsoidal limits along the last prediction, and return _INSIDE if all hold.
    Otherwise add cuts, if it ``may_cut``, and return RUNNING or why the QP cannot go on."""
    plan, shapes, verdict = r.plan, r.ellipsoids, _INSIDE
    for k in range(r.span if shapes.count > 0 else 0):
        for i in range(plan.design.n + plan.design.m):
            plan.z[i] = plan.value[i, k]
        for e in range(shapes.count):
            norm, signal = ellipsoid_norm(r, e, plan.z), plan.qp.channels + e
            tube = plans.tube_at(plan, signal, k) + _rounding(r, signal)
            shapes.backoffs[e * plan.qp.steps + k] = ALLOWANCE * tube + r.noise[signal, k]
            if not norm + tube + r.noise[signal, k] <= 1.0:
                verdict = _cut(r, e, k, norm, 1.0) if may_cut else INFEASIBLE
                if verdict != RUNNING:
                    return verdict
    return verdict


@inline
def _keep_end(r: Regulation) -> int:
    """Likewise for the terminal level set, at the end of the prediction."""
    shapes, last = r.ellipsoids, r.ellipsoids.count
    norm = ellipsoid_norm(r, last, r.plan.z)
    shapes.backoffs[last * r.plan.qp.steps + r.span] = ALLOWANCE * (r.radius - norm)
    return _INSIDE if r.radius <= r.level else _cut(r, last, r.span, norm, r.level)


@inline
def ends_in_level_set(r: Regulation, moves: Vector, span: int) -> bool:
    """Predict, and return whether every plant ends where the gain alone keeps the limits."""
    plans.predict(r.plan, moves, span, True)
    r.radius = plans.end_radius(r.plan, span)
    return r.radius <= r.level


@kernel
def is_proved(r: Regulation, moves: Vector) -> bool:
    """Whether these moves keep every limit on every plant, for ever."""
    ends_well = ends_in_level_set(r, moves, r.span)
    return ends_well and _tighten(r, True) and _keep_ellipsoids(r, False) == _INSIDE


@kernel
def start_afresh(r: Regulation, span: int) -> None:
    """Drop the warm start, and check plans for this many steps from now on."""
    qp = r.plan.qp
    r.span, qp.last = span, span - 1
    qp.tail_size = qp.coefficients if span > r.short_span else 0
    plans.forget_guesses(r.plan)
    for e in range(r.ellipsoids.count + 1):
        fill(tail(r.ellipsoids.backoffs, e * qp.steps), 0.0, span + 1)


@kernel
def _rounds(r: Regulation) -> int:
    """Return OPTIMAL if the QP's answer is proved; else why there is none."""
    qp = r.plan.qp
    plans.predict(r.plan, qp.centre, r.span + 1, False)  # the level set's cuts need the last state
    for attempt in range(_ROUNDS):
        _place_rows(r)
        verdict = solve_qp(qp)
        if verdict != OPTIMAL:
            return verdict
        if not (ends_in_level_set(r, qp.v, r.span) or r.radius < inf):
            return INFEASIBLE
        fits, at_end = _tighten(r, attempt > 0), _keep_end(r)
        verdict = _keep_ellipsoids(r, True) if at_end <= RUNNING else at_end
        if verdict > RUNNING:
            return verdict
        if fits and at_end == _INSIDE and verdict == _INSIDE:
            return OPTIMAL
        if spent(qp) != RUNNING:
            return spent(qp)
    return STALLED


@kernel
def find_moves(r: Regulation, is_warm: bool) -> int:
    """Return the verdict of `_rounds`. A plan that cannot end in the gain's level set soon gets the
    long span, and the tail. Checking rows for longer takes no more unknowns, and tends to the
    maximal admissible set (Gilbert and Tan, IEEE Trans. Automatic Control 36, 1991)."""
    tried, verdict = r.span, _rounds(r)
    # The last plan's back-offs may be to blame, so a failure from a warm start proves nothing.
    if has_failed(verdict) and (is_warm or tried < r.long_span):
        start_afresh(r, r.long_span)
        verdict = _rounds(r)
    if has_failed(verdict) and tried > r.short_span:  # a long tube may grow too wide
        start_afresh(r, r.short_span)
        verdict = _rounds(r)
    if has_failed(verdict):
        start_afresh(r, r.span)
    return verdict
