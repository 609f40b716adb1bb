"""The blocks as the kernels take them, laid out once per controller.

All blocks share one flat vector, each as a padded square by rows. Their coefficients stay in
factored form. Per step only the constant moves: it is ``limit_scale * constant - x x'``.
"""

import numpy as np

from ..compiled.dense import padded
from ..compiled.machine.memory import as_matrix, new_vector
from ..compiled.records import DECREASE, FIRST_LIMIT, WIDEST, Cone, Lmi, Nominal, Term
from ..util.arrays import Array, IntArray
from .blocks import Block
from .conditioning import Coordinates


def assemble(coordinates: Coordinates, blocks: list[Block]) -> Lmi:
    n, channels = coordinates.plant.shape
    entry_row, entry_column = (np.arange(n) <= np.arange(channels)[:, None]).nonzero()
    cones, constant = _lay_out(blocks)
    rows = n + len(coordinates.uncertainty)
    noise = new_vector(rows)
    full = coordinates.full_noise
    noise[:n] = coordinates.noise if full is None else 0.0
    disturbed = np.abs(blocks[DECREASE].constant).max()
    bounds = [block.constant.max() for block in blocks[FIRST_LIMIT:]]
    return Lmi(
        n=n,
        m=channels - n,
        rows=rows,
        core=len(entry_row) + 1,
        gamma_at=len(entry_row),
        length=cones[-1].offset + cones[-1].stride ** 2,
        cones=cones,
        cone_count=len(cones),
        constant=constant,
        noise=noise,
        is_full=full is not None,
        full_noise=(0, 0) if full is None else as_matrix(full),
        entry_row=entry_row.copy(),
        entry_column=entry_column.copy(),
        to_state=as_matrix(coordinates.to_state),
        from_input=as_matrix(coordinates.from_input.T),
        nominal=Nominal() if disturbed else _nominal(coordinates, entry_row, entry_column),
        inverse_input_cost=np.square(np.linalg.inv(coordinates.cost[n:, n:])).sum(),
        least_scale=disturbed**0.5,
        most_limit_scale=np.inf if disturbed else WIDEST / min(bounds, default=1.0),
    )


def square(flat: Array, cone: Cone) -> Array:
    """Return a view of one block of a flat vector."""
    whole = flat[cone.offset : cone.offset + cone.stride**2].reshape(cone.stride, cone.stride)
    return whole[: cone.size, : cone.size]


def _lay_out(blocks: list[Block]) -> tuple[list[Cone], Array]:
    """Return the blocks' records, and the flat vector of their constants."""
    cones, offset = [], 0
    constant = new_vector(sum(padded(len(block.constant)) ** 2 for block in blocks))
    for block in blocks:
        size, terms = len(block.constant), [_term(U, V) for U, V in block.terms]
        place = {"size": size, "stride": padded(size), "offset": offset}
        cones.append(Cone(**place, terms=terms, term_count=len(terms)))
        square(constant, cones[-1])[:] = block.constant
        offset += padded(size) ** 2
    return cones, constant


def _term(U: Array, V: Array) -> Term:
    used = V.nonzero()[0].tolist()
    U, V = U[: U.nonzero()[0].item(-1) + 1], V[used[0] : used[-1] + 1]
    return Term(
        height=len(U),
        U=as_matrix(U),
        U_t=as_matrix(U.T),
        first=used[0],
        width=len(V),
        plain=len(used) == len(V) == V.shape[1] and set(V.diagonal().tolist()) == {1.0},
        V=as_matrix(V),
        V_t=as_matrix(V.T),
    )


def _nominal(coordinates: Coordinates, *entries: IntArray) -> Nominal:
    """Return the LQR of the least-squares plant as a point of the SDP. Its Riccati solution is the
    identity in conditioned coordinates; if that does not hold, the record is left empty."""
    plant, cost, n = coordinates.plant, coordinates.cost, len(coordinates.plant)
    value = plant.T @ plant + cost.T @ cost
    # Where that holds, the inputs' corner of `value` is the identity too.
    K = np.concatenate([unit := np.eye(n), -value[n:, :n]])
    if np.abs(value @ K - np.eye(len(K), n)).max() > 1e-6:
        return Nominal()
    powers = [plant @ K]
    while len(powers) < 20 and np.abs(powers[-1]).max() > 0.1:
        powers.append(powers[-1].dot(powers[-1]))
    y = new_vector(K.size + 1)
    y[: len(entries[0])], y[len(entries[0])] = K[entries], 1.0
    null = np.concatenate([powers[0], np.zeros((len(coordinates.uncertainty), n)), unit, cost @ K])
    stacked = np.concatenate(powers, axis=1).T
    return Nominal(
        y=y, null_t=as_matrix(null.T), doublings=len(powers), powers_t=as_matrix(stacked)
    )
