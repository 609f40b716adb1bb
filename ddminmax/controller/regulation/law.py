"""The fixed gain of a controller with a horizon, from the multipliers that its SDP chooses.

Those for one state may be poor at others, and poor for moves. The bound is convex in the
multipliers over gamma, so those of several states are mixed, for the least bound in all directions.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...compiled.records import gamma_of
from ...horizon.gain import Gain, gain_at, min_max_gain
from ...horizon.plants import Plants, confidence_set, mixed, weighed_by
from ...problem.problem import Problem, changed, facts, stage_cost
from ...sdp.conditioning import condition
from ...sdp.program import Sdp, build_sdp
from ...util.arrays import Array
from ..archive import Archive
from ..engine import Engine
from ..solution import Solution, Status

_TOL = 1e-4
_OFF_EDGE = (1.1, 1.5, 3.0)  # the mixed multipliers are divided by these
_SCALES = (1.08, 1.0, 0.8, 0.5)
_SHARES, _PASSES = (0.5, 0.2), 2
_MOVE_WEIGHT = 0.3  # of a move's cost, beside a state's
_MOST_STATES = 8


class Law(NamedTuple):
    plants: Plants
    gain: Gain
    tau: Array  # the paper's multipliers over gamma, and then a prior's


def law_of(sdp: Sdp, archive: Archive, backend: str) -> Law | None:
    """Return None if no gain is certified. It does not depend on the limits or the set point."""
    problem, coordinates, cost = sdp.problem, sdp.coordinates, stage_cost(sdp.problem)
    found = list(_columns(problem, archive, backend))
    if not found:
        return None
    if facts(problem).fitting_plant is None:
        gain = min_max_gain(confidence_set(problem), cost, coordinates.from_state)
        return gain and Law(confidence_set(problem), gain, found[0][1])
    ellipsoids, taus = zip(*found, strict=True)

    @cache
    def tried(*weights: float) -> tuple[float, Law | None]:
        plants = mixed(ellipsoids, weights)
        for factor in _OFF_EDGE:
            if gain := gain_at(plants, cost, factor):
                on_x, on_u = coordinates.from_state, coordinates.from_input
                bound = np.mean(on_x * (gain.P @ on_x)) * len(on_x)
                bound += _MOVE_WEIGHT * np.mean(on_u * (gain.Ru @ on_u)) * len(on_u)
                return bound, Law(plants, gain, np.array(weights) @ taus / factor)
        return np.inf, None

    best = np.full(len(found), 1 / len(found))
    for column in [*np.eye(len(found))] * _PASSES:
        others = [best + share * (column - best) for share in _SHARES]
        best = min(best, *others, key=lambda weights: tried(*weights)[0])
    return min((tried(*(scale * best)) for scale in _SCALES), key=lambda one: one[0])[1]


def _columns(problem: Problem, archive: Archive, backend: str) -> Iterator[tuple[Plants, Array]]:
    """Yield the ellipsoid and the multipliers of the SDP without limits, at several states."""
    free = dict.fromkeys(("Su", "Sx", "u_max", "u_min", "x_max", "x_min", "du_max", "polytope"))
    problem = changed(problem, **free)
    coordinates, n, origin = condition(problem), problem.data.n, problem.data.origin
    engine = Engine(build_sdp(problem, coordinates, archive.store, origin, _TOL), backend)
    step, axes = engine.step, np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    for axis in (coordinates.from_state @ axes).T[:_MOST_STATES]:
        step.state.centre[:], step.state.given[:n] = 0.0, axis
        engine.retry_with_cvxopt(engine.solve())
        if not step.best.holds:
            return
        answer = Solution(step.answer, archive.layout(origin), Status.OPTIMAL, backend, 0.0)
        plants, size = weighed_by(engine.sdp), np.sqrt(gamma_of(step, step.best))
        tau = np.r_[answer.tau, answer.tau_prior] / answer.gamma
        yield plants._replace(D=plants.D / size, U=plants.U * size), tau
