"""The search for lags and a stride: strides from the shortest, and at each the fewest lags first.

The caller's trial says how good an order is: a tracker's loop or, by default, the statistics alone.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from ..errors import Error, Infeasible, SolverError, UninformativeData
from .orders import RESOLVED, Order, orders_by_stride, too_weak
from .series import Lags, Series

_BETTER = 0.9  # a longer stride must bring the cost down to this share

Result = TypeVar("Result")


class Trial(NamedTuple, Generic[Result]):
    result: Result
    passes: bool
    cost: float = 1.0  # per row of the log
    lags_suffice: bool = True  # whether more lags are not worth a larger state
    stride_suffices: bool = True  # whether a longer stride has nothing to mend


def search(
    series: Series, lags: Lags | None, stride: int | None, trial: Callable[[Order], Trial[Result]]
) -> tuple[Result | None, list[Result]]:
    """Return the best result that passes, if any, and those that failed.

    Raises:
        UninformativeData, Infeasible, SolverError: No order gives any result.
    """
    errors: list[Error] = []
    doubts: list[float] = []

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
            if tried.lags_suffice:
                return

    best, failed = None, []
    for orders in orders_by_stride(series, lags, stride):
        found = list(trials(orders))
        failed += [one.result for one in found if not one.passes]
        here = min((one for one in found if one.passes), key=lambda one: one.cost, default=None)
        if here and (not best or here.cost < _BETTER * best.cost):
            best = here
            if here.stride_suffices and orders[0].doubt <= RESOLVED and orders[0].is_full:
                break
        elif best:
            break
    if not best and not failed:
        raise errors[0] if errors else too_weak(series, min(doubts))
    return best.result if best else None, failed


def choose_order(series: Series, lags: Lags | None, stride: int | None) -> Order:
    """Return the shortest stride that shows the inputs' effect well, with the fewest lags."""

    def trial(order: Order) -> Trial[Order]:
        return Trial(order, order.doubt <= RESOLVED and order.is_stabilisable and order.is_full)

    best, failed = search(series, lags, stride, trial)
    return best or min(failed, key=lambda o: (not o.is_stabilisable, not o.is_full, o.doubt))
