"""What a tracker does while no limit is near: a target, and a min-max gain around it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from ...backends.native import Native
from ...errors import Infeasible
from ...horizon.gain import Gain, min_max_gain
from ...horizon.loop import Loop, closed_loop
from ...horizon.plants import Plants, confidence_set, weighed_by
from ...identify.arx import Arx
from ...identify.chance import covariance_of
from ...identify.series import Lags, at_rest, shift_rows
from ...problem.data import Equilibrium, Lagging, lagging
from ...problem.multipliers import PER_SAMPLE
from ...problem.problem import Problem, facts, stage_cost, with_limits
from ...sdp.program import build_sdp
from ...util.arrays import Array
from ..archive import archive_of
from ..diagnose import diagnose
from ..failures import WEAK_DATA

_TIES = 1e-7  # the weight on a change of the target's inputs, beside that on its outputs
_LEAST_NOISE = 1e-3  # of an output's spread: no plant is more linear than that
_SDP_TOL = 1e-4
_DAMPING = 0.01  # of the largest weight, on signals of the log's spread
_SPARE = 0.1  # the share of the least bound that is given for a quieter gain


class Law(NamedTuple):
    """A *point* is [y; u]. Under a ramp, the state holds the inputs' levels and not their means."""

    model: Arx
    lags: Lags
    ramps: bool
    plants: Plants
    gain: Gain
    resting: Array  # z, from a point at rest
    on_aim: Array  # the steady points, in units in which their distance from the reference counts
    pull: Array  # the nearest of those, from r - y
    on_drift: Array  # the change of the nearest that cancels a drift of the outputs
    noise: Array  # a factor of the covariance of the fit's errors

    def loop(self, offset_gain: float) -> Loop:
        return closed_loop(self.plants, self.gain.F, offset_gain, self.resting @ self.on_drift)


def lagged_of(problem: Problem) -> Lagging:
    lagged = lagging(problem.data)
    assert lagged is not None
    return lagged


def law_of(problem: Problem, ramps: bool = False) -> Law:
    """Return the law whose gain is best for a move from one steady state to another.

    Raises:
        Infeasible: No gain holds all the plants.
    """
    lagged = lagged_of(problem)
    model, lags, ramps = lagged.model, lagged.lags, ramps and lagged.stride > 1
    (p, m), spread = model.shape, model.spread
    is_ellipsoid = problem.noise.level is not None or facts(problem).fitting_plant is None
    plants, cost = (
        confidence_set(problem) if is_ellipsoid else _by_sdp(problem),
        stage_cost(problem),
    )
    cost[:p, :p] += _damping(problem.Q, spread[:p])
    if ramps:
        plants, cost, lags = _on_levels(plants, cost, lags, p, m, lagged.stride)
    unit = np.eye(p + m)
    resting = np.vstack([*[unit[:p]] * lags.outputs, *[unit[p:]] * lags.inputs])
    plants = plants._replace(unit=resting @ spread)

    drift = (plants.centre[:p] @ resting - unit[:p]) * spread / spread[:p, None]
    steady, weight = null_space(drift, 0.0), _target_weight(problem, spread)
    on_aim = steady @ np.linalg.inv(np.linalg.cholesky(steady.T @ weight @ steady)).T
    on_drift = (unit - on_aim @ on_aim.T @ weight) @ -np.linalg.pinv(drift, 1e-12)
    moves = (resting @ (spread[:, None] * steady))[:-m]
    if (gain := min_max_gain(plants, cost, moves, _SPARE)) is None:
        raise Infeasible(WEAK_DATA, "data")
    noise = covariance_of(model.squares.residuals, 0, _LEAST_NOISE * spread[:p])
    return Law(
        model,
        lags,
        ramps,
        plants,
        gain,
        resting,
        on_aim=spread[:, None] * on_aim,
        pull=on_aim[:p].T @ weight[:p, :p] / spread[:p],
        on_drift=spread[:, None] * on_drift / spread[:p],
        noise=np.linalg.cholesky(noise).astype(float),
    )


def _damping(Q: Array, spread: Array) -> Array:
    """An output without a weight gets a little on its distance from its steady value. Else a mode
    that only it sees, such as a crane's sway, would ring for too long for any proof."""
    return np.diag(~Q.any(axis=1) * _DAMPING * np.max(np.diag(Q) * spread**2) / spread**2)


def _target_weight(problem: Problem, spread: Array) -> Array:
    """Return the weight on a point's distance from the one wanted, in units of its spread."""
    p = len(problem.Q)
    Q, R = (W * s * s[:, None] for W, s in ((problem.Q, spread[:p]), (problem.R, spread[p:])))
    on_y, on_u = np.linalg.eigvalsh(Q), np.linalg.eigvalsh(R)
    least = on_y[on_y > 1e-12 * on_y[-1]][0] / on_y[-1]
    ties = _TIES * max(least, 1e-2) * (R / on_u[-1] + 1e-2 * np.eye(len(R)))
    return block_diag(Q / on_y[-1], ties)


def _by_sdp(problem: Problem) -> Plants:
    """Under a bound on the noise, the SDP weighs the samples, for a move of the outputs."""
    lagged, free = lagged_of(problem), {f"{signal}_max": np.inf for signal in ("y", "u", "du")}
    problem, model = with_limits(problem, **free, y_min=-np.inf, u_min=-np.inf), lagged.model
    archive, n, p = archive_of(problem, PER_SAMPLE, None), problem.data.n, model.shape[0]
    rest = Equilibrium(np.zeros(n), np.zeros(problem.data.m))
    sdp = build_sdp(problem, archive.coordinates, archive.store, rest, _SDP_TOL)
    moved = model.nearest_equilibrium(model.usual + model.spread) - model.nearest_equilibrium()
    sdp.step.state.given[:n] = x = at_rest(lagged.lags, *np.split(moved, [p]))
    native = Native(sdp)  # the name keeps its memory alive during the call
    verdict = native.solve()
    if not sdp.step.best.holds:
        raise diagnose(sdp, archive, x, verdict, "native")
    return weighed_by(sdp)


def _on_levels(
    plants: Plants, cost: Array, lags: Lags, p: int, m: int, stride: int
) -> tuple[Plants, Array, Lags]:
    """A ramp's mean lies between the level before it and its own, which takes one more lag."""
    longer, outputs, own = (
        Lags(lags.outputs, lags.inputs + 1),
        p * lags.outputs,
        (stride + 1) / (2 * stride),
    )
    ages = np.r_[1 : lags.inputs, 0]  # of the inputs in z
    places = np.r_[lags.inputs, 0 : lags.inputs]  # of each age in the longer z
    levels = np.eye(longer.inputs)
    mean = own * levels[places[ages]] + (1 - own) * levels[places[ages + 1]]
    to_means = block_diag(np.eye(outputs), np.kron(mean, np.eye(m)))
    picks = block_diag(np.eye(outputs), np.kron(levels[places[ages]], np.eye(m)))
    cost = picks.T @ cost @ picks
    oldest = slice(len(cost) - 2 * m, len(cost) - m)
    cost[oldest, oldest] += 1e-3 * cost[-m:, -m:]
    centre = np.vstack([plants.centre[:p] @ to_means, shift_rows(longer, p, m)])
    D = np.vstack([plants.D, np.zeros((m, p))])
    return Plants(centre, D, plants.U @ to_means, plants.unit), cost, longer
