"""How often ``design`` hands out a wrong controller or refuses a sound one, on faulty logs.

Run ``python -m benchmarks.studies.verdicts [LOGS PER FAULT]``. It prints the tables of
docs/second-opinion.md. Each design, refused or not, runs on the true plant without noise.
"""

import sys
import time
from collections import Counter

import numpy as np

import ddminmax as dd
from ddminmax.diagnosis.advice import advise
from ddminmax.diagnosis.designing import recipe_for
from ddminmax.diagnosis.recipe import Recipe, Verdict

from ..common.faulty_logs import FAULTS, Case, case

WRONG = 1.25  # times gamma; between that and gamma, a design counts as neither sound nor wrong
MODES = ("estimate", "confidence", "outputs")


def recipe_of(c: Case, mode: str) -> Recipe:
    columns = {"outputs" if mode == "outputs" else "states": range(c.seen)}
    log = dd.read_log(c.frame, inputs=range(c.seen, c.frame.shape[1]), time=None, **columns)
    if mode == "outputs":
        return recipe_for(log, task={"R": c.R})
    return recipe_for(log, noise=mode, origin=c.origin, x0=c.x0[: c.seen], task={"R": c.R})


def truth(c: Case, design: Verdict) -> str:
    """Run the loop. It is unstable if its input still moves more at the end than at the start."""
    made, x, errors, inputs = design.controller, c.x0, [], []
    for _ in range(max(c.steps, Case.steps * getattr(made, "stride", 1))):
        y = x[: c.seen]
        inputs.append(made(y) if design.solution else made(y, 0 * y))
        errors.append(y - c.origin[: c.seen])
        x = c.A @ x + c.B @ inputs[-1]
        if not np.abs(x).max() < 1e3 * np.abs(c.x0).max():
            return "unstable"
    _, before, last = (np.ptp(part, axis=0).max() for part in np.array_split(inputs, 3))
    if last > max(0.9 * before, 1e-2 * np.ptp(inputs, axis=0).max()):
        return "unstable"
    if not design.solution:
        return "sound"
    excess = (np.sum(np.square(errors)) + c.R * np.sum(np.square(inputs))) / design.solution.gamma
    return "sound" if excess <= 1 else "near" if excess <= WRONG else "costly"


def tally(fault: str, mode: str, logs: int, seconds: list[float]) -> Counter[str]:
    counts = Counter({"logs": logs})
    for seed in range(logs):
        c = case(fault, seed)
        recipe, started = recipe_of(c, mode), time.process_time()
        try:
            verdict = recipe.verdict()
        except dd.UninformativeData:
            counts["none"] += 1
            continue
        if verdict.refusal:  # the search for suggestions is part of the time
            advise(verdict)
        seconds.append(time.process_time() - started)
        given = "refused" if verdict.refusal else "given"
        counts[f"{truth(c, verdict)} {given}" if verdict.controller else "none"] += 1
    return counts


def row(label: str, counts: Counter[str], seconds: list[float]) -> str:
    def both(kind: str) -> int:
        return counts[f"{kind} given"] + counts[f"{kind} refused"]

    cells = [label, counts["logs"], counts["none"]]
    cells += [f"{counts[f'{kind} given']} of {both(kind)}" for kind in ("unstable", "costly")]
    cells += [f"{counts['sound refused']} of {both('sound')}"]
    cells += [f"{np.median(seconds):.2f} ({max(seconds):.1f})"]
    return "| " + " | ".join(map(str, cells)) + " |"


def main(logs: int) -> None:
    for mode in MODES:
        print(f"\n| Fault, with {mode} | Logs | No gain | Unstable, handed out ", end="")
        print("| Too costly, handed out | Sound, refused | Seconds: median (worst) |")
        print("|---" * 7 + "|")
        total, every = Counter[str](), []
        for fault in FAULTS:
            seconds: list[float] = []
            counts = tally(fault, mode, logs, seconds)
            print(row(fault, counts, seconds), flush=True)
            total, every = total + counts, every + seconds
        print(row("**all**", total, every))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 28)
