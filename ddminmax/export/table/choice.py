"""The choice of a table's entries. An *error* here is a state less the set point.

First come the fewest answers that cover the given states, by the greedy rule for set cover. Then,
in each round, the table runs in closed loop on a plant that fits the data, and the solver answers
at some of the states that it visits. From all answers so far, the entries are chosen again:
greedily, by how much each lowers the cost bound at those states.

The table's own loops are used, and not the solver's. Where a limit stays active the ellipsoids are
thin, and a table soon drifts out of those that lie along the solver's path.
"""

from typing import NamedTuple

import numpy as np

from ...controller.engine import Engine
from ...problem.problem import Problem, stage_cost
from ...sdp.blocks import Disturbance
from ...sdp.program import Sdp
from ...util.arrays import Array
from ..spelling import Real
from ..step import fitted_plant
from .rounding import Entry, cost_bounds, round_entry, stacked, unit_roundoff


class TableSearch(NamedTuple):
    """How a table's entries are searched for."""

    largest_margin: float = 0.05  # the most of the cost's decrease that may pay for rounding
    shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.3, 0.1)  # loops start at these times each x0
    steps: int = 300  # a loop ends after so many, and the cost bound stands in for the rest
    settled: float = 1e-3  # the loops end sooner once only this share of their cost is to come
    rounds: int = 20  # the search ends after so many rounds,
    converged: float = 1e-4  # or when one changes the loops' cost by less than this share
    answers: tuple[int, int] = (32, 64)  # a round adds half the table's size, within these bounds
    states_per_answer: int = 8  # the cost bounds are compared at so many times as many states


SEARCH = TableSearch()


class _EntrySolver:
    """Solves the SDP for entries that have a margin to pay for rounding.

    The cost bound must fall faster by this share, as under online noise, and each state is moved
    outwards by it.
    """

    def __init__(self, sdp: Sdp, margin: float, real: Real) -> None:
        self.sdp, self.margin, self._real = sdp, margin, real
        G, rate = np.zeros_like(sdp.coordinates.to_state), margin
        if sdp.disturbance:
            rate += sdp.disturbance.rate
            G = sdp.disturbance.G * (1 + margin) ** 2 * rate / sdp.disturbance.rate
        self._engine = Engine(sdp.variant(Disturbance(G, rate)), "native", is_terminal=True)

    def at(self, error: Array) -> Entry | None:
        """Return the entry, if the solver has an answer. Its rounding may exceed the margin."""
        engine, sdp, data = self._engine, self._engine.sdp, self.sdp.problem.data
        sdp.x[:] = self.sdp.set_point.x + (1 + self.margin) * error
        engine.retry_with_cvxopt(engine.solve())
        if not sdp.is_certified:
            return None
        least = sdp.gamma / (1 + self.margin) ** 2 if self.sdp.disturbance else 0.0
        F, P = sdp.step.best.F[: data.m, : data.n], sdp.step.best.P[: data.n, : data.n]
        return round_entry(self.sdp, F, P, least, self._real)


def choose(sdp: Sdp, starts: Array, size: int, real: Real) -> list[Entry]:
    """Return at most ``size`` certified entries that cover the errors ``starts``."""
    solver, firsts = _cover(sdp, starts, real)
    headroom = solver.margin / 8  # a state counts as covered if it is this share inside a level
    random = np.random.default_rng(0)
    # With the same bound wherever an entry is valid, the greedy rule is that for set cover.
    covers = np.where(_bounds(firsts, starts, headroom) < np.inf, 1.0, np.inf)
    pool = [firsts[k] for k in _greedy(covers, 0, len(firsts), 0.0)]
    if (fixed := len(pool)) > size:
        raise ValueError(f"these x0 need a table of {fixed} entries or more, not {size}")
    loops = np.array([share * start for start in starts for share in SEARCH.shares])
    # Each loop's cost is measured in its bound, and those from farther out count for more.
    weights = np.tile(SEARCH.shares, len(starts)) / _bounds(pool, loops, headroom).min(axis=1)
    count = np.clip(size // 2, *SEARCH.answers) * SEARCH.states_per_answer
    tried = [(np.inf, pool[:])]  # each round's weighted cost, with its entries
    states, costs = _run(sdp.problem, pool, loops)
    for _ in range(SEARCH.rounds if fixed < size else 0):
        # Systematic sampling: a state is drawn with a probability in proportion to its stage cost.
        spent = np.cumsum(weights[:, None] * costs[:, :-1])
        marks = (np.arange(count) + random.random()) / count * spent[-1]
        drawn = states.reshape(len(spent), -1)[np.searchsorted(spent, marks)]
        offers = drawn[random.integers(SEARCH.states_per_answer) :: SEARCH.states_per_answer]
        found = filter(None, map(solver.at, offers))
        pool += [entry for entry in found if entry.margin <= solver.margin]
        bounds = _bounds(pool, drawn, headroom)
        entries = [pool[k] for k in _greedy(bounds, fixed, size, sdp.step.settings.tol)]
        states, costs = _run(sdp.problem, entries, loops)
        tried.append((weights @ costs.sum(axis=1), entries))
        if abs(tried[-2][0] / tried[-1][0] - 1) < SEARCH.converged:
            break
    return min(tried, key=lambda pair: pair[0])[1]


def _greedy(bounds: Array, fixed: int, size: int, least_gain: float) -> list[int]:
    """Add to the first ``fixed`` candidates, each time the one that lowers the summed loss most.

    ``bounds`` has each candidate's cost bound, with a row for each state. A candidate's loss at a
    state is the share of its bound that the best one would save, and is 1 where it is not valid.
    """
    bounds = bounds[np.isfinite(bounds).any(axis=1)]
    losses, chosen = 1 - bounds.min(axis=1, keepdims=True) / bounds, list(range(fixed))
    while len(chosen) < size:
        so_far = losses[:, chosen].min(axis=1, keepdims=True, initial=1.0)
        gains = np.maximum(so_far - losses, 0.0).sum(axis=0)
        if not gains.max() > least_gain:
            break
        chosen.append(int(gains.argmax()))
    return chosen


def _cover(sdp: Sdp, starts: Array, real: Real) -> tuple[_EntrySolver, list[Entry]]:
    """Return a solver, and its entry for each start. Its margin is twice what those entries need,
    so that it is also enough for most of the later ones."""
    margin = 64 * unit_roundoff(real)  # about the least that any entry needs
    while margin < SEARCH.largest_margin:
        solver = _EntrySolver(sdp, margin, real)
        entries = [entry for start in starts if (entry := solver.at(start))]
        if len(entries) == len(starts):
            needed = 2 * max(entry.margin for entry in entries)
            # With twice the headroom that `choose` asks for, so that it finds each start covered.
            covered = np.isfinite(_bounds(entries, starts, headroom=margin / 4).diagonal())
            if needed <= margin and covered.all():
                return solver, entries
            margin = max(margin, needed * 0.6)  # which, once doubled, is a fifth over the need
        margin *= 2
    raise ValueError(
        f"no table in {real.__name__} can be certified out to x0: no margin pays for its "
        "rounding. Choose an x0 farther from the edge of what is feasible"
        + ", use units in which the set point is near zero, or drop float32"
        * (real is np.float32)
    )


def _bounds(entries: list[Entry], errors: Array, headroom: float) -> Array:
    """Return each entry's cost bound at each state, or inf unless it is well inside the level."""
    factors, _, levels, _, resolutions = stacked(entries)
    found = cost_bounds(factors, errors)
    is_inside = np.sqrt(found) * (1 + headroom) + resolutions <= np.sqrt(levels)
    return np.where(is_inside, found, np.inf)


def _run(problem: Problem, entries: list[Entry], x: Array) -> tuple[Array, Array]:
    """Run a table from each of these errors, which it must cover. Return the states, (loops, steps,
    n), and their stage costs with the bound on the rest after them, (loops, steps + 1)."""
    factors, gains, levels, *_ = stacked(entries)
    plant, weight = fitted_plant(problem), stage_cost(problem)
    states, costs, total = [], [], 0.0
    for _ in range(SEARCH.steps):
        found = cost_bounds(factors, x)
        found[found > levels] = np.inf
        z = np.hstack([x, np.einsum("kij,kj->ki", gains[found.argmin(axis=1)], x)])
        states.append(x)
        costs.append(np.sum(z @ weight * z, axis=1))
        x, total = z @ plant.T, total + costs[-1]
        rest = found.min(axis=1) - costs[-1]  # a bound on the cost that is still to come
        if np.all(rest <= SEARCH.settled * total):
            break
    return np.stack(states, axis=1), np.transpose([*costs, rest])
