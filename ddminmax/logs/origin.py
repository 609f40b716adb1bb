"""The operating point around which a logged plant is taken to be linear."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ShortLog
from ..identify.fits import Evidence
from ..problem.data import Equilibrium, equilibrium
from ..util.arrays import Array, IntArray, real


def operating_point(
    origin: Any, x: Array, u: Array, starts: IntArray, evidence: Callable[[], Evidence]
) -> Equilibrium:
    """Resolve ``origin`` on a log whose one-step transitions begin at the rows ``starts``."""
    n, m = x.shape[1], u.shape[1]
    if not isinstance(origin, str):
        pair = None if origin is None else _pair(origin, n, m)
    elif origin == "mean":
        pair = np.nanmean(x, axis=0), np.nanmean(u, axis=0)
    elif origin == "first":
        pair = _at_rest(x, u, starts)
    elif origin == "fit":
        if not evidence().fits:
            raise ShortLog("the log is too short to fit an origin; record more rows, or state one")
        point = evidence().best.model.nearest_equilibrium()
        pair = point[:n], point[n:]
    else:
        raise ValueError(f'origin must be "first", "mean", "fit" or numbers, not {origin!r}')
    return equilibrium("origin", pair, n, m)


def _pair(origin: Any, n: int, m: int) -> tuple[Any, Any]:
    if isinstance(origin, tuple | list) and len(origin) == 2 and not all(map(np.isscalar, origin)):
        return origin[0], origin[1]
    values = real("origin", origin)
    if values.ndim > 1 or values.size not in (n, n + m):
        raise ValueError(
            f"origin must be {n + m} numbers (the states, then the inputs), {n} (the states, with "
            f"the inputs at zero) or a pair (x, u), not of shape {values.shape}"
        )
    values = values.ravel()
    return values[:n], values[n:] if values.size > n else np.zeros(m)


def _at_rest(x: Array, u: Array, starts: IntArray) -> tuple[Array, Array]:
    """Take the first complete row's state, and whichever input fits better: zero or that row's.

    A log often begins with the input already stepped, so the row's own input need not be the one
    that held the plant there.
    """
    first = np.argmin(np.isnan(x).any(axis=1) | np.isnan(u).any(axis=1))
    start, (n, m) = x[first], (x.shape[1], u.shape[1])
    # The triangular factor of a QR decomposition gives the same fits as the whole log does.
    columns = np.hstack([x[starts] - start, u[starts] - u[first], u[starts], x[starts + 1] - start])
    factor = np.linalg.qr(columns, mode="r")
    sizes = np.linalg.norm(factor, axis=0)
    before, held, free, after = np.hsplit(factor / np.where(sizes, sizes, 1), [n, n + m, n + 2 * m])
    is_held = _misfit(np.hstack([before, held]), after) <= _misfit(np.hstack([before, free]), after)
    return start, u[first] if is_held else np.zeros(m)


def _misfit(regressors: Array, targets: Array) -> float:
    """Fit a linear model by least squares, and return the sum over the states of the logarithm of
    the squared residual. Comparing such sums does not depend on the states' units."""
    residuals = targets - regressors @ np.linalg.lstsq(regressors, targets, rcond=None)[0]
    floor = 1e-20  # an exact fit is not made better by its rounding errors
    return float(np.log(np.maximum(np.sum(residuals**2, axis=0), floor)).sum())
