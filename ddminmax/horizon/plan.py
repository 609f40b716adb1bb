"""The records on which the horizon's kernels run, built from a gain and its loop."""

from typing import NamedTuple

import numpy as np

from ..compiled.horizon.qp import new_qp
from ..compiled.horizon.records import Design, Horizon
from ..compiled.horizon.rows import Rows
from ..util.arrays import Array, root
from .gain import Gain
from .loop import Loop, contraction
from .plants import Plants

# The ranks of rows, as forces on the moves beside the pull of the reference. While the moves are
# free the inputs' rows are hard; the rows after that only keep a way open, and give way first.
_NEAR_RANK, _FAR_RANK = 1e3, 3e1
_NOISE_ROOM = 2.0  # standard deviations of a prediction


class Channels(NamedTuple):
    """The signals that can be limited: some of the state, the inputs, and perhaps their rates."""

    seen: Array  # from z
    first_input: int
    spread: Array  # the usual size of each


def new_plan(
    plants: Plants,
    gain: Gain,
    loop: Loop,
    channels: Channels,
    horizon: tuple[int, int],
    *,
    offset_gain: float,
    errors: Array,
    tol: float,
    forced: int = 0,
) -> Horizon:
    """``horizon`` holds the numbers of free moves and of predicted steps. ``errors`` are those of
    the fitted rows in the log, one step after another; plans leave room for their like."""
    (moves, steps), (n, size), seen = horizon, plants.centre.shape, channels.seen
    fitted, m, count = errors.shape[1], size - n, len(seen)
    from_move, hold_scale = move_units(gain, plants.unit), (steps - moves) ** -0.5
    pulses, settled = _responses(plants, gain, from_move, steps)
    held = hold_scale * np.concatenate([np.cumsum(pulses, axis=0)[: steps - moves], settled[None]])

    states, on_state = loop.pulses(steps), seen @ loop.to_z
    ripples = [np.linalg.norm(on_state @ states + seen @ loop.drift, axis=2).T]
    norm = contraction(loop, on_state / channels.spread[:, None])
    end_drift = np.linalg.norm(seen @ loop.drift, axis=1)
    if norm is None:  # the tube is then only an estimate, so it does not feed on itself
        end_norm, end_reach, ripples = (
            np.zeros((0, n + size)),
            np.zeros(count),
            [*ripples, np.zeros((2, steps))],
        )
    else:
        end_norm = np.linalg.qr(norm.factor * loop.unit)[1] / loop.unit
        on_q = np.linalg.norm(loop.C * loop.unit @ np.linalg.inv(norm.factor * loop.unit), 2)
        end_reach = np.maximum(
            norm.largest(on_state, loop.unit), end_drift * on_q / (1 - norm.rate)
        )
        ripples += [on_squares(M @ states) for M in (loop.C, end_norm)]
    ripple = np.vstack(ripples)

    uncertainty = np.linalg.qr(plants.U * plants.unit)[1] / plants.unit
    sway = np.sqrt(
        np.sum((seen @ pulses[:moves]) ** 2, axis=(0, 2)) + np.sum((seen @ held[-1]) ** 2, axis=1)
    )
    sway = np.maximum(sway, 1e-9 * channels.spread)
    steered = _steered(plants, loop, channels, pulses, settled, ripple[:count])
    rows = Rows(
        channels=count,
        steps=steps,
        moves=moves,
        block=m,
        pulse=dense((seen @ pulses)[::-1].transpose(1, 0, 2).reshape(count, -1)),
        held=dense((seen @ held).transpose(1, 0, 2).reshape(count, -1)),
        rank=dense(_ranks(channels, steered, moves, m) / sway[:, None]).ravel(),
        tolerance=dense(tol * channels.spread),
    )
    margin = 2 * tol * channels.spread[:, None] + np.zeros(steps + 1)
    scatter = noise_scatter(plants, loop, seen[: channels.first_input], errors, steps)
    margin[: channels.first_input] += _NOISE_ROOM * scatter
    used = seen != 0
    first = used.argmax(axis=1)
    design = Design(
        n=n,
        m=m,
        fitted=fitted,
        plant=dense(plants.centre[:fitted]),
        source=plants.centre.argmax(axis=1).astype(np.int64),
        gain=dense(gain.F),
        from_move=dense(from_move),
        hold_scale=hold_scale,
        settled=dense(held[-1]),
        doubts=len(uncertainty),
        uncertainty=dense(uncertainty),
        to_ball=dense(_to_ball(plants, fitted)),
        offset_gain=offset_gain,
        first_input=channels.first_input,
        seen=dense(seen),
        seen_from=first.astype(np.int64),
        seen_width=(size - used[:, ::-1].argmax(axis=1) - first).astype(np.int64),
        ripple=dense(ripple[:, ::-1]),
        proves=norm is not None,
        ends=len(end_norm),
        end_norm=dense(end_norm),
        end_reach=dense(end_reach),
        end_drift=dense(end_drift),
        margin=dense(margin).ravel(),
        sway=dense(sway),
        spread=dense(channels.spread),
    )
    qp = new_qp(rows)
    sizes = dict.fromkeys(("start", "slow", "z", "gap"), int(size))
    sizes |= {"after": n + size, "beta": steps, "squares": steps}
    sizes |= dict.fromkeys(("first_low", "first_high", "first"), m) | {"low": count, "high": count}
    sizes |= dict.fromkeys(("value", "unmoved", "tube", "expected"), count * (steps + 1))
    sizes |= dict.fromkeys(("moves", "trial"), qp.size)
    vectors = {name: np.zeros(length) for name, length in sizes.items()}
    forcing = np.zeros((forced, fitted))
    return Horizon(design=design, qp=qp, handover=-1, pace=0.5, forcing=forcing, **vectors)


def dense(values: Array) -> Array:
    """Return a copy that kernels can take."""
    return np.array(values, float, order="C")


def move_units(gain: Gain, unit: Array) -> Array:
    """Return M such that the move ``M v`` costs ``|v|^2``, in units of the cost of a usual move."""
    sizes = unit[-len(gain.Ru) :]
    scaled = gain.Ru * sizes * sizes[:, None]
    return sizes[:, None] * np.linalg.inv(np.linalg.cholesky(scaled / np.abs(scaled).max()).T)


def on_squares(pulses: Array) -> Array:
    """Return weights such that ``|sum of G_j w_j|^2 <= sum of weight_j |w_j|^2``, by the
    Cauchy-Schwarz inequality. The G_j are ``pulses``."""
    norms = np.linalg.norm(pulses, 2, (1, 2))
    shares = pulses / np.sqrt(np.maximum(norms, 1e-300))[:, None, None]
    return np.linalg.norm(np.hstack(list(shares)), 2) ** 2 * norms


def noise_scatter(plants: Plants, loop: Loop, seen: Array, errors: Array, steps: int) -> Array:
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


def _to_ball(plants: Plants, fitted: int) -> Array:
    D = plants.D[:fitted] / plants.unit[:fitted, None]
    inverse = np.linalg.inv(np.linalg.qr(np.vstack([D.T, 1e-14 * np.eye(fitted)]))[1].T)
    return np.linalg.qr(inverse)[1] / plants.unit[:fitted]


def _responses(plants: Plants, gain: Gain, from_move: Array, steps: int) -> tuple[Array, Array]:
    """Return z at 0, 1, ... steps after a move, and the steady z under a held one."""
    (n, size), unit = plants.centre.shape, plants.unit
    K, move = np.vstack([np.eye(n), gain.F]), np.eye(size, size - n, -n) @ from_move
    pulses, onwards = [move], K @ plants.centre
    for _ in range(steps - 1):
        pulses.append(onwards @ pulses[-1])
    scaled = np.linalg.solve(np.eye(size) - onwards * unit / unit[:, None], move / unit[:, None])
    return np.array(pulses), unit[:, None] * scaled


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
    steered[:on, steps] = steers_steadily(plants, loop, seen[:on], settled)
    steered[on + settled.shape[1] :, [0, steps]] = False  # a rate's first row is the input's own
    return steered


def steers_steadily(plants: Plants, loop: Loop, seen: Array, settled: Array) -> Array:
    """Tell whether each channel's steady value follows the moves on every plant."""
    factor = root((plants.U @ settled).T @ (plants.U @ settled))
    reach = np.linalg.norm(seen @ settled @ np.linalg.pinv(factor), axis=1)
    filtered = np.abs(1 - loop.A[-1, -1])  # the offset gain
    return reach * filtered >= np.linalg.norm(seen @ loop.drift, axis=1)


def _ranks(channels: Channels, steered: Array, moves: int, m: int) -> Array:
    k, ranks = np.arange(steered.shape[1]), np.full(steered.shape, _FAR_RANK)
    ranks[channels.first_input :, :moves] = np.inf
    for c in range(channels.first_input):
        ranks[c, (k < steered[c].argmax() + moves) & (k < k[-1])] = _NEAR_RANK
    return np.where(steered, ranks, 0.0)
