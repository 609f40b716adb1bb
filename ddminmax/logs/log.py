"""A log that has been read, the transitions in it, and the equilibrium that they are taken from."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ShortLog
from ..identify.fits import Evidence
from ..identify.series import Series, averaged
from ..problem.data import Data, equilibrium, from_evidence, uncopied_data
from ..util.arrays import Array, IntArray, count, real
from ..util.readonly import ReadOnly
from .recording import Recording, check_same_signals, common_period

_CAUSES = {  # why transitions are dropped: said of one, and of several
    "missing": ("touches a missing value", "touch missing values"),
    "gap": ("spans a gap in time", "span gaps in time"),
    "stall": (
        "has a time that repeats or runs backwards",
        "have times that repeat or run backwards",
    ),
}


class Log(ReadOnly):
    """The selected rows of one or more experiments, in plant units. ``read_log`` makes it.

    Attributes:
        x: States or outputs, (N, n), with the experiments stacked and NaN for a missing value.
        y: The same array as ``x``.
        u: Inputs, (N, m), likewise.
        d: Measured disturbances, (N, q), likewise; q is 0 if there are none.
        state_names: The names of the columns of ``x``, as the first experiment has them; empty if
            they are outputs.
        output_names: The same names if they are outputs; empty if they are states.
        input_names: The names of the inputs' columns.
        disturbance_names: The names of the disturbances' columns.
        period: The median time step, in the time column's unit (seconds for dates and clock
            times); None without a time column.
        dropped: How many one-step transitions were dropped for missing values or breaks in time.
        notes: What the user should know about the reading. If transitions were dropped, the
            first note says how many and why.
    """

    x: Array
    u: Array
    d: Array
    state_names: tuple[str, ...]
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    disturbance_names: tuple[str, ...]
    period: float | None
    dropped: int
    notes: tuple[str, ...]
    _instead = "call read_log again with other arguments, or on a frame with the changed values"

    def __init__(self, experiments: list[Recording]) -> None:
        notes = check_same_signals(experiments) + [n for part in experiments for n in part.notes]
        if lost := sum((part.dropped for part in experiments), Counter[str]()):
            causes = ", ".join(f"{k} {_CAUSES[cause][k > 1]}" for cause, k in lost.items())
            total = "1 transition" if lost.total() == 1 else f"{lost.total()} transitions"
            notes.insert(0, f"{total} dropped: {causes}.")
        first = experiments[0]
        self._fix(
            x=_stacked(experiments, first.roles[0]),
            u=_stacked(experiments, "inputs"),
            d=_stacked(experiments, "disturbances"),
            state_names=first.names_of("states"),
            output_names=first.names_of("outputs"),
            input_names=first.names_of("inputs"),
            disturbance_names=first.names_of("disturbances"),
            period=common_period(experiments),
            dropped=lost.total(),
            notes=tuple(notes),
        )
        self._places = [(part.place, part.rows) for part in experiments]
        self._measured = np.concatenate([part.measured for part in experiments])
        self._linked = np.concatenate([part.linked for part in experiments])
        if not len(self.starts()):
            sources = ", ".join(part.place.source for part in experiments)
            raise ValueError(
                f"{sources}: no transition is left. {notes[0]} Choose columns that were logged on "
                "the same rows"
            )

    @property
    def y(self) -> Array:
        return self.x

    def starts(self, stride: int = 1) -> IntArray:
        """Return the row of ``x`` at which each of ``transitions(stride=stride)`` begins."""
        k = min(count("stride", stride), len(self.x))
        breaks = np.append(0, np.cumsum(~self._linked[:-1]))  # how many lie before each row
        is_measured = self._measured[:-k] & self._measured[k:]
        return np.flatnonzero(is_measured & (breaks[:-k] == breaks[k:]))

    def transitions(
        self,
        origin: Any = None,
        stride: int | None = None,
        lags: int | tuple[int, int] | None = None,
    ) -> Data:
        """Return the transitions ``x[t] -> x[t + stride]``, from every unbroken window.

        For a log of outputs they are those of `Data.from_outputs`, which finds its own origin.

        Args:
            origin: The equilibrium: None for zero, ``"mean"``, ``"first"`` for a plant at rest in
                the first complete row, ``"fit"`` for the one nearest the mean that the log
                supports, a pair ``(x, u)``, n + m numbers, or n numbers with the inputs at zero.
                With ``"first"``, the input is zero or that row's, whichever lets a linear model
                through the point fit the log better.
            stride: Samples per control period; by default 1 for states, and chosen for outputs.
                The input is averaged over them.
            lags: For outputs, as for `Data.from_outputs`.
        """
        check_roles(self, origin, lags, bool(self.output_names))
        if self.output_names:
            return from_evidence(self._evidence, lags, stride)
        stride = 1 if stride is None else stride
        starts = self.starts(stride)
        if not len(starts):
            raise ValueError(
                f"stride {stride} leaves no transition, as it needs {stride + 1} rows in a row "
                "without a break; use a shorter one"
            )
        pair = None if origin is None else self._origin(origin)
        point = equilibrium("origin", pair, self.x.shape[1], self.u.shape[1])
        is_unbroken = starts[-1] - starts[0] < len(starts)  # then a slice saves copying the rows
        rows = slice(starts[0], starts[-1] + 1) if is_unbroken else starts
        u = averaged(self.u, stride)[rows]
        return uncopied_data(self.x[rows], u, self.x[stride:][rows], point)

    def _origin(self, origin: Any) -> Any:
        """Return the state and the input that the argument ``origin`` stands for."""
        n, m = self.x.shape[1], self.u.shape[1]
        if not isinstance(origin, str):
            return _stated_origin(origin, n, m)
        if origin == "mean":
            return np.nanmean(self.x, axis=0), np.nanmean(self.u, axis=0)
        if origin == "first":
            return _initial_rest(self.x, self.u, self.starts())
        if origin != "fit":
            raise ValueError(f'origin must be "first", "mean", "fit" or numbers, not {origin!r}')
        if not self._evidence.fits:
            raise ShortLog("the log is too short to fit an origin; record more rows, or state one")
        return tuple(np.split(self._evidence.best.model.nearest_equilibrium(), [n]))

    @cached_property
    def _evidence(self) -> Evidence:
        """The fits of this log, which are made once. A missing input is replaced by its mean only
        to keep the arrays finite: no transition starts from its row."""
        u, d = (
            np.where(np.isnan(signals), np.nanmean(signals, axis=0), signals)
            for signals in (self.u, self.d)
        )
        return Evidence.of(Series(self.x, u, d, self._linked))

    def locate(self, index: int) -> str:
        """Say where row ``index`` of ``x`` came from: the file, its data row and its line."""
        rest = count("index", index, least=0)
        for place, rows in self._places:
            if rest < len(rows):
                return place.row(rows[rest])
            rest -= len(rows)
        raise ValueError(f"index must be below {len(self.x)}, the number of rows: {index}")

    def __repr__(self) -> str:
        names = (self.state_names, self.output_names, self.input_names, self.disturbance_names)
        roles = zip(("states", "outputs", "inputs", "disturbances"), names, strict=True)
        shown = ", ".join(f"{role}={columns}" for role, columns in roles if columns)
        return f"Log(rows={len(self.x)}, {shown})"


def evidence_of(log: Log) -> Evidence:
    """Return the fits of a log, for the package's own use."""
    return log._evidence  # noqa: SLF001


def check_roles(log: Log, origin: Any, lags: Any, are_outputs: bool) -> None:
    """Refuse an argument that has no meaning for states, or for outputs, and would be ignored."""
    if are_outputs and not (origin is None or (isinstance(origin, str) and origin == "fit")):
        raise ValueError("a log of outputs takes no origin, as its steady states are fitted")
    if not are_outputs and (lags is not None or log.disturbance_names):
        raise ValueError("lags and disturbances need outputs; name the states as outputs instead")


def _stacked(experiments: list[Recording], role: str) -> Array:
    """Return the signals of one role, with a row for each sample of each experiment."""
    channels = [i for i, own in enumerate(experiments[0].roles) if own == role]
    stacked = np.empty((sum(len(part.rows) for part in experiments), len(channels)))
    for column, channel in zip(stacked.T, channels, strict=True):
        np.concatenate([part.values[channel] for part in experiments], out=column)
    return stacked


def _stated_origin(origin: Any, n: int, m: int) -> Any:
    if isinstance(origin, tuple | list) and len(origin) == 2 and not all(map(np.isscalar, origin)):
        return origin
    values = np.atleast_1d(real("origin", origin))
    if values.shape not in ((n,), (n + m,)):
        raise ValueError(
            f"origin must be {n + m} numbers (the states, then the inputs), {n} (the states, with "
            f"the inputs at zero) or a pair (x, u), not of shape {values.shape}"
        )
    return values[:n], values[n:] if values.size > n else np.zeros(m)


def _initial_rest(x: Array, u: Array, starts: IntArray) -> tuple[Array, Array]:
    """Take the first complete row's state, and whichever input fits better: zero or that row's.

    A log often begins with the input already stepped, so the row's own input need not be the one
    that held the plant there.
    """
    has_missing = np.isnan(x).any(axis=1) | np.isnan(u).any(axis=1)
    first = np.argmin(has_missing)
    blocks = [
        x[starts] - x[first],
        u[starts] - u[first],  # if that row's input held the plant
        u[starts],  # if it rested with no input
        x[starts + 1] - x[first],
    ]
    # The triangular factor of a QR decomposition gives the same fits as the whole log does.
    factor = np.linalg.qr(np.hstack(blocks), mode="r")
    sizes = np.linalg.norm(factor, axis=0)
    ends = np.cumsum([block.shape[1] for block in blocks[:-1]])
    before, held, free, after = np.hsplit(factor / np.where(sizes, sizes, 1), ends)
    is_held = _misfit(before, held, after) <= _misfit(before, free, after)
    return x[first], u[first] if is_held else np.zeros_like(u[first])


def _misfit(x: Array, u: Array, x_next: Array) -> float:
    """Fit a linear model by least squares, and return the sum over the states of the logarithm of
    the squared residual. Comparing such sums does not depend on the states' units."""
    regressors = np.hstack([x, u])
    residuals = x_next - regressors @ np.linalg.lstsq(regressors, x_next, rcond=None)[0]
    floor = 1e-20  # an exact fit is not made better by its rounding errors
    squares = np.sum(residuals**2, axis=0)
    return float(np.log(np.maximum(squares, floor)).sum())
