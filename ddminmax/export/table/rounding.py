"""An answer as a table's entry: rounded, and certified again with all errors of its evaluation.

The answer was solved with a *margin*: it shrinks e'Pe by that share more than it must. With |e| the
norm of P, an error d in the input then gives, on every plant that fits,

    sqrt(|e+|^2 + stage cost)  <=  sqrt(1 - margin) |e| + sum_i effect_i |d_i|

so the margin pays for d, and for the error of the value itself. docs/export.md has the result.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import solve_triangular

from ...controller.fallback import rounded_down
from ...sdp.program import Sdp
from ...util.arrays import Array, balance

# Rounding is never taken as finer than this, which covers that of the bounds below, and of P.
_FINEST = 1e-13


class Entry(NamedTuple):
    factor: Any  # upper triangular; the value at e is |factor e|^2
    gain: Any
    level: Any  # the largest value at which it holds
    margin: float  # the least that its certificate needs
    resolution: float  # by how much the root of the value may miss its decrease


def unit_error(real: type[np.floating]) -> float:
    return max(float(np.finfo(real).eps) / 2, _FINEST)


def round_entry(
    sdp: Sdp, F: Array, P: Array, least: float, real: type[np.floating]
) -> Entry | None:
    """Return the entry, or None if this type cannot hold it.

    Args:
        least: The least level at which the answer withstands the online noise.
    """
    n, unit, tiny = len(P), unit_error(real), float(np.finfo(real).tiny)
    balanced, scale = balance(P)
    M = np.linalg.cholesky(balanced).T * scale
    inverse = solve_triangular(M, np.eye(n))
    extent = norm(inverse, axis=1)  # |e_j| <= extent_j |e|

    # Each error has two parts: one in proportion to |e|, and one that is fixed. That of a product
    # with e covers the rounding of x, of the set point, of the matrix and of each operation.
    x_size, u_size = (np.abs(part) + tiny / unit for part in sdp.set_point)
    on_state = 1.01 * unit * np.array([(n + 6) * extent, 2 * x_size]).T
    on_input = (np.abs(F) + tiny / unit) @ on_state + np.outer(u_size, [0, 2.02 * unit * (n + 1)])
    on_input[:, 1] -= 2.02 * unit * n * np.abs(sdp.set_point.u)  # it is added once, at the end
    blur, haze = norm((np.abs(M) + tiny / unit) @ on_state, axis=0)
    blur += (n + 1) * unit
    if not blur < 0.1:
        return None
    # The stored factor is so enlarged that the computed norm is in [|e| - haze, spread |e| + haze].
    spread, haze = (1 + blur) / (1 - blur), 2 * (haze + np.sqrt(n * tiny))
    push, shove = _effects(sdp, M) @ on_input

    largest = float(np.finfo(real).max)
    radius = min(  # of the largest ellipsoid in which the limits hold, and nothing overflows
        np.sqrt(largest) / 4,
        largest / 4 / max(1.0, extent.max(), (np.abs(F) @ extent).max()),
        *(1 / norm(limit @ inverse, 2) for limit in sdp.state_limits),
        *(
            _radius(limit, F, inverse, np.vstack([on_state, on_input]))
            for limit in sdp.input_limits
        ),
    )
    level = rounded_down(max(radius * (1 - 4 * unit) - haze, 0.0) ** 2, real)[()]
    radius = np.sqrt(float(level)) + haze
    shrink = (radius - 2 * haze - spread * shove) / (spread * radius) - push
    if not (
        shrink > 0 and radius**2 >= least and max(np.abs(M).max(), np.abs(F).max()) < largest / 2
    ):
        return None
    factor, resolution = (M / (1 - blur)).astype(real), spread * shove + 2 * haze
    return Entry(factor, F.astype(real), level, 1 - shrink**2, float(resolution))


def _effects(sdp: Sdp, M: Array) -> Array:
    """Bound what a unit error in each input adds to the root of the next value and the cost.

    Every plant that fits is within the noise ellipsoid times |U z| of the least-squares one at z.
    """
    coordinates, n = sdp.coordinates, len(M)
    to_input, measure = np.linalg.inv(coordinates.from_input), M @ coordinates.from_state
    moved, doubted, paid = (
        norm(matrix[:, n:] @ to_input, axis=0)
        for matrix in (measure @ coordinates.plant, coordinates.uncertainty, coordinates.cost)
    )
    return moved + norm(measure * np.sqrt(coordinates.noise), 2) * doubted + paid


def _radius(limit: Array, F: Array, inverse: Array, errors: Array) -> float:
    """Return the largest |e| at which ``|limit [e; F e]| <= 1`` holds despite the errors."""
    relative, fixed = norm(np.abs(limit) @ errors, axis=0)
    return float((1 - fixed) / (norm(limit @ np.vstack([inverse, F @ inverse]), 2) + relative))


def values(factors: Any, errors: Any) -> Any:
    """Return the value of each entry (K, n, n) at each e (..., n), as (..., K)."""
    products = errors @ factors.reshape(-1, factors.shape[-1]).T
    return np.square(products).reshape(*errors.shape[:-1], *factors.shape[:2]).sum(axis=-1)
