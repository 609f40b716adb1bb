"""``read_log`` and ``pandas.read_csv`` on a million rows: ``python -m benchmarks.reading``."""

import tempfile
from functools import partial
from itertools import cycle
from pathlib import Path
from timeit import repeat

import numpy as np
import pandas as pd

import ddminmax as dd

from .common.tables import duration, print_table

ROWS = 1_000_000
NAMES = [f"s{index}" for index in range(6)]
STYLES = {  # a number's format, and whether the times are dates
    "6 decimals": ("%.6f", False),
    "3 decimals, ISO dates": ("%.3f", True),
    "17 digits (`to_csv`)": ("%r", False),
}


def write(path: Path, number: str, dated: bool) -> None:
    """Write a time column, and random signals that repeat."""
    values = 100 * np.random.default_rng(0).normal(size=(10_000, len(NAMES)))
    signals = [",".join(number % value for value in row) for row in values.tolist()]
    ticks = 10 * np.arange(ROWS)
    times = (np.datetime64("2024-03-01", "ms") + ticks).astype(str) if dated else ticks / 1000
    with path.open("w") as file:
        file.write(",".join(["time", *NAMES]) + "\n")
        file.writelines(f"{t},{row}\n" for t, row in zip(times.tolist(), cycle(signals)))


def measure(path: Path, number: str, dated: bool) -> list[str]:
    write(path, number, dated)
    ours = partial(dd.read_log, path, states=NAMES[:-1], inputs=NAMES[-1])
    theirs = partial(pd.read_csv, path, parse_dates=["time"] if dated else False)
    np.testing.assert_allclose(ours().x, theirs()[NAMES[:-1]], rtol=1e-9)
    best = (min(repeat(read, number=1, repeat=3)) for read in (ours, theirs))
    return [f"{path.stat().st_size / 1e6:.0f} MB", *map(duration, best)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        table = [[name, *measure(path, *style)] for name, style in STYLES.items()]
    print_table(["Numbers", "File", "`read_log`", "`read_csv`"], table)


if __name__ == "__main__":
    main()
