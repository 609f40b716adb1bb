"""Find the time column, the sample period and the steps that break it."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Array, IntArray
from .cells import DURATION, is_stamp, is_value, proven_marks
from .columns import find, folded
from .numbers import numbers
from .options import Selector
from .stamps import BadStamp, durations, seconds, since_first
from .table import Table, quoted

# A step may differ from the period by this share of it. One lost sample makes it differ by 1.
JITTER = 0.75
_SAMPLED = 200  # rows, by which a column is first judged
_SEARCHED = 100  # columns, among which a time with an unknown name is looked for

_UNIT = r"(in )?([mnu\u03bc]?s|(milli|micro|nano|m|u)?sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|days?)"
_TIME = re.compile(
    r"((elapsed|sim|simulation|rel|relative|unix|epoch|date|local|utc) ?)?"
    rf"(time ?(stamp)?s?|elapsed|tout|zeit|temps|tiempo|tijd)( ?({_UNIT}|utc|elapsed|hh mm ss))?"
)
_PERHAPS_TIME = re.compile(rf"(t|ts|date|stamp|millis|secs?|seconds)( {_UNIT})?|\w+ time")
_COUNTER = re.compile(
    r"|[ijkn]|x value|unnamed \d+|"
    r"(.* )?(index|idx|id|no|nr|num(ber)?|count(er)?|seq|row|sample|step)s?"
)


def is_time_name(name: str) -> bool:
    return _TIME.fullmatch(_words(name)) is not None


def period(steps: Array) -> float:
    """Return the median step; of two middle ones the shorter, so that it is never half a gap."""
    known = np.count_nonzero(~np.isnan(steps))
    return float(np.sort(steps)[(known - 1) // 2]) if known else np.nan


def uneven_share(steps: Array, tolerance: float) -> float:
    """Return the share of the known steps that miss the period by more than ``tolerance`` of it."""
    known = steps[~np.isnan(steps)]
    return float(np.mean(np.abs(known / period(steps) - 1) > tolerance))


@dataclass(frozen=True)
class Timing:
    """Reads the times of some rows of a table, and adds to its notes."""

    table: Table
    rows: IntArray
    joined: NDArray[np.bool_]  # which rows have their successor in the same stretch
    decimal: str | None

    def steps(self, time: Selector | None, roles: dict[int, str]) -> Array | None:
        """Return the time from each row to the next, which is NaN between two stretches; or None
        if the table has no time column."""
        if time != "auto":
            return None if time is None else self._steps(_chosen(self.table, time, roles))
        own = [self.table.clocks[column] for column in roles if column in self.table.clocks]
        return self._own_steps(own[0]) if own else self._found_steps(list(roles))

    def _own_steps(self, clocks: tuple[int, ...]) -> Array:
        """Of the time columns that a file gives for a signal, use the first that advances."""
        for clock in clocks:
            with suppress(*([] if clock == clocks[-1] else [ValueError])):
                steps = self._steps(clock)
                break
        if clock != clocks[0]:
            self.table.notes.append(
                f"{self.table.place.source}: {self.table.label(clocks[0])!r} does not advance, so "
                f"the times are those of {self.table.label(clock)!r}."
            )
        return steps

    def _found_steps(self, used: list[int]) -> Array | None:
        """Try the likely time columns in turn. If none serves, but one is clearly meant as the
        time, raise its fault: to go on without it would hide gaps."""
        complaint = None
        for column, evident in _candidates(self.table, used):
            try:
                steps = self._steps(column)
                if evident or _is_clock(self.table.names[column], steps):
                    return steps
            except ValueError as error:
                if evident or self._starts_as_clock(column):
                    complaint = complaint or error
        if complaint:
            raise complaint
        return self._steps_under_any_name(used)

    def _steps_under_any_name(self, used: list[int]) -> Array | None:
        """Find a column that rises at a steady rate. One that rises by 1 may only count the rows,
        so any other is preferred."""
        table, clocks = self.table, {}
        for column, name in enumerate(table.names[:_SEARCHED]):
            if column in used or len(table.column(column)) != len(table.column(used[0])):
                continue
            with suppress(ValueError):
                start = np.diff(_times(table, column, self.rows[:_SAMPLED], self.decimal))
                is_counter = period(start) == 1 and _COUNTER.fullmatch(_words(name))
                if not is_counter and _is_steady(start) and _is_steady(self._steps(column)):
                    clocks[column] = period(start)
        if not clocks:
            return None
        column = min(clocks, key=lambda column: clocks[column] == 1)
        table.notes.append(
            f"{table.place.source}: {table.label(column)!r} rises by {clocks[column]:.4g} a row, "
            "so it was taken as the time. If it is not, name another or set time to none."
        )
        return self._steps(column)

    def _starts_as_clock(self, column: int) -> bool:
        """Say whether a column that cannot serve as time is meant as it: reversed, or mistyped."""
        rows = self.rows[:_SAMPLED]
        cells = self.table.column(column)[rows]
        if cells.dtype == object:
            rows = rows[[is_value(cell) for cell in cells]]
        try:
            steps = np.diff(_times(self.table, column, rows, self.decimal))
        except ValueError:
            return False
        ticks = np.isfinite(steps).sum() > 1 and period(steps) != 0
        return bool(ticks) and _is_clock(self.table.names[column], steps)

    def _steps(self, column: int) -> Array:
        """Return the time steps of one column, or raise why it cannot be the time."""
        table, rows = self.table, self.rows
        where = f"{table.place.source}: the time column {table.label(column)!r}"
        cure = "choose another with time, or set time to none"
        if len(table.column(column)) <= rows.max():
            raise ValueError(f"{where} is shorter than the signals; {cure}")
        with np.errstate(over="ignore"):
            steps = np.diff(_times(table, column, rows, self.decimal))
        steps /= 1e9 if column in table.nanoseconds else 1
        steps[~self.joined] = np.nan
        if not np.isfinite(steps).any():
            raise ValueError(f"{where} has no two times in a row; {cure}")
        if (typical := period(steps)) < 0:
            raise ValueError(f"{where} runs backwards; put the oldest row first, or {cure}")
        if typical == 0:
            raise ValueError(
                f"{table.cell(rows[np.argmax(steps == 0) + 1], column)}: the time repeats here and "
                f"on half the rows or more, so it is too coarse to show gaps; {cure}"
            )
        return steps


def check_clocks(table: Table, columns: list[int], decimal: str | None) -> None:
    """Refuse signals that the file says were sampled at different times."""
    owners = {table.clocks[c]: c for c in reversed(columns) if c in table.clocks}
    if len(owners) < 2 or table.nanoseconds:  # the fields of one message come together
        return
    (first, times), *others = (
        (owner, _times(table, clock, np.arange(len(table.column(clock))), decimal))
        for (clock, *_), owner in sorted(owners.items(), key=lambda item: columns.index(item[1]))
    )
    for other, its in others:
        common = min(len(times), len(its))
        if np.any(np.abs(times[:common] - its[:common]) > period(np.diff(times)) / 2):
            one, two = (
                f"every {period(np.diff(t)):.4g} s from {np.nanmin(t):.6g} s" for t in (times, its)
            )
            raise ValueError(
                f"{table.place.source}: {table.label(first)!r} was logged {one}, but "
                f"{table.label(other)!r} {two}; choose signals that were logged "
                "together, or resample them to one period"
            )


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", folded(name)))


def _chosen(table: Table, selector: str | int, roles: dict[int, str]) -> int:
    column, *more = find(table, selector, [])
    if more or column in roles:
        fault = "has several channels" if more else f"is also one of the {roles[column]}"
        raise ValueError(f"{table.place.source}: time {selector!r} {fault}; choose another column")
    return column


def _candidates(table: Table, used: list[int]) -> list[tuple[int, bool]]:
    """List the columns that may be time, likeliest first, and whether the name leaves no doubt."""
    names = dict(enumerate(table.names))
    if table.variables:  # a field of a struct goes by its last name
        names = {column: name.rpartition(".")[2] for column, name in names.items()}
        length = len(table.column(used[0]))
    evident = [column for column, name in names.items() if is_time_name(name)]
    perhaps = [column for column, name in names.items() if _PERHAPS_TIME.fullmatch(_words(name))]
    perhaps.sort(key=lambda column: names[column] == "T")
    unnamed = [] if any(table.names) else [0]
    return [
        (column, column in evident)
        for column in dict.fromkeys(evident + perhaps + table.stamped + unnamed)
        if column not in used and (not table.variables or len(table.column(column)) == length)
    ]


def _is_clock(name: str, steps: Array) -> bool:
    """Say whether a column ticks evenly. A capital T, often a temperature, must do so closely."""
    if name.rpartition(".")[2] in ("T", "Ts"):
        return uneven_share(steps, 0.05) < 0.25
    if not name:
        return uneven_share(steps, 0.25) < 0.4 and bool(np.mean(steps * period(steps) < 0) < 0.1)
    return uneven_share(steps, JITTER) < 0.4


def _is_steady(steps: Array) -> bool:
    """Tell a clock, which may jitter and skip, from a signal, which pauses or changes its slope."""
    if not 0 < period(steps) < np.inf:
        return False
    ticks = steps[np.isfinite(steps)] / period(steps)
    even = ticks[np.abs(ticks - 1) < 0.5]
    if len(even) < max(8, 0.8 * len(ticks)) or np.mean(ticks < 1 - JITTER) > 0.02:
        return False
    return bool(np.ptp([part.mean() for part in np.array_split(even, 4)]) < 0.05)


def _times(table: Table, column: int, rows: IntArray, decimal: str | None) -> Array:
    """Return the times of some rows: in seconds if the cells say what they count."""
    cells = table.column(column)[rows]
    if cells.dtype.kind in "mM":
        return since_first(cells)
    if column in table.nanoseconds:  # in integers, as a float holds a date only to 256 ns
        with suppress(ValueError, OverflowError, FloatingPointError), np.errstate(invalid="raise"):
            counts = cells.astype(np.int64)
            return (counts - counts[len(counts) // 2]).astype(float)
    first = list(filter(str.strip, cells[:1000]))[:20] if cells.dtype == object else []
    try:
        if any(DURATION.fullmatch(cell.strip()) for cell in first):
            proven = proven_marks(re.findall(r"[\d.,]+", " ".join(first))) or table.marks
            return durations(cells, decimal or ("," if proven == "," else "."))
        if 2 * sum(is_stamp(cell) or ":" in cell for cell in first) > len(first):
            return seconds(cells)
    except BadStamp as error:
        raise ValueError(
            f"{table.cell(rows[error.index], column)}: {quoted(cells[error.index])} {error}; "
            "correct it, or set time to none. A date is best written as 2024-01-31 10:00:00"
        ) from None
    return numbers(table, column, rows, decimal)
