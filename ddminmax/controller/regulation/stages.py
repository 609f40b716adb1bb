"""The two stages of a controller with a horizon: the paper's steps until the moves can reach."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from ...compiled.records import ANSWER_HEAD, BAD_STATE, OPTIMAL
from ...compiled.regulation.entry import REGULATE, RESTART, regulator_entry
from ...compiled.status import ANSWERED
from ...problem.data import Equilibrium
from ...problem.problem import Problem, stage_cost
from ...util.arrays import Array, fill
from ..options import Options
from ..solution import Solution, Status
from .law import Law
from .records import new_regulation, same_rows, write_limits
from .solution import PlanLayout, Planned

_STATUS = {verdict: Status[word] for verdict, word in ANSWERED.items() if verdict != BAD_STATE}
_VOID = float(np.finfo(float).max)  # finite, which tells the kernels that the SDP is in use


def check_horizon(problem: Problem, options: Options) -> None:
    options.check_size(problem.data.m)
    given = {"online_noise": options.online_noise, "max_samples": options.max_samples}
    names = [name for name, value in given.items() if value is not None]
    if options.horizon and (names := names + ["decay"] * (problem.decay < 1)):
        raise ValueError(
            f"horizon cannot be combined with {' or '.join(names)}, which free moves would not "
            "keep to; leave out one or the other"
        )


class Moves:
    """Free moves around the fixed gain. `follows` names the controller's problem, set point and
    options once they are taken in whole, so a step can make up for an interrupted change."""

    def __init__(self, law: Law, problem: Problem, horizon: int) -> None:
        self.law, self.horizon, self.problem = law, horizon, problem
        self.record = new_regulation(problem, law, horizon)
        self.follows: tuple[object, ...] = (None, None, None)
        self.paper = PaperSteps(stage_cost(problem))
        self.is_in_charge = False  # whether the moves gave the last certified answer

    def follow(self, problem: Problem, set_point: Equilibrium, options: Options) -> None:
        before = self.follows
        if before[0] is problem and before[1] is set_point and before[2] is options:
            return
        self.follows, n, m = (None,) * 3, problem.data.n, problem.data.m
        if before[0] is not problem or before[1] is not set_point:
            if not same_rows(self.problem, problem):
                self.problem, self.record = problem, new_regulation(problem, self.law, self.horizon)
            if before[0] is not problem:
                write_limits(self.record, problem)
            (record := self.record).centre[:] = np.concatenate(set_point)
            regulator_entry()(RESTART, record.address)
            self.run = partial(regulator_entry(), REGULATE, record.address)
            self.given, self.answer = record.given, record.answer
            self.layout = PlanLayout(n, m, set_point, self.law, record)
            self.paper.last, record.promised = None, np.inf
        self.record.max_iterations = options.max_iterations or 0
        self.record.time_limit = options.time_limit or 0.0
        self.follows = problem, set_point, options

    def solve(
        self, x: ArrayLike, copy: Callable[[Array], Array], started: float
    ) -> Solution | None:
        """Return None if no moves are certified, or none that keep the paper's last promise."""
        fill(self.given, "x", x, False)
        if self.paper.last:
            self.record.promised = self.paper.promised(self.given - self.layout.set_point.x)
        verdict = self.run()
        if verdict != OPTIMAL and not self.record.holds:
            return None
        self.paper.last, self.is_in_charge, status = None, True, _STATUS[verdict]
        return Planned(copy(self.answer), self.layout, status, "native", perf_counter() - started)

    def lend_gain(self, answer: Array) -> None:
        """If the moves gave the last answer, make the fixed gain the one to hold."""
        F, P, *_ = self.law.gain
        if self.is_in_charge:
            answer[ANSWER_HEAD + len(F) :][: F.size + P.size] = np.append(F, P)

    def note(self, solution: Solution) -> None:
        """Take the paper's answer at the given state."""
        self.paper.note(solution, self.given, self.layout.set_point)
        self.record.promised = _VOID
        self.is_in_charge &= not solution.certified

    def reset(self) -> None:
        self.follows, self.is_in_charge = (None,) * 3, False


class PaperSteps:
    """What the last of the paper's steps has promised, which the moves must keep."""

    def __init__(self, cost: Array) -> None:
        self.cost = cost
        self.last: tuple[Array, float] | None = None  # its P, and what is left of its gamma

    def note(self, solution: Solution, x: Array, set_point: Equilibrium) -> None:
        z = np.concatenate([x - set_point.x, solution.u - set_point.u])
        is_promise = solution.certified and solution.status != Status.APPROACHING
        self.last = (solution.P, solution.gamma - z @ self.cost @ z) if is_promise else None

    def promised(self, e: Array) -> float:
        """Return the most that gamma may now be. A disturbance has voided the promise if the
        state is outside what is left of it."""
        assert self.last is not None
        P, left = self.last
        with np.errstate(all="ignore"):
            return left if e @ P @ e <= left else _VOID
