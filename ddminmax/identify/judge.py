"""The judge of a loop: what it costs on the richer fits of a log, over what was promised.

Every test of a gain goes through here. docs/second-opinion.md gives the reasons for the standards.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .fits import Fit
from .models import Judge


class Standard(NamedTuple):
    """Fits with this ``share`` of the weight must cost at ``most`` so many times the promise."""

    share: float
    most: float


CONTROLLER = Standard(0.75, 1.2)  # times gamma
SUGGESTION = Standard(0.95, 1.05)  # likewise, for a design that is offered unasked
NO_HARM = Standard(0.5, 1.02)  # times the states' cost without control
TRACKER = Standard(0.9, 2.0)  # times the cost on its own model
STABLE = Standard(CONTROLLER.share, float(np.finfo(float).max))  # any cost that is finite
STAND_IN = Standard(0.5, 4.0)  # times the cost of the least-squares plant's LQR on that plant
SETTLES = Standard(STAND_IN.share, STABLE.most)  # likewise for that LQR


class Judgement(NamedTuple):
    excess: float  # the least ratio that the standard's share of the fits stays within
    passes: bool
    by_lags: dict[int, float]  # the ratio on each fit; the worst, where several have the same lags


def judge(
    ratios: Sequence[float] | Array, fits: Sequence[Fit | Judge], standard: Standard
) -> Judgement:
    """Weigh the loop's cost over its promise on each fit; infinite means it does not settle."""
    excess = typical(ratios, fits, standard.share)
    by_lags = {fits[i].depth: float(ratios[i]) for i in np.argsort(ratios)}
    return Judgement(excess, excess <= standard.most, by_lags)


def typical(values: Sequence[float] | Array, fits: Sequence[Fit | Judge], share: float) -> float:
    """Return the least value that fits with this share of the weight stay within."""
    order = np.argsort(values)
    weights = np.cumsum([fits[i].weight for i in order])
    return float(values[order[np.searchsorted(weights, share * weights[-1])]])


def held(fit: Fit, stride: int) -> tuple[Array, Array]:
    """Return A and B of the lagged state over ``stride`` rows, with the input held."""
    plant, m = fit.plant, fit.model.shape[1]
    n = len(plant)
    with np.errstate(all="ignore"):
        power = np.linalg.matrix_power(np.vstack([plant, np.eye(m, n + m, n)]), stride)
    return power[:n, :n], power[:n, n:]


def summed_cost(loop: Array, weight: Array, starts: Array) -> float:
    """Return the sum of ``s' weight s`` along ``s_next = loop s``, from each column of
    ``starts``; infinite if the loop does not settle within a million steps."""
    total = gramian(loop.T, weight)
    return np.inf if total is None else float(np.sum(starts * (total @ starts)))


def gramian(loop: Array, each: Array) -> Array | None:
    """Return the sum of ``loop^k each loop'^k``, by Smith's doubling; None if it does not settle.
    ``each`` may be a stack of matrices."""
    with np.errstate(all="ignore"):
        for _ in range(21):
            size = np.abs(loop).max()
            if not size < 1e100:
                break
            if size < 1e-6:
                return each
            each, loop = each + loop @ each @ loop.T, loop @ loop
    return None


def closed(fit: Fit, stride: int, F: Array) -> tuple[Array, Array]:
    """Return the loop of a gain on a fit, and the matrix from its state to x."""
    A, B = held(fit, stride)
    seen = np.eye(F.shape[1], len(A))
    with np.errstate(all="ignore"):
        return A + B @ F @ seen, seen


def cost_on(fit: Fit, stride: int, F: Array, Q: Array, R: Array, starts: Array) -> float:
    """Return the gain's cost from each column of ``starts``, after the log's usual past."""
    loop, seen = closed(fit, stride, F)
    unit = np.maximum(fit.model.squares.size[: len(loop)], 1e-300)
    with np.errstate(all="ignore"):
        loop, seen = loop * unit / unit[:, None], seen * unit
    return summed_cost(
        loop, seen.T @ (Q + F.T @ R @ F) @ seen, fit.history @ starts / unit[:, None]
    )
