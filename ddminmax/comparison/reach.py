"""How far out, along a direction, a controller can start."""

from math import inf, nan

from ..backends.native import probe
from ..controller.controller import Controller, sdp_of
from ..export import GainTable
from ..util.arrays import Array
from ..util.bisection import largest_that_works

_FARTHEST = 1e6  # a reach above this counts as infinite, and one below its inverse as zero
_ACCURACY = 1.01


def reach(controller: Controller | GainTable, x0: Array) -> float:
    """Return the largest multiple of ``x0``, about the set point, that has a certified answer.

    The feasible states form a convex set, so bisection finds its edge, here to 1% from inside. That
    set is the same for every backend, and the native solver does the search.
    """
    centre = controller.set_point.x
    if (x0 == centre).all():
        return nan

    def works(multiple: float) -> bool:
        x = centre + multiple * (x0 - centre)
        if isinstance(controller, GainTable):
            return controller.covers(x)
        sdp = sdp_of(controller)
        trial = sdp.variant(sdp.disturbance)
        trial.step.settings.tol = 0.1  # any certified answer will do
        probe(trial, x)
        return bool(trial.step.best.holds)

    if works(1.0):
        return inf if works(_FARTHEST) else largest_that_works(works, 1.0, _FARTHEST, _ACCURACY)
    return largest_that_works(works, 1 / _FARTHEST, 1.0, _ACCURACY) if works(1 / _FARTHEST) else 0.0
