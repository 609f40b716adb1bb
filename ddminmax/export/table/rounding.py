"""A solver's answer as a table's entry: rounded, and certified again with its rounding errors.

Here e is the state less the set point, and |e| is sqrt(e'Pe). The answer was solved with a
*margin*: e'Pe falls by that share more than it must. An error d in the input then gives, on every
plant that fits the data,

    sqrt(|next e|^2 + stage cost)  <=  sqrt(1 - margin) |e| + sum_i effect_i |d_i|

So the margin pays for d, and for the error in |e| itself. Both are bounded by a forward error
analysis in the standard model of floating point. docs/export.md states the result.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.linalg import norm

from ...controller.fallback import rounded_down
from ...sdp.program import Sdp
from ...util.arrays import Array, balance
from ..spelling import Real

# The least unit roundoff that is assumed. It covers the rounding of P, and of the bounds below.
_FINEST = 1e-13


class Entry(NamedTuple):
    """A gain, and the ellipsoid in which it is certified."""

    factor: Any  # upper triangular; the value, or cost bound, at e is |factor e|^2
    gain: Any
    level: Any  # the largest value at which the entry is valid
    margin: Any  # the least margin that pays for its rounding
    resolution: Any  # by how much the square root of the value may miss its decrease


def stacked(entries: list[Entry], dtype: Any = float) -> Entry:
    """Return the fields of some entries as arrays, with the entries along the first axis."""
    return Entry(*(np.array(field, dtype) for field in zip(*entries, strict=True)))


def unit_roundoff(real: Real) -> float:
    return max(float(np.finfo(real).eps) / 2, _FINEST)


def round_entry(sdp: Sdp, F: Array, P: Array, least: float, real: Real) -> Entry | None:
    """Return the entry for the gain F and the matrix P, or None if this precision is too coarse.
    Its level must be at least ``least``, below which it would not withstand the online noise."""
    n, unit, tiny = len(P), unit_roundoff(real), float(np.finfo(real).tiny)
    balanced, scale = balance(P)
    M = np.linalg.cholesky(balanced).T * scale
    inverse = scipy.linalg.solve_triangular(M, np.eye(n))
    extent = norm(inverse, axis=1)  # |e_j| <= extent_j |e|

    # Each error bound has two parts: a share of |e|, and a constant. That of a product with e
    # covers the rounding of x, of the set point, of the matrix and of each operation (the standard
    # bound on an inner product, with 1% for terms of second order).
    x_size, u_size = (np.abs(part) + tiny / unit for part in sdp.set_point)
    on_state = 1.01 * unit * np.array([(n + 6) * extent, 2 * x_size]).T
    on_input = (np.abs(F) + tiny / unit) @ on_state + np.outer(u_size, [0, 2.02 * unit * (n + 1)])
    on_input[:, 1] -= 2.02 * unit * n * np.abs(sdp.set_point.u)  # it is added once, at the end
    norm_share, norm_error = norm((np.abs(M) + tiny / unit) @ on_state, axis=0)
    norm_share += (n + 1) * unit
    if not norm_share < 0.1:
        return None
    # The stored factor is enlarged, so that the norm that the C computes is at least
    # |e| - norm_error, and at most stretch |e| + norm_error.
    stretch = (1 + norm_share) / (1 - norm_share)
    norm_error = 2 * (norm_error + np.sqrt(n * tiny))
    # Rounding the input adds at most input_share |e| + input_error to the left side above.
    input_share, input_error = _effects(sdp, M) @ on_input

    errors = np.vstack([on_state, on_input])
    largest = float(np.finfo(real).max)
    radius = min(  # of the largest ellipsoid in which the limits hold, and nothing overflows
        np.sqrt(largest) / 4,
        largest / 4 / max(1.0, extent.max(), (np.abs(F) @ extent).max()),
        *(1 / norm(limit @ inverse, 2) for limit in sdp.limits if limit.shape[1] == n),
        *(_radius(limit, F, inverse, errors) for limit in sdp.limits if limit.shape[1] > n),
    )
    level = rounded_down(max(radius * (1 - 4 * unit) - norm_error, 0.0) ** 2, real)[()]
    radius = np.sqrt(float(level)) + norm_error
    # The norm must contract by this factor for the next state to stay within the level.
    shrink = (radius - 2 * norm_error - stretch * input_error) / (stretch * radius) - input_share
    overflows = max(np.abs(M).max(), np.abs(F).max()) >= largest / 2
    if overflows or not (shrink > 0 and radius**2 >= least):
        return None
    factor = (M / (1 - norm_share)).astype(real)
    resolution = stretch * input_error + 2 * norm_error
    return Entry(factor, F.astype(real), level, 1 - shrink**2, float(resolution))


def _effects(sdp: Sdp, M: Array) -> Array:
    """Bound what a unit error in each input adds to the root of the next value and the cost.

    It has three terms: the least-squares plant's response, the stage cost, and the uncertainty. At
    z = [x; u], any plant that fits differs from that one by up to |U z| times the noise set.
    """
    coordinates, n = sdp.coordinates, len(M)
    to_input, measure = np.linalg.inv(coordinates.from_input), M @ coordinates.from_state
    nominal, uncertain, cost = (
        norm(matrix[:, n:] @ to_input, axis=0)
        for matrix in (measure @ coordinates.plant, coordinates.uncertainty, coordinates.cost)
    )
    return nominal + norm(measure * np.sqrt(coordinates.noise), 2) * uncertain + cost


def _radius(limit: Array, F: Array, inverse: Array, errors: Array) -> float:
    """Return the largest |e| at which ``|limit [e; F e]| <= 1`` holds despite the errors."""
    relative, fixed = norm(np.abs(limit) @ errors, axis=0)
    return float((1 - fixed) / (norm(limit @ np.vstack([inverse, F @ inverse]), 2) + relative))


def cost_bounds(factors: Any, errors: Any) -> Any:
    """Return the value of each entry (K, n, n) at each e (..., n), as (..., K)."""
    products = errors @ factors.reshape(-1, factors.shape[-1]).T
    return np.square(products).reshape(*errors.shape[:-1], *factors.shape[:2]).sum(axis=-1)
