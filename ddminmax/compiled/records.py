"""What every backend shares with the kernels. Sizes: n states, m inputs, k working multipliers."""

import numpy as np

from .machine.jit import inline
from .machine.memory import (
    Indices,
    Matrix,
    Struct,
    Vector,
    opener,
    tail,
)

# Why a solve stopped. Whether it has a certified answer is kept apart, in `Step.best`.
RUNNING = 0
OPTIMAL = 1
ITERATION_LIMIT = 2
TIME_LIMIT = 3
STALLED = 4
INFEASIBLE = 5
BAD_STATE = 6

# The order of the blocks; the limits follow.
DECREASE = 0
STATE = 1
FIRST_LIMIT = 2
# A cold start leaves out the limits whose bound, for a unit state, is above this.
WIDE_LIMIT = 100.0
# `limit_scale` stops rising when the tightest limit's bound reaches this.
WIDEST = 1e40
# A set point's distance to a limit is capped at this, so that its square cannot overflow.
MOST_ROOM = 1e100
# The interior point's Newton matrix may have this many rows, which take 250 MB.
MOST_UNKNOWNS = 5590
# A working set that is cut to fit that matrix keeps at least this many multipliers for each row
# that they touch.
LEAST_CAPACITY = 8

# The layout of `Step.answer`: these, then u, F, P, the multipliers' ids and their values.
ANSWER_GAMMA = 0
ANSWER_ITERATIONS = 1
ANSWER_COUNT = 2  # of the multipliers that follow
ANSWER_SAMPLES = 3  # how many samples had a multiplier of their own
ANSWER_HEAD = 4


class Term(Struct):
    """U K V' + V K' U' in one block. U is zero past its first `height` rows, and V outside the
    `width` rows from `first`, where it is most often the identity."""

    height: int
    U: Matrix
    U_t: Matrix  # transposed
    first: int
    width: int
    plain: int  # whether V is the identity there
    V: Matrix  # those rows
    V_t: Matrix


class Cone(Struct):
    """One block: where it lies in the flat vectors, and its terms."""

    size: int
    stride: int
    offset: int
    terms: list[Term]
    term_count: int


class Lmi(Struct):
    """The assembled LMIs. The core unknowns are the free entries of K = [H; L], then gamma."""

    n: int
    m: int
    rows: int  # how many leading rows of the decrease block the multipliers touch
    core: int
    gamma_at: int  # its place among the unknowns, after the entries of K
    length: int  # of a flat vector, which holds all blocks one after another
    cones: list[Cone]
    cone_count: int
    constant: Vector
    noise: Matrix  # E
    noisy: int  # E is zero past this many rows and columns: n or, under sensor noise, `rows`
    entry_row: Indices  # where each unknown stands in K
    entry_column: Indices
    to_state: Matrix
    from_input: Matrix  # transposed
    inverse_input_cost: float  # tr(R^-1), conditioned; tr(L H^-1 L') <= gamma times this
    least_scale: float  # the size of the online noise; zero if the problem is homogeneous
    most_limit_scale: float  # past this the limits cannot matter


class Columns(Struct):
    """Vectors v, one per column."""

    count: int
    vectors: Matrix


class Store(Struct):
    """All multipliers. Ids below `groups` weight many samples; the rest have one each."""

    groups: int
    means: Matrix  # per group, the weighted mean of v v', as a flat padded square
    samples: Columns
    removals: int  # how many samples have been dropped
    seed: Indices  # the working set of a cold start
    seed_count: int
    shortlist: Columns  # the samples that score highest against `screen`
    shortlist_ids: Indices
    shortlist_room: int
    screened: int  # whether every sample off the shortlist has v' screen v <= 1
    screen: Matrix
    ridge: Vector  # a small diagonal that makes the screen definite
    failures: int  # attempts to draw a shortlist that found too many samples; each halves `ridge`
    pause: int  # pricings to wait before the next attempt
    scores: Vector
    histogram: Indices


class Point(Struct):
    """A primal-dual point on a working set of multipliers and limits."""

    count: int
    ids: Indices
    on: Indices  # per block; Z is zero on those that are off
    y: Vector  # the core unknowns, then t
    z: Vector  # the dual slack of t
    S: Vector
    Z: Vector
    x: Vector  # the scaled state and the `limit_scale` that it was made for
    limit_scale: float
    relative_gap: float  # its duality gap over gamma; zero if it is of no use as a start


class Plan(Struct):
    """A primal point that has passed the certificate."""

    valid: int  # whether there is one
    holds: int  # whether it is certified at the current state
    count: int
    ids: Indices
    y: Vector
    linear: Vector  # the blocks at y, without their constants
    whitening: Matrix  # X, with X'X the inverse of H
    limit_scale: float  # the factor on the constants with which y itself passes the certificate
    factor: float  # it is scaled by this to hold the current state
    P: Matrix  # in the user's units
    F: Matrix


class DualBound(Struct):
    """A dual point: at any state, gamma (1 + error) >= x' Z x - limit_scale * offset."""

    valid: int
    Z: Matrix
    offset: float
    error: float
    dual: Matrix  # its multipliers' corner; a new sample with v' dual v > 1 voids the bound


class Prices(Struct):
    """The multipliers that the last dual point wants most. A score above one is a violation."""

    dual: Matrix  # the multipliers' corner of Z, over `unit`
    unit: float  # tr(E Z), the denominator of a score
    worst: float  # the highest score
    complete: int  # whether that is known to hold for all multipliers
    room: int  # how many candidates to keep; at most `rows`
    count: int
    ids: Indices  # from outside the working set, best first
    scores: Vector


class SolverSettings(Struct):
    tol: float
    warm: int
    max_iterations: int  # zero for no limit
    time_limit: float  # seconds; zero for no limit


class Progress(Struct):
    """What this step has spent of its budget."""

    iterations: int
    deadline: float  # on the clock of time.perf_counter
    checked: float  # when the budget was last looked at


class State(Struct):
    """The plant's state. The SDP is solved for it over `scale`, with its constants scaled too."""

    given: Vector  # in the user's units
    centre: Vector  # the set point's x, then its u
    x: Vector  # the conditioned state over `scale`
    scale: float
    limit_scale: float  # 1 / scale^2, the factor on the constants
    resting: int  # whether the state is exactly the set point


class Values(Struct):
    """What has been evaluated at the current point."""

    columns: Matrix  # the working samples' v, rows x k; zero for a group
    columns_t: Matrix  # its transpose
    linear: Vector  # the blocks at point.y, without their constants
    slack: Vector  # and with them
    gradient: Vector  # the adjoint of point.Z
    gap: float  # gamma less the objective of point.Z
    residual: float  # how far point.Z's dual residual could move its objective
    error: float  # the same, with the multipliers that it violates


class Trace(Struct):
    rows: Matrix  # one for each of this step's iterations
    count: int
    room: int  # the most rows to record; zero for no trace


class Scratch(Struct):
    flat: Vector  # as long as all blocks
    square: Matrix  # of at least `rows`
    other_square: Matrix
    gain: Matrix  # K
    gain_t: Matrix
    gain_work: Matrix  # two squares of n + m
    gradient_work: Matrix
    wide: Matrix  # rows x k
    tall: Matrix  # k x rows


class Step(Struct):
    """One control step: its SDP, the current point, and the best answer so far."""

    lmi: Lmi
    store: Store
    capacity: int  # of the working set; a plan has room for twice as many
    settings: SolverSettings
    state: State
    point: Point
    values: Values
    prices: Prices
    best: Plan
    bound: DualBound
    terminal: Plan  # under online noise, the answer at the set point
    floor: DualBound  # and its dual point
    answer: Vector
    progress: Progress
    trace: Trace
    work: Scratch


@inline
def gamma_of(step: Step, point: Point | Plan) -> float:
    return point.y[step.lmi.gamma_at]


@inline
def multipliers_of(step: Step) -> Vector:
    """The current point's: t, or s = t / gamma while the Riccati method iterates."""
    return tail(step.point.y, step.lmi.core)


open_step = opener(Step)


def new_point(lmi: Lmi, capacity: int) -> Point:
    k, flat = capacity, lmi.length
    return Point(ids=k, on=lmi.cone_count, y=lmi.core + k, z=k, S=flat, Z=flat, x=lmi.n)


def _new_plan(lmi: Lmi, capacity: int) -> Plan:
    return Plan(
        ids=capacity,
        y=lmi.core + capacity,
        linear=lmi.length,
        whitening=(lmi.n, lmi.n),
        P=(lmi.n, lmi.n),
        F=(lmi.m, lmi.n),
    )


def fits_interior(lmi: Lmi) -> bool:
    """Whether the SDP is small enough for the interior point."""
    return lmi.core + LEAST_CAPACITY * lmi.rows <= MOST_UNKNOWNS


def new_step(lmi: Lmi, store: Store, tol: float, capacity: int = 0) -> Step:
    n, m, rows = lmi.n, lmi.m, lmi.rows
    # An optimum never needs more multipliers than their corner has entries, and in practice it
    # needs fewer than there are core unknowns.
    wanted = min(rows * (rows + 1) // 2, 2 * lmi.core) + 6 * rows
    capacity = capacity or min(wanted, max(MOST_UNKNOWNS - lmi.core, LEAST_CAPACITY * rows))
    side = max(rows, m)
    return Step(
        lmi=lmi,
        store=store,
        point=new_point(lmi, capacity),
        best=_new_plan(lmi, 2 * capacity),
        terminal=Plan(),
        floor=DualBound(),
        bound=DualBound(Z=(n, n), dual=(rows, rows)),
        prices=Prices(dual=(rows, rows), ids=rows, scores=rows),
        capacity=capacity,
        settings=SolverSettings(tol=tol, warm=1),
        state=State(given=n, centre=n + m, x=n),
        values=Values(
            columns=(rows, capacity),
            columns_t=(capacity, rows),
            gradient=lmi.core + capacity,
            linear=lmi.length,
            slack=lmi.length,
        ),
        answer=np.zeros(ANSWER_HEAD + m + m * n + n * n + 4 * capacity),
        progress=Progress(),
        trace=Trace(),
        work=Scratch(
            flat=lmi.length,
            gain=(n + m, n),
            gain_t=(n, n + m),
            wide=(rows, capacity),
            tall=(capacity, rows),
            **dict.fromkeys(("square", "other_square"), (side, side)),
            **dict.fromkeys(("gain_work", "gradient_work"), (n + m, n + m)),
        ),
    )
