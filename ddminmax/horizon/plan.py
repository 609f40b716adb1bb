"""The record of a plan of free moves, built from a gain, the constants of its tube, and its tail.

`compiled/horizon/plan.py` explains these terms. The *tail* gives the moves after the last free one,
as the free response of a small linear system. One step on, they are again that system's response,
so the rest of a plan is still a plan, which keeps the next step feasible (Cannon and Kouvaritakis,
IEEE Trans. Automatic Control 50, 2005). Moves are in the units in which they cost their square.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.dense import padded
from ..compiled.horizon.plan import LEADING_ZEROS, Horizon, LoopConstants
from ..compiled.horizon.qp import new_qp
from ..compiled.machine.memory import as_matrix
from ..identify.carima import free_responses
from ..util.arrays import Array, spectral_radius
from ..util.riccati import solve_game
from .gain import Conditioned, Gain
from .plants import Plants

_ROUNDING = 1 + 1e-6  # on the uncertainty, so that a plant on the boundary counts as inside
_DEFINITE = 1e-9  # the gentle gain's weight on the state, which only keeps its equation solvable
_NEGLIGIBLE = 1e-4  # of the largest: a mode whose moves are smaller than this gets no coefficient


class Tail(NamedTuple):
    """With the coefficients t, the moves are ``first t``, ``first step t``, and so on."""

    first: Array
    step: Array
    is_held: bool = False  # whether it is one move, held for ever


def new_plan(
    plants: Plants,
    gain: Gain,
    step: Array,
    seen: Array,
    spread: Array,
    tube: dict[str, Any],
    tail: Tail,
    moves: int,
    tol: float,
    cuts: int = 0,
) -> Horizon:
    """Return a plan with hard limits, over the tube's steps.

    Args:
        step: Gives the leading entries of the next state from z. The others only copy one of z.
        seen, spread: The output matrix, which gives the channels from z, and their typical sizes.
        tube: As from `tube_constants`.
        tol: The QP's tolerance, as a share of those sizes.
        cuts: The number of further rows of the QP, which the caller writes.
    """
    n, size = plants.centre.shape
    steps, from_move = tube["impulse_bound"].shape[1], move_units(gain, plants.unit)
    (pulses, settled), loop = responses(plants, gain, steps), _loop_on_z(plants, gain)
    coefficients = free_responses(tail.step, np.eye(len(tail.step)), steps + 1 - moves)
    from_tail = from_move @ (tail.first @ coefficients)
    on_tail = np.pad(from_tail, ((0, 0), (n, 0), (0, 0)))  # z at each step from `moves` on
    for k in range(1, len(on_tail)):
        on_tail[k] += loop @ on_tail[k - 1]
    on_tail[-1] = settled @ tail.first if tail.is_held else 0.0  # the steady state
    qp = new_qp(seen @ pulses, seen @ on_tail, moves, dense(tol * spread), cuts)
    move_gain = np.linalg.norm(seen @ np.hstack([*pulses[:moves], on_tail[-1]]), axis=1)
    # A channel that is one entry of z is copied from there. The others are outputs of the model.
    is_entry = (np.count_nonzero(seen, axis=1) == 1) & (seen.sum(axis=1) == 1)
    next_input = gain.F @ np.vstack([step, plants.centre[len(step) :]])
    model = np.vstack([step, next_input, seen[~is_entry]])
    as_output = size + len(step) + qp.block + np.cumsum(~is_entry) - 1
    uncertainty = np.linalg.qr(plants.U * plants.unit)[1] / plants.unit  # it gives the same |U z|
    sizes = {"m": qp.block, "z": size, "product": size + padded(max(size, len(model)))}
    sizes |= {"steps": steps, "delayed": LEADING_ZEROS + steps, "columns": steps + 1}
    sizes |= {"channels": len(seen), "unknowns": qp.size}
    design = LoopConstants.sized(
        sizes,
        n=n,
        m=qp.block,
        computed=len(step),
        source=plants.centre.argmax(axis=1).astype(np.int64),
        model=as_matrix(model.T)[:size],
        outputs=len(model),
        place=np.where(is_entry, seen.argmax(axis=1), as_output).astype(np.int64),
        uncertainty=as_matrix(_ROUNDING * uncertainty.T)[:size],
        uncertain=min(plants.U.shape),
        gain=dense(gain.F),
        from_move=dense(from_move),
        from_tail=dense(np.vstack(list(from_tail))),
        tail_step=dense(np.vstack([tail.first, tail.step])),
        spread=dense(spread),
        hold_scale=tail.first[0, 0] if tail.is_held else 0.0,
        settled=dense(on_tail[-1]),
        move_gain=np.maximum(move_gain, 1e-9 * spread),
        **tube,
    )
    return Horizon.sized(sizes, design=design, qp=qp, terminal_step=-1)


def dense(values: ArrayLike) -> Array:
    """Return a copy that kernels can take: contiguous, and in doubles."""
    return np.array(values, float, order="C")


def move_units(gain: Gain, unit: Array) -> Array:
    """Return M such that the move ``M v`` costs ``|v|^2`` times as much as one of typical size."""
    sizes = unit[-len(gain.Ru) :]
    scaled = gain.Ru * sizes * sizes[:, None]
    return sizes[:, None] * np.linalg.inv(np.linalg.cholesky(scaled / np.abs(scaled).max()).T)


def responses(plants: Plants, gain: Gain, steps: int) -> tuple[Array, Array]:
    """Return z at 0, 1, ... steps after a move, and the steady z under a held one."""
    n, size = plants.centre.shape
    move = np.eye(size, size - n, -n) @ move_units(gain, plants.unit)
    return free_responses(_loop_on_z(plants, gain), move, steps), summed(plants, gain, move)


def summed(plants: Plants, gain: Gain, starts: Array) -> Array:
    """Return the sum of z over all time without moves, from each column of ``starts``."""
    unit = plants.unit[:, None]
    loop = _loop_on_z(plants, gain) * unit.T / unit
    return unit * np.linalg.solve(np.eye(len(unit)) - loop, starts / unit)


def _loop_on_z(plants: Plants, gain: Gain) -> Array:
    """Return the matrix from z to the next z, without a move."""
    return np.vstack([plants.centre, gain.F @ plants.centre])


def gentle_tail(own: Conditioned, from_move: Array, moves: int, steps: int) -> Tail:
    """Return a regulator's tail: the moves that would turn the gain into a gentler one.

    The gentler gain spends the least input for which the fitted plant decays on the time scale of
    the free moves, or of the gain's own loop if that is slower. Only modes that outlast the free
    moves get a coefficient, so there are at most n. The tail is a realisation of their response
    over ``steps`` steps with an orthonormal basis (Kung's method). So its moves cost at most
    ``|t|^2``, and each step takes its move's cost off that.
    """
    m, n = len(own.to_move), len(own.to_state)
    loop, B = np.hsplit(own.centre, [n])
    F = own.to_move @ own.from_both[n:, :n]
    A = loop - B @ F
    rate = max(np.exp(-1 / moves), spectral_radius(loop) ** 0.5)
    X = solve_game(A / rate, B / rate, _DEFINITE * np.eye(n), np.eye(m))
    if X is None:  # only rounding can cause that, as the gain itself is fast enough
        return Tail(np.zeros((m, 0)), np.zeros((0, 0)))
    change = -np.linalg.solve(rate**2 * np.eye(m) + B.T @ X @ B, B.T @ X @ A) - F
    states = free_responses(loop + B @ change, np.eye(n), moves + steps)
    response = (np.linalg.solve(own.to_move @ from_move, change) @ states).reshape(-1, n)
    basis, sizes, _ = np.linalg.svd(response[moves * m :], full_matrices=False)
    basis = basis[:, sizes > _NEGLIGIBLE * np.linalg.norm(response, 2)]
    return Tail(basis[:m], basis[:-m].T @ basis[m:])


def tube_constants(
    plants: Plants,
    gain: Gain,
    signals: list[Array],
    steps: int,
    end_norm: Array | None,
    rate: float = 0.0,
    lasting: Array | None = None,
) -> dict[str, Any]:
    """Return the fields of `LoopConstants` that give the tube of each signal ``|M z|``.

    Args:
        end_norm: The factor of a norm of x that contracts on every plant. Without one, nothing is
            proved. The tube is then only an estimate, so it does not feed on itself.
        rate, lasting: For a tracker, the rate of that contraction, and the change of the target's
            z that a unit ``Delta U z`` leaves for good.
    """
    n, proves = len(plants.centre), end_norm is not None
    K = np.vstack([np.eye(n), gain.F])
    pulses = K @ free_responses(plants.centre @ K, plants.D, steps)  # z after a unit Delta U z
    lasting = np.zeros_like(pulses[0]) if lasting is None else lasting
    from_ball = 0 * K if end_norm is None else K @ np.linalg.inv(end_norm)
    end_norm = np.zeros((n, n)) if end_norm is None else end_norm
    bounds = [norms(M @ (pulses + lasting)) for M in signals]
    in_squares = proves * _ROUNDING * plants.U @ pulses, end_norm @ pulses[:, :n]
    squares, growth = zip(*map(_on_squares, in_squares), strict=True)
    reach, drift = ([np.linalg.norm(M @ X, 2) for M in signals] for X in (from_ball, lasting))
    later_errors = np.linalg.norm(plants.U @ from_ball, 2) / (1 - rate)  # their sum, from that ball
    return {
        "bounded": len(signals),
        "impulse_bound": dense(np.fliplr([*bounds, *squares])),
        "growth": dense(growth),
        "proves": proves,
        "end_norm": dense(end_norm),
        "end_reach": np.maximum(reach, later_errors * dense(drift)).clip(1e-30),
        "end_drift": dense(drift),
    }


def norms(matrices: Array) -> Array:
    """Return the spectral norm of each matrix in a stack. That of a row needs no SVD."""
    return np.linalg.norm(matrices, "fro" if 1 in matrices.shape[1:] else 2, (1, 2))


def _on_squares(pulses: Array) -> tuple[Array, Array]:
    """Return weights, and a factor for each k from zero on, such that over the first k of the
    ``pulses`` G_j, ``|sum of G_j w_j|^2 <= factor_k sum of weight_j |w_j|^2``. This is the
    Cauchy-Schwarz inequality."""
    weights = norms(pulses)
    shares = pulses / np.sqrt(np.maximum(weights, 1e-300))[:, None, None]
    sums = np.cumsum(shares @ shares.transpose(0, 2, 1), axis=0)
    return weights, np.r_[0.0, np.linalg.eigvalsh(sums)[:, -1]]
