"""The SDP assembled in sparse form, as other solvers take it.

Minimise gamma subject to ``constant + sum_i y_i F_i >= 0`` in each block, and t >= 0. The unknowns
y are the core ones, of which gamma is the last, and then the multipliers t.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ..compiled.records import DECREASE, STATE, Lmi, Step
from ..util.arrays import Array, IntArray
from .assembly import square


class Triplets(NamedTuple):
    """The lower triangles of one block's F_i."""

    unknown: IntArray
    row: IntArray
    column: IntArray
    value: Array


class StandardForm:
    """A view of a step: constants follow its state, and multipliers its store."""

    def __init__(self, step: Step) -> None:
        self._step, lmi = step, step.lmi
        self.core, self.sizes = lmi.core, [cone.size for cone in lmi.cones]
        self.corner = np.tril_indices(lmi.rows)  # where the multipliers' entries lie
        self.core_triplets = [_core_triplets(lmi, block) for block in range(lmi.cone_count)]

    def all_ids(self) -> IntArray:
        return np.arange(self._step.store.groups + self._step.store.samples.count)

    def constant(self, block: int) -> Array:
        step, lmi = self._step, self._step.lmi
        if block == STATE:
            return -np.outer(step.state.x[: lmi.n], step.state.x[: lmi.n])
        return step.state.limit_scale * square(lmi.constant, lmi.cones[block])

    def multiplier_entries(self, ids: IntArray) -> Array:
        """Return V - E at the `corner`, one row per multiplier."""
        store, (row, column) = self._step.store, self.corner
        grouped = ids < store.groups
        entries = np.empty((len(ids), len(row)))
        entries[grouped] = store.means[ids[grouped]][:, row * len(store.screen) + column]
        v = store.samples.vectors[:, ids[~grouped] - store.groups]
        entries[~grouped] = (v[row] * v[column]).T
        return entries - self._step.lmi.noise[row, column]

    def triplets(self, block: int, ids: IntArray) -> Triplets:
        if block != DECREASE:
            return self.core_triplets[block]
        row, column = self.corner
        added = (
            np.repeat(self.core + np.arange(len(ids)), len(row)),
            np.tile(row, len(ids)),
            np.tile(column, len(ids)),
            self.multiplier_entries(ids).ravel(),
        )
        return Triplets._make(
            map(np.concatenate, zip(self.core_triplets[block], added, strict=True))
        )

    def block_scale(self, block: int) -> Array:
        """Return the diagonal of a congruence that brings a block's bound down to one. Near the
        set point, those of the limits are enormous."""
        return np.maximum(np.diag(self.constant(block)), 1.0) ** -0.5

    def whole(self) -> list[tuple[Array, Triplets]]:
        """Return each block's constant and coefficients, scaled, with every multiplier."""
        blocks = []
        for block in range(len(self.sizes)):
            constant, entries = self.constant(block), self.triplets(block, self.all_ids())
            scale = self.block_scale(block)
            value = entries.value * scale[entries.row] * scale[entries.column]
            blocks.append((constant * scale * scale[:, None], entries._replace(value=value)))
        return blocks


def conic_form(
    core: int, k: int, blocks: list[tuple[Array, Triplets]]
) -> tuple[Array, "scipy.sparse.csc_array", Array, dict[str, Any]]:
    """Return c, G, h and dims, for ``h - G y`` in the cone: k multipliers, then the blocks."""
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


def _core_triplets(lmi: Lmi, block: int) -> Triplets:
    """Entry (a, b) of K puts U[i, a] V[j, b] at (i, j) and at (j, i), for each term."""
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
    shape = lmi.core, cone.size, cone.size
    keys, inverse = np.unique(np.ravel_multi_index(place, shape), return_inverse=True)
    unknowns, row, column = np.unravel_index(keys, shape)
    return Triplets(unknowns, row, column, np.bincount(inverse, values).astype(float))
