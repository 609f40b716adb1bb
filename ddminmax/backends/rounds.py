"""The working-set loop of the backends that call another solver.

Each round solves the SDP on some multipliers and limits. The shared certificate then tests the
point against every limit and prices every sample, and what it finds violated joins the next round.
The other solver's own status is never believed.
"""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..compiled.entry import ASSESS, BEGIN, FINISH, entry_point
from ..compiled.reasons import NO_PROGRESS, TOO_MANY_ITERATIONS
from ..compiled.records import FIRST_LIMIT, RUNNING, STATE, TIME_LIMIT, WIDE_LIMIT, Cone, Step
from ..compiled.trace import give_up
from ..sdp.assembly import square
from ..util.arrays import Array, IntArray
from .working_set import WorkingSet

_MOST_ROUNDS = 200
_MOST_SETBACKS = 10  # rounds that neither prove anything nor find something to admit
_ACCURACY = 0.3  # the gap that the other solver is first asked for, as a share of tol
_LOOSEST = 0.5  # a relative gap of one says nothing, and MOSEK refuses more
_MARGIN_COST = 0.2  # the share of tol that is spent on aiming inside the cones
_NEAR, _FAR = 0.9, 0.5  # the shares of its bound at which a limit joins and leaves the rounds


class Restriction(NamedTuple):
    """One round's SDP."""

    ids: IntArray  # its multipliers
    blocks: list[int]
    margins: list[float]  # each block must exceed this multiple of the identity
    accuracy: float  # the relative duality gap to reach
    warm: bool  # whether the step's point is a good start
    careful: bool = False  # whether a round of this step has failed, so that accuracy comes first


class RoundResult(NamedTuple):
    """Where the other solver ended, whether or not it converged."""

    y: Array | None  # None if it offers a ray
    Z: list[Array] | None  # one for each of the restriction's blocks; None if it failed
    iterations: int
    converged: bool = False  # by its own account


class Rounds:
    """Solves a step by calling ``solver`` on one restricted SDP after another.

    A cold start's working set seldom holds all the samples that bind, so its round only has to
    show which are missing. A solver that can warm-start from a rough answer gives ``rough_gap``,
    the duality gap at which that round may stop.
    """

    starts = ()

    def __init__(
        self, step: Step, solver: Callable[[Restriction], RoundResult], rough_gap: float = 0.0
    ) -> None:
        self._step, self._solver, self._run = step, solver, entry_point()
        self._margin, self._working_set = 0.0, WorkingSet(step)
        self._rough_gap = rough_gap
        self.reset()  # after a native stall, the step's point is no start for this solver

    def solve(self) -> int:
        return self.go_on(self._run(BEGIN, self._step.address))

    def go_on(self, verdict: int) -> int:
        """Take a step that has begun to its end."""
        if verdict == RUNNING:
            verdict = self._search()
        if self._step.best.holds:
            self._run(FINISH, self._step.address)
        return verdict

    def reset(self) -> None:
        self._step.point.relative_gap = 0.0

    def _search(self) -> int:
        step, point, tol = self._step, self._step.point, self._step.settings.tol
        if step.best.holds and step.settings.time_limit and perf_counter() > step.progress.deadline:
            return TIME_LIMIT
        if step.settings.warm and point.relative_gap:
            self._switch_limits()
        else:
            self._seed()
        is_partial = point.count < step.store.groups + step.store.samples.count
        rough = self._rough_gap if is_partial and not point.relative_gap else 0.0
        setbacks, accuracy, careful = 0, _ACCURACY * tol, False
        for _ in range(_MOST_ROUNDS):
            restriction = self._restriction(max(accuracy, rough), careful)
            result = self._solver(restriction)
            step.progress.iterations += max(result.iterations, 1)
            usable = self._write(result)
            verdict = self._run(ASSESS, step.address)
            grown = usable and self._grow()
            if verdict != RUNNING:
                return verdict
            careful |= not result.converged or setbacks > 0
            if grown or rough:
                rough = 0.0
                continue
            setbacks += 1
            if setbacks > _MOST_SETBACKS:
                break
            if result.converged:  # but not certified. The first time, the margin may be the cause
                accuracy /= 7.0 if setbacks > 1 else 1.0
            elif restriction.warm:
                point.relative_gap = 0.0
            else:  # solvers break down when they are pushed past what they can reach
                point.relative_gap, accuracy = 0.0, min(3.0 * accuracy, 10.0 * tol, _LOOSEST)
        self.reset()
        return give_up(step, NO_PROGRESS if setbacks > _MOST_SETBACKS else TOO_MANY_ITERATIONS)

    def _seed(self) -> None:
        step, point = self._step, self._step.point
        point.count, point.relative_gap, self._margin = step.store.seed_count, 0.0, 0.0
        point.ids[: point.count] = step.store.seed
        self._working_set.forget()
        for block, cone in enumerate(step.lmi.cones):
            point.on[block] = _constant(step, cone).max() < WIDE_LIMIT

    def _restriction(self, accuracy: float, careful: bool) -> Restriction:
        step, point = self._step, self._step.point
        blocks = np.flatnonzero(point.on).tolist()
        return Restriction(
            ids=point.ids[: point.count].copy(),
            blocks=blocks,
            margins=[0.0 if block == STATE else self._margin for block in blocks],
            accuracy=accuracy,
            warm=bool(step.settings.warm and point.relative_gap),
            careful=careful,
        )

    def _write(self, result: RoundResult) -> bool:
        """Make the result the step's point; return whether there was anything in it."""
        step, point, core = self._step, self._step.point, self._step.lmi.core
        point.y[:], point.Z[:], point.relative_gap = 0.0, 0.0, 0.0
        if result.Z is None or not all(np.isfinite(Z).all() for Z in result.Z):
            return False
        for block, Z in zip(np.flatnonzero(point.on), result.Z, strict=True):
            square(point.Z, step.lmi.cones[block])[:] = nearest_semidefinite(Z)
        if result.y is not None and np.isfinite(result.y).all():
            point.y[:core] = result.y[:core]
            point.y[core : core + point.count] = np.maximum(result.y[core:], 0.0)
            point.relative_gap = 1.0
            weight = sum(np.trace(Z) for Z in result.Z)
            cost = _MARGIN_COST * step.settings.tol * abs(point.y[step.lmi.gamma_at])
            self._margin = cost / max(weight, 1.0)
        return True

    def _grow(self) -> bool:
        """Admit what the assessed point violates, and what it nearly does."""
        point, grown = self._step.point, self._working_set.choose()
        if point.relative_gap:
            for block in np.flatnonzero(point.on == 0).tolist():
                point.on[block] = not self._holds(block, _NEAR)
                grown |= bool(point.on[block])
        return grown

    def _switch_limits(self) -> None:
        step, point = self._step, self._step.point
        for block in range(FIRST_LIMIT, step.lmi.cone_count):
            point.on[block] = not self._holds(block, _FAR if point.on[block] else _NEAR)

    def _holds(self, block: int, share: float) -> bool:
        """Whether the last point keeps a limit whose bound is cut to this share."""
        step, cone = self._step, self._step.lmi.cones[block]
        slack = square(step.values.linear, cone) + _constant(step, cone, share)
        try:
            np.linalg.cholesky(slack)
        except np.linalg.LinAlgError:
            return False
        return True


def _constant(step: Step, cone: Cone, share: float = 1.0) -> Array:
    return share * step.state.limit_scale * square(step.lmi.constant, cone)


def iterations_left(step: Step, most: int) -> int:
    """Return what the step's budget leaves for a round, from one to ``most``."""
    budget = step.settings.max_iterations
    return min(max(budget - step.progress.iterations, 1), most) if budget else most


def nearest_semidefinite(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= 0 else (vectors * np.maximum(values, 0.0)) @ vectors.T
