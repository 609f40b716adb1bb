"""An ellipsoid of states, such as the invariant set of an answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..util.arrays import Array, balance, real
from ..util.readonly import ReadOnly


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
