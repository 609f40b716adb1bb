"""What a controller can do away from its loop: how far out it can start, and its gamma at states
that no choice of multipliers was fitted to."""

from collections.abc import Callable
from math import inf, nan
from typing import Any

import numpy as np

from ..controller.controller import Controller
from ..controller.settings import clone
from ..errors import Infeasible, SolverError
from ..problem.problem import Problem
from ..sdp.conditioning import condition
from ..util.arrays import Array
from ..util.bisection import largest_that_works

_FARTHEST = 1e6  # a reach above this counts as infinite, and one below its inverse as zero
_ACCURACY = 1.01
_UNSEEN = 20  # states for each seed


def survey(controller: Any, problem: Problem, x0: Array, seed: int) -> dict[str, Any]:
    """Return a run's ``reach`` and ``unseen``, for a `Controller` or a `GainTable`."""
    centre, gamma = controller.set_point.x, _gamma_of(controller)
    if (x0 == centre).all():
        return {"reach": nan}
    reach = _reach(lambda multiple: gamma(centre + multiple * (x0 - centre)) < inf)
    if reach == 0:  # with no gain next to the set point, there is none at any state
        return {"reach": reach, "unseen": (inf,) * _UNSEEN}
    states = centre + _unseen_errors(problem, x0 - centre, seed)
    return {"reach": reach, "unseen": tuple(map(gamma, states))}


def _reach(works: Callable[[float], bool]) -> float:
    """Return the largest multiple of x0, about the set point, that has a certified answer.

    A state nearer the set point than a feasible one is feasible too, so bisection finds the edge.
    It does so to 1%, from inside.
    """
    if works(1.0):
        return inf if works(_FARTHEST) else largest_that_works(works, 1.0, _FARTHEST, _ACCURACY)
    return largest_that_works(works, 1 / _FARTHEST, 1.0, _ACCURACY) if works(1 / _FARTHEST) else 0.0


def _unseen_errors(problem: Problem, first: Array, seed: int) -> Array:
    """Draw errors in all directions, from near the set point to as far as the first one is.
    Distance is measured by the fitted plant's LQR cost, so that the states' units play no part."""
    coordinates = condition(problem)
    directions = np.random.default_rng([seed, 5]).normal(size=(_UNSEEN, len(first)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = np.linalg.norm(coordinates.to_state @ first) * np.arange(1, _UNSEEN + 1) / _UNSEEN
    return distances[:, None] * directions @ coordinates.from_state.T


def _gamma_of(controller: Any) -> Callable[[Array], float]:
    """Return gamma as a function of the state, which is infinite where nothing is certified.

    Gamma depends on neither backend nor budget, so a native copy without a budget finds it. With
    ``hold``, an infeasible step is not diagnosed, which saves time.
    """
    if isinstance(controller, Controller):
        unlimited = {"max_iterations": None, "time_limit": None}
        controller = clone(controller, backend="native", hold=True, verbose=False, **unlimited)

    def gamma(x: Array) -> float:
        try:
            solution = controller.solve(x)
        except (Infeasible, SolverError):
            return inf
        return solution.gamma if solution.certified else inf

    return gamma
