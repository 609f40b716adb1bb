"""What ``verbose=True`` prints: the rows that the kernels have left in the step's trace."""

from collections.abc import Callable

from ..compiled import reasons, records, trace
from ..compiled.machine.memory import new_matrix
from ..compiled.records import Step

_ROOM = 1000  # iterations of one solve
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


def narrated(step: Step, solve: Callable[[], int]) -> Callable[[], int]:
    """Return ``solve``, made to print its iterations once it is over."""
    step.trace.rows, step.trace.room = new_matrix(_ROOM, trace.WIDTH), _ROOM

    def run() -> int:
        verdict = solve()
        narrate(step, verdict)
        return verdict

    return run


def narrate(step: Step, verdict: int) -> None:
    """Print the rows that are new, and how the solve has ended."""
    lines = [_HEAD] if step.trace.count else []
    for row in step.trace.rows[: step.trace.count, : trace.WIDTH]:
        method, iteration, gap, primal, dual, length, multipliers, limits = row
        if method == trace.GIVING_UP:
            lines.append(f"      gave up: {reasons.WORDS[int(row[1])]}")
            continue
        lines.append(
            f"{iteration:4.0f}  {_METHODS[int(method)]:<10}{gap:9.1e}{primal:9.1e}{dual:9.1e}"
            f"{length:7.3f}{multipliers:13.0f}{limits:8.0f}"
        )
    step.trace.count = 0
    ending = f"{_VERDICTS[verdict]} after {step.progress.iterations} iteration(s)"
    if verdict != records.BAD_STATE and step.best.holds:
        ending += f", gamma = {step.answer[records.ANSWER_GAMMA]:.7g}"
    print(*lines, ending, sep="\n", flush=True)
