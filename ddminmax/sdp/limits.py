"""The limits as the SDP sees them from a set point, and how they follow it when it moves.

The invariant ellipsoid is symmetric about the set point, so each limit is shrunk to a symmetric
one: ``|M e| <= 1``, where e is x, or [x; u], less the set point and in the user's units. A *band*
has one row. It keeps one signal between two bounds: a state, an input, an input's change per step,
or a face of the polytope. The bands come first, and then the ellipsoids of Sx and Su.
"""

from functools import partial
from math import hypot

import numpy as np

from ..compiled.entry import PLACE, entry_point
from ..compiled.placing import OUTSIDE, Ellipsoid, Placement, stretches
from ..compiled.records import FIRST_LIMIT, Cone, Step
from ..problem.data import Equilibrium, last_input
from ..problem.problem import Problem, check_origin
from ..util.arrays import Array, IntArray, identity
from .conditioning import Coordinates

_TIGHTENING = 1 + 1e-10  # the factor on each M, so that rounding in u = F x cannot cross a limit


def limits_at(problem: Problem, at: Equilibrium) -> list[Array]:
    """Return each limit's M around the set point ``at``; over x alone if it involves no input.

    Raises:
        ValueError: The set point is not strictly inside the limits.
    """
    check_origin(problem, at)
    low, high = bounds_of(problem)
    centre = np.concatenate(at)
    n = len(at.x)
    rows, at_rest, in_force = bands_of(problem, low, high)
    value = at_rest.dot(centre)
    distance = np.minimum(high - value, value - low)
    limits = [rows[[i]] / distance[i] for i in in_force]
    for _, M in ellipsoids_of(problem):
        offset = M.dot(centre)
        across, along = stretches(hypot(*offset))
        limits.append(across * M + along * offset[:, None] * offset.dot(M))
    return [_TIGHTENING * (M if M[:, n:].any() else M[:, :n]) for M in limits]


def bounds_of(problem: Problem) -> tuple[Array, Array]:
    """Return the lower and the upper bound of each band. Those that are not in force are inf."""
    states, inputs = problem.task.limits
    low, high = [states.low, inputs.low], [states.high, inputs.high]
    if inputs.rate is not None:
        low, high = [*low, -inputs.rate], [*high, inputs.rate]
    if faces := problem.polytope:
        low, high = [*low, np.full(len(faces.b), -np.inf)], [*high, faces.b]
    return np.concatenate(low), np.concatenate(high)


def bands_of(problem: Problem, low: Array, high: Array) -> tuple[Array, Array, IntArray]:
    """Return each band's signal as a row on [x; u]; the same at rest, where no input changes; and
    the indices of the bands that are in force."""
    (states, inputs), n = problem.task.limits, problem.data.n
    unit = identity(n + problem.data.m)
    rows = at_rest = np.concatenate([unit[: len(states.high)], unit[n:]])
    if inputs.rate is not None:
        change = unit[n:] - last_input(problem.data) @ unit[:n]
        rows, at_rest = np.vstack([rows, change]), np.vstack([rows, 0 * change])
    if faces := problem.polytope:
        rows, at_rest = (np.block([[part], [faces.C, faces.D]]) for part in (rows, at_rest))
    is_in_force = (np.isfinite(low) | np.isfinite(high)) & rows.any(axis=1)
    return rows, at_rest, is_in_force.nonzero()[0].astype(np.int64)


def ellipsoids_of(problem: Problem) -> list[tuple[int, Array]]:
    """For Sx and Su, if given, return 0 or 1 respectively, and M with ``|M [x; u]| <= 1``."""
    n, unit = problem.data.n, identity(problem.data.n + problem.data.m)
    return [
        (on_inputs, limits.factor.dot(unit[n * on_inputs :][: len(limits.high)]))
        for on_inputs, limits in enumerate(problem.task.limits)
        if len(limits.factor)
    ]


class Placer:
    """Rewrites a step's limits in place, through `compiled/placing.py`: for another set point, or
    for limits that differ only in their sizes. That keeps the warm start, and takes microseconds.
    """

    def __init__(self, step: Step, coordinates: Coordinates, problem: Problem) -> None:
        n, (low, high) = problem.data.n, bounds_of(problem)
        rows, at_rest, bands = bands_of(problem, low, high)
        cones, shapes = step.lmi.cones[FIRST_LIMIT:], ellipsoids_of(problem)
        last_entries = [cone.offset + (cone.size - 1) * (cone.stride + 1) for cone in cones]
        ellipsoids = [
            _new_ellipsoid(cone, *shape, n)
            for cone, shape in zip(cones[len(bands) :], shapes, strict=True)
        ]
        self._record = Placement(
            step=step,
            centre=np.zeros(rows.shape[1]),
            from_both=coordinates.from_both.T.copy(),
            tightening=_TIGHTENING,
            count=len(bands),
            seen=at_rest[bands],
            which=bands,
            low=low,
            high=high,
            places=np.array(last_entries, np.int64),
            scales=1 / _TIGHTENING / np.linalg.norm(rows[bands] @ coordinates.from_both, axis=1),
            ellipsoids=ellipsoids,
            ellipsoid_count=len(ellipsoids),
        )
        columns = np.s_[: len(problem.task.states.high)], np.s_[n:]
        self._factors = [(on_inputs, M[:, columns[on_inputs]]) for on_inputs, M in shapes]
        self._x, self._u = np.split(self._record.centre, [n])
        self._run = partial(entry_point(), PLACE, self._record.address)
        self._written: Problem | None = problem  # the one whose limits are in the record

    def place(self, problem: Problem, at: Equilibrium) -> None:
        """Move the step, or raise ``ValueError`` and leave it if ``at`` is outside the limits."""
        if problem is not self._written:
            self._written = None
            self._record.low[:], self._record.high[:] = bounds_of(problem)
            for on_inputs, factor in self._factors:
                factor[:] = problem.task.limits[on_inputs].factor
        if problem.polytope:  # a face whose row is zero has no band, and may still be violated
            problem.polytope.slack(at)
        self._x[:], self._u[:], self._written = *at, problem
        if self._run() == OUTSIDE:
            check_origin(problem, at)  # its error names the limit
            raise ValueError("the set point is on its limits, to within rounding; move it inwards")


def _new_ellipsoid(cone: Cone, on_inputs: int, shape: Array, n: int) -> Ellipsoid:
    conditioned = cone.terms[0].U[n * on_inputs :][: len(shape)]
    return Ellipsoid(
        cone=cone,
        rows=len(shape),
        on_inputs=on_inputs,
        shape=shape,
        offset=len(shape),
        moved=shape.shape,
        norm_ratio=np.linalg.norm(conditioned, 2) / np.linalg.norm(conditioned),
    )
