"""The SDP with its coefficients written out, in the forms that other solvers take.

Minimise gamma subject to ``constant + sum_i y_i F_i >= 0`` in each block, and t >= 0. The unknowns
y are the *core* ones (the entries of H and L, then gamma), followed by the multipliers t.
"""

from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
import scipy

from ..compiled.records import DECREASE, STATE, Step
from ..util.arrays import Array, IntArray
from .blocks import square

_CHUNK = 65_536  # lines of an SDPA file that are formatted at once, which bounds the memory


class StandardForm:
    """A view of a step: the constants follow its state, and the multipliers its store."""

    def __init__(self, step: Step) -> None:
        self._step, self.core = step, step.lmi.core
        self.sizes = [cone.size for cone in step.lmi.cones]

    @cached_property
    def core_terms(self) -> list[Array]:
        """For each block, the stack of the core unknowns' F_i. They are the block's terms
        ``U K V' + V K' U'``, at the K = [H; L] in which that unknown is one and the others zero."""
        lmi = self._step.lmi
        n, channels = lmi.n, lmi.n + lmi.m
        K = np.zeros((self.core, channels, n))
        K[np.arange(lmi.gamma_at), lmi.entry_row, lmi.entry_column] = 1.0
        K[:, :n] = np.maximum(K[:, :n], K[:, :n].swapaxes(1, 2))  # H is symmetric
        stacks = [np.zeros((self.core, size, size)) for size in self.sizes]
        for F, cone in zip(stacks, lmi.cones, strict=True):
            for term in cone.terms:
                half = term.U[: term.height, :channels] @ K @ term.V[: term.width, :n].T
                place = np.s_[:, : term.height, term.first : term.first + term.width]
                F[place] += half
                F.swapaxes(1, 2)[place] += half
        stacks[DECREASE][lmi.gamma_at, -channels:, -channels:] = np.eye(channels)
        return stacks

    def all_ids(self) -> IntArray:
        """Return the ids of all multipliers."""
        return np.arange(self._step.store.groups + self._step.store.samples.count)

    def constant(self, block: int) -> Array:
        step, lmi = self._step, self._step.lmi
        if block == STATE:
            return -np.outer(step.state.x[: lmi.n], step.state.x[: lmi.n])
        return step.state.limit_scale * square(lmi.constant, lmi.cones[block])

    def multiplier_terms(self, ids: IntArray) -> Array:
        """Return each multiplier's matrix V - E. It enters the first block's leading corner."""
        store, lmi, side = self._step.store, self._step.lmi, len(self._step.store.screen)
        grouped, terms = ids < store.groups, np.empty((len(ids), side, side))
        terms[grouped] = store.means[ids[grouped]].reshape(-1, side, side)
        v = store.samples.vectors[:, ids[~grouped] - store.groups].T
        terms[~grouped] = v[:, :, None] * v[:, None, :]
        return (terms - lmi.noise)[:, : lmi.rows, : lmi.rows]

    def entries(self, block: int, ids: IntArray, *, lower: bool = False) -> tuple[Any, ...]:
        """Return the i, row, column and value of a block's nonzero coefficients, in the order of i,
        for the core unknowns and these multipliers. ``lower`` leaves out the upper triangles."""
        parts = []
        for first in (0, self.core) if block == DECREASE else (0,):
            F = self.multiplier_terms(ids) if first else self.core_terms[block]
            i, row, column = np.nonzero(np.tril(F != 0) if lower else F)
            parts.append((first + i, row, column, F[i, row, column]))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def block_scale(self, block: int) -> Array:
        """Return the diagonal of a congruence that brings a block's constant down to one. The SDP
        is solved for a unit state, so near the set point the limits' constants are enormous."""
        return np.maximum(np.diag(self.constant(block)), 1.0) ** -0.5

    def conic(self, ids: IntArray, margins: dict[int, float]) -> tuple[Any, ...]:
        """Return c, G, h and dims as CVXOPT's ``conelp`` defines them: ``h - G y`` must lie in a
        cone of these multipliers, followed by the blocks in ``margins``. Each of those must exceed
        its margin times the identity."""
        k, core = len(ids), self.core
        parts = [(np.arange(k), core + np.arange(k), np.ones(k))]  # rows, columns and values of -G
        h = np.zeros(k)
        for block, margin in margins.items():
            size = self.sizes[block]
            i, row, column, value = self.entries(block, ids)
            parts.append((len(h) + column * size + row, i, value))
            h = np.append(h, self.constant(block) - margin * np.eye(size))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        G = scipy.sparse.coo_array((-values, (rows, columns)), shape=(len(h), core + k))
        dims = {"l": k, "q": [], "s": [self.sizes[block] for block in margins]}
        return np.eye(1, core + k, core - 1)[0], G, h, dims


def matrices_in(rows: Array, dims: dict[str, Any]) -> list[Array]:
    """Cut the blocks from a vector that is laid out as h. As in CVXOPT, each is stored by columns,
    and only its lower triangle counts."""
    parts = np.split(rows, np.cumsum([dims["l"], *np.square(dims["s"])]))[1:-1]
    squares = [part.reshape(size, size) for part, size in zip(parts, dims["s"], strict=True)]
    return [np.where(np.tri(len(M), dtype=bool), M.T, M) for M in squares]


def write_sdpa(step: Step, file: BinaryIO, *, normalise: bool = True) -> float:
    """Write the SDP in SDPA sparse format, at the state that ``step`` has begun with.

    That format minimises c'y subject to ``sum_i y_i F_i - F_0 >= 0``. Return the factor that turns
    the file's optimum into gamma. The file's first line has it too.
    """
    form, unit = StandardForm(step), step.state.scale**2
    weight, factor = (1.0, unit) if normalise else (unit, 1.0)
    ids = form.all_ids()
    sizes = form.sizes + ([-len(ids)] if len(ids) else [])  # a negative size is a diagonal block
    cost = weight * np.eye(1, form.core + len(ids), form.core - 1)[0]
    head = [
        f'"ddminmax: one conditioned step. gamma = {factor:.17g} * optimum',
        len(cost),
        len(sizes),
        " ".join(map(str, sizes)),
        " ".join(f"{value:.17g}" for value in cost),
    ]
    file.write("".join(f"{line}\n" for line in head).encode())
    for block in range(len(form.sizes)):
        constant, scale = form.constant(block), form.block_scale(block)
        lower = np.nonzero(np.tril(constant))
        F_0 = np.full(len(lower[0]), -1), *lower, -constant[lower]
        for i, row, column, value in (F_0, form.entries(block, ids, lower=True)):
            _write(file, block, i, row, column, value * scale[row] * scale[column])
    _write(file, len(form.sizes), form.core + ids, ids, ids, np.ones(len(ids)))
    return factor


def _write(file: BinaryIO, block: int, i: Any, row: Any, column: Any, value: Array) -> None:
    """Write one line per entry. The format counts from one, and takes upper triangles."""
    line = f"%d {block + 1} %d %d %.17g\n".encode()
    columns = i + 1, column + 1, row + 1, value
    for start in range(0, len(value), _CHUNK):  # `numpy.savetxt` takes twice as long
        parts = (part[start : start + _CHUNK].tolist() for part in columns)
        file.write(b"".join(map(line.__mod__, zip(*parts, strict=True))))
