"""The records on which a tracker's kernels run, built from its law."""

import numpy as np

from ...compiled.horizon.qp import new_qp
from ...compiled.horizon.records import Horizon
from ...compiled.horizon.rows import Rows
from ...compiled.machine.memory import new_indices
from ...compiled.tracking.records import Model, Tracking
from ...horizon.plan import Channels, dense, move_units, new_plan
from ...horizon.soft import soften
from ...horizon.tube import filtered_tube
from ...identify.chance import to_unit_ball
from ...identify.sampled import sampled
from ...problem.problem import Problem, facts
from ...util.arrays import Array, spectral_radius
from ..options import Options
from .guards import new_guards
from .law import Law, lagged_of
from .linear import scatter_at_rest

_CREDIBLE = 1e9  # spreads from the log's mean
_TARGET_ROOM = 3.0  # standard deviations of an output in the loop
_TARGET_RANK = 1e3  # of an output's limit, beside the pull of the reference
_UNSEEN = 2.0  # the allowance on the noise of a richer fit, which is an estimate too
_JUMP = 3.0  # times the largest change in the log
_MOVES = {1: 15, 2: 10}  # by default, for so many inputs
_LEAST_MOVES = 8
_MOST_ERRORS = 5000


def default_horizon(problem: Problem) -> int:
    return _MOVES.get(problem.data.m, _LEAST_MOVES)


def new_tracking(problem: Problem, law: Law, options: Options) -> Tracking:
    """It is ready for `restart`."""
    plan, (p, m) = _plan(problem, law, options), law.model.shape
    lagged, noise = lagged_of(problem), np.linalg.norm(law.noise, axis=1)
    guards = new_guards(
        lagged.evidence.logged.y,
        noise,
        law.model.spread[p:],
        law.plants.centre,
        law.gain.F,
        stride=lagged.stride,
        delay=law.lags.inputs,
    )
    model = _model(problem, law, plan, guards.reserve)
    q, size = model.q, model.n + m
    window = size + q * model.depth
    sizes = dict.fromkeys(("low", "high", "target"), p + m) | dict.fromkeys(
        ("u", "level", "rate"), m
    )
    sizes |= dict.fromkeys(("offset", "suspect", "recent", "give"), p) | {
        "window": window,
        "slow": size,
    }
    sizes |= {"given": 2 * p + q + m, "sums": m + q + p, "reference": p + q, "work": 2 * p + window}
    steered = plan.qp.rows.rank.reshape(-1, plan.qp.rows.steps + 1)[:p, -1] > 0
    reach = np.maximum(np.linalg.norm(law.on_aim[:p], axis=1), 1e-9 * law.model.spread[:p])
    aim = Rows(
        channels=p + m,
        block=m,
        pulse=np.zeros((p + m, 0)),
        held=model.on_aim,
        cut=np.zeros((0, m)),
        rank=np.r_[steered * _TARGET_RANK / reach, np.full(m, np.inf)],
        tolerance=1e-6 * law.model.spread,
    )
    tracking = Tracking(
        model=model,
        plan=plan,
        aim=new_qp(aim),
        sensors=guards.sensors,
        actuators=guards.actuators,
        safe=np.zeros(m) + (options.safe_input or 0.0),
        preview=np.zeros((plan.qp.rows.steps, p)),
        missed=new_indices(p),
        counts=new_indices(p),
        **{name: np.zeros(length) for name, length in sizes.items()},
    )
    write_limits(tracking, problem)
    return tracking


def write_limits(tracking: Tracking, problem: Problem) -> None:
    outputs, inputs, *_ = facts(problem)
    tracking.low[:] = [*outputs.low, *inputs.low]
    tracking.high[:] = [*outputs.high, *inputs.high]
    tracking.rate[:] = np.inf if inputs.rate is None else inputs.rate
    tracking.plan.stands = 0


def _errors(problem: Problem, law: Law) -> Array:
    """Return the fit's errors from one control step to the next."""
    return law.model.squares.residuals[:: lagged_of(problem).stride][:_MOST_ERRORS]


def _scatter_at_rest(problem: Problem, law: Law, offset_gain: float) -> Array:
    """A small fit's errors are largely its bias, which acts only while the plant moves. So the
    noise is that of the best richer fit; infinite if there is none."""
    lagged = lagged_of(problem)
    if not (evidence := lagged.evidence).fits:
        return np.full(len(law.noise), np.inf)
    plant = sampled(evidence, evidence.best, lagged.stride, law.ramps, lagged.averages)
    return _UNSEEN * scatter_at_rest(law, offset_gain, plant)


def _bulge(problem: Problem) -> Array:
    """Return how far the log's outputs stray, between control steps, from the line through them."""
    lagged = lagged_of(problem)
    y, stride, t = lagged.series.y, lagged.stride, lagged.windows.starts[:_MOST_ERRORS]
    share = stride // 2 / stride
    misses = y[t + stride // 2] - (1 - share) * y[t] - share * y[t + stride]
    return np.sqrt(np.nansum(misses**2, axis=0) / len(t))


def _plan(problem: Problem, law: Law, options: Options) -> Horizon:
    (p, m), (n, size), spread = law.model.shape, law.plants.centre.shape, law.model.spread
    assert options.offset_gain is not None
    unit, outputs = np.eye(size), p * law.lags.outputs
    seen, spreads = [unit[:p], unit[n:]], [spread]
    if (rate := facts(problem).input_limits.rate) is not None:
        seen, spreads = (
            [*seen, unit[n:] - unit[outputs : outputs + m]],
            [spread, np.minimum(rate, spread[p:])],
        )
    moves = options.horizon or default_horizon(problem)
    channels = Channels(np.vstack(seen), p, np.concatenate(spreads))
    loop, steps = law.loop(options.offset_gain), moves + max(moves + 10, law.lags.inputs + 15)
    plan = new_plan(
        law.plants,
        law.gain,
        channels,
        filtered_tube(loop, channels.seen, channels.spread, steps),
        moves,
        min(options.tol, 1e-2),
        offset_gain=options.offset_gain,
        forced=max(law.model.lags) - 1 if law.model.on_disturbances.size else 0,
    )
    scatter = soften(plan, law.plants, law.gain, loop, channels, _errors(problem, law))
    plan.design.at_rest[:p] = np.fmin(scatter, _scatter_at_rest(problem, law, options.offset_gain))
    plan.design.bulge[:p] = _bulge(problem) / spread[:p]
    return plan


def _model(problem: Problem, law: Law, plan: Horizon, reserve: Array) -> Model:
    fit, lagged, (p, m), plants = law.model, lagged_of(problem), law.model.shape, law.plants
    n, windows, steps = len(plants.centre), lagged.windows, plan.qp.rows.steps
    d, usual, spread = windows.d[:, : lagged.series.d.shape[1]], fit.usual, fit.spread
    # The centre of the plants predicts the same as the fit at the log's mean.
    constant = (
        fit.constant + (fit.on_signals @ fit.resting - plants.centre[:p] @ law.resting) @ usual
    )
    changes = np.abs(windows.y_next - windows.x[:, :p]).max(axis=0)
    aimed, to_move = law.resting @ law.on_aim, np.linalg.inv(move_units(law.gain, plants.unit))
    aim_to_move = to_move @ (aimed[n:] - law.gain.F @ aimed[:n])
    arrays = {
        "theta": np.hstack([plants.centre[:p], fit.on_disturbances]),
        "constant": constant,
        "usual": np.r_[usual[:p], usual[:p], d.mean(axis=0), usual[p:]],
        "credible": _CREDIBLE * np.r_[spread[:p], spread[:p], d.std(axis=0), spread[p:]],
        "noise": np.linalg.norm(law.noise, axis=1),
        "to_noise": to_unit_ball(law.noise @ law.noise.T),
        "jump": np.maximum(_JUMP * changes, spread[:p]),
        "margin": np.r_[_TARGET_ROOM * plan.design.at_rest[:p], np.zeros(m)],
        "reserve": reserve,
        "on_drift": law.on_drift,
        "on_aim": law.on_aim,
        "aim_to_move": aim_to_move,
        "pull": law.pull,
        "anticipation": np.vstack(
            [aim_to_move.T, *(move.T for move in _anticipation(law, to_move.astype(float), steps))]
        ),
    }
    return Model(
        p=p,
        m=m,
        q=d.shape[1],
        n=n,
        output_lags=law.lags.outputs,
        input_lags=law.lags.inputs,
        depth=max(fit.lags),
        stride=lagged.stride,
        averages=lagged.averages,
        ramps=law.ramps,
        is_stable=spectral_radius(plants.centre[:, :n]) < 1,
        weighted=problem.Q.any(axis=1).astype(np.int64),
        **{name: dense(values) for name, values in arrays.items()},
    )


def _anticipation(law: Law, to_move: Array, steps: int) -> list[Array]:
    """Return the best move at 1, 2, ... steps before a change of the target. From the change on,
    the cost is P's around the new target, and its slope runs back through the loop."""
    gain, n = law.gain, len(law.plants.centre)
    slope, moves = gain.P @ (law.resting @ law.on_aim)[:n], []
    for _ in range(steps):
        on_z = gain.worst.T @ slope
        moves.append(to_move @ np.linalg.solve(gain.Ru, on_z[n:]))
        slope = on_z[:n] + gain.F.T @ on_z[n:]
    return moves
