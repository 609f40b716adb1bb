"""Carry out the runs of a comparison, on an executor or on local processes."""

import atexit
import gc
import os
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, as_completed
from threading import Thread
from time import sleep
from typing import Any

from ..errors import BackendUnavailable
from .run import Case, Run, Study, run

# Each run's index as it ends, with its result or the error with which the executor lost it.
Results = Iterator[tuple[int, Run | Exception]]

_IDLE = 30  # seconds for which local workers wait for another comparison


def on_executor(
    executor: Any, study: Study, cases: dict[int, Case], *, is_ours: bool = False
) -> Results:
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
                futures[executor.submit(run, study, case)] = index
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


def on_local_processes(study: Study, cases: dict[int, Case]) -> Results:
    """A worker that dies takes its pool with it, so what was lost is run again, each on its own."""
    lost = []
    for index, result in on_executor(_pool(), study, cases, is_ours=True):
        if isinstance(result, BrokenExecutor):
            lost.append(index)
        else:
            yield index, result
    for index in lost:
        yield from on_executor(_pool(), study, {index: cases[index]}, is_ours=True)


def _pool() -> Any:
    """Return the pool, or a new one if it has broken. loky starts its workers afresh, and not as
    forks, which MOSEK does not survive. Nor do they run the user's script again."""
    from loky import get_reusable_executor

    return get_reusable_executor(timeout=_IDLE, initializer=_end_with, initargs=(os.getpid(),))


def _end_with(parent: int) -> None:
    """End this worker when its parent ends, since a parent that is killed cannot stop it."""

    def watch() -> None:
        while os.getppid() == parent:
            sleep(1)
        os._exit(1)

    atexit.register(gc.freeze)  # or the parent waits, as it exits, for a last collection here
    if os.name == "posix":  # elsewhere the parent's id stays, and they end once they are idle
        Thread(target=watch, daemon=True).start()
