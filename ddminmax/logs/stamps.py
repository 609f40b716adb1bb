"""Turn dates and clock times into seconds."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby, islice

import numpy as np

from ..util.arrays import Array
from .blocks import TextColumn
from .cells import is_missing

_DAY = 86400.0
_EPOCH, _EPOCH_UTC = datetime(2000, 1, 1), datetime(2000, 1, 1, tzinfo=UTC)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,9}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone_hour>[-+]\d\d):?(?P<zone_minute>\d\d))?$",
    re.IGNORECASE,
)
_SECONDS = re.compile(r":(?<=:\d\d:)(\d\d(?:[.,]\d+)?)(?![\d.,:])", re.ASCII)
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d"),
)


class BadStamp(ValueError):
    """The cell at ``index`` cannot be read, for ``reason``."""

    def __init__(self, index: int, reason: str = "is not a number, a date or a clock time") -> None:
        super().__init__(reason)
        self.index = index


def seconds(cells: list[str] | TextColumn) -> Array:
    """Return seconds since an arbitrary instant, with NaN for a missing stamp."""
    with suppress(ValueError):
        return np.fromiter(map(_iso, map(str.strip, cells)), float)
    dates: dict[str, int] = {}  # the first row of each
    runs, fractions, rest, row = [], [], iter(cells), 0
    while batch := list(islice(rest, 1000)):
        parts = _SECONDS.split("\n".join(batch))  # taken off, so that each minute is parsed once
        minutes, second = ":00".join(parts[::2]).split("\n"), parts[1::2]
        if not len(second) == len(minutes) == len(batch):
            minutes, second = batch, ["0"] * len(batch)
        fractions.append(np.loadtxt([" ".join(second).replace(",", ".")], ndmin=1))
        for minute, run in groupby(minutes):
            date, time = _split(minute)
            runs.append((dates.setdefault(date, row), time, count := len(list(run))))
            row += count
    starts, times, counts = zip(*runs, strict=True)
    firsts, clock = np.repeat(starts, counts), np.repeat(times, counts) + np.concatenate(fractions)
    known = ~np.isnan(clock)
    if not any(dates):
        if np.nanmax(clock) <= _DAY:  # a time of day starts again at midnight
            clock[known] += _DAY * np.cumsum(np.diff(clock[known], prepend=0) < -_DAY / 2)
        return clock
    if (undated := known & (firsts == dates.get("", -1))).any():
        raise BadStamp(int(np.argmax(undated)), "has no date, though other rows have one")
    which = np.searchsorted(list(dates.values()), firsts)
    return _likeliest([days[which] + clock for days in _calendars(dates)], known)


def _iso(cell: str) -> float:
    if not cell[:1].isdigit() and is_missing(cell):
        return math.nan
    stamp = datetime.fromisoformat(cell)
    return (stamp - (_EPOCH_UTC if stamp.tzinfo else _EPOCH)).total_seconds()


def _split(cell: str) -> tuple[str, float]:
    """Return a stamp's date, as text, and its time of day in seconds."""
    clock = _CLOCK.search(cell := cell.strip())
    if clock is None:
        return ("", math.nan) if is_missing(cell) else (cell, 0.0)
    hour, minute, second, fraction, half, zone_hour, zone_minute = clock.groups()
    if second is None and fraction:  # minutes and seconds, as spreadsheets show them
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    minutes = 60 * hours + int(minute)
    if zone_hour:
        minutes -= 60 * int(zone_hour) + int(zone_hour[0] + zone_minute)
    date = cell[: clock.start()].strip(" T,_")
    return date, 60 * minutes + float(f"{second or 0}.{fraction or 0}")


def _calendars(dates: dict[str, int]) -> list[Array]:
    """Read the dates, each given with its first row, in each format that fits all of them."""
    readings, furthest = [], 0
    for form in _DATE_FORMATS:
        days = []
        try:
            for date in dates:
                days.append(_midnight(date, form) if date else 0.0)
            readings.append(np.array(days))
        except ValueError:
            furthest = max(furthest, dates[date])
    if not readings:
        raise BadStamp(furthest)
    return readings


def _midnight(date: str, form: str) -> float:
    if elapsed := re.fullmatch(r"(\d{1,6}) days?", date):
        return _DAY * int(elapsed[1])
    return (datetime.strptime(re.sub(r"[-/., ]+", " ", date), form) - _EPOCH).total_seconds()


def _likeliest(readings: list[Array], known: np.ndarray) -> Array:
    """Of day-first and month-first take the one with fewer jumps, if both give one period."""
    if len(readings) == 1:
        return readings[0]
    steps = [np.abs(np.diff(reading[known])) for reading in readings]
    if len(steps[0]) and np.ptp([np.quantile(step, 0.5, method="lower") for step in steps]) > _DAY:
        raise BadStamp(int(np.argmax(known)), "may have its day or its month first")
    return readings[int(np.argmin([step.sum() for step in steps]))]
