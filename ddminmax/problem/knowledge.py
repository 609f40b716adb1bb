"""From the data and all that is known beside them to the fit on which the SDP is centred."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..identify.squares import column_size
from ..util.arrays import Array
from .consistency import check_exact_directions, find_fitting_plant
from .data import Data, deviations
from .noise import Bound, ConfidenceSet, Energy, Noise, PerExperiment, Sensor
from .prior import KnownColumns, Prior, columns_of
from .regression import Regression, regress, regress_rows
from .shape import is_singular, least_radius, projected

_SAME_SHAPE = 1e-12  # the relative difference up to which two ellipsoids have one shape


class CheckedFit(NamedTuple):
    fit: Regression
    fitting_plant: Array | None
    columns: KnownColumns | None


def fit_and_check(data: Data, noise: Noise, prior: Prior | None) -> CheckedFit:
    """Fit, and prove that some plant agrees with the data, the noise set and the prior."""
    _check_combination(data, noise, prior)
    G, scales = noise.matrix(data.p), _scales(data, noise)
    if isinstance(noise, Sensor):
        G = noise.squares[0] * np.eye(data.n)
    G = G / data.T if isinstance(noise, Energy) else G
    has_exact_rows, columns, fit = G.any() and is_singular(G), None, None
    if prior is None or has_exact_rows:
        is_plain = scales is None and not isinstance(noise, Energy)
        fit = regress(data) if is_plain else regress_rows(data, scales)
    if fit and has_exact_rows:
        check_exact_directions(fit, G)
    if prior is not None:
        size = column_size(deviations(data)[0])
        radius, columns = least_radius(G), columns_of(prior, data)
        columns = columns.widened(radius, np.where(size > 0, size, 1.0))
        values = columns.values
        if fit:  # the exact rows stay those of the data
            values = fit.plant.T[columns.places] + projected(G, columns.misses(fit.plant))
        # Each column is one more sample, whose error lies within the noise bound.
        lengths = (radius / columns.radii)[:, None]
        extra = lengths * columns.z, lengths * values
        fit = regress_rows(data, scales, extra)
    assert fit is not None
    if has_exact_rows:
        fit = replace(fit, residuals=projected(G, fit.residuals))
    return CheckedFit(fit, find_fitting_plant(fit, noise, columns), columns)


def per_experiment(bounds: Sequence[Any], p: int) -> Noise:
    """Join one bound for each experiment. Scaled samples must be able to share one set."""
    for bound in bounds:
        if type(bound) is not Bound:
            raise ValueError(
                "a list of noise bounds takes Noise.ball or Noise.ellipsoid for each experiment, "
                f"not {bound!r}. Give any other kind once, for the whole log"
            )
    matrices = [bound.matrix(p) for bound in bounds]
    sizes = np.array([np.trace(G) for G in matrices])
    if not len(sizes) or not sizes.all():
        raise ValueError(
            "a list of noise bounds needs one above zero for each experiment; give exact data a "
            "small radius, or use them alone"
        )
    widest, G = bounds[int(sizes.argmax())], matrices[sizes.argmax()]
    room = _SAME_SHAPE * np.sqrt(np.diag(G)) * np.sqrt(np.diag(G))[:, None]
    squares = sizes / sizes.max()
    if any(np.any(np.abs(one / s - G) > room) for one, s in zip(matrices, squares, strict=True)):
        raise ValueError(
            "noise bounds of different shapes cannot be combined: give each experiment a ball, or "
            "one ellipsoid through its method scaled"
        )
    empirical, shares = any(bound.empirical for bound in bounds), tuple(np.sqrt(squares).tolist())
    return PerExperiment(eps=widest.eps, G=widest.G, empirical=empirical, shares=shares)


def _scales(data: Data, noise: Noise) -> Array | None:
    """Return the factor on each sample that brings its noise bound up to the widest."""
    if not isinstance(noise, PerExperiment):
        return None
    counts = data.experiments
    if len(counts) != len(noise.shares):
        raise ValueError(
            f"noise has {len(noise.shares)} bounds, but the data have {len(counts)} experiment(s). "
            "Give from_trajectory or from_outputs a list of experiments, and one bound for each"
        )
    return np.repeat(1 / np.array(noise.shares), counts)


def _check_combination(data: Data, noise: Noise, prior: Prior | None) -> None:
    if data.lags and isinstance(noise, Sensor):
        raise ValueError(
            "Noise.sensor cannot be combined with Data.from_outputs: it bounds the error of "
            "measured states. For outputs use Noise.confidence, and lags absorb a sensor's noise"
        )
    if prior is not None and data.lags:
        raise ValueError(
            "a prior cannot be combined with Data.from_outputs: its columns are those of a plant "
            "whose states are measured"
        )
    if prior is not None and isinstance(noise, ConfidenceSet):
        raise ValueError(
            "a prior cannot be combined with Noise.confidence, whose set is of the data's own fit. "
            "Give a bound on the noise, or Noise.estimate"
        )
