"""The Newton equations of ``conelp``, solved by a QR factorisation that follows their structure.

CVXOPT's own solver scales each multiplier's matrix as a whole block. But those matrices fill only
a corner of the decrease block. The scaling's factor R is free up to a rotation, and if it is lower
triangular, R' F R stays in that corner. The scaled constraints are then

         t          core unknowns
    A = [ diagonal   0 ]   t >= 0
        [ *          * ]   the corner
        [ 0          * ]   the rest of the blocks

and the columns of t are factorised on their own rows alone. A Cholesky factor of A'A would be
cheaper still, but it loses the last iterations to rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtpmqrt, dtpqrt, dtrtrs

from ..compiled.records import DECREASE
from ..sdp.standard import StandardForm
from ..util.arrays import Array, IntArray

_PANEL = 8  # columns that LAPACK factorises at a time


class NewtonSolver:
    """A ``kktsolver`` for one round, which has at least one multiplier."""

    def __init__(self, form: StandardForm, ids: IntArray, blocks: list[int]) -> None:
        assert blocks[0] == DECREASE
        self._matrices = [_core_matrices(form, block) for block in blocks]
        self._packings = [_Packing(form.sizes[block]) for block in blocks]
        self._corner = _Packing(form.corner[0][-1] + 1)
        self._multipliers = form.multiplier_entries(ids)[:, self._corner.place]
        self._squares = _slices(len(ids), [packing.place.size for packing in self._packings])
        self._triangles = _slices(0, [len(packing.weight) for packing in self._packings])

    def __call__(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """Factorise for one iteration, and return the function that solves in place."""
        k, rows, _ = self._multipliers.shape
        diagonal, factors = np.asarray(scaling["di"])[:, 0], list(map(np.asarray, scaling["rti"]))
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
                Z = packing.unpacked(packed[part])
                z[at] = (Z if index else rotation @ Z @ rotation.T).ravel()
            z *= -1.0

        return solve


class _Factorisation:
    """A = QR in two stages: reflectors for the columns of t, then a plain Q for the others."""

    def __init__(self, diagonal: Array, on_t: Array, on_core: Array) -> None:
        (corner, k), core = on_t.shape, on_core.shape[1]
        self._corner, self._R = corner, np.zeros((k + core, k + core), order="F")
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
    """Symmetric matrices as vectors with the same inner product. A leading corner comes first."""

    def __init__(self, size: int) -> None:
        row, column = np.tril_indices(size)
        self.weight = np.where(row == column, 1.0, np.sqrt(2.0))
        self.kept = column * size + row  # the triangle that CVXOPT keeps up to date
        self.place = np.empty((size, size), int)
        self.place[row, column] = self.place[column, row] = np.arange(len(row))
        self.mirror = self.kept[self.place]

    def scaled(self, F: Array, R: Array) -> Array:
        """Pack R' F R, for one matrix or a stack of them."""
        flat = (R.T @ F @ R).reshape(*F.shape[:-2], R.size)
        return flat.take(self.kept, axis=-1) * self.weight

    def unpacked(self, packed: Array) -> Array:
        return (packed / self.weight).take(self.place)


def _qr(A: Array) -> tuple[Array, Array]:
    """NumPy's own takes several times as long at these sizes."""
    room = 64 * A.shape[1]
    packed, scales, *_ = dgeqrf(A, lwork=room)
    R = np.triu(packed[: A.shape[1]])
    return dorgqr(packed, scales, lwork=room, overwrite_a=True)[0], R


def _core_matrices(form: StandardForm, block: int) -> Array:
    unknown, row, column, value = form.core_triplets[block]
    F = np.zeros((form.core, form.sizes[block], form.sizes[block]))
    F[unknown, row, column] = F[unknown, column, row] = value
    return F


def _slices(start: int, lengths: list[int]) -> list[slice]:
    return [slice(start, start := start + length) for length in lengths]
