"""A row of figures for each iteration, which a verbose controller prints after the step."""

from .machine.jit import inline, kernel
from .records import STALLED, Step
from .working_set import limits_on

# The method at work.
RICCATI = 0
INTERIOR = 1
EMBEDDING = 2
ROUND = 3  # of a backend that runs in Python
GIVING_UP = 4  # in place of a method: the row holds a reason

WIDTH = 8


@inline
def is_traced(step: Step) -> bool:
    return step.trace.count < step.trace.room


@kernel
def trace(step: Step, method: int, gap: float, primal: float, dual: float, length: float) -> None:
    """Note the gap and the dual residual as shares of gamma, the primal residual, and the length
    of the step that led here."""
    out, i, limits = step.trace.rows, step.trace.count, 0 if method == RICCATI else limits_on(step)
    out[i, 0], out[i, 1], out[i, 2], out[i, 3] = method, step.progress.iterations, gap, primal
    out[i, 4], out[i, 5], out[i, 6], out[i, 7] = dual, length, step.point.count, limits
    step.trace.count += 1


@kernel
def give_up(step: Step, reason: int) -> int:
    """Note the reason, and return the verdict."""
    if is_traced(step):
        step.trace.rows[step.trace.count, 0] = GIVING_UP
        step.trace.rows[step.trace.count, 1] = reason
        step.trace.count += 1
    return STALLED
