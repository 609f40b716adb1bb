"""Set points: their check against the data, the input of one that is given by its state alone,
and a bound on the drift that the error of such an input causes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Infeasible
from ..horizon.plants import Plants
from ..problem.data import Equilibrium, equilibrium
from ..util.arrays import Array, frozen, root, vector
from .online import outer_sum, relative_size
from .samples import Samples

_SHIFT_WEIGHT = 1e6  # on the rows of a lagged state that only shift past samples: they are exact
_ROUNDING = 1e-10  # a drift below this share of the data's size is only rounding


def between(start: Equilibrium, end: Equilibrium, share: float) -> Equilibrium:
    """Return the equilibrium at this share of the way from one to another."""
    return Equilibrium(*(frozen(a + share * (b - a)) for a, b in zip(start, end, strict=True)))


def checked_set_point(samples: Samples, x: ArrayLike, u: ArrayLike | None) -> Equilibrium:
    """Return ``(x, u)``, with the `_steady_input` if ``u`` is None.

    Raises:
        ValueError: The data show that it is no equilibrium.
    """
    data = samples.problem.data
    steady = _steady_input(samples, vector("x", x, data.n)) if u is None else u
    point = equilibrium("set point", (x, steady), data.n, data.m)
    if samples.allow_equilibrium(*point):
        return point
    z = np.concatenate(point) - np.concatenate(data.origin)
    moving = f"would move by about {samples.plant @ z - z[: data.n]} in one step"
    if u is None:
        raise ValueError(
            f"the data show that no input holds x = {point.x} still: under the best one, "
            f"u = {point.u}, it {moving}. Choose a state at which the plant can rest"
        )
    raise ValueError(
        f"the data show that x = {point.x}, u = {point.u} is no equilibrium: the state {moving}. "
        "Give the input that holds this state still"
    )


def _steady_input(samples: Samples, x: Array) -> Array:
    """Return the input under which the fitted plant moves least from ``x``, by least squares. Of
    several such inputs, it is the one that R makes cheapest."""
    problem, n, (A, B) = samples.problem, len(x), np.hsplit(samples.plant, [len(x)])
    weights = np.where(np.arange(n) < problem.data.p, 1, _SHIFT_WEIGHT) / problem.fit.size[:n]
    from_cost = np.linalg.inv(root(problem.R))
    e = x - problem.data.origin.x
    change = np.linalg.lstsq(weights[:, None] * B @ from_cost, weights * (e - A @ e), rcond=None)[0]
    return problem.data.origin.u + from_cost @ change


def drift_bound(plants: Plants, origin: Equilibrium, points: Sequence[Equilibrium]) -> Array | None:
    """Return the matrix of an ellipsoid that contains the step by which any of the plants drifts
    off these points, or off any point between them. That step is the central plant's, plus
    ``D Delta U z``. Return None if it is only rounding."""
    n, fitted = plants.D.shape
    z = np.array([np.concatenate(point) - np.concatenate(origin) for point in points])
    drifts = (z @ plants.centre.T - z[:, :n]) * (np.arange(n) < fitted)
    spread = np.linalg.norm(z @ plants.U.T, axis=1).max() * plants.D
    bound = outer_sum(drifts.T @ drifts, spread @ spread.T, plants.unit[:n])
    return bound if relative_size(bound, plants.unit) > _ROUNDING else None


def drift_refusal(set_point: Equilibrium) -> Infeasible:
    """Return the error for a set point whose drift, with any online noise, has no guarantee."""
    return Infeasible(
        f"the limits cannot be kept at x = {set_point.x}, given the doubt about the input that "
        "holds that state, and any online noise. Choose a set point farther from the limits or "
        "nearer the data, record more samples, or give the input if it is known",
        "online noise",
    )
