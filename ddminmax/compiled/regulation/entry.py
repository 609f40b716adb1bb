"""The way from Python into a regulator's kernels."""

from collections.abc import Callable

from ..machine.clock import regain, release
from ..machine.jit import compiled
from .records import open_regulation
from .step import regulate, restart, show_plan

REGULATE = 0
RESTART = 1
SHOW_PLAN = 2  # fill the plan's `value` and `tube` for every channel


def _regulator_entry(action: int, address: int) -> int:
    r = open_regulation(address)
    if action == RESTART:
        return restart(r)
    if action == SHOW_PLAN:
        return show_plan(r)
    thread = release(r.time_limit)
    return regain(thread, regulate(r))


def regulator_entry(single: bool = False) -> Callable[[int, int], int]:
    """Return ``run(action, address)``, compiling it if the cache does not have it."""
    return compiled(_regulator_entry, single)
