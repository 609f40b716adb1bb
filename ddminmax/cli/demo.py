"""Run the reactor of Xie, Berberich and Allgöwer's paper."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

from ..controller.controller import Controller
from ..errors import Infeasible
from ..problem.noise import Noise
from ..simulation.loop import simulate
from ..simulation.plants import REACTOR
from ..simulation.plot import plot_trajectories
from ..simulation.trajectory import Trajectory
from ..util.arrays import count
from ..util.files import PLOT, check_outputs

_SAMPLES, _STEPS, _DATA_SETS = 200, 300, 50


class _Experiment(NamedTuple):
    name: str
    R: float
    noisy: bool
    paper_cost: float | None


_EXPERIMENTS = (
    _Experiment("R = 1", 1.0, False, None),
    _Experiment("R = 1e-4", 1e-4, False, 0.0369),
    _Experiment("R = 1e-4, noisy loop", 1e-4, True, 0.0411),
)


def run(options: Namespace) -> int:
    check_outputs((options.plot, PLOT))
    seed, multipliers = count("--seed", options.seed, least=0), options.multipliers
    while not (runs := _run_all(seed, options.backend, multipliers)):
        print(f"The data of seed {seed} are too weak for a guarantee; trying the next seed.")
        seed += 1
    print(
        f"The reactor: {_SAMPLES} noisy samples (seed {seed}), {_STEPS} steps, {options.backend}, "
        f"{multipliers} multipliers\n"
    )
    print(_table(runs), flush=True)
    print(f"\n{_spread(multipliers)}")

    plot_trajectories({experiment.name: run for experiment, run in runs.items()}, options.plot)
    print(f"Plot saved to {options.plot}.")
    return 0


def _run_all(seed: int, backend: str, multipliers: str) -> dict[_Experiment, Trajectory]:
    """Return nothing if these data give no controller.

    Raises:
        Infeasible: The multipliers are to blame, which another seed would not change.
    """
    runs = {}
    for experiment in _EXPERIMENTS:
        problem = REACTOR.problem(_SAMPLES, seed, R=experiment.R)
        # As in the paper, the controller is not told of this noise, so a step may be infeasible.
        noise = Noise.ball(radius=REACTOR.radius) if experiment.noisy else None
        try:
            controller = Controller(problem, backend, multipliers, hold=experiment.noisy)
            plant, rng = (REACTOR.A, REACTOR.B), np.random.default_rng([seed, 1])
            runs[experiment] = simulate(
                controller, plant, REACTOR.x0, _STEPS, noise=noise, seed=rng
            )
        except Infeasible as error:
            if error.cause == "multipliers":
                raise
            return {}
    return runs


def _table(runs: dict[_Experiment, Trajectory]) -> str:
    columns = [_figures(experiment, run) for experiment, run in runs.items()]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    sides = ["left", *["right"] * len(columns)]
    return str(tabulate(rows[1:], rows[0], "plain", disable_numparse=True, colalign=sides))


def _figures(experiment: _Experiment, run: Trajectory) -> dict[str, str]:
    first, *later = (1e6 * solution.solve_time for solution in run.solutions)
    return {
        "": experiment.name,
        "cost": f"{run.cost:.4f}",
        "cost in the paper": str(experiment.paper_cost or "not given"),
        "first gamma": f"{run.solutions[0].gamma:.4f}",
        "worst use of input limit": f"{run.input_use:.1%}",
        "worst use of state limit": f"{run.state_use:.1%}",
        "uncertified steps": str(sum(not solution.certified for solution in run.solutions)),
        "first step": f"{first:.0f} us",
        "mean later step": f"{np.mean(later):.0f} us",
        "slowest later step": f"{max(later):.0f} us",
    }


def _spread(multipliers: str) -> str:
    """Report the cost over many data sets, since the paper's figure is that of a single one."""
    costs = []
    for seed in range(_DATA_SETS):
        try:
            controller = Controller(REACTOR.problem(_SAMPLES, seed), multipliers=multipliers)
            costs.append(simulate(controller, (REACTOR.A, REACTOR.B), REACTOR.x0, _STEPS).cost)
        except Infeasible:
            continue
    text = f"The cost depends on the data. {len(costs)} of {_DATA_SETS} data sets give a controller"
    if costs:
        text += f",\nand with R = 1e-4 their costs run from {min(costs):.4f} to {max(costs):.4f}"
    return f"{text}."
