"""Find the time column, and with it the sample period and the time from each row to the next."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from ..util.arrays import Array, IntArray, Mask
from .cells import DURATION, Cells, is_stamp, is_value, proven_marks
from .columns import find, folded
from .numbers import numbers
from .request import Selector
from .stamps import BadStamp, durations, seconds, since_first
from .table import Column, Table, quoted

# A step may differ from the period by this share of it. One lost sample makes it differ by 1.
JITTER = 0.75
_FIRST_ROWS = 200  # a column is judged by so many rows before all of it is read
_SEARCHED = 100  # a time with an unknown name is looked for in so many columns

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
    ticks, known = steps / period(steps), np.sum(~np.isnan(steps))
    return float(np.sum((ticks > 1 + tolerance) | (ticks < 1 - tolerance)) / known)


def time_steps(
    table: Table, rows: IntArray, joined: Mask, time: Selector | None, roles: dict[int, str]
) -> Array | None:
    """Return the time from each row to the next, or None if there is no time column.

    A step is NaN where ``joined`` says that a new stretch begins. ``roles`` has the signals.
    """
    if time is None:
        return None
    if time != "auto":
        column, *more = find(table, time, [])
        if more or column in roles:
            fault = "has several channels" if more else f"is also one of the {roles[column]}"
            raise ValueError(f"{table.place.source}: time {time!r} {fault}; choose another column")
        return _steps(table, column, rows, joined)
    faults: list[tuple[int, ValueError]] = []  # of the columns that are clearly meant as the time
    for column, is_certain in _candidates(table, list(roles)):
        try:
            steps = _steps(table, column, rows, joined)
        except ValueError as error:
            if is_certain or _starts_evenly(table, column, rows[:_FIRST_ROWS]):
                faults.append((column, error))
            continue
        if is_certain or _ticks_evenly(table.names[column], steps):
            if faults:
                table.notes.append(
                    f"{table.place.source}: {table.label(faults[0][0])!r} does not advance or "
                    f"cannot be read, so the times are those of {table.label(column)!r}."
                )
            return steps
    if faults:  # to go on without the time would hide gaps
        raise faults[0][1]
    return _steps_under_any_name(table, rows, joined, list(roles))


def check_clocks(table: Table, columns: list[int]) -> None:
    """Refuse signals that the file says were sampled at different times."""
    # A signal's last clock is its own, or for ROS the arrival time that all fields share.
    signals = {table.clocks[c][-1]: c for c in columns if c in table.clocks}
    for clocks in pairwise(signals):
        times = [_times(table, clock, np.arange(len(table.columns[clock]))) for clock in clocks]
        common = min(map(len, times))
        if np.any(np.abs(times[0][:common] - times[1][:common]) > period(np.diff(times[0])) / 2):
            one, other = (repr(table.label(signals[clock])) for clock in clocks)
            rates = [f"every {period(np.diff(t)):.4g} s from {np.nanmin(t):.6g} s" for t in times]
            raise ValueError(
                f"{table.place.source}: {one} was logged {rates[0]}, but {other} {rates[1]}; "
                "choose signals that were logged together, or resample them to one period"
            )


def _candidates(table: Table, used: list[int]) -> Iterator[tuple[int, bool]]:
    """Yield the columns that may be the time, likeliest first, and whether that is certain."""
    if stated := [table.clocks[column] for column in used if column in table.clocks]:
        yield from ((column, True) for column in stated[0])
        return
    names = _unused(table, used)
    yield from ((column, True) for column, name in names.items() if is_time_name(name))
    perhaps = [column for column, name in names.items() if _PERHAPS_TIME.fullmatch(_words(name))]
    yield from ((column, False) for column in sorted(perhaps, key=lambda c: names[c] == "T"))
    for column in names:
        cells = table.cells(column, slice(1000))
        if cells.dtype.kind in "mM" or any(map(is_stamp, _first_texts(cells))):
            yield column, False
    if 0 in names and not any(table.names):  # a table without a header often starts with its time
        yield 0, False


def _unused(table: Table, used: list[int]) -> dict[int, str]:
    """Return the names of the other columns that are as long as the signals. In a file of structs,
    ``run.t`` counts as ``t``."""
    return {
        column: name.split(".")[-1] if table.aliases else name
        for column, name in enumerate(table.names)
        if column not in used and len(table.columns[column]) == len(table.columns[used[0]])
    }


def _steps_under_any_name(
    table: Table, rows: IntArray, joined: Mask, used: list[int]
) -> Array | None:
    """Find a column that rises at a steady rate. One that rises by 1 may only count the rows, so
    any other is preferred."""
    rates = {}
    for column, name in islice(_unused(table, used).items(), _SEARCHED):
        with suppress(ValueError):
            first = np.diff(_times(table, column, rows[:_FIRST_ROWS]))
            is_counter = period(first) == 1 and _COUNTER.fullmatch(_words(name))
            if not is_counter and _is_ramp(first) and _is_ramp(_steps(table, column, rows, joined)):
                rates[column] = period(first)
    if not rates:
        return None
    column = min(rates, key=lambda column: rates[column] == 1)
    table.notes.append(
        f"{table.place.source}: {table.label(column)!r} rises by {rates[column]:.4g} a row, so it "
        "was taken as the time. If it is not, name another or set time to none."
    )
    return _steps(table, column, rows, joined)


def _steps(table: Table, column: int, rows: IntArray, joined: Mask) -> Array:
    """Return the time steps of one column, or raise why it cannot be the time."""
    where = f"{table.place.source}: the time column {table.label(column)!r}"
    cure = "choose another with time, or set time to none"
    if len(table.columns[column]) <= rows.max():
        raise ValueError(f"{where} is shorter than the signals; {cure}")
    with np.errstate(over="ignore"):
        steps = np.diff(_times(table, column, rows)) / (1e9 if column in table.nanoseconds else 1)
    steps[~joined] = np.nan
    if not np.isfinite(steps).any():
        raise ValueError(f"{where} has no two times in a row; {cure}")
    if (typical := period(steps)) < 0:
        raise ValueError(f"{where} runs backwards; put the oldest row first, or {cure}")
    if typical == 0:
        raise ValueError(
            f"{table.cell(rows[np.argmax(steps == 0) + 1], column)}: the time repeats here and on "
            f"half the rows or more, so it is too coarse to show gaps; {cure}"
        )
    return steps


def _starts_evenly(table: Table, column: int, rows: IntArray) -> bool:
    """Whether a column that cannot serve as the time is meant as it: reversed, or mistyped."""
    if (cells := table.cells(column, rows)).dtype == object:
        rows = rows[[is_value(cell) for cell in cells]]
    with suppress(ValueError):
        steps = np.diff(_times(table, column, rows))
        if np.isfinite(steps).sum() > 1 and period(steps) != 0:
            return _ticks_evenly(table.names[column], steps)
    return False


def _ticks_evenly(name: str, steps: Array) -> bool:
    """The less a name says, the more even the steps must be: a T is often a temperature."""
    if name.rpartition(".")[2] in ("T", "Ts"):
        return uneven_share(steps, 0.05) < 0.25
    if not name:
        return uneven_share(steps, 0.25) < 0.4 and bool(np.mean(steps * period(steps) < 0) < 0.1)
    return uneven_share(steps, JITTER) < 0.4


def _is_ramp(steps: Array) -> bool:
    """Tell a clock, which may jitter and skip, from a signal, which pauses or changes its slope."""
    if not 0 < period(steps) < np.inf:
        return False
    ticks = steps[np.isfinite(steps)] / period(steps)
    even = ticks[np.abs(ticks - 1) < 0.5]
    if len(even) < max(8, 0.8 * len(ticks)) or np.mean(ticks < 1 - JITTER) > 0.02:
        return False
    return bool(np.ptp([part.mean() for part in np.array_split(even, 4)]) < 0.05)


def _times(table: Table, column: int, rows: IntArray) -> Array:
    """Return the times of some rows: in seconds if the cells say what they count."""
    cells = table.cells(column, rows)
    if cells.dtype.kind in "mM":
        return since_first(cells)
    if column in table.nanoseconds and cells.dtype.kind == "i":  # a float has a date to 256 ns only
        return (cells - cells[len(cells) // 2]).astype(float)
    first = _first_texts(cells)
    try:
        if any(map(DURATION.fullmatch, first)):
            proven = proven_marks(re.findall(r"[\d.,]+", " ".join(first))) or table.marks
            return durations(cells, table.decimal or ("," if proven == "," else "."))
        if 2 * sum(is_stamp(cell) or ":" in cell for cell in first) > len(first):
            return seconds(cells)
    except BadStamp as error:
        raise ValueError(
            f"{table.cell(rows[error.index], column)}: {quoted(cells[error.index])} {error}; "
            "correct it, or set time to none. A date is best written as 2024-01-31 10:00:00"
        ) from None
    return numbers(table, column, rows)


def _first_texts(cells: Column) -> Cells:
    """Return the first few cells that are not empty, if the column holds text."""
    return list(filter(None, map(str.strip, cells[:1000])))[:20] if cells.dtype == object else []


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", folded(name)))
