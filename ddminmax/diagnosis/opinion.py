"""The second opinion on a gain: what it really costs on richer fits of the log."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..controller.controller import Controller
from ..controller.solution import Solution
from ..errors import Error
from ..identify.fits import Fit
from ..identify.judge import CONTROLLER, NO_HARM, SUGGESTION, cost_on, judge
from ..problem.assumptions import (
    NEAR,
    Finding,
    Witness,
    blame,
    drift_at,
    fails_with_dead_time,
    far_origin,
    lone_outlier,
    resting_error,
    spanning,
    spiked_input,
)
from ..problem.data import Equilibrium
from ..problem.problem import facts
from ..util.arrays import Array

# An origin that is surely off, by this share of the log's spread, is doubted if it leaves the loop
# this share of the way short.
_OFF, _SHORT = 0.05, 0.1


class Opinion(NamedTuple):
    finding: Finding | None = None
    excess: dict[int, float] | None = None  # by the lags of each fit, the cost over the prediction
    is_clear: bool = True  # whether it passes with room to spare


def second_opinion(controller: Controller, x0: Array, first: Solution, witness: Witness) -> Opinion:
    problem, evidence = controller.problem, witness.evidence
    data, fit, fits = problem.data, facts(problem).fit, evidence.credible
    if fit.is_exact or not fits:
        return Opinion()
    start = x0 - data.origin.x
    trials = [(start, first)] if start.any() else []
    way = start if trials else spanning(data)[:, 0]
    if not trials or any(limits.exist for limits in facts(problem)[:2]):
        with suppress(Error):
            trials.append((NEAR * way, controller.solve(data.origin.x + NEAR * way)))
    if not trials:
        return Opinion()
    excess = [
        max(
            cost_on(one, witness.stride, s.F, problem.Q, problem.R, e[:, None]) / s.gamma
            for e, s in trials
        )
        for one in fits
    ]
    cost = judge(excess, fits, CONTROLLER)
    finding = spiked_input(witness) or far_origin(evidence, data.origin)
    finding = finding or _falls_short(witness, data.origin, first, start)
    harm = judge([_harm(one, witness.stride, problem.Q, *trials[0]) for one in fits], fits, NO_HARM)
    if not finding and not (cost.passes and harm.passes):
        does = "is unstable" if cost.excess == np.inf else f"costs {cost.excess:.2g} times gamma"
        does = "does worse than no control" if cost.passes else does
        finding = lone_outlier(problem.noise, fit, witness) or blame(witness, does)
    finding = finding or fails_with_dead_time(witness, [solution.F for _, solution in trials])
    is_clear = not finding and harm.excess <= 1 and judge(excess, fits, SUGGESTION).passes
    return Opinion(finding, cost.by_lags, is_clear)


def _harm(fit: Fit, stride: int, Q: Array, start: Array, solution: Solution) -> float:
    """Return the states' cost with the gain over that without. A gain of the wrong sign can be so
    weak that gamma holds all the same."""
    free = np.zeros((len(solution.F),) * 2)
    driven, left = (cost_on(fit, stride, k * solution.F, Q, free, start[:, None]) for k in (1, 0))
    return driven / left if left < np.inf else 0.0


def _falls_short(
    witness: Witness, origin: Equilibrium, solution: Solution, start: Array
) -> Finding | None:
    best = witness.evidence.best
    drift = drift_at(witness.evidence, origin)
    if not (start.any() and drift.significant and drift.distance > _OFF):
        return None
    end = resting_error(best, solution.F, origin)
    return drift.finding if end @ solution.P @ end > _SHORT**2 * solution.gamma else None
