"""An export's example: it replays a short closed loop, and checks the C against Python."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..controller.solution import Solution
from ..problem.data import Equilibrium
from ..problem.problem import Problem, facts
from ..util.arrays import Array
from .precision import Real
from .spelling import INDENT, initialiser, number
from .templates import fill

STEPS = 12
# Another compiler rounds differently, so an input may be off by this many times its expected error.
SAFETY_FACTOR = 10.0
NO_BUDGET = "rig_set_max_iterations(&w, 0);  /* Python's answers had no budget */"
Run = list[tuple[Array, Solution]]  # each state of a closed loop, with the answer for it


def example_code(
    measured: ArrayLike,
    inputs: ArrayLike,
    tolerances: ArrayLike,
    constants: Iterable[str],
    setup: Iterable[str],
    step: Iterable[str],
) -> str:
    """Return the example of any kind of export.

    Args:
        measured, inputs: What Python was given and what it answered, with a row for each step.
        tolerances: How far each input of the C may be from Python's; one row serves every step.
        constants, setup: Further declarations, and the statements that follow ``rig_init``.
        step: Statements that answer ``MEASURED[t]`` in ``u``. They set ``status``, and may clear
            ``agrees``.
    """
    rows = np.broadcast_to(tolerances, np.shape(inputs))
    return fill(
        "example.c",
        steps=len(rows),
        signals=np.shape(measured)[1],
        measured=initialiser(measured),
        inputs=initialiser(inputs),
        tolerances=initialiser([[float(f"{value:.2g}") for value in row] for row in rows]),
        constants="\n".join(constants),
        setup="".join(f"\n{INDENT}{line}" for line in setup),
        step=f"\n{2 * INDENT}".join(step),
    )


def controller_example(
    run: Run, real: Real, tol: float, tolerances: ArrayLike, setup: Iterable[str] = ()
) -> str:
    """Return the example of a ``rig_step``. It also checks gamma, to within the share ``tol``."""
    states, solutions = zip(*run, strict=True)
    gammas = initialiser([solution.gamma for solution in solutions])
    constants = [
        f"static const double GAMMAS[STEPS] = {gammas};",
        f"static const double GAMMA_TOLERANCE = {number(tol)};  /* as a share */",
    ]
    step = [
        "status = rig_step(&w, MEASURED[t], u);",
        "double gamma = rig_gamma(&w);",
        "agrees = status >= 0 && fabs(gamma - GAMMAS[t]) <= GAMMA_TOLERANCE * GAMMAS[t];",
        'printf(" gamma %.7g,", gamma);',
    ]
    inputs = [solution.u for solution in solutions]
    return example_code(np.array(states, real), inputs, tolerances, constants, setup, step)


def fitted_plant(problem: Problem) -> Array:
    """Return an [A B] that fits the data, so that the guarantee covers it."""
    _, _, fit, fitting = facts(problem)
    return fit.plant if fitting is None else fitting


def short_run(
    solve: Callable[[Array], Solution | None], problem: Problem, set_point: Equilibrium, x: Array
) -> Run:
    """Close the loop on `fitted_plant` from x, for `STEPS` or until ``solve`` has no answer."""
    plant = fitted_plant(problem)
    run: Run = []
    while len(run) < STEPS and (solution := solve(x)):
        run.append((x, solution))
        x = set_point.x + plant @ np.r_[x - set_point.x, solution.u - set_point.u]
    return run
