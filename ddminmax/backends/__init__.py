"""The solvers of an `Sdp`. Each proposes points, and one shared certificate says what they prove.

A backend is a module of this package, whose ``open_backend(sdp)`` returns an object with:

    solve()   Solve at the state ``sdp.x``, and return the verdict. If there is a certified answer
              afterwards, it has been written to ``sdp.step.answer``.
    reset()   Forget every warm start.
    starts    The points that it keeps as warm starts, besides the step's own.
"""

from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from types import ModuleType

from ..choices import BACKENDS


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
