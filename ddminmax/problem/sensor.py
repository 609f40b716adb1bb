"""The plants that fit a log whose states are off by a sensor's error.

With the errors e and the process noise w, a logged transition misses the plant by
``(e_next + w) - A e``. That lies in the ellipsoid of ``a I + b A A'``, which depends on the plant
(Bisoffi, Li, De Persis and Monshizadeh, arXiv 2402.04157). docs/models.md gives a and b.
"""

import numpy as np

from ..errors import UninformativeData
from ..identify.chance import to_unit_ball
from ..util.arrays import Array
from .minimax import ACCURACY, ALLOWED, minimax
from .noise import Sensor
from .prior import KnownColumns
from .regression import Regression

_MOST_RATIO = 0.9  # of sensor error to the states' spread; at one, the set of plants is unbounded
_MOST_STEPS = 30


def outer_bound(noise: Sensor, fit: Regression) -> Array:
    """Return a G, such that each plant that fits is in the least-squares ellipsoid of that G."""
    n, (_, b) = len(fit.plant), noise.squares
    ratio = np.sqrt(b) * np.linalg.norm(fit.whitening[:, :n], 2)
    if not ratio < _MOST_RATIO:
        raise UninformativeData(
            f"Noise.sensor hides the plant: in some direction, the logged states move by "
            f"{np.sqrt(b) / ratio:.3g} on average, and a sensor's radius of {noise.radius:.3g} "
            f"needs more than {np.sqrt(b) / _MOST_RATIO:.3g}. Excite the plant harder, or leave "
            "out the rows in which it rests"
        )
    return _ellipsoid(noise, fit.plant) / (1 - ratio) ** 2


def closest_plant(
    noise: Sensor, fit: Regression, prior: KnownColumns | None
) -> tuple[float, Array]:
    """Return the least factor on a and b that was found to fit, and its plant; or stop at one.

    The plants that fit are no convex set, so the search is local. Each step is a `minimax` in the
    last plant's ellipsoid, on states from which their likeliest errors are taken out, as in total
    least squares. That gives it the true gradient.
    """
    (n, W), (_, b) = (len(fit.plant), fit.whitening), noise.squares
    plant, moved, best = fit.plant, np.zeros(fit.plant.shape), (np.inf, fit.plant)
    for _ in range(_MOST_STEPS):
        to_ball = to_unit_ball(_ellipsoid(noise, plant))
        errors = (fit.residuals - fit.regressors @ moved.T) @ to_ball.T
        rows = prior.as_rows(plant, W, to_ball) if prior else None
        worst = max(np.sum(r**2, axis=1).max() for r in (errors, rows.r if rows else errors))
        last, best = best[0], min(best, (float(worst), plant), key=lambda pair: pair[0])
        if worst <= ALLOWED or abs(worst - last) <= ACCURACY * worst:
            break
        corrected = fit.regressors + errors @ (b * to_ball @ plant[:, :n] @ W[:, :n].T)
        shift = minimax(corrected, errors, enough=1.0, shaped=rows).shift
        moved = moved + np.linalg.solve(to_ball, shift.T)
        plant = fit.plant + moved @ W
    return best


def _ellipsoid(noise: Sensor, plant: Array) -> Array:
    A, (a, b) = plant[:, : len(plant)], noise.squares
    return a * np.eye(len(A)) + b * A @ A.T
