"""The errors that ddminmax raises. Bad shapes and values are plain ``ValueError``s."""

from collections.abc import Iterable
from typing import Any


class Error(Exception):
    """Base class of ddminmax's own errors."""


class Infeasible(Error):
    """No gain can be certified: the SDP has been shown to have no solution.

    Attributes:
        cause: ``"data"`` (too weak for the noise, at any state), ``"multipliers"`` (per-sample
            ones would do), ``"limits"`` (at this state), ``"decay"`` or ``"online noise"``; None if
            unknown.
    """

    def __init__(self, message: str, cause: str | None = None) -> None:
        super().__init__(message)
        self.cause = cause


class Refusal(Error):
    """`design` has no design to trust.

    Attributes:
        diagnosis: Why, in words.
        cause: ``"model"``, ``"origin"``, ``"noise bound"``, or as for `Infeasible`.
        suggestions: Each has a ``text``, and ``changes``: keywords of `design` that were tried and
            give a design that passes.
        error: The error that left no gain at all, such as an `Infeasible`; else None.
        doubted: Whether the log speaks against an assumption, which ``force`` overrules.
        tried: If there is no suggestion, what was tried in vain.
        experiment: If the log is too short or too quiet, what to record; else None. Print it, read
            its inputs ``u``, or ``write(path)`` them as a CSV file.
    """

    def __init__(
        self,
        diagnosis: str,
        cause: str | None = None,
        suggestions: Iterable[Any] = (),
        error: Error | None = None,
        doubted: bool = False,
        tried: str = "",
        experiment: Any = None,
    ) -> None:
        self.diagnosis, self.cause, self.suggestions = diagnosis, cause, tuple(suggestions)
        self.error, self.doubted, self.tried = error, doubted, tried
        self.experiment = experiment
        super().__init__(diagnosis)

    def __str__(self) -> str:
        cures = [f"Tried, and it works: {text}: {changes}" for text, changes in self.suggestions]
        return "\n".join(
            filter(None, [self.diagnosis, *cures, self.tried, str(self.experiment or "")])
        )


class MissingFloor(Refusal, ValueError):
    """An upper limit stands alone, and minus that limit cannot be the lower one that was meant."""


class InconsistentData(Error):
    """No linear plant fits the data within the noise bound."""


class UninformativeData(Error):
    """The data leave some direction of the states and inputs unexcited.

    Attributes:
        experiment: From `design` or `check` on a log, what to record, as for `Refusal`.
    """

    experiment: Any = None

    def __str__(self) -> str:
        return "\n".join(filter(None, [super().__str__(), str(self.experiment or "")]))


class ShortLog(UninformativeData):
    """The log is too short, or too quiet, to tell what the plant does."""


class Doubt(UserWarning):
    """The log speaks against an assumption on which the guarantee rests."""


class SolverError(Error):
    """The solver gave no certified answer. This says nothing about feasibility."""


class BudgetExceeded(SolverError):
    """The step's budget ran out before any answer was certified."""


class BackendUnavailable(SolverError):
    """The backend's package or licence is missing."""
