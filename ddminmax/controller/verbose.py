"""What ``verbose=True`` prints: one line per iteration, and how the solve has ended.

Compiled code cannot print, so it records each iteration as a row of the step's *trace*.
`compiled/trace.py` says what the columns mean.
"""

from collections.abc import Callable

from ..compiled import records, trace
from ..compiled.machine.memory import new_matrix
from ..sdp.program import Sdp

_MOST_ROWS = 1000  # later iterations are not recorded; solves seldom take a tenth as many
_METHODS = {
    trace.RICCATI: "riccati",
    trace.INTERIOR: "interior",
    trace.EMBEDDING: "embedding",
    trace.ROUND: "round",
}
_VERDICTS = {
    records.OPTIMAL: "optimal",
    records.ITERATION_LIMIT: "iteration limit",
    records.TIME_LIMIT: "time limit",
    records.STALLED: "stalled",
    records.INFEASIBLE: "infeasible",
    records.BAD_STATE: "bad state",
}
_HEAD = "iter  method          gap   primal     dual   step  multipliers  limits"


def narrated(sdp: Sdp, solve: Callable[[], int]) -> Callable[[], int]:
    """Switch the trace on, and return a ``solve`` that prints it afterwards."""
    sdp.step.trace.rows, sdp.step.trace.capacity = new_matrix(_MOST_ROWS, trace.WIDTH), _MOST_ROWS

    def run() -> int:
        verdict = solve()
        narrate(sdp, verdict)
        return verdict

    return run


def narrate(sdp: Sdp, verdict: int) -> None:
    """Print the trace and the verdict, and empty the trace."""
    step, lines = sdp.step, [_HEAD] if sdp.step.trace.count else []
    for row in step.trace.rows[: step.trace.count, : trace.WIDTH]:
        method, iteration, gap, primal, dual, length, multipliers, limits = row
        if method == trace.GIVING_UP:  # such a row has only the reason's code
            lines.append(f"      gave up: {trace.REASONS[int(row[1])]}")
            continue
        lines.append(
            f"{iteration:4.0f}  {_METHODS[int(method)]:<10}{gap:9.1e}{primal:9.1e}{dual:9.1e}"
            f"{length:7.3f}{multipliers:13.0f}{limits:8.0f}"
        )
    step.trace.count = 0
    ending = f"{_VERDICTS[verdict]} after {step.progress.iterations} iteration(s)"
    if verdict != records.BAD_STATE and sdp.is_certified:
        ending += f", gamma = {sdp.gamma:.7g}"
    print(*lines, ending, sep="\n", flush=True)
