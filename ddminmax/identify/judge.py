"""The cross-check of a loop: whether it does as well as predicted on the other models of its log.

No one model is trusted. Each has a weight, by how well it predicts rows that it was not fitted to,
and a loop passes if it does well on models that have enough of that weight.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..util.arrays import Array

Values = Sequence[float] | Array  # one for each model


class Finding(NamedTuple):
    """An assumption that the log speaks against."""

    cause: str  # "model", "origin" or "noise bound"
    message: str


class Standard(NamedTuple):
    """On models with this ``share`` of the weight, a loop may cost at ``most`` so many times a
    reference cost. docs/second-opinion.md gives the reasons for the values."""

    share: float
    most: float


CONTROLLER = Standard(0.75, 1.2)  # the reference is gamma
SUGGESTION = Standard(0.95, 1.05)  # likewise, for a design that is offered unasked
NO_HARM = Standard(0.5, 1.02)  # the reference is the states' cost without control
TRACKER = Standard(0.9, 2.0)  # the reference is the cost on the tracker's own model
STABLE = Standard(CONTROLLER.share, float(np.finfo(float).max))  # any finite cost will do
LQR = Standard(0.5, 4.0)  # for the least-squares plant's LQR, against its cost on that plant
STABLE_LQR = Standard(LQR.share, STABLE.most)


class CrossCheck(NamedTuple):
    excess: float  # the least ratio that the standard's share of the models stays within
    passes: bool
    by_lags: dict[int, float]  # the ratio on each model; the worst, if several have the same lags


def cross_check(ratios: Values, models: Sequence[Any], standard: Standard) -> CrossCheck:
    """Check a loop by its cost over the reference on each model, which has a ``weight`` and a
    ``depth`` in lags. The ratio is infinite where the loop is unstable."""
    excess = weighted_quantile(ratios, models, standard.share)
    by_lags = {models[i].depth: float(ratios[i]) for i in np.argsort(ratios)}
    return CrossCheck(excess, excess <= standard.most, by_lags)


def weighted_quantile(values: Values, models: Sequence[Any], share: float) -> float:
    """Return the least value that models with this share of the weight stay within."""
    order = np.argsort(values)
    weights = np.cumsum([models[i].weight for i in order])
    return float(values[order[np.searchsorted(weights, share * weights[-1])]])


def gramian(loop: Array, each: Array) -> Array | None:
    """Return the sum of ``loop^k each loop'^k``, by Smith's doubling; None if the loop does not
    settle within a million steps. ``each`` may be a stack of matrices."""
    with np.errstate(all="ignore"):
        for _ in range(21):
            size = np.abs(loop).max()
            if not size < 1e100:
                break
            if size < 1e-6:
                return each
            each, loop = each + loop @ each @ loop.T, loop @ loop
    return None
