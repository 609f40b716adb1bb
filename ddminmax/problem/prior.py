"""What is known of the plant before the experiment: some columns of [A B], each within a ball."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..identify.least_squares import column_size
from ..util.arrays import Array, IntArray, real, shaped
from ..util.readonly import ReadOnly
from .data import Data, deviations
from .minimax import WeightedRows

# A radius is raised to at least the first share of its column's norm, and the second share of the
# noise radius over the signal's size. A smaller one would make the SDP too ill-conditioned.
_OF_COLUMN, _OF_NOISE = 1e-12, 1e-6


@dataclass(eq=False, kw_only=True)
class Prior(ReadOnly):
    """Columns of A and B that are known: each is right to within ``radius``, in the 2-norm.

    Args:
        A, B: (n, n) and (n, m); either may be left out. A column of NaN is not known.
        radius: One number, or one for each column of the matrices that are given, A's first.
    """

    A: Any = None
    B: Any = None
    radius: Any
    _instead = "build a new Prior"

    def __post_init__(self) -> None:
        if self.A is None and self.B is None:
            raise ValueError("a Prior needs A, B or both")
        for name in ("A", "B"):
            if (matrix := getattr(self, name)) is not None:
                self._fix(**{name: real(f"the prior's {name}", matrix, allow_nan=True)})
        self._fix(radius=real("the prior's radius", self.radius))
        if self.radius.ndim > 1 or np.any(self.radius < 0):
            raise ValueError(
                f"the prior's radius must be at least 0, and one number or one for each column: "
                f"{self.radius}"
            )


class KnownColumns(NamedTuple):
    """The knowledge ``|[A B] z - value| <= radius``, by rows. A prior's z are unit vectors."""

    z: Array
    values: Array
    radii: Array

    @property
    def places(self) -> IntArray:
        """The index in [A B] of each column of a prior."""
        return self.z.argmax(axis=1)

    def name(self, index: int) -> str:
        place, n = self.places[index], self.values.shape[1]
        return f"column {place} of A" if place < n else f"column {place - n} of B"

    def misses(self, plant: Array) -> Array:
        """Return the known values less those of this plant, a row for each column."""
        return self.values - self.z @ plant.T

    def as_rows(self, plant: Array, whitening: Array, to_ball: Array) -> WeightedRows:
        """Return the columns as further rows for `minimax`, whose shift moves this plant."""
        shapes = np.linalg.inv(to_ball) / self.radii[:, None, None]
        return WeightedRows(self.z @ whitening.T, self.misses(plant) / self.radii[:, None], shapes)


def columns_of(prior: Prior, data: Data, noise_radius: float) -> KnownColumns:
    """Check a prior, and raise each radius to the least that the solver can resolve."""
    if not isinstance(prior, Prior):
        raise ValueError(f"prior must be a ddminmax.Prior, not {type(prior).__name__}")
    n, places, parts = data.n, [], []
    for name, matrix, first, width in (("A", prior.A, 0, n), ("B", prior.B, n, data.m)):
        if matrix is not None:
            places.append(first + np.arange(width))
            demand = f"the prior's {name} must have shape {n, width}"
            parts.append(shaped(matrix, (n, width), demand).T)
    place = np.concatenate(places)
    if prior.radius.size not in (1, len(place)):
        raise ValueError(
            f"the prior's radius must be one number or {len(place)}, one for each column, not "
            f"{prior.radius.size}"
        )
    values, size = np.vstack(parts), column_size(deviations(data)[0])[place]
    least = np.maximum(_OF_COLUMN * np.linalg.norm(values, axis=1), 1e-150)
    least = np.maximum(least, _OF_NOISE * noise_radius / np.where(size > 0, size, 1.0))
    every = KnownColumns(np.eye(n + data.m)[place], values, np.maximum(prior.radius, least))
    unknown = np.isnan(values)
    if len(partly := np.flatnonzero(unknown.any(axis=1) & ~unknown.all(axis=1))):
        raise ValueError(
            f"the prior's {every.name(partly[0])} is partly NaN; a column is known as a whole, or "
            "not at all"
        )
    if unknown.all():
        raise ValueError("every column of the prior is NaN; leave the prior out")
    return KnownColumns._make(field[~unknown[:, 0]] for field in every)
