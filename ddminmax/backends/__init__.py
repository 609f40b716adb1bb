"""The solvers. Each moves the point of an `Sdp`; the shared certificate decides what it proves."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from types import ModuleType
from typing import Protocol

from ..choices import BACKENDS
from ..compiled.records import Point
from ..sdp.program import Sdp, size_error


class Backend(Protocol):
    starts: Sequence[Point]  # warm starts that it keeps besides the step's own point

    def solve(self) -> int:
        """Take a whole step at ``step.state.given``; return its verdict.

        If ``step.best.holds`` afterwards, ``step.answer`` has been written.
        """

    def reset(self) -> None:
        """Forget every warm start."""


def check_backend(name: str) -> str:
    if not isinstance(name, str) or name not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {name!r}")
    return name


def load_backend(name: str) -> ModuleType:
    """Import a backend only now: CVXOPT and PICOS are GPL, and MOSEK and PICOS are optional."""
    return import_module(f".{name}", __name__)


def reserving(name: str) -> AbstractContextManager[None]:
    """Return a context for one job of many, which waits for whatever licence the backend needs."""
    return getattr(load_backend(name), "reserving", nullcontext)()


def open_backend(name: str, sdp: Sdp) -> Backend:
    if name != "native" and (error := size_error(sdp, name)):
        raise error
    return load_backend(name).open_backend(sdp)
