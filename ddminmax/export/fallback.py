"""The C that keeps an uncertified input within its limits."""

import re

import numpy as np

from ..compiled.fallback import Fallback, fall_back
from ..controller.fallback import fallback_fields
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from .snapshot import struct_of
from .spelling import INDENT, initialiser, number
from .templates import renamed, render
from .translate.kinds import VECTOR, kind_of
from .translate.program import Program

# What `hold` needs in the workspace.
MEMBERS = ("rig_real input[RIG_INPUTS];  /* of the last step */", "rig_real gamma;")


def limits_code(name: str, problem: Problem, at: Equilibrium, real: type[np.floating]) -> str:
    program, record = Program(name), kind_of(Fallback)
    assert record is not None
    routine = program.routine(fall_back, (record, *[VECTOR] * 5))
    code = f"{struct_of(Fallback)}\n{program.text()}"
    if real is np.float32:
        code = re.sub(r"\b(fabs|sqrt|\d+\.\d+)\b", r"\1f", re.sub(r"\bdouble\b", "float", code))
    arrays, fields = [], []
    for field, value in fallback_fields(problem, at, real).items():
        constant = f"FALLBACK_{field.upper()}"
        if np.ndim(value):
            arrays.append(f"static const rig_real {constant}[] = {initialiser(value)};")
        fields.append(f"(rig_real *){constant}" if np.ndim(value) else number(value))
    gaps = {"kernels": code, "arrays": "\n".join(arrays), "fields": f",\n{INDENT * 2}".join(fields)}
    return render("limits.c", name, call=routine.name, **{g: renamed(gaps[g], name) for g in gaps})
