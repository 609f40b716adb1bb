"""Whether any plant fits the data within the noise bound, and the prior.

If none does, the SDP may still solve, and its guarantee is false.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InconsistentData
from ..util.arrays import Array, rounded
from .energy import least_energy
from .minimax import ALLOWED, minimax
from .noise import ConfidenceSet, Energy, Noise, PerExperiment, Sensor
from .prior import KnownColumns
from .regression import Regression
from .sensor import closest_plant, outer_bound
from .shape import exact_rows, to_ball

_EXACT = 1e4  # exact data give a plant to this many times their rounding
_BELOW = 1e-3  # a bound below this share of the rounding counts as zero


class _Attempt(NamedTuple):
    plant: Array | None  # None if it found none that fits
    square: float  # the bound that it needs: an eps for a ball, and else a factor
    rows: Sequence[int]  # the samples that force that bound up


def sample_bound(noise: Noise, fit: Regression) -> Array:
    """Return the G that the SDP has for one sample. With M the regressors' second moment, each
    plant that fits has ``(plant - fit) M (plant - fit)' <= G``."""
    if isinstance(noise, Sensor):
        return outer_bound(noise, fit)
    T, p = fit.residuals.shape
    return noise.matrix(p) / T if isinstance(noise, Energy) else noise.matrix(p)


def find_fitting_plant(
    fit: Regression, noise: Noise, prior: KnownColumns | None = None
) -> Array | None:
    """Return a plant [A B] within the bound, or None if the data are exact and the bound is
    below their rounding. Raise ``InconsistentData`` if there is no such plant."""
    exact, G = fit.is_exact, sample_bound(noise, fit)
    if isinstance(noise, ConfidenceSet):
        return None if exact else fit.plant
    if not (exact and np.all(np.diag(G) <= (_BELOW * fit.rounding) ** 2)):
        if prior and (plant := _attempt(fit, noise, G, prior).plant) is not None:
            return plant
        alone = _attempt(fit, noise, G, None)
        if alone.plant is not None:
            if prior:
                raise _contradiction(prior, alone.plant)
            return alone.plant
        if not exact:
            raise _inconsistency(noise, alone)
    if prior:
        slack = _EXACT * np.linalg.norm(fit.rounding) / fit.size[prior.places]
        if np.any(np.linalg.norm(prior.misses(fit.plant), axis=1) > prior.radii + slack):
            raise _contradiction(prior, fit.plant)
    return None


def allows(fit: Regression, noise: Noise, columns: KnownColumns) -> bool:
    """Whether a plant within a bound on the noise has these columns."""
    return _attempt(fit, noise, sample_bound(noise, fit), columns).plant is not None


def check_exact_directions(fit: Regression, G: Array) -> None:
    """Raise ``InconsistentData`` if the log has noise where a singular G allows none."""
    exact = exact_rows(G, fit.rounding)
    misses = np.abs(fit.residuals @ exact.T).max(axis=0)
    if misses.max() <= 1:
        return
    row = exact[misses.argmax()]
    used, length = np.flatnonzero(row), np.linalg.norm(row)
    miss = misses.max() / length
    where = f"row {used[0]}" if len(used) == 1 else f"the direction {(row / length).round(4)}"
    raise InconsistentData(
        f"the noise bound is singular, and takes {where} of the plant as exact, but the log misses "
        f"it by up to {miss:.3g}, so a guarantee would be false. Give it a bound "
        f"as well, such as {rounded((2 * miss) ** 2, 1, up=True):g} on G's diagonal"
    )


def smallest_that_fits(noise: Noise, square: float) -> str:
    """Name the bound ``square``: an eps for a ball, and a factor on G for an ellipsoid."""
    if isinstance(noise, PerExperiment | Sensor):
        factor = np.sqrt(square if isinstance(noise, Sensor) else square / (noise.eps or 1.0))
        return f"The smallest that fits has each radius times {rounded(factor, 4, up=True):.4g}"
    value, radius = rounded(square, 4, up=True), rounded(np.sqrt(square), 4, up=True)
    if noise.eps is None:
        return f"The smallest that fits is G times {value:.4g} (its radius times {radius:.4g})"
    if isinstance(noise, Energy):
        return f"The smallest that fits is Noise.energy({value:.4g})"
    return f"The smallest that fits is eps = {value:.4g} (radius {radius:.4g})"


def _attempt(fit: Regression, noise: Noise, G: Array, prior: KnownColumns | None) -> _Attempt:
    if isinstance(noise, Sensor):
        square, plant = closest_plant(noise, fit, prior)
        return _Attempt(plant if square <= ALLOWED else None, square, ())
    unit, allowed = noise.eps or 1.0, ALLOWED
    if noise.eps is not None and G[0, 0] <= (_BELOW * fit.rounding.min()) ** 2:
        # Nothing fits, and a unit ball stands in to find what would.
        unit, allowed, G = 1.0, 0.0, sample_bound(replace(noise, eps=1.0), fit)
    white = to_ball(G, fit.rounding)
    z, r = fit.regressors, fit.residuals @ white.T
    rows, forcing = prior.as_rows(fit.plant, fit.whitening, white) if prior else None, []
    if isinstance(noise, Energy):
        square, shift = least_energy(z, r, rows)
    else:
        square, _, shift, support = minimax(z, r, enough=min(allowed, 1.0), shaped=rows)
        forcing = support[:5].tolist()
    return _Attempt(
        fit.shifted(shift, white) if square <= allowed else None, square * unit, forcing
    )


def _inconsistency(noise: Noise, attempt: _Attempt) -> InconsistentData:
    cure = "Raise the bound, or look for outliers"
    if attempt.rows:
        cure = (
            "Raise the bound, use Noise.estimate(data), or look for outliers among the samples "
            f"that force it up: {', '.join(map(str, attempt.rows))}"
        )
    return InconsistentData(
        f"no linear plant fits the data within the noise bound, so a guarantee would be false. "
        f"{smallest_that_fits(noise, attempt.square)}. {cure}"
    )


def _contradiction(prior: KnownColumns, plant: Array) -> InconsistentData:
    """``plant`` fits the data alone."""
    misses = np.linalg.norm(prior.misses(plant), axis=1)
    worst = int(np.argmax(misses / prior.radii))
    return InconsistentData(
        "the data contradict the prior: no plant is within both its radius and the noise bound, so "
        f"a guarantee would be false. A plant that fits the data is {misses[worst]:.3g} from the "
        f"prior's {prior.name(worst)}. Check the prior, or raise its radius or the noise bound"
    )
