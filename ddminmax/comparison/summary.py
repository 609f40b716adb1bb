"""The runs of one setting, summed up over their seeds, and set against another's."""

from collections.abc import Iterable, Sequence
from math import inf, isnan, nan
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .run import Run

FIGURES = ("gamma", "cost_ratio", "setup_time", "step_time", "reach", "iterations")
_LEVEL = 0.95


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


class Ratio(NamedTuple):
    """A figure of one setting over the baseline's, on the seeds where both have it."""

    multipliers: str
    T: int
    radius: float
    pairs: int
    ratio: float  # the geometric mean
    low: float  # a 95% confidence interval; NaN with fewer than two pairs
    high: float


def values(runs: Iterable[Run], figure: str) -> list[tuple[int, float]]:
    """Return each seed with its figure. Only feasible runs have one, except for the reach."""
    counted = ("feasible", "infeasible") if figure == "reach" else ("feasible",)
    found = [(run.seed, getattr(run, figure)) for run in runs if run.status in counted]
    return [(seed, value) for seed, value in found if not isnan(value)]


def summarise(runs: list[Run]) -> Row:
    found = [[value for _, value in values(runs, figure)] for figure in FIGURES]
    good = [run.held for run in runs if run.status == "feasible"]
    failed = sum(run.status == "failed" for run in runs)
    share = len(good) / (len(runs) - failed or nan)
    figures = [*(median(column or [nan]) for column in found), sum(good) / (len(good) or nan)]
    return Row(*runs[0][:3], len(runs), failed, share, *figures)


def paired(runs: list[Run], baseline: list[Run], figure: str) -> Ratio:
    """Student's t interval on the logarithms of the ratios, seed by seed."""
    own, base = dict(values(runs, figure)), dict(values(baseline, figure))
    seeds = [seed for seed in own if 0 < own[seed] < inf and 0 < base.get(seed, 0) < inf]
    logs = np.log([own[seed] / base[seed] for seed in seeds])
    count, mean, half = len(logs), logs.mean() if seeds else nan, nan
    if count > 1:
        half = stdtrit(count - 1, (1 + _LEVEL) / 2) * logs.std(ddof=1) / np.sqrt(count)
    with np.errstate(over="ignore"):
        return Ratio(*runs[0][:3], count, *np.exp([mean, mean - half, mean + half]).tolist())


def failures(runs: Sequence[Run]) -> list[str]:
    """Return a line for each of the first few distinct errors, and one if nothing is feasible."""
    errors = dict.fromkeys(run.error for run in runs if run.status == "failed")
    lines = [f"Failed: {error}" for error in list(errors)[:5]]
    if all(run.status != "feasible" for run in runs):
        reasons = [run.error for run in runs if run.status == "infeasible"]
        lines += [f"No run is feasible. {reason}" for reason in reasons[:1]]
    return lines
