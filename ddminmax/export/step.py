"""What the three kinds with a ``rig_step`` share: the solver, the free moves and the table.

A *design* here is a `Controller` or a `GainTable`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiled import records
from ..compiled.fallback import Fallback, fall_back
from ..compiled.status import ANSWERED, UNANSWERED
from ..controller.fallback import fallback_fields
from ..problem.problem import Problem
from ..util.arrays import Array
from .about import about_controller
from .description import STEPS, Code, Example, Export
from .spelling import Real
from .templates import render
from .translate.expressions import types_of
from .translate.program import Program, struct_of


def step_export(
    design: Any, purpose: str, findings: list[str], real: Real, code: Code, example: Example
) -> Export:
    """Describe a design whose code has the interface of `step_interface`."""
    data = design.problem.data
    last = {"rig_real input_[RIG_INPUTS];  /* of the last step */": (real, data.m)}
    return Export(
        purpose=f"a data-driven min-max controller, {purpose}",
        about=about_controller(design),
        findings=findings,
        real=real,
        sizes={"STATES": data.n, "INPUTS": data.m},
        statuses={*ANSWERED.values(), *UNANSWERED.values(), "NOT_COVERED"},
        code=code._replace(members=code.members | last | {"rig_real gamma_;": real}),
        example=example._replace(measured=example.measured.astype(real)),
    )


def step_interface(template: str, design: Any, real: Real, **values: object) -> str:
    """Render a template that includes controller.c, which keeps an uncertified input within the
    design's limits. That has a translation of its own, as a table has no other kernels."""
    program, fields = Program(real), fallback_fields(design.problem, design.set_point, real)
    program.routine(fall_back, tuple(types_of(fall_back).values()))
    arrays = {field: value for field, value in fields.items() if np.ndim(value)}
    fallback = {
        "code": f"{struct_of(Fallback)}\n{program.text()}",
        "fields": fields,
        "arrays": arrays,
    }
    return render(template, fallback=fallback, answered=ANSWERED, layout=records, **values)


def fitted_plant(problem: Problem) -> Array:
    """Return an [A B] that fits the data, so that the guarantee covers it."""
    return problem.fit.plant if problem.fitting_plant is None else problem.fitting_plant


def short_run(
    answer: Callable[[Array], Array | None], design: Any, x: Array
) -> tuple[Array, Array]:
    """Close the loop on `fitted_plant` from x, for `STEPS` or until there is no ``answer``, which
    is [u; gamma]. Return the states and their answers, with a row for each step."""
    plant, (centre, rest) = fitted_plant(design.problem), design.set_point
    states: list[Array] = []
    answers = []
    while len(states) < STEPS and (found := answer(x)) is not None:
        states.append(x)
        answers.append(found)
        x = centre + plant @ np.r_[x - centre, found[:-1] - rest]
    return np.reshape(states, (-1, len(x))), np.reshape(answers, (-1, len(rest) + 1))
