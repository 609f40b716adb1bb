"""Learnt multipliers: keep the few samples that bind, and drop the rest of the log.

At any state, only the samples whose noise came nearest the bound have a multiplier above zero. The
SDP on those alone has the same optimum there. Fewer samples rule out fewer plants, so whichever are
kept, the guarantee holds for every plant that fits the whole log.
"""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..choices import LEARNT, PER_SAMPLE
from ..compiled.entry import ASSESS, entry_point
from ..compiled.records import BAD_STATE, FIRST_LIMIT
from ..problem.data import Data, set_experiments
from ..problem.multipliers import KeptSamples, is_named
from ..problem.noise import Bound, Sensor
from ..problem.problem import Problem, changed
from ..sdp.blocks import square
from ..sdp.program import FEASIBILITY_TOL, bad_state
from ..util.arrays import Array, IntArray, real
from ..util.bisection import largest_that_works
from .engine import Engine
from .failures import diagnose, plainly_infeasible
from .samples import Samples

# A sample binds if its multiplier is above 1e-4 of the largest. Each kept sample slows the steps,
# so at a drawn state those above 1e-2 are tried first, and the others only if gamma needs them.
_BINDING = 1e-2, 1e-4
_GIVEN_TOL, _DRAWN_TOL = 1e-6, 1e-3  # the accuracy of gamma at the user's states, and at drawn ones
_CANDIDATES = 4096  # at a drawn state, this many of the other samples stand in for the whole log
# A drawn state adds its samples if gamma on those kept so far is this much above the whole log's.
# The draws end when this many in a row have added none, which makes a larger excess rare.
_EXCESS, _QUIET_DRAWS, _MOST_DRAWS = 1.005, 30, 1000
# States are drawn between these multiples of the distance at which the limits begin to matter.
_NEAREST, _FARTHEST = 1e-3, 1e2
_EDGE_ACCURACY = 1.05  # the ratio to which the edge of the feasible states is found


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
    points = None if states is None else _checked(states, problem)
    T = problem.data.T
    if not isinstance(problem.noise, Bound | Sensor) or problem.fitting_plant is None:
        return KeptSamples(np.arange(T), T)  # the SDP has one multiplier, or none
    selection = _Selection(problem)
    if points is None:
        _learn_everywhere(selection)
    for x in () if points is None else points:
        selection.require(x)
        selection.keep(selection.binding(_BINDING[-1]))
    return KeptSamples(selection.kept, T)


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
    set_experiments(shorter, np.diff(np.searchsorted(rows, np.cumsum([0, *data.experiments]))))
    return changed(problem, data=shorter), PER_SAMPLE


class _Selection:
    """The native solver at the data's origin, on the samples kept so far or on more of the log.

    The kept samples are moved to the front of the store, so that its count alone says which take
    part.
    """

    def __init__(self, problem: Problem) -> None:
        self._samples, self._T = Samples(problem), problem.data.T
        self.sdp = self._samples.sdp(problem, problem.data.origin, _GIVEN_TOL)
        self._engine, self._step = Engine(self.sdp, "native"), self.sdp.step
        self._rows = np.arange(self._T)  # the row of the log at each place in the store
        self._count, store = 0, self._samples.store
        # A cold start's samples excite every direction, so any set that has them is a valid log.
        self.keep(store.seed[store.groups :] - store.groups)
        store.seed[store.groups :] = store.groups + np.arange(self._count)

    @property
    def kept(self) -> IntArray:
        return np.sort(self._rows[: self._count])

    def keep(self, rows: IntArray) -> None:
        """Keep these rows of the log too."""
        is_new = np.isin(self._rows[self._count :], rows)
        self._count = self._bring_forward(self._count + np.flatnonzero(is_new))
        self._engine.reset()

    def gamma(self, x: Array, tol: float = _DRAWN_TOL) -> float:
        """Return gamma at ``x`` on the kept samples; infinity if no answer was certified."""
        self._solve(x, tol, self._count)
        return self.sdp.gamma

    def least_gamma(self, x: Array) -> float:
        """Return nearly the whole log's gamma at ``x``. `gamma` must just have solved there.

        Each iteration on a long log would read all of it. So it is priced once, against the last
        dual point, and only the samples that score highest take part.
        """
        store, count = self._step.store, self._T
        if count > self._count + 2 * _CANDIDATES:
            store.samples.count, store.screened = count, 0
            store.pause = 2  # this one pricing is not worth drawing up a shortlist
            entry_point()(ASSESS, self._step.address)
            best = np.argpartition(store.scores[self._count : count], -_CANDIDATES)[-_CANDIDATES:]
            count = self._bring_forward(self._count + best)
        self._solve(x, _DRAWN_TOL, count)
        return self.sdp.gamma

    def require(self, x: Array, tol: float = _GIVEN_TOL) -> None:
        """Solve at ``x`` on the whole log, or raise as a controller would."""
        if error := plainly_infeasible(self.sdp, x):
            raise error
        verdict, backend = self._engine.retry_with_cvxopt(self._solve(x, tol, self._T))
        if verdict == BAD_STATE:
            raise bad_state(x)
        if not self.sdp.is_certified:
            raise diagnose(self.sdp, self._samples, x, verdict, backend)

    def binding(self, share: float) -> IntArray:
        """Return the rows whose last multiplier is above this share of the largest."""
        t = self.sdp.multipliers()
        return self._rows[np.flatnonzero(t[self._step.store.groups :] > share * t.max())]

    def _bring_forward(self, places: IntArray) -> int:
        """Swap the samples at these places with those after the kept ones; return their end."""
        front = self._count + np.arange(len(places))
        coming, going = np.setdiff1d(places, front, True), np.setdiff1d(front, places, True)
        for table in (self._step.store.samples.vectors, self._rows):
            table[..., coming], table[..., going] = table[..., going], table[..., coming]
        return self._count + len(places)

    def _solve(self, x: Array, tol: float, count: int) -> int:
        step, samples = self._step, self._step.store.samples
        if count != samples.count:
            self._engine.reset()
        samples.count, step.settings.tol, self.sdp.x[:] = count, tol, x
        return self._engine.solve()


def _learn_everywhere(selection: _Selection) -> None:
    """Add the samples that bind at drawn states, wherever those kept so far fall short."""
    # The first state is so near the origin that it is infeasible only if the data are too weak.
    selection.require(next(_states(selection)), FEASIBILITY_TOL)
    quiet = 0
    for x in islice(_states(selection), _MOST_DRAWS):
        quiet += 1
        if selection.sdp.admits(x):
            gamma = selection.gamma(x)
            allowed = _EXCESS * selection.least_gamma(x)
            for rows in [selection.binding(share) for share in _BINDING if gamma > allowed]:
                selection.keep(rows)
                quiet = 0
                if selection.gamma(x) <= allowed:
                    break
        if quiet == _QUIET_DRAWS:
            break


def _states(selection: _Selection) -> Iterator[Array]:
    """Yield states in random directions. By turns they are so near that no limit matters, just
    beyond the farthest state that the kept samples can serve, and part of that far."""
    sdp, random = selection.sdp, np.random.default_rng(0)
    centre, lmi, coordinates = sdp.set_point.x, sdp.step.lmi, sdp.coordinates
    # The conditioned norm of a state from which the limits begin to matter is about this.
    bounds = [square(lmi.constant, cone).max() for cone in lmi.cones[FIRST_LIMIT:]]
    distance = min(bounds, default=1.0) ** 0.5
    # Directions are uniform, by turns in the conditioned coordinates and in the log's spread.
    shapes = coordinates.from_state, np.diag(sdp.problem.fit.size[: lmi.n])
    for turn in count():
        direction = shapes[turn % 2] @ random.normal(size=lmi.n)
        direction *= distance / np.linalg.norm(coordinates.to_state @ direction)
        if not bounds or turn % 3 == 0:
            yield centre + _NEAREST * direction
            continue
        if turn % 3 == 1:
            edge = _edge(selection, centre, direction)
        if _EDGE_ACCURACY * edge >= _FARTHEST:  # there is no edge, as for a stable plant
            yield centre + _FARTHEST ** random.random() * direction
        else:
            share = _EDGE_ACCURACY if turn % 3 == 1 else random.uniform(0.3, 1)
            yield centre + edge * share * direction


def _edge(selection: _Selection, centre: Array, direction: Array) -> float:
    """Return about the largest multiple of ``direction`` that is feasible on the kept samples."""

    def is_feasible(size: float) -> bool:
        x = centre + size * direction
        return selection.sdp.admits(x) and selection.gamma(x, FEASIBILITY_TOL) < np.inf

    return largest_that_works(is_feasible, _NEAREST, _FARTHEST, _EDGE_ACCURACY)


def _checked(states: ArrayLike, problem: Problem) -> Array:
    points, n = real("states", states), problem.data.n
    if points.size == 0 or points.ndim > 2 or (n > 1 and points.shape[-1:] != (n,)):
        raise ValueError(f"states must have shape ({n},) or (k, {n}), not {points.shape}")
    points = points.reshape(-1, n)
    points = points[(points != problem.data.origin.x).any(axis=1)]
    if not len(points):
        raise ValueError("states must include one that is not the equilibrium")
    return points
