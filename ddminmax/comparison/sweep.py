"""Lay out the runs of a comparison, and see them all through on an executor."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import check_backend
from ..compiled.entry import entry_point
from ..errors import SolverError
from ..problem.data import MAX_SAMPLES
from ..problem.multipliers import PER_SAMPLE, weights
from ..simulation.plants import REACTOR, Plant, matrices
from ..util.arrays import count, scalar, vector
from .run import LEARNT, Case, Run, unfinished
from .summary import failures
from .table import Comparison
from .workers import on_executor, on_local_processes

CHOICES = (PER_SAMPLE, LEARNT, "blocks:10", "common")
MAX_RUNS = MAX_STEPS = 1_000_000  # each is held in memory


def compare(
    plant: tuple[ArrayLike, ArrayLike] | None = None,
    x0: ArrayLike | None = None,
    *,
    multipliers: Iterable[str] | Mapping[str, Any] = CHOICES,
    lengths: Iterable[int] = (200, 1000),
    radii: Iterable[float] = (1e-4, 1e-3),
    seeds: int | Iterable[int] = 10,
    steps: int = 300,
    excitation: float | None = None,
    backend: str = "native",
    table: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **task: Any,
) -> Comparison:
    """Close the loop on a known plant for every combination of these settings.

    A run that fails is recorded as failed, and the others go on.

    Args:
        plant: ``(A, B)``; by default the paper's reactor, with its task.
        x0: The first state.
        multipliers: Choices as for `Controller`, and ``"learnt"``. A mapping gives them names.
        lengths: Numbers of samples. All choices see the same data.
        radii: Of the noise in the data. The loop itself has none.
        seeds: For the data: how many, or which.
        excitation: Each input of the experiment is uniform up to this size; 1 by default.
        table: Add a row for a `GainTable` of this many entries, with per-sample multipliers.
        executor: Any ``concurrent.futures`` executor, or a Dask client; by default, local
            processes. Where those are spawned, call this under ``if __name__ == "__main__"``.
        progress: Whether to show a progress bar, on a terminal.
        task: Weights and limits, as for `Problem`.

    Raises:
        SolverError: Every run failed, or the workers could not start.
    """
    from threadpoolctl import threadpool_limits
    from tqdm import tqdm

    subject, backend = _plant(plant, x0, excitation, task), check_backend(backend)
    lengths = [count("a length", T, most=MAX_SAMPLES) for T in _several("lengths", lengths)]
    radii = [scalar("a radius", radius) for radius in _several("radii", radii)]
    seeds = seeds if isinstance(seeds, Iterable) else range(count("seeds", seeds, most=MAX_RUNS))
    seeds, steps = _several("seeds", seeds), count("steps", steps, most=MAX_STEPS)
    choices = _choices(multipliers, max(lengths))
    tables = {} if table is None else {f"table:{table}": count("table", table)}
    choices |= dict.fromkeys(tables, PER_SAMPLE)
    runs_asked = len(radii) * len(lengths) * len(choices) * len(seeds)
    count("the number of runs", runs_asked, most=MAX_RUNS)
    seeds = [count("a seed", seed, least=0) for seed in seeds]
    cases = [
        Case(subject, name, choices[name], T, radius, seed, steps, backend, tables.get(name))
        for radius, T, name, seed in product(radii, lengths, choices, seeds)
    ]
    entry_point()  # compile once, not in every worker
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()  # type: ignore[union-attr]
    # The settings take turns, so that a drift in the machine's speed touches them all alike.
    queue = dict(sorted(enumerate(cases), key=lambda entry: entry[1].seed))
    finished = (
        on_local_processes(queue) if executor is None else on_executor(executor, queue.items())
    )
    runs: dict[int, Run] = {}
    with threadpool_limits(1):  # runs on threads share one limit, and must not lift each other's
        hidden = None if progress else True  # None: unless it goes to a terminal
        for index, result in tqdm(finished, total=len(cases), unit="run", disable=hidden):
            runs[index] = (
                result if isinstance(result, Run) else unfinished(cases[index], "failed", result)
            )
    ordered = [runs[index] for index in range(len(cases))]
    if all(run.status == "failed" for run in ordered):
        raise SolverError("\n".join(["every run of the comparison failed", *failures(ordered)]))
    return Comparison(ordered)


def _several(name: str, values: Any) -> list[Any]:
    listed = [values] if np.isscalar(values) else list(islice(values, MAX_RUNS + 1))
    if not 0 < len(listed) <= MAX_RUNS:
        raise ValueError(f"{name} is {'too long' if listed else 'empty; give at least one'}")
    return list(dict.fromkeys(listed))


def _choices(multipliers: Any, T: int) -> dict[str, Any]:
    if isinstance(multipliers, Mapping):
        choices = {name: multipliers[name] for name in _several("multipliers", multipliers)}
    else:
        names = [multipliers] if isinstance(multipliers, str) else list(multipliers)
        if not all(isinstance(name, str) for name in names):
            raise ValueError("give multipliers as names, or as a mapping from names to matrices")
        choices = {name: name for name in _several("multipliers", names)}
    for choice in choices.values():
        if isinstance(choice, str) and choice != LEARNT:
            weights(choice, T)
    return choices


def _plant(
    pair: Any, x0: ArrayLike | None, excitation: float | None, task: dict[str, Any]
) -> Plant:
    if pair is None:
        plant = replace(REACTOR, task=REACTOR.task | task)
    elif x0 is None:
        raise ValueError("give x0, the first state, with a plant of your own")
    else:
        A, B = matrices(pair)
        plant = Plant(A, B, np.zeros(len(A)), excitation=1.0, radius=0.0, task=task)
    if x0 is not None:
        plant = replace(plant, x0=vector("x0", x0, len(plant.A)))
    if excitation is not None:
        plant = replace(plant, excitation=scalar("excitation", excitation, strict=True))
    replace(plant, radius=1e-3).problem(10 * sum(plant.B.shape), seed=0)  # checks the task
    return plant
