"""The search for lags and a stride: from the stride that suits the plant's time scale, by factors
of two for as long as that pays, and at each stride the fewest lags first.

The caller's trial says how good an order is: a tracker's loop or, by default, the statistics alone.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import Error, Infeasible, ShortLog, SolverError, UninformativeData
from .fits import Evidence
from .orders import RESOLVED, Order, check_excitation, orders_at, too_weak
from .series import Lags

_BETTER = 0.9  # another stride must bring the cost down to this share
_STEPS_PER_RESPONSE, _STEPS_PER_DELAY = 30, 5
_LEAST_STEPS = 100  # in the log
_MOST_DOUBLINGS = 6

Result = TypeVar("Result")


class Trial(NamedTuple, Generic[Result]):
    result: Result
    passes: bool
    cost: float = 1.0  # per row of the log
    suffices: bool = True  # whether other lags, or another stride, have nothing to mend


def search(
    evidence: Evidence,
    lags: Lags | None,
    stride: int | None,
    averages: bool,
    trial: Callable[[Order], Trial[Result]],
) -> tuple[Result | None, list[Result]]:
    """Return the best result that passes, if any, and those that failed.

    Raises:
        UninformativeData, Infeasible, SolverError: No order gives any result.
    """
    errors: list[Error] = []
    doubts: list[float] = []
    failed: list[Result] = []
    series = evidence.series

    def trials(orders: list[Order]) -> Iterator[Trial[Result]]:
        for order in orders:
            doubts.append(order.doubt)
            # Of the orders that no gain holds, one is tried, so that its error names the cause.
            if lags is None and (order.doubt >= 1 or (errors and not order.is_stabilisable)):
                continue
            try:
                yield (tried := trial(order))
            except (Infeasible, SolverError, UninformativeData) as error:
                errors.append(error)
                continue
            if tried.suffices:
                return

    def best_at(stride: int) -> Trial[Result] | None:
        orders = orders_at(series.with_means(stride if averages else 1), lags, stride)
        found = list(trials(orders))
        failed.extend(one.result for one in found if not one.passes)
        best = min((one for one in found if one.passes), key=lambda one: one.cost, default=None)
        is_clear = orders[0].doubt <= RESOLVED and orders[0].is_full
        return best and best._replace(suffices=best.suffices and is_clear)

    check_excitation(series)
    best, first = None, stride or natural_stride(evidence)
    longer = [first << k for k in range(1, _MOST_DOUBLINGS + 1)]
    shorter = [first >> k for k in range(1, first.bit_length())]
    for way in [[first]] if stride else [[first, *longer], shorter]:
        for k in way:
            try:
                here = best_at(k)
            except ShortLog:
                if k == (stride or 1) and not (best or doubts):
                    raise
                if k >= first:
                    break
                continue
            if here and (not best or here.cost < _BETTER * best.cost):
                best = here
                if here.suffices and k > first:
                    return best.result, failed
                if here.suffices and k == first:
                    break  # a loop may be far quicker than its plant, so shorter ones are tried
            elif best:
                break
    if not best and not failed:
        raise errors[0] if errors else too_weak(series, min(doubts))
    return best.result if best else None, failed


def natural_stride(evidence: Evidence) -> int:
    """Return the stride that the process model's time scale calls for; 1 if there is none."""
    if not (process := evidence.process):
        return 1
    lags, delays = process.time_scale(evidence.series.shape[1])
    wanted = max(np.min(lags + delays) / _STEPS_PER_RESPONSE, delays.max() / _STEPS_PER_DELAY)
    return max(int(min(wanted, evidence.series.linked.sum() / _LEAST_STEPS) + 0.25), 1)


def choose_order(
    evidence: Evidence, lags: Lags | None, stride: int | None, averages: bool
) -> Order:
    """Return the first stride that shows the inputs' effect well, with the fewest lags."""

    def trial(order: Order) -> Trial[Order]:
        return Trial(order, order.doubt <= RESOLVED and order.is_stabilisable and order.is_full)

    best, failed = search(evidence, lags, stride, averages, trial)
    return best or min(failed, key=lambda o: (not o.is_stabilisable, not o.is_full, o.doubt))
