"""The trial of a tracker on each order of the search, and a larger R if none passes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..controller.options import Options
from ..controller.tracker import check_safe_input
from ..controller.tracking.tuning import Tuning, tune
from ..errors import Infeasible, SolverError
from ..identify.fits import Evidence
from ..identify.orders import Order
from ..identify.search import Trial, natural_stride, search
from ..problem.data import Data, Lagging, check_samples, checked_order, lagged_data
from ..problem.noise import Noise
from ..problem.problem import Problem, changed, unexamined
from ..util.arrays import Array, real
from .progress import tick

_RETRIED = 3  # choices on which R is raised
_FAITHFUL = 1.1  # an excess at which more lags are not worth a larger state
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
    options: Options,
    rate: Array | None = None,
) -> Choice:
    """Return the best choice that passes or, if none does, the one that comes nearest. ``rate`` is
    the most that an input may change from one row to the next.

    Raises:
        UninformativeData, Infeasible: No choice gives any gain.
    """
    check_samples(int(evidence.series.linked.sum()))

    averages = takes_means(evidence, task)

    def tried(problem: Problem) -> Choice:
        tick()
        check_safe_input(problem, options)
        return Choice(problem, tune(problem, options))

    def trial(order: Order) -> Trial[Choice]:
        limits = task if rate is None else task | {"du_max": rate * order.stride}
        least = 1 if limits.get("du_max") is None else 2  # a rate limit needs the last input
        taken = order.lags._replace(inputs=max(order.lags.inputs, least))
        data = lagged_data(Lagging(evidence, taken, order.stride, averages))
        try:
            choice = tried(unexamined(data, noise_of(data), **limits))
        except SolverError:
            if order.is_stabilisable:
                raise
            raise Infeasible(_WEAK, "data") from None
        tuning = choice.tuning
        suffices = tuning.is_sound and tuning.excess <= _FAITHFUL and tuning.is_plain
        return Trial(choice, tuning.is_sound, tuning.cost, suffices)

    best, failed = search(evidence, *checked_order(lags, stride), averages, trial)
    return best or _gentler(failed, tried)


def takes_means(evidence: Evidence, task: dict[str, Any]) -> bool:
    """A fast plant can pass a limit within a stride whose mean keeps it, so there the outputs are
    sampled."""
    limits = (task.get(name) for name in ("y_min", "y_max", "x_min", "x_max"))
    is_limited = any(
        one is not None and np.isfinite(real("a limit", one, allow_inf=True, allow_nan=True)).any()
        for one in limits
    )
    return not is_limited or natural_stride(evidence) > 1


def _gentler(failed: list[Choice], tried: Callable[[Problem], Choice]) -> Choice:
    """Raise R on the choices that came nearest, and on the richest, until one passes."""
    nearest = sorted(failed, key=lambda choice: (choice.tuning.excess, -choice.problem.data.n))
    for factor in _RAISES:
        for choice in nearest[:_RETRIED]:
            try:
                other = tried(changed(choice.problem, R=np.multiply(factor, choice.problem.R)))
            except (Infeasible, SolverError):
                continue
            if other.tuning.is_sound:
                return other._replace(raised=factor)
    return min(nearest, key=lambda choice: not choice.tuning.passes)
