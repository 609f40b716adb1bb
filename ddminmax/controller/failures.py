"""The errors of a step without an answer. Infeasibility is explained by solving variants of the
SDP: with more multipliers, with a slower decay, without online noise, or at the set point."""

from math import ceil

import numpy as np

from ..backends.native import probe
from ..compiled.records import INFEASIBLE, STALLED, Store
from ..errors import BudgetExceeded, Error, Infeasible, SolverError
from ..problem.problem import Problem
from ..problem.shape import axes_of
from ..sdp.program import Sdp, build_sdp, size_error
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .archive import Archive

_ROUGH = 1e-2  # the accuracy of a solve that only asks whether there is an answer
_WIDE_WEIGHTS = 1e6  # the ratio of the costs of two signals from which they may be to blame
_DECAY_RATIO = 1.001  # to which the fastest decay is found
WEAK_DATA = (
    "no one gain can be certified for all the plants that fit the data, at any state. The data are "
    "too weak for this noise bound: record more samples, excite the plant harder, use a longer "
    "control period, or give a tighter bound if one holds"
)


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
        even_weights = sdp.problem.fit.size**-2
        Q, R = even_weights[: len(sdp.problem.Q)], even_weights[-sdp.problem.data.m :]
        even = archive.reweighed(sdp.problem, Q, R, cap=None)
        trial = even.sdp(even.problem, sdp.set_point, _ROUGH, sdp.disturbance)
        if probe(trial, x) == INFEASIBLE:
            return _explain(trial, x, even.per_sample_store())
        if is_wide and trial.step.best.holds:
            return SolverError(
                f"the state {x} is feasible, but the weights are too far apart for double "
                f"precision. On signals of the data's size, Q costs {on_x.min():.0e} to "
                f"{on_x.max():.0e} and R costs {on_u.min():.0e} to {on_u.max():.0e}. Bring these "
                f"within a factor of {_WIDE_WEIGHTS:.0e}"
            )
    if verdict == STALLED:
        return unsolved(verdict, backend, x)
    return _explain(sdp, x, archive.per_sample_store())


def _costs(problem: Problem) -> tuple[Array, Array]:
    """Return the eigenvalues of Q and of R, on signals of the data's size."""
    size, Q, R = problem.fit.size, problem.Q, problem.R
    on_x, on_u = (
        np.linalg.eigvalsh(weight * unit * unit[:, None]).astype(float)
        for weight, unit in ((Q, size[: len(Q)]), (R, size[-len(R) :]))
    )
    return on_x[len(axes_of(Q)[1]) :], on_u  # a singular Q is meant so


def is_within_limits(sdp: Sdp, x: Array) -> bool:
    """Whether a state is strictly inside the state limits, taken symmetrically."""
    error = x - sdp.set_point.x
    return not any(np.linalg.norm(M @ error) >= 1 for M in sdp.state_limits)


def plainly_infeasible(sdp: Sdp, x: Array) -> Infeasible | None:
    """Return the error for the cases that need no solver, and in which solvers tend to stall."""
    if not is_within_limits(sdp, x):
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


def _explain(sdp: Sdp, x: Array, per_sample: Store | None) -> Infeasible:
    """Name the cause at ``x``. ``per_sample`` is the full store, if the SDP has a reduced one."""

    def attempt(store: Store | None, state: Array, online: bool) -> tuple[bool, bool]:
        trial = sdp.variant(sdp.disturbance if online else None, store, _ROUGH)
        refuted = probe(trial, state) == INFEASIBLE
        return bool(trial.step.best.holds), refuted

    if per_sample is not None and attempt(per_sample, x, online=True)[0]:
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
    if sdp.disturbance and attempt(None, x, online=False)[0]:
        return Infeasible(
            f"the state {x} is feasible only without online noise. Start closer to the set point, "
            "widen the limits, or give a smaller online noise",
            "online noise",
        )
    solved, refuted = attempt(per_sample, sdp.set_point.x, online=False)
    if refuted or not (sdp.state_limits or sdp.input_limits):
        return Infeasible(WEAK_DATA, "data")
    return Infeasible(
        f"no gain keeps the limits from the state {x} for every plant that fits the data. Start "
        "closer to the set point, or widen the limits",
        "limits" if solved else None,
    )


def _fastest_decay(sdp: Sdp, x: Array) -> float | None:
    """Return about the least decay that is feasible at ``x``; None if not even 1 is."""
    problem, store = sdp.problem, sdp.step.store

    def works(decay: float) -> bool:
        coordinates = sdp.coordinates.with_decay(decay / problem.decay)
        trial = build_sdp(problem, coordinates, store, sdp.set_point, _ROUGH, sdp.disturbance)
        probe(trial, x)
        return bool(trial.step.best.holds)

    if not works(1.0):
        return None
    speed = largest_that_works(lambda one: works(1 / one), 1.0, 1 / problem.decay, _DECAY_RATIO)
    return ceil(1e3 / speed) / 1e3


def unsolved(verdict: int, backend: str, x: Array) -> SolverError:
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
