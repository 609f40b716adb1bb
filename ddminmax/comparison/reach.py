"""How far out, along a direction, a controller can start."""

from collections.abc import Callable
from math import inf, nan

from ..controller.controller import Controller
from ..controller.settings import clone
from ..errors import Infeasible, SolverError
from ..export import GainTable
from ..util.arrays import Array
from ..util.bisection import largest_that_works

_FARTHEST = 1e6  # a reach above this counts as infinite, and one below its inverse as zero
_ACCURACY = 1.01


def reach(controller: Controller | GainTable, x0: Array) -> float:
    """Return the largest multiple of ``x0``, about the set point, that has a certified answer.

    An answer at a state serves nearer in too, so bisection finds the edge, here to 1% from inside.
    """
    centre = controller.set_point.x
    if (x0 == centre).all():
        return nan
    covers = controller.covers if isinstance(controller, GainTable) else _test_of(controller)

    def works(multiple: float) -> bool:
        return covers(centre + multiple * (x0 - centre))

    if works(1.0):
        return inf if works(_FARTHEST) else largest_that_works(works, 1.0, _FARTHEST, _ACCURACY)
    return largest_that_works(works, 1 / _FARTHEST, 1.0, _ACCURACY) if works(1 / _FARTHEST) else 0.0


def _test_of(controller: Controller) -> Callable[[Array], bool]:
    """The edge depends on neither backend nor budget. Holding spares each refusal's diagnosis."""
    unlimited = {"max_iterations": None, "time_limit": None}
    twin = clone(controller, backend="native", hold=True, verbose=False, **unlimited)

    def covers(x: Array) -> bool:
        try:
            return twin.solve(x).certified
        except (Infeasible, SolverError):
            return False

    return covers
