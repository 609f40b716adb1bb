"""A tracker's whole loop on the richer fits of its log, while no limit is active.

The SDP certifies the gain for a given steady state. The offset filter moves that steady state,
which closes a second loop, and only this check covers it.
"""

from itertools import tee
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..identify.arx import Arx
from ..identify.judge import TRACKER, held, judge, summed_cost, typical
from ..problem.problem import Problem
from ..util.arrays import Array
from .tracking import Law, free_laws, lagged_of, steady_cost

OFFSET_GAINS = (0.2, 0.1, 0.05, 0.02, 0.01)
_LOAD = 0.25  # on an input, as a share of its spread


class Tuning(NamedTuple):
    offset_gain: float
    cost: float  # of a step in each reference and a load on each input, per row of the log
    excess: float  # that cost over the one on the tracker's own model
    by_lags: dict[int, float]  # the same, on each fit
    law: Law  # the first that was tried, which is `free_law`

    @property
    def passes(self) -> bool:
        return self.excess <= TRACKER.most

    @property
    def complaint(self) -> str:
        if self.excess == np.inf:
            return "on richer fits of the log, the loop does not settle"
        return (
            f"on richer fits of the log, the loop costs {self.excess:.2g} times its own prediction"
        )


def tune(problem: Problem, gain: float | None = None) -> Tuning:
    """Return the fastest filter with which the loop passes; else the best that was tried.

    Raises:
        Infeasible: There is no gain to tune.
    """
    lagged, tried = lagged_of(problem), []
    fits = lagged.evidence.credible
    plants = [(fit.model, held(fit.model, lagged.stride)) for fit in fits]
    gains = OFFSET_GAINS if gain is None else [gain]
    for offset_gain, laws in zip(gains, tee(free_laws(problem), len(gains)), strict=True):
        worst, seen = np.zeros(len(fits)), []
        for law in laws:
            own = _cost(problem, law, offset_gain, law.model, held(law.model, 1))
            on_fits = np.array([_cost(problem, law, offset_gain, *plant) for plant in plants])
            worst = np.maximum(worst, on_fits / own if own < np.inf else np.inf)
            seen.append((law, typical(on_fits, fits, TRACKER.share) if fits else own))
            unopposed = (1.0, True, {}) if own < np.inf else (np.inf, False, {})
            excess, passes, by_lags = judge(worst, fits, TRACKER) if fits else unopposed
            if not passes:
                break
        first, cost = seen[0]
        tried.append(Tuning(offset_gain, cost * lagged.stride, excess, by_lags, first))
        if tried[-1].passes:
            return tried[-1]
    return min(tried, key=lambda tuning: tuning.excess)


def _cost(problem: Problem, law: Law, gain: float, fit: Arx, plant: tuple[Array, Array]) -> float:
    """Each signal is written as a matrix on [plant's state; last x and u; offset; r; load]."""
    model, (A, B), (p, m), n = law.model, plant, law.model.shape, problem.data.n
    sizes = np.cumsum([len(A), n + m, p, p])
    state, window, offset, r, load = np.split(np.eye(sizes[-1] + m), sizes)
    y = state[:p]
    offset = offset + gain * (y - model.on_signals @ window - offset)
    hessian, pull = steady_cost(model, problem.Q, problem.R)
    steady = model.resting @ np.linalg.solve(hessian, pull @ np.vstack([-offset, r]))
    x = np.vstack([y, model.plant[p:] @ window])
    u = steady[n:] + law.gain @ (x - steady[:n])
    # In units of the log's spread, the sizes of the loop's entries can be compared.
    unit = np.r_[(fit.resting @ model.spread)[:-m], model.resting @ model.spread, model.spread[:p]]
    steps = np.r_[unit, model.spread[:p], _LOAD * model.spread[p:]]
    whole = np.vstack([A @ state + B @ (u + load), x, u, offset]) * steps / unit[:, None]
    loop, driven = np.split(whole, [len(unit)], axis=1)
    seen = (np.vstack([y, u]) * steps)[:, : len(unit)]
    try:
        ends = np.linalg.solve(np.eye(len(unit)) - loop, driven).astype(float)
    except np.linalg.LinAlgError:
        return np.inf
    return summed_cost(loop, seen.T @ block_diag(problem.Q, problem.R) @ seen, ends)
