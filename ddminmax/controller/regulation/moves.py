"""The free moves of a controller with a horizon: their steps, and the answers that these give.

Where the moves cannot reach, the controller takes the paper's step, and the moves must later keep
the bound on the cost that it has promised. Under online noise there are only the moves, since the
state must end in one region that is known.
"""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compiled.records import ANSWER_COUNT, ANSWER_HEAD, BAD_STATE, INFEASIBLE, OPTIMAL, STALLED
from ...compiled.regulation.moves import Regulation
from ...compiled.regulation.step import AIM, REGULATE, SHOW_PLAN, regulator_entry
from ...errors import Infeasible
from ...horizon.memory import loop_state, resume
from ...horizon.noise import noise_bound
from ...problem.data import Equilibrium
from ...problem.ellipsoids import Region
from ...problem.problem import Problem, stage_cost
from ...sdp.program import bad_state
from ...util.arrays import Array, balance, copy_into
from ..failures import unsolved
from ..online import WIDER
from ..options import Options
from ..samples import Samples
from ..set_points import between
from ..solution import STATUS_OF, Path, Solution, Status, with_gamma
from .law import RegulatorLaw, design_law, detuned, noise_shares, verified_law
from .records import channels_of, limits_around, new_regulation

# Stands for no bound on gamma. It is finite, which tells the kernels that the SDP is in use.
_VOID = float(np.finfo(float).max)
_HEADROOM = 1.1  # the first of the paper's steps promises at least this times the fixed gain's x'Px
_TRIES = 8  # waypoints that one step may try, each half as far as the last
Copy = Callable[[Array], Array]


class PlanLayout(NamedTuple):
    """How to read the answers of free moves, and where they come from."""

    n: int
    m: int
    set_point: Equilibrium
    law: RegulatorLaw
    record: Regulation  # an answer reads only its design


class Planned(Solution):
    """F and P are fixed, and ``u`` is the set point's input plus ``F e`` plus the first move."""

    __slots__ = ()
    _layout: PlanLayout  # type: ignore[assignment]

    @property
    def aim(self) -> Equilibrium:
        """The set point of this step."""
        return self._layout.set_point

    @property
    def F(self) -> Array:
        return self._layout.law.gain.F.copy()

    @property
    def P(self) -> Array:
        return self._layout.law.gain.P.copy()

    @property
    def tau(self) -> Array:
        return self.gamma * self._layout.law.tau

    @property
    def tau_prior(self) -> Array:
        return self.gamma * self._layout.law.tau_prior

    @property
    def region(self) -> Region:
        return Region(self.aim.x, self.P, self._answer.item(ANSWER_HEAD + self._layout.m) ** 2)

    @property
    def prediction(self) -> Path:
        n, m, set_point, _, record = self._layout
        plan = (copy := deepcopy(record)).plan  # the controller may be in a later step by now
        plan.start[:n], plan.moves[:] = np.split(self._answer[ANSWER_HEAD + m + 1 :], [n])
        copy.span = span = int(self._answer[ANSWER_COUNT])
        regulator_entry()(SHOW_PLAN, copy.address)
        path = plan.value[: n + m, :span].T + np.concatenate(set_point)
        tube = (plan.tube[: n + m] + record.noise[: n + m])[:, :span].T
        return Path(path[:, :n], path[:, n:], tube[:, :n], tube[:, n:])


class Moves:
    """Free moves around a fixed gain, which the constructor designs.

    Args:
        G: The matrix of the online noise, if there is any.
        stored: The state of a copy, with its last plan, or of a saved design. Its law is verified.
        previous: The moves that these replace. Their law is kept too, if the noise fits it.
    """

    law: RegulatorLaw
    layout: PlanLayout  # of the answers for the point that is aimed at
    # An estimated set point widens the noise. The last plan that allowed for less may then be the
    # only answer, so its record is kept until there is a new plan.
    earlier: PlanLayout | None
    _author: str | None  # "moves" or "paper", whichever gave the last certified answer

    def __init__(
        self,
        samples: Samples,
        problem: Problem,
        set_point: Equilibrium,
        options: Options,
        G: Array | None,
        stored: dict[str, Any],
        previous: "Moves | None",
    ) -> None:
        arrays, noise, self._cost = stored.get("law"), None, stage_cost(problem)
        kept = verified_law(samples, arrays) if arrays else previous and previous.law
        law = kept or design_law(samples, options.backend)
        if G is not None:
            noise = noise_bound(law.plants, law.gain, G, stored.get("settling"))
            if not arrays:
                law, noise = detuned(law, noise, self._cost, limits_around(problem, set_point))
        self.law, self.noise, self.horizon, self.problem = law, noise, options.horizon or 0, problem
        self.record = new_regulation(problem, law, self.horizon, noise)
        self.reset()
        self.follow(problem, set_point, options)
        if memory := stored.get("plan"):
            self._resume(memory)
        elif previous:
            self._author = previous._author  # noqa: SLF001
            if options.online_noise and previous.problem is problem:  # only the noise has grown
                self.earlier = previous.earlier or previous.layout

    def reset(self) -> None:
        """Forget the last plan. `follow` must be called before the next step."""
        self._aimed_at: Equilibrium | None = None  # None while the record is not ready for a step
        self.record.plan.terminal_step, self.earlier, self._author = -1, None, None
        self._share = 0.5  # of the way to a far set point, where the next waypoint is tried

    def follow(self, problem: Problem, set_point: Equilibrium, options: Options) -> None:
        """Set the record up for these. A change that was interrupted is completed by the next call.
        The last plan stays in the record, and is in force whenever its set point is aimed at."""
        if problem is not self.problem:
            self._take_limits(problem)
        record = self.record
        if set_point is not self._aimed_at:
            self.run = partial(regulator_entry(), REGULATE, record.address)
            self.given, self.answer = record.given, record.answer
            self.u = self.answer[ANSWER_HEAD:][: problem.data.m]
            # After one of the paper's steps: its P, and what its stage cost has left of its gamma.
            self._promise: tuple[Array, float] | None = None
            record.promised = np.inf
            self._aim_at(set_point)
        record.max_iterations = options.max_iterations or 0
        record.time_limit = options.time_limit or 0.0

    def step(self, x: ArrayLike) -> bool:
        """Return whether moves are certified at ``x`` that keep the paper's last promise. A
        disturbance has voided that promise if the state is outside what is left of it."""
        copy_into(self.given, "x", x, False)
        if self._promise:
            (P, left), e = self._promise, self.given - self.layout.set_point.x
            with np.errstate(all="ignore"):
                self.record.promised = left if e @ P @ e <= left else _VOID
        self.verdict = verdict = self.run()
        if verdict != OPTIMAL and not self.record.certified:
            return False
        self._promise, self._author, self.earlier = None, "moves", None
        return True

    def solution(self, copy: Copy, started: float) -> Planned:
        """Return the answer of that step."""
        status = STATUS_OF[self.verdict]
        return Planned(copy(self.answer), self.layout, status, "native", perf_counter() - started)

    def approach(
        self, last: Equilibrium, options: Options, copy: Copy, started: float
    ) -> Planned | None:
        """Answer the given state for a waypoint between the ``last`` one and the set point, as a
        reference governor does. Failing that, go on with the plan for the last waypoint. An
        approach that the paper's steps have taken over is left to them, unless there is noise.
        It uses up the record's time limit, so `follow` must be called before the next step."""
        if (self._author == "paper" and not self.noise) or not np.isfinite(self.given).all():
            return None
        target, self._aimed_at, answer = self.layout.set_point, None, None

        def attempt(layout: PlanLayout, point: Equilibrium) -> Planned | None:
            record, run = layout.record, regulator_entry()
            record.given[:], record.centre[:] = self.given, np.concatenate(point)
            record.max_iterations, time = options.max_iterations or 0, options.time_limit
            record.time_limit = max(time - (perf_counter() - started), 1e-9) if time else 0.0
            run(AIM, record.address)
            run(REGULATE, record.address)
            if not record.certified:
                return None
            layout, seconds = layout._replace(set_point=point), perf_counter() - started
            return Planned(copy(record.answer), layout, Status.APPROACHING, "native", seconds)

        for _ in range(1 if options.has_budget else _TRIES):
            answer = attempt(self.layout, between(last, target, self._share))
            self._share = min(2 * self._share, 0.5) if answer else self._share / 2
            if answer:
                break
        if answer := answer or attempt(self.layout, last):
            self._author, self.earlier = "moves", None
        elif self.earlier:
            answer = attempt(self.earlier, last)
        self._aim_at(target)
        return answer

    def note(self, solution: Solution) -> Solution:
        """Take the paper's answer to a step that the moves could not answer, and return it with
        the bound on the cost that is then promised.

        The fixed gain's x'Px may be above the paper's gamma at every state, and the moves could
        then never take over. So the promise starts above x'Px, and falls by the stage costs alone.
        The bound that the moves need falls faster, until it is within the promise.
        """
        left, self.record.promised, self._promise = self.record.promised, _VOID, None
        self._author = "paper" if solution.certified else self._author
        if not solution.certified or solution.status == Status.APPROACHING:
            return solution
        set_point, P = self.layout.set_point, self.law.gain.P
        z = np.concatenate([e := self.given - set_point.x, solution.u - set_point.u])
        gamma = max(solution.gamma, left if left < _VOID else _HEADROOM * float(e @ P @ e))
        self._promise = solution.P, gamma - z @ self._cost @ z
        return with_gamma(solution, gamma)

    def expected_state(self) -> Array:
        """Return the central plant's next state if the moves answered the last; else that one."""
        if self._author != "moves":
            return self.given
        z = np.r_[self.given, self.u] - np.concatenate(self.layout.set_point)
        return self.layout.set_point.x + self.law.plants.centre @ z

    def noise_share(self, problem: Problem, set_point: Equilibrium) -> float:
        """Return the largest share of a limit that the online noise takes around a set point."""
        if not self.noise or not (limits := limits_around(problem, set_point)):
            return 0.0
        return float(noise_shares(self.law, self.noise, limits).max())

    def settling_region(self, centre: Array) -> Region:
        """Return the ellipsoid that the state ends in under the online noise."""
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
        """If the moves gave the last answer, write the fixed gain into the SDP's, to be held."""
        F, P, *_ = self.law.gain
        if self._author == "moves":
            answer[ANSWER_HEAD + len(F) :][: F.size + P.size] = np.append(F, P)

    def keep_plan(self) -> tuple[Any, ...]:
        """Return all that carries the last step's guarantees to the next, for `_resume`."""
        plans = loop_state(self.record), deepcopy(self.earlier)
        return *plans, self._promise, self._author, self._share

    def checkpoint(self) -> Callable[["Moves"], None]:
        """Return a function that gives the last plan back to these moves, after a reset."""
        problem, memory = self.problem, self.keep_plan()

        def rewind(moves: Moves) -> None:
            if moves is self and self.problem is problem:  # else its proof is void
                self._resume(memory)

        return rewind

    def _resume(self, memory: tuple[Any, ...]) -> None:
        plan, self.earlier, self._promise, self._author, self._share = memory
        resume(self.record, plan)
        self._aim_at(self.layout.set_point)

    def _take_limits(self, problem: Problem) -> None:
        """Write them into the record, or a new one. If any is tighter, the last plan is void."""
        record, (seen, low, high), self._aimed_at = self.record, channels_of(problem), None
        pairs = zip(self.problem.task.limits, problem.task.limits, strict=True)
        if any(old.S is not new.S for old, new in pairs) or not np.array_equal(seen, record.seen):
            record = new_regulation(problem, self.law, self.horizon, self.noise)
        if record is not self.record or any((low > record.low) | (high < record.high)):
            record.plan.terminal_step, self.earlier = -1, None
        self.problem, self.record, record.low[:], record.high[:] = problem, record, low, high

    def _aim_at(self, point: Equilibrium) -> None:
        self._aimed_at, self.record.centre[:] = None, np.concatenate(point)
        regulator_entry()(AIM, self.record.address)
        self.layout = PlanLayout(len(point.x), len(point.u), point, self.law, self.record)
        self._aimed_at = point
