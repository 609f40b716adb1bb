"""The trial of a tracker on each order of the search, and a larger R if none passes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..controller.tuning import OFFSET_GAINS, Tuning, tune
from ..errors import Infeasible, SolverError
from ..identify.fits import Evidence
from ..identify.orders import Order
from ..identify.search import Trial, search
from ..problem.data import Data, Lagging, check_samples, checked_order, lagged_data
from ..problem.noise import Noise
from ..problem.problem import Problem, changed, unexamined
from .progress import tick

_RETRIED = 3  # choices on which R is raised
_FAITHFUL = 1.1  # an excess at which more lags are not worth a larger state
_SLOWER = 1.25  # per halving of the offset gain
_WEAK = (
    "no one gain holds all the plants that the log allows with these lags. Record more rows, "
    "excite the plant harder, or use fewer lags or a longer stride"
)
_RAISES = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6)


class Choice(NamedTuple):
    problem: Problem
    tuning: Tuning
    raised: float = 1.0  # the factor on the R that was asked for


def best_tracker(
    evidence: Evidence,
    lags: Any,
    stride: int | None,
    noise_of: Callable[[Data], Noise],
    task: dict[str, Any],
) -> Choice:
    """Return the best choice that passes or, if none does, the one that comes nearest.

    Raises:
        UninformativeData, Infeasible: No choice gives any gain.
    """
    check_samples(int(evidence.series.linked.sum()))

    def trial(order: Order) -> Trial[Choice]:
        data = lagged_data(Lagging(evidence, order.lags, order.stride))
        try:
            choice = _tried(unexamined(data, noise_of(data), **task))
        except SolverError:
            if order.is_stabilisable:
                raise
            raise Infeasible(_WEAK, "data") from None
        tuning, halvings = choice.tuning, OFFSET_GAINS.index(choice.tuning.offset_gain)
        # Squares make little of an offset that lasts, so a slower filter is charged for.
        cost, is_faithful = tuning.cost * _SLOWER**halvings, tuning.excess <= _FAITHFUL
        return Trial(choice, tuning.passes, cost, is_faithful, is_faithful and not halvings)

    best, failed = search(evidence.series, *checked_order(lags, stride), trial)
    return best or _gentler(failed)


def _tried(problem: Problem, raised: float = 1.0) -> Choice:
    tick()
    return Choice(problem, tune(problem), raised)


def _gentler(failed: list[Choice]) -> Choice:
    """Raise R on the choices that came nearest, and on the richest, until one passes."""
    nearest = sorted(failed, key=lambda choice: (choice.tuning.excess, -choice.problem.data.n))
    for factor in _RAISES:
        for choice in nearest[:_RETRIED]:
            try:
                other = _tried(
                    changed(choice.problem, R=np.multiply(factor, choice.problem.R)),
                    factor,
                )
            except (Infeasible, SolverError):
                continue
            if other.tuning.passes:
                return other
    return nearest[0]
