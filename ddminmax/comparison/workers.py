"""See the runs of a comparison through, on an executor or on local processes."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from multiprocessing import parent_process
from threading import Thread

from ..errors import SolverError
from .run import Case, Run, run

# Each run's index as it ends, with its result or the error with which the executor lost it.
Results = Iterator[tuple[int, Run | Exception]]


def on_executor(executor: Executor, cases: Iterable[tuple[int, Case]]) -> Results:
    futures: dict[Future[Run], int] = {}
    try:
        for index, case in cases:
            try:
                futures[executor.submit(run, case)] = index
            except BrokenExecutor as error:
                yield index, error
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], error
    finally:
        for future in futures:
            future.cancel()


def on_local_processes(cases: dict[int, Case]) -> Results:
    """A worker that dies takes its pool with it, so what was lost is run again, each on its own."""
    lost = []
    with ProcessPoolExecutor(initializer=_end_with_parent) as pool:
        _check_start(pool)
        for index, result in on_executor(pool, cases.items()):
            if isinstance(result, BrokenExecutor):
                lost.append(index)
            else:
                yield index, result
    for index in lost:
        with ProcessPoolExecutor(1, initializer=_end_with_parent) as pool:
            yield from on_executor(pool, [(index, cases[index])])


def _end_with_parent() -> None:
    """A parent that is killed cannot stop its workers, which would wait for runs for ever."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()


def _check_start(pool: Executor) -> None:
    try:
        pool.submit(int).result()
    except BrokenExecutor as error:
        raise SolverError(
            "compare's worker processes died as they started. Where they are spawned, each imports "
            'your script: call compare under `if __name__ == "__main__":`, or pass '
            "executor=concurrent.futures.ThreadPoolExecutor()"
        ) from error
