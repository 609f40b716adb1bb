"""Figures as the docs show them."""

from collections.abc import Callable

import numpy as np


def markdown(head: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(line)} |\n" for line in (head, ["---"] * len(head), *rows))


def print_table(head: list[str], rows: list[list[str]]) -> None:
    print(markdown(head, rows), flush=True)


def shown(value: float, unit: str) -> str:
    """Show a value in one of the suite's units."""
    if unit == "seconds":
        return duration(value)
    if unit == "ratio":
        return f"{value:.2f}"
    if unit == "bytes":
        scale, name = (1e6, "MB") if value >= 1e6 else (1e3, "kB") if value >= 1e3 else (1, "B")
        return f"{shown(value / scale, name)} {name}"
    return f"{float(f'{value:.3g}'):,.10g}{'%' if unit == 'percent' else ''}"


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.3g}")
    unit, scale = ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1.0)
    return f"{seconds * scale:g} {unit}"


def times(ratio: float) -> str:
    """Two digits are all that a ratio of times can bear."""
    return f"{float(f'{ratio:.2g}'):,g}x"


def span(values: np.ndarray, show: Callable[[float], str]) -> str:
    return f"{show(values.min())} to {show(values.max())}"


def times_and_range(slow: np.ndarray, fast: np.ndarray) -> str:
    """Given a time for each seed, show the ratio of the means, and the seeds' own ratios."""
    return f"**{times(slow.mean() / fast.mean())}** ({span(slow / fast, times)})"
