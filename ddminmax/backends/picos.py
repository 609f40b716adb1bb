"""The SDP as a PICOS model: a second statement of it, which shares no line with the assembly.

The certificate tests this model's answers against the assembled blocks, so every solve is a
cross-check of the two.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np
from cvxopt import solvers, spmatrix

from ..errors import BackendUnavailable
from ..sdp.program import Sdp
from ..util.arrays import Array, IntArray
from .cvxopt import conelp_options
from .rounds import Restriction, RoundResult, Rounds, iterations_left

try:
    import picos
    from picos.expressions import AffineExpression
except ImportError:
    raise BackendUnavailable(
        "the picos package is missing: pip install 'ddminmax[picos]', or use backend='native'"
    ) from None

_MOST_ITERATIONS = 100
_options_lock = RLock()
constant = picos.Constant  # for callers, which leave the optional import to this module


def open_backend(sdp: Sdp) -> Rounds:
    return Rounds(sdp.step, lambda restriction: _solve(sdp, restriction))


def state_lmis(sdp: Sdp, ids: IntArray) -> tuple[tuple[Any, ...], list[Any]]:
    """Return H, L, gamma and these multipliers, and the blocks of docs/method.md at the state that
    the step has begun with."""
    c, limit_scale = sdp.coordinates, sdp.step.state.limit_scale
    n, m = sdp.problem.data.n, sdp.problem.data.m
    x = sdp.step.state.x[:n, None]
    H, L = picos.SymmetricVariable("H", n), picos.RealVariable("L", (m, n))
    gamma, t = picos.RealVariable("gamma"), None
    K, rows = H // L, n + len(c.uncertainty)

    J = picos.Constant(np.eye(rows, n))
    top, middle = J * H * J.T, H
    if len(ids):
        t = picos.RealVariable("t", len(ids), lower=0)
        E = np.diag(np.r_[c.noise, np.zeros(rows - n)]) if c.full_noise is None else c.full_noise
        terms = (_moments(sdp, ids, rows) - E).reshape(len(t), -1)
        top += (picos.Constant(terms.T) * t).reshaped((rows, rows))
    if sdp.disturbance:
        G, rate = sdp.disturbance
        top -= J * picos.Constant(limit_scale / rate * c.to_state @ G @ c.to_state.T) * J.T
        middle = (1 - rate) * H
    moved, cost = (
        picos.Constant(np.vstack([c.plant, c.uncertainty])) * K,
        picos.Constant(c.cost) * K,
    )
    lmis = [
        picos.block(
            [[top, -moved, 0], [-moved.T, middle, -cost.T], [0, -cost, gamma * picos.I(n + m)]]
        ),
        H - x @ x.T,
    ]
    for limit in sdp.state_limits:
        M, bound = _normalised(limit @ c.from_state, limit_scale)
        lmis.append(bound - M * H * M.T)
    for limit in sdp.input_limits:
        M, bound = _normalised(limit @ c.from_both, limit_scale)
        lmis.append(picos.block([[H, (M * K).T], [M * K, bound]]))
    return (H, L, gamma, t), lmis


def new_problem(gamma: Any, accuracy: float) -> Any:
    """Return a problem that minimises gamma. It names CVXOPT as its solver, since PICOS would
    otherwise choose MOSEK wherever that is installed, even without a licence."""
    wanted = conelp_options(accuracy)
    gaps = {"rel_ipm_opt_tol": wanted["reltol"], "abs_ipm_opt_tol": wanted["abstol"]}
    residuals = {"rel_prim_fsb_tol": wanted["feastol"], "rel_dual_fsb_tol": wanted["feastol"]}
    problem = picos.Problem(solver="cvxopt", cvxopt_kktsolver="qr", **gaps, **residuals)
    problem.minimize = gamma
    problem.options.max_iterations = _MOST_ITERATIONS
    return problem


def sparse_product(matrix: Any, variable: Any) -> Any:
    """Return ``matrix * variable``. PICOS's own product would make the sparse matrix dense."""
    entries = matrix.tocoo()
    coefficients = spmatrix(entries.data, entries.row.tolist(), entries.col.tolist(), entries.shape)
    return AffineExpression("product", (matrix.shape[0], 1), {variable: coefficients})


@contextmanager
def _borrowed_options() -> Iterator[None]:
    """PICOS overwrites CVXOPT's global options, so its solves take turns and put them back."""
    with _options_lock:
        before = dict(solvers.options)
        try:
            yield
        finally:
            solvers.options.clear()
            solvers.options.update(before)


def _moments(sdp: Sdp, ids: IntArray, rows: int) -> Array:
    """Return each multiplier's mean of v v'."""
    store, side = sdp.step.store, len(sdp.step.store.screen)
    moments = [
        store.means[i].reshape(side, side)
        if i < store.groups
        else np.outer(v := store.samples.vectors[:, i - store.groups], v)
        for i in ids
    ]
    return np.array(moments)[:, :rows, :rows]


def _normalised(M: Array, limit_scale: float) -> tuple[Any, Any]:
    norm = max(float(np.linalg.norm(M, 2)), 1e-100)
    return picos.Constant(M / norm), picos.Constant(limit_scale / norm**2 * np.eye(len(M)))


def _solve(sdp: Sdp, restriction: Restriction) -> RoundResult:
    """State one round's SDP and solve it with CVXOPT, keeping whatever point that ends with."""
    unknowns, lmis = state_lmis(sdp, restriction.ids)
    problem = new_problem(unknowns[2], restriction.accuracy)
    constraints = [
        problem.add_constraint(lmis[block] >> margin * np.eye(lmis[block].shape[0]))
        for block, margin in zip(restriction.blocks, restriction.margins, strict=True)
    ]
    most = iterations_left(sdp.step, _MOST_ITERATIONS)
    try:
        with _borrowed_options():
            solution = problem.solve(primals=None, duals=None, max_iterations=most, verbosity=0)
    except (ArithmeticError, ValueError):
        return RoundResult(None, None, 0)
    result = solution.info["cvxopt_sol"]
    iterations, converged = result.get("iterations", 0), result["status"] != "unknown"
    if any(constraint.dual is None for constraint in constraints):
        return RoundResult(None, None, iterations)
    Z = [np.atleast_2d(np.array(constraint.dual)) for constraint in constraints]
    if not unknowns[0].valued:
        return RoundResult(None, Z, iterations, converged)
    H, L, *rest = (np.atleast_2d(unknown.np2d) for unknown in unknowns if unknown is not None)
    y = np.concatenate([H[np.tril_indices(len(H))], *(part.ravel() for part in (L, *rest))])
    return RoundResult(y, Z, iterations, converged)
