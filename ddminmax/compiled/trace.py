"""A row of figures for each iteration, which a verbose controller prints after the step."""

from .machine.jit import kernel
from .pricing import limits_on
from .records import STALLED, Step

WIDTH = 8  # the figures in a row

# A row starts with the method at work. A round is one solve by a backend that runs in Python.
# A row that starts with GIVING_UP holds only the reason why the rows above it end.
RICCATI, INTERIOR, EMBEDDING, ROUND, GIVING_UP = range(5)

NO_RICCATI_SOLUTION, STRONG_UNCERTAINTY, LIMIT_ACTIVE, NOT_PROVED = range(4)
SINGULAR, SHORT_STEPS, NO_PROGRESS, TOO_MANY_ITERATIONS = range(4, 8)
REASONS = {
    NO_RICCATI_SOLUTION: "the Riccati equation has no solution at these multipliers",
    STRONG_UNCERTAINTY: "the uncertainty makes up over half of gamma",
    LIMIT_ACTIVE: "the optimum without limits breaks a limit",
    NOT_PROVED: "the certificate does not accept the converged point",
    SINGULAR: "the Newton system cannot be factored",
    SHORT_STEPS: "the steps have become too short",
    NO_PROGRESS: "neither the gap nor the primal residual is falling",
    TOO_MANY_ITERATIONS: "too many iterations from this start",
}


@kernel
def record(step: Step, method: int, gap: float, primal: float, dual: float, length: float) -> None:
    """Note the gap and the dual residual as shares of gamma, the primal residual, and the length
    of the step that led here."""
    if step.trace.count < step.trace.capacity:
        out, i = step.trace.rows, step.trace.count
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = method, step.progress.iterations, gap, primal
        out[i, 4], out[i, 5], out[i, 6] = dual, length, step.point.count
        out[i, 7] = 0 if method == RICCATI else limits_on(step)
        step.trace.count += 1


@kernel
def give_up(step: Step, reason: int) -> int:
    """Note why a method leaves the step to another start or another method, and return STALLED."""
    if step.trace.count < step.trace.capacity:
        step.trace.rows[step.trace.count, 0] = GIVING_UP
        step.trace.rows[step.trace.count, 1] = reason
        step.trace.count += 1
    return STALLED
