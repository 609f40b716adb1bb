"""The assembled SDP in the form that other solvers take.

Minimise gamma subject to ``constant + sum_i y_i F_i >= 0`` in each block, and t >= 0. The unknowns
y are the core ones, of which gamma is the last, and then the multipliers t.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, IntArray
from ..compiled.records import DECREASE, STATE, Step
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
        unknown = np.repeat(np.arange(lmi.core), lmi.end - lmi.start[:-1])
        self.core_triplets = []
        for cone in lmi.cones:
            row, column = np.divmod(lmi.position - cone.offset, cone.stride)
            own = (column <= row) & (row < cone.size) & (lmi.value != 0)
            self.core_triplets.append(Triplets(unknown[own], row[own], column[own], lmi.value[own]))

    def all_ids(self) -> IntArray:
        return np.arange(self._step.store.groups + self._step.store.samples.count)

    def constant(self, block: int) -> Array:
        step, lmi = self._step, self._step.lmi
        if block == STATE:
            return -np.outer(step.x[: lmi.n], step.x[: lmi.n])
        return step.level * square(lmi.constant, lmi.cones[block])

    def multiplier_entries(self, ids: IntArray) -> Array:
        """Return V - E at the `corner`, one row per multiplier."""
        store, (row, column) = self._step.store, self.corner
        grouped = ids < store.groups
        entries = np.empty((len(ids), len(row)))
        entries[grouped] = store.means[ids[grouped]][:, row * len(store.screen) + column]
        v = store.samples.vectors[:, ids[~grouped] - store.groups]
        entries[~grouped] = (v[row] * v[column]).T
        return entries - np.where(row == column, self._step.lmi.noise[row], 0.0)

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
        return Triplets(*map(np.concatenate, zip(self.core_triplets[block], added, strict=True)))
