"""Where gaps and missing values break a log, and how many transitions are dropped for them."""

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Array
from .experiment import Experiment
from .timing import JITTER, period

Mask = NDArray[np.bool_]

_CAUSES = {
    "missing": ("touches a missing value", "touch missing values"),
    "gap": ("spans a gap in time", "span gaps in time"),
    "stall": (
        "has a time that repeats or runs backwards",
        "have times that repeat or run backwards",
    ),
}


def incomplete(values: Array) -> Mask:
    """Say for each row whether it has a missing value."""
    return np.asarray(np.isnan(values).any(axis=1))


def links(experiment: Experiment) -> Mask:
    """Say for each sample whether the next one follows it by one period, (N,)."""
    linked = experiment.joined
    if experiment.steps is not None:
        linked = np.abs(experiment.steps / period(experiment.steps) - 1) <= JITTER
    return np.append(linked, False)


def losses(experiment: Experiment) -> dict[str, int]:
    """Count the one-step transitions that are dropped, each under its first cause."""
    unmeasured = incomplete(experiment.x)
    undriven = incomplete(experiment.u) | incomplete(experiment.d)
    missing = unmeasured[:-1] | undriven[:-1] | unmeasured[1:]
    gap = stall = np.zeros_like(missing)
    if experiment.steps is not None:
        missing |= np.isnan(experiment.steps)
        broken = ~links(experiment)[:-1] & ~missing
        long = experiment.steps > period(experiment.steps)
        gap, stall = broken & long, broken & ~long
    masks = zip(_CAUSES, (missing, gap, stall), strict=True)
    return {cause: int(np.sum(mask & experiment.joined)) for cause, mask in masks}


def describe(counts: dict[str, int]) -> str:
    total = sum(counts.values())
    parts = [f"{count} {_CAUSES[cause][count > 1]}" for cause, count in counts.items() if count]
    return f"{total} transition{'s' if total > 1 else ''} dropped: {', '.join(parts)}."
