"""The limits as the SDP sees them from a set point, and how they follow it when it moves.

Each limit is a matrix M with ``|M e| <= 1``, for e in the user's units less the set point: over x
for the states, and over [x; u] for the inputs. Their blocks are in this order: the states'
channels, ellipsoid and faces, then the inputs' channels, ellipsoid, rates and faces. A face of the
polytope counts with the inputs if it involves any.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.records import FIRST_LIMIT, MOST_ROOM, WIDEST, Cone, Lmi, Step
from ..problem.data import Data, Equilibrium, last_input
from ..problem.limits import TIGHTENING
from ..problem.problem import Problem, faces_of, facts
from ..util.arrays import Array, IntArray
from .assembly import set_terms, square
from .blocks import Block, limit_block
from .conditioning import Coordinates


class Channels(NamedTuple):
    """The limits of one row each. A move changes one number of each block: its bound."""

    which: IntArray  # of the rooms [states; their faces; inputs; rates; their faces]
    places: IntArray  # of the bounds, in the constant
    scales: Array  # a bound is (room * scale)^2
    ellipsoids: dict[str, int]  # the other limits' places among all limits, by signal


def on_states(problem: Problem, set_point: Equilibrium) -> list[Array]:
    limits = facts(problem).state_limits
    p, n = len(limits.high), problem.data.n
    rows = [M @ np.eye(p, n) for M in limits.around(set_point.x[:p])]
    return rows + [M[:, :n] for M in _on_faces(problem, set_point, with_inputs=False)]


def on_inputs(problem: Problem, set_point: Equilibrium) -> list[Array]:
    limits, data = facts(problem).input_limits, problem.data
    rows = [M @ np.eye(data.m, data.n + data.m, data.n) for M in limits.around(set_point.u)]
    if limits.rate is not None:
        change = _change(data) * (1 + TIGHTENING)
        rows += [change[[i]] / limits.rate[i] for i in np.flatnonzero(np.isfinite(limits.rate))]
    return rows + _on_faces(problem, set_point, with_inputs=True)


def channels_of(problem: Problem, at: Equilibrium, coordinates: Coordinates, lmi: Lmi) -> Channels:
    (states, inputs, *_), data = facts(problem), problem.data
    p, unit = len(states.high), np.eye(data.n + data.m)
    bounded, driven, rated = states.pattern[0], *inputs.pattern[:2]
    on_x, on_u = (faces_of(problem).faces(at, with_inputs=some)[0] for some in (False, True))
    which = np.flatnonzero([*bounded, *[True] * len(on_x), *driven, *rated, *[True] * len(on_u)])
    changes = _change(data) if rated else unit[:0]
    rows = np.vstack([unit[:p], on_x, unit[data.n :], changes, on_u])[which]
    ellipsoids = {"x": sum(bounded)} if states.pattern[2] else {}
    if inputs.pattern[2]:
        ellipsoids["u"] = sum(bounded) + len(ellipsoids) + len(on_x) + sum(driven)
    limits = enumerate(lmi.cones[FIRST_LIMIT:])
    cones = [cone for place, cone in limits if place not in ellipsoids.values()]
    places = np.array([cone.offset + (cone.size - 1) * (cone.stride + 1) for cone in cones], int)
    scales = 1 / (np.linalg.norm(rows @ coordinates.from_both, axis=1) * (1 + TIGHTENING))
    return Channels(which, places, scales, ellipsoids)


def place_limits(
    step: Step, channels: Channels, coordinates: Coordinates, problem: Problem, at: Equilibrium
) -> None:
    """Rewrite the limits of a step in place. Its answer and its warm starts stay; its proof of
    optimality does not. Nothing is changed if the set point is outside the limits."""
    (states, inputs, *_), lmi = facts(problem), step.lmi
    rooms = [states.room(at.x[: len(states.high)]), inputs.room(at.u)]
    rooms += [] if inputs.rate is None else [inputs.rate]
    if problem.polytope:
        on_x, on_u = (problem.polytope.faces(at, with_inputs=some)[1] for some in (False, True))
        rooms = [rooms[0], on_x, *rooms[1:], on_u]
    room = np.concatenate(rooms)
    bounds = np.minimum(room[channels.which] * channels.scales, MOST_ROOM) ** 2
    lmi.constant[channels.places] = bounds
    tightest = bounds.min(initial=np.inf)
    for signal, place in channels.ellipsoids.items():
        if signal == "x":
            M = on_states(problem, at)[place]
        else:
            M = on_inputs(problem, at)[sum(inputs.pattern[0])]
        block = limit_block(coordinates, M)
        _replace_block(step, lmi.cones[FIRST_LIMIT + place], block)
        tightest = min(tightest, block.constant.max())
    if lmi.least_scale == 0 and tightest < np.inf:
        lmi.most_limit_scale = WIDEST / tightest
    step.state.centre[: len(at.x)], step.state.centre[len(at.x) : len(at.x) + len(at.u)] = at
    step.bound.valid = 0


def _replace_block(step: Step, cone: Cone, block: Block) -> None:
    lmi, best = step.lmi, step.best
    set_terms(cone, block)
    square(lmi.constant, cone)[:] = block.constant
    K = np.zeros((lmi.n + lmi.m, lmi.n))
    K[lmi.entry_row, lmi.entry_column] = best.y[: lmi.gamma_at]
    K[: lmi.n] += np.tril(K[: lmi.n], -1).T
    half = sum(U @ K @ V.T for U, V in block.terms)
    square(best.linear, cone)[:] = half + np.transpose(half)


def _on_faces(problem: Problem, at: Equilibrium, *, with_inputs: bool) -> list[Array]:
    if not problem.polytope:
        return []
    rows, room = problem.polytope.faces(at, with_inputs=with_inputs)
    return list((rows * (1 + TIGHTENING) / room[:, None])[:, None])


def _change(data: Data) -> Array:
    """Return the matrix that takes [x; u] to u(t) - u(t-1)."""
    return np.hstack([-last_input(data), np.eye(data.m)])
