"""Sparse assembly of the blocks, done once per controller.

All blocks share one flat vector, each as a padded square by rows. The coefficients of K and gamma
form a sparse matrix by columns over that vector. Per step only the constant moves: it is
``level * constant - x x'``.
"""

import numpy as np

from ..arrays import Array, IntArray
from ..compiled.machine.memory import LANES, as_matrix, new_vector
from ..compiled.records import Cone, Lmi
from .blocks import Block
from .conditioning import Coordinates

Triplets = tuple[IntArray, IntArray, Array]  # variable, position, value


def assemble(coordinates: Coordinates, blocks: list[Block]) -> Lmi:
    n, channels = coordinates.plant.shape
    entry_row, entry_column = np.nonzero(np.tri(channels, n, dtype=bool))
    variable = np.empty((channels, n), np.int64)
    variable[entry_row, entry_column] = np.arange(len(entry_row))
    variable[:n] = np.where(np.tri(n, dtype=bool), variable[:n], variable[:n].T)
    gamma = len(entry_row)

    cones, length = _lay_out(blocks)
    constant = new_vector(length)
    triplets = [_gamma_triplets(cones[0], channels, gamma)]
    for cone, block in zip(cones, blocks, strict=True):
        square(constant, cone)[:] = block.constant
        triplets += [_term_triplets(cone, U, V, variable) for U, V in block.terms]
    keys, values = _coalesce(triplets, length)
    starts = np.arange(gamma + 2) * length
    rows = n + len(coordinates.uncertainty)
    noise = new_vector(rows)
    noise[:n] = coordinates.noise
    disturbed = np.abs(blocks[0].constant).max()
    bounds = [block.constant.max() for block in blocks[2:]]
    return Lmi(
        n=n,
        m=channels - n,
        rows=rows,
        core=gamma + 1,
        length=length,
        cones=cones,
        cone_count=len(cones),
        start=np.searchsorted(keys, starts),
        end=np.searchsorted(keys, starts[1:]),
        decrease_end=np.searchsorted(keys, starts[:-1] + cones[1].offset),
        position=keys % length,
        value=values,
        constant=constant,
        noise=noise,
        entry_row=entry_row.copy(),
        entry_column=entry_column.copy(),
        to_state=as_matrix(coordinates.to_state),
        from_input=as_matrix(coordinates.from_input.T),
        least_scale=float(np.sqrt(disturbed)),
        most_level=np.inf if disturbed else 1e40 / min(bounds, default=1.0),
    )


def square(flat: Array, cone: Cone) -> Array:
    """Return a view of one block of a flat vector."""
    padded = flat[cone.offset : cone.offset + cone.stride**2].reshape(cone.stride, cone.stride)
    return padded[: cone.size, : cone.size]


def _lay_out(blocks: list[Block]) -> tuple[list[Cone], int]:
    cones, offset = [], 0
    for block in blocks:
        size = len(block.constant)
        stride = -(-size // LANES) * LANES
        basis = as_matrix(np.hstack([factor for term in block.terms for factor in term]))
        cones.append(
            Cone(size=size, stride=stride, offset=offset, basis=basis, terms=len(block.terms))
        )
        offset += stride**2
    return cones, offset


def _gamma_triplets(cone: Cone, channels: int, gamma: int) -> Triplets:
    diagonal = np.arange(cone.size - channels, cone.size) * (cone.stride + 1)
    return np.full(channels, gamma), cone.offset + diagonal, np.ones(channels)


def _term_triplets(cone: Cone, U: Array, V: Array, variable: IntArray) -> Triplets:
    """Entry (a, b) of K puts U[i, a] V[j, b] at (i, j) and at (j, i)."""
    (i, a), (j, b) = np.nonzero(U), np.nonzero(V)
    variables = variable[a[:, None], b].ravel()
    values = np.outer(U[i, a], V[j, b]).ravel()
    positions = np.r_[
        (i[:, None] * cone.stride + j).ravel(), (i[:, None] + j * cone.stride).ravel()
    ]
    return np.tile(variables, 2), cone.offset + positions, np.tile(values, 2)


def _coalesce(triplets: list[Triplets], length: int) -> tuple[IntArray, Array]:
    """Sum duplicates; return the sorted keys ``variable * length + position`` and their values."""
    variables, positions, values = (np.concatenate(part) for part in zip(*triplets, strict=True))
    keys, inverse = np.unique(variables * length + positions, return_inverse=True)
    return keys, np.bincount(inverse, values).astype(float)
