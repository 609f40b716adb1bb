"""The tuning of a tracker for a `Problem` that is already built, by the user or from an old file.
Its data fix the stride and bound the lags, and its noise set fixes the set of plants."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.native import is_feasible
from ..errors import Infeasible
from ..horizon.gain import Gain, gain_at
from ..horizon.plants import Plants, confidence_set, weighed_by
from ..identify.carima import Model, Structure, rise_times
from ..identify.least_squares import EXACT, covariance_of
from ..identify.models import Models
from ..identify.series import at_rest
from ..problem.data import Equilibrium, lagged_of
from ..problem.noise import Noise
from ..problem.problem import Problem, with_limits
from ..sdp.conditioning import condition
from ..sdp.program import Sdp
from ..sdp.store import store_of
from .law import Law, Synthesis, law_of
from .proof import contraction
from .result import Tuning, statistics_of
from .search import Candidate, Search, default_horizon

_SDP_TOL = 1e-4  # any multipliers give a valid ellipsoid, so this only sets how tight it is
NO_GAIN = (
    "no one gain holds all the plants that the log allows. Record more rows, excite the plant "
    "harder, or use a longer stride: ddminmax.design searches the strides"
)


def models_of(problem: Problem) -> Models:
    lagged = lagged_of(problem.data)
    return lagged.evidence.models(lagged.averages)


def tuned(problem: Problem, **options: Any) -> Candidate:
    """Search with these options of `Search`. Raises ``Infeasible`` if there is no gain."""
    if not (best := search_on(problem, **options).best()):
        raise Infeasible(NO_GAIN, "data")
    return best


def search_on(problem: Problem, **options: Any) -> Search:
    """Set up the search with what the problem fixes. A confidence set gives its level, and the
    factor by which the user has scaled it. A bound on the noise gives the model itself."""
    lagged, noise = lagged_of(problem.data), problem.noise
    if noise.level is None:
        options["model"] = lagged_model(problem)
    else:
        unscaled = Noise.confidence(problem.data, noise.level)
        ratio = np.trace(noise.matrix(lagged.p)) / np.trace(unscaled.matrix(lagged.p))
        options |= {"level": noise.level, "widening": float(np.sqrt(ratio))}
    return Search(models_of(problem), problem.task, lagged.stride, lagged.lags, **options)


def lagged_model(problem: Problem) -> Model:
    """Write the problem's own ARX model as a CARIMA model. It has a constant and white noise, so
    its noise filter is 1 - 1/q. The effect of its disturbances is taken as known."""
    lagged = lagged_of(problem.data)
    fit, series, lags = lagged.model, lagged.evidence.series, lagged.lags
    (p, m, q), plants = series.shape, _ellipsoid(problem)
    structure = Structure(lags.outputs, (0,) * (m + q), max(lags) if q else lags.inputs)
    # The place of each of the model's terms in [x; u; past disturbances], where there is one.
    places = lags.entries(p, m) + [(p + m + j, age) for age in range(max(lags)) for j in range(q)]
    terms = structure.terms(p)
    picks = np.all(np.array(places)[:, :, None] == terms, axis=1) * series.spread[terms[0]]
    rows, theta = series.spread[:p, None], np.hstack([plants.centre[:p], fit.on_disturbances])
    noise, D = covariance_of(fit.squares.residuals / rows.T, 0, EXACT), plants.D[:p] / rows
    return Model(
        stride=lagged.stride,
        averages=lagged.averages,
        shape=series.shape,
        mean=np.r_[fit.nearest_equilibrium(), series.mean[p + m :]],
        spread=series.spread,
        structure=structure,
        theta=theta @ picks / rows,
        noise_filter=np.array([1.0, -1.0]),
        noise=np.linalg.cholesky(noise).astype(float),
        D=np.linalg.cholesky(D @ D.T + EXACT**4 * np.eye(p)).astype(float),
        U=plants.U @ picks[: plants.U.shape[1]],
        drift=np.zeros(p),
    )


def _ellipsoid(problem: Problem) -> Plants:
    """Return an ellipsoid that contains all the plants that fit. A confidence set is one already,
    and exact data leave a single plant. Under a bound on the noise, it is the ellipsoid of the
    SDP's multipliers for a step of the outputs."""
    if problem.noise.level is not None or problem.fitting_plant is None:
        return confidence_set(problem)
    lagged, free = lagged_of(problem.data), {f"{signal}_max": np.inf for signal in ("y", "u", "du")}
    problem, fit = with_limits(problem, **free, y_min=-np.inf, u_min=-np.inf), lagged.model
    coordinates, zero = condition(problem), Equilibrium(*map(np.zeros_like, problem.data.origin))
    sdp = Sdp(problem, coordinates, store_of(problem, coordinates, None), zero, _SDP_TOL)
    moved = fit.nearest_equilibrium(fit.mean + fit.spread) - fit.nearest_equilibrium()
    if not is_feasible(sdp, at_rest(lagged.lags, *np.split(moved, [lagged.p]))):
        raise Infeasible(NO_GAIN, "data")
    return weighed_by(sdp)


def migrated(problem: Problem, offset_gain: float, horizon: int | None, ramp: bool) -> Tuning:
    """Return the tuning for a file from before version 4, which stores none. It has the model and
    the filter that such a tracker ran on: the fit of its lagged state, and its offset gain.

    Such a tracker may never have had a proof. Its gain is then that of a smaller set of plants.
    """
    model, series = lagged_model(problem), lagged_of(problem.data).evidence.series
    loop_filter = np.array([1, offset_gain - 1])
    synthesis = Synthesis(model, loop_filter, problem.Q, problem.R, ramp and model.stride > 1)
    smaller = (replace(synthesis, model=replace(model, D=model.D / 2**k)) for k in range(30))
    law = Law(synthesis, _quieter(next(filter(None, map(law_of, smaller)))))
    statistics = statistics_of(series, model.stride, float(rise_times(model, len(series.y)).max()))
    return Tuning(law, contraction(law), statistics, horizon or default_horizon(problem.data.m))


def _quieter(law: Law) -> Gain:
    """Return the gain as such a tracker chose it: that with the largest multiplier whose bound on
    the cost is within a tenth of the least."""
    (synthesis, least), moves = law, law.synthesis.moves
    for factor in (16, 8, 4, 2):
        gain = gain_at(synthesis.plants, synthesis.cost, factor * least.multiplier, least)
        if gain and np.sum(moves * (gain.P @ moves)) <= 1.1 * np.sum(moves * (least.P @ moves)):
            return gain
    return least
