"""Exit codes, and how a failure looks in JSON."""

from typing import Any

from ..errors import BackendUnavailable, Infeasible, SolverError

BAD_INPUT = 2
INFEASIBLE = 3
SOLVER_FAILED = 4
INTERRUPTED = 130


def failure(error: Exception) -> tuple[int, dict[str, Any]]:
    code, status, message = BAD_INPUT, "bad_input", str(error)
    if isinstance(error, Infeasible):
        code, status = INFEASIBLE, "infeasible"
    elif isinstance(error, SolverError) and not isinstance(error, BackendUnavailable):
        code, status = SOLVER_FAILED, "solver_failed"
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    return code, {"status": status, "gamma": None, "F": None, "P": None, "message": message}
