"""Which answers go into a table.

Closed loops with the solver, from the given states, from shares of them and from other directions,
show where a loop spends its cost. Each answer on the way is a candidate. The table takes those that
cover the given states, then one by one the candidate that lowers its values there the most.
`exchange` then improves it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...compiled.records import ANSWER_GAMMA
from ...controller.engine import Engine
from ...sdp.blocks import Disturbance
from ...sdp.program import Sdp
from ...util.arrays import Array
from ..example import fitted_plant
from .exchange import exchange
from .rounding import Entry, round_entry, unit_error, values

_LARGEST_MARGIN = 0.05
_SHARES = (1.0, 0.7, 0.5, 0.3, 0.1)  # of a given state, from which loops start
_DETOURS = 12  # loops from other directions; together they count as much as one of those
_SETTLED = 1e-3  # the share of its first value at which a loop ends
_LONGEST = 5000  # steps of a loop
_NEW_STATE = 0.1  # a state is solved for once it is this share away from the last that was


class Answers:
    """Entries that are solved for with this margin, and for states as much farther out."""

    def __init__(self, sdp: Sdp, margin: float, real: type[np.floating]) -> None:
        self.sdp, self.margin, self._real = sdp, margin, real
        G, rate = np.zeros_like(sdp.coordinates.to_state), margin
        if sdp.disturbance:
            rate += sdp.disturbance.rate
            G = sdp.disturbance.G * (1 + margin) ** 2 * rate / sdp.disturbance.rate
        self._engine = Engine(sdp.variant(Disturbance(G, rate)), "native", is_terminal=True)

    def at(self, error: Array) -> Entry | None:
        """Return the entry, if the solver has an answer. It may need a larger margin."""
        engine, (m, n) = self._engine, self.sdp.problem.data.u.shape[1:] + error.shape
        step = engine.step
        step.state.given[:n] = self.sdp.set_point.x + (1 + self.margin) * error
        engine.retry_with_cvxopt(engine.solve())
        if not step.best.holds:
            return None
        least = step.answer[ANSWER_GAMMA] / (1 + self.margin) ** 2 if self.sdp.disturbance else 0.0
        return round_entry(self.sdp, step.best.F[:m, :n], step.best.P[:n, :n], least, self._real)

    def certified(self, error: Array) -> Entry | None:
        entry = self.at(error)
        return entry if entry and entry.margin <= self.margin else None


def choose(sdp: Sdp, starts: Array, size: int, real: type[np.floating]) -> list[Entry]:
    """Return at most ``size`` certified entries that cover ``starts``, less the set point."""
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
    # The loss at a state is how far its value is above the least, as a share of the value.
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
    """Find a margin that certifies an entry for each start, with as much again for the others."""
    margin = 64 * unit_error(real)
    while margin < _LARGEST_MARGIN:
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
    """Return each entry's value at each state, or inf where it does not hold with room to spare."""
    found = values(np.array([entry.factor for entry in entries], float), errors)
    levels = np.array([entry.level for entry in entries], float)
    blurs = np.array([entry.resolution for entry in entries])
    return np.where(np.sqrt(found) * (1 + headroom) + blurs <= np.sqrt(levels), found, np.inf)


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
        yield from ((share * start, share) for share in _SHARES)
    random, count = np.random.default_rng(0), max(_DETOURS, min(size // 4, 100))
    for detour in range(count):
        factor, start = (
            firsts[detour % len(starts)].factor.astype(float),
            starts[detour % len(starts)],
        )
        direction = random.normal(size=len(start))
        direction *= np.linalg.norm(factor @ start) / np.linalg.norm(direction)
        yield np.linalg.solve(factor, direction) * random.uniform(0.2, 1.0), len(starts) / count


def _loop(answers: Answers, error: Array) -> Iterator[tuple[Array, Entry, float]]:
    """Yield states of a closed loop, each with its entry and its share of the loop's cost."""
    plant, first, steps = fitted_plant(answers.sdp.problem), 0.0, 0
    while steps < _LONGEST and (entry := answers.at(error)):
        factor, solved = entry.factor.astype(float), error
        before = np.sum((factor @ solved) ** 2)
        closed, first = plant @ np.vstack([np.eye(len(error)), entry.gain]), first or before
        if not before > _SETTLED * first:
            return
        while (
            steps < _LONGEST and np.sum((factor @ (error - solved)) ** 2) < _NEW_STATE**2 * before
        ):
            error, steps = closed @ error, steps + 1
        if entry.margin <= answers.margin:
            yield solved, entry, max(before - np.sum((factor @ error) ** 2), 0.0) / first
