"""The second opinion on a controller that was built by hand, without `design`."""

from typing import Any

import numpy as np

from ..errors import Infeasible, Refusal, SolverError
from ..problem.assumptions import NEAR, instability, spanning
from .settings import clone

_DIRECTIONS = 3  # from the origin in which the gain is tried, as it depends on the state
# The gain is taken from a copy, so that the controller's own first step is left as it was.
_PLAIN = {
    "backend": "native",
    "verbose": False,
    "hold": False,
    "max_iterations": None,
    "time_limit": None,
}


def doubts_about(controller: Any, force: bool) -> dict[str, Any]:
    """Return the entries for a new `Controller`'s metadata: ``"doubted"``, if its data speak
    against it.

    Raises:
        Refusal: Its loop is unstable on richer fits of the data, and ``force`` is not set.
    """
    problem = controller.problem
    finding, richer = problem.suspicion
    if richer is not None:
        near = problem.data.origin.x + NEAR * spanning(problem.data).T[:_DIRECTIONS]
        try:
            twin = clone(controller, **_PLAIN)
            unstable = instability(richer, [twin.solve(x).F for x in near])
        except (Infeasible, SolverError, np.linalg.LinAlgError):  # there is no loop to judge
            unstable = None
        if unstable and not force:
            cure = "ddminmax.check tries other designs, and force=True builds this one anyway"
            raise Refusal(f"{unstable.message}. {cure}", unstable.cause, doubted=True)
        finding = unstable or finding
    return {"doubted": finding._asdict()} if finding else {}
