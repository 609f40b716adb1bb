"""Data-driven min-max MPC: from a noisy log to a constrained controller with a guarantee."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import (
    BackendUnavailable,
    BudgetExceeded,
    Doubt,
    Error,
    InconsistentData,
    Infeasible,
    Refusal,
    SolverError,
    UninformativeData,
)

if TYPE_CHECKING:
    from .comparison import Comparison, compare
    from .controller.controller import Controller
    from .controller.learnt import learn_multipliers
    from .controller.saving import load, save
    from .controller.solution import Solution, Status
    from .controller.tracker import Tracker
    from .diagnosis import Design, Report, check, design
    from .export import GainTable, export_c
    from .logs import Log, read_log
    from .problem.data import Data
    from .problem.noise import Noise
    from .problem.prior import Prior
    from .problem.problem import Problem
    from .problem.region import Region
    from .simulation.iosystem import io_system
    from .simulation.loop import simulate
    from .simulation.trajectory import Trajectory

__version__ = "0.3.0"

__all__ = [
    "BackendUnavailable",
    "BudgetExceeded",
    "Comparison",
    "Controller",
    "Data",
    "Design",
    "Doubt",
    "Error",
    "GainTable",
    "InconsistentData",
    "Infeasible",
    "Log",
    "Noise",
    "Prior",
    "Problem",
    "Refusal",
    "Region",
    "Report",
    "Solution",
    "SolverError",
    "Status",
    "Tracker",
    "Trajectory",
    "UninformativeData",
    "check",
    "compare",
    "design",
    "export_c",
    "io_system",
    "learn_multipliers",
    "load",
    "read_log",
    "save",
    "simulate",
]

# Where the public names are defined. A module is imported when one of its names is first used.
_HOMES = {
    "comparison": "Comparison compare",
    "controller.controller": "Controller",
    "controller.learnt": "learn_multipliers",
    "controller.saving": "load save",
    "controller.solution": "Solution Status",
    "controller.tracker": "Tracker",
    "diagnosis": "Design Report check design",
    "export": "GainTable export_c",
    "logs": "Log read_log",
    "problem.data": "Data",
    "problem.noise": "Noise",
    "problem.prior": "Prior",
    "problem.problem": "Problem",
    "problem.region": "Region",
    "simulation.iosystem": "io_system",
    "simulation.loop": "simulate",
    "simulation.trajectory": "Trajectory",
}

if not TYPE_CHECKING:  # so that a misspelt name is still a type error

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(
                    name, getattr(import_module(f".{module}", __name__), name)
                )
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
