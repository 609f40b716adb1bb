"""What makes a plan a tracker's: rows that may be passed, by rank, and room for noise."""

import numpy as np

from ..compiled.horizon.records import Horizon
from ..compiled.horizon.room import NOISE_ROOM
from ..util.arrays import Array, root
from .gain import Gain
from .loop import Loop
from .plan import Channels, responses
from .plants import Plants

# The ranks of rows, as forces on the moves beside the pull of the reference. While the moves are
# free the inputs' rows are hard; the rows after that only keep a way open, and give way first.
_NEAR_RANK, _FAR_RANK = 1e3, 3e1
_NEAR = 15  # steps at most: no limit is passed now for the sake of a far, doubtful prediction


def soften(
    plan: Horizon, plants: Plants, gain: Gain, loop: Loop, channels: Channels, errors: Array
) -> Array:
    """``errors`` are those of the fitted rows in the log, one step after another. Return the
    standard deviation that they give each output."""
    design, rows, outputs = plan.design, plan.qp.rows, channels.first_input
    ripple = design.ripple[: rows.channels, ::-1]
    steered = _steered(plants, loop, channels, *responses(plants, gain, rows.steps), ripple)
    rows.rank[:] = (_ranks(channels, steered, rows.moves) / design.sway[:, None]).ravel()
    scatter = _noise_scatter(plants, loop, channels.seen[:outputs], errors, rows.steps)
    design.margin[: scatter.size] += NOISE_ROOM * scatter.ravel()
    return scatter[:, -1]


def _noise_scatter(plants: Plants, loop: Loop, seen: Array, errors: Array, steps: int) -> Array:
    """Return the standard deviation that such prediction errors give each channel at 0 ... steps.
    Their order counts: those that sensor noise causes largely cancel each other."""
    n, (count, fitted) = len(plants.centre), errors.shape
    # The loop's w is in units of D; an error that D misses takes the path of the state alone.
    in_w = np.linalg.pinv(plants.D[:fitted] / plants.unit[:fitted, None]) / plants.unit[:fitted]
    B = loop.B @ in_w
    B[:n] += np.eye(n, fitted) - plants.D @ in_w
    effects = seen @ (loop.to_z @ loop.pulses(steps, B) + loop.drift @ in_w)
    total, scatter = np.zeros((count + steps, len(seen))), np.zeros((len(seen), steps + 1))
    for k, effect in enumerate(effects):
        total[k : k + count] += errors @ effect.T
        scatter[:, k + 1] = np.maximum(scatter[:, k], np.linalg.norm(total, axis=0) / count**0.5)
    return scatter


def _steered(
    plants: Plants, loop: Loop, channels: Channels, pulses: Array, settled: Array, ripple: Array
) -> Array:
    """Tell for each row whether a move can help it by more than it widens its tube. Within a dead
    time the fitted effect is all chance, and chasing it would throw the input about."""
    seen, steps, on = channels.seen, len(pulses), channels.first_input
    steered = np.ones((len(seen), steps + 1), bool)
    doubt = np.linalg.norm(plants.U @ pulses, axis=1)  # per step and move
    for c in range(on):
        widening = np.array([ripple[c, :k][::-1] @ doubt[:k] for k in range(steps)])
        helps = np.any(np.abs(seen[c] @ pulses) > widening, axis=1)
        steered[
            c, : helps.argmax() if helps.any() else np.abs(seen[c] @ pulses).max(1).argmax()
        ] = False
    steered[:on, steps] = _steers_steadily(plants, loop, seen[:on], settled)
    steered[on + settled.shape[1] :, [0, steps]] = False  # a rate's first row is the input's own
    return steered


def _steers_steadily(plants: Plants, loop: Loop, seen: Array, settled: Array) -> Array:
    """Tell whether each channel's steady value follows the moves on every plant."""
    factor = root((plants.U @ settled).T @ (plants.U @ settled))
    reach = np.linalg.norm(seen @ settled @ np.linalg.pinv(factor), axis=1)
    filtered = np.abs(1 - loop.A[-1, -1])  # the offset gain
    return reach * filtered >= np.linalg.norm(seen @ loop.drift, axis=1)


def _ranks(channels: Channels, steered: Array, moves: int) -> Array:
    k, ranks = np.arange(steered.shape[1]), np.full(steered.shape, _FAR_RANK)
    ranks[channels.first_input :, :moves] = np.inf
    for c in range(channels.first_input):
        ranks[c, (k < steered[c].argmax() + min(moves, _NEAR)) & (k < k[-1])] = _NEAR_RANK
    return np.where(steered, ranks, 0.0)
