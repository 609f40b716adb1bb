"""The true cause of a solve without an answer, whatever the weights do to the arithmetic."""

import numpy as np

from ..backends.native import probe
from ..compiled.records import INFEASIBLE, STALLED
from ..errors import Error, SolverError
from ..problem.problem import Problem, facts
from ..problem.shape import axes_of
from ..sdp.program import Sdp, build_sdp, size_error
from ..util.arrays import Array
from .archive import Archive
from .failures import explain, plainly_infeasible, unsolved
from .retasking import reweighed

_WIDE_WEIGHTS = 1e6  # the ratio of the costs of two signals from which they may be to blame


def diagnose(sdp: Sdp, archive: Archive, x: Array, verdict: int, backend: str) -> Error:
    """Return the error of a solve that has ended with this verdict, and with no answer at ``x``.

    Feasibility does not depend on Q and R, but the arithmetic does. So after a stall, or if the
    weights are far apart, the verdict is that of weights of even size.
    """
    if error := plainly_infeasible(sdp, x):
        return error
    if verdict not in (INFEASIBLE, STALLED):
        return unsolved(verdict, backend, x)
    if verdict == STALLED and (refusal := size_error(sdp)):
        return refusal
    on_x, on_u = _costs(sdp.problem)
    is_wide = max(*on_x, *on_u) >= _WIDE_WEIGHTS * min(*on_x, *on_u)
    if is_wide or verdict == STALLED:
        even_weights = facts(sdp.problem).fit.size ** -2
        Q, R = even_weights[: len(sdp.problem.Q)], even_weights[-sdp.problem.data.m :]
        even = reweighed(archive, sdp.problem, None, Q, R)
        trial = build_sdp(
            even.problem, even.coordinates, even.store, sdp.set_point, 1e-2, sdp.disturbance
        )
        if probe(trial, x) == INFEASIBLE:
            return explain(trial, x, even.per_sample_store())
        if is_wide and trial.step.best.holds:
            return SolverError(
                f"the state {x} is feasible, but the weights are too far apart for double "
                f"precision. On signals of the data's size, Q costs {on_x.min():.0e} to "
                f"{on_x.max():.0e} and R costs {on_u.min():.0e} to {on_u.max():.0e}. Bring these "
                f"within a factor of {_WIDE_WEIGHTS:.0e}"
            )
    if verdict == STALLED:
        return unsolved(verdict, backend, x)
    return explain(sdp, x, archive.per_sample_store())


def _costs(problem: Problem) -> tuple[Array, Array]:
    """Return the eigenvalues of Q and of R, on signals of the data's size."""
    size, Q, R = facts(problem).fit.size, problem.Q, problem.R
    on_x, on_u = (
        np.linalg.eigvalsh(weight * unit * unit[:, None]).astype(float)
        for weight, unit in ((Q, size[: len(Q)]), (R, size[-len(R) :]))
    )
    return on_x[len(axes_of(Q)[1]) :], on_u  # a singular Q is meant so
