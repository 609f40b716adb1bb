"""Which answers go into a table.

The solver is run in closed loop from the given states, from shares of them and from random
directions. Each of its answers is a candidate. The choice is greedy: first the fewest candidates
that cover the given states, then each time the one that most lowers the cost bound along those
loops. `exchange` then improves the result. An *error* here is a state less the set point.
"""

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled.records import ANSWER_GAMMA
from ...controller.engine import Engine
from ...sdp.blocks import Disturbance
from ...sdp.program import Sdp
from ...util.arrays import Array
from ..step import fitted_plant
from .exchange import exchange
from .rounding import Entry, round_entry, unit_error, values


class Candidates(NamedTuple):
    """Where a table's candidates come from."""

    largest_margin: float = 0.05  # of the decrease, that may be given up to pay for rounding
    shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.3, 0.1)  # of each given state: loops start there
    other_loops: int = 12  # at least, from random directions; together they weigh as one of those
    settled: float = 1e-3  # a loop ends when its cost bound has fallen to this share of the first,
    most_steps: int = 5000  # or after this many steps
    new_state: float = 0.1  # the SDP is solved again once the state has moved by this share


CANDIDATES = Candidates()


class Answers:
    """Solves for entries that have a margin to pay for rounding.

    The cost bound must fall faster by this share, and each state is moved outwards by it.
    """

    def __init__(self, sdp: Sdp, margin: float, real: type[np.floating]) -> None:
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

    def certified(self, error: Array) -> Entry | None:
        """Return the entry only if the margin covers its rounding."""
        entry = self.at(error)
        return entry if entry and entry.margin <= self.margin else None


def choose(sdp: Sdp, starts: Array, size: int, real: type[np.floating]) -> list[Entry]:
    """Return at most ``size`` certified entries that cover the errors ``starts``."""
    answers, firsts = _cover(sdp, starts, real)
    pool, states, weights = list(firsts), [], []
    loops = list(_loops(starts, firsts, size))
    for start, weight in loops:
        for error, entry, share in _loop(answers, start):
            pool.append(entry)
            states.append(error)
            weights.append(weight * share)
    table = _held_values(pool, np.array([*starts, *states]), headroom=answers.margin / 8)
    chosen = _fewest(np.isfinite(table[: len(starts)]))
    if len(chosen) > size:
        raise ValueError(f"these x0 need a table of {len(chosen)} entries or more, not {size}")
    # A candidate's loss at a state is the share of its cost bound that the best one would save.
    table, fixed = table[len(starts) :], len(chosen)
    reached = np.isfinite(table).any(axis=1)
    losses = 1 - table[reached].min(axis=1, keepdims=True) / table[reached]
    losses *= np.array(weights)[reached, None]
    while len(chosen) < size:
        current = losses[:, chosen].min(axis=1, keepdims=True)
        gains = np.maximum(current - losses, 0.0).sum(axis=0)
        if not gains.max() > sdp.step.settings.tol:
            break
        chosen.append(int(gains.argmax()))
    entries = [pool[place] for place in chosen]
    return exchange(sdp.problem, entries, fixed, size, loops, answers.certified)


def _cover(sdp: Sdp, starts: Array, real: type[np.floating]) -> tuple[Answers, list[Entry]]:
    """Find a margin that is twice what the starts' entries need; the rest is for later entries."""
    margin = 64 * unit_error(real)
    while margin < CANDIDATES.largest_margin:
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
        + (
            ", use units in which the set point is near zero, or drop float32"
            * (real is np.float32)
        )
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


def _loops(starts: Array, firsts: list[Entry], size: int) -> Iterator[tuple[Array, float]]:
    """Yield where each loop starts, and how much it counts."""
    for start in starts:
        yield from ((share * start, share) for share in CANDIDATES.shares)
    random, count = np.random.default_rng(0), max(CANDIDATES.other_loops, min(size // 4, 100))
    for start, entry in islice(cycle(zip(starts, firsts, strict=True)), count):
        factor = entry.factor.astype(float)
        direction = random.normal(size=len(start))
        direction *= np.linalg.norm(factor @ start) / np.linalg.norm(direction)
        yield np.linalg.solve(factor, direction) * random.uniform(0.2, 1.0), len(starts) / count


def _loop(answers: Answers, error: Array) -> Iterator[tuple[Array, Entry, float]]:
    """Yield states of a closed loop, each with its entry and its share of the loop's cost."""
    plant, first, steps = fitted_plant(answers.sdp.problem), 0.0, 0
    while steps < CANDIDATES.most_steps and (entry := answers.at(error)):
        factor, solved = entry.factor.astype(float), error
        before = np.sum((factor @ solved) ** 2)
        closed, first = plant @ np.vstack([np.eye(len(error)), entry.gain]), first or before
        if not before > CANDIDATES.settled * first:
            return
        near = CANDIDATES.new_state**2 * before
        while steps < CANDIDATES.most_steps and np.sum((factor @ (error - solved)) ** 2) < near:
            error, steps = closed @ error, steps + 1
        if entry.margin <= answers.margin:
            yield solved, entry, max(before - np.sum((factor @ error) ** 2), 0.0) / first
