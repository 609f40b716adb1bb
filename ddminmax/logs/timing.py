"""Find the time column, read its numbers, dates or clock times, and take the steps between rows."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import filterfalse, islice, pairwise

import numpy as np

from ..util.arrays import Array, Mask
from .cells import DURATION, Cells, is_missing, is_stamp, is_value, parse_duration, proven_marks
from .selection import Selector, find, normalised
from .table import Column, Rows, Table

JITTER = 0.75  # a step may differ from the period by this share; one lost sample makes it 1
_FIRST_ROWS = 200  # a column is judged by so many rows before all of it is read
_SEARCHED = 100  # a time with an unknown name is looked for in so many columns, to bound the wait
_DAY = 86400.0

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
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,9}):(\d\d)"  # hour and minute
    r"(?::(\d\d))?(?:[.,:](\d+))?"  # second and fraction
    r" ?([ap]m)? ?(?:z|utc|([-+]\d\d):?(\d\d))?$",  # half of the day, and time zone
    re.IGNORECASE,
)
_SECONDS = re.compile(r":(?<=:\d\d:)(\d\d(?:[.,]\d+)?)(?![\d.,:])", re.ASCII)
# A file's dates must all fit one format. pandas alone would guess it from the first of them.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d", "%Y%m%d"),
)


def is_time_name(name: str) -> bool:
    return _TIME.fullmatch(_words(name)) is not None


def period(steps: Array) -> float:
    """Return the median step; of two middle ones the shorter, so that it is never half a gap."""
    known = np.count_nonzero(~np.isnan(steps))
    return float(np.sort(steps)[(known - 1) // 2]) if known else np.nan


def uneven_share(steps: Array, tolerance: float) -> float:
    """Return the share of the known steps that miss the period by more than ``tolerance`` of it."""
    deviations = np.abs(steps / period(steps) - 1)
    return np.count_nonzero(deviations > tolerance) / np.count_nonzero(~np.isnan(steps))


def time_steps(
    table: Table, rows: Rows, joined: Mask, time: Selector, roles: dict[int, str]
) -> Array | None:
    """Return the time from each row to the next, or None if no time column is found.

    A step is NaN where ``joined`` says that a new stretch begins. ``roles`` has the signals.
    """
    if time != "auto":
        column, *more = find(table, time, [])
        if more or column in roles:
            fault = "has several channels" if more else f"is also one of the {roles[column]}"
            raise table.error(f"time {time!r} {fault}; choose another column")
        return _steps(table, column, rows, joined)
    _check_same_clock(table, list(roles))
    faults: dict[str, ValueError] = {}  # of the columns that are clearly meant as the time
    unread: list[str] = []  # the names of other columns that seem to hold times
    for column, is_certain in _candidates(table, list(roles)):
        name = table.names[column]
        try:
            steps = _steps(table, column, rows, joined)
        except ValueError as error:
            if is_certain or _ticks_evenly(name, _first_steps(table, column, rows)):
                faults[table.label(column)] = error
            elif any(
                re.search(r"\d:\d", cell) for cell in _first_texts(table.cells(column, range(9)))
            ):
                unread.append(table.label(column))
            continue
        if is_certain or _ticks_evenly(name, steps):
            if faults:
                table.notes.append(
                    f"{table.place.source}: {next(iter(faults))!r} does not advance or cannot be "
                    f"read, so the times are those of {table.label(column)!r}."
                )
            return steps
    if faults:  # to go on without the time would hide gaps
        raise next(iter(faults.values()))
    found = _steps_under_any_name(table, rows, joined, list(roles))
    if found is None and unread:
        table.notes.append(
            f"{table.place.source}: {unread[0]!r} looks like clock times, but cannot be read as "
            "such, so gaps go unseen. A date is best written as 2024-01-31 10:00:00."
        )
    return found


def _check_same_clock(table: Table, signals: list[int]) -> None:
    """Refuse signals that the file says were sampled at different times."""
    # A signal's last clock is its own, or for ROS the arrival time that all fields share.
    timed = [column for column in signals if column in table.clocks]
    names = {table.clocks[column][-1]: table.label(column) for column in timed}
    for pair in pairwise(names):
        one, other = (_times(table, clock, range(len(table.columns[clock]))) for clock in pair)
        offsets = one[: len(other)] - other[: len(one)]
        if np.any(np.abs(offsets) > period(np.diff(one)) / 2):
            rates = [f"{period(np.diff(t)):.4g} s from {np.nanmin(t):.6g} s" for t in (one, other)]
            raise table.error(
                f"{names[pair[0]]!r} was logged every {rates[0]}, but {names[pair[1]]!r} every "
                f"{rates[1]}; choose signals that were logged together, or resample them alike"
            )


def _candidates(table: Table, signals: list[int]) -> Iterator[tuple[int, bool]]:
    """Yield the columns that may be the time, likeliest first, and whether that is certain."""
    if stated := [table.clocks[column] for column in signals if column in table.clocks]:
        yield from ((column, True) for column in stated[0])
        return
    names = _other_columns(table, signals)
    yield from ((column, True) for column, name in names.items() if is_time_name(name))
    perhaps = [column for column, name in names.items() if _PERHAPS_TIME.fullmatch(_words(name))]
    perhaps.sort(key=lambda column: names[column] == "T")  # a t before a T
    yield from ((column, False) for column in perhaps)
    for column in names:
        cells = table.cells(column, range(1000))
        if cells.dtype.kind in "mM" or any(map(is_stamp, _first_texts(cells))):
            yield column, False
    if 0 in names and not any(table.names):  # a table without a header often starts with its time
        yield 0, False


def _other_columns(table: Table, signals: list[int]) -> dict[int, str]:
    """Return the names of the other columns that are as long as the signals. In a file of structs,
    ``run.t`` counts as ``t``."""
    return {
        column: name.split(".")[-1] if table.aliases else name
        for column, name in enumerate(table.names)
        if column not in signals and len(table.columns[column]) == len(table.columns[signals[0]])
    }


def _steps_under_any_name(table: Table, rows: Rows, joined: Mask, used: list[int]) -> Array | None:
    """Find a column that rises at a steady rate. One that rises by 1 may only count the rows, so
    any other is preferred, and one that is named as a counter is passed over."""
    rates = {}
    for column, name in islice(_other_columns(table, used).items(), _SEARCHED):
        first = _first_steps(table, column, rows)
        is_counter = period(first) == 1 and _COUNTER.fullmatch(_words(name))
        with suppress(ValueError):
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


def _steps(table: Table, column: int, rows: Rows, joined: Mask) -> Array:
    """Return the time steps of one column, or raise why it cannot be the time."""
    name = f"the time column {table.label(column)!r}"
    cure = "choose another with time, or set time to none"
    last = rows[-1] if isinstance(rows, range) else rows.max()
    if len(table.columns[column]) <= last:
        raise table.error(f"{name} is shorter than the signals; {cure}")
    with np.errstate(over="ignore"):
        steps = np.diff(_times(table, column, rows))
    if column in table.nanoseconds:
        steps /= 1e9
    steps[~joined] = np.nan
    if not np.isfinite(median := period(steps)):
        raise table.error(f"{name} has no two times in a row; {cure}")
    if median < 0:
        raise table.error(f"{name} runs backwards; put the oldest row first, or {cure}")
    if median == 0:
        fault = "repeats, as on half the rows or more, so the time is too coarse to show gaps"
        raise table.bad_cell(rows[int(np.argmax(steps == 0)) + 1], column, f"{fault}; {cure}")
    return steps


def _first_steps(table: Table, column: int, rows: Rows) -> Array:
    """Return the steps between a column's first values, passing over any words; none on a fault."""
    first = np.array(rows[:_FIRST_ROWS])
    with suppress(ValueError):
        if (cells := table.cells(column, first)).dtype == object:
            first = first[[is_value(cell) or ":" in cell for cell in cells]]
        return np.diff(_times(table, column, first))
    return np.empty(0)


def _ticks_evenly(name: str, steps: Array) -> bool:
    """Whether a column that may be the time has the even steps of a clock, forwards or backwards.
    The less its name says, the more even they must be: a T is often a temperature."""
    if not 0 < abs(period(steps)) < np.inf:
        return False
    if name.rpartition(".")[2] in ("T", "Ts"):
        return uneven_share(steps, 0.05) < 0.25
    if not name:
        reversed_share = float(np.mean(steps * period(steps) < 0))
        return uneven_share(steps, 0.25) < 0.4 and reversed_share < 0.1
    return uneven_share(steps, JITTER) < 0.4


def _is_ramp(steps: Array) -> bool:
    """Tell a clock, which may jitter and skip, from a signal, which pauses or changes its slope.
    Most steps must be near the period, almost none stalled, and the four quarters of one rate."""
    if not 0 < period(steps) < np.inf:
        return False
    ticks = steps[np.isfinite(steps)] / period(steps)
    even = ticks[np.abs(ticks - 1) < 0.5]
    stalled_share = np.mean(ticks < 1 - JITTER)
    if len(even) < max(8, 0.8 * len(ticks)) or stalled_share > 0.02:
        return False
    rates = [quarter.mean() for quarter in np.array_split(even, 4)]
    return bool(np.ptp(rates) < 0.05)


def _times(table: Table, column: int, rows: Rows) -> Array:
    """Return the times of some rows: in seconds if the cells say what they count."""
    cells = table.cells(column, rows)
    if cells.dtype.kind in "mM":
        return _since_first(cells)
    if column in table.nanoseconds and cells.dtype.kind == "i":  # a float has a date to 256 ns only
        return (cells - cells[len(cells) // 2]).astype(float)
    first = _first_texts(cells)
    cure = "correct it, or set time to none"
    if any(map(DURATION.fullmatch, first)):
        proven = proven_marks(re.findall(r"[\d.,]+", " ".join(first))) or table.marks
        mark = table.decimal or ("," if proven == "," else ".")
        readings = [np.array([parse_duration(cell, mark) for cell in cells])]
        fault = "is not a time with a unit, as the others are"
    elif 2 * sum(is_stamp(cell) or ":" in cell for cell in first) > len(first):
        readings = read_stamps(cells)
        fault = "is not a valid date or clock time in the form that the others have"
        cure += ". A date is best written as 2024-01-31 10:00:00"
    else:
        return table.numbers(column, rows)
    is_known = ~np.isnan(readings[0])
    for index in np.flatnonzero(~is_known):
        if not is_missing(cells[index]):
            raise table.bad_cell(rows[index], column, f"{fault}; {cure}")
    if len(readings) == 1:
        return readings[0]
    # Of day-first and month-first dates, take the reading with the smaller jumps in time. If the
    # two give different periods, as for daily samples, the file is ambiguous.
    steps = [np.abs(np.diff(reading[is_known])) for reading in readings]
    if np.ptp([period(some) for some in steps]) > _DAY:
        fault = f"may have its day or its month first; {cure}"
        raise table.bad_cell(rows[int(np.argmax(is_known))], column, fault)
    return readings[int(np.argmin([some.sum() for some in steps]))]


def read_stamps(cells: Column) -> list[Array]:
    """Return dates and clock times as seconds since some instant, with NaN for a cell that is
    neither. There is one such reading for each format of dates that fits the most rows."""
    import pandas as pd

    with suppress(ValueError):
        iso = pd.to_datetime(cells, format="ISO8601", utc=True, cache=False)
        return [_since_first(iso.tz_localize(None).to_numpy())]
    minutes, seconds = _split_off_seconds(cells)
    codes, distinct = pd.factorize(minutes)
    dates, clocks = zip(*map(_date_and_clock, distinct), strict=True)
    clock = np.array(clocks)[codes] + seconds
    spaced = pd.Index(dates).str.replace(r"[-/., ]+", " ", regex=True)
    calendars = [pd.to_datetime(spaced, format=form, errors="coerce") for form in _DATE_FORMATS]
    calendars.append(pd.to_timedelta(spaced.where(spaced.str.fullmatch(r"\d{1,5} days?"))))
    if most := max(days.notna().sum() for days in calendars):
        fitting = [days.to_numpy() for days in calendars if days.notna().sum() == most]
        return [_since_first(days)[codes] + clock for days in fitting]
    clock[(spaced != "")[codes]] = np.nan
    if not np.any(clock > _DAY):  # a time of day starts again at midnight
        is_known = ~np.isnan(clock)
        is_new_day = np.diff(clock[is_known], prepend=0) < -_DAY / 2
        clock[is_known] += _DAY * np.cumsum(is_new_day)
    return [clock]


def _split_off_seconds(cells: Column) -> tuple[Column, Array | float]:
    """Take the seconds off the stamps, if all have them, so that each minute is parsed once."""
    parts = _SECONDS.split("\n".join(cells))
    minutes = ":00".join(parts[::2]).split("\n")
    taken = parts[1::2]
    if not len(taken) == len(minutes) == len(cells):
        return cells, 0.0
    seconds = [float(text.replace(",", ".")) for text in taken]
    return np.array(minutes, object), np.array(seconds)


def _date_and_clock(cell: str) -> tuple[str, float]:
    """Return a stamp's date as text, and its time of day in seconds. pandas has no format for the
    clocks of loggers and spreadsheets, which pass 24 hours or leave the hours out."""
    if (clock := _CLOCK.search(cell := cell.strip())) is None:
        return ("", np.nan) if is_missing(cell) else (cell, 0.0)
    hour, minute, second, fraction, half, zone_hour, zone_minute = clock.groups()
    if second is None and fraction:  # minutes and seconds, as spreadsheets show them
        hour, minute, second = "0", hour, minute
    hours = int(hour)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    minutes = 60 * hours + int(minute)
    if zone_hour:
        minutes -= 60 * int(zone_hour) + int(zone_hour[0] + zone_minute)
    date = cell[: clock.start()].strip(" T,_")
    return date, 60 * minutes + float(f"{second or 0}.{fraction or 0}")


def _since_first(times: Column) -> Array:
    """Return NumPy's dates or durations as seconds since the first that is known."""
    first = times[np.argmin(np.isnat(times))]
    return np.asarray((times - first) / np.timedelta64(1, "s"))


def _first_texts(cells: Column) -> Cells:
    """Return the first few cells that are not missing values, if the column holds text."""
    texts = map(str.strip, cells[:1000] if cells.dtype == object else [])
    return list(islice(filterfalse(is_missing, texts), 20))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", normalised(name)))
