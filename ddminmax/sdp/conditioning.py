"""Coordinates in which the SDP is well scaled, whatever the user's units.

States are chosen so that the least-squares plant's Riccati solution is the identity and the noise
ellipsoid is diagonal; inputs so that R + B'PB is the identity. The optimal H and gamma are then
near one for a unit state.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..problem.consistency import sample_bound
from ..problem.data import last_input
from ..problem.ellipsoids import axes_of, is_singular
from ..problem.noise import Sensor
from ..problem.problem import Problem, stage_cost
from ..problem.regression import Regression
from ..util.arrays import Array, Mask, balance, block_diagonal
from ..util.riccati import lqr_by_doubling

# Under a rate limit, the coordinates are chosen as if a change of the input cost this share of what
# the input itself does. More suits tight rate limits, and less suits loose ones.
_CHANGE_WEIGHT = 0.1
_ROUNDING = 1e-12  # the rounding error of a fitted plant, on signals scaled to the data's size


class Coordinates(NamedTuple):
    """The change of coordinates, and the problem's matrices after it."""

    to_state: Array  # conditioned state = to_state @ x
    from_state: Array
    from_input: Array  # u = from_input @ conditioned input
    from_both: Array  # those two on a diagonal
    plant: Array  # the least-squares [A B], conditioned and divided by the decay
    cost: Array  # C, with |C [x; u]|^2 the stage cost
    radius: float  # the noise ellipsoid's longest semi-axis; zero for exact data
    noise: Array  # its squared semi-axes over radius^2; some may be zero
    noise_term: Array  # E in the LMIs: `noise` on a diagonal, or a full matrix for sensor noise
    uncertainty: Array  # the regressors' whitening times radius / decay; no rows for exact data
    stabilisable: bool  # False if a plant that fits the data cannot be stabilised


def condition(problem: Problem) -> Coordinates:
    """Choose the coordinates for a problem. They depend on its weights, but not on its limits'
    sizes or its set point."""
    fit, fitting_plant, n = problem.fit, problem.fitting_plant, problem.data.n
    cost, p = stage_cost(problem), fit.residuals.shape[1]
    # Start from signals that are scaled to their size in the data, and a cost of size one.
    plant = fit.plant * fit.size / fit.size[:n, None] / problem.decay
    weights = cost * fit.size * fit.size[:, None]
    unit = weights[:n, :n].trace()
    A, B, Q, R = plant[:, :n], plant[:, n:], weights[:n, :n] / unit, weights[n:, n:] / unit
    P, stabilisable = _riccati(A, B, Q, R)
    if stabilisable and (rate := problem.task.inputs.rate) is not None:
        last = last_input(problem.data) * fit.size[:n] / fit.size[n:, None]
        P = _riccati_of_changes(A, B, Q, R, P, last, np.isfinite(rate))

    to_state = _factor(unit * P) / fit.size[:n]
    radius, noise, rank = 0.0, np.zeros(n), 0
    if fitting_plant is not None:
        G = sample_bound(problem.noise, fit)
        factor = axes_of(G)[0] if is_singular(G) else _factor(G).T
        axes, lengths, _ = np.linalg.svd(to_state[:, :p] @ factor)
        rank = factor.shape[1]
        to_state = axes.T @ to_state
        radius = lengths[0]
        noise[:rank] = (lengths / lengths[0]) ** 2
    # In the directions without noise, the axes are the log's principal components. Limits make H
    # small where the log varies little, and that loses no precision along a coordinate axis.
    if len(free := to_state[rank:]):
        spread = fit.size[:n, None] * np.linalg.pinv(fit.whitening * fit.size)[:n]
        free[:] = np.linalg.svd(free @ spread)[0].T @ free
    from_state = fit.size[:n, None] * np.linalg.inv(to_state * fit.size[:n])
    from_input = fit.size[n:, None] * np.linalg.inv(_factor(unit * (R + B.T @ P @ B)))
    from_both = block_diagonal(from_state, from_input)
    uncertainty = radius / problem.decay * fit.whitening @ from_both
    is_hopeless = not stabilisable and (fitting_plant is None or (fitting_plant == fit.plant).all())
    E = np.diag(np.concatenate([noise, np.zeros(len(uncertainty))]) if radius else noise)
    if radius and isinstance(problem.noise, Sensor):
        E = _sensor_term(problem.noise, fit, to_state / radius)
    return Coordinates(
        to_state=to_state,
        from_state=from_state,
        from_input=from_input,
        from_both=from_both,
        plant=to_state @ fit.plant @ from_both / problem.decay,
        cost=block_diagonal(_factor(cost[:n, :n]) @ from_state, _factor(cost[n:, n:]) @ from_input),
        radius=float(radius),
        noise=noise,
        noise_term=E,
        uncertainty=uncertainty if radius else uncertainty[:0],
        stabilisable=not is_hopeless,
    )


def _sensor_term(noise: Sensor, fit: Regression, to_residual: Array) -> Array:
    """Return the bound ``diag(a I, b I, 0)`` on the errors of [x_next; -x; -u], mapped to the
    coordinates of the vectors v in `store.py`."""
    (a, b), (n, channels) = noise.squares, fit.plant.shape
    on_next = np.vstack([to_residual, np.zeros((channels, n))])
    on_state = np.vstack([to_residual @ fit.plant[:, :n], fit.whitening[:, :n]])
    return a * on_next @ on_next.T + b * on_state @ on_state.T


def _riccati_of_changes(
    A: Array, B: Array, Q: Array, R: Array, P: Array, last: Array, limited: Mask
) -> Array:
    """Return the cost-to-go if changing a ``limited`` input had a cost.

    The last input may weigh next to nothing in P, while a rate limit keeps the ellipsoid thin in
    that direction. H would then spread over more decades than the solver has digits for.
    """
    W = _CHANGE_WEIGHT * np.diag(np.diag(R + B.T @ P @ B) * limited)
    try:
        return scipy.linalg.solve_discrete_are(A, B, Q + last.T @ W @ last, R + W, s=-last.T @ W)
    except (np.linalg.LinAlgError, ValueError):
        return P


def _factor(matrix: Array) -> Array:
    """Return a square M with M'M equal to ``matrix``, or to the nearest definite matrix."""
    try:
        return np.asarray(np.linalg.cholesky(matrix).T)
    except np.linalg.LinAlgError:
        balanced, scale = balance(matrix)
        values, vectors = np.linalg.eigh(balanced)
        return np.sqrt(np.maximum(values, 1e-16))[:, None] * vectors.T * scale


def _stabilisable(A: Array, B: Array) -> bool:
    """Apply the Hautus test, to within the rounding of a fit."""
    pencils = (
        np.hstack([A - mode * np.eye(len(A)), B])
        for mode in np.linalg.eigvals(A)
        if abs(mode) > 1 - _ROUNDING
    )
    return all(np.linalg.svd(pencil, compute_uv=False)[-1] > _ROUNDING for pencil in pencils)


def _riccati(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, bool]:
    """Return the nominal cost-to-go, and whether the plant is stabilisable. Where there is no
    such cost, Q stands in: the choice of coordinates affects the accuracy, but not the optimum."""
    P = lqr_by_doubling(A, B, Q, R)
    if (P is None or P.max() > 1 / _ROUNDING) and not _stabilisable(A, B):
        return Q, False
    if P is None:
        try:
            P = scipy.linalg.solve_discrete_are(A, B, Q, R)
            np.linalg.cholesky(P - Q / 2)
        except (np.linalg.LinAlgError, ValueError):
            return Q, True
    return P, True
