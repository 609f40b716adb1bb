"""The SDP with its coefficients written out, in the forms that other solvers take.

Minimise gamma subject to ``constant + sum_i y_i F_i >= 0`` in each block, and t >= 0. The unknowns
y are the *core* ones (the entries of H and L, then gamma), followed by the multipliers t.
"""

from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy

from ..compiled.records import DECREASE, STATE, Lmi, Step
from ..util.arrays import Array, IntArray
from .blocks import square

_CHUNK = 65_536  # lines of an SDPA file that are formatted at once, which bounds the memory


class Entries(NamedTuple):
    """The lower triangles of one block's F_i, as a list of entries in the order of i."""

    unknown: IntArray
    row: IntArray
    column: IntArray
    value: Array


Blocks = list[tuple[Array, Entries]]  # each block's constant and coefficients


class StandardForm:
    """A view of a step: the constants follow its state, and the multipliers its store."""

    def __init__(self, step: Step) -> None:
        self._step, lmi = step, step.lmi
        self.core, self.sizes = lmi.core, [cone.size for cone in lmi.cones]
        self._corner = np.tril_indices(lmi.rows)
        self.core_entries = [_core_entries(lmi, block) for block in range(lmi.cone_count)]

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

    def entries(self, block: int, ids: IntArray) -> Entries:
        """Return a block's coefficients for the core unknowns and these multipliers."""
        if block != DECREASE:
            return self.core_entries[block]
        row, column = self._corner
        added = (
            np.repeat(self.core + np.arange(len(ids)), len(row)),
            np.tile(row, len(ids)),
            np.tile(column, len(ids)),
            self.multiplier_terms(ids)[:, row, column].ravel(),
        )
        pairs = zip(self.core_entries[block], added, strict=True)
        return Entries._make(map(np.concatenate, pairs))

    def block_scale(self, block: int) -> Array:
        """Return the diagonal of a congruence that brings a block's constant down to one. The SDP
        is solved for a unit state, so near the set point the limits' constants are enormous."""
        return np.maximum(np.diag(self.constant(block)), 1.0) ** -0.5

    def whole(self) -> Blocks:
        """Return all blocks, scaled by `block_scale`, with every multiplier."""
        blocks = []
        for block in range(len(self.sizes)):
            constant, entries = self.constant(block), self.entries(block, self.all_ids())
            scale = self.block_scale(block)
            value = entries.value * scale[entries.row] * scale[entries.column]
            blocks.append((constant * scale * scale[:, None], entries._replace(value=value)))
        return blocks


def _core_entries(lmi: Lmi, block: int) -> Entries:
    """Expand a block's terms. Entry (a, b) of K puts U[i, a] V[j, b] at (i, j) and at (j, i)."""
    cone, channels, gamma = lmi.cones[block], lmi.n + lmi.m, lmi.gamma_at
    unknown = np.empty((channels, lmi.n), np.int64)
    unknown[lmi.entry_row, lmi.entry_column] = np.arange(gamma)
    unknown[: lmi.n] = np.where(np.tri(lmi.n, dtype=bool), unknown[: lmi.n], unknown[: lmi.n].T)
    parts = []
    for term in cone.terms:
        (i, a), (j, b) = np.nonzero(term.U), np.nonzero(term.V)
        rows, columns = np.broadcast_arrays(i[:, None], term.first + j)
        values = np.outer(term.U[i, a], term.V[j, b]) * np.where(rows == columns, 2.0, 1.0)
        lower = np.maximum(rows, columns), np.minimum(rows, columns)
        parts.append([part.ravel() for part in (unknown[a[:, None], b], *lower, values)])
    if block == DECREASE:
        diagonal = np.arange(cone.size - channels, cone.size)
        parts.append([np.full(channels, gamma), diagonal, diagonal, np.ones(channels)])
    *place, values = map(np.concatenate, zip(*parts, strict=True))
    shape = lmi.core, cone.size, cone.size  # entries at the same place are summed
    keys, inverse = np.unique(np.ravel_multi_index(place, shape), return_inverse=True)
    unknowns, row, column = np.unravel_index(keys, shape)
    return Entries(unknowns, row, column, np.bincount(inverse, values).astype(float))


def conic_form(
    core: int, k: int, blocks: Blocks
) -> tuple[Array, "scipy.sparse.csc_array", Array, dict[str, Any]]:
    """Return c, G, h and dims as CVXOPT's ``conelp`` defines them: ``h - G y`` must lie in a cone
    of k nonnegative multipliers, followed by the blocks."""
    rows, columns, values = [np.arange(k)], [core + np.arange(k)], [np.ones(k)]
    constants, offset = [np.zeros(k)], k
    for constant, (unknown, row, column, value) in blocks:
        size, mirrored = len(constant), row != column
        rows += [offset + column * size + row, (offset + row * size + column)[mirrored]]
        columns += [unknown, unknown[mirrored]]
        values += [value, value[mirrored]]
        constants.append(constant.ravel())
        offset += constant.size
    places = np.concatenate(rows), np.concatenate(columns)
    G = scipy.sparse.csc_array((-np.concatenate(values), places), shape=(offset, core + k))
    G.eliminate_zeros()
    dims = {"l": k, "q": [], "s": [len(constant) for constant, _ in blocks]}
    return np.eye(1, core + k, core - 1)[0], G, np.concatenate(constants), dims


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
    for block, (constant, entries) in enumerate(form.whole()):
        row, column = np.nonzero(np.tril(constant))
        _write(file, block, Entries(np.full(len(row), -1), row, column, -constant[row, column]))
        _write(file, block, entries)
    _write(file, len(form.sizes), Entries(form.core + ids, ids, ids, np.ones(len(ids))))
    return factor


def _write(file: BinaryIO, block: int, entries: Entries) -> None:
    """Write one line per entry. The format counts from one, and takes upper triangles."""
    unknown, row, column, value = (part[entries.value != 0] for part in entries)
    columns = unknown + 1, column + 1, row + 1, value
    line = f"%d {block + 1} %d %d %.17g\n".encode()
    for start in range(0, len(value), _CHUNK):  # `numpy.savetxt` takes twice as long
        parts = (part[start : start + _CHUNK].tolist() for part in columns)
        file.write(b"".join(map(line.__mod__, zip(*parts, strict=True))))
