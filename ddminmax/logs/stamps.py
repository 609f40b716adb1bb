"""Turn dates, clock times and times with a unit into seconds."""

import re
from contextlib import suppress

import numpy as np

from ..util.arrays import Array, IntArray
from .cells import DURATION, is_missing, number
from .table import Column

_DAY = 86400.0
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,9}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone_hour>[-+]\d\d):?(?P<zone_minute>\d\d))?$",
    re.IGNORECASE,
)
_SECONDS = re.compile(r":(?<=:\d\d:)(\d\d(?:[.,]\d+)?)(?![\d.,:])", re.ASCII)
# A file's dates must all fit one format. pandas alone would guess it from the first of them.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d", "%Y%m%d"),
)


class BadStamp(ValueError):
    """The cell at ``index`` cannot be read, for ``reason``."""

    def __init__(self, index: int, reason: str = "is not a number, a date or a clock time") -> None:
        super().__init__(reason)
        self.index = int(index)


def durations(cells: Column, mark: str) -> Array:
    """Return times such as 0.5s or 1m30s in seconds, with NaN for a missing one."""
    import pandas as pd

    spans = []
    for index, cell in enumerate(map(str.strip, cells)):
        counts = (number(digits, mark) for digits in re.findall(r"[\d.,]+", cell))
        if DURATION.fullmatch(cell) and None not in counts:
            cell = cell.replace("," if mark == "." else ".", "").replace(",", ".")
            spans.append(re.sub(r"(?<=sec|min)s|(?<=hr)s|(?<=ms)ec", "", cell).replace("μ", "u"))
        elif is_missing(cell) or number(cell, mark) == 0:
            spans.append("NaT" if is_missing(cell) else "0s")
        else:  # pandas would take a bare number for nanoseconds
            raise BadStamp(index, "is not a time with a unit, as the others are")
    return np.asarray(pd.to_timedelta(spans, errors="coerce") / pd.Timedelta(seconds=1))


def since_first(times: Column) -> Array:
    """Return NumPy's dates or durations as seconds since the first that is known."""
    return np.asarray((times - times[np.argmin(np.isnat(times))]) / np.timedelta64(1, "s"))


def seconds(cells: Column) -> Array:
    """Return dates and clock times as seconds since some instant, with NaN for a missing one."""
    import pandas as pd

    with suppress(ValueError):
        iso = pd.to_datetime(cells, format="ISO8601", utc=True, cache=False)
        return since_first(iso.tz_localize(None).to_numpy())
    minutes, extra = _without_seconds(cells)
    codes, distinct = pd.factorize(minutes)
    dates, clocks = zip(*map(_date_and_clock, distinct), strict=True)
    clock = np.array(clocks)[codes] + extra
    known = ~np.isnan(clock)
    if not any(dates):
        if np.nanmax(clock) <= _DAY:  # a time of day starts again at midnight
            clock[known] += _DAY * np.cumsum(np.diff(clock[known], prepend=0) < -_DAY / 2)
        return clock
    if (undated := known & (np.array(dates) == "")[codes]).any():
        raise BadStamp(int(np.argmax(undated)), "has no date, though other rows have one")
    return _likeliest([midnights + clock for midnights in _calendars(dates, codes)], known)


def _without_seconds(cells: Column) -> tuple[Column, Array | float]:
    """Take the seconds off the stamps, if all have them, so that each minute is parsed once."""
    parts = _SECONDS.split("\n".join(cells))
    minutes, taken = ":00".join(parts[::2]).split("\n"), parts[1::2]
    if not len(taken) == len(minutes) == len(cells):
        return cells, 0.0
    return np.array(minutes, object), np.array([float(text.replace(",", ".")) for text in taken])


def _date_and_clock(cell: str) -> tuple[str, float]:
    """Return a stamp's date as text, and its time of day in seconds. pandas has no format for the
    clocks of loggers and spreadsheets, which pass 24 hours or leave the hours out."""
    if (clock := _CLOCK.search(cell := cell.strip())) is None:
        return ("", np.nan) if is_missing(cell) else (cell, 0.0)
    hour, minute, second, fraction, half, zone_hour, zone_minute = clock.groups()
    if second is None and fraction:  # minutes and seconds, as spreadsheets show them
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    minutes = 60 * hours + int(minute)
    if zone_hour:
        minutes -= 60 * int(zone_hour) + int(zone_hour[0] + zone_minute)
    date = cell[: clock.start()].strip(" T,_")
    return date, 60 * minutes + float(f"{second or 0}.{fraction or 0}")


def _calendars(dates: tuple[str, ...], codes: IntArray) -> list[Array]:
    """Return the dates in seconds, for each format that fits them all. ``codes`` has each
    row's index into ``dates``."""
    import pandas as pd

    spaced = pd.Index(dates).str.replace(r"[-/., ]+", " ", regex=True)
    elapsed = pd.to_timedelta(spaced.where(spaced.str.fullmatch(r"\d{1,5} days?")))
    readings = [pd.to_datetime(spaced, format=form, errors="coerce") for form in _DATE_FORMATS]
    unread = [(reading.isna() & (spaced != ""))[codes] for reading in (*readings, elapsed)]
    if all(rows.any() for rows in unread):
        raise BadStamp(max(int(np.argmax(rows)) for rows in unread))
    pairs = zip((*readings, elapsed), unread, strict=True)
    return [since_first(days.to_numpy())[codes] for days, rows in pairs if not rows.any()]


def _likeliest(readings: list[Array], known: Column) -> Array:
    """Choose between day-first and month-first dates by the smaller jumps in time. If the two give
    different periods, as for daily samples, the file is ambiguous."""
    if len(readings) == 1:
        return readings[0]
    steps = [np.abs(np.diff(reading[known])) for reading in readings]
    if len(steps[0]) and np.ptp([np.quantile(step, 0.5, method="lower") for step in steps]) > _DAY:
        raise BadStamp(int(np.argmax(known)), "may have its day or its month first")
    return readings[int(np.argmin([step.sum() for step in steps]))]
