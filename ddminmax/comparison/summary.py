"""The runs of one setting, summarised over their seeds, and their ratios to a baseline's."""

from collections.abc import Sequence
from itertools import zip_longest
from math import inf, isnan, nan
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..choices import FIGURES, UNSEEN
from .run import Run

_LEVEL = 0.95  # of the ratios' confidence intervals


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


def has_figure(run: Run, figure: str) -> bool:
    """Only a feasible run has the figures of its loop, but an infeasible one has been surveyed."""
    counted = ("feasible", "infeasible") if figure in ("reach", *UNSEEN) else ("feasible",)
    return run.status in counted and not isnan(getattr(run, figure))


def figures(runs: list[Run], figure: str) -> list[float]:
    return [getattr(run, figure) for run in runs if has_figure(run, figure)]


def summarise(runs: list[Run]) -> Row:
    statuses = [run.status for run in runs]
    failed = statuses.count("failed")
    share = statuses.count("feasible") / (len(runs) - failed or nan)
    ways: dict[str, Any] = dict.fromkeys(FIGURES, median) | {"held": fmean, "unseen_worst": max}
    found = {figure: way(figures(runs, figure) or [nan]) for figure, way in ways.items()}
    return Row(*runs[0][:3], len(runs), failed, share, **found)


def with_unseen_ratios(run: Run, baseline: Run | None) -> Run:
    """Fill in a run's gamma over the baseline's, at the unseen states that the baseline can serve.

    Where the run has no answer, the ratio is infinite: leaving those out would flatter it.
    """
    ratios = []
    if baseline and run.status != "failed":
        pairs = zip_longest(run.unseen, baseline.unseen, fillvalue=inf)
        ratios = [own / base for own, base in pairs if 0 < base < inf]
    return run._replace(unseen_median=median(ratios or [nan]), unseen_worst=max(ratios or [nan]))


def paired(runs: list[Run], baseline: list[Run], figure: str) -> Ratio:
    """Student's t interval on the logarithms of the ratios, seed by seed."""
    own, base = (
        {run.seed: getattr(run, figure) for run in side if has_figure(run, figure)}
        for side in (runs, baseline)
    )
    seeds = [seed for seed in own if 0 < own[seed] < inf and 0 < base.get(seed, 0) < inf]
    logs = np.log([own[seed] / base[seed] for seed in seeds])
    count, mean, half = len(logs), logs.mean() if seeds else nan, nan
    if count > 1:
        half = (
            scipy.special.stdtrit(count - 1, (1 + _LEVEL) / 2) * logs.std(ddof=1) / np.sqrt(count)
        )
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
