"""One ellipsoid that holds every plant that fits the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled.records import DECREASE
from ..problem.problem import Problem, facts
from ..sdp.assembly import square
from ..sdp.program import Sdp
from ..util.arrays import Array, root


class Plants(NamedTuple):
    """``x_next = centre z + D Delta U z`` for z = [x; u] and any Delta of norm at most one."""

    centre: Array
    D: Array
    U: Array
    unit: Array  # the usual size of each entry of z

    def scaled(self) -> "Plants":
        """Return the same plants on z over `unit`."""
        rows = self.unit[: len(self.centre), None]
        centre, D, U = self.centre * self.unit / rows, self.D / rows, self.U * self.unit
        return Plants(centre, D, U, np.ones_like(self.unit))


def confidence_set(problem: Problem) -> Plants:
    """A confidence set is such an ellipsoid already, and exact data leave one plant."""
    (_, _, fit, fitting_plant), n = facts(problem), problem.data.n
    p = fit.residuals.shape[1]
    D = np.zeros((n, p))
    if fitting_plant is not None:
        factor = root(problem.noise.matrix(p)).T
        D[:p, : factor.shape[1]] = factor
    return Plants(fit.plant, D, fit.whitening, fit.size)


def weighed_by(sdp: Sdp) -> Plants:
    """Return the ellipsoid of the multipliers in the SDP's certified answer.

    With M the sum of their terms, each plant that fits has ``[I, E] M [I, E]' <= 0``, where E is
    its distance from the least-squares plant. Completing the square gives the ellipsoid.
    """
    step, coordinates, fit = sdp.step, sdp.coordinates, facts(sdp.problem).fit
    (n, channels), rows, p = fit.plant.shape, step.lmi.rows, fit.residuals.shape[1]
    if rows == n:
        return confidence_set(sdp.problem)
    M = square(step.best.linear, step.lmi.cones[DECREASE])[:rows, :rows].copy()
    M = np.triu(M) + np.triu(M, 1).T
    H = np.zeros((n, channels))
    H[step.lmi.entry_column, step.lmi.entry_row] = step.best.y[: step.lmi.core - 1]
    M[:n, :n] -= H[:, :n] + np.triu(H[:, :n], 1).T
    to_white = np.linalg.inv(np.linalg.cholesky(M[n:, n:]))
    cross, from_state = M[:n, n:] @ to_white.T, coordinates.from_state[:p]
    U = to_white @ (coordinates.radius * fit.whitening)
    width = root(from_state @ (cross @ cross.T - M[:n, :n]) @ from_state.T).T
    centre, D = fit.plant.copy(), np.zeros((n, p))
    centre[:p] -= from_state @ cross @ U
    D[:p, : width.shape[1]] = width
    return Plants(centre, D, U, fit.size)


def mixed(ellipsoids: Sequence[Plants], weights: Sequence[float]) -> Plants:
    """Return the ellipsoid of a weighted sum of their multipliers, which holds all that they share.

    Each is ``(Th - centre) W (Th - centre)' <= D D'``, with W the inverse of U'U.
    """
    first, p = ellipsoids[0], ellipsoids[0].D.shape[1]
    scaled, roots = [one.scaled() for one in ellipsoids], np.sqrt(weights)
    factors = [w * np.linalg.inv(one.U).T for one, w in zip(scaled, roots, strict=True)]
    shifts = [
        M @ (one.centre - scaled[0].centre)[:p].T for M, one in zip(factors, scaled, strict=True)
    ]
    basis, factor = np.linalg.qr(np.vstack(factors))
    along = basis.T @ np.vstack(shifts)
    apart = np.vstack(shifts) - basis @ along
    widths = np.hstack([w * one.D[:p] for one, w in zip(scaled, roots, strict=True)])
    width, rows = root(widths @ widths.T - apart.T @ apart).T, first.unit[:p, None]
    centre, D = first.centre.copy(), np.zeros_like(first.D)
    centre[:p] += rows * np.linalg.solve(factor, along).T / first.unit
    D[:p, : width.shape[1]] = rows * width
    return Plants(centre, D, np.linalg.inv(factor).T / first.unit, first.unit)
