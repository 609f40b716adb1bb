"""The blocks as the kernels take them, laid out once per controller.

All blocks share one flat vector, each as a padded square by rows. Their coefficients stay in
factored form. Per step only the constant moves: it is ``limit_scale * constant - x x'``.
"""

import numpy as np

from ..compiled.dense import padded
from ..compiled.machine.memory import as_matrix, new_matrix, new_vector
from ..compiled.records import DECREASE, FIRST_LIMIT, WIDEST, Cone, Lmi, Term
from ..util.arrays import Array
from .blocks import Block
from .conditioning import Coordinates


def assemble(coordinates: Coordinates, blocks: list[Block]) -> Lmi:
    n, channels = coordinates.plant.shape
    entry_row, entry_column = (np.arange(n) <= np.arange(channels)[:, None]).nonzero()
    cones, constant = _lay_out(blocks)
    rows = n + len(coordinates.uncertainty)
    full = coordinates.full_noise
    E = np.diag(coordinates.noise) if full is None else full
    noise = new_matrix(rows, rows)
    noise[: len(E), : len(E)] = E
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
        noisy=len(E),
        entry_row=entry_row.copy(),
        entry_column=entry_column.copy(),
        to_state=as_matrix(coordinates.to_state),
        from_input=as_matrix(coordinates.from_input.T),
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
