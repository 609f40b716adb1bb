"""Other solvers on the whole conditioned SDP of one step. Each returns (seconds, scaled gamma).

Only the solver's own call is timed, except for PICOS, where rebuilding the model is the point.
"""

from collections.abc import Callable
from math import nan
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ddminmax import Trajectory
from ddminmax.problem.problem import Problem, facts
from ddminmax.sdp.conditioning import condition
from ddminmax.sdp.program import Sdp, build_sdp
from ddminmax.sdp.sdpa import write_sdpa
from ddminmax.sdp.standard import StandardForm
from ddminmax.sdp.store import new_store

TOL = 1e-6
_WRONG = 1e-4  # a peer has failed if its gamma is further than this from our certified one


def whole_sdp(problem: Problem, x: np.ndarray) -> Sdp:
    """Return the SDP that a controller with per-sample multipliers solves at ``x``."""
    coordinates = condition(problem)
    store = new_store(facts(problem).fit, coordinates, None)
    return build_sdp(problem, coordinates, store, problem.data.origin, TOL).at(x)


def _timed(solve: Callable[[], Any]) -> tuple[float, Any]:
    started = perf_counter()
    try:
        result = solve()
    except (ArithmeticError, ValueError):
        result = None
    return perf_counter() - started, result


def with_clarabel(sdp: Sdp) -> tuple[float, float]:
    import clarabel

    form = StandardForm(sdp.step)
    k = len(form.all_ids())
    A, b = [sparse.eye(k, form.core + k, form.core)], [np.zeros(k)]
    for constant, (unknown, row, column, value) in form.whole():
        weight, lower = np.sqrt(2 - np.eye(len(constant))), np.tril_indices(len(constant))
        entries = value * weight[row, column], (row * (row + 1) // 2 + column, unknown)
        A.append(sparse.coo_matrix(entries, shape=(len(lower[0]), form.core + k)))
        b.append((constant * weight)[lower])
    cones = [clarabel.NonnegativeConeT(k), *map(clarabel.PSDTriangleConeT, form.sizes)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOL
    cost, nothing = (
        np.eye(1, form.core + k, form.core - 1)[0],
        sparse.csc_matrix((form.core + k,) * 2),
    )
    A_all, b_all = -sparse.vstack(A, "csc"), np.concatenate(b)
    seconds, result = _timed(
        clarabel.DefaultSolver(nothing, cost, A_all, b_all, cones, settings).solve
    )
    return seconds, result.obj_val if str(result.status) == "Solved" else nan


def with_qics(sdp: Sdp) -> tuple[float, float]:
    import qics

    with TemporaryDirectory() as folder:
        path = Path(folder, "step.dat-s")
        with open(path, "wb") as file:
            write_sdpa(sdp.step, file, normalise=True)
        model = qics.io.read_sdpa(str(path))
    seconds, result = _timed(qics.Solver(model, verbose=0, tol_gap=TOL, tol_feas=TOL).solve)
    return seconds, abs(result["p_obj"]) if result and result["sol_status"] == "optimal" else nan


def with_cvxopt(sdp: Sdp) -> tuple[float, float]:
    from cvxopt import solvers

    from ddminmax.backends.cvxopt import conelp_arguments

    form = StandardForm(sdp.step)
    arguments = conelp_arguments(form.core, len(form.all_ids()), form.whole())
    options = {"show_progress": False, "reltol": TOL, "abstol": TOL, "feastol": TOL}
    seconds, result = _timed(lambda: solvers.conelp(**arguments, options=options))
    return seconds, result["primal objective"] if result and result["status"] == "optimal" else nan


def with_picos(sdp: Sdp) -> tuple[float, float]:
    from ddminmax.backends.picos import build_model, solve_model
    from ddminmax.backends.rounds import Restriction

    form = StandardForm(sdp.step)
    # The model does not rescale limits, so those too far away to matter are left out.
    blocks = [block for block in range(len(form.sizes)) if form.constant(block).max() < 1e4]
    whole = Restriction(form.all_ids(), blocks, [0.0] * len(blocks), TOL, warm=False)
    seconds, result = _timed(lambda: solve_model(build_model(sdp, whole), TOL))
    return seconds, result.value if result and result.claimedStatus == "optimal" else nan


PEERS = {"Clarabel": with_clarabel, "QICS": with_qics, "CVXOPT": with_cvxopt, "PICOS": with_picos}


def solve_whole(peer: str, run: Trajectory, step: int) -> tuple[float, bool]:
    """Return a peer's seconds at one step of a run, and whether it failed."""
    sdp = whole_sdp(run.problem, run.x[step])
    seconds, gamma = PEERS[peer](sdp)
    return seconds, not abs(
        gamma * sdp.step.state.scale**2 / run.solutions[step].gamma - 1
    ) < _WRONG
