"""What the three kinds with a ``rig_step`` share: the solver, the free moves and the table."""

from collections.abc import Mapping

import numpy as np

from ..compiled import records
from ..compiled.fallback import Fallback, fall_back
from ..compiled.status import ANSWERED, UNANSWERED
from ..controller.fallback import fallback_fields
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from .description import status_table
from .library import Library
from .memory import Workspace, extent_of
from .precision import Real, in_precision
from .snapshot import struct_of
from .spelling import INDENT, initialiser, number
from .templates import fill
from .translate.kinds import REAL, VECTOR, kind_of
from .translate.program import Program

STEP_STATUSES = frozenset([*ANSWERED.values(), *UNANSWERED.values()])


def with_last_answer(workspace: Workspace, m: int, real: Real) -> Workspace:
    """Add the members that `fallback_code` needs, for m inputs."""
    members = {
        "rig_real input_[RIG_INPUTS];  /* of the last step */": extent_of(REAL, real, m),
        "rig_real gamma_;": extent_of(REAL, real),
    }
    return workspace._replace(members=workspace.members | members)


def fallback_code(name: str, problem: Problem, set_point: Equilibrium, real: Real) -> str:
    """Return the C that keeps an uncertified input within its limits."""
    program, record = Program(name), kind_of(Fallback)
    assert record is not None
    routine = program.routine(fall_back, (record, *[VECTOR] * 5))
    arrays, fields = [], []
    for field, value in fallback_fields(problem, set_point, real).items():
        constant = f"FALLBACK_{field.upper()}"
        if np.ndim(value):
            arrays.append(f"static const rig_real {constant}[] = {initialiser(value)};")
        fields.append(f"(rig_real *){constant}" if np.ndim(value) else number(value))
    return fill(
        "fallback.c",
        kernels=in_precision(f"{struct_of(Fallback)}\n{program.text()}", real),
        arrays="\n".join(arrays),
        fields=f",\n{INDENT * 2}".join(fields),
        call=routine.name,
    )


def step_sources(library: Library, unanswered: Mapping[int, str], **gaps: object) -> dict[str, str]:
    """Return the sources of a controller whose step is the library's kernel ``solve``.

    Args:
        unanswered: The status for each verdict of that kernel, if it has no certified answer.
        gaps: The others of templates/step.c and templates/library.c.
    """
    source = library.fill(
        "step.c",
        statuses=f"{status_table('ANSWERED', ANSWERED)}\n{status_table('UNANSWERED', unanswered)}",
        gamma=records.ANSWER_GAMMA,
        input=records.ANSWER_HEAD,
        library=library.fill("library.c", **gaps),
        **gaps,
    )
    return {".c": source, **library.sources}
