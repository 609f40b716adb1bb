"""The one compiled function through which Python calls the SDP's kernels."""

from collections.abc import Callable
from functools import cache

from .control import control, open_solver
from .control_step import assess_point, begin, finish
from .intake import absorb, open_intake
from .machine.clock import regain, release
from .machine.jit import compiled
from .placing import open_placement, place
from .records import open_step

# The actions. CONTROL takes the address of a Solver, the next three that of a Step, ABSORB that of
# an Intake, and PLACE that of a Placement.
CONTROL, BEGIN, ASSESS, FINISH, ABSORB, PLACE = range(6)


def _entry(action: int, address: int) -> int:
    if action == CONTROL:
        solver = open_solver(address)
        thread = release(solver.step.settings.time_limit)
        return regain(thread, control(solver))
    if action == ABSORB:
        return absorb(open_intake(address))
    if action == PLACE:
        return place(open_placement(address))
    step = open_step(address)
    if action == BEGIN:
        return begin(step)
    if action == ASSESS:
        return assess_point(step)
    finish(step)
    return 0


@cache
def entry_point() -> Callable[[int, int], int]:
    """Return ``run(action, address)``, compiling it if the cache does not have it."""
    return compiled(_entry)
