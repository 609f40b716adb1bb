"""What is asked of a controller: the weights of its stage cost, and its limits in plant units.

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
from ..util.arrays import Array, balance, frozen, real, root, shaped, weight
from .data import Equilibrium

MOST_FACES = 1000  # of a polytope; each is a block of the SDP, and a row at each step of a horizon
# A signal is centred on zero if its log reaches at least this share as far one way as the other,
# or if its origin is within this share of the log's range of zero.
_EVEN, _AT_ZERO = 0.5, 0.05
# An input counts as never negative if it dips below zero by less than this share of its peak, as
# the measured power of a heater does.
_ONE_SIDED = 0.05


@dataclass(frozen=True)
class Limits:
    """The limits on one signal v, whose ``symbol`` is x, y or u: ``v' S v <= 1``,
    ``low <= v <= high``, and a change of at most ``rate`` per step."""

    symbol: str
    S: Array | None
    factor: Array  # M, of full row rank, with M'M equal to S
    low: Array
    high: Array
    rate: Array | None
    mirrored: bool  # whether `low` was left out, and so is minus `high`
    logged: Array  # a row for each channel: its least and its largest value in the log, its origin

    @classmethod
    def free(cls, symbol: str, rows: Array, origin: Array) -> Self:
        """Return no limits yet, on a signal with these rows in the log and this origin."""
        columns, high = np.ascontiguousarray(rows.T), frozen(np.full(len(origin), np.inf))
        logged = np.array([np.fmin.reduce(columns, 1), np.fmax.reduce(columns, 1), origin]).T
        factor = np.zeros((0, len(origin)))
        return cls(symbol, None, factor, frozen(-high), high, None, True, logged)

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
            if mirrored:  # a state or an output whose upper limit is not positive gets no lower one
                low = frozen(np.array([-b if b > 0 or symbol == "u" else -np.inf for b in highs]))
            may_pin = symbol == "u" and not mirrored  # equal limits fix an input at that value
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
        if S is None:
            S, factor = self.S, self.factor
        else:
            S = frozen(weight("Su" if symbol == "u" else "Sx", S, size, singular=True))
            factor = root(S)
        return type(self)(symbol, S, factor, low, high, rate, mirrored, self.logged)

    def check_mirror(self) -> None:
        """Raise ``ValueError`` if the log speaks against taking minus an upper limit for the lower
        one: an input was never negative, or a signal that is not centred on zero lay below it."""
        for i, (least, most, origin) in enumerate(self.logged.tolist() if self.mirrored else ()):
            if self.low[i] > least:
                is_even = min(-least, most) >= _EVEN * max(-least, most)
                if not (is_even or abs(origin) <= _AT_ZERO * (most - least)):
                    raise self.ask_for_floor(i, f"in the log it goes down to {least:.4g}")
            if self.symbol == "u" and -least < _ONE_SIDED * most and isfinite(self.low[i]):
                raise self.ask_for_floor(i, f"in the log it is never below {least:.4g}")

    def ask_for_floor(self, channel: int, reason: str) -> ValueError:
        """Return the error for a mirrored lower limit that cannot be what the user meant."""
        v = self.symbol
        return MissingFloor(
            f"give {v}_min (--{v}-min), or -inf for no lower limit. {v}_max alone would also keep "
            f"{v}[{channel}] above {self.low[channel]:g}, but {reason}"
        )

    @cached_property
    def pattern(self) -> tuple[Any, ...]:
        """Which limits there are, whatever their sizes. Each is one block of the SDP."""
        pairs = zip(self.low.tolist(), self.high.tolist(), strict=True)
        rated = () if self.rate is None else np.isfinite(self.rate).tolist()
        return [isfinite(a) or isfinite(b) for a, b in pairs], rated, len(self.factor)

    @property
    def exist(self) -> bool:
        """Whether the signal's value is limited. A limit on its rate does not count."""
        return self.S is not None or bool(np.isfinite([self.low, self.high]).any())

    def box(self) -> Array:
        """Return the lowest and the highest value that each channel may take, (2, size)."""
        reach = np.full(len(self.high), np.inf)
        if self.S is not None:
            balanced, scale = balance(self.S)
            inverse = np.linalg.pinv(balanced, hermitian=True)
            bounded = np.abs(np.diag(inverse @ balanced) - 1) < 1e-9  # the axis is in S's range
            reach[bounded] = np.sqrt(np.diag(inverse)[bounded]) / scale[bounded]
        return np.array([np.maximum(self.low, -reach), np.minimum(self.high, reach)])

    def check_inside(self, centre: Array) -> None:
        """Raise ``ValueError`` unless this equilibrium is strictly inside the limits."""
        slack = np.minimum(self.high - centre, centre - self.low)
        is_outside = self.S is not None and centre.dot(self.S).dot(centre) >= 1
        if is_outside or min(slack.tolist()) <= 0:
            if self.mirrored and (below := np.flatnonzero(centre <= self.low)).size:
                raise self.ask_for_floor(below[0], f"the equilibrium is {centre[below[0]]:g}")
            raise ValueError(
                f"the equilibrium {self.symbol} = {centre} is not strictly inside the limits on "
                f"{self.symbol}, which are in plant units. A linear gain needs room on both sides: "
                "widen the limits or choose another equilibrium"
            )

    def use(self, v: Array, centre: Array) -> Array:
        """Return the share of the tightest limit that each row of v uses: 1 is on the limit."""
        e = v - centre
        share = np.maximum(e / (self.high - centre), e / (self.low - centre)).max(axis=-1)
        return np.maximum(share, np.linalg.norm(v @ self.factor.T, axis=-1))


class Polytope(NamedTuple):
    """The limits ``C x + D u <= b``. Each row is a *face*, and a bound of inf leaves it out."""

    C: Array
    D: Array
    b: Array

    @property
    def pattern(self) -> tuple[Any, ...]:
        """The faces, whatever their bounds. Each is one block of the SDP."""
        return self.C.tolist(), self.D.tolist(), np.isfinite(self.b).tolist()

    def slack(self, at: Equilibrium) -> Array:
        """Return ``b - C x - D u`` at an equilibrium, or raise unless all of it is positive."""
        slack = self.b - self.C @ at.x - self.D @ at.u
        if np.any(slack <= 0):
            raise ValueError(
                f"the equilibrium x = {at.x}, u = {at.u} is not strictly inside row "
                f"{slack.argmin()} of the polytope, which is in plant units. A linear gain needs "
                "room on both sides: raise b or choose another equilibrium"
            )
        return slack

    def faces(self, at: Equilibrium, *, with_inputs: bool) -> tuple[Array, Array]:
        """Return the rows of [C D] that involve the inputs, or the others, and their slack."""
        driven = self.D.any(axis=1)
        chosen = np.isfinite(self.b) & (driven if with_inputs else self.C.any(axis=1) & ~driven)
        return np.hstack([self.C, self.D])[chosen], self.slack(at)[chosen]


class Task(NamedTuple):
    """The checked weights and limits. Changing them takes no work on the data."""

    Q: Array
    R: Array
    polytope: Polytope | None
    states: Limits  # on the outputs, if the state is built from them
    inputs: Limits

    @property
    def limits(self) -> tuple[Limits, Limits]:
        return self.states, self.inputs

    @classmethod
    def free(cls, states: Limits, inputs: Limits, Q: ArrayLike, R: ArrayLike) -> Self:
        """Check the weights, and return a task without limits, from `Limits.free`."""
        Q = weight("Q", Q, len(states.high), singular=True, kind="definite or semidefinite")
        if not Q.any():
            signal = "output" if states.symbol == "y" else "state"
            raise ValueError(f"Q is zero; give at least one {signal} a positive weight")
        return cls(frozen(Q), frozen(weight("R", R, len(inputs.high))), None, states, inputs)

    @classmethod
    def on_outputs(cls, series: Series, Q: ArrayLike, R: ArrayLike) -> Self:
        """Return a task without limits on a log of outputs. The signals' ranges are taken from
        every logged row, so that they do not depend on the stride."""
        p, m, _ = series.shape
        outputs = Limits.free("y", series.y, series.mean[:p])
        return cls.free(outputs, Limits.free("u", series.u, series.mean[p : p + m]), Q, R)

    def weighed(self, Q: ArrayLike | None, R: ArrayLike | None) -> Self:
        """Return the task with the weights that are given replaced."""
        Q, R = self.Q if Q is None else Q, self.R if R is None else R
        return self.free(self.states, self.inputs, Q, R)._replace(polytope=self.polytope)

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
        polytope: Any = None,
    ) -> Self:
        """Return the task with the limits that are given replaced."""
        low, high = _either("min", x_min, y_min), _either("max", x_max, y_max)
        states = self.states.replaced(Sx, low, high)
        inputs = self.inputs.replaced(Su, u_min, u_max, du_max)
        faces = self.polytope if polytope is None else _polytope(polytope, states, inputs)
        return type(self)(self.Q, self.R, faces, states, inputs)

    def check_mirrors(self, before: "Task | None" = None) -> Self:
        """Raise ``ValueError`` where the data show that a lower limit must be given. Upper limits
        that are as they were ``before`` have been accepted already."""
        for old, new in zip((before or self).limits, self.limits, strict=True):
            if before is None or new.high is not old.high:
                new.check_mirror()
        return self


def check_measured(name: str, states: Limits) -> None:
    """Refuse the argument of this name if the state is built from outputs."""
    if states.symbol == "y":
        raise ValueError(
            f"{name} cannot be combined with Data.from_outputs, as a Tracker would ignore it. It "
            "needs measured states"
        )


def _either(side: str, on_x: Any, on_y: Any) -> Any:
    if on_x is not None and on_y is not None:
        raise ValueError(f"x_{side} and y_{side} are two names for one limit; give one")
    return on_y if on_x is None else on_x


def _channels(name: str, value: ArrayLike, size: int) -> Array:
    array = real(name, value, allow_inf=True)
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} must be one number or have shape ({size},), not {array.shape}")
    return frozen(array if array.shape == (size,) else array.repeat(size))


def _polytope(given: Any, states: Limits, inputs: Limits) -> Polytope:
    """Check a triple ``(C, D, b)``. None or 0 stands for a matrix of zeros."""
    check_measured("polytope", states)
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

    def matrix(name: str, value: Any, limits: Limits) -> Array:
        array, shape = real(name, 0.0 if value is None else value), (len(b), len(limits.high))
        if array.ndim == 0 and array == 0:
            array = np.zeros(shape)
        demand = f"{name} must be None or have shape {shape}, with a row for each number in b"
        return frozen(shaped(array, shape, demand))

    C = matrix("the polytope's C", given[0], states)
    return Polytope(C, matrix("the polytope's D", given[1], inputs), frozen(b.ravel()))
