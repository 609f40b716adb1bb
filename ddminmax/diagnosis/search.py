"""The lags, stride, input weight and offset filter with which a tracker does best."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..controller.tuning import OFFSET_GAINS, Tuning, tune
from ..errors import Error, Infeasible, SolverError, UninformativeData
from ..identify.fits import Evidence
from ..identify.orders import RESOLVED, Order, orders_by_stride, too_weak
from ..problem.data import Data, Lagging, checked_order, lagged_data
from ..problem.noise import Noise
from ..problem.problem import Problem, changed, unexamined
from .progress import tick

_RETRIED = 3  # choices on which R is raised
_FAITHFUL = 1.1  # an excess at which more lags are not worth a larger state
_BETTER = 0.9  # a longer stride must bring the cost down to this share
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


def search(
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
    lags, stride = checked_order(lags, stride)
    errors: list[Error] = []
    doubts: list[float] = []

    def trials(orders: list[Order]) -> Iterator[Choice]:
        for order in orders:
            doubts.append(order.doubt)
            if order.doubt >= 1 and lags is None:
                continue
            if not order.is_stabilisable and errors and lags is None:  # one trial names the cause
                continue
            try:
                data = lagged_data(Lagging(evidence, order.lags, order.stride))
                choice = _tried(unexamined(data, noise_of(data), **task))
            except (Infeasible, SolverError, UninformativeData) as error:
                is_weak = isinstance(error, SolverError) and not order.is_stabilisable
                errors.append(Infeasible(_WEAK, "data") if is_weak else error)
                continue
            yield choice
            if choice.tuning.excess <= _FAITHFUL:
                return

    best, failed = None, []
    for orders in orders_by_stride(evidence.series, lags, stride):
        found = list(trials(orders))
        failed += [choice for choice in found if not choice.tuning.passes]
        here = min((c for c in found if c.tuning.passes), key=_cost, default=None)
        if here and (not best or _cost(here) < _BETTER * _cost(best)):
            best = here
            is_plain = _cost(here) == here.tuning.cost and here.tuning.excess <= _FAITHFUL
            if is_plain and orders[0].doubt <= RESOLVED and orders[0].is_full:
                break
        elif best:
            break
    if best or failed:
        return best or _gentler(failed)
    raise errors[0] if errors else too_weak(evidence.series, min(doubts))


def _tried(problem: Problem, raised: float = 1.0) -> Choice:
    tick()
    return Choice(problem, tune(problem), raised)


def _cost(choice: Choice) -> float:
    """Squares make little of an offset that lasts, so a slower filter is charged for."""
    return choice.tuning.cost * _SLOWER ** OFFSET_GAINS.index(choice.tuning.offset_gain)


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
