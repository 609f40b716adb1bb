"""Add one observed transition to the store in place, and drop samples that are over the cap.

A new sample adds a multiplier, which may be zero, so every certified answer stays certified. Only a
proof of optimality can be lost. `controller/samples.py` deals with whatever is declined here.
"""

from math import sqrt

from .control_step import LARGEST_STATE
from .dense import combine, copy, dot
from .machine.jit import inline, kernel
from .machine.memory import Indices, Matrix, Struct, Vector, opener, row
from .operators import quadratic
from .records import Columns, DualBound, Plan, Point, Step

# What became of a transition.
ABSORBED = 0
NOT_FINITE = 1
MISFIT = 2  # it is outside the noise bound on the witness plant; another plant may fit
NO_ROOM = 3  # the store must grow first

_WINDOW = 16  # the sample to drop is chosen among this many, so that the cost does not grow with T


class Intake(Struct):
    """A transition is a row [x, u, x_next]; the maps take it less the origin."""

    step: Step
    plans: list[Plan]  # the answers. These and the warm starts in `points` refer to samples by id
    plan_count: int
    points: list[Point]
    point_count: int
    given: Vector  # the new transition
    origin: Vector
    to_vector: Matrix  # gives the sample's vector v of `sdp/store.py`
    to_residual: Matrix  # gives the witness plant's residual, in radii of the noise bound
    allowed: float  # the largest squared norm of that residual
    transitions: Matrix  # copies of the store's samples, from `first` on
    first: int  # the samples before this one are never dropped
    capacity: int  # the number of samples that the arrays can take
    cap: int  # the user's `max_samples`; zero for none
    marks: Indices  # per multiplier; equal to `stamp` if it is in use
    stamp: int  # raising it clears all marks at once
    cursor: int  # where the next search for a sample to drop begins
    deviation: Vector  # this and the next are workspace
    vector: Vector


open_intake = opener(Intake)


@kernel
def _misfit(intake: Intake, transition: Vector) -> float:
    """Set `deviation`, and return the squared norm of the witness plant's residual."""
    lmi, square = intake.step.lmi, 0.0
    combine(intake.deviation, 1.0, transition, -1.0, intake.origin, lmi.rows)
    for i in range(lmi.n):
        square += dot(row(intake.to_residual, i), intake.deviation, lmi.rows) ** 2
    return square


@kernel
def _visit(intake: Intake, ids: Indices, count: int, old: int, new: int) -> None:
    """Rename the id ``old`` in a list, and mark all of its ids."""
    for j in range(count):
        if ids[j] == old:
            ids[j] = new
        intake.marks[ids[j]] = intake.stamp


@kernel
def _mark_users(intake: Intake, old: int, new: int) -> None:
    """Mark the multipliers that are in use, after renaming one of them."""
    intake.stamp += 1
    _visit(intake, intake.step.store.seed, intake.step.store.seed_count, old, new)
    for i in range(intake.plan_count):
        _visit(intake, intake.plans[i].ids, intake.plans[i].count, old, new)
    for i in range(intake.point_count):
        _visit(intake, intake.points[i].ids, intake.points[i].count, old, new)


@inline
def _least_useful(intake: Intake) -> int:
    """Of the next few unused samples, return the least informative: the one with the most slack
    in the noise bound on the witness plant, relative to its leverage. -1 if all are in use."""
    store, lmi = intake.step.store, intake.step.lmi
    chosen, farthest, seen, own = -1, -1.0, 0, store.samples.count - intake.first
    for _ in range(own):
        intake.cursor = (intake.cursor + 1) % own
        sample = intake.first + intake.cursor
        if intake.marks[store.groups + sample] == intake.stamp:
            continue
        leverage = 1e-300
        for i in range(lmi.n, lmi.rows):
            leverage += store.samples.vectors[i, sample] ** 2
        margin = max(1.0 - sqrt(_misfit(intake, row(intake.transitions, intake.cursor))), 0.0)
        if margin / sqrt(leverage) > farthest:
            chosen, farthest = sample, margin / sqrt(leverage)
        seen += 1
        if seen == _WINDOW:
            break
    return chosen


@kernel
def _remove_column(samples: Columns, column: int, rows: int) -> None:
    samples.count -= 1
    for i in range(rows):
        samples.vectors[i, column] = samples.vectors[i, samples.count]


@inline
def _remove(intake: Intake, sample: int) -> None:
    """Drop a sample, from the pricing's shortlist too. The last sample takes its place and id."""
    store, rows = intake.step.store, intake.step.lmi.rows
    _remove_column(store.samples, sample, rows)
    store.removals += 1
    last, listed = store.samples.count, store.shortlist.count * store.screened
    own = intake.transitions
    copy(row(own, sample - intake.first), row(own, last - intake.first), rows)
    for back in range(listed):
        j = listed - 1 - back
        if store.shortlist_ids[j] == sample:
            _remove_column(store.shortlist, j, rows)
            store.shortlist_ids[j] = store.shortlist_ids[store.shortlist.count]
        elif store.shortlist_ids[j] == last:
            store.shortlist_ids[j] = sample
    _mark_users(intake, store.groups + last, store.groups + sample)


@inline
def _keep_cap(intake: Intake) -> None:
    _mark_users(intake, -1, -1)
    while intake.step.store.samples.count >= intake.cap:
        sample = _least_useful(intake)
        if sample < 0:
            return
        _remove(intake, sample)


@kernel
def _check_bound(bound: DualBound, v: Vector, rows: int) -> None:
    """A dual point stays a lower bound only if it satisfies the new sample's constraint."""
    if bound.valid and not quadratic(bound.dual, v, rows) <= 1.0:
        bound.valid = 0


@kernel
def _append_column(samples: Columns, v: Vector, rows: int) -> None:
    for i in range(rows):
        samples.vectors[i, samples.count] = v[i]
    samples.count += 1


@inline
def _append(intake: Intake) -> None:
    step, v, e = intake.step, intake.vector, intake.deviation
    store, rows = step.store, step.lmi.rows
    copy(row(intake.transitions, store.samples.count - intake.first), intake.given, rows)
    combine(e, 1.0, intake.given, -1.0, intake.origin, rows)
    for i in range(rows):
        v[i] = dot(row(intake.to_vector, i), e, rows)
    # The shortlist must have every sample that fails the screen, or else be given up.
    if store.screened and not quadratic(store.screen, v, rows) <= 1.0:
        store.screened = store.shortlist.count < store.shortlist_capacity
        if store.screened:
            store.shortlist_ids[store.shortlist.count] = store.samples.count
            _append_column(store.shortlist, v, rows)
    _append_column(store.samples, v, rows)
    _check_bound(step.bound, v, rows)
    _check_bound(step.floor, v, rows)


@kernel
def absorb(intake: Intake) -> int:
    """Add the given transition, or return why it cannot be added."""
    lmi, samples = intake.step.lmi, intake.step.store.samples
    for i in range(2 * lmi.n + lmi.m):
        if not abs(intake.given[i]) < LARGEST_STATE:
            return NOT_FINITE
    if not _misfit(intake, intake.given) <= intake.allowed:
        return MISFIT
    if 0 < intake.cap <= samples.count:
        _keep_cap(intake)
    if samples.count >= intake.capacity:
        return NO_ROOM
    _append(intake)
    return ABSORBED
