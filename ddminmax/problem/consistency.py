"""Fit a plant, and prove that some plant is consistent with the data, the noise set and the prior.

If none is, the SDP may still solve, and its guarantee is then false. So a problem is accepted only
with such a plant in hand. Each noise model has its own search, and all are built on `minimax`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InconsistentData, UninformativeData
from ..identify.least_squares import least_squares, to_unit_ball
from ..util.arrays import Array, rounded
from .data import Data
from .ellipsoids import exact_rows, is_singular, least_radius, projected, to_ball
from .minimax import ACCURACY, ALLOWED, WeightedRows, minimax, squared_norms
from .noise import ConfidenceSet, Energy, Noise, PerExperiment, Sensor, belongs_to
from .prior import KnownColumns, Prior, columns_of
from .regression import Regression, regress, regress_rows

_SLACK = 1e4  # exact data give their plant to within this many times their rounding error
_NEGLIGIBLE = 1e-3  # a bound below this share of the rounding error counts as zero
_MOST_RATIO = 0.9  # of sensor error to the states' spread; at one, the set of plants is unbounded
_MOST_STEPS, _MOST_CUTS = 30, 100  # end the searches for a sensor and an energy if they stall
_TINY = 1e-12  # stands in for zero where the residuals use up a whole energy bound


class CheckedFit(NamedTuple):
    """The fit on which the SDP is centred. Exact data leave no use for the other two fields."""

    fit: Regression
    fitting_plant: Array | None  # an [A B] within the noise bound and the prior
    known_columns: KnownColumns | None  # the prior, as the SDP takes it


class PlantSearch(NamedTuple):
    plant: Array | None  # None if no plant was found that fits
    needed: float  # the bound that the best plant needs: an eps for a ball, and else a factor
    rows: Sequence[int] = ()  # the samples that force that bound up


def fit_and_check(data: Data, noise: Noise, prior: Prior | None) -> CheckedFit:
    """Raise ``UninformativeData`` if the data give no fit, or ``InconsistentData`` if no plant
    agrees with all three arguments."""
    _check_combination(data, noise, prior)
    G = _constant_bound(noise, data.p, data.T)
    has_exact_rows = G.any() and is_singular(G)
    scales, columns = _scales(data, noise), None
    if prior is None or has_exact_rows:
        # A repeated sample counts again if it adds to an energy, or may have another bound.
        counts_copies = scales is not None or isinstance(noise, Energy)
        fit = regress_rows(data, scales) if counts_copies else regress(data)
    if has_exact_rows:
        _check_exact_rows(fit, G)
    if prior is not None:
        columns = columns_of(prior, data, radius := least_radius(G))
        values = columns.values
        if has_exact_rows:  # those rows stay as the data give them
            values = fit.plant.T[columns.places] + projected(G, columns.misses(fit.plant))
        # Each known column is one more sample, scaled so that its error is within the noise bound.
        lengths = (radius / columns.radii)[:, None]
        fit = regress_rows(data, scales, (lengths * columns.z, lengths * values))
    if has_exact_rows:
        fit = replace(fit, residuals=projected(G, fit.residuals))
    plant = _fitting_plant(fit, noise, columns)
    return CheckedFit(fit, plant, None if plant is None else columns)


def sample_bound(noise: Noise, fit: Regression) -> Array:
    """Return the G that the SDP has for one sample. With M the regressors' second moment, each
    plant that fits has ``(plant - fit) M (plant - fit)' <= G``."""
    if not isinstance(noise, Sensor):
        T, p = fit.residuals.shape
        return _constant_bound(noise, p, T)
    # A sensor's bound depends on A, so it is widened to cover every A that may fit.
    error = np.sqrt(noise.squares[1])
    ratio = error * np.linalg.norm(fit.whitening[:, : len(fit.plant)], 2)
    if not ratio < _MOST_RATIO:
        raise UninformativeData(
            f"Noise.sensor hides the plant: in some direction, the logged states move by "
            f"{error / ratio:.3g} on average, and a sensor's radius of {noise.radius:.3g} "
            f"needs more than {error / _MOST_RATIO:.3g}. Excite the plant harder, or leave "
            "out the rows in which it rests"
        )
    return noise.on_plant(fit.plant) / (1 - ratio) ** 2


def find_plant(fit: Regression, noise: Noise, prior: KnownColumns | None) -> PlantSearch:
    """Look for a plant that is within a bound on the noise, and has these columns."""
    if isinstance(noise, Sensor):
        return _find_for_sensor(fit, noise, prior)
    G, unit, allowed = sample_bound(noise, fit), noise.eps or 1.0, ALLOWED
    if noise.eps is not None and G[0, 0] <= (_NEGLIGIBLE * fit.rounding.min()) ** 2:
        # Nothing fits a bound of zero, and a unit ball stands in to find what would.
        G, unit, allowed = sample_bound(replace(noise, eps=1.0), fit), 1.0, 0.0
    white = to_ball(G, fit.rounding)
    z, r = fit.regressors, fit.residuals @ white.T
    rows, forcing = prior.as_rows(fit.plant, fit.whitening, white) if prior else None, []
    if isinstance(noise, Energy):
        factor, shift = _least_energy(z, r, rows)
    else:
        factor, _, shift, support = minimax(z, r, enough=min(allowed, 1.0), shaped=rows)
        forcing = support[:5].tolist()
    plant = fit.shifted(shift, white) if factor <= allowed else None
    return PlantSearch(plant, factor * unit, forcing)


def _fitting_plant(fit: Regression, noise: Noise, prior: KnownColumns | None) -> Array | None:
    """Return a plant that fits, or raise ``InconsistentData``. Return None if the data are exact
    and the bound is below their rounding error: the fit is then the only plant."""
    exact, G = fit.is_exact, sample_bound(noise, fit)
    if isinstance(noise, ConfidenceSet):
        return None if exact else fit.plant
    if not (exact and np.all(np.diag(G) <= (_NEGLIGIBLE * fit.rounding) ** 2)):
        if (found := find_plant(fit, noise, prior)).plant is not None:
            return found.plant
        if prior and (found := find_plant(fit, noise, None)).plant is not None:
            raise _contradiction(prior, found.plant)
        if not exact:
            raise _inconsistency(noise, found)
    if prior:
        slack = _SLACK * np.linalg.norm(fit.rounding) / fit.size[prior.places]
        misses = np.linalg.norm(prior.misses(fit.plant), axis=1)
        if np.any(misses > prior.radii + slack):
            raise _contradiction(prior, fit.plant)
    return None


def _least_energy(z: Array, r: Array, prior: WeightedRows | None) -> tuple[float, Array]:
    """Return the least factor by which the mean of r r' exceeds the identity, and the shift of the
    plant that gives it. With a prior, the factor only says whether it is above one.

    Without a prior, least squares is best: any other plant adds a semidefinite term to that mean.
    """
    squares = least_squares(z, r)
    used, axes = np.linalg.eigh(squares.residuals.T @ squares.residuals / len(z))
    centre = squares.coefficients.T
    if prior is None or used[-1] > ALLOWED:
        return float(used[-1]), centre
    # What is left of the bound is an ellipsoid of plants, |R shift| <= 1 in the spectral norm. Each
    # direction of that norm is one sample for `minimax`, so the worst are added as cutting planes.
    from_slack = axes * np.sqrt(np.maximum(1 - used, _TINY))
    prior = WeightedRows(prior.z, prior.errors(centre), prior.shapes @ from_slack)
    cuts = R = np.asarray(np.linalg.qr(z / np.sqrt(len(z)), mode="r"))
    for _ in range(_MOST_CUTS):
        best = minimax(cuts, np.zeros((len(cuts), r.shape[1])), shaped=prior)
        directions, lengths, _ = np.linalg.svd(R @ best.shift, full_matrices=False)
        worst = max(best.upper, float(lengths[0]) ** 2)
        if best.upper > ALLOWED or worst <= ALLOWED:
            break
        cuts = np.vstack([cuts, directions.T[lengths**2 > best.upper] @ R])
    return worst, centre + best.shift @ from_slack.T


def _find_for_sensor(fit: Regression, noise: Sensor, prior: KnownColumns | None) -> PlantSearch:
    """The plants that fit are not a convex set, so this search is local. Each step is a `minimax`
    in the last plant's ellipsoid, on states from which their likeliest errors are taken out, as in
    total least squares. That gives the step the true gradient."""
    n, W, b = len(fit.plant), fit.whitening, noise.squares[1]
    plant, moved, least = fit.plant, np.zeros(fit.plant.shape), np.inf
    for _ in range(_MOST_STEPS):
        white = to_unit_ball(noise.on_plant(plant))
        errors = (fit.residuals - fit.regressors @ moved.T) @ white.T
        rows = prior.as_rows(plant, W, white) if prior else None
        worst = squared_norms(np.vstack([errors, rows.r]) if rows else errors).max()
        if worst <= ALLOWED:
            return PlantSearch(plant, worst)
        last, least = least, min(least, worst)
        if abs(worst - last) <= ACCURACY * worst:
            break
        corrected = fit.regressors + errors @ (b * white @ plant[:, :n] @ W[:, :n].T)
        shift = minimax(corrected, errors, enough=1.0, shaped=rows).shift
        moved = moved + np.linalg.solve(white, shift.T)
        plant = fit.plant + moved @ W
    return PlantSearch(None, least)


def _constant_bound(noise: Noise, n: int, T: int) -> Array:
    """Return the part of the bound on each of T samples that does not depend on the plant."""
    if isinstance(noise, Sensor):
        return noise.squares[0] * np.eye(n)
    return noise.matrix(n) / T if isinstance(noise, Energy) else noise.matrix(n)


def _scales(data: Data, noise: Noise) -> Array | None:
    """Return the factor on each sample that brings its experiment's bound up to the widest."""
    if not isinstance(noise, PerExperiment):
        return None
    if (count := len(data.experiments)) != len(noise.shares):
        raise ValueError(
            f"noise has {len(noise.shares)} bounds, but the data have {count} experiment(s). "
            "Give from_trajectory or from_outputs a list of experiments, and one bound for each"
        )
    return np.repeat(1 / np.array(noise.shares), data.experiments)


def _check_combination(data: Data, noise: Noise, prior: Prior | None) -> None:
    if not belongs_to(noise, data):
        raise ValueError("this confidence set is of other data; use Noise.confidence(data)")
    if data.lags and isinstance(noise, Sensor):
        raise ValueError(
            "Noise.sensor cannot be combined with Data.from_outputs: it bounds the error of "
            "measured states. For outputs use Noise.confidence, and lags absorb a sensor's noise"
        )
    if prior is not None and isinstance(noise, ConfidenceSet):
        raise ValueError(
            "a prior cannot be combined with Noise.confidence, whose set is of the data's own fit. "
            "Give a bound on the noise, or Noise.estimate"
        )


def _check_exact_rows(fit: Regression, G: Array) -> None:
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


def _inconsistency(noise: Noise, found: PlantSearch) -> InconsistentData:
    """Name the smallest bound that fits, in the form in which the user gave theirs."""
    square, root = (f"{rounded(one, 4, up=True):.4g}" for one in (found.needed, found.needed**0.5))
    if isinstance(noise, PerExperiment | Sensor):
        factor = found.needed if isinstance(noise, Sensor) else found.needed / (noise.eps or 1.0)
        smallest = f"has each radius times {rounded(factor**0.5, 4, up=True):.4g}"
    elif noise.eps is None:
        smallest = f"is G times {square} (its radius times {root})"
    elif isinstance(noise, Energy):
        smallest = f"is Noise.energy({square})"
    else:
        smallest = f"is eps = {square} (radius {root})"
    cure = "Raise the bound, or look for outliers"
    if found.rows:
        cure = (
            "Raise the bound, use Noise.estimate(data), or look for outliers among the samples "
            f"that force it up: {', '.join(map(str, found.rows))}"
        )
    return InconsistentData(
        "no linear plant fits the data within the noise bound, so a guarantee would be false. "
        f"The smallest that fits {smallest}. {cure}"
    )


def _contradiction(prior: KnownColumns, plant: Array) -> InconsistentData:
    """Name the prior's column that is farthest from ``plant``, which fits the data alone."""
    misses = np.linalg.norm(prior.misses(plant), axis=1)
    worst = int(np.argmax(misses / prior.radii))
    return InconsistentData(
        "the data contradict the prior: no plant is within both its radius and the noise bound, so "
        f"a guarantee would be false. A plant that fits the data is {misses[worst]:.3g} from the "
        f"prior's {prior.name(worst)}. Check the prior, or raise its radius or the noise bound"
    )
