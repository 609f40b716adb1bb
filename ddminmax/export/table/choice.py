"""Which answers go into a table. An *error* here is a state less the set point.

First come the fewest answers that cover the given states. Then, in each round, the table runs in
closed loop on a plant that fits, the solver answers at states that it visits, and the entries are
chosen again from all answers so far: greedily, by how much each lowers the cost bound at those
states. The table's own loops are used, and not the solver's, because the ellipsoids are thin where
a limit stays active, and a table soon drifts out of those along the solver's path.
"""

from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled.records import ANSWER_GAMMA
from ...controller.engine import Engine
from ...problem.problem import Problem, stage_cost
from ...sdp.blocks import Disturbance
from ...sdp.program import Sdp
from ...util.arrays import Array
from ..spelling import Real
from ..step import fitted_plant
from .rounding import Entry, round_entry, unit_error, values


class TableSearch(NamedTuple):
    """How a table's entries are searched for."""

    largest_margin: float = 0.05  # of the decrease, that may be given up to pay for rounding
    shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.3, 0.1)  # of each given state: loops start there
    other_loops: int = 12  # from random directions; together they weigh as one loop for each state
    steps: int = 300  # of a loop; the cost bound then stands in for the rest
    settled: float = 1e-3  # the loops end sooner once only this share of their cost is to come
    rounds: int = 20  # at most,
    converged: float = 1e-4  # or until one changes the loops' cost by less than this share
    answers: tuple[int, int] = (32, 64)  # in a round: half the table's size, within these bounds
    states_per_answer: int = 8  # at which the cost bounds are compared
    outward: float = 1.03  # answers are for states this much farther out, as the true plant differs


SEARCH = TableSearch()


class Answers:
    """Solves for entries that have a margin to pay for rounding.

    The cost bound must fall faster by this share, and each state is moved outwards by it.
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
        engine, (m, n) = self._engine, self.sdp.problem.data.u.shape[1:] + error.shape
        step = engine.step
        step.state.given[:n] = self.sdp.set_point.x + (1 + self.margin) * error
        engine.retry_with_cvxopt(engine.solve())
        if not step.best.holds:
            return None
        least = step.answer[ANSWER_GAMMA] / (1 + self.margin) ** 2 if self.sdp.disturbance else 0.0
        return round_entry(self.sdp, step.best.F[:m, :n], step.best.P[:n, :n], least, self._real)

    def near(self, error: Array) -> Entry | None:
        """Return an entry whose margin covers its rounding, if possible a little farther out."""
        found = (self.at(factor * error) for factor in (SEARCH.outward, 1.0))
        return next((entry for entry in found if entry and entry.margin <= self.margin), None)


def choose(sdp: Sdp, starts: Array, size: int, real: Real) -> list[Entry]:
    """Return at most ``size`` certified entries that cover the errors ``starts``."""
    answers, firsts = _cover(sdp, starts, real)
    headroom, random = answers.margin / 8, np.random.default_rng(0)
    pool = [firsts[k] for k in _fewest(np.isfinite(_held_values(firsts, starts, headroom)))]
    if (fixed := len(pool)) > size:
        raise ValueError(f"these x0 need a table of {fixed} entries or more, not {size}")
    loops, weights = _loops(starts, firsts, random)
    bounds = _held_values(pool, loops, headroom).min(axis=1)
    loops, weights = loops[bounds < np.inf], (weights / bounds)[bounds < np.inf]
    count = np.clip(size // 2, *SEARCH.answers) * SEARCH.states_per_answer
    tried, recent = [(np.inf, pool[:])], loops[:0]
    states, costs = _run(sdp.problem, pool, loops)
    for _ in range(SEARCH.rounds if fixed < size else 0):
        # The states are spaced evenly in the cost that the loops spend, one loop after another.
        spent = np.cumsum(weights[:, None] * costs[:, :-1])
        marks = (np.arange(count) + random.random()) / count * spent[-1]
        drawn = states.reshape(len(spent), -1)[np.searchsorted(spent, marks)]
        offers = drawn[random.integers(SEARCH.states_per_answer) :: SEARCH.states_per_answer]
        pool += filter(None, map(answers.near, offers))
        held, recent = _held_values(pool, np.vstack([recent, drawn]), headroom), drawn
        entries = [pool[k] for k in _greedy(held, fixed, size, sdp.step.settings.tol)]
        states, costs = _run(sdp.problem, entries, loops)
        tried.append((weights @ costs.sum(axis=1), entries))
        if abs(tried[-2][0] / tried[-1][0] - 1) < SEARCH.converged:
            break
    return min(tried, key=lambda pair: pair[0])[1]


def _greedy(held: Array, fixed: int, size: int, least_gain: float) -> list[int]:
    """Add to the first ``fixed`` candidates, each time the one that gains most.

    ``held`` has each candidate's cost bound, with a row for each state. A candidate's loss at a
    state is the share of its bound that the best one would save.
    """
    held = held[np.isfinite(held).any(axis=1)]
    losses, chosen = 1 - held.min(axis=1, keepdims=True) / held, list(range(fixed))
    while len(chosen) < size:
        gains = np.maximum(losses[:, chosen].min(axis=1, keepdims=True) - losses, 0.0).sum(axis=0)
        if not gains.max() > least_gain:
            break
        chosen.append(int(gains.argmax()))
    return chosen


def _cover(sdp: Sdp, starts: Array, real: Real) -> tuple[Answers, list[Entry]]:
    """Find a margin that is twice what the starts' entries need; the rest is for later entries."""
    margin = 64 * unit_error(real)
    while margin < SEARCH.largest_margin:
        answers = Answers(sdp, margin, real)
        entries = [entry for start in starts if (entry := answers.at(start))]
        if len(entries) == len(starts):
            needed = 2 * max(entry.margin for entry in entries)
            covered = np.isfinite(_held_values(entries, starts, headroom=margin / 4).diagonal())
            if needed <= margin and covered.all():
                return answers, entries
            margin = max(margin, needed * 0.6)
        margin *= 2
    raise ValueError(
        f"no table in {real.__name__} can be certified out to x0: there is no room for its "
        "rounding. Choose an x0 farther from the edge of what is feasible"
        + ", use units in which the set point is near zero, or drop float32"
        * (real is np.float32)
    )


def _held_values(entries: list[Entry], errors: Array, headroom: float) -> Array:
    """Return each entry's cost bound at each state, or inf unless it is well inside the level."""
    found = values(np.array([entry.factor for entry in entries], float), errors)
    levels = np.array([entry.level for entry in entries], float)
    resolutions = np.array([entry.resolution for entry in entries])
    is_inside = np.sqrt(found) * (1 + headroom) + resolutions <= np.sqrt(levels)
    return np.where(is_inside, found, np.inf)


def _fewest(holds: NDArray[np.bool_]) -> list[int]:
    """Cover all starts greedily. Of equal candidates the first wins, which is a start's own."""
    chosen, left = [], np.ones(len(holds), bool)
    while left.any():
        chosen.append(int(holds[left].sum(axis=0).argmax()))
        left &= ~holds[:, chosen[-1]]
    return chosen


def _loops(starts: Array, firsts: list[Entry], random: np.random.Generator) -> tuple[Array, Array]:
    """Return where each loop starts, and how much it counts."""
    loops = [(share * start, share) for start in starts for share in SEARCH.shares]
    for start, entry in islice(cycle(zip(starts, firsts, strict=True)), SEARCH.other_loops):
        factor, direction = entry.factor.astype(float), random.normal(size=len(start))
        direction *= np.linalg.norm(factor @ start) / np.linalg.norm(direction)
        error = np.linalg.solve(factor, direction) * random.uniform(0.2, 1.0)
        loops.append((error, len(starts) / SEARCH.other_loops))
    return np.array([error for error, _ in loops]), np.array([weight for _, weight in loops])


def _run(problem: Problem, entries: list[Entry], x: Array) -> tuple[Array, Array]:
    """Run a table from each of these errors, which it must cover. Return the states, (loops, steps,
    n), and their stage costs with the bound on the rest after them, (loops, steps + 1)."""
    factors, gains, levels, *_ = (np.array(field, float) for field in zip(*entries, strict=True))
    plant, weight, states, costs, total = fitted_plant(problem), stage_cost(problem), [], [], 0.0
    for _ in range(SEARCH.steps):
        found = values(factors, x)
        found[found > levels] = np.inf
        z = np.hstack([x, np.einsum("kij,kj->ki", gains[found.argmin(axis=1)], x)])
        states.append(x)
        costs.append(np.sum(z @ weight * z, axis=1))
        x, total, rest = z @ plant.T, total + costs[-1], found.min(axis=1) - costs[-1]
        if np.all(rest <= SEARCH.settled * total):
            break
    return np.stack(states, axis=1), np.transpose([*costs, rest])
