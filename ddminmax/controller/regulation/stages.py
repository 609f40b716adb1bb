"""The two stages of a controller with a horizon: the paper's steps until the moves can reach.

Under online noise there is only the second, since the state must end in one region that is known.
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compiled.records import ANSWER_HEAD, BAD_STATE, INFEASIBLE, OPTIMAL, STALLED
from ...compiled.regulation.entry import REGULATE, RESTART, regulator_entry
from ...compiled.status import ANSWERED
from ...errors import Infeasible
from ...horizon.noise import NoiseBound
from ...problem.data import Equilibrium
from ...problem.problem import Problem, stage_cost
from ...problem.region import Region
from ...sdp.program import bad_state
from ...util.arrays import Array, balance, copy_into
from ..failures import unsolved
from ..online import WIDER
from ..options import Options
from ..set_points import between
from ..solution import Solution, Status, with_gamma
from .detuning import noise_shares
from .law import RegulatorLaw
from .records import limits_around, new_regulation, same_rows, write_limits
from .solution import PlanLayout, Planned

_STATUS = {verdict: Status[word] for verdict, word in ANSWERED.items() if verdict != BAD_STATE}
# Stands for no bound on gamma. It is finite, which tells the kernels that the SDP is in use.
_VOID = float(np.finfo(float).max)
_HEADROOM = 1.1  # the first of the paper's steps promises at least this times the fixed gain's x'Px
_AIMS = 8  # points on the way to a set point that one step may try
Copy = Callable[[Array], Array]


class KeptPlan(NamedTuple):
    """A plan, with all that carries its proof to the next step."""

    set_point: Equilibrium
    moves: Array
    following: Array  # the state that it predicts
    beta: float
    proof_holds: int
    handover: int


class Moves:
    """Free moves around the fixed gain.

    `follows` holds the problem, the set point and the options that the record has been set up for.
    It is written last, so the next step completes a change that was interrupted.
    """

    def __init__(
        self, law: RegulatorLaw, noise: NoiseBound | None, problem: Problem, horizon: int
    ) -> None:
        self.law, self.noise, self.horizon, self.problem = law, noise, horizon, problem
        self.record = new_regulation(problem, law, horizon, noise)
        self.follows: tuple[object, ...] = (None, None, None)
        self.paper = PaperSteps(stage_cost(problem), law.gain.P)
        self.is_in_charge = False  # whether the moves gave the last certified answer
        self._pace = 0.5  # the share of the way to a far set point that is tried next
        self._kept: KeptPlan | None = None
        self._earlier: Moves | None = None  # see `succeed`

    def follow(self, problem: Problem, set_point: Equilibrium, options: Options) -> None:
        before = self.follows
        if before[0] is problem and before[1] is set_point and before[2] is options:
            return
        self.follows = (None,) * 3
        if before[0] is not problem or before[1] is not set_point:
            self.keep_plan()
            is_no_tighter = before[0] is problem or self._take_limits(problem)
            if before[0] is None or not is_no_tighter:
                self._kept, self._earlier = None, None
            self.run = partial(regulator_entry(), REGULATE, self.record.address)
            self.given, self.answer = self.record.given, self.record.answer
            self.u = self.answer[ANSWER_HEAD:][: problem.data.m]
            self._aim_at(set_point)
            self.resume_plan(self._kept)
            self.paper.last, self.record.promised = None, np.inf
        self.record.max_iterations = options.max_iterations or 0
        self.record.time_limit = options.time_limit or 0.0
        self.follows = problem, set_point, options

    def step(self, x: ArrayLike) -> bool:
        """Tell whether moves are certified at ``x`` that keep the paper's last promise."""
        copy_into(self.given, "x", x, False)
        if self.paper.last:
            self.record.promised = self.paper.promised(self.given - self.layout.set_point.x)
        self.verdict = verdict = self.run()
        if verdict != OPTIMAL and not self.record.holds:
            return False
        self.paper.last, self.is_in_charge, self._earlier = None, True, None
        return True

    def solution(self, copy: Copy, started: float) -> Planned:
        """Return the answer of that step."""
        status = _STATUS[self.verdict]
        return Planned(copy(self.answer), self.layout, status, "native", perf_counter() - started)

    def succeed(self, earlier: "Moves") -> None:
        """Take over from moves that allowed for less noise, under the same limits. Their last plan
        may be the only answer at the next state, so they go on until these moves have one."""
        earlier.keep_plan()
        self._earlier = earlier._earlier or earlier  # noqa: SLF001

    def approach(
        self, anchor: Equilibrium, options: Options, copy: Copy, started: float, aims: int = _AIMS
    ) -> Planned | None:
        """Answer the given state for a point on the way from ``anchor``, the last that was in
        reach, to the set point. Failing that, go on with the last plan for the anchor."""
        if not np.isfinite(self.given).all():
            return None
        record, target, follows = self.record, self.layout.set_point, self.follows
        self.follows, answer, found = (None,) * 3, None, False
        record.max_iterations = options.max_iterations or 0

        def answers(point: Equilibrium) -> bool:
            self._aim_at(point)
            self.resume_plan(self._kept)
            if options.time_limit:
                record.time_limit = max(options.time_limit - (perf_counter() - started), 1e-9)
            self.run()
            return bool(record.holds)

        for _ in range(min(aims, 1) if options.has_budget else aims):
            found = answers(between(anchor, target, self._pace))
            self._pace = min(2 * self._pace, 0.5) if found else self._pace / 2
            if found:
                break
        if found or answers(anchor):
            self.keep_plan()
            self._earlier = None
            seconds, self.is_in_charge = perf_counter() - started, True
            answer = Planned(copy(self.answer), self.layout, Status.APPROACHING, "native", seconds)
        self._aim_at(target)
        record.time_limit, self.follows = options.time_limit or 0.0, follows
        if answer is None and (earlier := self._earlier):
            earlier.given[:] = self.given
            return earlier.approach(anchor, options, copy, started, aims=0)
        return answer

    def noise_share(self, problem: Problem, set_point: Equilibrium) -> float:
        """Return the largest share of a limit that the online noise takes around a set point."""
        if not self.noise or not (limits := limits_around(problem, set_point)):
            return 0.0
        return float(noise_shares(self.law, self.noise, limits).max())

    def settling_region(self, centre: Array) -> Region:
        assert self.noise is not None
        balanced, scale = balance(self.noise.H)
        return Region(centre, np.linalg.inv(balanced) / scale / scale[:, None], WIDER)

    def failure(self) -> Exception:
        """Return the error of a step without an answer, where no SDP can take over."""
        if self.verdict == BAD_STATE:
            return bad_state(self.given)
        if self.verdict not in (INFEASIBLE, STALLED):  # a stall is a tube that keeps growing
            return unsolved(self.verdict, "native", self.given)
        return Infeasible(
            f"from the state {self.given}, no {self.horizon} moves keep the limits for every plant "
            "that fits and all online noise. Start closer to the set point, widen the limits, or "
            "give a longer horizon",
            "limits",
        )

    def lend_gain(self, answer: Array) -> None:
        """If the moves gave the last answer, make the fixed gain the one to hold."""
        F, P, *_ = self.law.gain
        if self.is_in_charge:
            answer[ANSWER_HEAD + len(F) :][: F.size + P.size] = np.append(F, P)

    def note(self, solution: Solution) -> Solution:
        """Take the paper's answer at the given state, and return it with the promise in force."""
        self.record.promised = _VOID
        self.is_in_charge &= not solution.certified
        return self.paper.note(solution, self.given, self.layout.set_point)

    def reset(self) -> None:
        self.follows, self.is_in_charge, self._pace = (None,) * 3, False, 0.5

    def keep_plan(self) -> KeptPlan | None:
        """Keep the plan in force, if there is one, and return the last that was kept."""
        record, plan = self.record, self.record.plan
        if record.holds:
            proof = record.following.copy(), record.beta, plan.proof_holds, plan.handover
            self._kept = KeptPlan(self.layout.set_point, plan.moves.copy(), *proof)
        return self._kept

    def resume_plan(self, kept: KeptPlan | None) -> None:
        """Take a plan of moves with the same law and noise, and limits that were no wider. It is
        put in force if it is for the point that is aimed at now."""
        self._kept, record, plan = kept, self.record, self.record.plan
        if kept and all(map(np.array_equal, kept.set_point, self.layout.set_point)):
            plan.moves[:], plan.handover = kept.moves, kept.handover
            record.following[:], record.beta = kept.following, kept.beta
            plan.proof_holds, record.holds = kept.proof_holds, 1

    def checkpoint(self) -> Callable[["Moves"], None]:
        """Return a function that gives the last plan back to these moves, after a reset."""
        problem, plan = self.follows[0], self.keep_plan()
        kept = self.is_in_charge, self._pace, self._earlier

        def resume(moves: Moves) -> None:
            if moves is self and self.follows[0] is problem:  # else its proof is void
                self.is_in_charge, self._pace, self._earlier = kept
                self.resume_plan(plan)

        return resume

    def _take_limits(self, problem: Problem) -> bool:
        """Put them in force. Tell whether none is tighter, so that the last plan keeps them too."""
        old, (low, high) = self.record, (self.record.low.copy(), self.record.high.copy())
        if not same_rows(self.problem, problem):
            record = new_regulation(problem, self.law, self.horizon, self.noise)
            self.problem, self.record = problem, record
        write_limits(self.record, problem)
        return self.record is old and bool(np.all(old.low <= low) and np.all(old.high >= high))

    def _aim_at(self, point: Equilibrium) -> None:
        self.record.centre[:] = np.concatenate(point)
        regulator_entry()(RESTART, self.record.address)
        self.layout = PlanLayout(len(point.x), len(point.u), point, self.law, self.record)


class PaperSteps:
    """The bound on the cost that the paper's steps have promised, which the moves must keep.

    The fixed gain's x'Px may be above the paper's gamma at every state, and the moves could then
    never take over. So the promise starts above x'Px, and falls by the stage costs alone. The bound
    that the moves need falls faster, until it is within the promise.
    """

    def __init__(self, cost: Array, P: Array) -> None:
        self.cost, self.P = cost, P
        self.last: tuple[Array, float] | None = None  # the last P, and what is left of the promise

    def note(self, solution: Solution, x: Array, set_point: Equilibrium) -> Solution:
        if not solution.certified or solution.status == Status.APPROACHING:
            self.last = None
            return solution
        z = np.concatenate([e := x - set_point.x, solution.u - set_point.u])
        left = self.promised(e) if self.last else _VOID
        gamma = max(solution.gamma, left if left < _VOID else _HEADROOM * float(e @ self.P @ e))
        self.last = solution.P, gamma - z @ self.cost @ z
        return with_gamma(solution, gamma)

    def promised(self, e: Array) -> float:
        """Return the most that gamma may now be. A disturbance has voided the promise if the
        state is outside what is left of it."""
        assert self.last is not None
        P, left = self.last
        with np.errstate(all="ignore"):
            return left if e @ P @ e <= left else _VOID
