"""Set points: the way between two, the input of one that is given by its state alone, and the
error of that input."""

from collections.abc import Sequence

import numpy as np

from ..errors import Infeasible
from ..horizon.plants import Plants
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..util.arrays import Array, frozen, root
from .archive import Archive
from .online import outer_sum, relative_size

_EXACT = 1e6  # the weight on rows of a lagged state that only shift, beside the fitted ones
_ROUNDING = 1e-10  # of the data's size: a smaller drift is that of exact data


def between(start: Equilibrium, end: Equilibrium, share: float) -> Equilibrium:
    """Return the equilibrium at this share of the way from one to another."""
    return Equilibrium(*(frozen(a + share * (b - a)) for a, b in zip(start, end, strict=True)))


def estimated(problem: Problem, archive: Archive, x: Array) -> Equilibrium:
    """Return ``x`` with the input under which the fitted plant moves least from it; of several
    such inputs, the cheapest.

    Raises:
        ValueError: The data show that no input holds it still.
    """
    n, origin, plant = problem.data.n, problem.data.origin, archive.plant
    rows = np.where(np.arange(n) < problem.data.p, 1, _EXACT) / problem.fit.size[:n]
    from_cost, e = np.linalg.inv(root(problem.R)), x - origin.x
    drift, push = plant[:, :n] @ e - e, plant[:, n:] @ from_cost
    change = -np.linalg.lstsq(rows[:, None] * push, rows * drift, rcond=None)[0]
    point = Equilibrium(x, frozen(origin.u + from_cost @ change))
    try:
        archive.check_equilibrium(*point)
    except ValueError:
        raise ValueError(
            f"the data show that no input holds x = {x} still: under the best one, u = {point.u}, "
            f"it would move by about {drift + push @ change} in one step. Choose a state at which "
            "the plant can rest"
        ) from None
    return point


def drift_bound(plants: Plants, origin: Equilibrium, points: Sequence[Equilibrium]) -> Array | None:
    """Return the matrix of an ellipsoid that holds the step by which any of the plants drifts off
    these points, or off any point between them. It is the middle plant's, plus ``D Delta U z``.
    Return None if it is only rounding."""
    n, fitted = plants.D.shape
    z = np.array([np.concatenate(point) - np.concatenate(origin) for point in points])
    drifts = (z @ plants.centre.T - z[:, :n]) * (np.arange(n) < fitted)
    spread = np.linalg.norm(z @ plants.U.T, axis=1).max() * plants.D
    bound = outer_sum(drifts.T @ drifts, spread @ spread.T, plants.unit[:n])
    return bound if relative_size(bound, plants.unit) > _ROUNDING else None


def too_doubtful(set_point: Equilibrium) -> Infeasible:
    """Return the refusal of a set point whose drift, with any online noise, has no guarantee."""
    return Infeasible(
        f"the limits cannot be kept at x = {set_point.x}, given the doubt about the input that "
        "holds that state, and any online noise. Choose a set point farther from the limits or "
        "nearer the data, record more samples, or give the input if it is known",
        "online noise",
    )
