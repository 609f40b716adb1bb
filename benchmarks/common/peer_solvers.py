"""Other solvers on the whole conditioned SDP of one step. Each returns its seconds and its gamma.

Only the solver's own call is timed, except for PICOS, where building the model is the point.
"""

from collections.abc import Callable
from math import nan
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

import ddminmax as dd

TOL = 1e-6
_WRONG = 1e-4  # a solver has failed if its gamma is further than this from our certified one


def _timed(solve: Callable[[], Any]) -> tuple[float, Any]:
    started, result = perf_counter(), solve()
    return perf_counter() - started, result


def with_ddminmax(controller: dd.Controller, x: np.ndarray) -> tuple[float, float]:
    controller.solve(x)  # the first solve ends the set-up
    controller.reset()
    seconds, result = _timed(lambda: controller.solve(x))
    return seconds, result.gamma if (result.status, result.backend) == (
        "optimal",
        "native",
    ) else nan


def with_clarabel(controller: dd.Controller, x: np.ndarray) -> tuple[float, float]:
    """Clarabel takes one triangle of each matrix, times the root of 2 off the diagonal."""
    import clarabel

    form = controller.lmis(x)
    rows = [sparse.eye(form.dims["l"])]
    for size in form.dims["s"]:
        i, j = np.tril_indices(size)
        entries = np.where(i == j, 1, np.sqrt(2)), (np.arange(len(i)), i * size + j)
        rows.append(sparse.coo_matrix(entries, shape=(len(i), size * size)))
    triangles = sparse.block_diag(rows, "csc")
    cones = [clarabel.NonnegativeConeT(form.dims["l"])]
    cones += map(clarabel.PSDTriangleConeT, form.dims["s"])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOL
    P, A = sparse.csc_matrix((len(form.c),) * 2), sparse.csc_matrix(triangles @ form.G)
    solver = clarabel.DefaultSolver(
        P, form.c, A.sorted_indices(), triangles @ form.h, cones, settings
    )
    seconds, result = _timed(solver.solve)
    return seconds, form.factor * result.obj_val if str(result.status) == "Solved" else nan


def with_qics(controller: dd.Controller, x: np.ndarray) -> tuple[float, float]:
    import qics

    with TemporaryDirectory() as folder:
        factor = controller.export_sdpa(x, path := Path(folder, "step.dat-s"))
        model = qics.io.read_sdpa(str(path))
    seconds, result = _timed(qics.Solver(model, verbose=0, tol_gap=TOL, tol_feas=TOL).solve)
    return seconds, factor * abs(result["p_obj"]) if result["sol_status"] == "optimal" else nan


def with_cvxopt(controller: dd.Controller, x: np.ndarray) -> tuple[float, float]:
    from cvxopt import matrix, solvers, spmatrix

    form = controller.lmis(x)
    G = form.G.tocoo()
    G = spmatrix(G.data.tolist(), G.row.tolist(), G.col.tolist(), G.shape)
    arguments = matrix(form.c.tolist()), G, matrix(form.h.tolist()), form.dims
    options = {"show_progress": False, "reltol": TOL, "abstol": TOL, "feastol": TOL}
    seconds, result = _timed(lambda: solvers.conelp(*arguments, options=options))
    return seconds, form.factor * result["primal objective"] if result[
        "status"
    ] == "optimal" else nan


def with_picos(controller: dd.Controller, x: np.ndarray) -> tuple[float, float]:
    def solve() -> float:
        model = controller.picos_model(x)
        found = model.problem.solve(solver="cvxopt", **{"*_tol": TOL})
        return model.gamma.value if found.claimedStatus == "optimal" else nan

    return _timed(solve)


PEERS = {"Clarabel": with_clarabel, "QICS": with_qics, "CVXOPT": with_cvxopt, "PICOS": with_picos}


def solve_cold(solver: str, run: dd.Trajectory, step: int) -> float:
    """Return the seconds of a peer, or of "ddminmax", at one step of a run. A failure raises."""
    solve = with_ddminmax if solver == "ddminmax" else PEERS[solver]
    seconds, gamma = solve(dd.Controller(run.problem), run.x[step].astype(np.float64))
    if not abs(gamma / run.solutions[step].gamma - 1) < _WRONG:
        raise ArithmeticError(f"{solver} found gamma = {gamma}, not {run.solutions[step].gamma}")
    return seconds
