"""The C that keeps an uncertified input within its limits."""

import numpy as np

from ..compiled.fallback import Fallback, fall_back
from ..controller.fallback import fallback_fields
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from .memory import Extent, extent_of
from .precision import Real, in_precision
from .snapshot import struct_of
from .spelling import INDENT, initialiser, number
from .templates import renamed, render
from .translate.kinds import REAL, VECTOR, kind_of
from .translate.program import Program


def members(m: int, real: Real) -> dict[str, Extent]:
    """Return what `hold` needs in the workspace."""
    return {
        "rig_real input_[RIG_INPUTS];  /* of the last step */": extent_of(REAL, real, m),
        "rig_real gamma_;": extent_of(REAL, real),
    }


def limits_code(name: str, problem: Problem, at: Equilibrium, real: Real) -> str:
    program, record = Program(name), kind_of(Fallback)
    assert record is not None
    routine = program.routine(fall_back, (record, *[VECTOR] * 5))
    code = in_precision(f"{struct_of(Fallback)}\n{program.text()}", real)
    arrays, fields = [], []
    for field, value in fallback_fields(problem, at, real).items():
        constant = f"FALLBACK_{field.upper()}"
        if np.ndim(value):
            arrays.append(f"static const rig_real {constant}[] = {initialiser(value)};")
        fields.append(f"(rig_real *){constant}" if np.ndim(value) else number(value))
    gaps = {"kernels": code, "arrays": "\n".join(arrays), "fields": f",\n{INDENT * 2}".join(fields)}
    return render("limits.c", name, call=routine.name, **{g: renamed(gaps[g], name) for g in gaps})
