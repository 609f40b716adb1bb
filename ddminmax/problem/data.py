"""Measured transitions of the plant."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ShortLog
from ..identify.arx import Arx, fit_arx
from ..identify.copies import originals
from ..identify.fits import Evidence
from ..identify.series import MAX_LAGGED, Lags, Series, Windows, at_rest, shift_rows
from ..identify.signs import are_excited, check_excitation
from ..util.arrays import Array, IntArray, count, frozen, real, vector
from ..util.readonly import ReadOnly
from .experiments import experiments_in

MAX_SAMPLES = 2_000_000
MAX_CHANNELS = 128  # measured states and inputs together; a state from outputs has `MAX_LAGGED`


class Equilibrium(NamedTuple):
    """A state ``x`` (n,) that the input ``u`` (m,) holds still, in plant units."""

    x: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Lagging:
    """How a state was built from past outputs and inputs."""

    evidence: Evidence
    lags: Lags
    stride: int
    averages: bool = False  # whether an output is the mean of its stride's rows

    @cached_property
    def assumed(self) -> int:
        """The rows at rest that are assumed before the log begins. A step test needs them if its
        input has finished moving before the first regression window is full."""
        return 0 if are_excited(self._logged_windows) else 2 * (max(self.lags) + 1) * self.stride

    @cached_property
    def windows(self) -> Windows:
        if not self.assumed:
            return self._logged_windows
        return self._windows_of(self.evidence.series.after_rest(self.assumed))

    @cached_property
    def _logged_windows(self) -> Windows:
        return self._windows_of(self.evidence.series)

    def _windows_of(self, series: Series) -> Windows:
        series = series.with_means(self.stride if self.averages else 1)
        return series.windows(self.lags, self.stride)

    @cached_property
    def model(self) -> Arx:
        return fit_arx(self.windows, self.lags)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lagging, (self.evidence, self.lags, self.stride, self.averages)

    @property
    def p(self) -> int:
        return self.evidence.logged.shape[0]


class Data(ReadOnly):
    """Transitions ``x[i], u[i] -> x_next[i]``, one row per sample. The arrays are copied.

    Args:
        x: States, (T, n).
        u: Inputs, (T, m). A single channel may be flat.
        x_next: The states one step later, (T, n).
        origin: The equilibrium ``(x, u)`` around which the plant is linear; zero by default.

    >>> Data.from_trajectory([1.0, 0.7, 0.1, 0.4], [0.2, -0.3, 0.3])
    Data(T=3, n=1, m=1)
    """

    x: Array
    u: Array
    x_next: Array
    origin: Equilibrium
    T: int
    n: int
    m: int
    _instead = "build a new Data with that value"
    p: int
    experiments: tuple[int, ...]
    lagging: Lagging | None = None

    def __init__(
        self,
        x: ArrayLike,
        u: ArrayLike,
        x_next: ArrayLike,
        *,
        origin: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self._fix(x=_rows("x", x), u=_rows("u", u), x_next=_rows("x_next", x_next))
        if self.x.shape != self.x_next.shape or len(self.u) != len(self.x):
            raise ValueError(
                f"x, u and x_next must have shapes (T, n), (T, m) and (T, n), not {self.x.shape}, "
                f"{self.u.shape} and {self.x_next.shape}. Give one row per sample, and transpose "
                "an array that has time along its columns"
            )
        self._fix(T=len(self.x), n=self.x.shape[1], m=self.u.shape[1])
        _check_size(self.T, self.n, self.m)
        self._fix(p=self.n, experiments=(self.T,))
        self._fix(origin=equilibrium("origin", origin, self.n, self.m))

    @classmethod
    def from_trajectory(
        cls, X: ArrayLike, U: ArrayLike, *, origin: tuple[ArrayLike, ArrayLike] | None = None
    ) -> Self:
        """Take one experiment: states (T+1, n), and inputs (T, m) or (T+1, m). Or take several, as
        ``[X1, X2], [U1, U2]``."""
        parts = [_transitions(which, *pair) for which, pair in experiments_in(X=X, U=U)]
        data = cls(*_joined(("X", "U", "X"), parts), origin=origin)
        set_experiments(data, [len(x) for x, _, _ in parts])
        return data

    @staticmethod
    def from_outputs(
        Y: ArrayLike,
        U: ArrayLike,
        lags: int | tuple[int, int] | None = None,
        *,
        stride: int | None = None,
        disturbances: ArrayLike | None = None,
        average: bool = False,
    ) -> "Data":
        """Take one experiment, or lists of several, on a plant whose state is not measured.

        The state is ``[y(t) ... y(t-ny+1), u(t-1) ... u(t-nu+1)]``, and the origin is the fitted
        equilibrium nearest the log's mean. Gross outliers are left out.

        Args:
            Y: Outputs, (N, p). NaN marks a missing one.
            U: Inputs, (N, m) or (N-1, m). A row's input acts from that row until the next.
            lags: ``(ny, nu)``, or one number for both. Dead time takes more of the second. By
                default they are chosen from the data.
            stride: Rows per control period; by default chosen from the data, unless ``lags`` is
                given. Read `stride` afterwards.
            disturbances: Signals that are measured but not controlled, shaped like ``U``.
            average: Take each output as the mean of its stride's rows, as `design` does. A
                `Tracker` then does so too; a `Controller` must be given such means.

        Raises:
            UninformativeData: The log is too short or too quiet, or has no excitation.
        """
        given = experiments_in(Y=Y, U=U, disturbances=disturbances)
        parts = [_signals(which, *signals) for which, signals in given]
        y, u, d = _joined(("Y", "U", "disturbances"), parts)
        _check_size(len(y), y.shape[1], u.shape[1], MAX_LAGGED)
        ends, linked = np.cumsum([len(part[0]) for part in parts]), np.ones(len(y), bool)
        linked[ends - 1] = False
        data = from_evidence(Evidence.of(Series(y, u, d, linked)), lags, stride, average)
        lagged = lagged_of(data)
        set_experiments(
            data, np.diff(np.searchsorted(lagged.windows.starts, [0, *ends + lagged.assumed]))
        )
        return data

    @property
    def lags(self) -> tuple[int, int] | None:
        """For a state built from outputs, ``(ny, nu)``; else None."""
        return self.lagging.lags if self.lagging else None

    @property
    def stride(self) -> int | None:
        """For a state built from outputs, the rows of the log per control period; else None."""
        return self.lagging.stride if self.lagging else None

    def __len__(self) -> int:
        return self.T

    def __repr__(self) -> str:
        built = f", lags={tuple(self.lags)}, stride={self.stride}" if self.lags else ""
        return f"Data(T={self.T}, n={self.n}, m={self.m}{built})"


def lagged_of(data: Data) -> Lagging:
    """Return the `lagging` of data that are known to be built from outputs."""
    assert data.lagging is not None
    return data.lagging


def set_experiments(data: Data, counts: Any) -> None:
    """Record, on data that have just been built, how many transitions each experiment has."""
    if len(counts) > 1:
        data._fix(experiments=tuple(map(int, counts)))


def uncopied_data(x: Array, u: Array, x_next: Array, origin: Equilibrium) -> Data:
    """Return data on these very arrays, which nobody may change, to spare a long log's memory."""
    data = Data(x, u, x_next, origin=origin)
    data._fix(**{k: np.ascontiguousarray(v) for k, v in {"x": x, "u": u, "x_next": x_next}.items()})
    return data


def without_copies(data: Data) -> tuple[Data, IntArray | None]:
    """Return the data without repeated stretches, which would count as fresh evidence, and for each
    original row its place in the result; None if nothing was repeated.

    Data from outputs have no repeats: those were cut out before the state was built.
    """
    source = None if data.lags else originals(data.x, data.u, data.x_next)
    if source is None:
        return data, None
    kept, places = np.unique(source, return_inverse=True)
    return Data(data.x[kept], data.u[kept], data.x_next[kept], origin=data.origin), places


def last_input(data: Data) -> Array:
    """Return the matrix that picks u(t-1) from a lagged state."""
    assert data.lags is not None
    return np.eye(data.m, data.n, data.n - data.m * (data.lags[1] - 1))


def from_evidence(evidence: Evidence, lags: Any, stride: int | None, average: bool = False) -> Data:
    """Build the state from outputs, choosing what is not given."""
    check_request(evidence.logged.y, evidence.logged.u, lags, stride, are_outputs=True)
    check_excitation(evidence.series)
    (lags, stride), models = checked_order(lags, stride), evidence.models(bool(average))
    stride = stride or models.natural_stride
    if not (lags or models.uncertainty(stride) < 1):
        raise models.too_weak(stride)
    lags = lags or Lags(
        *min(models.candidates(stride, None)[:2], key=lambda one: one.uncertainty >= 1).lags
    )
    lagged = Lagging(evidence, lags, stride, bool(average))
    unknowns = sum(np.multiply(evidence.series.shape, (*lags, max(lags)))) + 1
    if len(lagged.windows.starts) < 2 * unknowns * stride:
        raise ShortLog(
            f"the log is too short for these lags: it has {len(lagged.windows.starts)} unbroken "
            f"stretches of {max(lags) * stride + 1} rows. Record at least "
            f"{(5 * unknowns + max(lags)) * stride:,} rows without a break, with steps in "
            "each input"
        )
    return lagged_data(lagged)


def check_request(y: Array, u: Array, lags: Any, stride: Any, are_outputs: bool) -> None:
    """Refuse too many channels or lags, or too long a stride, before any work is spent on them."""
    (lags, stride), (rows, p), m = checked_order(lags, stride), y.shape, u.shape[1]
    if lags and (size := p * lags.outputs + m * lags.inputs) > MAX_LAGGED:
        raise ValueError(
            f"lags {lags.outputs} and {lags.inputs} make {size} states and inputs, past the limit "
            f"of n + m = {MAX_LAGGED}. Use fewer, with a longer stride to reach as far back"
        )
    if stride and stride >= rows:
        raise ValueError(
            f"stride {stride} leaves no transition in {rows:,} rows; use a shorter one"
        )
    _check_size(min(rows, MAX_SAMPLES), p, m, MAX_LAGGED if are_outputs else MAX_CHANNELS)


def checked_order(lags: Any, stride: Any) -> tuple[Lags | None, int | None]:
    """Check the lags and the stride. If only the lags are given, the stride is one row."""
    stride = None if stride is None else count("stride", stride)
    if lags is None:
        return None, stride
    pair = tuple(lags) if isinstance(lags, tuple | list | np.ndarray) else (lags, lags)
    if len(pair) != 2:
        raise ValueError(f"lags must be a whole number, or a pair for outputs and inputs: {lags!r}")
    return Lags(*(count("lags", one) for one in pair)), stride or 1


def lagged_data(lagged: Lagging, origin: tuple[Array, Array] | None = None) -> Data:
    windows, lags, p = lagged.windows, lagged.lags, lagged.p
    _check_size(len(windows.u), windows.x.shape[1], windows.u.shape[1], MAX_LAGGED)
    y, u = np.split(lagged.model.nearest_equilibrium(), [p])
    older = np.hstack([windows.x, windows.u]) @ shift_rows(lags, p, len(u)).T
    x_next = np.hstack([windows.y_next, older])
    data = Data(windows.x, windows.u, x_next, origin=origin or (at_rest(lags, y, u), u))
    data._fix(lagging=lagged, p=p)
    return data


def equilibrium(name: str, pair: tuple[ArrayLike, ArrayLike] | None, n: int, m: int) -> Equilibrium:
    """Check a pair ``(x, u)``; ``None`` stands for zero."""
    if pair is None:
        return Equilibrium(frozen(np.zeros(n)), frozen(np.zeros(m)))
    try:
        x, u = pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (x, u) of {n} states and {m} inputs") from None
    return Equilibrium(
        frozen(vector(f"the {name}'s x", x, n)), frozen(vector(f"the {name}'s u", u, m))
    )


def deviations(data: Data) -> tuple[Array, Array]:
    """Return the regressors [x u] (T, n+m) and the next states (T, n), less the origin."""
    regressors = np.concatenate([data.x, data.u], axis=1)
    regressors -= np.concatenate(data.origin)
    return regressors, data.x_next - data.origin.x


def _transitions(which: str, X: ArrayLike, U: ArrayLike) -> tuple[Array, Array, Array]:
    states, inputs = _rows(f"X{which}", X), _rows(f"U{which}", U)
    steps = len(states) - 1
    if steps < 1 or len(inputs) not in (steps, steps + 1):
        raise ValueError(
            f"X{which} must have shape (T+1, n) and U{which} (T, m) or (T+1, m) with T >= 1, not "
            f"{states.shape} and {inputs.shape}. Give one row per sample, and transpose an array "
            "that has time along its columns"
        )
    return states[:-1], inputs[:steps], states[1:]


def _signals(which: str, Y: ArrayLike, U: ArrayLike, D: ArrayLike | None) -> tuple[Array, ...]:
    y = _rows(f"Y{which}", Y, allow_nan=True)
    u = _beside(f"U{which}", U, len(y))
    return y, u, u[:, :0] if D is None else _beside(f"disturbances{which}", D, len(y))


def _joined(names: tuple[str, ...], experiments: list[Any]) -> list[Array]:
    """Put each signal's experiments below one another."""
    signals = [list(parts) for parts in zip(*experiments, strict=True)]
    for name, parts in zip(names, signals, strict=True):
        if len(widths := {part.shape[1] for part in parts}) > 1:
            raise ValueError(
                f"the experiments must have the same channels, but those of {name} have "
                f"{' and '.join(map(str, sorted(widths)))} columns"
            )
    return [parts[0] if len(parts) == 1 else frozen(np.vstack(parts)) for parts in signals]


def _beside(name: str, value: ArrayLike, length: int) -> Array:
    """Check a signal beside the outputs. Its last row acts on nothing, and may be absent."""
    rows = _rows(name, value)
    if len(rows) not in (length - 1, length):
        raise ValueError(
            f"{name} must have {length} rows, as Y has, or one fewer, not shape {rows.shape}. Give "
            "one row per sample, and transpose an array that has time along its columns"
        )
    return np.vstack([rows, rows[-1:]])[:length]


def _rows(name: str, value: ArrayLike, *, allow_nan: bool = False) -> Array:
    array = real(name, value, allow_nan=allow_nan)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{name} must have one row per sample and one column per channel, not shape "
            f"{array.shape}"
        )
    return frozen(array.reshape(len(array), -1))


def _check_size(T: int, n: int, m: int, most: int = MAX_CHANNELS) -> None:
    if n + m > most:
        cure = "transpose the arrays: they need one row per sample" if n > T else "use fewer"
        raise ValueError(f"{n} states and {m} inputs are past the limit of n + m = {most}; {cure}")
    check_samples(T)


def check_samples(T: int) -> None:
    if T > MAX_SAMPLES:
        raise ValueError(f"{T:,} samples are past the limit of {MAX_SAMPLES:,}; use a part of them")
