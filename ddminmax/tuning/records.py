"""The records on which a tracker's kernels run, built from its tuning and its task.

A tracker's limits are soft, so that its QP always has an answer. Each row gets a penalty weight, or
none if no move can help it, and each output's rows get a margin for the noise in the log.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.horizon.plan import Horizon
from ..compiled.horizon.qp import Qp, new_qp
from ..compiled.tracking.faults import ActuatorMonitor, SensorMonitor
from ..compiled.tracking.records import TrackerConstants, Tracking
from ..horizon.plan import Tail, dense, move_units, new_plan, responses, summed, tube_constants
from ..identify.carima import free_responses, inverse_filter
from ..problem.task import Task
from ..util.arrays import Array, root, spectral_radius
from .law import Law
from .proof import loop_of, to_z
from .result import Tuning


class Allowances(NamedTuple):
    """The constants of a tracker's loop. A *spread* is a signal's standard deviation in the log."""

    credible: float = 1e9  # spreads from the log's mean, beyond which a value is taken as missing
    plan: float = 2.0  # standard deviations of a prediction, by which a plan keeps from its limits
    target: float = 3.0  # the same for a target, so that a plan can end there
    jump: float = 3.0  # a load may move an output by this many times its largest change in the log
    further_steps: tuple[int, int] = (10, 15)  # predicted beyond twice the moves, or the dead time
    span: float = 3.0  # time scales of the plant, for which a prediction may stand in for a reading
    least_span: int = 20  # control steps, so that a short dropout does not stop a fast loop
    dead_band: float = 0.02  # of an input's spread: a smaller miss of its command is ignored
    reserve: float = 0.15  # of an input's range on either side, kept to catch an unstable plant
    noise_steps: int = 200  # the autocorrelation of the prediction errors has died out by then
    # Penalty weights. Each is large enough that keeping the limit beats following the reference.
    near: float = 1e3  # on an output, over the first steps at which a move can reach it
    far: float = 3e1  # on later rows, which only keep later steps feasible, and are violated first
    near_steps: int = 15  # at most: no limit is violated now because of an uncertain prediction


ALLOWANCES = Allowances()


def new_tracking(tuning: Tuning, task: Task, tol: float = 1e-4) -> Tracking:
    """Return the record of a new loop, whose state the kernel `restart` must then set."""
    synthesis, plan = tuning.law.synthesis, _plan(tuning, task, min(tol, 1e-2))
    (p, m, q), n = synthesis.model.shape, plan.design.n
    model = _constants(tuning, plan, _set_margins(tuning.law, plan))
    sizes = {"p": p, "m": m, "q": q, "z": n + m, "point": p + m, "steps": plan.qp.steps}
    sizes |= {"given": 2 * p + q + m, "sums": m + q, "reference": p + q, "work": n + p}
    dead_bands = ALLOWANCES.dead_band * synthesis.spread[p:]
    tracking = Tracking.sized(
        sizes,
        model=model,
        target_qp=_target_qp(tuning.law, plan),
        plan=plan,
        sensors=[_sensor(tuning, i) for i in range(p)],
        actuators=[
            ActuatorMonitor(dead_band=band, patience=2 * model.stride) for band in dead_bands
        ],
    )
    write_limits(tracking, task)
    return tracking


def write_limits(tracking: Tracking, task: Task) -> None:
    """Put the task's limits in force. If any is tighter, the next row voids the last plan."""
    outputs, inputs = task.limits
    tracking.low[:] = [*outputs.low, *inputs.low]
    tracking.high[:] = [*outputs.high, *inputs.high]
    tracking.rate[:] = np.inf if inputs.rate is None else inputs.rate


def _plan(tuning: Tuning, task: Task, tol: float) -> Horizon:
    """The channels are the outputs, the inputs and, if they are limited, the inputs' changes."""
    (law, proof, statistics, moves), synthesis = tuning, tuning.law.synthesis
    (m, n), p = law.gain.F.shape, len(task.Q)
    predictor, spread = synthesis.predictor, synthesis.spread
    z = np.eye(n + m)
    seen = np.vstack([z[:p], z[n:]])
    if (rate := task.inputs.rate) is not None:
        seen = np.vstack([seen, z[n:] - predictor.last_input])
        spread = np.append(spread, np.minimum(rate, spread[p:]))
    steps = moves + int(np.max(np.add((moves, synthesis.model.lags[1]), ALLOWANCES.further_steps)))
    norm, decay = (proof.factor / predictor.unit[:n], proof.rate) if proof else (None, 0.0)
    lasting, step = synthesis.on_error[1] @ synthesis.errors, predictor.step[: predictor.computed]
    tube = tube_constants(synthesis.plants, law.gain, [*seen[:, None]], steps, norm, decay, lasting)
    # One move is held for ever, and is charged for the rest of the prediction. That needs integral
    # action, under which every plant has the same steady states.
    tail = Tail(np.eye(m) * (steps - moves) ** -0.5, np.eye(m), is_held=True)
    plan = new_plan(synthesis.plants, law.gain, step, seen, spread, tube, tail, moves, tol)
    plan.qp.penalty[:] = (_penalties(law, seen, plan) / plan.design.move_gain[:, None]).ravel()
    plan.design.first_input = p
    plan.design.intersample[:p] = statistics.intersample / spread[:p]
    return plan


def _set_margins(law: Law, plan: Horizon) -> Array:
    """Set the plan's margins, and return those of a target's outputs, which are no smaller."""
    margin, p = plan.design.margin, len(law.synthesis.Q)
    deviations = _standard_deviations(law, plan.qp.steps)
    margin[:] = 2 * plan.qp.tolerance[:, None]
    margin[:p] += ALLOWANCES.plan * deviations
    return np.maximum(ALLOWANCES.target * deviations[:, -1], margin[:p, -1])


def _standard_deviations(law: Law, steps: int) -> Array:
    """Return the standard deviation of each output's prediction at 0 ... steps. The errors of the
    loop's filter are white noise through the model's filter over that one."""
    synthesis, loop, count = law.synthesis, loop_of(law), ALLOWANCES.noise_steps
    own = synthesis.model.noise_filter
    colour = inverse_filter(synthesis.loop_filter, np.pad(own, (0, count - len(own)))[:, None])
    on_state, on_target = (on_error @ synthesis.noise for on_error in synthesis.on_error)
    states = free_responses(loop.A, on_state / synthesis.plants.unit[: len(on_state), None], steps)
    effects = (to_z(law) @ states + on_target)[:, : len(synthesis.Q)]
    delayed = np.zeros((steps, count + steps))
    for k in range(steps):
        delayed[k, k : k + count] = colour[:, 0]
    totals = np.cumsum(delayed[:, :, None, None] * effects[:, None], axis=0)
    deviations = np.maximum.accumulate(np.sqrt(np.sum(totals**2, axis=(1, 3))), axis=0)
    return np.pad(deviations.T, ((0, 0), (1, 0)))


def _penalties(law: Law, seen: Array, plan: Horizon) -> Array:
    """Return the table of penalty weights. While the moves are free, the inputs' limits are hard.

    An output's rows begin where a move can help it by more than it widens its tube. Within a dead
    time the fitted effect is all chance, and chasing it would throw the input about.
    """
    p, plants = len(law.synthesis.Q), law.synthesis.plants
    steps, moves = plan.qp.steps, plan.qp.moves
    pulses, settled = responses(plants, law.gain, steps)
    uncertainty = np.linalg.norm(plants.U @ pulses, axis=1)  # per step and move
    weights = np.full((len(seen), steps + 1), ALLOWANCES.far)
    weights[p:, :moves] = np.inf
    # A rate's first row is part of its input's own, and in the steady state a rate is zero.
    weights[p + settled.shape[1] :, [0, steps]] = 0.0
    for c in range(p):
        bound = plan.design.impulse_bound[c, ::-1]
        sums = [np.convolve(bound, one)[: steps - 1] for one in uncertainty.T]
        effects = np.abs(seen[c] @ pulses[1:])
        helps = np.any(effects > np.transpose(sums), axis=1)
        first = 1 + (helps.argmax() if helps.any() else effects.max(axis=1).argmax())
        weights[c, :first] = 0.0
        weights[c, first:steps][: min(moves, ALLOWANCES.near_steps)] = ALLOWANCES.near
    # A steady value needs to follow the held move on every plant. The errors that this move causes
    # add up to Delta times the sum of its U z, and that sum moves the target.
    total = plants.U @ summed(plants, law.gain, settled)
    reach = np.linalg.norm(seen[:p] @ settled @ np.linalg.pinv(root(total.T @ total)), axis=1)
    weights[:p, steps] *= reach >= plan.design.end_drift[:p]
    return weights


def _target_qp(law: Law, plan: Horizon) -> Qp:
    """The inputs' limits are hard. An output's is left out if no input steers its steady value."""
    basis, spread, p = law.synthesis.steady.basis, law.synthesis.spread, len(law.synthesis.Q)
    qp = new_qp(np.zeros((0, len(basis), 0)), basis[None], 0, 1e-6 * spread)
    is_steered = plan.qp.penalty.reshape(-1, plan.qp.steps + 1)[:p, -1] > 0
    qp.penalty[:p] = is_steered * ALLOWANCES.near / np.maximum(qp.norm, 1e-9 * spread)[:p]
    return qp


def _constants(tuning: Tuning, plan: Horizon, margin: Array) -> TrackerConstants:
    (synthesis, gain), n = tuning.law, plan.design.n
    fit, plants, steady = synthesis.model, synthesis.plants, synthesis.steady
    p, m, q = fit.shape
    given = np.r_[0:p, 0:p, p + m : p + m + q, p : p + m]  # [y; r; d; u], from [y; u; d]
    along = synthesis.predictor.resting @ steady.basis  # z, for a unit change of the target
    to_move = np.linalg.inv(move_units(gain, plants.unit))
    # The best moves at 0, 1, ... steps before such a change. From the change on, the cost is P's
    # around the new target, and its gradient runs back through the loop.
    ahead = [to_move @ (along[n:] - gain.F @ along[:n])]
    gradient = gain.P @ along[:n]
    on_moves = to_move @ np.linalg.inv(gain.Ru)
    for _ in range(plan.qp.steps):
        on_z = gain.worst.T @ gradient
        ahead.append(on_moves @ on_z[n:])
        gradient = on_z[:n] + gain.F.T @ on_z[n:]
    return TrackerConstants(
        p=p,
        m=m,
        q=q,
        n=n,
        lags=max(fit.lags),
        stride=fit.stride,
        averages=fit.averages,
        ramps=synthesis.ramps,
        is_stable=spectral_radius(plants.scaled().centre[:, :n]) < 1,
        offset=dense(synthesis.predictor.offset),
        operating_point=dense(synthesis.operating_point),
        mean=fit.mean[given],
        credible=ALLOWANCES.credible * fit.spread[given],
        weighted=synthesis.Q.any(axis=1).astype(np.int64),
        to_noise=dense(np.linalg.inv(synthesis.noise)),
        to_ball=dense(np.linalg.inv(synthesis.errors)),
        margin=np.r_[margin, np.zeros(m)],
        reserve=_reserves(tuning),
        on_offset=dense(steady.on_offset),
        basis=dense(steady.basis),
        to_basis=dense(steady.to_basis),
        anticipation=dense(np.hstack(ahead).T),
    )


def _reserves(tuning: Tuning) -> Array:
    """Return the share of each input's range that a target may not use. It goes by the input's
    effect on the unstable modes. One that grows too slowly to show in the log is an integrator."""
    synthesis = tuning.law.synthesis
    centre = synthesis.plants.scaled().centre
    steps = tuning.statistics.rows / synthesis.model.stride
    A, B = np.split(centre, [len(centre)], axis=1)
    poles, left = np.linalg.eig(A.T)
    effects = np.abs(left.T @ B)[np.abs(poles) > 1 + 1 / steps]
    shares = effects / np.maximum(effects.max(axis=1, keepdims=True), 1e-300)
    return ALLOWANCES.reserve * shares.max(axis=0, initial=0)


def _sensor(tuning: Tuning, i: int) -> SensorMonitor:
    synthesis, statistics, fit = tuning.law.synthesis, tuning.statistics, tuning.law.synthesis.model
    span = round(ALLOWANCES.span * statistics.time_scale / fit.stride)
    pulse = np.eye(min(int(statistics.rows), 5000), 1)
    fading = np.abs(inverse_filter(synthesis.loop_filter, pulse))
    return SensorMonitor(
        mean=fit.mean[i],
        noise=np.linalg.norm(synthesis.noise[i]),
        jump=max(ALLOWANCES.jump * statistics.largest_change[i], fit.spread[i]),
        quantum=statistics.quantum[i],
        hold=statistics.hold[i],
        stride=fit.stride,
        delay=fit.lags[1] * fit.stride,
        span=max(span, ALLOWANCES.least_span),
        fading=fading.sum() / fading.max(),
        states=len(synthesis.plants.centre),
        effect=np.zeros(len(synthesis.plants.unit)),
    )
