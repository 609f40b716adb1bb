"""The results of a comparison, as a table and as CSV."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass
from math import isnan
from os import PathLike
from typing import Any

from ..util.files import replacing
from ..util.readonly import ReadOnly
from .run import Run
from .summary import Row, failures, summarise


@dataclass(init=False, repr=False, unsafe_hash=True)
class Comparison(ReadOnly):
    """Every run of `compare`. Print it for the table."""

    runs: tuple[Run, ...]

    _instead = "call compare again, or build Comparison(runs) from the runs that you want"

    def __init__(self, runs: Iterable[Run]) -> None:
        self._fix(runs=tuple(runs))

    def summary(self) -> list[Row]:
        """Return the rows of the table, one for each setting."""
        return [summarise(runs) for runs in self._settings()]

    def _settings(self) -> list[list[Run]]:
        settings: dict[tuple[str, int, float], list[Run]] = {}
        for run in self.runs:
            settings.setdefault((run.multipliers, run.T, run.radius), []).append(run)
        return list(settings.values())

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write one line per run."""
        text = io.StringIO()
        rows = [Run._fields, *(map(_inert, run) for run in self.runs)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        with replacing(path) as file:
            file.write(text.getvalue().encode())

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Return a matplotlib figure of the runs against T; save it if given a path."""
        from .plot import plot_settings

        return plot_settings(self._settings(), path)

    def __str__(self) -> str:
        head = [
            "radius",
            "T",
            "multipliers",
            "feasible",
            "failed",
            "gamma",
            "cost / LQR",
            "set-up ms",
            "step us",
        ]
        lines = [head]
        for row in self.summary():
            times = 1e3 * row.setup_time, 1e6 * row.step_time
            figures = row.feasible, row.failed, row.gamma, row.cost_ratio, *times
            styles = ".0%", "d", ".4g", ".3f", ".1f", ".1f"
            shown = [
                "-" if isnan(value) else format(value, style)
                for value, style in zip(figures, styles, strict=True)
            ]
            lines.append([f"{row.radius:g}", str(row.T), row.multipliers, *shown])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.rjust, line, widths)) for line in lines]
        return "\n".join(table + failures(self.runs))


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", "\n")  # which the writer quotes
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
