"""The geometry of ellipsoids: a `Region` of states, and a noise set ``w w' <= G``.

A noise set's G may be singular. It then allows no noise in the directions of its null space, which
are called *exact*.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..identify.least_squares import to_unit_ball
from ..util.arrays import Array, balance, is_positive_diagonal, real
from ..util.readonly import ReadOnly

_ZERO = 1e-14  # an eigenvalue below this is zero, once the matrix is scaled to a unit diagonal
_SLACK = 1e4  # an exact direction may miss by this many times the rounding error of the fit


@dataclass(eq=False)
class Region(ReadOnly):
    """The states with ``(x - centre)' P (x - centre) <= level``, in plant units."""

    centre: Array
    P: Array
    level: float
    _instead = "build a new Region"

    def __post_init__(self) -> None:
        # These are copies, so that the caller's own arrays stay writable.
        self._fix(centre=np.array(self.centre, float), P=np.array(self.P, float))

    @property
    def extent(self) -> Array:
        """How far the region reaches from its centre along each state, (n,)."""
        balanced, scale = balance(self.P)
        return np.sqrt(self.level * np.diag(np.linalg.inv(balanced))) / scale

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Test one state (n,), or each row of (N, n)."""
        states = np.atleast_1d(real("x", x))
        if states.shape[-1] != len(self.centre):
            raise ValueError(f"x must have {len(self.centre)} columns, not shape {states.shape}")
        error = states - self.centre
        return np.einsum("...i,ij,...j", error, self.P, error) <= self.level


def is_singular(G: Array) -> bool:
    return not is_positive_diagonal(G) and bool(np.linalg.eigvalsh(balance(G)[0])[0] < _ZERO)


def axes_of(G: Array) -> tuple[Array, Array]:
    """Return D of full column rank with ``D D' = G``, and the exact directions as rows."""
    balanced, scale = balance(G)
    unit, noisy = np.eye(len(G)), np.diag(G) > 0
    values, vectors = np.linalg.eigh(balanced[noisy][:, noisy])
    vectors, wide = unit[:, noisy] @ vectors, values >= _ZERO
    factor = scale[:, None] * vectors[:, wide] * np.sqrt(values[wide])
    return factor, np.vstack([unit[~noisy], vectors[:, ~wide].T]) / scale


def least_radius(G: Array) -> float:
    """Return the shortest semi-axis that is not zero; zero if there is none."""
    factor = axes_of(G)[0]
    return float(np.linalg.svd(factor, compute_uv=False)[-1]) if factor.size else 0.0


def exact_rows(G: Array, rounding: Array) -> Array:
    """Return the exact directions, scaled so that a miss of up to one counts as rounding."""
    rows = axes_of(G)[1]
    return rows / (_SLACK * np.abs(rows) @ rounding)[:, None]


def to_ball(G: Array, rounding: Array) -> Array:
    """Return a square matrix that maps the ellipsoid to the unit ball. In its exact directions,
    it is first thickened to allow for rounding errors."""
    if is_positive_diagonal(G):
        return np.diag(G.diagonal() ** -0.5)
    if not is_singular(G):
        return to_unit_ball(G)
    scale = balance(G)[1]
    noisy = np.linalg.pinv(axes_of(G)[0] / scale[:, None]) / scale
    return np.vstack([noisy, exact_rows(G, rounding)])


def projected(G: Array, rows: Array) -> Array:
    """Project each row on to the range of G, which removes its part in the exact directions."""
    exact = axes_of(G)[1]
    exact /= np.linalg.norm(exact, axis=1, keepdims=True)
    return rows - rows @ exact.T @ np.linalg.pinv(exact).T
