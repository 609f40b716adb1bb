"""What becomes of a step that the solver has not ended as optimal.

It goes through these states, each of which returns the next one, or the step's status:

    solved -> approaching -> retrying -> at another rate -> answered
                                                         -> unanswered: held, or an error
"""

from collections.abc import Callable

from ..compiled.entry import BEGIN, FINISH, entry_point
from ..compiled.records import BAD_STATE, INFEASIBLE, RUNNING
from ..compiled.status import ANSWERED
from ..errors import BudgetExceeded, SolverError
from ..problem.data import Equilibrium
from ..sdp.blocks import Disturbance
from ..sdp.program import bad_state
from ..util.bisection import largest_that_works
from . import online
from .archive import Archive
from .engine import Engine
from .failures import diagnose, is_within_limits
from .options import Options
from .set_points import between
from .solution import Status
from .verbose import narrate

Solve = Callable[[], int]
State = Status | Callable[[], "State"]

_SHARES = (0.5, 0.25, 0.125)  # of the remaining way to a set point, each tried with a solve
_RESOLUTION = 1e-3  # of the share to which the last answer carries over


class Recovery:
    """One step's way to its status. ``anchor`` is the last set point in reach, until the one asked
    for is, and ``switch`` puts another engine in force and returns its solve."""

    def __init__(
        self,
        engine: Engine,
        archive: Archive,
        options: Options,
        anchor: Equilibrium | None,
        switch: Callable[[Engine], Solve],
    ) -> None:
        self._engine, self._archive, self._options, self._switch = engine, archive, options, switch
        self.x = engine.step.state.given[: engine.step.lmi.n].copy()
        self.anchor, self.backend = anchor, options.backend
        self._may_hold = options.hold and bool(engine.step.answer.any())

    def run(self, solve: Solve, verdict: int) -> Status:
        """Go on from a verdict, which is RUNNING if ``solve`` is yet to be called."""
        self._solve, self._verdict = solve, verdict
        state: State = self._solved
        try:
            while not isinstance(state, Status):
                state = state()
        except SolverError:  # a backend has failed by itself, as when its licence runs out
            if not self._may_hold:
                raise
            return Status.HELD
        return state

    def _solved(self) -> State:
        if self._verdict == RUNNING:
            self._verdict = self._solve()
        if self._verdict == BAD_STATE:
            if not self._options.hold:
                raise bad_state(self.x)
            return Status.HELD
        return self._approaching if self.anchor and not self._holds else self._retrying

    def _approaching(self) -> State:
        """A budget has been spent on the set point itself, so it leaves no further solves."""
        assert self.anchor is not None
        engine, may_solve = self._engine, not self._options.has_budget
        problem, set_point = engine.sdp.problem, engine.sdp.set_point
        try:
            aim = _approach(engine, self.anchor, may_solve=may_solve)
        finally:
            engine.place(problem, set_point)
        if aim:
            self.anchor = aim
            return Status.APPROACHING
        if may_solve:
            self._verdict = self._solve()  # so that what follows starts from this set point's step
        return self._retrying

    def _retrying(self) -> State:
        """CVXOPT takes over after a stall, unless time is short and there is a gain to hold."""
        if self._options.time_limit and self._may_hold:
            return self._answered
        sdp = self._engine.sdp
        if not (self._holds or (sdp.coordinates.stabilisable and is_within_limits(sdp, self.x))):
            return self._unanswered
        self._retry()
        is_refuted = self._verdict == INFEASIBLE and sdp.disturbance
        return self._at_another_rate if is_refuted else self._answered

    def _at_another_rate(self) -> State:
        """Under online noise, another rate may serve this state. The search takes many solves, so
        under a budget it only serves to name the cause."""
        sdp, has_budget = self._engine.sdp, self._options.has_budget
        assert isinstance(sdp.disturbance, Disturbance)
        if has_budget and (self._holds or self._may_hold):
            return self._answered
        if disturbance := online.find_rate(sdp, sdp.disturbance, self.x):
            if has_budget:
                raise BudgetExceeded(
                    f"the state {self.x} is feasible, but needs another rate for the online noise, "
                    "and a budget has no room for that search. Solve once at this state with "
                    "max_iterations and time_limit set to None"
                )
            self._engine = Engine(sdp.variant(disturbance), self._options.backend)
            self._verdict = self._switch(self._engine)()
            self._retry()
        return self._answered

    def _answered(self) -> State:
        if not self._holds:
            return self._unanswered
        self.anchor = None
        return Status[ANSWERED[self._verdict]]

    def _unanswered(self) -> State:
        if self._may_hold:
            return Status.HELD
        raise diagnose(self._engine.sdp, self._archive, self.x, self._verdict, self.backend)

    @property
    def _holds(self) -> bool:
        return bool(self._engine.step.best.holds)

    def _retry(self) -> None:
        self._verdict, self.backend = self._engine.retry_with_cvxopt(self._verdict)
        if self._engine.step.trace.count:
            narrate(self._engine.step, self._verdict)


def _approach(engine: Engine, anchor: Equilibrium, *, may_solve: bool) -> Equilibrium | None:
    """Answer the given state for the farthest point found on the way from ``anchor``, the last
    that was in reach. Return that point, or None. The engine is left aiming anywhere.

    The plant is linear, so every point between two equilibria is one. Each answer is certified for
    the point that it aims at, and the state closes in on it, so a farther one comes into reach.
    """
    step, problem, target = engine.step, engine.sdp.problem, engine.sdp.set_point

    def aim(share: float) -> bool:
        try:
            engine.move(problem, between(anchor, target, share))
        except ValueError:  # the limits have changed, and left the anchor outside
            return False
        return True

    def solves(share: float) -> bool:
        if not may_solve or not aim(share):
            return False
        engine.backend.solve()
        return bool(step.best.holds)

    def carries_over(share: float) -> bool:
        if not aim(share):
            return False
        entry_point()(BEGIN, step.address)
        return bool(step.best.holds)

    if any(map(solves, _SHARES)):
        return engine.sdp.set_point
    if not carries_over(0.0):
        return engine.sdp.set_point if solves(0.0) else None
    low = largest_that_works(lambda one: carries_over(one - 1), 1.0, 2.0, 1 + _RESOLUTION / 2) - 1
    if not solves(low) and carries_over(low):
        entry_point()(FINISH, step.address)
    return engine.sdp.set_point if step.best.holds else None
