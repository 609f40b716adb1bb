"""What the three kinds with a ``rig_step`` share: the solver, the free moves and the table."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import records
from ..compiled.fallback import Fallback, fall_back
from ..compiled.status import ANSWERED, UNANSWERED
from ..controller.fallback import fallback_fields
from ..controller.solution import Solution
from ..problem.problem import Problem
from ..util.arrays import Array
from .about import about_controller
from .description import Code, Export, status_table
from .example import NO_BUDGET, STEPS, constant_array, example_code
from .snapshot import struct_of
from .spelling import INDENT, number
from .templates import fill
from .translate.kinds import Real, kinds_of
from .translate.program import Program

Run = list[tuple[Array, Solution]]  # each state of a closed loop, with the answer for it


class Replay(NamedTuple):
    """The loop of an example, and how far from its answers the C may be."""

    run: Run
    gamma_tolerance: float  # as a share
    input_tolerances: ArrayLike  # for each step, or one row for all


def step_export(
    design: Any, purpose: str, findings: list[str], real: Real, code: Code, replay: Replay
) -> Export:
    """Describe a `Controller` or a `GainTable`, whose code holds that of `fallback_code`."""
    data, has_budget = design.problem.data, "rig_iterations" in code.sources[".c"]
    states, solutions = zip(*replay.run, strict=True)
    constants = [
        constant_array("double GAMMAS", [solution.gamma for solution in solutions]),
        f"static const double GAMMA_TOLERANCE = {number(replay.gamma_tolerance)};  /* a share */",
    ]
    step = [
        "status = rig_step(&w, MEASURED[t], u);",
        "double gamma = rig_gamma(&w);",
        "agrees = status >= 0 && fabs(gamma - GAMMAS[t]) <= GAMMA_TOLERANCE * GAMMAS[t];",
        'printf(" gamma %.7g,", gamma);',
    ]
    signals = np.array(states, real), [s.u for s in solutions], replay.input_tolerances
    last = {"rig_real input_[RIG_INPUTS];  /* of the last step */": (real, data.m)}
    return Export(
        purpose=f"a data-driven min-max controller, {purpose}",
        about=about_controller(design.problem, design.set_point, design.metadata),
        findings=findings,
        real=real,
        sizes={"STATES": data.n, "INPUTS": data.m},
        statuses={*ANSWERED.values(), *UNANSWERED.values(), "NOT_COVERED"},
        interface=[fill("step.h"), fill("budget.h") * has_budget],
        code=code._replace(members=code.members | last | {"rig_real gamma_;": real}),
        example=example_code(*signals, constants, [NO_BUDGET] * has_budget, step),
    )


def step_source(unanswered: Mapping[int, str], **gaps: object) -> str:
    """Return the hand-written C of a controller whose step is the kernel ``solve``.

    Args:
        unanswered: The status for each verdict of that kernel, if it has no certified answer.
        gaps: The others of templates/step.c and templates/library.c.
    """
    statuses = [status_table("ANSWERED", ANSWERED), status_table("UNANSWERED", unanswered)]
    places = {"gamma": records.ANSWER_GAMMA, "input": records.ANSWER_HEAD}
    return fill("step.c", statuses=statuses, library=fill("library.c", **gaps), **places, **gaps)


def fallback_code(design: Any, name: str, real: Real) -> str:
    """Return the C that keeps an uncertified input within the limits of this design."""
    program, arrays, fields = Program(name, real), [], []
    routine = program.routine(fall_back, tuple(kinds_of(fall_back).values()))
    for field, value in fallback_fields(design.problem, design.set_point, real).items():
        constant = f"FALLBACK_{field.upper()}"
        if np.ndim(value):
            arrays.append(constant_array(f"rig_real {constant}", value))
        fields.append(f"(rig_real *){constant}" if np.ndim(value) else number(value))
    gaps = {"kernels": [struct_of(Fallback), program.text()], "call": routine.call.code}
    return fill("fallback.c", arrays=arrays, fields=f",\n{INDENT * 2}".join(fields), **gaps)


def fitted_plant(problem: Problem) -> Array:
    """Return an [A B] that fits the data, so that the guarantee covers it."""
    fit, fitting = problem.fit, problem.fitting_plant
    return fit.plant if fitting is None else fitting


def short_run(solve: Callable[[Array], Solution | None], design: Any, x: Array) -> Run:
    """Close the loop on `fitted_plant` from x, for `STEPS` or until ``solve`` has no answer."""
    plant, (centre, rest) = fitted_plant(design.problem), design.set_point
    run: Run = []
    while len(run) < STEPS and (solution := solve(x)):
        run.append((x, solution))
        x = centre + plant @ np.r_[x - centre, solution.u - rest]
    return run
