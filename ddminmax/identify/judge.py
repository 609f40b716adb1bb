"""Whether a loop keeps its promise on the other models of its log.

No one model is trusted. Each has a weight, by how well it predicts rows that it was not fitted to,
and a loop passes if it does well on models that hold enough of that weight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .fits import Fit
from .models import Weighted


class Finding(NamedTuple):
    """An assumption that the log speaks against."""

    cause: str  # "model", "origin" or "noise bound"
    message: str


class Standard(NamedTuple):
    """On models with this ``share`` of the weight, a loop may cost at ``most`` so many times its
    promise."""

    share: float
    most: float


CONTROLLER = Standard(0.75, 1.2)  # the promise is gamma
SUGGESTION = Standard(0.95, 1.05)  # likewise, for a design that is offered unasked
NO_HARM = Standard(0.5, 1.02)  # the states' cost without control
TRACKER = Standard(0.9, 2.0)  # the cost on the tracker's own model
STABLE = Standard(CONTROLLER.share, float(np.finfo(float).max))  # any finite cost will do
STAND_IN = Standard(0.5, 4.0)  # the cost of the least-squares plant's LQR on that plant
SETTLES = Standard(STAND_IN.share, STABLE.most)  # that LQR need only be stable


class Judgement(NamedTuple):
    excess: float  # the least ratio that the standard's share of the models stays within
    passes: bool
    by_lags: dict[int, float]  # the ratio on each model; the worst, if several have the same lags


def judge(
    ratios: Sequence[float] | Array, fits: Sequence[Fit | Weighted], standard: Standard
) -> Judgement:
    """Weigh the loop's cost over its promise on each model. It is infinite for an unstable loop."""
    excess = weighted_quantile(ratios, fits, standard.share)
    by_lags = {fits[i].depth: float(ratios[i]) for i in np.argsort(ratios)}
    return Judgement(excess, excess <= standard.most, by_lags)


def weighted_quantile(
    values: Sequence[float] | Array, fits: Sequence[Fit | Weighted], share: float
) -> float:
    """Return the least value that models with this share of the weight stay within."""
    order = np.argsort(values)
    weights = np.cumsum([fits[i].weight for i in order])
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


def cost_on(fit: Fit, stride: int, F: Array, weight: Array, starts: Array) -> float:
    """Return the sum of ``x' weight x`` along the loop of ``u = F x`` on a fit, from each column of
    ``starts``. The fit's past samples start at the values that go with such an x in the log."""
    A, B = fit.held(stride)
    unit = np.maximum(fit.model.squares.size[: len(A)], 1e-300)
    with np.errstate(all="ignore"):
        to_x = np.eye(F.shape[1], len(A)) * unit
        loop = (A * unit + B @ F @ to_x) / unit[:, None]
    total, starts = gramian(loop.T, to_x.T @ weight @ to_x), fit.history @ starts / unit[:, None]
    return np.inf if total is None else float(np.sum(starts * (total @ starts)))
