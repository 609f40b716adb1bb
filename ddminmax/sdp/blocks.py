"""The linear matrix inequalities (LMIs), written down once and laid out for the kernels.

The unknowns are K = [H; L] with H symmetric, gamma, and the multipliers t >= 0. For a state x,
each block must be positive semidefinite:

    decrease  [ diag(H, 0) + sum_j t_j (V_j - E)   -[Th; U] K    0       ]
              [ *                                  H             -(C K)' ]
              [ *                                  *             gamma I ]
    state     H - x x'
    limits    I - M H M'  on the states,   [H, (M K)'; M K, I]  on the inputs and their rates

Th is the least-squares plant, U the uncertainty, C the cost's factor, E the noise bound and V_j
the weighted mean of v v' over the samples of multiplier j. docs/method.md derives them. The
invariant ellipsoid and its limits follow Kothare, Balakrishnan and Morari (1996), and the
multipliers of the data Xie, Berberich and Allgöwer.

The kernels keep all blocks in one flat vector, each as a padded square by rows, and their
coefficients in factored form. From step to step only the constant changes: it is
``limit_scale * constant - x x'``.
"""

from math import hypot
from typing import NamedTuple

import numpy as np

from ..compiled.dense import padded
from ..compiled.machine.memory import as_matrix, new_vector
from ..compiled.records import DECREASE, FIRST_LIMIT, WIDEST, Cone, Lmi, Term
from ..util.arrays import Array, identity
from .conditioning import Coordinates

# A constant and some pairs (U, V), which stand for ``constant + sum(U K V' + V K' U')``. The
# kernels add the terms in gamma, t and x themselves.
Block = tuple[Array, list[Term]]


class Disturbance(NamedTuple):
    """Noise during operation, with ``w w' <= G``. The rate is the share of each invariant
    ellipsoid that is set aside to absorb it (docs/online-noise.md)."""

    G: Array
    rate: float


def assemble(coordinates: Coordinates, limits: list[Array], disturbance: Disturbance | None) -> Lmi:
    """Return the LMIs with these limits, which are matrices M as in `limits.py`."""
    (n, channels), E = coordinates.plant.shape, coordinates.noise_term
    blocks = [
        _decrease(coordinates, disturbance),
        (np.zeros((n, n)), [_congruence(identity(n), channels)]),
        *(_limit(coordinates, M) for M in limits),
    ]
    cones, length = [], 0
    flat = new_vector(sum(padded(len(constant)) ** 2 for constant, _ in blocks))
    for constant, terms in blocks:
        place = {"size": len(constant), "stride": padded(len(constant)), "offset": length}
        cones.append(Cone(**place, terms=terms, term_count=len(terms)))
        square(flat, cones[-1])[:] = constant
        length += place["stride"] ** 2
    entry_row, entry_column = (np.arange(n) <= np.arange(channels)[:, None]).nonzero()
    disturbed = np.abs(blocks[DECREASE][0]).max()
    tightest = min((constant.max() for constant, _ in blocks[FIRST_LIMIT:]), default=1.0)
    return Lmi(
        n=n,
        m=channels - n,
        rows=len(E),
        core=len(entry_row) + 1,
        gamma_at=len(entry_row),
        length=length,
        cones=cones,
        cone_count=len(cones),
        constant=flat,
        noise=as_matrix(E),
        noisy=len(E) if E[n:].any() else n,
        entry_row=entry_row.copy(),
        entry_column=entry_column.copy(),
        to_state=as_matrix(coordinates.to_state),
        from_input=as_matrix(coordinates.from_input.T),
        inverse_input_cost=np.square(np.linalg.inv(coordinates.cost[n:, n:])).sum(),
        least_scale=disturbed**0.5,
        most_limit_scale=np.inf if disturbed else WIDEST / tightest,
    )


def square(flat: Array, cone: Cone) -> Array:
    """Return a view of one block of a flat vector."""
    whole = flat[cone.offset : cone.offset + cone.stride**2].reshape(cone.stride, cone.stride)
    return whole[: cone.size, : cone.size]


def _decrease(coordinates: Coordinates, disturbance: Disturbance | None) -> Block:
    """Under online noise, the first H becomes ``H - G / rate`` and the second ``(1 - rate) H``."""
    n, channels = coordinates.plant.shape
    rows = len(coordinates.noise_term)
    rate = disturbance.rate if disturbance else 0.0
    middle = (1 - rate) / 2 * identity(channels)[:n]
    U = np.concatenate([-coordinates.plant, -coordinates.uncertainty, middle, -coordinates.cost])
    constant, unit = np.zeros((len(U), len(U))), identity(len(U))
    if disturbance:
        G = coordinates.to_state @ disturbance.G @ coordinates.to_state.T
        constant[:n, :n] = -(G + G.T) / (2 * rate)
    return constant, [_term(U, unit[:, rows : rows + n]), _congruence(unit[:, :n], channels)]


def _limit(coordinates: Coordinates, M: Array) -> Block:
    """Return the block of ``|M x| <= 1`` or, if M is wider, of ``|M [x; u]| <= 1``. M is scaled
    to unit norm, so that the size of the limit stands in the constant alone."""
    n, channels = coordinates.plant.shape
    is_on_states = M.shape[1] == n
    M = M @ (coordinates.from_state if is_on_states else coordinates.from_both)
    norm = hypot(*M[0]) if len(M) == 1 else float(np.linalg.svd(M, compute_uv=False)[0])
    bound = max(norm, 1e-100) ** -2  # a limit too wide to square is tightened to one that is not
    if is_on_states:
        return bound * identity(len(M)), [_congruence(M / norm, channels, sign=-1.0)]
    U = np.concatenate([identity(channels)[:n] / 2, M / norm])
    return np.diag([0.0] * n + [bound] * len(M)), [_term(U, identity(len(U))[:, :n])]


def _congruence(J: Array, channels: int, sign: float = 1.0) -> Term:
    """Return the term ``sign J H J'``."""
    on_L = np.zeros((len(J), channels - J.shape[1]))
    return _term(np.concatenate([sign / 2 * J, on_L], axis=1), J)


def _term(U: Array, V: Array) -> Term:
    """Return ``U K V' + V K' U'``, without the rows of zeros at the ends of U and V."""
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
