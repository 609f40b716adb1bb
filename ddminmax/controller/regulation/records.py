"""The record on which a regulator's kernels run, built from its law and its limits."""

import numpy as np

from ...compiled.machine.memory import new_indices
from ...compiled.records import ANSWER_HEAD
from ...compiled.regulation.records import Ellipsoids, NoiseSet, Regulation
from ...horizon.gain import conditioned
from ...horizon.noise import NoiseBound, noise_factor, tightening
from ...horizon.plan import Channels, dense, move_units, new_plan
from ...horizon.tail import gentle_tail
from ...horizon.tube import level_tube
from ...problem.data import Equilibrium, last_input
from ...problem.problem import Problem, faces_of
from ...util.arrays import Array, root
from .law import RegulatorLaw

TOL = 1e-7  # of a channel's range, or of its size in the data if that is less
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
    """Return a record with the problem's limits. `write_limits` can give it others."""
    (n, size), seen = law.plants.centre.shape, _seen(problem)
    most = min(_CHECK_PER_MOVE * moves, _LONGEST_CHECK)
    own = conditioned(law.plants, np.eye(size), law.gain)
    tail = gentle_tail(own, move_units(law.gain, law.plants.unit), moves, most)
    loop = own.to_state @ law.gain.worst @ own.from_both[:, :n]
    long_span = moves + max(_decay_time(M, most) for M in (loop, tail.step))
    steps = long_span + 1  # the last state has rows too, from which the level set's cuts are made
    shapes = [M * (1 + tol) for M in _shapes(problem)]
    tube = level_tube(law.plants, law.gain, groups := [*seen[:, None], *shapes], steps)
    backoffs = np.zeros((len(groups), steps + 1))
    if noise:
        backoffs = tightening(law.plants, law.gain, noise, groups, steps)
    low, high = _bounds(problem)
    spread = np.minimum(np.abs(seen) @ law.plants.unit, high - low)
    cuts = moves * (size - n) + len(tail.step) + 1 if shapes else _SHORT_CHECK + n
    channels = Channels(seen, len(seen), np.maximum(spread, 1e-30))
    plan = new_plan(law.plants, law.gain, channels, tube, moves, tol, tail, cuts=cuts)
    plan.first_low[:], plan.first_high[:] = -np.inf, np.inf
    ellipsoids = Ellipsoids(
        count=len(shapes),
        edges=np.cumsum([0, *map(len, shapes)], dtype=np.int64),
        shape=dense(np.vstack([seen[:0], *shapes])),
        offset=np.zeros(sum(map(len, shapes))),
        margin=_CUT_MARGIN,
        backoffs=np.zeros((len(shapes) + 1) * steps),
        slopes=np.zeros((cuts, size)),
        bounds=np.zeros(cuts),
        places=new_indices(cuts),
        work=np.zeros(2 * size),
    )
    from_move = plan.design.from_move
    return Regulation(
        plan=plan,
        ellipsoids=ellipsoids,
        errors=_error_set(law, noise),
        noise=backoffs,
        short_span=moves + _SHORT_CHECK,
        long_span=long_span,
        seen=dense(seen),
        rounding=ROUNDINGS * np.finfo(float).eps,
        given=np.zeros(n),
        centre=np.zeros(size),
        low=low,
        high=high,
        move_cost=np.linalg.norm(from_move.T @ law.gain.Ru @ from_move, 2),
        promised=np.inf,
        following=np.zeros(n),
        answer=np.zeros(ANSWER_HEAD + size + 1 + plan.qp.size),
    )


def write_limits(record: Regulation, problem: Problem) -> None:
    """The kernels take them, and the record's `centre`, at their next `restart`."""
    record.low[:], record.high[:] = _bounds(problem)


def same_rows(one: Problem, other: Problem) -> bool:
    """Whether a record of the one can take the limits of the other."""
    pairs = list(zip(one.task.limits, other.task.limits, strict=True))
    same = all(a.S is b.S and (a.rate is None) == (b.rate is None) for a, b in pairs)
    return same and (one.polytope is other.polytope or np.array_equal(_seen(one), _seen(other)))


def limits_around(problem: Problem, at: Equilibrium) -> list[Array]:
    """Return rows M on z for each limit, such that it holds if ``|M (z - at)| <= 1``."""
    seen, (low, high), z = _seen(problem), _bounds(problem), np.concatenate(at)
    slacks = np.minimum(high - seen @ z, seen @ z - low)
    rows = [row[None] / slack for row, slack in zip(seen, slacks, strict=True) if slack < np.inf]
    return rows + [M / (1 - np.linalg.norm(M @ z)) for M in _shapes(problem)]


def _decay_time(A: Array, most: int) -> int:
    """Return the steps after which the powers of A have decayed, within the limits on a check."""
    steps, power = _SHORT_CHECK, np.linalg.matrix_power(A, _SHORT_CHECK)
    while steps < most and len(A) and np.linalg.norm(power, 2) > _DECAYED:
        steps, power = steps + 1, A @ power
    return steps


def _error_set(law: RegulatorLaw, noise: NoiseBound | None) -> NoiseSet:
    size = law.plants.D.shape[1]
    D, unit = law.plants.D[:size], law.plants.unit[:size]
    if noise:
        to_ball = np.linalg.inv(noise_factor(law.plants, noise.G))
        axes, widths, _ = np.linalg.svd(to_ball @ D)
        return NoiseSet(size=size, noise=1.0, to_axes=dense(axes.T @ to_ball), widths=dense(widths))
    factor = np.linalg.qr(np.vstack([D.T / unit, _EXACT * np.eye(size)]))[1].T
    to_axes = dense(np.linalg.inv(factor) / unit)
    return NoiseSet(size=size, noise=0.0, to_axes=to_axes, widths=np.ones(size))


def _seen(problem: Problem) -> Array:
    """The channels: each entry of z, the inputs' changes, and the polytope's faces."""
    data, faces = problem.data, faces_of(problem)
    rows = [np.eye(data.n + data.m), np.hstack([faces.C, faces.D])]
    if problem.task.inputs.rate is not None:
        rows.insert(1, np.hstack([-last_input(data), np.eye(data.m)]))
    return np.vstack(rows)


def _bounds(problem: Problem) -> tuple[Array, Array]:
    """Return the limits of each channel. An ellipsoid of inputs adds its bounding box, which spares
    cuts, and is exact for one input."""
    (states, inputs), faces = problem.task.limits, faces_of(problem).b
    past, box = np.full(problem.data.n - len(states.high), np.inf), inputs.box()
    rate = np.zeros(0) if inputs.rate is None else inputs.rate
    low = np.concatenate([states.low, -past, box[0], -rate, np.full(len(faces), -np.inf)])
    return low, np.concatenate([states.high, past, box[1], rate, faces])


def _shapes(problem: Problem) -> list[Array]:
    """Return M for each ellipsoidal limit ``|M z| <= 1``."""
    (states, inputs), n, m = problem.task.limits, problem.data.n, problem.data.m
    places = np.eye(len(states.high), n + m), np.eye(m, n + m, n)
    pairs = zip((states.S, inputs.S), places, strict=True)
    return [root(S) @ place for S, place in pairs if S is not None and S.any()]
