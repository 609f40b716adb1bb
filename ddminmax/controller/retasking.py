"""A controller's samples under another task: other weights, which give the SDP other coordinates,
or no limits."""

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.intake import ABSORBED
from ..problem.problem import Problem, changed, suspicion_of, with_limits
from ..sdp.conditioning import condition
from ..sdp.program import Sdp, build_sdp
from ..util.arrays import Array
from .archive import Archive

_TOL = 1e-4


def reweighed(
    archive: Archive, problem: Problem, cap: int | None, Q: ArrayLike | None, R: ArrayLike | None
) -> Archive:
    """Return an archive of the same samples, for ``problem`` with the weights that are given."""
    weights = {name: weight for name, weight in (("Q", Q), ("R", R)) if weight is not None}
    (held, observed), given = archive.replayable(problem), archive.as_given(problem)
    held = changed(held, **weights)
    whole = held if given.data is held.data else changed(given, **weights)
    vars(whole)["_suspicion"] = suspicion_of(given)  # the second opinion's fits know no weights
    return replayed(Archive(held, condition(held), archive.groups, cap, whole), observed)


def replayed(archive: Archive, observed: Array) -> Archive:
    """Take transitions, as rows [x, u, x_next], into an archive that serves no step yet."""
    if len(observed):
        archive.attach(unlimited_sdp(archive).step, [], [])
    for transition in observed:
        archive.given[:] = transition
        if (outcome := archive.absorb()) != ABSORBED:
            archive.admit(outcome)
    return archive


def unlimited_sdp(archive: Archive) -> Sdp:
    """Return the SDP on these samples without any limit, around the data's origin."""
    problem, lifted = archive.problem, dict.fromkeys(("u_max", "x_max", "du_max"), np.inf)
    no_faces = problem.polytope and (None, None, np.inf)
    free = with_limits(problem, no_faces, **lifted, u_min=-np.inf, x_min=-np.inf, Su=0.0, Sx=0.0)
    return build_sdp(free, archive.coordinates, archive.store, problem.data.origin, _TOL)
