"""The records on which the horizon's kernels run, built from a gain and its tube."""

from typing import NamedTuple

import numpy as np

from ..compiled.dense import padded
from ..compiled.horizon.qp import new_qp
from ..compiled.horizon.records import EARLY, Horizon, LoopConstants
from ..compiled.horizon.rows import Rows
from ..compiled.machine.memory import as_matrix
from ..identify.sampled import free_responses
from ..util.arrays import Array
from .gain import Gain
from .plants import Plants
from .tail import Tail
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
    tail: Tail,
    *,
    step: Array | None = None,
    cuts: int = 0,
) -> Horizon:
    """Return a plan with hard limits, over the tube's steps.

    Args:
        step: The leading rows of the next state, from z. The others only copy an entry of z. By
            default they are the uncertain rows of the plant in the middle.
        cuts: Room for this many further rows of the QP, which the caller writes.
    """
    (n, size), seen, steps = plants.centre.shape, channels.seen, tube.impulse_bound.shape[1]
    step = plants.centre[: plants.D.shape[1]] if step is None else step
    m, count, from_move = size - n, len(seen), move_units(gain, plants.unit)
    (pulses, settled), onwards = responses(plants, gain, steps), _onwards(plants, gain)
    from_tail = from_move @ tail.moves(steps + 1 - moves)
    on_tail = np.pad(from_tail, ((0, 0), (n, 0), (0, 0)))  # z at each step from `moves` on
    for k in range(1, len(on_tail)):
        on_tail[k] += onwards @ on_tail[k - 1]
    on_tail[-1] = settled @ tail.first if tail.is_held else 0.0  # the steady state
    on_pulse, on_rest = seen @ pulses, seen @ on_tail
    pulse_squares, tail_squares = np.sum(on_pulse**2, axis=2), np.sum(on_rest**2, axis=2)
    rows = Rows(
        channels=count,
        steps=steps,
        moves=moves,
        block=m,
        tail=len(tail.step),
        pulse=dense(np.hstack([*on_pulse[::-1], np.zeros((count, 3))])),
        on_tail=dense(np.hstack(list(on_rest))),
        lag=1 - seen[:, n:].any(axis=1).astype(np.int64),
        norm=np.sqrt(pulse_squares.sum(axis=0) + tail_squares.max(axis=0)),
        penalty=np.full(count * (steps + 1) + cuts, np.inf),
        tolerance=dense(tol * channels.spread),
        cuts=cuts,
        cut=np.zeros((cuts, moves * m + len(tail.step))),
    )
    move_gain = np.sqrt(pulse_squares[:moves].sum(axis=0) + tail_squares[-1])
    # A channel that is one entry of z is copied from there. The others are outputs of the model.
    is_entry = (np.count_nonzero(seen, axis=1) == 1) & (seen.sum(axis=1) == 1)
    next_input = gain.F @ np.vstack([step, plants.centre[len(step) :]])
    model = np.vstack([step, next_input, seen[~is_entry]])
    as_output = size + len(step) + m + np.cumsum(~is_entry) - 1
    impulse_bound = tube.impulse_bound[:, ::-1].copy()
    impulse_bound[-2] *= _ROUNDING**2
    design = LoopConstants(
        n=n,
        m=m,
        computed=len(step),
        source=plants.centre.argmax(axis=1).astype(np.int64),
        model=as_matrix(model.T)[:size],
        outputs=len(model),
        place=np.where(is_entry, seen.argmax(axis=1), as_output).astype(np.int64),
        uncertainty=as_matrix(_ROUNDING * triangle(plants.U, plants.unit).T)[:size],
        uncertain=min(plants.U.shape),
        gain=dense(gain.F),
        from_move=dense(from_move),
        from_tail=dense(np.vstack(list(from_tail))),
        tail_step=dense(np.vstack([tail.first, tail.step])),
        hold_scale=tail.first[0, 0] if tail.is_held else 0.0,
        settled=dense(on_tail[-1]),
        first_input=channels.first_input,
        impulse_bound=dense(impulse_bound),
        bounded=len(impulse_bound) - 2,
        growth=np.ones((2, steps + 1)) if tube.growth is None else dense(tube.growth),
        proves=len(tube.end_norm) > 0,
        end_norm=dense(tube.end_norm),
        end_reach=dense(tube.end_reach),
        end_drift=dense(tube.end_drift),
        margin=np.repeat(2 * tol * channels.spread, steps + 1),
        noise_at_rest=np.zeros(count),
        intersample=np.zeros(count),
        move_gain=np.maximum(move_gain, 1e-9 * channels.spread),
        spread=dense(channels.spread),
    )
    qp = new_qp(rows)
    sizes = dict.fromkeys(("start", "gap"), int(size))
    sizes |= {"squares": steps, "z": size + padded(max(size, len(model)))}
    sizes |= dict.fromkeys(("beta", "widths"), EARLY + steps)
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
    move, onwards = np.eye(size, size - n, -n) @ move_units(gain, unit), _onwards(plants, gain)
    scaled = np.linalg.solve(np.eye(size) - onwards * unit / unit[:, None], move / unit[:, None])
    return free_responses(onwards, move, steps), unit[:, None] * scaled


def _onwards(plants: Plants, gain: Gain) -> Array:
    """Return the next z from this one, without a move."""
    return np.vstack([plants.centre, gain.F @ plants.centre])
