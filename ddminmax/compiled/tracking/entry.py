"""The way from Python into a tracker's kernels, which compile without the SDP's."""

from collections.abc import Callable

from ..horizon.qp import open_qp, solve
from ..machine.clock import regain, release
from ..machine.jit import compiled
from .records import BELOW_FLOOR, open_tracking
from .track import below_floor, restart, show_plan, take_over, track

# On the address of a Tracking:
TRACK = 0
TAKE_OVER = 1
RESTART = 2
SHOW_PLAN = 3
# On the address of a Qp:
SOLVE_QP = 4


def _tracker_entry(action: int, address: int) -> int:
    if action == TRACK:
        tracking = open_tracking(address)
        if below_floor(tracking) > 0:
            return BELOW_FLOOR
        thread = release(tracking.time_limit)
        return regain(thread, track(tracking))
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
