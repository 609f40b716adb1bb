"""Measured transitions ``x, u -> x_next`` of the plant.

If only outputs are measured, the state is a *lagged state*: the last few outputs and inputs, which
make a non-minimal realisation of an ARX model. Only its first p entries, the newest outputs, are
then uncertain. The others are known shifts of the state before.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ShortLog
from ..identify.arx import Arx, fit_arx
from ..identify.copies import originals
from ..identify.fits import Evidence
from ..identify.screening import are_excited, check_excitation
from ..identify.series import MAX_LAGGED, Lags, Series, Windows, at_rest, shift_rows
from ..util.arrays import Array, IntArray, count, frozen, real, vector
from ..util.readonly import ReadOnly

MAX_SAMPLES = 2_000_000
MAX_CHANNELS = 128  # measured states and inputs together; a lagged state has `MAX_LAGGED`
_TRANSPOSE = "Give one row per sample, and transpose an array that has time along its columns"


class Equilibrium(NamedTuple):
    """A state ``x`` (n,) that the input ``u`` (m,) keeps constant, in plant units."""

    x: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Lagging:
    """How a lagged state is built from a log of outputs, which the ``evidence`` holds."""

    evidence: Evidence
    lags: Lags
    stride: int
    averages: bool = False  # whether an output is the mean of its stride's rows

    @cached_property
    def assumed(self) -> int:
        """The number of rows for which the plant is assumed to rest before the log. A step test
        needs them if its input has finished moving before the first regression window is full."""
        return 0 if are_excited(self._logged_windows) else 2 * (max(self.lags) + 1) * self.stride

    @cached_property
    def windows(self) -> Windows:
        """The regression windows: each lagged state, with its input and the next output."""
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

    @property
    def p(self) -> int:
        return self.evidence.logged.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:  # a pickle leaves out the large cached arrays
        return Lagging, (self.evidence, self.lags, self.stride, self.averages)


class Data(ReadOnly):
    """Transitions ``x[i], u[i] -> x_next[i]``, one row per sample. The arrays are copied.

    Args:
        x: States, (T, n).
        u: Inputs, (T, m). A single channel may be flat.
        x_next: The states one step later, (T, n).
        origin: The equilibrium ``(x, u)`` around which the plant is linear; zero by default.

    Attributes:
        p: How many leading states are measured, and so have noise, weights and limits.
        experiments: The number of transitions of each experiment.
        lags: For a state built from outputs, ``(ny, nu)``; else None.
        stride: For such a state, the rows of the log per control period; else None.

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
    p: int
    experiments: tuple[int, ...]
    lags: Lags | None = None
    stride: int | None = None
    lagging: Lagging | None = None  # for the package's own use
    _instead = "build a new Data with that value"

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
                f"{self.u.shape} and {self.x_next.shape}. {_TRANSPOSE}"
            )
        (T, n), m = self.x.shape, self.u.shape[1]
        _check_size(T, n, m)
        self._fix(T=T, n=n, m=m, p=n, experiments=(T,))
        self._fix(origin=equilibrium("origin", origin, n, m))

    @classmethod
    def from_trajectory(
        cls, X: ArrayLike, U: ArrayLike, *, origin: tuple[ArrayLike, ArrayLike] | None = None
    ) -> Self:
        """Take one experiment: states (T+1, n), and inputs (T, m) or (T+1, m). Or take several, as
        ``[X1, X2], [U1, U2]``."""
        parts = [(x[:-1], u[:-1], x[1:]) for x, u in _experiments(X=X, U=U)]
        data = cls(*_stacked(parts), origin=origin)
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
        parts = _experiments(Y=Y, U=U, disturbances=disturbances)
        y, u, d = _stacked(parts)
        _check_size(len(y), y.shape[1], u.shape[1], MAX_LAGGED)
        ends = np.cumsum([len(part[0]) for part in parts])
        linked = np.ones(len(y), bool)
        linked[ends - 1] = False  # no transition leads from one experiment to the next
        data = from_evidence(Evidence.of(Series(y, u, d, linked)), lags, stride, average)
        lagged = lagged_of(data)
        edges = np.searchsorted(lagged.windows.starts, [0, *ends + lagged.assumed])
        set_experiments(data, np.diff(edges))
        return data

    def __len__(self) -> int:
        return self.T

    def __repr__(self) -> str:
        built = f", lags={tuple(self.lags)}, stride={self.stride}" if self.lags else ""
        return f"Data(T={self.T}, n={self.n}, m={self.m}{built})"


def set_experiments(data: Data, counts: Any) -> None:
    """Record, on data that have just been built, how many transitions each experiment has."""
    data._fix(experiments=tuple(map(int, counts)))


def uncopied_data(x: Array, u: Array, x_next: Array, origin: Equilibrium) -> Data:
    """Return data on these very arrays, which nobody may change, to spare a long log's memory."""
    data = Data(x, u, x_next, origin=origin)
    x, u, x_next = map(np.ascontiguousarray, (x, u, x_next))
    data._fix(x=x, u=u, x_next=x_next)
    return data


def without_copies(data: Data) -> tuple[Data, IntArray | None]:
    """Return the data without repeated stretches, which would count as fresh evidence, and the
    place of each original row in the result. The places are None if nothing was repeated.

    Data from outputs have no repeats: those were cut out before the state was built.
    """
    source = None if data.lags else originals(data.x, data.u, data.x_next)
    if source is None:
        return data, None
    kept, places = np.unique(source, return_inverse=True)
    return Data(data.x[kept], data.u[kept], data.x_next[kept], origin=data.origin), places


def deviations(data: Data) -> tuple[Array, Array]:
    """Return the regressors [x u] (T, n+m) and the next states (T, n), less the origin."""
    regressors = np.concatenate([data.x, data.u], axis=1)
    regressors -= np.concatenate(data.origin)
    return regressors, data.x_next - data.origin.x


def equilibrium(name: str, pair: tuple[ArrayLike, ArrayLike] | None, n: int, m: int) -> Equilibrium:
    """Check a pair ``(x, u)``; ``None`` stands for zero."""
    if pair is None:
        return Equilibrium(frozen(np.zeros(n)), frozen(np.zeros(m)))
    try:
        x, u = pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (x, u) of {n} states and {m} inputs") from None
    x, u = vector(f"the {name}'s x", x, n), vector(f"the {name}'s u", u, m)
    return Equilibrium(frozen(x), frozen(u))


def from_evidence(evidence: Evidence, lags: Any, stride: int | None, average: bool = False) -> Data:
    """Build a lagged state from a log of outputs. Choose the lags and the stride if not given."""
    check_request(evidence.logged.y, evidence.logged.u, lags, stride, are_outputs=True)
    check_excitation(evidence.series)
    lags, stride = checked_order(lags, stride)
    models = evidence.models(bool(average))
    stride = stride or models.natural_stride
    if not lags:
        if not models.uncertainty(stride) < 1:
            raise models.too_weak(stride)
        # Of the two best models, take the first that is certain enough to allow a gain.
        best = min(models.candidates(stride, None)[:2], key=lambda one: one.uncertainty >= 1)
        lags = Lags(*best.lags)
    lagged = Lagging(evidence, lags, stride, bool(average))
    p, m, q = evidence.series.shape
    unknowns = p * lags.outputs + m * lags.inputs + q * max(lags) + 1  # per output, with a constant
    if len(lagged.windows.starts) < 2 * unknowns * stride:
        raise ShortLog(
            f"the log is too short for these lags: it has {len(lagged.windows.starts)} unbroken "
            f"stretches of {max(lags) * stride + 1} rows. Record at least "
            f"{(5 * unknowns + max(lags)) * stride:,} rows without a break, with steps in "
            "each input"
        )
    return lagged_data(lagged)


def lagged_data(lagged: Lagging, origin: tuple[Array, Array] | None = None) -> Data:
    """Return the transitions of a lagged state, by default around its model's equilibrium."""
    windows, lags, p = lagged.windows, lagged.lags, lagged.p
    _check_size(len(windows.u), windows.x.shape[1], windows.u.shape[1], MAX_LAGGED)
    y, u = np.split(lagged.model.nearest_equilibrium(), [p])
    older = np.hstack([windows.x, windows.u]) @ shift_rows(lags, p, len(u)).T
    x_next = np.hstack([windows.y_next, older])
    data = Data(windows.x, windows.u, x_next, origin=origin or (at_rest(lags, y, u), u))
    data._fix(lagging=lagged, lags=lags, stride=lagged.stride, p=p)
    return data


def lagged_of(data: Data) -> Lagging:
    """Return the `lagging` of data that are known to be built from outputs."""
    assert data.lagging is not None
    return data.lagging


def last_input(data: Data) -> Array:
    """Return the matrix that picks u(t-1) from a lagged state."""
    return np.eye(data.m, data.n, data.n - data.m * (lagged_of(data).lags.inputs - 1))


def check_request(y: Array, u: Array, lags: Any, stride: Any, are_outputs: bool) -> None:
    """Refuse too many channels or lags, or too long a stride, before any work is spent on them."""
    lags, stride = checked_order(lags, stride)
    (rows, p), m = y.shape, u.shape[1]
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


def _check_size(T: int, n: int, m: int, most: int = MAX_CHANNELS) -> None:
    if n + m > most:
        cure = "transpose the arrays: they need one row per sample" if n > T else "use fewer"
        raise ValueError(f"{n} states and {m} inputs are past the limit of n + m = {most}; {cure}")
    check_samples(T)


def check_samples(T: int) -> None:
    if T > MAX_SAMPLES:
        raise ValueError(f"{T:,} samples are past the limit of {MAX_SAMPLES:,}; use a part of them")


def _experiments(**signals: Any) -> list[list[Array]]:
    """Check the signals of one experiment, or of a list of several, and return those of each.
    The first two are the states X or the outputs Y, and the inputs."""
    (first, measured), (_, inputs), *_ = signals.items()
    if not _are_several(_shapes(measured), _shapes(inputs)):
        return [_experiment(signals, "")]
    given = {name: signal for name, signal in signals.items() if signal is not None}
    for name, signal in given.items():
        if len(_shapes(signal)) != (length := len(measured)):
            raise ValueError(
                f"{first} is a list of {length} experiments, so {name} must be a list of as many"
            )
    parts = [
        _experiment(signals | {name: signal[k] for name, signal in given.items()}, f"[{k}]")
        for k in range(length)
    ]
    for name, arrays in zip(signals, zip(*parts, strict=True), strict=True):
        if len(widths := {array.shape[1] for array in arrays}) > 1:
            raise ValueError(
                f"the experiments must have the same channels, but those of {name} have "
                f"{' and '.join(map(str, sorted(widths)))} columns"
            )
    return parts


def _experiment(signals: dict[str, Any], index: str) -> list[Array]:
    """Return one experiment's signals, all of one length. The last row of an input or of a
    disturbance acts on nothing, so the user may leave it out."""
    (first, measured), *others = signals.items()
    arrays = [y := _rows(first + index, measured, allow_nan=first == "Y")]
    for name, signal in others:
        u = y[:, :0] if signal is None and name != "U" else _rows(name + index, signal)
        if len(y) < 2 or len(u) not in (len(y) - 1, len(y)):
            raise ValueError(
                f"{name}{index} must have as many rows as {first}{index}, or one fewer, and at "
                f"least one; their shapes are {u.shape} and {y.shape}. {_TRANSPOSE}"
            )
        arrays.append(u if len(u) == len(y) else np.vstack([u, u[-1:]]))
    return arrays


def _shapes(signal: Any) -> list[tuple[int, ...]]:
    """Return the shapes of the items of what may be a list of experiments."""
    if not (isinstance(signal, list | tuple) or getattr(signal, "ndim", 0) == 3):
        return []
    try:
        return [np.shape(item) for item in signal] if len(signal) and np.ndim(signal[0]) else []
    except ValueError:  # an item is ragged, which `_rows` reports
        return []


def _are_several(measured: list[tuple[int, ...]], inputs: list[tuple[int, ...]]) -> bool:
    """Tell a list of experiments from a list of rows, by the shapes of its items. Flat items are
    experiments on one channel only if they cannot be rows, being uneven or too long."""
    if not measured or not all(measured):
        return False
    if any(len(shape) == 2 and shape[0] > 1 for shape in measured):
        return True
    if len(measured) != len(inputs) or not all(inputs):
        return False
    lengths = [shape[0] for shape in measured]
    is_ragged = len(measured) < min(lengths) < max(lengths)
    return is_ragged or max(lengths) + max(shape[0] for shape in inputs) > MAX_LAGGED


def _stacked(experiments: list[Any]) -> list[Array]:
    """Put each signal's experiments below one another. A single one is not copied."""
    signals = zip(*experiments, strict=True)
    return [parts[0] if len(parts) == 1 else frozen(np.vstack(parts)) for parts in signals]


def _rows(name: str, value: ArrayLike, *, allow_nan: bool = False) -> Array:
    array = real(name, value, allow_nan=allow_nan)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{name} must have one row per sample and one column per channel, not shape "
            f"{array.shape}"
        )
    return frozen(array.reshape(len(array), -1))
