"""The way from Python into a tracker's kernels, which compile without the SDP's."""

from collections.abc import Callable

from ..horizon.qp import open_qp, solve
from ..machine.jit import compiled
from .records import open_tracking
from .track import restart, show_plan, take_over, track

# On the address of a Tracking:
TRACK = 0
TAKE_OVER = 1
RESTART = 2
SHOW_PLAN = 3
# On the address of a Qp:
SOLVE_QP = 4


def _tracker_entry(action: int, address: int) -> int:
    if action == TRACK:
        return track(open_tracking(address))
    if action == TAKE_OVER:
        return take_over(open_tracking(address))
    if action == RESTART:
        return restart(open_tracking(address))
    if action == SHOW_PLAN:
        return show_plan(open_tracking(address))
    return solve(open_qp(address))


def tracker_entry(single: bool = False) -> Callable[[int, int], int]:
    """Return ``run(action, address)``, compiling it if the cache does not have it."""
    return compiled(_tracker_entry, single)
