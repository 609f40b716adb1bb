"""``ddminmax demo``: the stirred-tank reactor of Xie, Berberich and Allgöwer's paper, in closed
loop, beside the costs that the paper reports."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from tabulate import tabulate

from ..controller.controller import Controller
from ..errors import Infeasible
from ..problem.noise import Noise
from ..simulation.loop import simulate
from ..simulation.plants import REACTOR
from ..simulation.trajectory import Trajectory, plot_trajectories
from ..util.arrays import count
from ..util.files import PLOT, check_outputs

_SAMPLES, _STEPS = 200, 300  # as in the paper
_DATA_SETS = 50  # over which the spread of the cost is shown
_EXPERIMENTS = {  # the input's weight R, whether noise acts in the loop, and the paper's cost
    "R = 1": (1.0, False, "not given"),
    "R = 1e-4": (1e-4, False, "0.0369"),
    "R = 1e-4, noisy loop": (1e-4, True, "0.0411"),
}


def run_demo(seed: int, backend: str, multipliers: str, plot: Path) -> None:
    check_outputs((plot, PLOT))
    seed = count("--seed", seed, least=0)
    runs = dict[str, Trajectory]()
    while not runs:
        try:
            runs = {name: _closed_loop(name, seed, backend, multipliers) for name in _EXPERIMENTS}
        except Infeasible as error:
            if error.cause == "multipliers":  # another seed would not change that
                raise
            print(f"The data of seed {seed} are too weak for a guarantee; trying the next seed.")
            seed += 1
    print(
        f"The reactor: {_SAMPLES} noisy samples (seed {seed}), {_STEPS} steps, {backend}, "
        f"{multipliers} multipliers\n"
    )
    columns = [_figures(name, run) for name, run in runs.items()]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    sides = ["left", *["right"] * len(columns)]
    print(tabulate(rows, ["", *runs], "plain", disable_numparse=True, colalign=sides), flush=True)
    print(f"\n{_spread(multipliers)}")
    plot_trajectories(runs, plot)
    print(f"Plot saved to {plot}.")


def _closed_loop(experiment: str, seed: int, backend: str, multipliers: str) -> Trajectory:
    """Design a controller from the data of ``seed``, and run it on the true plant. As in the paper,
    it is not told of noise in the loop. A step may then be infeasible, and keeps the last gain."""
    R, is_noisy, _ = _EXPERIMENTS[experiment]
    problem = REACTOR.problem(_SAMPLES, seed, R=R)
    controller = Controller(problem, backend, multipliers, hold=is_noisy)
    noise = Noise.ball(radius=REACTOR.radius) if is_noisy else None
    rng = np.random.default_rng([seed, 1])
    return simulate(controller, (REACTOR.A, REACTOR.B), REACTOR.x0, _STEPS, noise=noise, seed=rng)


def _figures(experiment: str, run: Trajectory) -> dict[str, str]:
    first, *later = (1e6 * solution.solve_time for solution in run.solutions)
    return {
        "cost": f"{run.cost:.4f}",
        "cost in the paper": _EXPERIMENTS[experiment][2],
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
        with suppress(Infeasible):
            costs.append(_closed_loop("R = 1e-4", seed, "native", multipliers).cost)
    text = f"The cost depends on the data. {len(costs)} of {_DATA_SETS} data sets give a controller"
    if costs:
        text += f",\nand with R = 1e-4 their costs run from {min(costs):.4f} to {max(costs):.4f}"
    return f"{text}."
