"""Limits on one signal, the states or the inputs, in plant units.

If only an upper limit is given, the lower one *mirrors* it: u_max=2 means -2 <= u <= 2. That is
wrong for a heater or a tank level, so a mirrored limit is checked against the log.
"""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MissingFloor
from ..identify.series import Series
from ..util.arrays import Array, balance, frozen, real, root, weight

# A signal is centred on zero if its log reaches at least this share as far one way as the other,
# or if its origin is within this share of the log's range of zero.
_EVEN, _AT_ZERO = 0.5, 0.05
# An input counts as never negative if it dips below zero by less than this share of its peak.
_ONE_SIDED = 0.05


@dataclass(frozen=True)
class Limits:
    """``v' S v <= 1`` and ``low <= v <= high`` on the signal v called ``symbol``, and at most
    ``rate`` from one step's v to the next."""

    symbol: str
    S: Array | None
    low: Array
    high: Array
    rate: Array | None = None
    mirrored: bool = False  # whether `low` was left out, and so is minus `high`
    logged: tuple[float, ...] = ()  # each channel's least value in the log
    highest_mirror: tuple[float, ...] = ()  # the highest mirrored `low` that suits the log

    @classmethod
    def free(cls, symbol: str, rows: Array, origin: Array) -> Self:
        """Return no limits yet, on a signal with these rows in the log and this origin."""
        columns, high = np.ascontiguousarray(rows.T), np.full(len(origin), np.inf)
        least, most, highest = np.fmin.reduce(columns, 1), np.fmax.reduce(columns, 1), []
        for a, b, rest in zip(least.tolist(), most.tolist(), origin.tolist(), strict=True):
            is_centred = min(-a, b) >= _EVEN * max(-a, b) or abs(rest) <= _AT_ZERO * (b - a)
            is_one_sided = symbol == "u" and -a < _ONE_SIDED * b
            highest.append(-np.inf if is_one_sided else np.inf if is_centred else a)
        logged = tuple(least.tolist()), tuple(highest)
        return cls(symbol, None, frozen(-high), frozen(high), None, True, *logged)

    def replaced(self, S: Any = None, low: Any = None, high: Any = None, rate: Any = None) -> Self:
        """Return these limits with those that are given checked and replaced. A loop may call it
        at every step, so it redoes no work on the others."""
        if S is None and low is None and high is None and rate is None:
            return self
        symbol, size, mirrored = self.symbol, len(self.high), self.mirrored and low is None
        if low is None and high is None:
            low, high = self.low, self.high
        else:
            high = self.high if high is None else _channels(f"{symbol}_max", high, size)
            low = self.low if low is None else _channels(f"{symbol}_min", low, size)
            highs = high.tolist()  # a few numbers are quicker without NumPy
            if mirrored:  # a state or an output whose upper limit is not positive gets none
                low = frozen(np.array([-b if b > 0 or symbol == "u" else -np.inf for b in highs]))
            may_pin = symbol == "u" and not mirrored
            pairs = zip(low.tolist(), highs, strict=True)
            if not all(a < b or (may_pin and a == b and isfinite(a)) for a, b in pairs):
                is_alone = mirrored and symbol == "u"
                floor = "positive, unless u_min is given" if is_alone else f"above {symbol}_min"
                raise ValueError(f"{symbol}_max must be {floor}; use inf to leave a channel free")
        if rate is not None:
            rate = _channels(f"d{symbol}_max", rate, size)
            if rate.min() <= 0:
                raise ValueError(f"d{symbol}_max must be positive; use inf to leave a channel free")
        rate = self.rate if rate is None else rate if rate.min() < np.inf else None
        logged = self.logged, self.highest_mirror
        if S is None:
            limits = type(self)(symbol, self.S, low, high, rate, mirrored, *logged)
            vars(limits)["factor"] = self.factor
            return limits
        S = frozen(weight("Su" if symbol == "u" else "Sx", S, size, singular=True))
        return type(self)(symbol, S, low, high, rate, mirrored, *logged)

    def check_mirror(self) -> None:
        """Raise ``ValueError`` if the log speaks against taking minus an upper limit for the lower
        one: an input was never negative, or a signal that is not centred on zero lay below it."""
        for i, low in enumerate(self.low.tolist() if self.mirrored else ()):
            if low > self.highest_mirror[i]:
                goes = "goes down to" if self.logged[i] < low else "is never below"
                raise self.ask_for_floor(i, f"in the log it {goes} {self.logged[i]:.4g}")

    def ask_for_floor(self, channel: int, reason: str) -> ValueError:
        """Return the error for a mirrored lower limit that cannot be what the user meant."""
        v = self.symbol
        return MissingFloor(
            f"give {v}_min (--{v}-min), or -inf for no lower limit. {v}_max alone would also keep "
            f"{v}[{channel}] above {self.low[channel]:g}, but {reason}"
        )

    @cached_property
    def factor(self) -> Array:
        """M, of full row rank, with M'M equal to S."""
        return np.zeros((0, len(self.high))) if self.S is None else root(self.S)

    @cached_property
    def pattern(self) -> tuple[Any, ...]:
        """Which limits there are, whatever their sizes. Each is one block of the SDP."""
        pairs = zip(self.low.tolist(), self.high.tolist(), strict=True)
        rated = () if self.rate is None else np.isfinite(self.rate).tolist()
        return [isfinite(a) or isfinite(b) for a, b in pairs], rated, len(self.factor)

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

    def slack(self, centre: Array) -> Array:
        """Return each channel's distance to its nearer limit, which must be positive."""
        room = np.minimum(self.high - centre, centre - self.low)
        if min(room.tolist()) <= 0 or (self.S is not None and centre.dot(self.S).dot(centre) >= 1):
            if self.mirrored and (below := np.flatnonzero(centre <= self.low)).size:
                raise self.ask_for_floor(below[0], f"the equilibrium is {centre[below[0]]:g}")
            raise ValueError(
                f"the equilibrium {self.symbol} = {centre} is not strictly inside the limits on "
                f"{self.symbol}, which are in plant units. A linear gain needs room on both sides: "
                "widen the limits or choose another equilibrium"
            )
        return room

    def use(self, v: Array, centre: Array) -> Array:
        """Return the share of the tightest limit that each row uses: 1 is on the limit."""
        e = v - centre
        share = np.maximum(e / (self.high - centre), e / (self.low - centre)).max(axis=-1)
        if self.S is None:
            return share
        return np.maximum(share, np.linalg.norm(v @ self.factor.T, axis=-1))


def _channels(name: str, value: ArrayLike, size: int) -> Array:
    array = real(name, value, allow_inf=True)
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} must be one number or have shape ({size},), not {array.shape}")
    return frozen(array if array.shape == (size,) else array.repeat(size))


class Task(NamedTuple):
    Q: Array
    R: Array
    states: Limits  # on the outputs, if the state is built from them
    inputs: Limits

    @property
    def limits(self) -> tuple[Limits, Limits]:
        return self.states, self.inputs

    @classmethod
    def free(cls, states: Limits, inputs: Limits, Q: ArrayLike, R: ArrayLike) -> Self:
        """Return a task without limits, from `Limits.free`."""
        Q = weight("Q", Q, len(states.high), singular=True, kind="definite or semidefinite")
        if not Q.any():
            signal = "output" if states.symbol == "y" else "state"
            raise ValueError(f"Q is zero; give at least one {signal} a positive weight")
        return cls(Q, weight("R", R, len(inputs.high)), states, inputs)

    @classmethod
    def on_outputs(cls, series: Series, Q: ArrayLike, R: ArrayLike) -> Self:
        """Return a task without limits on a log of outputs. The signals' ranges are taken from
        every logged row, so that they do not depend on the stride."""
        p, m, _ = series.shape
        outputs = Limits.free("y", series.y, series.usual[:p])
        return cls.free(outputs, Limits.free("u", series.u, series.usual[p : p + m]), Q, R)

    def weighed(self, Q: ArrayLike | None, R: ArrayLike | None) -> Self:
        """Return the task with the weights that are given replaced."""
        Q, R = self.Q if Q is None else Q, self.R if R is None else R
        return self.free(self.states, self.inputs, Q, R)

    def limited(
        self,
        *,
        Su: Any = None,
        Sx: Any = None,
        u_max: Any = None,
        u_min: Any = None,
        du_max: Any = None,
        x_max: Any = None,
        x_min: Any = None,
        y_max: Any = None,
        y_min: Any = None,
    ) -> Self:
        """Return the task with the limits that are given replaced."""
        states = self.states.replaced(
            Sx, _either("min", x_min, y_min), _either("max", x_max, y_max)
        )
        return type(self)(self.Q, self.R, states, self.inputs.replaced(Su, u_min, u_max, du_max))

    def check_mirrors(self, before: "Task | None" = None) -> Self:
        """Raise ``ValueError`` where the data show that a lower limit must be given. Upper limits
        that are as they were ``before`` have been accepted already."""
        earlier = before or self
        for old, new in ((earlier.states, self.states), (earlier.inputs, self.inputs)):
            if before is None or new.high is not old.high:
                new.check_mirror()
        return self

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of `Problem` that give this task. Those left out are None."""
        x, u = self.states, self.inputs
        given = {"Q": self.Q, "R": self.R, "Su": u.S, "Sx": x.S, "du_max": u.rate}
        for name, limits in (("x", x), ("u", u)):
            given[f"{name}_max"] = limits.high
            given[f"{name}_min"] = None if limits.mirrored else limits.low
        return given


def _either(side: str, on_x: ArrayLike | None, on_y: ArrayLike | None) -> ArrayLike | None:
    if on_x is not None and on_y is not None:
        raise ValueError(f"x_{side} and y_{side} are two names for one limit; give one")
    return on_y if on_x is None else on_x
