"""Noise during operation: the choice of the rate, and the region that the state settles into.

The *rate* is the share of each invariant ellipsoid that is set aside to absorb the noise. It is the
one scalar in which the LMIs are not convex, so it is searched for (docs/online-noise.md).
"""

from functools import partial
from math import sqrt

import numpy as np
import scipy

from ..backends.native import is_feasible, probe
from ..errors import Infeasible
from ..problem.ellipsoids import Region, is_singular
from ..problem.noise import Noise
from ..problem.problem import Problem, stage_cost
from ..sdp.blocks import Disturbance
from ..sdp.program import FEASIBILITY_TOL, Sdp
from ..util.arrays import Array, balance, rounded
from ..util.bisection import largest_that_works

_LOG_ODDS = np.arange(-16.0, 4.0)  # the rates that are tried, as log2(rate / (1 - rate))
# A slow rate costs the least performance far from the set point, and a faster one gives the
# smallest gamma at it. The slowest within this factor of that smallest gamma is taken.
_COMPROMISE = 4.0
WIDER = 1.01  # a level this much above that of the limit set is reached in finite time
# The largest noise with a guarantee is sought from this factor on its radius up, to this ratio.
_LEAST_FACTOR, _RATIO = 1e-9, 1.003
_SPACINGS = 5 * 0.5 ** np.arange(7)  # of that search, in log odds; together they span `_LOG_ODDS`
_NAMED = 0.99  # an error names this share of that noise, so that the user's next try succeeds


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
    """Return the matrix of an ellipsoid that contains the Minkowski sum of two. Of those that
    Schweppe's bound gives, it has the least trace on signals of the size ``unit``."""
    a, b = relative_size(one, unit), relative_size(other, unit)
    return (a + b) * (one / a + other / b) if a and b else one + other


def relative_size(G: Array, unit: Array) -> float:
    """Return the root of the trace of an ellipsoid's matrix, on states of the size ``unit``."""
    return float(np.sqrt(np.diag(G) @ unit[: len(G)] ** -2))


def _rate(log_odds: float) -> float:
    return float(1 / (1 + 2.0**-log_odds))


def _gamma(sdp: Sdp, G: Array, rate: float, x: Array) -> float:
    probe(trial := sdp.variant(Disturbance(G, rate), tol=1e-3), x)  # enough to compare rates
    return trial.gamma


def find_rate(sdp: Sdp, G: Array, x: Array, preferred: float) -> float | None:
    """Return the rate nearest the preferred one, of those whose gamma at ``x`` is near the least.
    Return None if no rate is feasible there."""
    gammas: dict[float, float] = {}
    for rate in map(_rate, _LOG_ODDS):
        gammas[rate] = _gamma(sdp, G, rate, x)
        if gammas[rate] > (most := _COMPROMISE * min(gammas.values())):  # it only rises from here
            break
    good = [rate for rate, gamma in gammas.items() if gamma <= most < np.inf]
    return min(good, key=lambda rate: abs(rate - preferred), default=None)


def choose_rate(sdp: Sdp, G: Array, noise: Noise | None) -> float | None:
    """Return the rate for the set point, or raise ``Infeasible`` with the noise that has one.

    Without ``noise``, G is a set point's drift alone, and None says that it has no rate. The rate
    costs performance, and gamma's floor is the drift's square over the rate. So a rate of the
    drift's own size, relative to the data, is tried first: both then vanish as data become exact.
    """
    x = sdp.set_point.x
    size = max(relative_size(G, sdp.problem.fit.size), 2 ** _LOG_ODDS[0])
    if noise is None and _gamma(sdp, G, size / (1 + size), x) < np.inf:
        return size / (1 + size)
    if (rate := find_rate(sdp, G, x, 0.0)) or noise is None:
        return rate
    factor, rate = _largest_noise(sdp, G)
    if factor >= 1:  # only a rate between those of the grid serves this noise
        return rate
    reason = "no ellipsoid within the limits can be kept invariant under this online noise"
    if factor == _LEAST_FACTOR:
        raise Infeasible(f"{reason}, nor under {_LEAST_FACTOR:g} of its radius", "online noise")
    raise noise_refusal(reason, noise, factor)


def _largest_noise(sdp: Sdp, G: Array) -> tuple[float, float]:
    """Return the largest factor on the noise's radius that some rate allows, and that rate.

    The factor has one peak over the rates, which is found by interval halving. One solve shows
    whether a rate beats the best so far, and only then is its own factor bisected.
    """

    def works(log_odds: float, factor: float) -> bool:
        noise = Disturbance(factor**2 * G, _rate(log_odds))
        return is_feasible(sdp.variant(noise, tol=FEASIBILITY_TOL), sdp.set_point.x)

    peak = float(_LOG_ODDS.mean())
    best = largest_that_works(partial(works, peak), _LEAST_FACTOR, 2.0, _RATIO)
    for spacing in _SPACINGS:
        for log_odds in (peak - spacing, peak + spacing):
            if works(log_odds, more := _RATIO * best):
                best = largest_that_works(partial(works, log_odds), more, 2.0, _RATIO)
                peak = log_odds
                break
    return best, _rate(peak)


def noise_refusal(reason: str, noise: Noise, factor: float) -> Infeasible:
    """Return the error for an online noise of which only this share has a guarantee."""
    if noise.eps is None:
        largest = f"noise.scaled({rounded(_NAMED * factor, 3, up=False):g})"
    else:
        largest = f"Noise.ball(radius={rounded(_NAMED * factor * sqrt(noise.eps), 3, up=False):g})"
    return Infeasible(
        f"{reason}. The largest online noise with a guarantee is {largest}; for more, widen the "
        "limits or record more data",
        "online noise",
    )


def settling_region(terminal: Sdp) -> Region:
    """Return the ellipsoid that the terminal gain brings the state into, and keeps it in."""
    assert terminal.disturbance is not None
    problem, best, rate = terminal.problem, terminal.step.best, terminal.disturbance.rate
    n, m = problem.data.n, problem.data.m
    P = best.P[:n, :n].copy()
    K = np.vstack([np.eye(n), best.F[:m, :n]])
    balanced, scale = balance(P)
    cost = K.T @ stage_cost(problem) @ K / scale / scale[:, None]
    # In each step, the stage cost takes at least this share off x'Px.
    decay = max(scipy.linalg.eigh(cost, balanced, eigvals_only=True)[0], 0.0)
    return Region(terminal.set_point.x, P, min(WIDER * rate / (rate + decay), 1.0) * terminal.gamma)
