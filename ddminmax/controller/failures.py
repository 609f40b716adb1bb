"""The errors of a step without an answer.

Infeasibility is explained by relaxing one thing at a time, and solving again: with more
multipliers, with a slower decay, without online noise, or at the set point.
"""

from math import ceil

import numpy as np

from ..backends.native import is_feasible, probe
from ..compiled.records import INFEASIBLE, STALLED
from ..errors import BudgetExceeded, Error, Infeasible, SolverError
from ..problem.ellipsoids import axes_of
from ..problem.problem import Problem
from ..sdp.blocks import Disturbance
from ..sdp.program import FEASIBILITY_TOL, Sdp, size_error
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .samples import Samples

_WIDE_WEIGHTS = 1e6  # if two signals' costs differ by this factor, rounding may spoil a solve
_DECAY_RATIO = 1.001  # the fastest decay is found to this ratio, as it is printed to three digits
WEAK_DATA = (
    "no one gain can be certified for all the plants that fit the data, at any state. The data are "
    "too weak for this noise bound: record more samples, excite the plant harder, use a longer "
    "control period, or give a tighter bound if one holds"
)


def diagnose(sdp: Sdp, samples: Samples, x: Array, verdict: int, backend: str) -> Error:
    """Return the error of a solve that has ended with this verdict, and with no answer at ``x``.

    Feasibility does not depend on Q and R, but the arithmetic does. So after a stall, or if the
    weights are far apart, the SDP is solved again with weights that make all signals count alike.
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
        even_weights = sdp.problem.fit.size**-2
        Q, R = even_weights[: len(sdp.problem.Q)], even_weights[-sdp.problem.data.m :]
        even = Samples(**samples.reweighted(sdp.problem, Q, R))
        trial = even.sdp(even.problem, sdp.set_point, FEASIBILITY_TOL, sdp.disturbance)
        if probe(trial, x) == INFEASIBLE:
            return _explain(trial, x, even)
        if is_wide and trial.is_certified:
            return SolverError(
                f"the state {x} is feasible, but the weights are too far apart for double "
                f"precision. On signals of the data's size, Q costs {on_x.min():.0e} to "
                f"{on_x.max():.0e} and R costs {on_u.min():.0e} to {on_u.max():.0e}. Bring these "
                f"within a factor of {_WIDE_WEIGHTS:.0e}"
            )
    if verdict == STALLED:
        return unsolved(verdict, backend, x)
    return _explain(sdp, x, samples)


def _costs(problem: Problem) -> tuple[Array, Array]:
    """Return the eigenvalues of Q and of R, on signals of the data's size."""
    size, Q, R = problem.fit.size, problem.Q, problem.R
    on_x, on_u = (
        np.linalg.eigvalsh(weight * unit * unit[:, None]).astype(float)
        for weight, unit in ((Q, size[: len(Q)]), (R, size[-len(R) :]))
    )
    return on_x[len(axes_of(Q)[1]) :], on_u  # without a singular Q's zeros, which are intended


def plainly_infeasible(sdp: Sdp, x: Array) -> Infeasible | None:
    """Return the error for the cases that need no solver, and in which solvers tend to stall."""
    if not sdp.admits(x):
        return Infeasible(
            f"the state {x} is not strictly inside the state limits, taken symmetrically about the "
            "set point. Start closer to the set point, or widen the limits",
            "limits",
        )
    if not sdp.coordinates.stabilisable and sdp.problem.decay < 1:
        return Infeasible(
            f"the plant that fits the data best has a mode slower than decay={sdp.problem.decay:g} "
            "that the inputs do not reach, so no gain can be certified",
            "decay",
        )
    if not sdp.coordinates.stabilisable:
        return Infeasible(
            "the plant that fits the data best has an unstable mode that the inputs do not reach, "
            "so no gain can be certified. Check the choice of states and inputs",
            "data",
        )
    return None


def _explain(sdp: Sdp, x: Array, samples: Samples) -> Infeasible:
    """Name the cause of infeasibility at ``x``."""

    def relaxed(on: Samples, noise: Disturbance | None) -> Sdp:
        return on.sdp(sdp.problem, sdp.set_point, FEASIBILITY_TOL, noise)

    per_sample = samples.per_sample(sdp.problem)
    if per_sample and is_feasible(relaxed(per_sample, sdp.disturbance), x):
        return Infeasible(
            "these multipliers certify no gain at this state, but multipliers='per-sample' is "
            "feasible here. Use it or, for a size that does not grow with the log, "
            "multipliers='learnt'. learn_multipliers(problem, states) makes sure of given states",
            "multipliers",
        )
    if sdp.problem.decay < 1 and (decay := _fastest_decay(sdp, x)):
        return Infeasible(
            f"no gain gives decay={sdp.problem.decay:g} from the state {x}, within the limits and "
            f"on every plant that fits. decay={decay:g} is feasible there",
            "decay",
        )
    if sdp.disturbance and is_feasible(relaxed(samples, None), x):
        return Infeasible(
            f"the state {x} is feasible only without online noise. Start closer to the set point, "
            "widen the limits, or give a smaller online noise",
            "online noise",
        )
    at_rest = relaxed(per_sample or samples, None)
    if probe(at_rest, sdp.set_point.x) == INFEASIBLE or not sdp.limits:
        return Infeasible(WEAK_DATA, "data")
    return Infeasible(
        f"no gain keeps the limits from the state {x} for every plant that fits the data. Start "
        "closer to the set point, or widen the limits",
        "limits" if at_rest.is_certified else None,
    )


def _fastest_decay(sdp: Sdp, x: Array) -> float | None:
    """Return about the least decay that is feasible at ``x``; None if not even 1 is."""
    problem, old, store = sdp.problem, sdp.coordinates, sdp.step.store

    def works(speed: float) -> bool:
        """Try a decay of 1 / speed. The LMIs have the plant divided by the decay."""
        factor = speed * problem.decay
        new = old._replace(plant=factor * old.plant, uncertainty=factor * old.uncertainty)
        trial = Sdp(problem, new, store, sdp.set_point, FEASIBILITY_TOL, sdp.disturbance)
        return is_feasible(trial, x)

    if not works(1.0):
        return None
    return ceil(1e3 / largest_that_works(works, 1.0, 1 / problem.decay, _DECAY_RATIO)) / 1e3


def unsolved(verdict: int, backend: str, x: Array) -> SolverError:
    """Return the error of a solve that has ended with neither an answer nor a proof of none."""
    if verdict != STALLED:
        return BudgetExceeded(
            "the budget ran out before any answer was certified. Call again to go on, or solve "
            "once with max_iterations and time_limit set to None before the loop starts"
        )
    return SolverError(
        f"{backend} could neither certify a gain at the state {x} nor prove that there is none. "
        "The problem is probably on the edge of feasibility: try a state nearer the set point, "
        "wider limits, more data or another backend"
    )
