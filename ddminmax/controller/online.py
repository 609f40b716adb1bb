"""Noise during operation: the choice of the rate, and the region that the state settles into.

The rate is the share of each ellipsoid that is given up to the noise (docs/online-noise.md).
"""

from math import sqrt

import numpy as np
import scipy

from ..backends.native import probe
from ..compiled.records import ANSWER_GAMMA
from ..errors import Infeasible
from ..problem.noise import Noise
from ..problem.problem import Problem, stage_cost
from ..problem.region import Region
from ..problem.shape import is_singular
from ..sdp.blocks import Disturbance
from ..sdp.program import Sdp
from ..util.arrays import Array, balance, rounded
from ..util.bisection import largest_that_works

_ODDS = 2.0 ** np.arange(-16, 4)  # rate / (1 - rate)
# A slow rate costs the least performance far from the set point, and a faster one gives the
# smallest gamma at it. The slowest within this factor of that smallest gamma is taken.
_COMPROMISE = 4.0
WIDER = 1.01  # a level this much above that of the limit set is reached in finite time
# The search for the largest noise with a guarantee starts from this factor on its radius. It finds
# that factor to these ratios, first over all rates and then near the best.
_LEAST_FACTOR, _COARSE, _BISECTION = 1e-9, 1.1, 1.005
_FEASIBLE_TOL = 0.05  # the accuracy of a solve that only asks whether there is an answer


def noise_matrix(problem: Problem, noise: Noise | None, drift: Array | None) -> Array | None:
    """Return the matrix of the online noise, with a set point's drift; None if there is neither.
    Of a lagged state, the noise moves the present outputs alone. Under a singular Q the state need
    not settle, so a drift is left uncovered."""
    if noise is None:
        return None if drift is None or is_singular(problem.Q) else drift
    if noise.eps == 0 and drift is None:
        return None
    if is_singular(problem.Q):
        raise ValueError(
            "online_noise cannot be combined with a singular Q: the state settles only if each of "
            "its directions has a cost. Give every state a weight"
        )
    n, p = problem.data.n, problem.data.p
    G = np.pad(noise.matrix(p), (0, n - p))
    return G if drift is None else outer_sum(G, drift, problem.fit.size[:n])


def outer_sum(one: Array, other: Array, unit: Array) -> Array:
    """Return the matrix of an ellipsoid that holds every sum of a point from each of two. Of those
    that Schweppe's bound gives, it has the least trace on signals of the size ``unit``."""
    a, b = relative_size(one, unit), relative_size(other, unit)
    return (a + b) * (one / a + other / b) if a and b else one + other


def relative_size(G: Array, unit: Array) -> float:
    """Return the root of the trace of an ellipsoid's matrix, on states of the size ``unit``."""
    return float(np.sqrt(np.diag(G) @ unit[: len(G)] ** -2))


def _gamma(sdp: Sdp, G: Array, odds: float, x: Array, tol: float = 1e-3) -> float:
    trial = sdp.variant(Disturbance(G, odds / (1 + odds)), tol=tol)
    probe(trial, x)
    return trial.step.answer[ANSWER_GAMMA] if trial.step.best.holds else np.inf


def find_rate(sdp: Sdp, preferred: Disturbance, x: Array) -> Disturbance | None:
    """Return the rate nearest the preferred one, of those that have a fair gamma at ``x``."""
    gammas = np.full(len(_ODDS), np.inf)
    for place, odds in enumerate(_ODDS):
        gammas[place] = _gamma(sdp, preferred.G, odds, x)
        if gammas[place] > _COMPROMISE * gammas.min():  # and it only rises from here
            break
    if gammas.min() == np.inf:
        return None
    rates = (_ODDS / (1 + _ODDS))[gammas <= _COMPROMISE * gammas.min()]
    return Disturbance(preferred.G, float(rates[np.argmin(np.abs(rates - preferred.rate))]))


def choose_rate(sdp: Sdp, G: Array, noise: Noise | None) -> Disturbance | None:
    """Return the rate for the set point, or raise ``Infeasible`` with the noise that has one.

    Without ``noise``, G is a set point's drift alone, and None says that it has no rate. The rate
    costs performance, and gamma's floor is the drift's square over the rate. So a rate of the
    drift's own size, relative to the data, is tried first: both then vanish as data become exact.
    """
    odds = max(relative_size(G, sdp.problem.fit.size), _ODDS[0])
    if noise is None and _gamma(sdp, G, odds, sdp.set_point.x) < np.inf:
        return Disturbance(G, odds / (1 + odds))
    if (disturbance := find_rate(sdp, Disturbance(G, 0.0), sdp.set_point.x)) or noise is None:
        return disturbance
    factor, odds = _largest_factor(sdp, G)
    if factor >= 1:
        return Disturbance(G, odds / (1 + odds))
    opening = "no ellipsoid within the limits can be kept invariant under this online noise"
    if factor == 0:
        raise Infeasible(f"{opening}, nor under {_LEAST_FACTOR:g} of its radius", "online noise")
    # A search that starts from the noise named must find its rate again.
    raise too_much(opening, noise, factor / _BISECTION**2)


def too_much(opening: str, noise: Noise, factor: float) -> Infeasible:
    """Return the refusal of an online noise, of which only this share has a guarantee."""
    if noise.eps is None:
        largest = f"noise.scaled({rounded(factor, 3, up=False):g})"
    else:
        largest = f"Noise.ball(radius={rounded(factor * sqrt(noise.eps), 3, up=False):g})"
    return Infeasible(
        f"{opening}. The largest online noise with a guarantee is {largest}; for more, widen the "
        "limits or record more data",
        "online noise",
    )


def _largest_factor(sdp: Sdp, G: Array) -> tuple[float, float]:
    """Return the largest factor on the noise's radius, up to one, that has a rate; and its odds."""
    best, best_odds = 0.0, 1.0

    def improves(odds: float, accuracy: float) -> bool:
        nonlocal best, best_odds

        def works(factor: float) -> bool:
            return _gamma(sdp, factor**2 * G, odds, sdp.set_point.x, _FEASIBLE_TOL) < np.inf

        low = max(best * accuracy, _LEAST_FACTOR)
        if is_better := best < 1 and works(low):
            high = _BISECTION**2 if accuracy == _COARSE else _COARSE * low
            best, best_odds = largest_that_works(works, low, high, accuracy), odds
        return is_better

    for odds in _ODDS[::-1]:
        if not improves(odds, _COARSE) and best and odds < best_odds / 2:  # the peak is passed
            break
    improves(best_odds, _BISECTION)
    for spacing in (2**0.5, 2**0.25, 2**0.125):
        for odds in (best_odds / spacing, best_odds * spacing):
            improves(odds, _BISECTION)
    return best, best_odds


def settling_region(terminal: Sdp) -> Region:
    """Return the ellipsoid that the terminal gain brings the state into, and keeps it in."""
    assert terminal.disturbance is not None
    problem, step, rate = terminal.problem, terminal.step, terminal.disturbance.rate
    n, m = problem.data.n, problem.data.m
    P, F = step.best.P[:n, :n].copy(), step.best.F[:m, :n]
    balanced, scale = balance(P)
    both = np.vstack([np.eye(n), F])
    cost = both.T @ stage_cost(problem) @ both / scale / scale[:, None]
    decay = max(scipy.linalg.eigh(cost, balanced, eigvals_only=True)[0], 0.0)
    share = min(WIDER * rate / (rate + decay), 1.0)
    return Region(terminal.set_point.x, P, share * step.answer.item(ANSWER_GAMMA))
