"""The second opinion on a controller that was built by hand, without `design`: is its loop stable
on models of higher order, fitted to the same data? See docs/second-opinion.md."""

from typing import Any

import numpy as np

from ..errors import Infeasible, Refusal, SolverError
from ..problem.assumptions import NEAR, spanning
from .options import TRIAL, clone

_DIRECTIONS = 3  # the gain depends on the state, so it is tried in this many directions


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
            twin = clone(controller, **TRIAL, backend="native")  # its own first step stays cold
            unstable = richer.instability([twin.solve(x).F for x in near])
        except (Infeasible, SolverError, np.linalg.LinAlgError):  # there is no loop to judge
            unstable = None
        if unstable and not force:
            cure = "ddminmax.check tries other designs, and force=True builds this one anyway"
            raise Refusal(f"{unstable.message}. {cure}", unstable.cause, doubted=True)
        finding = unstable or finding
    return {"doubted": finding._asdict()} if finding else {}
