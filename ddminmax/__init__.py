"""Data-driven min-max MPC: from a noisy log to a constrained controller with a guarantee."""

from .comparison import Comparison, compare
from .controller import Controller
from .data import Data
from .diagnosis import Report, check
from .errors import (
    BackendUnavailable,
    BudgetExceeded,
    Error,
    InconsistentData,
    Infeasible,
    SolverError,
    UninformativeData,
)
from .iosystem import io_system
from .learnt import learn_multipliers
from .logs import Log, read_log
from .noise import Noise
from .problem import Problem
from .region import Region
from .saving import load, save
from .simulation import Trajectory, simulate
from .solution import Solution, Status

__all__ = [
    "BackendUnavailable",
    "BudgetExceeded",
    "Comparison",
    "Controller",
    "Data",
    "Error",
    "InconsistentData",
    "Infeasible",
    "Log",
    "Noise",
    "Problem",
    "Region",
    "Report",
    "Solution",
    "SolverError",
    "Status",
    "Trajectory",
    "UninformativeData",
    "check",
    "compare",
    "io_system",
    "learn_multipliers",
    "load",
    "read_log",
    "save",
    "simulate",
]
