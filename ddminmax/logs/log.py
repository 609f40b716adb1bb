"""A log that has been read, and the transitions in it."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from ..identify.fits import Evidence
from ..identify.series import Series, averaged
from ..problem.data import Data, from_evidence, uncopied_data
from ..util.arrays import Array, IntArray, count
from ..util.readonly import ReadOnly
from .columns import folded
from .origin import operating_point
from .recording import Recording
from .timing import period
from .units import differ

PERIOD_TOLERANCE = 0.05  # sample periods that differ by less than this share are the same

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
    output_names: tuple[str, ...] = ()
    input_names: tuple[str, ...]
    disturbance_names: tuple[str, ...] = ()
    period: float | None
    dropped: int
    notes: tuple[str, ...]
    _instead = "call read_log again with other arguments, or on a frame with the changed values"

    def __init__(self, experiments: Sequence[Recording]) -> None:
        notes = _compare(experiments)
        _check_units(experiments)
        names = experiments[0].names
        n, m, *_ = map(len, names.values())
        total = len(experiments[0].values)
        x, u, d = (_stacked(experiments, range(*ends)) for ends in pairwise((0, n, n + m, total)))
        lost = sum((part.dropped for part in experiments), Counter[str]())
        notes += [note for part in experiments for note in part.notes]
        self._fix(
            x=x,
            u=u,
            d=d,
            state_names=names.get("states", ()),
            output_names=names.get("outputs", ()),
            input_names=names["inputs"],
            disturbance_names=names.get("disturbances", ()),
            period=_common_period(experiments),
            dropped=lost.total(),
            notes=(_dropped_note(lost), *notes) if lost else tuple(notes),
        )
        self._places = [(part.place, part.rows) for part in experiments]
        self._measured = np.concatenate([part.measured for part in experiments])
        self._linked = np.concatenate([part.linked for part in experiments])
        if not len(self.starts()):
            sources = ", ".join(part.place.source for part in experiments)
            raise ValueError(
                f"{sources}: no transition is left. {_dropped_note(lost)} Choose columns that "
                "were logged on the same rows"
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
            return from_evidence(evidence_of(self), lags, stride)
        stride = 1 if stride is None else stride
        starts = self.starts(stride)
        if not len(starts):
            raise ValueError(
                f"stride {stride} leaves no transition, as it needs {stride + 1} rows in a row "
                "without a break; use a shorter one"
            )
        point = operating_point(origin, self.x, self.u, self.starts(), lambda: evidence_of(self))
        is_unbroken = starts[-1] - starts[0] < len(starts)
        rows = slice(starts[0], starts[-1] + 1) if is_unbroken else starts
        return uncopied_data(
            self.x[rows], averaged(self.u, stride)[rows], self.x[stride:][rows], point
        )

    @cached_property
    def _evidence(self) -> Evidence:
        u, d = (np.where(np.isnan(s), np.nanmean(s, axis=0), s) for s in (self.u, self.d))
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
        names = {
            "states": self.state_names,
            "outputs": self.output_names,
            "inputs": self.input_names,
            "disturbances": self.disturbance_names,
        }
        shown = ", ".join(f"{role}={columns}" for role, columns in names.items() if columns)
        return f"Log(rows={len(self.x)}, {shown})"


def evidence_of(log: Log) -> Evidence:
    return log._evidence  # noqa: SLF001


def check_roles(log: Log, origin: Any, lags: Any, are_outputs: bool) -> None:
    """Refuse a choice that would be ignored."""
    if are_outputs and not (origin is None or (isinstance(origin, str) and origin == "fit")):
        raise ValueError("a log of outputs takes no origin, as its steady states are fitted")
    if not are_outputs and (lags is not None or log.disturbance_names):
        raise ValueError("lags and disturbances need outputs; name the states as outputs instead")


def _stacked(experiments: Sequence[Recording], channels: range) -> Array:
    """Return these channels of all experiments, with a row for each sample."""
    stacked = np.empty((sum(len(part.rows) for part in experiments), len(channels)))
    for column, channel in zip(stacked.T, channels, strict=True):
        np.concatenate([part.values[channel] for part in experiments], out=column)
    return stacked


def _dropped_note(lost: Counter[str]) -> str:
    parts = [f"{number} {_CAUSES[cause][number > 1]}" for cause, number in lost.items()]
    return f"{lost.total()} transition{'s' * (lost.total() > 1)} dropped: {', '.join(parts)}."


def _compare(experiments: Sequence[Recording]) -> list[str]:
    """Check that the experiments have the same channels, and note where that is in doubt."""
    first, notes = experiments[0], []
    for other in experiments[1:]:
        one, two = first.place.source, other.place.source
        for role in first.names:
            if len(other.names[role]) != len(first.names[role]):
                raise ValueError(
                    f"the number of {role} is {len(other.names[role])} in {two}, but "
                    f"{len(first.names[role])} in {one}; select the same channels in both"
                )
        names, others = (sum(part.names.values(), ()) for part in (first, other))
        if list(map(folded, names)) != list(map(folded, others)):
            notes.append(f"{two}: {', '.join(others)} were taken for {', '.join(names)} of {one}.")
        if (first.steps is None) != (other.steps is None):
            notes.append(
                f"Only one of {one} and {two} has times, so their periods were not compared."
            )
    return notes


def _check_units(experiments: Sequence[Recording]) -> None:
    """Refuse logs whose headers give different units for one signal."""
    distinct = {part.units: part for part in reversed(experiments)}
    for later, earlier in combinations(distinct.values(), 2):
        for channel, units in enumerate(zip(earlier.units, later.units, strict=True)):
            if differ(*units):
                one, other = (
                    f"{sum(part.names.values(), ())[channel]!r} is in {unit} in {part.place.source}"
                    for part, unit in zip((earlier, later), units, strict=True)
                )
                raise ValueError(
                    f"the logs give different units for one signal: {one}, but {other}. Convert "
                    "one of them; or, if they are the same unit, spell it alike in both headers"
                )


def _common_period(experiments: Sequence[Recording]) -> float | None:
    timed = [(part.steps, part.place.source) for part in experiments if part.steps is not None]
    if not timed:
        return None
    periods = [(period(steps), source) for steps, source in timed]
    (short, fast), (long, slow) = min(periods), max(periods)
    if long > short * (1 + PERIOD_TOLERANCE):
        raise ValueError(
            f"the sample periods differ: {short:.4g} in {fast} and {long:.4g} in {slow}. Resample "
            "one, or set time to none if only the units of time differ"
        )
    return period(np.concatenate([steps for steps, _ in timed]))
