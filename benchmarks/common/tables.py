"""Figures as the docs show them."""

from collections.abc import Callable

import numpy as np


def print_table(head: list[str], rows: list[list[str]]) -> None:
    """Print in Markdown, as the docs take it."""
    for line in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(line) + " |")
    print(flush=True)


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
