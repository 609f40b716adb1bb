"""Whether any plant fits the data within the noise bound.

If none does, the SDP may still solve, and its guarantee is false.
"""

import numpy as np

from ..errors import InconsistentData
from ..identify.chance import to_unit_ball
from ..util.arrays import Array, rounded
from .minimax import ACCURACY, minimax
from .noise import Bound, Noise
from .regression import Regression

# A residual may exceed the bound by this factor, as noise exactly on it does after rounding.
ALLOWED = 1 + 10 * ACCURACY


def find_fitting_plant(fit: Regression, noise: Noise) -> Array | None:
    """Return a plant [A B] within the bound, or None if the data are exact and the bound is
    below their rounding. Raise ``InconsistentData`` if there is no such plant."""
    n, exact = fit.residuals.shape[1], fit.is_exact
    G = noise.matrix(n)
    if not isinstance(noise, Bound):
        return None if exact else fit.plant
    if exact and np.all(np.diag(G) <= (1e-3 * fit.rounding) ** 2):
        return None
    bound = 1.0 if noise.eps is None else noise.eps
    to_ball = to_unit_ball(G) if noise.eps is None else np.eye(n)
    best = minimax(fit.regressors, fit.residuals @ to_ball.T, enough=bound)
    if best.upper <= bound * ALLOWED:
        return fit.shifted(best.shift, to_ball)
    if exact:
        return None
    rows = ", ".join(str(row) for row in best.rows[:5])
    raise InconsistentData(
        f"no linear plant fits the data within the noise bound, so a guarantee would be false. "
        f"{smallest_that_fits(noise, best.upper)}. Raise the bound, use Noise.estimate(data), or "
        f"look for outliers among the samples that force it up: {rows}"
    )


def smallest_that_fits(noise: Noise, square: float) -> str:
    """Name the bound ``square``: an eps for a ball, and a factor on G for an ellipsoid."""
    value, radius = rounded(square, 4, up=True), rounded(np.sqrt(square), 4, up=True)
    if noise.eps is None:
        return f"The smallest that fits is G times {value:.4g} (its radius times {radius:.4g})"
    return f"The smallest that fits is eps = {value:.4g} (radius {radius:.4g})"
