"""CVXOPT's ``conelp``, with a warm start and a solver of its Newton equations that suits our SDP.

Its steps use the scaling of Nesterov and Todd (1997).
"""

from collections.abc import Callable
from itertools import pairwise
from time import perf_counter
from typing import Any

import numpy as np
from cvxopt import matrix, solvers, spmatrix
from scipy.linalg.lapack import dgeqrf, dorgqr, dtpmqrt, dtpqrt, dtrtrs

from ..sdp.blocks import square
from ..sdp.standard import StandardForm, matrices_in
from ..util.arrays import Array, IntArray
from .rounds import Round, RoundResult, Rounds

# The last optimum lies on the boundary, so a warm start moves it to the central path. Its mu is at
# least the first share of gamma, and reaches the second if the state has turned by a right angle.
_CENTRING = 1e-3, 3e-2
_SMALL = 4e5  # below this many operations, CVXOPT's own QR is faster than `NewtonSolver`
_PANEL = 8  # the columns that LAPACK factorises at a time


class Conelp(Rounds):
    most_iterations = 60  # a round that needs more has broken down
    _pace = 1e-3  # seconds per iteration, as last measured; conelp takes no time limit
    _last_x: Array  # the scaled state of the last round

    def solve_round(self, task: Round) -> RoundResult:
        form = self.sdp.form
        x = self.step.state.x[: self.step.lmi.n].copy()
        arguments = conelp_arguments(*form.conic(task.ids, task.margins))
        if task.warm:
            arguments |= self._warm_start(task, x)
        self._last_x = x
        refinement = 1  # CVXOPT's own QR needs that refinement, and ours does not
        if len(task.ids) and len(arguments["h"]) * len(arguments["c"]) ** 2 > _SMALL:
            arguments["kktsolver"] = NewtonSolver(form, task.ids, [*task.margins])
            refinement = 0
        options = conelp_options(task.accuracy) | {
            "maxiters": max(int(min(task.iterations, task.seconds / self._pace)), 1),
            "refinement": 2 if task.careful else refinement,
            "show_progress": False,
        }
        started = perf_counter()
        try:
            result = solvers.conelp(**arguments, options=options)
        except (ArithmeticError, ValueError):  # this is how it gives up on hard problems
            return RoundResult()
        self._pace = (perf_counter() - started) / (result["iterations"] + 1)
        y, z = (None if result[name] is None else np.array(result[name]).ravel() for name in "xz")
        Z = None if z is None else matrices_in(z, arguments["dims"])
        is_converged = z is not None and result["status"] != "unknown"
        return RoundResult(result["iterations"], Z, y, is_converged)

    def _warm_start(self, task: Round, x: Array) -> dict[str, Any]:
        """Put the last point on the central path of the new state ``x``, keeping each S - Z."""
        step, core, k = self.step, self.step.lmi.core, len(task.ids)
        y = step.point.y[: core + k]
        change = np.outer(x, x) - np.outer(self._last_x, self._last_x)
        turn = min(np.linalg.norm(change) / np.sqrt(2), 1.0)  # the sine of the angle between them
        # After a breakdown, start next to the optimum: it is the approach to it that failed.
        least = task.accuracy if task.careful else _CENTRING[0]
        mu = max(least, _CENTRING[1] * turn) * max(y[step.lmi.gamma_at], 1.0)
        parts = [_centred(y[core:] - step.point.z[:k], mu)]
        for block in task.margins:
            cone = step.lmi.cones[block]
            S = square(step.values.linear, cone) + self.sdp.form.constant(block)
            values, vectors = np.linalg.eigh(S - square(step.point.Z, cone))
            parts.append([((vectors * v) @ vectors.T).ravel() for v in _centred(values, mu)])
        s, z = (matrix(np.concatenate(side)) for side in zip(*parts, strict=True))
        return {"primalstart": {"x": matrix(y), "s": s}, "dualstart": {"z": z}}


open_backend = Conelp


def conelp_arguments(c: Array, G: Any, h: Array, dims: dict[str, Any]) -> dict[str, Any]:
    """Return a conic form in CVXOPT's own types."""
    places = (matrix(part.astype(np.int64)) for part in (G.row, G.col))
    sparse = spmatrix(matrix(G.data), *places, G.shape)
    return {"c": matrix(c), "G": sparse, "h": matrix(h), "dims": dims}


def conelp_options(accuracy: float) -> dict[str, Any]:
    """Return tolerances under which the relative gap decides, as gamma is at least about one."""
    return {"reltol": accuracy, "abstol": 1e-2 * accuracy, "feastol": 0.3 * accuracy}


def _centred(difference: Array, mu: float) -> list[Array]:
    """Return the positive s and z that have this difference, and the product mu."""
    larger = np.abs(difference) / 2 + np.hypot(difference / 2, np.sqrt(mu))
    return [np.where(side, larger, mu / larger) for side in (difference > 0, difference <= 0)]


class NewtonSolver:
    """A ``kktsolver`` for one round, which has at least one multiplier.

    CVXOPT's own solver scales each multiplier's matrix as a whole block. But those matrices fill
    only a corner of the decrease block, which comes first. The scaling's factor R is free up to a
    rotation, and if it is lower triangular, R' F R stays in that corner. The scaled constraints are

             t          core unknowns
        A = [ diagonal   0 ]   t >= 0
            [ *          * ]   the corner
            [ 0          * ]   the rest of the blocks

    so a QR factorisation can treat the columns of t on their own rows alone. A Cholesky factor of
    A'A would be cheaper still, but it loses the last iterations to rounding.
    """

    def __init__(self, form: StandardForm, ids: IntArray, blocks: list[int]) -> None:
        self._packings = [_Packing(form.sizes[block]) for block in blocks]
        self._matrices = [form.core_terms[block] for block in blocks]
        self._multipliers = form.multiplier_terms(ids).copy()
        self._corner = _Packing(self._multipliers.shape[1])
        # Where each block lies in CVXOPT's vectors, and in our packed ones.
        self._squares = _slices([len(ids), *(p.place.size for p in self._packings)])
        self._triangles = _slices([0, *(len(p.weight) for p in self._packings)])

    def __call__(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """Factorise for one iteration, and return the function that solves in place."""
        k, rows, _ = self._multipliers.shape
        diagonal = np.asarray(scaling["di"])[:, 0]
        factors = list(map(np.asarray, scaling["rti"]))
        rotation, triangle = _qr(factors[0].T)
        factors[0] = triangle.T
        blocks = list(zip(self._packings, factors, self._squares, self._triangles, strict=True))
        on_core = [p.scaled(F, R) for F, (p, R, *_) in zip(self._matrices, blocks, strict=True)]
        on_t = self._corner.scaled(self._multipliers, factors[0][:rows, :rows])
        qr = _Factorisation(diagonal, on_t.T, np.hstack(on_core).T)

        def solve(x: Any, _: Any, z: Any) -> None:
            x, z = np.asarray(x)[:, 0], np.asarray(z)[:, 0]
            scaled = [packing.scaled(z[at].take(packing.mirror), R) for packing, R, at, _ in blocks]
            x[:], z[:k], packed = qr.solve(x, diagonal * z[:k], np.concatenate(scaled))
            for index, (packing, _, at, part) in enumerate(blocks):
                Z = (packed[part] / packing.weight).take(packing.place)
                z[at] = (Z if index else rotation @ Z @ rotation.T).ravel()
            z *= -1.0

        return solve


class _Factorisation:
    """A = QR in two stages: Householder reflectors for the columns of t, then a plain Q."""

    def __init__(self, diagonal: Array, on_t: Array, on_core: Array) -> None:
        (corner, k), core = on_t.shape, on_core.shape[1]
        self._corner = corner
        self._R = np.zeros((k + core, k + core), order="F")
        self._R[:k, :k], *self._reflectors, _ = dtpqrt(0, min(_PANEL, k), np.diag(diagonal), on_t)
        self._R[:k, k:], on_core[:corner] = self._reflect("T", self._R[:k, k:], on_core[:corner])
        self._Q, self._R[k:, k:] = _qr(on_core)
        if not np.abs(self._R.diagonal()).min() > 0:
            raise ArithmeticError("the Newton equations are singular")

    def solve(self, b: Array, linear: Array, packed: Array) -> tuple[Array, Array, Array]:
        """With r = [linear; packed], solve A'A x = b - A'r. Return x, and A x + r in two parts."""
        k, corner = len(linear), self._corner
        linear, packed[:corner] = self._reflect("T", linear, packed[:corner])
        whitened = dtrtrs(self._R, np.concatenate([b[-k:], b[:-k]]), trans=1)[0]
        image = whitened - np.concatenate([linear, packed @ self._Q])
        x = dtrtrs(self._R, image)[0]
        packed += self._Q @ image[k:]
        linear, packed[:corner] = self._reflect("N", whitened[:k], packed[:corner])
        return np.concatenate([x[k:], x[:k]]), linear, packed

    def _reflect(self, transpose: str, top: Array, bottom: Array) -> tuple[Array, Array]:
        columns = top.reshape(len(top), -1), bottom.reshape(len(bottom), -1)
        upper, lower, _ = dtpmqrt(0, *self._reflectors, *columns, trans=transpose)
        return upper.reshape(top.shape), lower.reshape(bottom.shape)


class _Packing:
    """Symmetric matrices as vectors with the same inner product. The lower triangle is taken by
    rows, so that the entries of a leading corner come first."""

    def __init__(self, size: int) -> None:
        row, column = np.tril_indices(size)
        self.weight = np.where(row == column, 1.0, np.sqrt(2.0))
        self.kept = column * size + row  # the triangle that CVXOPT keeps up to date
        self.place = np.empty((size, size), int)  # each entry's index in the packed vector
        self.place[row, column] = self.place[column, row] = np.arange(len(row))
        self.mirror = self.kept[self.place]

    def scaled(self, F: Array, R: Array) -> Array:
        """Pack R' F R, for one matrix or a stack of them."""
        flat = (R.T @ F @ R).reshape(*F.shape[:-2], R.size)
        return flat.take(self.kept, axis=-1) * self.weight


def _qr(A: Array) -> tuple[Array, Array]:
    """Return the thin Q and R. NumPy's own function takes several times as long at these sizes."""
    workspace = 64 * A.shape[1]
    packed, scales, *_ = dgeqrf(A, lwork=workspace)
    R = np.triu(packed[: A.shape[1]])
    return dorgqr(packed, scales, lwork=workspace, overwrite_a=True)[0], R


def _slices(lengths: list[int]) -> list[slice]:
    """Return consecutive slices of these lengths, but for the first."""
    return [slice(*ends) for ends in pairwise(np.cumsum(lengths).tolist())]
