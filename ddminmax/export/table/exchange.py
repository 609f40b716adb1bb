"""Improve a table by a local search on its own closed loops.

Where a limit stays active, the solver's ellipsoids are thin, and a table's loop drifts out of those
that were found along the solver's. So answers at the states that the table itself visits replace
its least useful entries, for as long as that lowers the cost on a plant that fits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...problem.problem import Problem, stage_cost
from ...util.arrays import Array
from ..step import fitted_plant
from .rounding import Entry


class Exchanges(NamedTuple):
    """How long the local search goes on."""

    steps: int = 300  # of a loop; the cost bound then stands in for the rest
    settled: float = 1e-3  # a loop ends sooner once only this share of its cost is still to come
    candidates: int = 48  # that are tried in each round
    outward: float = 1.03  # they are solved for this much farther out, as the true plant differs
    worthwhile: float = 1e-3  # the share of the cost that an exchange must save
    rounds: int = 32


EXCHANGES = Exchanges()


def exchange(
    problem: Problem,
    entries: list[Entry],
    fixed: int,
    size: int,
    loops: list[tuple[Array, float]],
    answer: Callable[[Array], Entry | None],
) -> list[Entry]:
    """Return at most ``size`` entries, among them the first ``fixed``.

    Args:
        loops: Where each starts, less the set point, and how much it counts.
        answer: The certified entry for a state, if there is one.
    """
    starts, weights = map(np.array, zip(*loops, strict=True))
    costs = _run(problem, [entries], starts)[0][0]
    covered = np.isfinite(costs)
    starts, weights = starts[covered], weights[covered] / costs[covered] / weights[covered].sum()
    random = np.random.default_rng(0)

    def best(tables: list[list[Entry]]) -> list[Entry]:
        return tables[(_run(problem, tables, starts)[0] @ weights).argmin()]

    for _ in range(EXCHANGES.rounds if fixed < size else 0):
        costs, states, stages = _run(problem, [entries], starts)
        # Candidates are drawn from the visited states, in proportion to the cost spent there.
        odds = (stages * weights).ravel()
        count = min(EXCHANGES.candidates, int(np.count_nonzero(odds)))
        picks = np.sort(random.choice(len(odds), count, replace=False, p=odds / odds.sum()))
        visited = states.reshape(len(odds), -1)[picks]
        offers = [entry for x in visited if (entry := answer(EXCHANGES.outward * x) or answer(x))]
        trial = best([[*entries, entry] for entry in offers] or [entries])
        if len(trial) > size:
            trial = best([trial[:k] + trial[k + 1 :] for k in range(fixed, len(trial))])
        cost = _run(problem, [trial], starts)[0][0] @ weights
        if not cost < costs[0] @ weights - EXCHANGES.worthwhile:
            break
        entries = trial
    return entries


def _run(problem: Problem, tables: list[list[Entry]], starts: Array) -> tuple[Array, Array, Array]:
    """Return the cost of each table from each start, which is inf if it does not cover it; and the
    first table's states (steps, starts, n) and stage costs (steps, starts)."""
    factors, gains, levels = (
        np.array([[entry[field] for entry in table] for table in tables], float)
        for field in range(3)
    )
    (count, size, n, _), plant, weight = factors.shape, fitted_plant(problem), stage_cost(problem)
    stacked, own = factors.reshape(count, -1, n).transpose(0, 2, 1), np.arange(count)[:, None]
    x, costs = np.tile(starts, (count, 1, 1)), np.zeros((count, len(starts)))
    states, stages = [], []
    for step in range(EXCHANGES.steps + 1):
        products = (x @ stacked).reshape(count, -1, size, n)
        found = np.einsum("...i,...i", products, products)
        found[found > levels[:, None]] = np.inf
        bounds = found.min(axis=2)
        costs[bounds == np.inf], x[bounds == np.inf] = np.inf, 0.0
        if step == EXCHANGES.steps or (step and np.all(bounds <= EXCHANGES.settled * costs)):
            break
        both = np.concatenate(
            [x, (gains[own, found.argmin(axis=2)] @ x[..., None])[..., 0]], axis=2
        )
        stage = np.einsum("...i,...i", both @ weight, both)
        states.append(x[0])
        stages.append(stage[0])
        x, costs = both @ plant.T, costs + stage
    return costs + bounds, np.array(states), np.array(stages)
