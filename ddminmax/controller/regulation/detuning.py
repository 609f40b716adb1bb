"""A gain that leaves room for the online noise, where that of the user's weights does not.

The limited signal that the noise takes farthest gets more weight, until all fit. A gain's promise
for a higher stage cost holds for the user's too.
"""

import numpy as np

from ...errors import SolverError
from ...horizon.gain import min_max_gain
from ...horizon.noise import NoiseBound, noise_bound, tightening
from ...problem.data import Equilibrium
from ...problem.problem import Problem, stage_cost
from ...util.arrays import Array, root
from .law import RegulatorLaw, with_gain
from .records import limits_around

_ROUNDS = 30
_FIRST_WEIGHT = 0.25  # on a signal, as a share of the stage cost that the noise causes
_GROWTH = 1.6  # of that weight, in each round that finds this signal the worst
_ENOUGH = 0.85  # a detuned gain stops once the noise takes this share of the limits


def noise_shares(law: RegulatorLaw, noise: NoiseBound, limits: list[Array]) -> Array:
    """Return the share of each of the `limits_around` a set point that the noise can take."""
    return tightening(law.plants, law.gain, noise, limits, 1)[:, -1]


def detuned(
    law: RegulatorLaw, noise: NoiseBound, problem: Problem, at: Equilibrium
) -> tuple[RegulatorLaw, NoiseBound]:
    """Return the given law if the noise fits it; else the one found that it fits best."""
    limits = limits_around(problem, at)
    if not limits or (shares := noise_shares(law, noise, limits)).max() < 1:
        return law, noise
    cost, best, weights = stage_cost(problem), (shares.max(), law, noise), np.zeros(len(limits))
    K, states = np.vstack([np.eye(problem.data.n), law.gain.F]), root(noise.H).T
    first = _FIRST_WEIGHT * np.trace(cost @ K @ noise.H @ K.T) / shares.max() ** 2
    for _ in range(_ROUNDS):
        weights[shares.argmax()] = max(_GROWTH * weights[shares.argmax()], first)
        raised = cost + sum(w * M.T @ M for w, M in zip(weights, limits, strict=True))
        if (gain := min_max_gain(law.plants, raised, states)) is None:
            break
        tried = with_gain(law, gain)
        try:
            bound = noise_bound(tried.plants, tried.gain, noise.G)
        except SolverError:  # this gain's loop is too near to instability, and the next is nearer
            break
        shares = noise_shares(tried, bound, limits)
        best = min(best, (shares.max(), tried, bound), key=lambda one: one[0])
        if best[0] <= _ENOUGH:
            break
    return best[1:]
