# The public names. Type checkers read this file, and so does __init__.py.

from .comparison.results import Comparison as Comparison
from .comparison.sweep import compare as compare
from .controller.controller import Controller as Controller
from .controller.learnt import learn_multipliers as learn_multipliers
from .controller.saving import load as load
from .controller.saving import save as save
from .controller.solution import Solution as Solution
from .controller.solution import Status as Status
from .controller.tracker import Tracker as Tracker
from .diagnosis.designing import Design as Design
from .diagnosis.designing import check as check
from .diagnosis.designing import design as design
from .diagnosis.report import Report as Report
from .errors import BackendUnavailable as BackendUnavailable
from .errors import BudgetExceeded as BudgetExceeded
from .errors import Doubt as Doubt
from .errors import Error as Error
from .errors import InconsistentData as InconsistentData
from .errors import Infeasible as Infeasible
from .errors import Refusal as Refusal
from .errors import SolverError as SolverError
from .errors import UninformativeData as UninformativeData
from .export import GainTable as GainTable
from .export import export_c as export_c
from .logs import Log as Log
from .logs import read_log as read_log
from .problem.data import Data as Data
from .problem.ellipsoids import Region as Region
from .problem.noise import Noise as Noise
from .problem.prior import Prior as Prior
from .problem.problem import Problem as Problem
from .simulation.iosystem import io_system as io_system
from .simulation.loop import simulate as simulate
from .simulation.trajectory import Trajectory as Trajectory

__version__: str
