"""Limits on one signal, the states or the inputs, in plant units."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..util.arrays import Array, balance, frozen, real, root, weight

# Limits are tightened by this share, so that rounding in u = F x cannot cross them.
TIGHTENING = 1e-10


@dataclass(frozen=True)
class Limits:
    """``v' S v <= 1`` and ``low <= v <= high`` on the signal v called ``symbol``, and at most
    ``rate`` from one step's v to the next."""

    symbol: str
    S: Array | None
    low: Array
    high: Array
    rate: Array | None = None
    mirrored: bool = False  # whether `low` was left to follow `high`

    @classmethod
    def free(cls, symbol: str, size: int) -> Self:
        high = np.full(size, np.inf)
        return cls(symbol, None, frozen(-high), frozen(high), mirrored=True)

    def but(self, S: Any = None, low: Any = None, high: Any = None, rate: Any = None) -> Self:
        """Return these limits with those that are given checked and replaced."""
        symbol, size, mirrored = self.symbol, len(self.high), self.mirrored and low is None
        high = self.high if high is None else _channels(f"{symbol}_max", high, size)
        low = self.low if low is None else _channels(f"{symbol}_min", low, size)
        low = frozen(-high) if mirrored else low
        pinned = (low == high) & np.isfinite(low) & (symbol == "u" and not mirrored)
        if np.any((low >= high) & ~pinned):
            floor = "positive" if mirrored else f"above {symbol}_min"
            raise ValueError(f"{symbol}_max must be {floor}; use inf to leave a channel free")
        name = "Su" if symbol == "u" else "Sx"
        S = self.S if S is None else frozen(weight(name, S, size, singular=True))
        rate = self.rate if rate is None else _channels(f"d{symbol}_max", rate, size)
        if rate is not None and np.any(rate <= 0):
            raise ValueError(f"d{symbol}_max must be positive; use inf to leave a channel free")
        rate = rate if rate is not None and np.isfinite(rate).any() else None
        return type(self)(symbol, S, low, high, rate, mirrored)

    @property
    def pattern(self) -> tuple[Any, ...]:
        """Which limits there are, whatever their sizes. Each is one block of the SDP."""
        bounded = np.isfinite(self.low) | np.isfinite(self.high)
        rated = () if self.rate is None else np.isfinite(self.rate).tolist()
        return bounded.tolist(), rated, 0 if self.S is None else len(root(self.S))

    @property
    def exist(self) -> bool:
        return self.S is not None or bool(np.isfinite([self.low, self.high]).any())

    def box(self) -> Array:
        """Return the lowest and the highest value that each channel may take, (2, size)."""
        reach = np.full(len(self.high), np.inf)
        if self.S is not None:
            balanced, scale = balance(self.S)
            inverse = np.linalg.pinv(balanced, hermitian=True)
            bounded = np.abs(np.diag(inverse @ balanced) - 1) < 1e-9
            reach[bounded] = np.sqrt(np.diag(inverse)[bounded]) / scale[bounded]
        return np.array([np.maximum(self.low, -reach), np.minimum(self.high, reach)])

    def around(self, centre: Array) -> list[Array]:
        """Return matrices M such that ``|M e| <= 1`` for each keeps ``centre + e`` inside."""
        room = self.room(centre)
        unit = np.eye(len(room))
        rows = [unit[[i]] / room[i] for i in np.flatnonzero(np.isfinite(room))]
        if self.S is not None and self.S.any():
            rows.append(_recentred(root(self.S), centre))
        return [M * (1 + TIGHTENING) for M in rows]

    def room(self, centre: Array) -> Array:
        """Return each channel's distance to its nearer limit, which must be positive."""
        room = np.minimum(self.high - centre, centre - self.low)
        if room.min() <= 0 or (self.S is not None and centre @ self.S @ centre >= 1):
            raise ValueError(
                f"the equilibrium {self.symbol} = {centre} is not strictly inside the limits on "
                f"{self.symbol}, which are in plant units. A linear gain needs room on both sides: "
                "widen the limits or choose another equilibrium"
            )
        return room

    def ellipsoid_use(self, v: Array) -> Array:
        """Return ``sqrt(v' S v)`` for each row of v."""
        if self.S is None:
            return np.zeros(v.shape[:-1])
        return np.sqrt(np.maximum(np.einsum("...i,ij,...j", v, self.S, v), 0.0))

    def use(self, v: Array, centre: Array) -> Array:
        """Return the share of the tightest limit that each row uses: 1 is on the limit."""
        return np.maximum(self._channel_use(v - centre, centre), self.ellipsoid_use(v))

    def _channel_use(self, e: Array, centre: Array) -> Array:
        return np.maximum(e / (self.high - centre), e / (self.low - centre)).max(axis=-1)


def _channels(name: str, value: ArrayLike, size: int) -> Array:
    array = real(name, value, allow_inf=True)
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} must be one number or have shape ({size},), not {array.shape}")
    return frozen(np.broadcast_to(array, size).copy())


def _recentred(M: Array, centre: Array) -> Array:
    """Return N such that ``|N e| <= 1`` implies ``|M (centre + e)| <= 1``.

    With c = M centre, the S-procedure at the multiplier 1 - |c| allows a radius of 1 - |c| along
    c, which is all the room there is, and sqrt(1 - |c|) across it.
    """
    c = M @ centre
    offset = float(np.linalg.norm(c))
    if offset == 0:
        return M
    along = np.outer(c / offset, c / offset @ M)
    return along / (1 - offset) + (M - along) / np.sqrt(1 - offset)
