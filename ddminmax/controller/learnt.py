"""Multiplier weights learnt offline."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..problem.multipliers import weights
from ..problem.problem import Problem, facts
from ..util.arrays import real
from .controller import Controller


def learn_multipliers(problem: Problem, states: ArrayLike) -> sparse.csc_array:
    """Return weights (T, k) for ``Controller(multipliers=...)``: a column per given state.

    Each column is the per-sample optimum at one state, so gamma there is unchanged, while a step's
    size no longer depends on T.

    Args:
        states: One state (n,) or several (k, n), typical of the loop and all feasible.
    """
    controller = Controller(problem)
    points, n = real("states", states), problem.data.n
    if points.size == 0 or points.ndim > 2 or (n > 1 and points.shape[-1:] != (n,)):
        raise ValueError(f"states must have shape ({n},) or (k, {n}), not {points.shape}")
    columns, scales = [], facts(problem).fit.weights
    for x in points.reshape(-1, n):
        tau = controller.solve(x).tau
        tau = tau if scales is None else tau / scales**2  # weights apply to the scaled samples
        if tau.any():
            columns.append(sparse.csc_array(tau[:, None]))
    if not columns and facts(problem).fitting_plant is not None:
        raise ValueError("states must include one that is not the equilibrium")
    D = weights(sparse.hstack(columns) if columns else np.ones(problem.data.T), problem.data.T)
    assert D is not None
    return D
