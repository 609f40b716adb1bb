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
from ..errors import BackendUnavailable
from .run import Run, Study, carry_out, ended

_IDLE = 30  # seconds for which local workers wait for another comparison


def run_all(study: Study, planned: list[Run], executor: Any, progress: bool) -> list[Run]:
    """Return the outcomes of the planned runs, in their order."""
    from tqdm import tqdm  # only here, as each worker imports this module

    entry_point()  # compile once, not in every worker
    # The settings take turns, so that a drift in the machine's speed touches them all alike.
    outcomes = _outcomes(study, sorted(planned, key=lambda run: run.seed), executor)
    hidden = None if progress else True  # with None, tqdm shows the bar only on a terminal
    with threadpool_limits(1):  # for runs on threads: one that ends must not lift the others' limit
        done = dict(tqdm(outcomes, total=len(planned), unit="run", disable=hidden))
    return [done[run] for run in planned]


def _outcomes(study: Study, planned: list[Run], executor: Any) -> Iterator[tuple[Run, Run]]:
    """Yield each planned run with its outcome, as it ends. ``executor`` may be a Dask client.

    A local worker that dies takes its pool with it, so the runs that were lost are tried again,
    each on its own. If the study ends early, the runs that are left are cancelled.
    """
    pool = _pool() if executor is None else executor
    client = getattr(pool, "_client", pool)  # the one behind Dask's own executor
    if hasattr(client, "scatter"):
        (study,) = client.scatter([study], broadcast=True, hash=False)
        pool = client.get_executor(pure=False) if pool is client else pool
    futures: dict[Future[Run], Run] = {}
    try:
        for run in planned:
            try:
                future = pool.submit(carry_out, study, run)
            except BrokenExecutor as error:
                (future := Future()).set_exception(error)
            futures[future] = run
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BackendUnavailable:
                raise
            except Exception as error:
                if isinstance(error, BrokenExecutor) and executor is None and len(planned) > 1:
                    yield from _outcomes(study, [futures[future]], None)
                else:
                    yield futures[future], ended(futures[future], "failed", error)
    except BaseException:
        if executor is None:  # our own workers are killed, as they may be waiting for a licence
            pool.shutdown(kill_workers=True)
        else:
            for future in futures:
                future.cancel()
        raise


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
