"""Column generation around another solver, which the CVXOPT, MOSEK and PICOS backends share.

Each *round* solves the SDP on a working set of multipliers and limits. The certificate then tests
the point against every limit, and prices every sample: a score above one means that the dual point
violates that sample's constraint. What is violated joins the next round. The other solver's own
status is never believed.

The rounds cannot cycle. Within a step no limit leaves the working set, and a sample that has left
and come back stays, so each joins at most twice. A round that adds nothing is a counted setback.
"""

from abc import ABC, abstractmethod
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..compiled.entry import ASSESS, BEGIN, FINISH, entry_point
from ..compiled.records import FIRST_LIMIT, RUNNING, STATE, TIME_LIMIT, WIDE_LIMIT
from ..compiled.trace import NO_PROGRESS, TOO_MANY_ITERATIONS, give_up
from ..sdp.blocks import square
from ..sdp.program import Sdp
from ..util.arrays import Array, IntArray

# To bound the wait, a step gives up after this many rounds, or after this many setbacks. Steps that
# succeed stay far below both.
_MOST_ROUNDS, _MOST_SETBACKS = 200, 10
# These shares of tol go to the other solver's duality gap, and to aiming inside the cones.
_GAP_SHARE, _MARGIN_SHARE = 0.3, 0.2
_LOOSEST = 0.5  # a relative gap of one says nothing, and MOSEK refuses more
# A limit joins the rounds when a point uses the first share of its bound, and leaves below the
# second. The gap between them keeps it from coming and going at every step.
_NEAR, _FAR = 0.9, 0.5
# A multiplier is idle in a round in which its score is below this. It leaves the working set after
# so many idle rounds in a row. A round costs a whole solve and a spare multiplier little, and
# under noise the state changes direction, so that the active samples come and go.
_IDLE_SCORE, _MOST_IDLE = 0.9, 12
# Pricing offers 2n + m candidates. If one is violated, another round is needed anyway, and this
# many times more join, which often saves a third. With more, the rounds' size outweighs that.
_WIDENING = 4


class Round(NamedTuple):
    """What the other solver is asked to do."""

    ids: IntArray  # the multipliers that take part
    margins: dict[int, float]  # the blocks that do; each must exceed this multiple of the identity
    accuracy: float  # the relative duality gap to reach
    iterations: int  # what is left of the step's budget; at least one
    seconds: float  # likewise; infinite without a time limit
    warm: bool  # whether the step's point is a good start
    careful: bool  # whether a round of this step has failed, so that accuracy comes before speed


class RoundResult(NamedTuple):
    """Where the other solver ended, whether or not it converged."""

    iterations: int = 0
    Z: list[Array] | None = None  # the dual of each block that took part; None if it failed
    y: Array | None = None  # None if Z is a dual ray: a certificate of infeasibility
    converged: bool = False  # by its own account


class Rounds(ABC):
    """A backend that solves a step in rounds. A subclass supplies `solve_round`."""

    starts = ()
    most_iterations: int  # of one round
    # A cold start's working set seldom has all the active samples, so its round only has to show
    # which are missing. It stops at this gap.
    rough_gap = 1e-2

    def __init__(self, sdp: Sdp) -> None:
        self.sdp, self.step, self._run = sdp, sdp.step, entry_point()
        self._margin = 0.0
        self._idle: dict[int, int] = {}  # for each working multiplier, its idle rounds in a row
        self._departed: set[int] = set()  # the multipliers that have left in this step
        self._has_point = False  # whether the last round has left a primal point to go on from

    @abstractmethod
    def solve_round(self, task: Round) -> RoundResult: ...

    def solve(self) -> int:
        try:
            if (verdict := self._run(BEGIN, self.step.address)) == RUNNING:
                verdict = self._search()
        except BaseException:  # an error or an interrupt may leave the point half written
            self.reset()
            raise
        if self.sdp.is_certified:
            self._run(FINISH, self.step.address)
        return verdict

    def reset(self) -> None:
        self._has_point = False

    def _search(self) -> int:
        step, tol = self.step, self.step.settings.tol
        if self.sdp.is_certified and self._seconds_left() <= 0:
            return TIME_LIMIT
        rough, self._departed = self._choose_start(), set()
        setbacks, accuracy, careful = 0, _GAP_SHARE * tol, False
        for _ in range(_MOST_ROUNDS):
            task = self._next_round(max(accuracy, rough), careful)
            result = self.solve_round(task)
            step.progress.iterations += max(result.iterations, 1)
            is_usable = self._write(result)
            verdict = self._run(ASSESS, step.address)
            has_grown = is_usable and self._revise_multipliers() | self._add_limits()
            if verdict != RUNNING:
                return verdict
            careful |= not result.converged or setbacks > 0
            if has_grown or rough:
                rough = 0.0
                continue
            setbacks += 1
            if setbacks > _MOST_SETBACKS:
                break
            if not result.converged:
                self.reset()
                if not task.warm:  # solvers break down when pushed past the gap that they can reach
                    accuracy = min(3.0 * accuracy, 10.0 * tol, _LOOSEST)
            elif setbacks > 1:  # it fails the certificate. The first time, a new margin may cure it
                accuracy /= 7.0
        self.reset()
        return give_up(step, NO_PROGRESS if setbacks > _MOST_SETBACKS else TOO_MANY_ITERATIONS)

    def _choose_start(self) -> float:
        """Set the first round's multipliers and limits. Return the gap at which it may stop."""
        step, point, store = self.step, self.step.point, self.step.store
        if step.settings.warm and self._has_point:
            for block in range(FIRST_LIMIT, len(point.on)):
                point.on[block] = self._is_reached(block, _FAR if point.on[block] else _NEAR)
            return 0.0
        self._idle, self._margin, self._has_point = {}, 0.0, False
        point.count = store.seed_count
        point.ids[: store.seed_count] = store.seed
        point.on[:] = [self.sdp.form.constant(b).max() < WIDE_LIMIT for b in range(len(point.on))]
        return self.rough_gap if point.count < store.groups + store.samples.count else 0.0

    def _next_round(self, accuracy: float, careful: bool) -> Round:
        step = self.step
        blocks = np.flatnonzero(self.step.point.on).tolist()
        budget, most = step.settings.max_iterations, self.most_iterations
        return Round(
            ids=step.point.ids[: step.point.count].copy(),
            # The certificate settles the state's block by scaling the point, so it needs no margin.
            margins={block: 0.0 if block == STATE else self._margin for block in blocks},
            accuracy=accuracy,
            iterations=min(max(budget - step.progress.iterations, 1), most) if budget else most,
            seconds=max(self._seconds_left(), 0.0),
            warm=bool(step.settings.warm and self._has_point),
            careful=careful,
        )

    def _seconds_left(self) -> float:
        step = self.step
        return step.progress.deadline - perf_counter() if step.settings.time_limit else np.inf

    def _write(self, result: RoundResult) -> bool:
        """Make the result the step's point; return whether there was anything in it."""
        step, point, core = self.step, self.step.point, self.step.lmi.core
        point.y[:], point.Z[:], self._has_point = 0.0, 0.0, False
        if result.Z is None or not all(np.isfinite(Z).all() for Z in result.Z):
            return False
        for block, Z in zip(np.flatnonzero(point.on), result.Z, strict=True):
            square(point.Z, step.lmi.cones[block])[:] = nearest_semidefinite(Z)
        if result.y is not None and np.isfinite(result.y).all():
            point.y[:core], self._has_point = result.y[:core], True
            point.y[core : core + point.count] = np.maximum(result.y[core:], 0.0)
            # Solvers end just outside the cones, so the next round aims inside them by a margin.
            # To first order, that raises gamma by the margin times the trace of the dual.
            allowed = _MARGIN_SHARE * step.settings.tol * abs(point.y[step.lmi.gamma_at])
            self._margin = allowed / max(sum(np.trace(Z) for Z in result.Z), 1.0)
        return True

    def _revise_multipliers(self) -> bool:
        """Add the samples with the highest scores; return whether a violated one has joined. If the
        working set is then too large, those that have been idle longest make way."""
        point, prices, core = self.step.point, self.step.prices, self.step.lmi.core
        members, own = point.ids[: point.count].tolist(), slice(core, core + point.count)
        candidates, scores = prices.ids[: prices.count], prices.scores[: prices.count]
        if self._has_point and np.any(scores > 1) and not self.step.store.groups:
            candidates, scores = self._best_of_the_log(members)
        # The members come first in these arrays, and then the candidates.
        ids = np.array(members + candidates.tolist(), int)
        t = np.append(point.y[own], np.zeros(len(scores)))
        slack = np.append(-self.step.values.gradient[own], (1 - scores) * prices.unit)
        idle = np.array([self._idle.get(one, 0) + 1 for one in ids.tolist()], int)
        idle[slack < (1 - _IDLE_SCORE) * prices.unit] = 0
        returned = [place for place, one in enumerate(members) if one in self._departed]
        idle[returned] = -1  # so that they are the first to be kept

        kept = np.lexsort((slack, idle))[: self.step.capacity]
        kept = kept[idle[kept] < _MOST_IDLE]
        point.count = k = len(kept)
        point.ids[:k] = ids[kept]
        point.y[core : core + k] = t[kept]
        point.z[:k] = slack[kept]
        self._idle = dict(zip(ids[kept].tolist(), idle[kept].tolist(), strict=True))
        self._departed.update(members - self._idle.keys())
        joined = kept[kept >= len(members)]
        return bool(np.any(slack[joined] < 0))

    def _best_of_the_log(self, members: list[int]) -> tuple[IntArray, Array]:
        """Return the samples outside the working set that score highest, and their scores."""
        samples, rows = self.step.store.samples, self.step.lmi.rows
        v = samples.vectors[:rows, : samples.count]
        scores = np.einsum("ij,ij->j", self.step.prices.dual[:rows, :rows] @ v, v)
        scores[members] = -np.inf
        count = min(_WIDENING * rows, samples.count - len(members))
        best = np.argpartition(scores, -count)[-count:]
        return best, scores[best]

    def _add_limits(self) -> bool:
        """Add the limits that the point breaks, or nearly does; return whether there are any."""
        on = self.step.point.on
        left_out = np.flatnonzero(on == 0).tolist() if self._has_point else []
        on[left_out] = [self._is_reached(block, _NEAR) for block in left_out]
        return bool(on[left_out].any())

    def _is_reached(self, block: int, share: float) -> bool:
        """Whether the last point would break a limit whose bound is cut to this share."""
        linear = square(self.step.values.linear, self.step.lmi.cones[block])
        try:
            np.linalg.cholesky(linear + share * self.sdp.form.constant(block))
        except np.linalg.LinAlgError:
            return True
        return False


def nearest_semidefinite(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= 0 else (vectors * np.maximum(values, 0.0)) @ vectors.T
