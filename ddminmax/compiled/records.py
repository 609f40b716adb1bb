"""The records that every backend shares with the kernels: the SDP, its points and its answer.

The SDP is that of `sdp/blocks.py`. Its unknowns y are the *core*, which is the free entries of
K = [H; L] and then gamma, followed by the multipliers t. Multiplier j has the coefficient V_j - E
in the leading corner of the decrease block, where V_j is v v' for a single sample v. The primal
slack S and the dual point Z are *flat* vectors, which hold all blocks one after another.
"""

import numpy as np

from .dense import dot
from .machine.jit import inline, kernel
from .machine.memory import Indices, Matrix, Struct, Vector, opener, tail, zeros

# The *verdicts*, which say why a solve stopped. A stall proves neither optimality nor
# infeasibility. With any verdict, `Step.best` tells whether there is a certified answer.
RUNNING, OPTIMAL, ITERATION_LIMIT, TIME_LIMIT, STALLED, INFEASIBLE, BAD_STATE = range(7)

DECREASE, STATE, FIRST_LIMIT = range(3)  # the order of the blocks
WIDE_LIMIT = 100.0  # a cold start leaves out a limit whose bound, for a unit state, is above this
WIDEST = 1e40  # `limit_scale` stops rising when the tightest limit's bound reaches this
MOST_UNKNOWNS = 5590  # the rows of the interior point's Newton matrix that fit in 250 MB
LEAST_CAPACITY = 8  # a working set that is cut to fit there keeps this many multipliers per row

# The layout of `Step.answer`: these four, then u, F, P, the multipliers' ids and their values.
ANSWER_GAMMA = 0
ANSWER_ITERATIONS = 1
ANSWER_COUNT = 2  # the number of multipliers
ANSWER_SAMPLES = 3  # the number of samples that could have had a multiplier of their own
ANSWER_HEAD = 4


class Term(Struct):
    """U K V' + V K' U' in one block. U is zero past its first `height` rows, and V is zero outside
    the `width` rows from `first`. Only the nonzero rows are stored."""

    height: int
    U: Matrix
    U_t: Matrix  # here and elsewhere, _t marks a transpose
    first: int
    width: int
    plain: int  # whether those rows of V are the identity, as they most often are
    V: Matrix
    V_t: Matrix


class Cone(Struct):
    """One block: where it lies in the flat vectors, and its terms."""

    size: int
    stride: int
    offset: int
    terms: list[Term]
    term_count: int


class Lmi(Struct):
    """The assembled LMIs for n states and m inputs, in conditioned coordinates."""

    n: int
    m: int
    rows: int  # the size of the decrease block's leading corner, where the multipliers act
    core: int  # the number of core unknowns
    gamma_at: int  # the index of gamma among them
    length: int  # the length of a flat vector
    cones: list[Cone]
    cone_count: int
    constant: Vector  # the constant terms, flat and without the state's -x x'
    noise: Matrix  # E
    noisy: int  # E is zero past this many rows and columns: n or, under sensor noise, `rows`
    entry_row: Indices  # where each unknown stands in K
    entry_column: Indices
    to_state: Matrix  # maps a state in the user's units to a conditioned one
    from_input: Matrix  # the transposed map from a conditioned input to the user's units
    inverse_input_cost: float  # tr(R^-1), conditioned; tr(L H^-1 L') <= gamma times this
    least_scale: float  # the size of the online noise; zero if the problem is homogeneous
    most_limit_scale: float  # past this `limit_scale`, the limits cannot matter


class Columns(Struct):
    """Sample vectors v, one per column."""

    count: int
    vectors: Matrix


class Store(Struct):
    """All multipliers. Ids below `groups` weight many samples; the rest have one sample each.
    `pricing.py` explains the shortlist and its screen."""

    groups: int
    means: Matrix  # per group, the weighted mean of v v', as a flat padded square
    samples: Columns
    removals: int  # how many samples have been dropped
    seed: Indices  # the working set of a cold start
    seed_count: int
    shortlist: Columns  # the samples that score highest against `screen`
    shortlist_ids: Indices
    shortlist_capacity: int
    screened: int  # whether every sample off the shortlist has v' screen v <= 1
    screen: Matrix
    ridge: Vector  # a small diagonal that makes the screen definite
    failures: int  # attempts to draw a shortlist that found too many samples; each halves `ridge`
    pause: int  # pricings to wait before the next attempt
    scores: Vector
    histogram: Indices


class Point(Struct):
    """A primal-dual point on a working set of multipliers and limits."""

    count: int  # the number of multipliers in the working set
    ids: Indices = zeros("k")
    on: Indices = zeros("blocks")  # whether each block is in the working set; if not, its Z is zero
    y: Vector = zeros("unknowns")
    z: Vector = zeros("k")  # the dual slack of t
    S: Vector = zeros("flat")
    Z: Vector = zeros("flat")
    x: Vector = zeros("n")  # the scaled state and the `limit_scale` that the point was made for
    limit_scale: float
    relative_gap: float  # its duality gap over gamma; zero if it is of no use as a start


class Plan(Struct):
    """An answer: a primal point that has passed the certificate, with its P and its gain."""

    valid: int  # whether there is such a point
    holds: int  # whether it is certified at the current state
    count: int
    ids: Indices = zeros("k")
    y: Vector = zeros("unknowns")
    linear: Vector = zeros("flat")  # the blocks at y, without their constants
    whitening: Matrix = zeros("n", "n")  # X, with X'X the inverse of H
    limit_scale: float  # the factor on the constants with which y itself passes the certificate
    factor: float  # y is scaled by this, so that its ellipsoid just contains the current state
    P: Matrix = zeros("n", "n")  # these two are in the user's units
    F: Matrix = zeros("m", "n")


class DualBound(Struct):
    """A dual point. It proves that gamma (1 + error) >= x' Z x - limit_scale * offset at any x."""

    valid: int
    Z: Matrix = zeros("n", "n")
    offset: float
    error: float
    dual: Matrix = zeros("rows", "rows")  # a new sample with v' dual v > 1 voids the bound


class Prices(Struct):
    """The result of the last pricing. A score above one violates a constraint of the dual."""

    dual: Matrix = zeros("rows", "rows")  # the multipliers' corner of Z, over `unit`
    unit: float  # tr(E Z), the denominator of a score
    worst: float  # the highest score
    complete: int  # whether no multiplier that was passed over can score above one
    most: int  # how many candidates to keep; at most `rows`
    count: int
    ids: Indices = zeros("rows")  # the candidates to enter the working set, best first
    scores: Vector = zeros("rows")


class SolverSettings(Struct):
    tol: float
    warm: int
    max_iterations: int  # zero for no limit
    time_limit: float  # seconds; zero for no limit


class Progress(Struct):
    """What this step has spent of its budget."""

    iterations: int
    deadline: float  # on the clock of time.perf_counter
    checked: float  # when the clock was last read


class State(Struct):
    """The plant's state. The SDP is solved for it over `scale`, with its constants scaled too."""

    given: Vector = zeros("n")  # in the user's units
    centre: Vector = zeros("n + m")  # the set point's x, then its u
    x: Vector = zeros("n")  # the conditioned state over `scale`
    scale: float
    limit_scale: float  # 1 / scale^2, the factor on the constants
    resting: int  # whether the state is exactly the set point


class Values(Struct):
    """What has been evaluated at the current point."""

    columns: Matrix = zeros("rows", "k")  # the working samples' v; zero for a group
    columns_t: Matrix = zeros("k", "rows")
    linear: Vector = zeros("flat")  # the blocks at point.y, without their constants
    slack: Vector = zeros("flat")  # the same with their constants
    gradient: Vector = zeros("unknowns")  # the adjoint map of point.Z
    gap: float  # gamma less the dual objective
    residual: float  # how far the dual residual could move that objective
    error: float  # the same, including the multipliers whose score is above one


class Trace(Struct):
    rows: Matrix  # one for each of this step's iterations
    count: int
    capacity: int  # the most rows to record; zero for no trace


class Scratch(Struct):
    flat: Vector = zeros("flat")
    square: Matrix = zeros("side", "side")
    other_square: Matrix = zeros("side", "side")
    gain: Matrix = zeros("n + m", "n")  # K
    gain_t: Matrix = zeros("n", "n + m")
    gain_work: Matrix = zeros("n + m", "n + m")
    gradient_work: Matrix = zeros("n + m", "n + m")
    wide: Matrix = zeros("rows", "k")
    tall: Matrix = zeros("k", "rows")


class Step(Struct):
    """One control step: its SDP, the current point, and the best answer so far."""

    lmi: Lmi
    store: Store
    capacity: int  # the most multipliers in the working set; a plan can hold twice as many
    settings: SolverSettings
    state: State
    point: Point
    values: Values
    prices: Prices
    best: Plan
    bound: DualBound
    terminal: Plan  # under online noise, the answer at the set point
    floor: DualBound  # the dual bound of that answer
    answer: Vector
    progress: Progress
    trace: Trace
    work: Scratch


open_step = opener(Step)


@inline
def limits_offset(lmi: Lmi) -> int:
    """Where the limits' blocks begin in a flat vector."""
    return lmi.cones[STATE].offset + lmi.cones[STATE].stride ** 2


@inline
def gamma_of(step: Step, point: Point | Plan) -> float:
    return point.y[step.lmi.gamma_at]


@inline
def multipliers_of(step: Step) -> Vector:
    """The current point's multipliers: t, or s = t / gamma while the Riccati method iterates."""
    return tail(step.point.y, step.lmi.core)


@kernel
def turn_since(step: Step, point: Point) -> float:
    """How far the scaled state has moved since a point was made. For unit states, this *turn* is
    the squared sine of the angle between them."""
    n = step.lmi.n
    now, then = dot(step.state.x, step.state.x, n), dot(point.x, point.x, n)
    return max(now * then - dot(step.state.x, point.x, n) ** 2, 0.0) + (now - then) ** 2


def fits_interior(lmi: Lmi) -> bool:
    """Whether the SDP is small enough for the interior point."""
    return lmi.core + LEAST_CAPACITY * lmi.rows <= MOST_UNKNOWNS


def dimensions(lmi: Lmi, k: int) -> dict[str, int]:
    """Return the sizes that the records' shapes name, for a working set of k multipliers."""
    n, m, rows = lmi.n, lmi.m, lmi.rows
    sizes = {"n": n, "m": m, "n + m": n + m, "rows": rows, "side": max(rows, m), "k": k}
    return sizes | {"unknowns": lmi.core + k, "blocks": lmi.cone_count, "flat": lmi.length}


def end_of_gain(n: int, m: int) -> int:
    """Return where u, F and P end in an answer, and its multipliers begin."""
    return ANSWER_HEAD + m + m * n + n * n


def new_step(lmi: Lmi, store: Store, tol: float, capacity: int = 0) -> Step:
    n, m, rows = lmi.n, lmi.m, lmi.rows
    # An optimum never needs more multipliers than their corner has entries, and in practice it
    # needs fewer than there are core unknowns. The rest of the working set is for candidates.
    wanted = min(rows * (rows + 1) // 2, 2 * lmi.core) + 6 * rows
    capacity = capacity or min(wanted, max(MOST_UNKNOWNS - lmi.core, LEAST_CAPACITY * rows))
    return Step.sized(
        dimensions(lmi, capacity),
        lmi=lmi,
        store=store,
        capacity=capacity,
        settings=SolverSettings(tol=tol, warm=1),
        best=Plan.sized(dimensions(lmi, 2 * capacity)),
        terminal=Plan(),
        floor=DualBound(),
        answer=np.zeros(end_of_gain(n, m) + 4 * capacity),
    )
