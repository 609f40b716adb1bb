"""Add one observed transition to the store, in place."""

from .control_step import LARGEST_STATE
from .dense import dot
from .machine.jit import inline, kernel
from .machine.memory import Matrix, Record, Vector, opener, row
from .operators import quadratic
from .records import Bound, Step

# What became of a transition.
ABSORBED = 0
NOT_FINITE = 1
UNEXPLAINED = 2  # by the witness; another plant may explain it
NO_ROOM = 3


class Intake(Record):
    """The maps take e = [x; u; x_next], less the origin."""

    step: Step
    given: Vector
    origin: Vector
    to_vector: Matrix  # e -> v
    to_residual: Matrix  # e -> the witness's residual, in radii of the noise bound
    allowed: float  # the largest square of that
    room: int  # for samples in the store
    observed: Matrix  # the transitions absorbed, as given
    count: int
    deviation: Vector
    vector: Vector


open_intake = opener(Intake)


@kernel
def _check_bound(bound: Bound, v: Vector, rows: int) -> None:
    if bound.valid and not quadratic(bound.dual, v, rows) <= 1.0:
        bound.valid = 0


@inline
def _append(step: Step, v: Vector) -> None:
    store, rows = step.store, step.lmi.rows
    samples, shortlist = store.samples, store.shortlist
    for i in range(rows):
        samples.vectors[i, samples.count] = v[i]
    if store.screened and not quadratic(store.screen, v, rows) <= 1.0:
        store.screened = shortlist.count < store.shortlist_room
        if store.screened:
            for i in range(rows):
                shortlist.vectors[i, shortlist.count] = v[i]
            store.shortlist_ids[shortlist.count] = samples.count
            shortlist.count += 1
    samples.count += 1
    _check_bound(step.bound, v, rows)
    _check_bound(step.floor, v, rows)


@kernel
def absorb(intake: Intake) -> int:
    step, e, v = intake.step, intake.deviation, intake.vector
    width = 2 * step.lmi.n + step.lmi.m
    for i in range(width):
        e[i] = intake.given[i] - intake.origin[i]
        if not abs(e[i]) < LARGEST_STATE:
            return NOT_FINITE
    square = 0.0
    for i in range(step.lmi.n):
        square += dot(row(intake.to_residual, i), e, width) ** 2
    if not square <= intake.allowed:
        return UNEXPLAINED
    if step.store.samples.count >= intake.room:
        return NO_ROOM
    for i in range(width):
        intake.observed[intake.count, i] = intake.given[i]
        v[i] = dot(row(intake.to_vector, i), e, width)
    intake.count += 1
    _append(step, v)
    return ABSORBED
