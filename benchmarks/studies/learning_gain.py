"""What learning does to the reactor's closed-loop cost.

Run ``python -m benchmarks.studies.learning_gain``.
"""

import numpy as np

import ddminmax as dd
from ddminmax.simulation.plants import REACTOR

from ..common.tables import print_table

SEEDS, STEPS, EPISODES = 50, 300, 10


def episodes(seed: int, radius: float, learn: bool) -> list[float]:
    """Return the cost of each of some runs from x0, by one controller."""
    controller = dd.Controller(REACTOR.problem(200, seed), hold=True)
    noise, rng = dd.Noise.ball(radius=radius), np.random.default_rng([seed, 1])
    plant = REACTOR.A, REACTOR.B
    return [
        dd.simulate(controller, plant, REACTOR.x0, STEPS, noise=noise, seed=rng, learn=learn).cost
        for _ in range(EPISODES)
    ]


def main() -> None:
    rows = []
    for radius in (0.0, REACTOR.radius):
        costs = []
        for seed in range(SEEDS):
            try:
                costs.append([episodes(seed, radius, learn) for learn in (False, True)])
            except dd.Infeasible:
                continue
        for episode in (0, EPISODES - 1):
            plain, learnt = np.array(costs)[:, :, episode].T
            change = 100 * (learnt / plain - 1)
            setting = [f"{radius:g}", str(episode + 1), f"{len(costs)} of {SEEDS}"]
            spread = f"{change.mean():+.1f}% ({change.min():+.1f}% to {change.max():+.1f}%)"
            rows.append([*setting, f"{plain.mean():.4f}", f"{learnt.mean():.4f}", spread])
    head = ["Noise in the loop", "Run", "Feasible seeds", "Cost", "With learning", "Change"]
    print_table(head, rows)


if __name__ == "__main__":
    main()
