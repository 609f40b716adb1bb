"""The choice of a tracker's offset gain, by its whole loop on the richer fits of its log."""

from typing import NamedTuple

import numpy as np

from ...identify.judge import TRACKER, judge, typical
from ...problem.problem import Problem, facts
from .law import Law, lagged_of, law_of
from .linear import as_designed, performance, sampled

OFFSET_GAINS = (0.2, 0.1, 0.05, 0.02, 0.01)
_SLOWER = 1.1  # the charge per step down that list: squares make little of an offset that lasts
_BUSY = 0.2  # an input that jitters by this share of its spread, or of its rate, doubles the cost
_UNPROVEN = 2.0  # the charge on a loop whose stability has no proof
_PLAIN = 1.25
_PROVABLE = 0.95  # the H-infinity norm up to which it has one


class Tuning(NamedTuple):
    offset_gain: float
    cost: float  # per row of the log, with the charges above
    excess: float  # the cost on the richer fits, over that on the tracker's own model
    by_lags: dict[int, float]  # the same, on each fit
    law: Law | None
    charges: float = 1.0  # their product

    @property
    def passes(self) -> bool:
        return self.excess <= TRACKER.most

    @property
    def is_plain(self) -> bool:
        """Whether the loop is so quiet and quick that a longer stride has nothing to mend."""
        return self.charges <= _PLAIN

    @property
    def complaint(self) -> str:
        if self.excess == np.inf:
            return "on richer fits of the log, the loop does not settle"
        return (
            f"on richer fits of the log, the loop costs {self.excess:.2g} times its own prediction"
        )


def tune(problem: Problem, offset_gain: float | None = None, ramps: bool = False) -> Tuning:
    """Return the cheapest filter with which the loop passes; else the one that comes nearest.

    Raises:
        Infeasible: There is no gain to tune.
    """
    lagged, law, tried = lagged_of(problem), law_of(problem, ramps), []
    fits, spread, rate = lagged.evidence.credible, law.model.spread, facts(problem).input_limits.rate
    plants = [sampled(fit.model, spread, lagged.stride, law.ramps) for fit in fits]
    room = _BUSY * np.minimum(spread[len(problem.Q) :], np.inf if rate is None else rate)
    for slower, gain in enumerate(OFFSET_GAINS if offset_gain is None else [offset_gain]):
        own, *others = (
            performance(law, gain, plant, problem.Q, problem.R)
            for plant in (as_designed(law), *plants)
        )
        if fits and own.cost < np.inf:
            excess, _, by_lags = judge([found.cost / own.cost for found in others], fits, TRACKER)
        else:
            excess, by_lags = 1.0 if own.cost < np.inf else np.inf, {}
        pairs = np.array([(found.cost, np.mean(found.jitter / room)) for found in others or [own]])
        cost, busy = (typical(v, fits, TRACKER.share) if fits else float(v[0]) for v in pairs.T)
        charges = (1 + busy) * _SLOWER**slower
        charges *= 1.0 if law.loop(gain).peak_gain() < _PROVABLE else _UNPROVEN
        tried.append(Tuning(gain, cost * lagged.stride * charges, excess, by_lags, law, charges))
    passing = [tuning for tuning in tried if tuning.passes]
    return min(passing, key=lambda t: t.cost) if passing else min(tried, key=lambda t: t.excess)
