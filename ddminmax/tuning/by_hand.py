"""The search for a tracker on a `Problem` that the user has built. Its data fix the stride and
bound the lags, and its noise set fixes the set of plants."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ..backends.native import Native
from ..errors import Infeasible
from ..horizon.plants import Plants, confidence_set, weighed_by
from ..identify.armax import Model, Structure
from ..identify.arx import EXACT
from ..identify.chance import covariance_of
from ..identify.models import Models
from ..identify.series import at_rest
from ..problem.data import Equilibrium, lagged_of
from ..problem.noise import Noise
from ..problem.problem import Problem, with_limits
from ..sdp.conditioning import condition
from ..sdp.program import Sdp
from ..sdp.store import store_of
from .law import Setting, law_of, with_load
from .search import Choice, Given, best_choice

_SDP_TOL = 1e-4
NO_GAIN = (
    "no one gain holds all the plants that the log allows. Record more rows, excite the plant "
    "harder, or use a longer stride: ddminmax.design searches the strides"
)


def models_of(problem: Problem) -> Models:
    lagged = lagged_of(problem.data)
    return lagged.evidence.models(lagged.averages)


def choice_for(problem: Problem, given: Given) -> Choice:
    """Search, and raise ``Infeasible`` if no gain stabilises all the plants."""
    if not (choice := best_choice(models_of(problem), problem.task, given_by(problem, given))):
        raise Infeasible(NO_GAIN, "data")
    return choice


def has_gain(problem: Problem) -> bool:
    """Whether some gain stabilises all the plants. That does not depend on the filter."""
    stride = lagged_of(problem.data).stride
    found = given_by(problem, Given()).candidates(models_of(problem), stride)
    return any(
        law_of(Setting(model, with_load(model.noise_filter, 0.01), problem.Q, problem.R))
        for model in chain.from_iterable(found)
    )


def given_by(problem: Problem, given: Given) -> Given:
    """Add what the problem fixes. A confidence set gives its level, and the factor by which the
    user has scaled it. A bound on the noise gives the model itself."""
    lagged, noise = lagged_of(problem.data), problem.noise
    given = replace(given, stride=lagged.stride, lags=lagged.lags)
    if noise.level is None:
        return replace(given, model=lagged_model(problem))
    unscaled = Noise.confidence(problem.data, noise.level)
    ratio = np.trace(noise.matrix(lagged.p)) / np.trace(unscaled.matrix(lagged.p))
    return replace(given, level=noise.level, widening=float(np.sqrt(ratio)))


def lagged_model(problem: Problem) -> Model:
    """Write the problem's own ARX model as a CARIMA model. It has a constant and white noise, so
    its noise filter is 1 - 1/q. The effect of its disturbances is taken as known."""
    lagged = lagged_of(problem.data)
    fit, series, lags = lagged.model, lagged.evidence.series, lagged.lags
    (p, m, q), plants = series.shape, _ellipsoid(problem)
    structure = Structure(lags.outputs, (0,) * (m + q), max(lags) if q else lags.inputs)
    # The place of each of the model's terms in [x; u; past disturbances], where there is one.
    places = [(i, age) for age in range(lags.outputs) for i in range(p)]
    places += [(p + j, age) for age in (*range(1, lags.inputs), 0) for j in range(m)]
    places += [(p + m + j, age) for age in range(max(lags)) for j in range(q)]
    terms = structure.terms(p)
    picks = np.all(np.array(places)[:, :, None] == terms, axis=1) * series.spread[terms[0]]
    rows, theta = series.spread[:p, None], np.hstack([plants.centre[:p], fit.on_disturbances])
    noise, D = (
        covariance_of(fit.squares.residuals / rows.T, 0, np.full(p, EXACT)),
        plants.D[:p] / rows,
    )
    usual = np.r_[fit.nearest_equilibrium(), series.usual[p + m :]]
    return Model(
        stride=lagged.stride,
        averages=lagged.averages,
        shape=series.shape,
        usual=usual,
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
    """Return an ellipsoid that holds all the plants that fit. A confidence set is one already, and
    exact data leave a single plant. Under a bound on the noise, the ellipsoid is that of the SDP's
    multipliers for a step of the outputs."""
    if problem.noise.level is not None or problem.fitting_plant is None:
        return confidence_set(problem)
    lagged, free = lagged_of(problem.data), {f"{signal}_max": np.inf for signal in ("y", "u", "du")}
    problem, fit = with_limits(problem, **free, y_min=-np.inf, u_min=-np.inf), lagged.model
    coordinates, n = condition(problem), problem.data.n
    rest = Equilibrium(np.zeros(n), np.zeros(problem.data.m))
    sdp = Sdp(problem, coordinates, store_of(problem, coordinates, None), rest, _SDP_TOL)
    moved = fit.nearest_equilibrium(fit.usual + fit.spread) - fit.nearest_equilibrium()
    sdp.step.state.given[:n] = at_rest(lagged.lags, *np.split(moved, [lagged.p]))
    native = Native(sdp)  # the name keeps its memory alive during the call
    native.solve()
    if not sdp.step.best.holds:
        raise Infeasible(NO_GAIN, "data")
    return weighed_by(sdp)
