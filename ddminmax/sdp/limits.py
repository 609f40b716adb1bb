"""The limits as the SDP sees them from a set point, and how they follow it when it moves.

Each limit is a matrix M with ``|M e| <= 1``, for e in the user's units less the set point: over x
for the states, and over [x; u] for the inputs. Their blocks are in this order: the states'
channels, ellipsoid and faces, then the inputs' channels, ellipsoid, rates and faces. A face of the
polytope counts with the inputs if it involves any.
"""

from functools import partial

import numpy as np

from ..compiled.entry import PLACE, entry_point
from ..compiled.placing import OUTSIDE, Ellipsoid, Placement
from ..compiled.records import FIRST_LIMIT, Cone, Step
from ..problem.data import Data, Equilibrium, last_input
from ..problem.limits import TIGHTENING, Limits
from ..problem.problem import Problem, faces_of, facts
from ..util.arrays import Array
from .conditioning import Coordinates


def on_states(problem: Problem, set_point: Equilibrium) -> list[Array]:
    limits = facts(problem).state_limits
    p, n = len(limits.high), problem.data.n
    rows = [M @ np.eye(p, n) for M in limits.around(set_point.x[:p])]
    return rows + [M[:, :n] for M in _on_faces(problem, set_point, with_inputs=False)]


def on_inputs(problem: Problem, set_point: Equilibrium) -> list[Array]:
    limits, data = facts(problem).input_limits, problem.data
    rows = [M @ np.eye(data.m, data.n + data.m, data.n) for M in limits.around(set_point.u)]
    if limits.rate is not None:
        change = _change(data) * (1 + TIGHTENING)
        rows += [change[[i]] / limits.rate[i] for i in np.flatnonzero(np.isfinite(limits.rate))]
    return rows + _on_faces(problem, set_point, with_inputs=True)


class Placer:
    """Moves a step to other set points, and to other limits of the same pattern."""

    def __init__(
        self, step: Step, coordinates: Coordinates, problem: Problem, at: Equilibrium
    ) -> None:
        states, inputs = facts(problem).limits
        data, cones = problem.data, step.lmi.cones[FIRST_LIMIT:]
        p, unit = len(states.high), np.eye(data.n + data.m)
        bounded, driven, rated = states.pattern[0], *inputs.pattern[:2]
        on_x, on_u = (faces_of(problem).faces(at, with_inputs=some)[0] for some in (False, True))
        # The one-row limits, in order: states, their faces, inputs, rates, and the inputs' faces.
        which = np.flatnonzero(
            [*bounded, *[True] * len(on_x), *driven, *rated, *[True] * len(on_u)]
        )
        changes = _change(data) if rated else unit[:0]
        # Each limit's signal as a row on [x; u], and the same at rest, where every rate is zero.
        rows, seen = (
            np.vstack([unit[:p], on_x, unit[data.n :], k * changes, on_u]) for k in (1, 0)
        )
        # For each ellipsoid: 0 for the states or 1 for the inputs, and a view of its factor.
        self._shapes: list[tuple[int, Array]] = []
        ellipsoids = []
        for side, place in enumerate([sum(bounded), sum(bounded) + len(on_x) + sum(driven)]):
            if rank := facts(problem).limits[side].pattern[2]:
                ellipsoids.append(_ellipsoid(cones.pop(place), rank, side, data.n, len(unit)))
                self._shapes.append(
                    (side, ellipsoids[-1].shape[:, np.s_[data.n :] if side else np.s_[:p]])
                )
        self.record = record = Placement(
            step=step,
            centre=np.zeros(len(unit)),
            from_both=coordinates.from_both.T.copy(),
            tightening=1 + TIGHTENING,
            count=len(which),
            seen=seen[which],
            which=which.astype(np.int64),
            low=np.full(len(rows), -np.inf),
            high=np.zeros(len(rows)),
            places=np.array([c.offset + (c.size - 1) * (c.stride + 1) for c in cones], np.int64),
            scales=1
            / (np.linalg.norm(rows[which] @ coordinates.from_both, axis=1) * (1 + TIGHTENING)),
            ellipsoids=ellipsoids,
            ellipsoid_count=len(ellipsoids),
            work=np.zeros((len(unit), data.n)),
        )
        edges = np.cumsum([p, len(on_x), data.m, len(changes)])
        self._low, self._high = np.split(record.low, edges), np.split(record.high, edges)
        self._x, self._u = np.split(record.centre, [data.n])
        self._run = partial(entry_point(), PLACE, record.address)
        self._written: tuple[Limits | None, ...] = (None, None)

    def place(self, problem: Problem, at: Equilibrium) -> None:
        """Move the step, or raise ``ValueError`` and leave it if ``at`` is outside the limits."""
        limits = facts(problem).limits
        written, self._written = self._written, (None, None)
        for side in (0, 1):
            if limits[side] is not written[side]:
                self._write(side, limits[side])
        if problem.polytope:
            problem.polytope.room(at)
            for part, some in ((1, False), (4, True)):
                self._high[part][:] = problem.polytope.b[problem.polytope.chosen(with_inputs=some)]
        self._x[:], self._u[:], self._written = *at, limits
        if self._run() == OUTSIDE:
            limits[0].room(at.x[: len(limits[0].high)])  # these name the limit
            limits[1].room(at.u)
            raise ValueError("the set point is on its limits, to within rounding; move it inwards")

    def _write(self, side: int, limits: Limits) -> None:
        self._low[2 * side][:], self._high[2 * side][:] = limits.low, limits.high
        if limits.rate is not None:
            self._high[3][:] = limits.rate
        for own, shape in self._shapes:
            if own == side:
                shape[:] = limits.factor


def _ellipsoid(cone: Cone, rows: int, on_inputs: int, n: int, size: int) -> Ellipsoid:
    moved = cone.terms[0].U[n * on_inputs :][:rows]
    return Ellipsoid(
        cone=cone,
        rows=rows,
        on_inputs=on_inputs,
        shape=np.zeros((rows, size)),
        offset=np.zeros(rows),
        moved=np.zeros((rows, size)),
        norm_ratio=np.linalg.norm(moved, 2) / np.linalg.norm(moved),
    )


def _on_faces(problem: Problem, at: Equilibrium, *, with_inputs: bool) -> list[Array]:
    if not problem.polytope:
        return []
    rows, room = problem.polytope.faces(at, with_inputs=with_inputs)
    return list((rows * (1 + TIGHTENING) / room[:, None])[:, None])


def _change(data: Data) -> Array:
    """Return the matrix that takes [x; u] to u(t) - u(t-1)."""
    return np.hstack([-last_input(data), np.eye(data.m)])
