"""The soft limits of a tracker's plan: their penalty weights, and their margins for noise."""

from typing import NamedTuple

import numpy as np

from ..compiled.horizon.records import Horizon
from ..compiled.horizon.tightening import NOISE_BACKOFF
from ..horizon.plan import Channels, responses
from ..identify.armax import inverse_filter
from ..identify.sampled import free_responses
from ..util.arrays import Array, root
from .law import Law
from .proof import loop_of, to_z


class Penalties(NamedTuple):
    """Penalty weights of the soft limits. Each is large enough that keeping the limit beats
    following the reference. While the moves are free, the inputs' limits are hard."""

    near: float = 1e3  # on an output, over the first steps at which a move can reach it
    far: float = 3e1  # on later rows, which only keep later steps feasible, and are violated first
    near_steps: int = 15  # at most: no limit is violated now because of an uncertain prediction
    noise_steps: int = 200  # for which the colour of the prediction errors is followed


PENALTIES = Penalties()


def soften(plan: Horizon, law: Law, channels: Channels) -> Array:
    """Set the penalties and the margins. Return the standard deviation that the log's noise gives
    each output in the loop."""
    design, rows, outputs = plan.design, plan.qp.rows, channels.first_input
    steered = _steered(law, channels, design.impulse_bound[: rows.channels, ::-1])
    rows.penalty[:] = (_weights(channels, steered, rows.moves) / design.move_gain[:, None]).ravel()
    deviations = _standard_deviations(law, channels.seen[:outputs], rows.steps)
    design.margin[: deviations.size] += NOISE_BACKOFF * deviations.ravel()
    return deviations[:, -1]


def _standard_deviations(law: Law, seen: Array, steps: int) -> Array:
    """Return the standard deviation of each channel's prediction at 0 ... steps. The errors of the
    loop's filter are white noise through the model's filter over that one."""
    setting, loop, count = law.setting, loop_of(law), PENALTIES.noise_steps
    own = setting.model.noise_filter
    colour = inverse_filter(setting.loop_filter, np.pad(own, (0, count - len(own)))[:, None])
    on_state, on_target = (on_error @ setting.noise for on_error in setting.on_error)
    states = free_responses(loop.A, on_state / setting.plants.unit[: len(on_state), None], steps)
    effects = seen @ (to_z(law) @ states + on_target)
    late = np.zeros((steps, count + steps))
    for k in range(steps):
        late[k, k : k + count] = colour[:, 0]
    totals = np.cumsum(late[:, :, None, None] * effects[:, None], axis=0)
    deviations = np.maximum.accumulate(np.sqrt(np.sum(totals**2, axis=(1, 3))), axis=0)
    return np.pad(deviations.T, ((0, 0), (1, 0)))


def _steered(law: Law, channels: Channels, impulse_bound: Array) -> Array:
    """Tell for each row whether a move can help it by more than it widens its tube. Within a dead
    time the fitted effect is all chance, and chasing it would throw the input about."""
    (seen, outputs, _), plants, steps = channels, law.setting.plants, impulse_bound.shape[1]
    pulses, settled = responses(plants, law.gain, steps)
    steered = np.ones((len(seen), steps + 1), bool)
    uncertainty = np.linalg.norm(plants.U @ pulses, axis=1)  # per step and move
    for c in range(outputs):
        sums = [np.convolve(impulse_bound[c], one)[: steps - 1] for one in uncertainty.T]
        widening = np.array(sums).T
        effects = np.abs(seen[c] @ pulses)
        helps = np.any(effects[1:] > widening, axis=1)
        steered[c, : 1 + (helps.argmax() if helps.any() else effects[1:].max(1).argmax())] = False
    steered[:outputs, steps] = _steers_steadily(law, seen[:outputs], settled)
    rates = np.s_[outputs + settled.shape[1] :]
    steered[rates, [0, steps]] = False  # the first is in the input's own row, and the last is zero
    return steered


def _steers_steadily(law: Law, seen: Array, settled: Array) -> Array:
    """Tell whether each channel's steady value follows the moves on every plant. The errors that a
    held move causes add up to Delta times the sum of its U z, and that sum moves the target."""
    setting, (centre, _, U, unit) = law.setting, law.setting.plants
    onwards = np.vstack([np.eye(len(centre)), law.gain.F]) @ centre * unit / unit[:, None]
    summed = U * unit @ np.linalg.solve(np.eye(len(unit)) - onwards, settled / unit[:, None])
    reach = np.linalg.norm(seen @ settled @ np.linalg.pinv(root(summed.T @ summed)), axis=1)
    return reach >= np.linalg.norm(seen @ setting.on_error[1] @ setting.errors, axis=1)


def _weights(channels: Channels, steered: Array, moves: int) -> Array:
    k, weights = np.arange(steered.shape[1]), np.full(steered.shape, PENALTIES.far)
    weights[channels.first_input :, :moves] = np.inf
    for c in range(channels.first_input):
        is_near = k < steered[c].argmax() + min(moves, PENALTIES.near_steps)
        weights[c, is_near & (k < k[-1])] = PENALTIES.near
    return np.where(steered, weights, 0.0)
