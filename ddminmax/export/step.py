"""The header and the control step that the solver and the free moves share."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..compiled import records
from ..compiled.machine.memory import Struct
from ..compiled.status import ANSWERED
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from . import fallback
from .header import header, status_table
from .library import Library
from .precision import Real
from .spelling import enumeration
from .templates import renamed, render


class Call(NamedTuple):
    """How ``rig_step`` calls the kernels. The records are those with the members named."""

    kernel: str
    root: Struct  # its argument
    given: Struct
    holds: Struct
    answer: Struct
    budget: tuple[Struct, Struct]  # `iterations`, and `max_iterations`
    unanswered: Mapping[int, str]  # the status for each verdict, if no answer holds
    gain: str  # C for the gain to hold then
    constants: str = ""  # C that this needs
    start: str = ""  # C for ``rig_init``, once the workspace is loaded


def step_files(
    name: str,
    about: Iterable[str],
    library: Library,
    call: Call,
    problem: Problem,
    set_point: Equilibrium,
    real: Real,
) -> dict[str, str]:
    """Return all of the export's C but its example."""
    sizes = {"STATES": problem.data.n, "INPUTS": problem.data.m}
    statuses, functions = {*ANSWERED.values(), *call.unanswered.values()}, ["step.h", "budget.h"]
    places = {"RIG_ANSWER_GAMMA": records.ANSWER_GAMMA, "RIG_ANSWER_INPUT": records.ANSWER_HEAD}
    tables = status_table("ANSWERED", ANSWERED), status_table("UNANSWERED", call.unanswered)
    member = library.snapshot.name
    return {
        f"{name}.h": header(name, about, sizes, statuses, functions, library.workspace(), real),
        f"{name}.c": render(
            "step.c",
            name,
            codes=renamed("\n".join([*tables, enumeration(places)]), name),
            constants=renamed(call.constants, name),
            limits=fallback.limits_code(name, problem, set_point, real),
            start=renamed(call.start, name),
            home=render("home.c", name),
            kernel=renamed(call.kernel, name),
            root=member(call.root),
            given=member(call.given),
            holds=member(call.holds),
            answer=member(call.answer),
            gain=renamed(call.gain, name),
            budget=library.budget(*call.budget),
        ),
        **library.files(),
    }
