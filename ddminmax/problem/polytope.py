"""Limits that couple channels: ``C x + D u <= b``, in plant units."""

from typing import Any, NamedTuple

import numpy as np

from ..util.arrays import Array, frozen, real
from .data import Data, Equilibrium

MOST_FACES = 1000  # each is a block of the SDP, and a row at each step of a horizon


class Polytope(NamedTuple):
    """One *face* per row. A bound of inf leaves its face out."""

    C: Array
    D: Array
    b: Array

    @property
    def pattern(self) -> tuple[Any, ...]:
        """The faces, whatever their bounds. Each is one block of the SDP."""
        return self.C.tolist(), self.D.tolist(), np.isfinite(self.b).tolist()

    def slack(self, at: Equilibrium) -> Array:
        """Return what an equilibrium leaves of each bound, which must be positive."""
        room = self.b - self.C @ at.x - self.D @ at.u
        if np.any(room <= 0):
            raise ValueError(
                f"the equilibrium x = {at.x}, u = {at.u} is not strictly inside row "
                f"{room.argmin()} of the polytope, which is in plant units. A linear gain needs "
                "room on both sides: raise b or choose another equilibrium"
            )
        return room

    def faces(self, at: Equilibrium, *, with_inputs: bool) -> tuple[Array, Array]:
        """Return the rows of [C D] that involve the inputs, or the others; and their room."""
        driven = self.D.any(axis=1)
        chosen = np.isfinite(self.b) & (driven if with_inputs else self.C.any(axis=1) & ~driven)
        return np.hstack([self.C, self.D])[chosen], self.slack(at)[chosen]

    def use(self, x: Array, u: Array, at: Equilibrium, *, with_inputs: bool) -> float:
        """Return the largest share of those faces' room that any row of x and u uses."""
        rows, room = self.faces(at, with_inputs=with_inputs)
        return float((np.hstack([x - at.x, u - at.u]) @ rows.T / room).max(initial=0.0))


def polytope_of(given: Any, data: Data) -> Polytope:
    """Check a triple ``(C, D, b)``; None stands for no faces."""
    if given is None:
        return Polytope(*(frozen(np.zeros(shape)) for shape in ((0, data.n), (0, data.m), 0)))
    if not isinstance(given, tuple | list) or len(given) != 3:
        raise ValueError("polytope must be a triple (C, D, b), for C x + D u <= b")
    b = np.atleast_1d(real("the polytope's b", given[2], allow_inf=True))
    if b.size != len(b):
        raise ValueError(f"the polytope's b must have one number per row, not shape {b.shape}")
    if len(b) > MOST_FACES:
        raise ValueError(
            f"the polytope may have at most {MOST_FACES:,} rows, not {len(b):,}. Drop those that "
            "the others imply, or give a round set as Sx or Su"
        )
    C, D = _matrix("C", given[0], len(b), data.n), _matrix("D", given[1], len(b), data.m)
    return Polytope(C, D, frozen(b.ravel()))


def _matrix(name: str, value: Any, rows: int, columns: int) -> Array:
    array = real(f"the polytope's {name}", 0.0 if value is None else value)
    if array.ndim == 0 and array == 0:
        array = np.zeros((rows, columns))
    is_flat = array.ndim < 2 and 1 in (rows, columns) and array.size == rows * columns
    if array.shape != (rows, columns) and not is_flat:
        raise ValueError(
            f"the polytope's {name} must be None or have shape {rows, columns}, with a row for "
            f"each number in b, not {array.shape}"
        )
    return frozen(array.reshape(rows, columns))
