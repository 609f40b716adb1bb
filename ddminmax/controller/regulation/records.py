"""The record on which a regulator's kernels run, built from its law and its limits.

A limit on one signal is a *channel* of the plan, and an ellipsoidal one is kept by cutting planes.
"""

import numpy as np

from ...compiled.machine.memory import new_indices
from ...compiled.records import ANSWER_HEAD
from ...compiled.regulation.moves import Ellipsoids, NoiseSet, Regulation
from ...horizon.gain import conditioned
from ...horizon.noise import NoiseBound, noise_factor, tightening
from ...horizon.plan import dense, gentle_tail, move_units, new_plan, tube_constants
from ...horizon.plants import Plants
from ...problem.data import Equilibrium
from ...problem.problem import Problem
from ...sdp.limits import bands_of, bounds_of, ellipsoids_of
from ...util.arrays import Array
from .law import RegulatorLaw

TOL = 1e-7  # the QP's, as a share of a channel's range, or of its size in the data if that is less
ROUNDINGS = 8  # a predicted value may be off by this many roundings of its largest term
# A plan is checked for some steps after its last free move: these few, if it can end so soon.
_SHORT_CHECK = 10
# Otherwise it gets a tail, and is checked until that and the worst plant's loop have decayed to
# this share. The rows take memory, so their steps are capped: per free move, and in all.
_DECAYED, _CHECK_PER_MOVE, _LONGEST_CHECK = 0.01, 10, 500
_CUT_MARGIN = 2e-3  # the share of an ellipsoid that its tangents leave free, so that few suffice
_EXACT = 1e-14  # of a signal's size: the error of a prediction that is certain, from rounding


def new_regulation(
    problem: Problem, law: RegulatorLaw, moves: int, noise: NoiseBound | None, tol: float = TOL
) -> Regulation:
    """Return a record with the problem's limits. The kernel `aim` must then be run on it."""
    plants, gain, (seen, low, high) = law.plants, law.gain, channels_of(problem)
    (n, size), most = plants.centre.shape, min(_CHECK_PER_MOVE * moves, _LONGEST_CHECK)
    own, from_move = conditioned(plants, np.eye(size), gain), move_units(gain, plants.unit)
    tail = gentle_tail(own, from_move, moves, most)
    worst_loop = own.to_state @ gain.worst @ own.from_both[:, :n]
    long_span = moves + max(_decay_time(M, most) for M in (worst_loop, tail.step))
    steps = long_span + 1  # the last state has rows too, from which the level set's cuts are made
    shapes = [M * (1 + tol) for _, M in ellipsoids_of(problem)]
    signals = [*seen[:, None], *shapes]
    tube = tube_constants(plants, gain, signals, steps, own.to_state)
    backoffs = np.zeros((len(signals), steps + 1))
    if noise:
        backoffs = tightening(plants, gain, noise, signals, steps)
    spread = np.minimum(np.abs(seen) @ plants.unit, high - low).clip(1e-30)
    # As many cuts can be active as there are unknowns. The level set alone needs only a few.
    cuts = moves * (size - n) + len(tail.step) + 1 if shapes else _SHORT_CHECK + n
    fitted = plants.centre[: plants.D.shape[1]]
    plan = new_plan(plants, gain, fitted, seen, spread, tube, tail, moves, tol, cuts)
    plan.first_low[:], plan.first_high[:] = -np.inf, np.inf  # the first input is never clipped
    shapes.append(own.to_state @ np.eye(n, size))  # the terminal level set
    edges = np.cumsum([0, *map(len, shapes)], dtype=np.int64)
    ellipsoids = Ellipsoids.sized(
        {"z": size, "rows": edges[-1], "places": len(shapes) * steps, "cuts": cuts},
        count=len(shapes) - 1,
        edges=edges,
        shape=dense(np.vstack(shapes)),
        margin=_CUT_MARGIN,
        places=new_indices(cuts),
    )
    return Regulation.sized(
        {"n": n, "z": size, "answer": ANSWER_HEAD + size + 1 + plan.qp.size},
        plan=plan,
        ellipsoids=ellipsoids,
        errors=_error_set(plants, noise),
        noise=backoffs,
        short_span=moves + _SHORT_CHECK,
        long_span=long_span,
        rounding=ROUNDINGS * np.finfo(float).eps,
        move_cost=np.linalg.norm(from_move.T @ gain.Ru @ from_move, 2),
        seen=dense(seen),
        low=low,
        high=high,
        promised=np.inf,
    )


def channels_of(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the channels as rows on z, and their lower and upper limits. They are the entries of
    z, and then the SDP's other bands. An ellipsoid of inputs adds its bounding box, which spares
    cuts, and is exact for one input."""
    (n, m, p), (low, high) = (problem.data.n, problem.data.m, problem.data.p), bounds_of(problem)
    seen = np.vstack([np.eye(n + m), bands_of(problem, low, high)[0][p + m :]])
    past, box = np.full(n - p, np.inf), problem.task.inputs.box()  # a lagged state's past is free
    low = np.concatenate([low[:p], -past, box[0], low[p + m :]])
    return seen, low, np.concatenate([high[:p], past, box[1], high[p + m :]])


def limits_around(problem: Problem, at: Equilibrium) -> list[Array]:
    """Return rows M on z for each limit, such that it holds if ``|M (z - at)| <= 1``."""
    (seen, low, high), z = channels_of(problem), np.concatenate(at)
    slacks = np.minimum(high - seen @ z, seen @ z - low)
    rows = [row[None] / slack for row, slack in zip(seen, slacks, strict=True) if slack < np.inf]
    return rows + [M / (1 - np.linalg.norm(M @ z)) for _, M in ellipsoids_of(problem)]


def _decay_time(A: Array, most: int) -> int:
    """Return the steps after which the powers of A have decayed, within the limits on a check."""
    steps, power = _SHORT_CHECK, np.linalg.matrix_power(A, _SHORT_CHECK)
    while steps < most and len(A) and np.linalg.norm(power, 2) > _DECAYED:
        steps, power = steps + 1, A @ power
    return steps


def _error_set(plants: Plants, noise: NoiseBound | None) -> NoiseSet:
    """Return the coordinates in which a step tests whether its prediction error is allowed for."""
    size = plants.D.shape[1]
    to_ball = np.linalg.inv(noise_factor(plants, noise.G) if noise else np.diag(plants.unit[:size]))
    axes, widths, _ = np.linalg.svd(to_ball @ plants.D[:size])
    widths = widths if noise else np.hypot(widths, _EXACT)
    return NoiseSet(size=size, noise=bool(noise), to_axes=dense(axes.T @ to_ball), widths=widths)
