"""The results of a comparison: its runs, their statistics, and their table in each format.

A *setting* is one choice of multipliers, T and radius, and has a run for each seed. A *figure* is a
number that was measured in a run, such as gamma; it is NaN in a run that did not get that far.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import zip_longest
from math import inf, isnan, nan
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
import scipy
from tabulate import tabulate

from ..choices import FIGURES, PER_SAMPLE
from ..util.files import LATEX, MARKDOWN, RUNS, AnyPath, OutputKind, inert, replacing
from ..util.readonly import ReadOnly
from .run import Run

_LEVEL = 0.95  # of the ratios' confidence intervals
# For each column: its head, the field of a Row, its unit and its format.
_COLUMNS = (
    ("feasible", "feasible", 1, ".0%"),
    ("failed", "failed", 1, "d"),
    ("gamma", "gamma", 1, ".4g"),
    ("cost / LQR", "cost_ratio", 1, ".3f"),
    ("set-up ms", "setup_time", 1e3, ".1f"),
    ("step us", "step_time", 1e6, ".1f"),
    ("reach", "reach", 1, ".3g"),
    ("held", "held", 1, ".2%"),
)


class Row(NamedTuple):
    """One setting, over its seeds. The figures are medians over the runs that have them."""

    multipliers: str
    T: int
    radius: float
    runs: int
    failed: int
    feasible: float  # the share of the runs that did not fail; NaN if all did
    gamma: float
    cost_ratio: float  # closed-loop cost over that of the plant's LQR
    setup_time: float
    step_time: float
    reach: float = nan
    iterations: float = nan
    held: float = nan  # a mean, which does not hide the few runs that had such steps
    unseen_median: float = nan
    unseen_worst: float = nan  # the worst of any run


class Ratio(NamedTuple):
    """A figure of one setting over the baseline's, on the seeds where both have it."""

    multipliers: str
    T: int
    radius: float
    pairs: int
    ratio: float  # the geometric mean
    low: float  # a 95% confidence interval; NaN with fewer than two pairs
    high: float


@dataclass(init=False, repr=False, unsafe_hash=True)
class Comparison(ReadOnly):
    """Every run of `compare`. Printed, or in a notebook, it shows as its table.

    Args:
        baseline: The name of the choice that ratios are taken to. By default it is
            ``"per-sample"``, or the first choice if there is none of that name.
    """

    runs: tuple[Run, ...]
    baseline: str = field(compare=False)
    _instead = "call compare again, or build Comparison(runs) from the runs that you want"

    def __init__(self, runs: Iterable[Run], baseline: str | None = None) -> None:
        runs = tuple(runs)
        names = [run.multipliers for run in runs]
        if baseline is None:
            baseline = PER_SAMPLE if PER_SAMPLE in names or not names else names[0]
        elif baseline not in names:
            raise ValueError(f"the baseline must be the name of a choice, not {baseline!r}")
        # A run's partner is the baseline's run with the same T, radius and seed.
        partners = {run[1:4]: run for run in runs if run.multipliers == baseline}
        runs = tuple(_with_unseen_ratios(run, partners.get(run[1:4])) for run in runs)
        self._fix(runs=runs, baseline=baseline)

    def summary(self) -> list[Row]:
        """Return the medians of the table, a row for each setting."""
        return [_summary(runs) for runs in self._settings().values()]

    def ratios(self, figure: str = "gamma") -> list[Ratio]:
        """Return a figure over the baseline's, paired by seed, in the order of `summary`.

        Args:
            figure: ``"gamma"``, ``"reach"``, ``"step_time"``, ``"setup_time"``, ``"iterations"``,
                ``"cost_ratio"``, ``"unseen_median"`` or ``"unseen_worst"``.
        """
        if figure not in FIGURES:
            raise ValueError(f"figure must be one of {', '.join(FIGURES)}, not {figure!r}")
        settings, baseline = self._settings(), self.baseline
        return [
            _paired(runs, settings.get((baseline, T, radius), []), figure)
            for (_, T, radius), runs in settings.items()
        ]

    def to_csv(self, path: AnyPath) -> None:
        """Write one line per run."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(Run._fields)
        for *values, unseen in self.runs:
            writer.writerow(map(inert, [*values, " ".join(map(str, unseen))]))
        _written(text.getvalue(), path, RUNS)

    def to_markdown(self, path: AnyPath | None = None) -> str:
        """Return the table in Markdown; write it if given a path."""
        return _written(self._table("pipe", r"[\\`*_\[\]<>|~&$]") + "\n", path, MARKDOWN)

    def to_latex(self, path: AnyPath | None = None) -> str:
        """Return the table as a LaTeX ``tabular``; write it if given a path."""
        text = self._table("latex").replace("|", r"\textbar{}")  # tabulate escapes all but the bar
        return _written(text + "\n", path, LATEX)

    def plot(
        self, path: AnyPath | None = None, *, x: str = "T", y: str | None = None, ax: Any = None
    ) -> Any:
        """Return a matplotlib figure of the runs; save it if given a path.

        Args:
            x: ``"T"``, ``"radius"``, or a figure as for `ratios`, such as ``"step_time"``.
            y: A figure, or ``"feasible"``. By default there is a panel for each of the main ones;
                against another figure, or on one Axes, it is gamma.
            ax: Axes to draw on: one for everything, or one for each panel.
        """
        from .plot import plot_settings

        return plot_settings(self.summary(), list(self._settings().values()), path, x, y, ax)

    def __repr__(self) -> str:
        return "\n".join([self._table("plain"), *failures(self.runs)])

    def _repr_html_(self) -> str:
        notes = [f"<p>{escape(line)}</p>" for line in failures(self.runs)]
        return "\n".join([self._table("html"), *notes])

    def _settings(self) -> dict[tuple[str, int, float], list[Run]]:
        settings: dict[tuple[str, int, float], list[Run]] = {}
        for run in self.runs:
            settings.setdefault((run.multipliers, run.T, run.radius), []).append(run)
        return settings

    def _table(self, style: str, special: str = "") -> str:
        """Lay the table out in one of tabulate's styles. A user's names stay text: each cell is on
        one line, with a backslash before each character that matches ``special``."""

        def shown(cell: str) -> str:
            return " ".join((re.sub(special, r"\\\g<0>", cell) if special else cell).split())

        columns = {shown(head): [*map(shown, cells)] for head, cells in self._columns().items()}
        return str(tabulate(columns, "keys", style, stralign="right", disable_numparse=True))

    def _columns(self) -> dict[str, list[str]]:
        rows = self.summary()
        columns = {
            "radius": [f"{row.radius:g}" for row in rows],
            "T": [str(row.T) for row in rows],
            "multipliers": [str(row.multipliers) for row in rows],
        }
        for head, name, unit, style in _COLUMNS:
            columns[head] = [_shown(unit * getattr(row, name), style) for row in rows]
        if not any(row.held > 0 for row in rows):
            del columns["held"]
        if len({row.multipliers for row in rows}) > 1:
            gammas, steps, baseline = self.ratios("gamma"), self.ratios("step_time"), self.baseline
            columns["pairs"] = [str(ratio.pairs) for ratio in gammas]
            columns[f"gamma / {baseline}"] = [_interval(ratio, 4) for ratio in gammas]
            columns["unseen: median"] = [_shown(row.unseen_median, ".3f") for row in rows]
            columns["unseen: worst"] = [_shown(row.unseen_worst, ".3f") for row in rows]
            columns[f"step / {baseline}"] = [_interval(ratio, 3) for ratio in steps]
        return columns


def _summary(runs: list[Run]) -> Row:
    statuses = [run.status for run in runs]
    failed = statuses.count("failed")
    share = statuses.count("feasible") / (len(runs) - failed or nan)
    found: dict[str, Any] = dict.fromkeys(FIGURES, median) | {"held": fmean, "unseen_worst": max}
    for figure, statistic in found.items():
        values = [value for run in runs if not isnan(value := getattr(run, figure))]
        found[figure] = statistic(values or [nan])
    return Row(*runs[0][:3], len(runs), failed, share, **found)


def _with_unseen_ratios(run: Run, baseline: Run | None) -> Run:
    """Fill in a run's gamma over the baseline's, at the unseen states that the baseline can serve.

    Where the run has no answer, the ratio is infinite: leaving those out would flatter it.
    """
    ratios = []
    if baseline and run.status != "failed":
        pairs = zip_longest(run.unseen, baseline.unseen, fillvalue=inf)
        ratios = [own / base for own, base in pairs if 0 < base < inf]
    return run._replace(unseen_median=median(ratios or [nan]), unseen_worst=max(ratios or [nan]))


def _paired(runs: list[Run], baseline: list[Run], figure: str) -> Ratio:
    """Return Student's t interval on the logarithms of the ratios, which are taken seed by seed."""
    own, base = ({run.seed: getattr(run, figure) for run in side} for side in (runs, baseline))
    seeds = [seed for seed in own if 0 < own[seed] < inf and 0 < base.get(seed, 0) < inf]
    logs = np.log([own[seed] / base[seed] for seed in seeds])
    pairs, mean = len(logs), logs.mean() if seeds else nan
    error = logs.std(ddof=1) / np.sqrt(pairs) if pairs > 1 else nan
    half = error * scipy.special.stdtrit(pairs - 1, (1 + _LEVEL) / 2)
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp([mean, mean - half, mean + half]).tolist()
    return Ratio(*runs[0][:3], pairs, ratio, low, high)


def failures(runs: Sequence[Run]) -> list[str]:
    """Return a line for each of the first few distinct errors, and one if nothing is feasible."""
    errors = dict.fromkeys(run.error for run in runs if run.status == "failed")
    lines = [f"Failed: {error}" for error in list(errors)[:5]]
    if all(run.status != "feasible" for run in runs):
        reasons = [run.error for run in runs if run.status == "infeasible"]
        lines += [f"No run is feasible. {reason}" for reason in reasons[:1]]
    return lines


def _shown(value: float, style: str) -> str:
    return "-" if isnan(value) else format(value, style)


def _interval(ratio: Ratio, digits: int) -> str:
    """Show a ratio with its confidence interval, unless that is narrower than the last digit."""
    mean, low, high = (_shown(value, f"#.{digits}g").rstrip(".") for value in ratio[-3:])
    return mean if low == high else f"{mean} ({low}, {high})"


def _written(text: str, path: AnyPath | None, kind: OutputKind) -> str:
    if path is not None:
        with replacing(path, kind) as file:
            file.write(text.encode())
    return text
