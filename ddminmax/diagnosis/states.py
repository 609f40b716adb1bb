"""From a log of measured states to a `Controller`, and the second opinion on its gain."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..controller.controller import Controller
from ..controller.solution import Solution
from ..errors import Error
from ..identify.fits import Evidence
from ..identify.judge import CONTROLLER, NO_HARM, STABLE_LQR, SUGGESTION, Finding, cross_check
from ..logs.log import Log, evidence_of
from ..problem.assumptions import NEAR, RicherFits, richer_fits_of, spanning, wrong_origin
from ..problem.data import Data
from ..problem.problem import Problem, check_origin, unexamined
from ..util.progress import tick
from .recipe import Recipe, Verdict


class StateRecipe(Recipe):
    """The design of a `Controller`, on columns that are taken for the plant's whole state."""

    symbol = "x"

    def __post_init__(self) -> None:
        for name in ("offset_gain", "rate_max", "safe_input"):
            if getattr(self, name) is not None:
                advice = "give the columns as outputs, not states"
                raise ValueError(f"{name} is for a tracker: {advice}")
        super().__post_init__()

    @cached_property
    def richer(self) -> RicherFits:
        if not isinstance(log := self.source, Log):
            return richer_fits_of(log)
        evidence, stride = evidence_of(log).of_states, self.rows_per_step
        starts = log.starts(stride)
        return RicherFits(evidence, stride, np.arange(len(starts)), starts, log.locate)

    @property
    def evidence(self) -> Evidence:
        return self.richer.evidence

    def but(self, **changes: Any) -> Self:
        """The changed recipe shares the transitions, fits and noise set where they still apply."""
        other = replace(self, **changes)
        if not changes.keys() & {"origin", "stride"}:
            vars(other)["data"] = self.data
            kept = ["richer"] + ["noise_set"] * (not changes.keys() & {"noise", "margin"})
            vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return other

    def false_assumption(self) -> Finding | None:
        return self.richer.false_assumption(self._problem(), STABLE_LQR)

    def assumption(self) -> str:
        x, u = (", ".join(f"{value:.6g}" for value in part) for part in self.data.origin)
        return f"with an equilibrium at x = {x} and u = {u}"

    def _transitions(self, log: Log) -> Data:
        return log.transitions(self.origin, self.stride)

    def _problem(self) -> Problem:
        return unexamined(self.data, self.noise_set, **self.task)

    def _solve(self, backend: str = "native") -> tuple[Controller, Solution]:
        tick()
        state, problem = self.state, self._problem()
        check_origin(problem)
        controller = Controller(problem, backend, self.multipliers, horizon=self.horizon)
        return controller, controller.solve(state)

    def _has_gain(self, **changes: Any) -> bool:
        return bool(self.but(**changes)._solve())  # noqa: SLF001

    def _design(self, backend: str) -> Verdict:
        return self.second_opinion(*self._solve(backend))

    def second_opinion(self, controller: Controller, first: Solution) -> Verdict:
        """Run the gain on the richer fits of the log, and compare its cost there with gamma.

        Limits make the gain depend on the state, so the one near the origin is tried too.
        """
        verdict, problem = Verdict(self, controller, first), controller.problem
        richer, fits = self.richer, self.evidence.credible
        fit, origin, Q, R = problem.fit, problem.data.origin, problem.Q, problem.R
        if fit.is_exact or not fits:
            return verdict
        start = self.state - origin.x
        trials = [(start, first)] if start.any() else []
        if not trials or any(limits.exist for limits in problem.task.limits):
            near = NEAR * (start if trials else spanning(problem.data)[:, 0])
            with suppress(Error):
                trials.append((near, controller.solve(origin.x + near)))
        if not trials:
            return verdict
        ratios = [richer.costs(s.F, Q + s.F.T @ R @ s.F, e[:, None]) / s.gamma for e, s in trials]
        excess = np.max(ratios, axis=0)
        # A gain of the wrong sign can be so weak that its cost still stays below gamma. So the
        # states' cost is also compared with what they cost without any control.
        e, F = trials[0][0][:, None], trials[0][1].F
        driven, left = richer.costs(F, Q, e), richer.costs(0 * F, Q, e)
        harm = np.divide(driven, left, out=np.zeros(len(fits)), where=left < np.inf)
        cost, harmless = cross_check(excess, fits, CONTROLLER), cross_check(harm, fits, NO_HARM)
        loop = (first.F, first.P / first.gamma) if start.any() else None
        finding = richer.spiked_input() or wrong_origin(self.evidence, origin, loop)
        if not finding and not (cost.passes and harmless.passes):
            does = f"costs {cost.excess:.2g} times gamma" if cost.excess < np.inf else "is unstable"
            does = "does worse than no control" if cost.passes else does
            finding = richer.lone_outlier(problem.noise, fit) or richer.blame(does)
        return verdict._replace(
            excess=cost.by_lags,
            finding=finding or richer.hidden_dead_time([one.F for _, one in trials]),
            has_margin=harmless.excess <= 1 and cross_check(excess, fits, SUGGESTION).passes,
        )
