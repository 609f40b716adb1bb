"""The records on which a tracker's kernels run, built from its tuning and its task."""

from typing import NamedTuple

import numpy as np

from ..compiled.horizon.qp import Qp, new_qp
from ..compiled.horizon.records import Horizon
from ..compiled.horizon.rows import Rows
from ..compiled.machine.memory import new_indices
from ..compiled.tracking.actuators import Actuators
from ..compiled.tracking.records import TrackerConstants, Tracking
from ..compiled.tracking.sensors import Sensors
from ..horizon.plan import Channels, dense, move_units, new_plan
from ..horizon.tail import held_tail
from ..identify.armax import inverse_filter
from ..problem.task import Task
from ..util.arrays import Array, spectral_radius
from .law import Law
from .proof import tube_of
from .soft import PENALTIES, soften
from .tuning import Tuning


class Allowances(NamedTuple):
    credible: float = 1e9  # spreads from the log's mean, beyond which a value is taken as missing
    target: float = 3.0  # standard deviations of an output, by which a target keeps from its limits
    jump: float = 3.0  # a load may move an output by this many times its largest change in the log
    further_steps: tuple[int, int] = (10, 15)  # predicted beyond twice the moves, or the dead time
    span: float = 3.0  # time scales of the plant, for which a prediction may stand in for a reading
    least_span: int = 20  # control steps, so that a short dropout does not stop a fast loop
    dead_band: float = 0.02  # of an input's spread: a smaller miss of its command is ignored
    reserve: float = 0.15  # of an input's range on either side, kept to catch an unstable plant


ALLOWANCES = Allowances()


def new_tracking(tuning: Tuning, task: Task, tol: float = 1e-4) -> Tracking:
    """Return the record of a new loop, whose state the kernel `restart` must then set."""
    plan, (p, m, q) = _plan(tuning, task, tol), tuning.law.setting.model.shape
    model, n = _model(tuning, plan), plan.design.n
    sizes = dict.fromkeys(("low", "high", "target"), p + m)
    sizes |= dict.fromkeys(("u", "level", "rate", "safe"), m)
    sizes |= dict.fromkeys(("offset", "suspect", "recent_error", "relaxation"), p)
    sizes |= {"state": n + m, "last_disturbances": q}
    sizes |= {"given": 2 * p + q + m, "sums": m + q + p, "reference": p + q, "work": n + m + p}
    tracking = Tracking(
        model=model,
        plan=plan,
        target_qp=_target_qp(tuning.law, plan, model.basis),
        sensors=_sensors(tuning),
        actuators=Actuators(
            dead_band=ALLOWANCES.dead_band * tuning.law.setting.spread[p:],
            patience=2 * model.stride,
            state=new_indices(m),
            position=np.zeros(m),
            ignored=new_indices(m),
        ),
        preview=np.zeros((plan.qp.rows.steps, p)),
        repeated=np.zeros((p, n + m)),
        missed=new_indices(p),
        counts=new_indices(p),
        **{name: np.zeros(length) for name, length in sizes.items()},
    )
    write_limits(tracking, task)
    return tracking


def write_limits(tracking: Tracking, task: Task) -> None:
    *_, outputs, inputs = task
    tracking.low[:] = [*outputs.low, *inputs.low]
    tracking.high[:] = [*outputs.high, *inputs.high]
    tracking.rate[:] = np.inf if inputs.rate is None else inputs.rate
    tracking.plan.proof_holds = 0


def _plan(tuning: Tuning, task: Task, tol: float) -> Horizon:
    (law, proof, behaviour, moves), setting = tuning, tuning.law.setting
    (m, n), p, predictor, spread = law.gain.F.shape, len(task.Q), setting.predictor, setting.spread
    z = np.eye(n + m)
    seen, spreads = [z[:p], z[n:]], [spread]
    if (rate := task.inputs.rate) is not None:
        seen.append(z[n:] - predictor.last_input)
        spreads.append(np.minimum(rate, spread[p:]))
    channels = Channels(np.vstack(seen), p, np.concatenate(spreads))
    steps = moves + int(np.max(np.add((moves, setting.model.lags[1]), ALLOWANCES.further_steps)))
    tube = tube_of(law, proof, channels.seen, steps)
    step, tol = predictor.step[: predictor.computed], min(tol, 1e-2)
    tail = held_tail(m, steps - moves)
    plan = new_plan(setting.plants, law.gain, channels, tube, moves, tol, tail, step=step)
    plan.design.noise_at_rest[:p] = soften(plan, law, channels)
    plan.design.intersample[:p] = behaviour.bulge / spread[:p]
    return plan


def _target_qp(law: Law, plan: Horizon, basis: Array) -> Qp:
    """The inputs' limits are hard. An output's is left out if no input steers its steady value."""
    (count, m), spread, rows = basis.shape, law.setting.spread, plan.qp.rows
    steered = rows.penalty.reshape(-1, rows.steps + 1)[: count - m, -1] > 0
    reach = np.maximum(np.linalg.norm(basis, axis=1), 1e-9 * spread)[:-m]
    limits = Rows(
        channels=count,
        tail=m,
        pulse=np.zeros((count, 0)),
        on_tail=basis,
        lag=new_indices(count),
        norm=np.linalg.norm(basis, axis=1),
        cut=np.zeros((0, m)),
        penalty=np.r_[steered * PENALTIES.near / reach, np.full(m, np.inf)],
        tolerance=1e-6 * spread,
    )
    return new_qp(limits)


def _model(tuning: Tuning, plan: Horizon) -> TrackerConstants:
    (setting, gain), n = tuning.law, plan.design.n
    fit, plants = setting.model, setting.plants
    predictor, steady = setting.predictor, setting.steady
    p, m, q = fit.shape
    given = np.r_[0:p, 0:p, p + m : p + m + q, p : p + m]  # [y; r; d; u], from [y; u; d]
    along, to_move = predictor.resting @ steady.basis, np.linalg.inv(move_units(gain, plants.unit))
    basis_to_move = to_move @ (along[n:] - gain.F @ along[:n])
    ahead = _anticipation(tuning.law, to_move.astype(float), plan.qp.rows.steps)
    pulse = np.eye(min(int(tuning.behaviour.rows), 5000), 1)
    fading = np.abs(inverse_filter(setting.loop_filter, pulse))
    arrays = {
        "offset": predictor.offset,
        "operating_point": setting.operating_point,
        "usual": fit.usual[given],
        "credible": ALLOWANCES.credible * fit.spread[given],
        "to_noise": np.linalg.inv(setting.noise),
        "to_ball": np.linalg.inv(setting.errors),
        "jump": np.maximum(ALLOWANCES.jump * tuning.behaviour.largest_change, fit.spread[:p]),
        "margin": np.r_[ALLOWANCES.target * plan.design.noise_at_rest[:p], np.zeros(m)],
        "reserve": _reserves(tuning),
        "on_offset": steady.on_offset,
        "basis": steady.basis,
        "basis_to_move": basis_to_move,
        "to_basis": steady.to_basis,
        "anticipation": np.vstack([move.T for move in (basis_to_move, *ahead)]),
    }
    return TrackerConstants(
        p=p,
        m=m,
        q=q,
        n=n,
        lags=max(fit.lags),
        memory=float(fading.sum() / fading.max()),
        stride=fit.stride,
        averages=fit.averages,
        ramps=setting.ramps,
        is_stable=spectral_radius(plants.scaled().centre[:, :n]) < 1,
        weighted=setting.Q.any(axis=1).astype(np.int64),
        **{name: dense(values) for name, values in arrays.items()},
    )


def _sensors(tuning: Tuning) -> Sensors:
    setting, behaviour = tuning.law.setting, tuning.behaviour
    stride, p = setting.model.stride, len(setting.Q)
    numbers = ("last", "band", "change", "resolution", "bias", "drift", "slack", "tube")
    return Sensors(
        noise=np.linalg.norm(setting.noise, axis=1),
        quantum=dense(behaviour.quantum),
        hold=behaviour.hold.astype(np.int64),
        stride=stride,
        delay=setting.model.lags[1] * stride,
        span=max(round(ALLOWANCES.span * behaviour.time_scale / stride), ALLOWANCES.least_span),
        **{name: new_indices(p) for name in ("state", "repeats", "silent")},
        **{name: np.zeros(p) for name in numbers},
    )


def _reserves(tuning: Tuning) -> Array:
    """Return the share of each input's range that a target may not use. It goes by the input's
    effect on the unstable modes. One that grows too slowly to show in the log is an integrator."""
    setting = tuning.law.setting
    centre, steps = setting.plants.scaled().centre, tuning.behaviour.rows / setting.model.stride
    A, B = np.split(centre, [len(centre)], axis=1)
    poles, left = np.linalg.eig(A.T)
    effects = np.abs(left.T @ B)[np.abs(poles) > 1 + 1 / steps]
    shares = effects / np.maximum(effects.max(axis=1, keepdims=True), 1e-300)
    return ALLOWANCES.reserve * shares.max(axis=0, initial=0)


def _anticipation(law: Law, to_move: Array, steps: int) -> list[Array]:
    """Return the best move at 1, 2, ... steps before a change of the target. From the change on,
    the cost is P's around the new target, and its slope runs back through the loop."""
    (setting, gain), n = law, len(law.gain.P)
    slope, moves = gain.P @ (setting.predictor.resting @ setting.steady.basis)[:n], []
    on_moves = to_move @ np.linalg.inv(gain.Ru)
    for _ in range(steps):
        on_z = gain.worst.T @ slope
        moves.append(on_moves @ on_z[n:])
        slope = on_z[:n] + gain.F.T @ on_z[n:]
    return moves
