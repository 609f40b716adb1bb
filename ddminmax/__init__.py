"""Data-driven min-max MPC: from a noisy log to a constrained controller with a guarantee."""

from .comparison import Comparison, compare
from .controller.controller import Controller
from .controller.learnt import learn_multipliers
from .controller.saving import load, save
from .controller.solution import Solution, Status
from .controller.tracker import Tracker
from .diagnosis import Design, Report, check, design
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
