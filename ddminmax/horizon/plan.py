"""The records on which the horizon's kernels run, built from a gain and its tube."""

from typing import NamedTuple

import numpy as np

from ..compiled.horizon.qp import new_qp
from ..compiled.horizon.records import Horizon, LoopConstants
from ..compiled.horizon.rows import Rows
from ..util.arrays import Array
from .gain import Gain
from .plants import Plants
from .tube import Tube, triangle

_ROUNDING = 1 + 1e-6  # so that a plant on the boundary of the set counts as inside


class Channels(NamedTuple):
    """The signals that can be limited: some of the state, the inputs, and perhaps their rates."""

    seen: Array  # from z
    first_input: int
    spread: Array  # the usual size of each


def new_plan(
    plants: Plants,
    gain: Gain,
    channels: Channels,
    tube: Tube,
    moves: int,
    tol: float,
    *,
    step: Array | None = None,
    holds: bool = False,
    cuts: int = 0,
) -> Horizon:
    """Return a plan with hard limits, over the tube's steps.

    Args:
        step: The leading rows of the next state, from z. The others only copy an entry of z. By
            default they are the uncertain rows of the plant in the middle.
        holds: Whether a last move is held for ever. That needs integral action, under which every
            plant has the same steady states.
        cuts: Room for this many further rows of the QP, which the caller writes.
    """
    (n, size), seen, steps = plants.centre.shape, channels.seen, tube.impulse_bound.shape[1]
    step = plants.centre[: plants.D.shape[1]] if step is None else step
    m, count = size - n, len(seen)
    hold_scale, (pulses, settled) = (steps - moves) ** -0.5, responses(plants, gain, steps)
    held = np.concatenate([np.cumsum(pulses, axis=0)[: steps - moves], settled[None]])
    held *= hold_scale * holds
    move_gain = np.sum((seen @ pulses[:moves]) ** 2, axis=(0, 2))
    move_gain += np.sum((seen @ held[-1]) ** 2, axis=1)
    rows = Rows(
        channels=count,
        steps=steps,
        moves=moves,
        block=m,
        pulse=dense((seen @ pulses)[::-1].transpose(1, 0, 2).reshape(count, -1)),
        held=dense((seen @ held).transpose(1, 0, 2).reshape(count, -1)),
        penalty=np.full(count * (steps + 1) + cuts, np.inf),
        tolerance=dense(tol * channels.spread),
        cuts=cuts,
        cut=np.zeros((cuts, (moves + 1) * m)),
    )
    used, impulse_bound = seen != 0, tube.impulse_bound[:, ::-1].copy()
    impulse_bound[count] *= _ROUNDING**2
    design = LoopConstants(
        n=n,
        m=m,
        computed=len(step),
        plant=dense(step),
        source=plants.centre.argmax(axis=1).astype(np.int64),
        gain=dense(gain.F),
        from_move=dense(move_units(gain, plants.unit)),
        hold_scale=hold_scale,
        settled=dense(held[-1]),
        uncertain=min(plants.U.shape),
        uncertainty=dense(_ROUNDING * triangle(plants.U, plants.unit)),
        first_input=channels.first_input,
        seen=dense(seen),
        seen_from=used.argmax(axis=1).astype(np.int64),
        seen_width=(size - used[:, ::-1].argmax(axis=1) - used.argmax(axis=1)).astype(np.int64),
        impulse_bound=dense(impulse_bound),
        growth=np.ones((2, steps + 1)) if tube.growth is None else dense(tube.growth),
        proves=len(tube.end_norm) > 0,
        end_norm=dense(tube.end_norm),
        end_reach=dense(tube.end_reach),
        end_drift=dense(tube.end_drift),
        margin=np.repeat(2 * tol * channels.spread, steps + 1),
        noise_at_rest=np.zeros(count),
        intersample=np.zeros(count),
        move_gain=np.maximum(np.sqrt(move_gain), 1e-9 * channels.spread),
        spread=dense(channels.spread),
    )
    qp = new_qp(rows)
    sizes = dict.fromkeys(("start", "z", "after", "gap"), int(size))
    sizes |= {"beta": steps, "squares": steps}
    sizes |= dict.fromkeys(("first_low", "first_high", "first"), m)
    sizes |= dict.fromkeys(("low", "high", "present"), count)
    sizes |= dict.fromkeys(("value", "unmoved", "tube", "tube_backoff"), count * (steps + 1))
    sizes |= dict.fromkeys(("moves", "trial", "finished"), qp.size)
    vectors = {name: np.zeros(length) for name, length in sizes.items()}
    return Horizon(design=design, qp=qp, handover=-1, next_share=0.5, **vectors)


def dense(values: Array) -> Array:
    """Return a copy that kernels can take."""
    return np.array(values, float, order="C")


def move_units(gain: Gain, unit: Array) -> Array:
    """Return M such that the move ``M v`` costs ``|v|^2``, in units of the cost of a usual move."""
    sizes = unit[-len(gain.Ru) :]
    scaled = gain.Ru * sizes * sizes[:, None]
    return sizes[:, None] * np.linalg.inv(np.linalg.cholesky(scaled / np.abs(scaled).max()).T)


def responses(plants: Plants, gain: Gain, steps: int) -> tuple[Array, Array]:
    """Return z at 0, 1, ... steps after a move, and the steady z under a held one."""
    (n, size), unit = plants.centre.shape, plants.unit
    K, move = np.vstack([np.eye(n), gain.F]), np.eye(size, size - n, -n) @ move_units(gain, unit)
    pulses, onwards = [move], K @ plants.centre
    for _ in range(steps - 1):
        pulses.append(onwards @ pulses[-1])
    scaled = np.linalg.solve(np.eye(size) - onwards * unit / unit[:, None], move / unit[:, None])
    return np.array(pulses), unit[:, None] * scaled
