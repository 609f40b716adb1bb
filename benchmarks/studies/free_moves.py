"""A controller with free moves beside the paper's step: kicked at tight limits,
and from far away on the reference cases, the reactor and a chain of masses.

Run ``python -m benchmarks.studies.free_moves [SEEDS]``. It prints the tables of docs/free-moves.md.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ddminmax as dd
from ddminmax.comparison.run import survey
from ddminmax.simulation.plants import REACTOR

from ..common.loops import HORIZON, chain, kicked_loop
from ..common.tables import print_table

CASES = Path(__file__).parents[2] / "tests" / "cases"


class Kicked(NamedTuple):
    cost: float
    held: int  # steps without a certified answer
    papers: int  # the paper's steps
    steps: int


def kicked(n: int, seed: int, horizon: int | None) -> Kicked:
    controller, states, solutions = kicked_loop(n, seed, horizon)
    problem = controller.problem
    cost = sum(
        x @ problem.Q @ x + s.u @ problem.R @ s.u for x, s in zip(states, solutions, strict=True)
    )
    held = sum(not solution.certified for solution in solutions)
    return Kicked(cost, held, _papers(solutions), len(solutions))


def kicked_pairs(n: int, seeds: int) -> list[tuple[Kicked, Kicked]]:
    """Return the paper's loop and ours, for the first seeds on which the paper's can start."""
    pairs = []
    for seed in range(5 * seeds):
        try:
            pairs.append((kicked(n, seed, None), kicked(n, seed, HORIZON)))
        except dd.Infeasible:  # the paper's SDP has no answer at the first state
            continue
        if len(pairs) == seeds:
            break
    return pairs


def _kicked_row(n: int, seeds: int) -> list[str]:
    theirs, ours = (Kicked(*side) for side in np.transpose(kicked_pairs(n, seeds), (1, 2, 0)))
    return [
        f"n = {n}",
        f"{np.sum(ours.cost) / np.sum(theirs.cost):.2f} ({np.max(ours.cost / theirs.cost):.2f})",
        f"{np.sum(ours.papers) / np.sum(ours.steps):.1%}",
        f"{np.sum(ours.held):.0f}, against {np.sum(theirs.held):.0f}",
    ]


def problem_of(case: dict[str, np.ndarray]) -> dd.Problem:
    data, task = dd.Data(case["x"], case["u"], case["x_next"]), {"Q", "R", "Su", "Sx"} & set(case)
    return dd.Problem(data, dd.Noise.ball(eps=float(case["eps"])), **{k: case[k] for k in task})


def from_afar(case: dict[str, np.ndarray], steps: int = 400) -> tuple[float, float, int]:
    """Return the cost and gamma over the paper's, and how many of the paper's steps were taken."""
    return _beside_the_paper(problem_of(case), (case["A"], case["B"]), case["x0"], steps)


def on_the_reactor(seed: int, steps: int = 400) -> tuple[float, float, int]:
    """The same, on one data set of the reactor."""
    pair = REACTOR.A, REACTOR.B
    return _beside_the_paper(REACTOR.problem(200, seed), pair, REACTOR.x0, steps)


def _beside_the_paper(
    problem: dd.Problem, plant: tuple, way: np.ndarray, steps: int
) -> tuple[float, float, int]:
    ours, theirs = dd.Controller(problem, horizon=HORIZON), dd.Controller(problem)
    x0 = 0.9 * min(survey(theirs, problem, way, 0)["reach"], 10) * way
    paper, moves = (dd.simulate(controller, plant, x0, steps) for controller in (theirs, ours))
    gammas = moves.solutions[0].gamma / paper.solutions[0].gamma
    return moves.cost / paper.cost, gammas, _papers(moves.solutions)


def _papers(solutions: Sequence[dd.Solution]) -> int:
    return sum(type(solution) is dd.Solution for solution in solutions)


def _chain_row(inputs: int, seeds: int = 10, steps: int = 40) -> list[str]:
    runs = []
    for plant in (chain(inputs, seed) for seed in range(seeds)):
        controller = dd.Controller(plant.problem(400, 0), multipliers="common", horizon=HORIZON)
        runs.append(dd.simulate(controller, (plant.A, plant.B), plant.x0, steps))
    return [str(inputs), f"{sum(_papers(run.solutions) for run in runs)} of {seeds * steps}"]


def _reactor_row(seeds: int) -> list[str]:
    found = []
    for seed in range(seeds):
        with suppress(dd.Infeasible):  # its data are too weak
            found.append(on_the_reactor(seed))
    cost, gamma, papers = np.transpose(found)
    spans = (f"{np.median(ratio):.2f} ({ratio.max():.2f})" for ratio in (cost, gamma))
    return [f"The reactor, {len(found)} data sets", *spans, f"at most {papers.max():.0f}"]


def main(seeds: int = 20) -> None:
    head = ["Loop", "Cost over the paper's (worst seed)", "The paper's steps", "Held steps"]
    print_table(head, [_kicked_row(n, seeds) for n in (4, 8)])
    rows = []
    for path in sorted(CASES.glob("*.npz")):
        if np.isfinite((case := dict(np.load(path)))["gamma"]):
            cost, gamma, papers = from_afar(case)
            rows.append([f"`{path.stem}`", f"{cost:.2f}", f"{gamma:.2f}", str(papers)])
    head = ["Case", "Cost", "First gamma", "The paper's steps, of 400"]
    print_table(head, [*rows, _reactor_row(10 * seeds)])
    head = ["Forces on 15 masses", "The paper's steps"]
    print_table(head, [_chain_row(inputs) for inputs in (3, 4, 5, 7)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
