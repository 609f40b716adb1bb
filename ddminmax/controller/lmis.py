"""A step's LMIs for any solver, and the way from that solver's answer to a certified gain."""

from copy import deepcopy
from time import perf_counter
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..backends.native import Native
from ..backends.rounds import nearest_semidefinite
from ..compiled.entry import ASSESS, FINISH, entry_point
from ..compiled.records import OPTIMAL, STATE, Step, new_step
from ..errors import SolverError
from ..sdp.blocks import square
from ..sdp.program import Sdp
from ..sdp.standard import matrices_in
from ..util.arrays import Array, vector
from ..util.readonly import ReadOnly
from .solution import AnswerLayout, Solution, Status

# A solver's point may miss the cone by this share of its size, and the repair may raise its gamma
# by this factor. First-order solvers such as SCS need both; interior-point ones need far less.
_LARGEST_MISS, _LARGEST_RISE = 1e-3, 1.05
# The repair moves a point towards an inner one. It tries these shares of the way in turn.
_SHARES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)
# A share is skipped if the inner point's margins would exceed this, as gamma then rises steeply.
_LARGEST_MARGIN = 1e-3
_SPARE = 1.2  # the factor on those margins that allows for rounding
_INNER_TOL = 1e-4  # the inner point's gamma counts only by its small share, so it may be rough


class Lmis(ReadOnly):
    """The SDP at one state: minimise ``c @ y`` subject to ``h - G @ y`` in a cone.

    This is the convention of CVXOPT's ``conelp``. The first ``dims["l"]`` rows must be nonnegative.
    Then each size s in ``dims["s"]`` has s * s rows: a symmetric matrix, with both its triangles,
    that must be positive semidefinite. Later changes to the controller do not reach the form.

    Attributes:
        c: The objective. The unknowns are the lower triangle of H by rows, L by rows, gamma and the
            multipliers, in conditioned coordinates.
        G: A SciPy sparse matrix.
        h: The constant terms.
        dims: The sizes of the cone's parts.
        factor: The optimum is about one or more. Times this, it is gamma in the user's units.
    """

    c: Array
    G: "scipy.sparse.csc_array"
    h: Array
    dims: dict[str, Any]
    factor: float
    _instead = "build your own problem from c, G and h, and pass its answer to solution"

    def __init__(self, sdp: Sdp, x: ArrayLike, layout: AnswerLayout, is_refuted: bool) -> None:
        self._sdp = sdp.variant(sdp.disturbance, deepcopy(sdp.step.store)).at(x)
        self._layout, self._is_refuted = layout, is_refuted
        form = self._sdp.form
        self._core, blocks = form.core, range(len(form.sizes))
        c, G, h, dims = form.conic(form.all_ids(), dict.fromkeys(blocks, 0.0))
        # The solver sees each block multiplied by these, entry by entry.
        self._scales = [np.outer(scale, scale) for scale in map(form.block_scale, blocks)]
        on_rows = np.concatenate([np.ones(dims["l"]), *map(np.ravel, self._scales)])
        G.data *= on_rows[G.row]
        h *= on_rows
        self._fix(c=c, G=G.tocsc(), h=h, dims=dims, factor=self._sdp.step.state.scale**2)

    def solution(self, y: ArrayLike, dual: ArrayLike | None = None) -> Solution:
        """Certify a solver's answer, and return it in the user's units.

        Solvers end slightly outside the cone. Such a point is moved just far enough towards one
        inside, and ``gamma`` is that of the point which passed.

        Args:
            y: The unknowns.
            dual: The dual point, laid out as ``h``. If it proves that gamma is within the
                controller's ``tol`` of the least, the status is OPTIMAL; else it is SUBOPTIMAL.

        Raises:
            SolverError: There is no point, or it misses the LMIs by more than a solver's tolerance.
        """
        started = perf_counter()
        if y is None:
            raise SolverError(
                "y is None, so the solver has found no point. If it calls the LMIs infeasible, "
                "the controller's solve at this state says why"
            )
        point = vector("y", y, len(self.c))
        point[self._core :] = np.maximum(point[self._core :], 0.0)
        Z = [] if dual is None else matrices_in(vector("dual", dual, len(self.h)), self.dims)
        step, verdict = self._assess(point, Z)
        if not _confirms(step, float(point @ self.c)):
            step, verdict = self._repair(point, Z)
        entry_point()(FINISH, step.address)
        status = Status.OPTIMAL if verdict == OPTIMAL else Status.SUBOPTIMAL
        status = Status.MISMATCH if self._is_refuted else status  # as for the controller's steps
        return Solution(step.answer, self._layout, status, "external", perf_counter() - started)

    def __repr__(self) -> str:
        return f"Lmis({len(self.c)} unknowns, dims={self.dims})"

    def _assess(self, y: Array, Z: list[Array]) -> tuple[Step, int]:
        """Put a point through the certificate, on a step with room for all its multipliers."""
        begun, core = self._sdp.step, self._core
        ids = np.flatnonzero(y[core:])
        step = new_step(begun.lmi, begun.store, begun.settings.tol, len(ids) + 1)
        step.state, point = begun.state, step.point
        point.count, point.on[:] = len(ids), 1
        point.ids[: len(ids)] = ids
        point.y[: core + len(ids)] = np.r_[y[:core], y[core + ids]]
        for cone, dual, scale in zip(step.lmi.cones, Z, self._scales, strict=False):
            square(point.Z, cone)[:] = nearest_semidefinite(dual) * scale
        return step, entry_point()(ASSESS, step.address)

    def _repair(self, y: Array, Z: list[Array]) -> tuple[Step, int]:
        """Certify a point next to one that misses the cone by a solver's tolerance.

        Say that the blocks at y fall short by the matrices N. A point at which they exceed N / s is
        found by our own solver. Since they are affine, they hold at the share s of the way to it.
        """
        gamma, y = float(y @ self.c), y * self._state_factor(y)
        shortfalls = [nearest_semidefinite(M) for M in matrices_in(self.G @ y - self.h, self.dims)]
        miss = max(np.linalg.norm(N, 2) for N in shortfalls)
        shares = [s for s in _SHARES if miss < _LARGEST_MARGIN * s or s == _SHARES[-1]]
        for share in shares if miss < _LARGEST_MISS * np.abs(y[: self._core]).max() else ():
            inner = self._inner_point([_SPARE * N / share for N in shortfalls])
            if inner is not None:
                step, verdict = self._assess(y + share * (inner - y), Z)
                if _confirms(step, gamma):
                    return step, verdict
        raise SolverError(
            "this y misses the LMIs by more than a solver's tolerance, so it certifies no gain. "
            "Check the solver's status, and ask it for more accuracy"
        )

    def _state_factor(self, y: Array) -> float:
        """Return the factor on y that brings x into its ellipsoid, if x is only just outside."""
        x = self._sdp.step.state.x[: self._layout.n]
        H = matrices_in(-self.G @ y, self.dims)[STATE]
        return float(np.clip(x @ np.linalg.lstsq(H, x, rcond=None)[0], 1.0, _LARGEST_RISE))

    def _inner_point(self, margins: list[Array]) -> Array | None:
        """Return the optimum at which each block exceeds its margin; None if there is none."""
        sdp = self._sdp.at(self._sdp.x)
        step = sdp.step
        for block, (cone, margin) in enumerate(zip(step.lmi.cones, margins, strict=True)):
            if block != STATE:  # the certificate satisfies that block by scaling the point
                unscaled = margin / self._scales[block] / step.state.limit_scale
                square(step.lmi.constant, cone)[:] -= unscaled
        native = Native(sdp)
        native.solver.riccati.applies = 0  # the Riccati method would ignore the margins
        step.settings.tol = _INNER_TOL
        native.solve()
        y = np.concatenate([step.best.y[: self._core], sdp.multipliers()])
        return step.best.factor * y if sdp.is_certified else None


def _confirms(step: Step, gamma: float) -> bool:
    """Whether an assessed step is certified, with about the gamma that the solver claimed."""
    best = step.best
    return bool(best.holds and best.factor * best.y[step.lmi.gamma_at] <= _LARGEST_RISE * gamma)
