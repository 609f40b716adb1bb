"""Carry out the runs of a comparison, on the user's executor or on local processes."""

import atexit
import gc
import os
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, as_completed
from threading import Thread
from time import sleep
from typing import Any

from loky import get_reusable_executor
from threadpoolctl import threadpool_limits

from ..compiled.entry import entry_point
from ..errors import BackendUnavailable, SolverError
from .run import Case, Run, Study, run_case
from .summary import failures

# Each run's index as it ends, with its result or the error with which the executor lost it.
Results = Iterator[tuple[int, Run | Exception]]

_IDLE = 30  # seconds for which local workers wait for another comparison


def run_all(study: Study, cases: list[Case], executor: Any, progress: bool) -> list[Run]:
    """Return the runs in the order of the cases, or raise ``SolverError`` if all failed."""
    from tqdm import tqdm

    entry_point()  # compile once, not in every worker
    # The settings take turns, so that a drift in the machine's speed touches them all alike.
    queue = dict(sorted(enumerate(cases), key=lambda entry: entry[1].seed))
    ends = _on_local_pool(study, queue) if executor is None else _on(executor, study, queue)
    runs: dict[int, Run] = {}
    with threadpool_limits(1):  # for runs on threads: one that ends must not lift the others' limit
        hidden = None if progress else True  # with None, tqdm shows the bar only on a terminal
        for index, end in tqdm(ends, total=len(cases), unit="run", disable=hidden):
            runs[index] = end if isinstance(end, Run) else cases[index].ended("failed", end)
    ordered = [runs[index] for index in range(len(cases))]
    if all(run.status == "failed" for run in ordered):
        raise SolverError("\n".join(["every run of the comparison failed", *failures(ordered)]))
    return ordered


def _on(executor: Any, study: Study, cases: dict[int, Case], *, is_ours: bool = False) -> Results:
    """``executor`` may be a Dask client too. If the study ends early, the runs that are left are
    cancelled; our own workers are killed, as they may be waiting for a licence."""
    client = getattr(executor, "_client", executor)  # the one behind Dask's own executor
    if hasattr(client, "scatter"):
        (study,) = client.scatter([study], broadcast=True, hash=False)
        executor = client.get_executor(pure=False) if executor is client else executor
    futures: dict[Future[Run], int] = {}
    try:
        for index, case in cases.items():
            try:
                futures[executor.submit(run_case, study, case)] = index
            except BrokenExecutor as error:
                yield index, error
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BackendUnavailable:
                raise
            except Exception as error:
                yield futures[future], error
    except BaseException:
        if is_ours:
            executor.shutdown(kill_workers=True)
        else:
            for future in futures:
                future.cancel()
        raise


def _on_local_pool(study: Study, cases: dict[int, Case]) -> Results:
    """A worker that dies takes its pool with it, so what was lost is run again, each on its own."""
    lost = []
    for index, result in _on(_pool(), study, cases, is_ours=True):
        if isinstance(result, BrokenExecutor):
            lost.append(index)
        else:
            yield index, result
    for index in lost:
        yield from _on(_pool(), study, {index: cases[index]}, is_ours=True)


def _pool() -> Any:
    """Return the pool, or a new one if it has broken. loky starts its workers afresh, and not as
    forks, which MOSEK does not survive. Nor do they run the user's script again."""
    return get_reusable_executor(timeout=_IDLE, initializer=_end_with, initargs=(os.getpid(),))


def _end_with(parent: int) -> None:
    """End this worker when its parent ends, since a parent that is killed cannot stop it."""

    def watch() -> None:
        while os.getppid() == parent:
            sleep(1)
        os._exit(1)

    atexit.register(gc.freeze)  # else the exiting parent waits for this worker's garbage collection
    if os.name == "posix":  # elsewhere getppid never changes, so workers end once they are idle
        Thread(target=watch, daemon=True).start()
