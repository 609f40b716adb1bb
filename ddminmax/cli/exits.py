"""Exit codes, and how a failure looks in JSON."""

from typing import Any

from ..errors import BackendUnavailable, Infeasible, ShortLog, SolverError

BAD_INPUT = 2
INFEASIBLE = 3
SOLVER_FAILED = 4
INTERRUPTED = 130


def refused(message: str, cause: str | None) -> dict[str, Any]:
    return _fields("refused", message) | {"cause": cause}


def failure(error: Exception) -> tuple[int, dict[str, Any]]:
    """Return the exit code for an error, and the fields that --json prints."""
    code, status, message = BAD_INPUT, "bad_input", str(error)
    if isinstance(error, ShortLog):
        return INFEASIBLE, refused(message, "data")
    if isinstance(error, Infeasible):
        code, status = INFEASIBLE, "infeasible"
    elif isinstance(error, SolverError) and not isinstance(error, BackendUnavailable):
        code, status = SOLVER_FAILED, "solver_failed"
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    return code, _fields(status, message)


def _fields(status: str, message: str) -> dict[str, Any]:
    return {"status": status, "gamma": None, "F": None, "P": None, "message": message}
