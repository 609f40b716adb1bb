"""A tracker's step beside a controller's, and beside its own on the interior point alone.

Run ``python -m benchmarks.tracker_step``. The reference is the log's own steady state, which is
the controller's set point. Each step counts with its fastest repeat.
"""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, NamedTuple, cast

import numpy as np

import ddminmax as dd
from ddminmax.backends.native import Native
from ddminmax.compiled.records import FIRST_LIMIT
from ddminmax.controller.tracker import tracking_of
from ddminmax.util.arrays import Array

from .loops import duration, print_table, times
from .rigs import RIGS, Bench, record

TOL, STEPS, SEEDS = 1e-4, 300, 20


class Run(NamedTuple):
    problem: dd.Problem
    tracker: dd.Tracker
    rows: list[tuple[Array, ...]]  # the tracker's arguments
    states: list[tuple[Array, ...]]  # and a controller's
    free: list[bool]  # whether the step ended with no limit switched on


def _run(name: str, seed: int) -> Run:
    rig = RIGS[name]
    data = dd.Data.from_outputs(*record(rig, seed), stride=1)
    problem = dd.Problem(data, R=rig.R, u_min=rig.low, u_max=rig.high)
    run = Run(problem, dd.Tracker(problem, tol=TOL), [], [], [])
    bench, r = Bench(rig, 1), data.origin.x[: len(problem.Q)].copy()
    for _ in range(STEPS):
        run.rows.append((bench.measure(), r))
        bench.apply(run.tracker(*run.rows[-1]))
        step = tracking_of(run.tracker).solver.step
        run.states.append(
            (data.origin.x + (step.state.given[: data.n] - step.state.centre[: data.n]),)
        )
        run.free.append(not step.point.on[FIRST_LIMIT : step.lmi.cone_count].any())
    return run


def step_seconds(name: str, repeats: int = 7) -> tuple[float, float]:
    """Return the mean step of the tracker, and of a controller at the same states."""
    problem, tracker, rows, states, _ = _run(name, 0)
    controller = dd.Controller(problem, tol=TOL, hold=True)
    rounds = [(_replay(tracker, rows), _replay(controller, states)) for _ in range(repeats)]
    ours, theirs = np.min(rounds, axis=0)[:, 1:].mean(axis=1)
    return float(ours), float(theirs)


def _against_interior(name: str, seed: int, repeats: int = 3) -> Array:
    """Return a row for each step: its seconds, those without the Riccati method, and `free`."""
    problem, _, _, states, free = _run(name, seed)
    pair = [dd.Controller(problem, tol=TOL, hold=True) for _ in range(2)]
    cast(Native, pair[1]._engine.backend).solver.riccati.applies = 0  # noqa: SLF001
    rounds = [[_replay(controller, states) for controller in pair] for _ in range(repeats)]
    return np.vstack([np.min(rounds, axis=0), free]).T[1:]


def _replay(law: Any, calls: Sequence[tuple[Array, ...]]) -> list[float]:
    law.reset()
    return [_timed(law, arguments) for arguments in calls]


def _timed(law: Callable[..., Array], arguments: tuple[Array, ...]) -> float:
    started = perf_counter()
    law(*arguments)
    return perf_counter() - started


def _row(name: str) -> list[str]:
    tracking, controlling = step_seconds(name)
    steps = np.vstack([_against_interior(name, seed) for seed in range(SEEDS)])
    ours, interior, _ = steps[steps[:, 2] > 0].mean(axis=0)
    return [
        name,
        duration(tracking),
        f"{tracking / controlling:.2f}",
        f"{steps[:, 2].mean():.0%}",
        f"{duration(ours)}, **{times(interior / ours)}**",
    ]


if __name__ == "__main__":
    head = ["Rig", "Tracker step", "Over a controller's", "Steps without a limit", "Their solve"]
    print_table(head, [_row(name) for name in ("tanks", "servo", "pendulum", "heaters")])
