"""Free moves under online noise: its bound, and the region that they settle in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...horizon.noise import Invariant, find_invariant, is_invariant
from ...problem.region import Region
from ...util.arrays import Array, balance, real
from ..online import WIDER
from .law import RegulatorLaw


class NoiseBound(NamedTuple):
    """The online noise, ``w' G^-1 w <= 1``, and an ellipsoid that a law keeps under it."""

    G: Array
    invariant: Invariant

    def region(self, centre: Array) -> Region:
        balanced, scale = balance(self.invariant.H)
        return Region(centre, np.linalg.inv(balanced) / scale / scale[:, None], WIDER)


def noise_bound(law: RegulatorLaw, G: Array, stored: Sequence[Array] | None) -> NoiseBound:
    """Find the invariant ellipsoid, or check a ``stored`` one and raise ``ValueError`` if it
    fails."""
    if stored is not None:
        invariant = Invariant(*(real("the settling region", array) for array in stored))
        if not is_invariant(law.plants, law.gain, G, invariant):
            raise ValueError("the law's settling region fails its certificate")
        return NoiseBound(G, invariant)
    if found := find_invariant(law.plants, law.gain, G):
        return NoiseBound(G, found)
    raise SolverError(
        "on the worst plant, the fixed gain is too near to instability for a bound on what online "
        "noise does. Record more samples, or give each state more weight"
    )
