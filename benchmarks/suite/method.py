"""How the benchmarks take their samples, and keep what is slow to prepare."""

import pickle
from collections.abc import Callable
from functools import cache, wraps
from hashlib import sha256
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from . import QUICK

_MOST_REPEATS, _ENOUGH = 5, 0.05  # `fastest` stops after so many, or after so many seconds


class Measured:
    """The defaults of all benchmarks.

    ``asv continuous`` lets the commits take turns between rounds. Its rank test needs at least
    six samples of each.
    """

    rounds, repeat, timeout = (1, 2, 600) if QUICK else (2, 4, 600)
    sample = 0  # how many this process has taken

    def setup_cache(self) -> None:
        """With this method, asv runs all benchmarks in one folder, which `stored` fills."""


def timed(title: str) -> Callable[[Any], Any]:
    """Make a ``time_`` benchmark of a method that returns seconds, such as a loop's mean step.

    asv reads a clock before and after each call. This one advances by what the method returns, so
    building a controller and checking its answers do not count.
    """

    def decorate(measure: Callable[..., float]) -> Any:
        clock = 0.0

        @wraps(measure)
        def benchmark(self: Measured, *setting: Any) -> None:
            nonlocal clock
            clock += float(measure(self, *setting))
            self.sample += 1

        vars(benchmark).update(pretty_name=title, timer=lambda: clock, number=1, warmup_time=0)
        return benchmark

    return decorate


def counted(title: str, unit: str) -> Callable[[Any], Any]:
    """Name a ``track_`` benchmark. These have no statistics, so none of them may be a time."""

    def decorate(function: Any) -> Any:
        vars(function).update(pretty_name=title, unit=unit)
        return function

    return decorate


def stored(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep a function's results on disk, as each setting of each benchmark has its own process."""

    @cache
    def look_up(*key: Any) -> Any:
        path = Path(
            sha256(repr((function.__module__, function.__name__, key)).encode()).hexdigest()
        )
        if not path.exists():
            path.write_bytes(pickle.dumps(function(*key)))
        return pickle.loads(path.read_bytes())

    return look_up


def seconds_of(call: Callable[[], Any]) -> float:
    started = perf_counter()
    call()
    return perf_counter() - started


def fastest(measure: Callable[[], Any]) -> Any:
    """Repeat a short measurement, and return the least of each time in it.

    This leaves out the interruptions of the operating system, and the page faults after a fork.
    """
    started, found = perf_counter(), [measure()]
    while len(found) < _MOST_REPEATS and perf_counter() < started + _ENOUGH:
        found.append(measure())
    return np.min(found, axis=0)


def skip_unless(possible: object, reason: str) -> None:
    if not possible:
        raise NotImplementedError(reason)  # asv's way to skip a setting
