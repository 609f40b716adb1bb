"""The SDP as a PICOS model: as a backend, and for users who add constraints of their own.

It is a second statement of the LMIs, which shares no line with `sdp/blocks.py`. The certificate
tests this model's answers against those blocks, so every solve is a cross-check of the two.
"""

from threading import RLock
from typing import Any, NamedTuple

import numpy as np
from cvxopt import solvers, spmatrix

from ..errors import BackendUnavailable
from ..sdp.program import Sdp
from ..util.arrays import IntArray
from .cvxopt import conelp_options
from .rounds import Round, RoundResult, Rounds

try:
    import picos
    from picos import Constant
    from picos.expressions import AffineExpression
except ImportError:
    raise BackendUnavailable(
        "the picos package is missing: pip install 'ddminmax[picos]', or use backend='native'"
    ) from None

_MODEL_ACCURACY = 3e-7  # the gap of a user's model: CVXOPT breaks down if it is pushed much further
_options_lock = RLock()


class Picos(Rounds):
    most_iterations = 100  # CVXOPT's own default

    def solve_round(self, task: Round) -> RoundResult:
        """State the round's SDP and solve it with CVXOPT, keeping whatever point that ends with."""
        if not self.step.progress.iterations:  # the later rounds of a step share its first one's
            self._statement = _Statement(self.sdp)
        (H, L, gamma, t), lmis = self._statement.with_multipliers(task.ids)
        problem = _new_problem(gamma, task.accuracy, task.iterations)
        constraints = [
            problem.add_constraint(lmis[block] >> margin * np.eye(lmis[block].shape[0]))
            for block, margin in task.margins.items()
        ]
        with _options_lock:  # PICOS overwrites CVXOPT's global options, so they are put back
            before = dict(solvers.options)
            try:
                result = problem.solve(primals=None, duals=None, verbosity=0).info["cvxopt_sol"]
            except (ArithmeticError, ValueError):
                return RoundResult()
            finally:
                solvers.options.clear()
                solvers.options.update(before)
        iterations = result.get("iterations", 0)
        is_converged = result["status"] != "unknown"
        if any(constraint.dual is None for constraint in constraints):
            return RoundResult(iterations)
        Z = [np.atleast_2d(np.array(constraint.dual)) for constraint in constraints]
        y = None
        if result["x"] is not None:
            others = (one.np2d.ravel() for one in (L, gamma, t) if one is not None)
            y = np.concatenate([H.np2d[np.tril_indices(H.shape[0])], *others])
        return RoundResult(iterations, Z, y, is_converged)


open_backend = Picos


class PicosModel(NamedTuple):
    """The SDP at one state, with its unknowns as affine expressions in the user's units.

    Attributes:
        problem: A ``picos.Problem`` in conditioned variables. Its objective is gamma over a
            constant.
        H, L, gamma, tau: As those of `Solution`.
    """

    problem: Any
    H: Any
    L: Any
    gamma: Any
    tau: Any


def picos_model(sdp: Sdp, to_tau: Any) -> PicosModel:
    """State the whole SDP, at the state that its step has begun with. The sparse matrix ``to_tau``
    maps its multipliers to the paper's."""
    coordinates, scale = sdp.coordinates, sdp.step.state.scale
    if sdp.step.state.resting:
        raise ValueError(
            "x is the set point, where H, L and gamma are zero whatever the constraints; give "
            "another state"
        )
    (H, L, gamma, t), lmis = _Statement(sdp).with_multipliers(sdp.form.all_ids())
    problem = _new_problem(gamma, _MODEL_ACCURACY, Picos.most_iterations)
    for block, lmi in enumerate(lmis):
        congruence = Constant(np.diag(sdp.form.block_scale(block)))
        problem.add_constraint(congruence * lmi * congruence >> 0)

    on_x, on_u = Constant(scale * coordinates.from_state), Constant(scale * coordinates.from_input)
    if t is None:  # exact data have no multipliers
        tau = Constant(np.zeros((sdp.problem.data.T, 1)))
    else:  # PICOS's own product would make the sparse matrix dense
        entries = ((scale / coordinates.radius) ** 2 * to_tau).tocoo()
        sparse = spmatrix(entries.data, entries.row.tolist(), entries.col.tolist(), entries.shape)
        tau = AffineExpression("tau", (entries.shape[0], 1), {t: sparse})
    named = {"H": on_x * H * on_x.T, "L": on_u * L * on_x.T, "gamma": scale**2 * gamma, "tau": tau}
    return PicosModel(problem, *(value.renamed(name) for name, value in named.items()))


class _Statement:
    """The blocks of docs/method.md, at the state that a step has begun with."""

    def __init__(self, sdp: Sdp) -> None:
        c, limit_scale = sdp.coordinates, sdp.step.state.limit_scale
        n, m = sdp.problem.data.n, sdp.problem.data.m
        x = sdp.step.state.x[:n, None]
        H, L = picos.SymmetricVariable("H", n), picos.RealVariable("L", (m, n))
        gamma, K = picos.RealVariable("gamma"), H // L

        J = Constant(np.eye(len(c.noise_term), n))
        top, middle = J * H * J.T, H
        if sdp.disturbance:
            G, rate = sdp.disturbance
            top -= J * Constant(limit_scale / rate * c.to_state @ G @ c.to_state.T) * J.T
            middle = (1 - rate) * H
        moved = Constant(-np.vstack([c.plant, c.uncertainty])) * K
        cost = Constant(-c.cost) * K
        last = gamma * picos.I(n + m)
        self._decrease = [[top, moved, 0], [moved.T, middle, cost.T], [0, cost, last]]
        self._form, self._core, self._others = sdp.form, (H, L, gamma), [H - x @ x.T]
        for limit in sdp.limits:
            is_on_states = limit.shape[1] == n
            M = limit @ (c.from_state if is_on_states else c.from_both)
            norm = max(float(np.linalg.norm(M, 2)), 1e-100)
            M, bound = Constant(M / norm), Constant(limit_scale / norm**2 * np.eye(len(M)))
            if is_on_states:
                self._others.append(bound - M * H * M.T)
            else:
                self._others.append(picos.block([[H, (M * K).T], [M * K, bound]]))

    def with_multipliers(self, ids: IntArray) -> tuple[tuple[Any, ...], list[Any]]:
        """Return H, L, gamma and these multipliers (None if there are none), and the blocks."""
        ((top, *beside), *below), t = self._decrease, None
        if len(ids):
            t = picos.RealVariable("t", len(ids), lower=0)
            terms = self._form.multiplier_terms(ids).reshape(len(t), -1)
            top = top + (Constant(terms.T) * t).reshaped(top.shape)
        return (*self._core, t), [picos.block([[top, *beside], *below]), *self._others]


def _new_problem(gamma: Any, accuracy: float, iterations: int) -> Any:
    """Return a problem that minimises gamma. It names CVXOPT as its solver, since PICOS would
    otherwise choose MOSEK wherever that is installed, even without a licence."""
    wanted = conelp_options(accuracy)
    gaps = {"rel_ipm_opt_tol": wanted["reltol"], "abs_ipm_opt_tol": wanted["abstol"]}
    residuals = {"rel_prim_fsb_tol": wanted["feastol"], "rel_dual_fsb_tol": wanted["feastol"]}
    problem = picos.Problem(solver="cvxopt", cvxopt_kktsolver="qr", **gaps, **residuals)
    problem.minimize = gamma
    problem.options.max_iterations = iterations
    return problem
