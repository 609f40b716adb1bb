"""One ellipsoid that holds every plant that fits the data, as a norm-bounded uncertainty.

Under a bound on the noise, each sample allows its own set of plants. Any nonnegative weights on
those, which are the SDP's multipliers, give one ellipsoid around them all (the S-procedure).
"""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..sdp.program import Sdp
from ..util.arrays import Array, root


class Plants(NamedTuple):
    """``x_next = centre z + D Delta U z`` for z = [x; u] and any Delta of norm at most one."""

    centre: Array
    D: Array
    U: Array
    unit: Array  # the typical size of each entry of z

    def scaled(self) -> "Plants":
        """Return the same plants on z over `unit`."""
        rows = self.unit[: len(self.centre), None]
        centre, D, U = self.centre * self.unit / rows, self.D / rows, self.U * self.unit
        return Plants(centre, D, U, np.ones_like(self.unit))


def confidence_set(problem: Problem) -> Plants:
    """Return its confidence set, which is such an ellipsoid. Exact data leave one plant."""
    fit, fitting_plant, n = problem.fit, problem.fitting_plant, problem.data.n
    p = fit.residuals.shape[1]
    D = np.zeros((n, p))
    if fitting_plant is not None:
        factor = root(problem.noise.matrix(p)).T
        D[:p, : factor.shape[1]] = factor
    return Plants(fit.plant, D, fit.whitening, fit.size)


def weighed_by(sdp: Sdp, multipliers: Array | None = None) -> Plants:
    """Return the ellipsoid of some multipliers, by default those of the SDP's certified answer.

    With M the sum of their terms, each plant that fits has ``[I, E] M [I, E]' <= 0``, where E is
    its distance from the least-squares plant. Completing the square gives the ellipsoid.
    """
    coordinates, fit = sdp.coordinates, sdp.problem.fit
    n, p = len(fit.plant), fit.residuals.shape[1]
    if not coordinates.radius:
        return confidence_set(sdp.problem)
    M = _sum_of_terms(sdp, sdp.multipliers() if multipliers is None else multipliers)
    to_white = np.linalg.inv(np.linalg.cholesky(M[n:, n:]))
    cross, from_state = M[:n, n:] @ to_white.T, coordinates.from_state[:p]
    U = to_white @ (coordinates.radius * fit.whitening)
    width = root(from_state @ (cross @ cross.T - M[:n, :n]) @ from_state.T).T
    centre, D = fit.plant.copy(), np.zeros((n, p))
    centre[:p] -= from_state @ cross @ U
    D[:p, : width.shape[1]] = width
    return Plants(centre, D, U, fit.size)


def _sum_of_terms(sdp: Sdp, multipliers: Array) -> Array:
    """Return the sum of ``t_j (V_j - E)`` in the decrease block of `sdp/blocks.py`."""
    store, lmi, side = sdp.step.store, sdp.step.lmi, len(sdp.step.store.screen)
    on_groups, on_samples = np.split(multipliers, [store.groups])
    used, corner = np.flatnonzero(on_samples), np.s_[: lmi.rows, : lmi.rows]
    means = (on_groups @ store.means[: store.groups, : side * side]).reshape(side, side)
    v = store.samples.vectors[: lmi.rows, used]
    E = lmi.noise[corner]
    return means[corner] + (v * on_samples[used]) @ v.T - multipliers.sum() * E
