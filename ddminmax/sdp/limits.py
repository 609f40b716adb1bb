"""The limits as the SDP sees them from a set point, and how they follow it when it moves.

Each limit is a matrix M with ``|M e| <= 1``, for e in the user's units less the set point: over x
for the states, and over [x; u] for the inputs. A *band* has one row. It keeps one signal between
two bounds: a channel, an input's change per step, or a face of the polytope, which counts with the
inputs if it involves any. The blocks are in this order: the states' bands and their ellipsoid, then
the inputs' bands and their ellipsoid.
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


def limits_at(problem: Problem, at: Equilibrium) -> tuple[list[Array], list[Array]]:
    """Return the limits on the states and those on the inputs, around the set point ``at``.

    Raises:
        ValueError: It is not strictly inside them.
    """
    check_origin(problem, at)
    low, high = _bounds(problem)
    rows, at_rest, in_force = _bands(problem, low, high)
    centre, sides = np.concatenate(at), []
    rest = at_rest.dot(centre)
    room = np.minimum(high - rest, rest - low)
    for bands, M, width in zip(in_force, _ellipsoids(problem), (len(at.x), None), strict=True):
        limits = [rows[[i]] / room[i] for i in bands]
        if len(M):
            c = M.dot(centre)
            across, along = stretches(hypot(*c))
            limits.append(across * M + along * c[:, None] * c.dot(M))
        sides.append([_TIGHTENING * limit[:, :width] for limit in limits])
    return sides[0], sides[1]


def _bounds(problem: Problem) -> tuple[Array, Array]:
    """Return the lower and the upper bound of each band. Those that are not in force are inf."""
    states, inputs = problem.task.limits
    low, high = [states.low, inputs.low], [states.high, inputs.high]
    if inputs.rate is not None:
        low, high = [*low, -inputs.rate], [*high, inputs.rate]
    if faces := problem.polytope:
        low, high = [*low, np.full(len(faces.b), -np.inf)], [*high, faces.b]
    return np.concatenate(low), np.concatenate(high)


def _bands(problem: Problem, low: Array, high: Array) -> tuple[Array, Array, list[IntArray]]:
    """Return each band's signal as a row on [x; u]; the same at rest, where no input changes; and
    the bands that are in force on the states and on the inputs."""
    (states, inputs), n = problem.task.limits, problem.data.n
    unit = identity(n + problem.data.m)
    rows = at_rest = np.concatenate([unit[: len(states.high)], unit[n:]])
    if inputs.rate is not None:
        change = unit[n:] - last_input(problem.data) @ unit[:n]
        rows, at_rest = np.vstack([rows, change]), np.vstack([rows, 0 * change])
    if faces := problem.polytope:
        rows, at_rest = (np.block([[part], [faces.C, faces.D]]) for part in (rows, at_rest))
    on_x, on_u = rows[:, :n].any(axis=1), rows[:, n:].any(axis=1)
    is_finite = np.isfinite(low) | np.isfinite(high)
    return rows, at_rest, [(is_finite & side).nonzero()[0] for side in (on_x & ~on_u, on_u)]


def _ellipsoids(problem: Problem) -> list[Array]:
    """Return M with ``|M [x; u]| <= 1`` for Sx and for Su. One that is not given has no rows."""
    n, shapes = problem.data.n, []
    for limits, first in zip(problem.task.limits, (0, n), strict=True):
        shapes.append(np.zeros((len(limits.factor), n + problem.data.m)))
        shapes[-1][:, first : first + len(limits.high)] = limits.factor
    return shapes


class Placer:
    """Moves a step to other set points, and to other limits of the same pattern."""

    def __init__(self, step: Step, coordinates: Coordinates, problem: Problem) -> None:
        n, cones = problem.data.n, step.lmi.cones[FIRST_LIMIT:]
        low, high = _bounds(problem)
        rows, at_rest, in_force = _bands(problem, low, high)
        bands = np.concatenate(in_force).astype(np.int64)
        # With the ellipsoids' cones taken out, those of the bands are left.
        ellipsoids = [
            _new_ellipsoid(cones.pop(len(bands if side else in_force[0])), M, side, n)
            for side, M in enumerate(_ellipsoids(problem))
            if len(M)
        ]
        self.record = Placement(
            step=step,
            centre=np.zeros(rows.shape[1]),
            from_both=coordinates.from_both.T.copy(),
            tightening=_TIGHTENING,
            count=len(bands),
            seen=at_rest[bands],
            which=bands,
            low=low,
            high=high,
            places=np.array([c.offset + (c.size - 1) * (c.stride + 1) for c in cones], np.int64),
            scales=1 / _TIGHTENING / np.linalg.norm(rows[bands] @ coordinates.from_both, axis=1),
            ellipsoids=ellipsoids,
            ellipsoid_count=len(ellipsoids),
        )
        on_signals = np.s_[: len(problem.task.states.high)], np.s_[n:]
        self._factors = [(e.on_inputs, e.shape[:, on_signals[e.on_inputs]]) for e in ellipsoids]
        self._x, self._u = np.split(self.record.centre, [n])
        self._run = partial(entry_point(), PLACE, self.record.address)
        self._written: Problem | None = problem  # whose limits the record holds

    def place(self, problem: Problem, at: Equilibrium) -> None:
        """Move the step, or raise ``ValueError`` and leave it if ``at`` is outside the limits."""
        if problem is not self._written:
            self._written = None
            self.record.low[:], self.record.high[:] = _bounds(problem)
            for side, factor in self._factors:
                factor[:] = problem.task.limits[side].factor
        if problem.polytope:  # a face without any signal has no band, and may still be violated
            problem.polytope.slack(at)
        self._x[:], self._u[:], self._written = *at, problem
        if self._run() == OUTSIDE:
            check_origin(problem, at)  # which names the limit
            raise ValueError("the set point is on its limits, to within rounding; move it inwards")


def _new_ellipsoid(cone: Cone, shape: Array, on_inputs: int, n: int) -> Ellipsoid:
    moved = cone.terms[0].U[n * on_inputs :][: len(shape)]
    return Ellipsoid(
        cone=cone,
        rows=len(shape),
        on_inputs=on_inputs,
        shape=shape,
        offset=np.zeros(len(shape)),
        moved=np.zeros(shape.shape),
        norm_ratio=np.linalg.norm(moved, 2) / np.linalg.norm(moved),
    )
