"""Learnt multipliers: keep the few samples that bind, and drop the rest of the log.

At any state, only the samples whose noise came nearest the bound have a multiplier above zero. The
SDP on those alone has the same optimum there. Fewer samples rule out fewer plants, so whichever are
kept, the guarantee holds for every plant that fits the whole log.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.records import ANSWER_GAMMA, BAD_STATE, FIRST_LIMIT, INFEASIBLE, Store
from ..problem.data import Data, divide, experiments_of
from ..problem.multipliers import LEARNT, PER_SAMPLE, KeptSamples, is_named
from ..problem.noise import Bound, Sensor
from ..problem.problem import Problem, changed, facts
from ..sdp.assembly import square
from ..sdp.conditioning import condition
from ..sdp.program import bad_state, build_sdp
from ..sdp.store import store_of
from ..util.arrays import Array, IntArray, real
from ..util.bisection import largest_that_works
from .engine import Engine
from .failures import explain, plainly_infeasible, unsolved

# A sample binds if its multiplier is above 1e-4 of the largest. Each kept sample slows the steps,
# so at a drawn state those above 1e-2 are tried first, and the others only if gamma needs them.
_BINDING = 1e-2, 1e-4
_GIVEN_TOL, _DRAWN_TOL = 1e-6, 1e-4  # of the solves at the user's states, and at drawn ones
# A drawn state adds its samples if gamma on those kept so far is this much above the whole log's.
# The draws end when so many in a row have added none, which makes a larger excess rare.
_EXCESS, _QUIET_DRAWS, _MOST_DRAWS = 1.005, 30, 1000
# States are drawn between these multiples of the distance at which the limits begin to matter.
_NEAREST, _FARTHEST = 1e-3, 1e2
_EDGE_ACCURACY = 1.05


def learn_multipliers(problem: Problem, states: ArrayLike | None = None) -> KeptSamples:
    """Return the samples that bind, as a choice for ``Controller(multipliers=...)``.

    Args:
        states: One state (n,) or several (k, n), all feasible. Gamma at those is that of the whole
            log, and may be much higher elsewhere. By default, states are drawn in all directions,
            near and far, until new ones add nothing; ``multipliers="learnt"`` does the same.

    Raises:
        Infeasible: No gain can be certified at one of ``states``, or at any state.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a ddminmax.Problem, not {type(problem).__name__}")
    points, T = None if states is None else _checked(states, problem), problem.data.T
    if not isinstance(problem.noise, Bound | Sensor) or facts(problem).fitting_plant is None:
        return KeptSamples(np.arange(T), T)  # the SDP has one multiplier, or none
    whole = _Probe(problem, _DRAWN_TOL if points is None else _GIVEN_TOL)
    kept = whole.spanning_rows()
    if points is None:
        return KeptSamples(_learn_everywhere(whole, kept), T)
    for x in points:
        whole.require(x)
        kept = np.union1d(kept, whole.binding_rows(_BINDING[-1]))
    return KeptSamples(kept, T)


def reduced(problem: Problem, multipliers: Any) -> tuple[Problem, Any]:
    """Turn a learnt choice into a shorter log with per-sample multipliers; leave any other."""
    if is_named(multipliers, LEARNT):
        multipliers = learn_multipliers(problem)
    if not isinstance(multipliers, KeptSamples):
        return problem, multipliers
    data, rows = problem.data, multipliers.rows
    multipliers.check_length(data.T)
    if len(rows) == data.T or not isinstance(problem.noise, Bound | Sensor):
        return problem, PER_SAMPLE
    if data.lags:  # such data are a time series, which cannot be thinned: the rest get weight zero
        return problem, multipliers
    shorter = Data(data.x[rows], data.u[rows], data.x_next[rows], origin=data.origin)
    divide(shorter, np.diff(np.searchsorted(rows, np.cumsum([0, *experiments_of(data)]))))
    return changed(problem, data=shorter), PER_SAMPLE


class _Probe:
    """The native solver at the data's origin, with a multiplier for each sample or for some."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.coordinates, self._tol = problem, condition(problem), tol
        self.use(slice(None))

    def use(self, rows: IntArray | slice) -> None:
        """From now on, only these samples have a multiplier."""
        fit, origin = facts(self.problem).fit, self.problem.data.origin
        fit = replace(fit, regressors=fit.regressors[rows], residuals=fit.residuals[rows])
        self._store: Store = store_of(self.problem, self.coordinates, None, fit)
        sdp = build_sdp(self.problem, self.coordinates, self._store, origin, self._tol)
        self._engine = Engine(sdp, "native")

    def gamma(self, x: Array) -> float:
        """Solve at ``x``, and return gamma; infinity if no answer was certified."""
        step = self._engine.step
        if plainly_infeasible(self._engine.sdp, x):
            return np.inf
        step.state.given[: len(x)] = x
        self._engine.solve()
        return step.answer[ANSWER_GAMMA] if step.best.holds else np.inf

    def require(self, x: Array) -> None:
        """Solve at ``x``, or raise as a controller would."""
        engine, step = self._engine, self._engine.step
        if error := plainly_infeasible(engine.sdp, x):
            raise error
        step.state.given[: len(x)] = x
        verdict, backend = engine.retry_with_cvxopt(engine.solve())
        if verdict == BAD_STATE:
            raise bad_state(x)
        if verdict == INFEASIBLE:
            raise explain(engine.sdp, x, None)
        if not step.best.holds:
            raise unsolved(verdict, backend, x)

    def binding_rows(self, share: float) -> IntArray:
        """Return the samples whose last multiplier is above this share of the largest."""
        best, core = self._engine.step.best, self._engine.step.lmi.core
        rows, t = best.ids[: best.count] - self._store.groups, best.y[core : core + best.count]
        return rows[(rows >= 0) & (t > share * t.max())]

    def spanning_rows(self) -> IntArray:
        """Return a few samples that excite every direction, so that they are a log of their own."""
        rows = self._store.seed - self._store.groups
        return np.unique(rows[rows >= 0])

    def limit_distance(self) -> float | None:
        """Return about the conditioned norm of a state from which the limits begin to matter."""
        lmi = self._engine.step.lmi
        bounds = [square(lmi.constant, cone).max() for cone in lmi.cones[FIRST_LIMIT:]]
        return float(np.sqrt(min(bounds))) if bounds else None


def _learn_everywhere(whole: _Probe, kept: IntArray) -> IntArray:
    """Add the samples that bind at drawn states, wherever those kept so far fall short."""
    shorter, quiet = copy(whole), 0
    shorter.use(kept)
    whole.require(next(_states(shorter)))  # the first is so near that only the data can fail it
    for x in islice(_states(shorter), _MOST_DRAWS):
        allowed, quiet = _EXCESS * whole.gamma(x), quiet + 1
        for share in _BINDING:
            if shorter.gamma(x) <= allowed:
                break
            kept, quiet = np.union1d(kept, whole.binding_rows(share)), 0
            shorter.use(kept)
        if quiet == _QUIET_DRAWS:
            break
    return kept


def _states(probe: _Probe) -> Iterator[Array]:
    """Yield states in random directions. By turns they are so near that no limit matters, part of
    the way to the farthest state that ``probe`` can serve, and just beyond it."""
    problem, coordinates, distance = probe.problem, probe.coordinates, probe.limit_distance()
    centre, n, random = problem.data.origin.x, problem.data.n, np.random.default_rng(0)
    # Directions are even in terms of the cost, or of the spread of each state in the log.
    shapes = coordinates.from_state, np.diag(facts(problem).fit.size[:n])
    for turn in count():
        ray = shapes[turn % 2] @ random.normal(size=n)
        ray *= (distance or 1.0) / np.linalg.norm(coordinates.to_state @ ray)
        if distance is None or turn % 3 == 0:
            yield centre + _NEAREST * ray
            continue
        edge = _edge(probe, centre, ray)
        if _EDGE_ACCURACY * edge >= _FARTHEST:  # it has none, as for a stable plant's input limits
            yield centre + _FARTHEST ** random.random() * ray
        else:
            share = random.uniform(0.3, 1) if turn % 3 == 1 else _EDGE_ACCURACY
            yield centre + edge * share * ray


def _edge(probe: _Probe, centre: Array, ray: Array) -> float:
    """Return about the largest multiple of ``ray`` that is feasible."""
    return largest_that_works(
        lambda size: probe.gamma(centre + size * ray) < np.inf, _NEAREST, _FARTHEST, _EDGE_ACCURACY
    )


def _checked(states: ArrayLike, problem: Problem) -> Array:
    points, n = real("states", states), problem.data.n
    if points.size == 0 or points.ndim > 2 or (n > 1 and points.shape[-1:] != (n,)):
        raise ValueError(f"states must have shape ({n},) or (k, {n}), not {points.shape}")
    points = points.reshape(-1, n)
    points = points[(points != problem.data.origin.x).any(axis=1)]
    if not len(points):
        raise ValueError("states must include one that is not the equilibrium")
    return points
