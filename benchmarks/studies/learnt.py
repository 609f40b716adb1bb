"""Learnt multipliers against per-sample ones: ``python -m benchmarks.studies.learnt``.

Gamma is compared at random states, which are drawn in another way than those of the learning. The
warm steps are those of one noisy loop, replayed on each controller in turn.
"""

from argparse import ArgumentParser
from dataclasses import replace
from itertools import count, islice
from time import process_time
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import ddminmax as dd
from ddminmax.simulation.plants import REACTOR, Plant, random_plant

from ..common.loops import SIZES, replay
from ..common.tables import duration, print_table, times

# Twenty times the noise of the other benchmarks, so that it makes up much of gamma.
PLANTS = {
    "reactor": lambda _: REACTOR,
    "n = 4": lambda seed: replace(random_plant(4, SIZES[4][0], seed), radius=0.2),
    "n = 8": lambda seed: replace(random_plant(8, SIZES[8][0], seed), radius=0.2),
}
_STATES, _STEPS, _REPEATS, _SHORT = 40, 30, 3, 200


class Trial(NamedTuple):
    kept: int
    learning: float  # seconds of CPU time
    ratios: np.ndarray  # of gamma, wherever per-sample has an answer; inf if learnt has none
    common: float  # the median of the same for one multiplier
    steps: np.ndarray  # the mean warm step: learnt, per-sample, and per-sample on a short log


def gammas(controller: dd.Controller, states: np.ndarray) -> np.ndarray:
    found = np.full(len(states), np.inf)
    for index, x in enumerate(states):
        try:
            found[index] = controller.solve(x).gamma
        except dd.Infeasible:
            continue
    return found


def trial(plant: Plant, T: int, seed: int, timed: bool) -> Trial | None:
    """Return None if the log, or for a timing its first 200 samples, gives no gain at x0."""
    short = dd.Controller(plant.problem(_SHORT, seed), hold=True)
    if timed and gammas(short, plant.x0[None])[0] == np.inf:
        return None
    problem = plant.problem(T, seed)
    whole = dd.Controller(problem, hold=True)
    if gammas(whole, plant.x0[None])[0] == np.inf:
        return None
    started = process_time()
    learnt = dd.Controller(problem, multipliers="learnt", hold=True)
    learning = process_time() - started

    random = np.random.default_rng([seed, 6])
    states = random.normal(size=(_STATES, len(plant.x0)))
    sizes = random.uniform(0, 1.5 * np.linalg.norm(plant.x0), (_STATES, 1))
    states *= sizes / np.linalg.norm(states, axis=1, keepdims=True)
    best = gammas(whole, states)
    states, best = states[best < np.inf], best[best < np.inf]
    common = dd.Controller(problem, multipliers="common", hold=True)
    steps = _warm_steps(plant, [learnt, whole, short], seed) if timed else np.full(3, np.nan)
    ratios = gammas(learnt, states) / best
    return Trial(learnt.data.T, learning, ratios, np.median(gammas(common, states) / best), steps)


def _warm_steps(plant: Plant, controllers: list[dd.Controller], seed: int) -> np.ndarray:
    noise = dd.Noise.ball(radius=plant.radius)
    run = dd.simulate(controllers[-1], (plant.A, plant.B), plant.x0, _STEPS, noise=noise, seed=seed)
    seconds = [[replay(one, run.x).seconds[1:] for one in controllers] for _ in range(_REPEATS)]
    return np.median(seconds, axis=0).mean(axis=1)


def row(trials: list[Trial]) -> list[str]:
    """Each figure of gamma is that of the worst seed."""
    kept, learning, ratios, common, steps = zip(*trials, strict=True)
    shares = np.max([np.percentile(r, [50, 95, 100], method="higher") for r in ratios], axis=0)
    over_short = np.array(steps)[:, :2].mean(axis=0) / np.array(steps)[:, 2].mean()
    return [
        f"{min(kept)} to {max(kept)}",
        duration(np.mean(learning)),
        *(f"{share:.3f}" for share in shares),
        f"{np.median(common):.2f}",
        *("" if np.isnan(ratio) else times(ratio) for ratio in over_short),
    ]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=list(PLANTS), default=list(PLANTS))
    parser.add_argument("--lengths", nargs="+", type=int, default=[2000, 100_000, 1_000_000])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--steps", action="store_true", help="time the warm steps too")
    options, rows = parser.parse_args(), []
    with threadpool_limits(1):
        for name in options.plants:
            for T in options.lengths:
                seeds = count(options.first_seed)
                trials = (trial(PLANTS[name](seed), T, seed, options.steps) for seed in seeds)
                rows.append([name, f"{T:,}", *row([*islice(filter(None, trials), options.seeds)])])
    head = ["Plant", "T", "Kept", "Learning", "Median", "95th percentile", "Worst", "Common"]
    print_table([*head, "Step over T = 200", "Per-sample's"], rows)


if __name__ == "__main__":
    main()
