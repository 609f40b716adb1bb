"""A 1 kHz loop under a time limit, alone and beside a busy Python thread.

Run ``python -m benchmarks.studies.deadlines``. It prints the table of docs/in-a-loop.md.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from time import perf_counter

import numpy as np

import ddminmax as dd
from ddminmax.simulation.plants import draw_noise, random_plant

from ..common.limit_rigs import DRIVE
from ..common.loops import EVERY, HORIZON, KICK, U_MAX
from ..common.rigs import Bench, record, started
from ..common.tables import duration, print_table

PERIOD, TIME_LIMIT, STEPS = 1e-3, 5e-4, 3000
Loop = Callable[[int], tuple[float, bool]]  # one step: the call's seconds, and if it is certified


def regulating(horizon: int | None) -> Loop:
    """The kicked loop of four states, whose set point also moves now and then."""
    plant, rng = random_plant(4, 2, 0), np.random.default_rng(0)
    controller = dd.Controller(plant.problem(200, 0, u_max=U_MAX), hold=True, horizon=horizon)
    x, noise = plant.x0, draw_noise(controller.problem.noise, 4, STEPS, rng)
    noise[EVERY::EVERY] += KICK / 2 * rng.normal(size=noise[EVERY::EVERY].shape)
    rests = [(np.linalg.solve(np.eye(4) - plant.A, plant.B @ u), u) for u in np.eye(2) * U_MAX / 10]
    controller.move_to(*rests[0])
    controller.solve(x)
    controller.time_limit = TIME_LIMIT

    def step(k: int) -> tuple[float, bool]:
        nonlocal x
        before = perf_counter()
        if k % 100 == 99:
            controller.move_to(*rests[k // 100 % 2])
        solution = controller.solve(x)
        seconds = perf_counter() - before
        x = plant.A @ x + plant.B @ solution.u + noise[k]
        return seconds, solution.certified

    return step


def tracking() -> Loop:
    tracker, bench = started(DRIVE, *record(DRIVE, 0)), Bench(DRIVE, 1)
    references, tracker.time_limit = np.array(DRIVE.targets), TIME_LIMIT

    def step(k: int) -> tuple[float, bool]:
        y, before = bench.measure(), perf_counter()
        u = tracker(y, references[k // DRIVE.hold % len(references)])
        seconds = perf_counter() - before
        bench.apply(u)
        return seconds, tracker.certified

    return step


@contextmanager
def busy_thread(is_on: bool) -> Iterator[None]:
    def spin() -> None:
        while is_on and not done.is_set():
            pass

    done, thread = Event(), Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _row(name: str, loop: Loop, is_busy: bool) -> list[str]:
    found = []
    with busy_thread(is_busy):
        for k in range(STEPS):
            due = perf_counter() + PERIOD
            found.append(loop(k))
            while perf_counter() < due:
                pass
    seconds, certified = np.transpose(found)
    figures = map(duration, np.quantile(seconds, [0.5, 0.99, 1]))
    missed = f"{np.sum(seconds > PERIOD)} of {STEPS:,}"
    return [name, "yes" if is_busy else "no", *figures, missed, f"{1 - certified.mean():.1%}"]


if __name__ == "__main__":
    loops = {
        "The paper's step": lambda: regulating(None),
        "Free moves": lambda: regulating(HORIZON),
        "Tracker": tracking,
    }
    head = [
        "Loop",
        "Busy thread",
        "Median call",
        "99th percentile",
        "Worst",
        "Over 1 ms",
        "Not certified",
    ]
    print_table(
        head, [_row(name, make(), busy) for name, make in loops.items() for busy in (False, True)]
    )
