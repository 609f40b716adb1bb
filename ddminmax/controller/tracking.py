"""The records on which a tracker's kernels run, built from a problem on outputs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csc_array

from ..backends.native import Native
from ..compiled.machine.memory import as_matrix, new_indices, new_vector
from ..compiled.records import DECREASE, INFEASIBLE
from ..compiled.tracking.box import new_box
from ..compiled.tracking.records import Model, Tracking
from ..identify.arx import Arx
from ..identify.chance import covariance_of, to_unit_ball
from ..identify.series import at_rest
from ..problem.data import Equilibrium, Lagging, lagging
from ..problem.limits import Limits
from ..problem.multipliers import weights
from ..problem.problem import Problem, facts, stage_cost, with_limits
from ..sdp.assembly import square
from ..sdp.conditioning import Coordinates, condition
from ..sdp.program import Sdp, build_sdp
from ..sdp.store import store_of
from ..util.arrays import Array
from .failures import check_weights, explain, unsolved

# In the steady state's cost, beside an output error of the log's spread: the weight on a drift,
# and that on a change of the inputs, which only breaks ties.
_DRIFT, _CHANGE = 1e5, 1e-7
_LEAST_NOISE = 1e-3  # of an output's spread: no plant is more linear than that
_LAW_TOL = 1e-4
_CREDIBLE = 1e9  # spreads from the log's mean

# What changes in a loop, and so what a copy needs to go on from the same row.
_NUMBERS = ("started", "driven", "phase", "status", "reachable", "surprise", "pace")
_VECTORS = ("u", "window", "sums", "reference", "offset", "missed", "target", "anchor")


class Law(NamedTuple):
    """The min-max answer without limits. An input v at the state e, both less a steady state, costs
    ``v' hessian v + 2 v' cross e`` and a constant."""

    model: Arx
    hessian: Array
    cross: Array

    @property
    def gain(self) -> Array:
        return -np.linalg.solve(self.hessian, self.cross).astype(float)


def lagged_of(problem: Problem) -> Lagging:
    lagged = lagging(problem.data)
    assert lagged is not None
    return lagged


def free_laws(problem: Problem) -> Iterator[Law]:
    """Yield the answers at three states, as the gain depends on the state's direction: after a
    move of the outputs, with outputs that alternate, and after a pulse on the inputs.

    Raises:
        Infeasible: There is no gain, at any state.
    """
    lagged, n, m = lagged_of(problem), problem.data.n, problem.data.m
    free = {f"{signal}_max": np.inf for signal in ("y", "u", "du")}
    sdp = new_sdp(with_limits(problem, **free, y_min=-np.inf, u_min=-np.inf), _LAW_TOL)
    model, step, native = lagged.model, sdp.step, Native(sdp)
    (p, _), (ny, nu) = model.shape, lagged.lags
    moved = model.nearest_equilibrium(model.usual + model.spread) - model.nearest_equilibrium()
    alternating, pulse = np.zeros((2, n))
    alternating[: p * ny] = np.outer((-1.0) ** np.arange(ny), model.spread[:p]).ravel()
    pulse[p * ny : p * ny + m] = model.spread[p:][: m * (nu - 1)]
    W, rows, cost = _uncertain(sdp.coordinates), step.lmi.rows, stage_cost(problem)
    for away in (at_rest(lagged.lags, *np.split(moved, [p])), alternating, pulse):
        step.state.given[:n] = x = sdp.set_point.x + away
        verdict = native.solve()
        if not step.best.holds:
            check_weights(sdp, x, _groups(problem))
            raise explain(sdp, x, None) if verdict == INFEASIBLE else unsolved(verdict, "native", x)
        corner = square(step.best.linear, step.lmi.cones[DECREASE])[:rows, :rows]
        value = step.best.y[step.lmi.gamma_at] * W.T @ np.linalg.solve(corner, W) + cost
        yield Law(model, value[-m:, -m:], value[-m:, :n])


def free_law(problem: Problem) -> Law:
    return next(free_laws(problem))


def _groups(problem: Problem) -> csc_array | None:
    return None if problem.noise.level is None else weights("common", problem.data.T)


def new_sdp(problem: Problem, tol: float) -> Sdp:
    """Its set point is any within the limits: each step places its own."""
    (outputs, inputs, *_), data, coordinates = facts(problem), problem.data, condition(problem)
    store = store_of(problem, coordinates, _groups(problem))
    y, u = _within(outputs, data.origin.x[: len(outputs.high)]), _within(inputs, data.origin.u)
    set_point = Equilibrium(at_rest(lagged_of(problem).lags, y, u), u)
    return build_sdp(problem, coordinates, store, set_point, tol)


def new_tracking(sdp: Sdp, native: Native, law: Law, offset_gain: float) -> Tracking:
    model, steady = _model(sdp, law, offset_gain)
    p, m, q, rows = model.p, model.m, model.q, sdp.step.lmi.rows
    window = model.n + m + q * model.depth
    sizes = dict.fromkeys(("low", "high", "target", "anchor", "here", "aimed"), p + m)
    sizes |= {"given": 2 * p + q, "u": m, "rate": m, "window": window, "sums": m + q}
    sizes |= {"reference": p + q, "offset": p, "work": 2 * p + window + rows, "solved": rows}
    tracking = Tracking(
        model=model,
        solver=native.solver,
        missed=new_indices(p),
        steady=new_box(p + m),
        first=new_box(m),
        **{name: new_vector(size) for name, size in sizes.items()},
    )
    tracking.steady.hessian = as_matrix(steady)
    write_limits(tracking, sdp.problem)
    forget(tracking, sdp.set_point.u)
    return tracking


def write_limits(tracking: Tracking, problem: Problem) -> None:
    (outputs, inputs, *_), size = facts(problem), tracking.steady.size
    tracking.low[:size] = [*outputs.low, *inputs.low]
    tracking.high[:size] = [*outputs.high, *inputs.high]
    tracking.rate[: len(inputs.high)] = np.inf if inputs.rate is None else inputs.rate
    tracking.solver.step.bound.valid = 0


def forget(tracking: Tracking, u: Array) -> None:
    """Go back to before the first row. Until there is a measurement, the input is ``u``."""
    p, q = tracking.model.p, tracking.model.q
    tracking.started = tracking.driven = tracking.phase = 0
    tracking.reachable, tracking.u[: len(u)] = 1, u
    tracking.reference[: p + q] = tracking.model.usual[p : 2 * p + q]


def loop_state(tracking: Tracking) -> dict[str, Any]:
    numbers = {name: getattr(tracking, name) for name in _NUMBERS}
    model, size = tracking.model, tracking.steady.size
    window = model.n + model.m + model.q * model.depth
    lengths = model.m, window, model.m + model.q, model.p + model.q, model.p, model.p, size, size
    vectors = zip(_VECTORS, lengths, strict=True)
    return numbers | {name: getattr(tracking, name)[:k].tolist() for name, k in vectors}


def resume(tracking: Tracking, state: dict[str, Any]) -> None:
    for name, now in loop_state(tracking).items():
        if name in _NUMBERS:
            setattr(tracking, name, state[name])
        else:
            getattr(tracking, name)[: len(now)] = state[name]


def steady_cost(model: Arx, Q: Array, R: Array) -> tuple[Array, Array]:
    """Return the Hessian of the steady state's cost over [y; u], and `Model.pull`."""
    (p, m), spread = model.shape, model.spread
    balance = model.balance()[0]
    # In these units, a drift is the distance from the nearest steady state.
    to_distance = np.linalg.inv(np.linalg.qr((balance * spread).T).R.T)
    on_y, on_u = (
        np.linalg.eigvalsh(W * s * s[:, None]) for W, s in ((Q, spread[:p]), (R, spread[p:]))
    )
    Q, R = Q / on_y[-1], R / on_u[-1] + 1e-2 * np.diag(spread[p:] ** -2)
    pull = np.hstack([_DRIFT * (to_distance @ balance).T @ to_distance, np.eye(p + m, p) @ Q])
    ties = _CHANGE * max(on_y[0] / on_y[-1], 1e-2) * R
    return pull[:, :p] @ balance + block_diag(Q, ties), pull


def _model(sdp: Sdp, law: Law, offset_gain: float) -> tuple[Model, Array]:
    problem, fit, lagged, channels = sdp.problem, law.model, lagged_of(sdp.problem), sdp.channels
    (p, m), n, d = fit.shape, problem.data.n, lagged.windows.d[:, : lagged.series.d.shape[1]]
    noise = covariance_of(fit.squares.residuals, 0, _LEAST_NOISE * fit.spread[:p])
    (steady, pull), W = steady_cost(fit, problem.Q, problem.R), _uncertain(sdp.coordinates)
    vectors = {
        "constant": fit.constant,
        "usual": np.r_[np.tile(fit.usual[:p], 2), d.mean(axis=0)],
        "credible": _CREDIBLE * np.r_[np.tile(fit.spread[:p], 2), d.std(axis=0)],
        "spread": fit.spread,
        "noise": np.sqrt(np.diag(noise)),
        "limit_scales": channels.scales,
    }
    matrices = {
        "theta": np.hstack([fit.on_signals, fit.on_disturbances]),
        "to_noise": to_unit_ball(noise),
        "pull": pull,
        "on_state": W[:, :n],
        "on_input_t": W[:, n:].T,
        "R": stage_cost(problem)[n:, n:],
        "free_hessian": law.hessian,
        "free_cross": law.cross,
    }
    model = Model(
        p=p,
        m=m,
        q=d.shape[1],
        n=n,
        output_lags=fit.lags.outputs,
        input_lags=fit.lags.inputs,
        depth=max(fit.lags),
        stride=lagged.stride,
        offset_gain=offset_gain,
        limit_count=len(channels.which),
        limit_which=channels.which.astype(np.int64),
        limit_places=channels.places.astype(np.int64),
        **{name: _padded(values) for name, values in vectors.items()},
        **{name: as_matrix(values) for name, values in matrices.items()},
    )
    return model, steady


def _uncertain(coordinates: Coordinates) -> Array:
    """Return [Th; U] of the decrease block, on [x; u] in the user's units."""
    from_user = block_diag(coordinates.to_state, np.linalg.inv(coordinates.from_input))
    return np.vstack([coordinates.plant, coordinates.uncertainty]) @ from_user


def _padded(values: Array) -> Array:
    vector = new_vector(len(values))
    vector[: len(values)] = values
    return vector


def _within(limits: Limits, v: Array) -> Array:
    margin = np.minimum(limits.high - limits.low, 1 + np.abs(v)) / 100
    margin = np.maximum(margin, 4 * np.spacing(np.abs(np.clip(v, limits.low, limits.high))))
    return np.clip(v, limits.low + margin, limits.high - margin)
