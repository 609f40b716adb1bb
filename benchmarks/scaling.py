"""Times against T and n, as tables and a plot: ``python -m benchmarks.scaling [--plot FILE]``."""

from argparse import ArgumentParser
from time import perf_counter
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import ddminmax as dd

from .common.loops import SIZES, Case, Loop, checked_replay, of_dimension, reactor, replay
from .common.tables import duration, print_table

LENGTHS = (200, 2000, 20_000, 100_000, 1_000_000)
_COLD_STATES = 10  # of each loop


class Figures(NamedTuple):
    set_up: float
    cold: float
    warm: float
    cold_p99: float
    warm_p99: float


def measure(loops: dict[int, Loop], seeds: int, repeats: int) -> dict[int, Figures]:
    """The sizes take turns, and each step counts with its median over the repeats."""
    cases = {
        size: loop.cases(seeds if loop.T < 10**5 else min(seeds, 2)) for size, loop in loops.items()
    }
    samples: dict[int, list[list[np.ndarray]]] = {size: [] for size in loops}
    for _ in range(repeats):
        for size in loops:
            samples[size].append([_once(case) for case in cases[size]])
    figures = {}
    for size, loop in loops.items():
        set_up, warm, cold = np.split(np.median(samples[size], axis=0), [1, loop.steps], axis=1)
        tails = np.percentile(cold, 99), np.percentile(warm, 99)
        figures[size] = Figures(set_up.mean(), cold.mean(), warm.mean(), *tails)
    return figures


def _once(case: Case) -> np.ndarray:
    run, started = case.run, perf_counter()
    controller = dd.Controller(case.new_problem())
    set_up = perf_counter() - started
    warm = checked_replay(controller, run).seconds[1:]
    cold = replay(controller, run.x[: -1 : max(len(run.u) // _COLD_STATES, 1)], cold=True).seconds
    return np.r_[set_up, warm, cold]


def plot(tables: dict[str, dict[int, Figures]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (label, figures) in zip(figure.subplots(1, 2), tables.items(), strict=True):
        times = [f[:3] for f in figures.values()]
        axes.loglog(list(figures), times, "o-", label=["set-up", "cold solve", "mean warm step"])
        axes.set_xticks(
            list(figures),
            [f"{size:,}".replace(",000,000", "M").replace(",000", "k") for size in figures],
        )
        axes.set_xticks([], minor=True)
        axes.set(xlabel=label, ylabel="seconds")
        axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def _print(symbol: str, figures: dict[int, Figures], **columns: str) -> None:
    rows = [
        [f"{size:,}", *(duration(getattr(found, field)) for field in columns)]
        for size, found in figures.items()
    ]
    print_table([symbol, *columns.values()], rows)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="at most 2 from T = 100,000")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plot", metavar="FILE")
    options = parser.parse_args()
    effort = options.seeds, options.repeats
    cold = {"set_up": "Set-up", "cold": "Cold", "cold_p99": "Cold p99"}
    with threadpool_limits(1):
        by_length = measure({T: reactor(T, noisy=True) for T in LENGTHS}, *effort)
        _print("T", by_length, **cold, warm="Warm", warm_p99="Warm p99")
        by_dimension = measure({n: of_dimension(n, 10, noisy=True) for n in SIZES}, *effort)
        _print("n", by_dimension, **cold)
    if options.plot:
        tables = {"samples T (reactor)": by_length, "states n (random plants)": by_dimension}
        plot(tables, options.plot)


if __name__ == "__main__":
    main()
