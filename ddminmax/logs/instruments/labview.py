"""Read a LabVIEW measurement file (.lvm): a file header, then segments with headers of their own.

Each row of a header starts with a tag, such as ``X0`` for a channel's first time or ``Delta_X`` for
its time step, and has each channel's entry in that channel's column. A segment's header ends with
the row of names, which starts with ``X_Value``. The X columns hold times, or are left empty.

The segments need not have the same channels. The table has one column for each channel of any
segment, whose values are missing in the segments that lack it.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from ...util.arrays import Array
from ..cells import Cells, is_comment, number, proven_marks
from ..frames import columns_of, parse_kept
from ..limits import check_columns
from ..numbers import numbers
from ..stamps import BadStamp, seconds
from ..table import Column, Place, Table, quoted
from ..text import Lines
from ..timing import period

_X = "X_Value"
_SIGNATURE = re.compile(rb"LabVIEW Measurement[\t,; \r]*\n", re.IGNORECASE)
_OPENING_TAGS = frozenset(
    {"LabVIEW Measurement", "Channels", "Notes", "Test_Name", "Test_Series", "Test_Numbers"}
    | {"UUT_Name", "UUT_M/N", "UUT_S/N"}
)
_ESCAPE = re.compile(r"\\(09|0A|0D|2C|5C)", re.IGNORECASE)  # a separator or line break in a name


@dataclass
class _Segment:
    names: Cells
    tags: dict[str, Cells]  # the rows of its header
    lines: list[int] = field(default_factory=list)  # of its data rows, counted from 0
    columns: tuple[int, ...] = ()  # the table's column for each of its names
    has_x: bool = False  # whether its X columns are filled

    def tag(self, name: str, column: int) -> str:
        """Return a channel's entry. An X column has that of the next channel with samples."""
        at = self.columns.index(column)
        if self.names[at] == _X:
            counts = self.tags.get("Samples", [])
            at = next((i for i in range(at + 1, len(counts)) if counts[i].strip() != "0"), at + 1)
        return "".join(self.tags.get(name, [])[at : at + 1]).strip()

    def value(self, name: str, column: int) -> float:
        value = number(self.tag(name, column).replace(",", "."), ".")
        return np.nan if value is None else value


def read_labview(lines: Lines, decimal: str | None) -> Table | None:
    """Return the segments' rows as one table, or None if the text is of another kind."""
    path, is_labview = lines.source, _SIGNATURE.search(lines.data[:1000])
    if not is_labview or not (found := re.search(rb"\nX_Value([\t,;])", lines.data)):
        return None
    separator = found[1].decode()
    stated = re.search(rb"\nDecimal_Separator.([.,])", lines.data[: found.start()])
    if stated and stated[1] == found[1]:
        raise ValueError(f"{path} has commas both within and between numbers; save it with tabs")
    if not (segments := _segments(lines, separator)):
        raise ValueError(f"{path} has no data rows; check that it was saved in full")
    names, notes = _match_columns(segments), []
    check_columns(path, len(names))
    if not lines.is_finished and _is_cut(lines, segments[-1], separator):
        notes = [f"{path}: an unfinished row on line {segments[-1].lines.pop() + 1} was left out."]
    kept = np.concatenate([segment.lines for segment in segments])
    rows = ((lines[index], len(segment.names)) for segment in segments for index in segment.lines)
    faults = {  # their numbers may be in the wrong columns
        row: f"the row that starts with {quoted(line)} has more fields than its segment has names"
        for row, (line, width) in enumerate(rows)
        if line.rstrip(separator).count(separator) >= width
    }
    # LabVIEW writes no thousands separators, so any mark is a decimal one.
    first = [cell for index in kept[:50] for cell in lines[index].split(separator)]
    seen = "," if any(re.fullmatch(r"-?\d+,\d+", cell) for cell in first) else "."
    marks = proven_marks(first) or (stated[1].decode() if stated else seen)
    frame = _parse(lines, segments, separator, decimal or marks[0])
    first_with = {column: segment for segment in reversed(segments) for column in segment.columns}
    table = Table(
        Place(path, kept + 1),
        names,
        columns_of([frame[column] for column in range(len(names))]),
        notes=notes,
        units={column: one.tag("Y_Unit_Label", column) for column, one in first_with.items()},
        faults=faults,
        decimal=decimal,
        marks=marks,
        delimiter=separator,
    )
    return _with_clocks(table, segments, first_with)


def _segments(lines: Lines, separator: str) -> list[_Segment]:
    """Return the segments that have data rows."""
    segments: list[_Segment] = []
    tags: dict[str, Cells] = {}
    in_header, in_special = True, False
    for index, line in enumerate(lines):
        tag = line.partition(separator)[0].strip()
        if in_special or tag == "***Start_Special***":
            in_special = tag != "***End_Special***"
        elif tag == _X:
            cells = line.rstrip(separator).split(separator)
            names = [_ESCAPE.sub(lambda code: chr(int(code[1], 16)), c).strip() for c in cells]
            segments.append(_Segment(names, tags))
            tags, in_header = {}, False
        elif in_header or tag in _OPENING_TAGS:
            tags[tag], in_header = line.split(separator), True
        elif line.strip(separator + " ") and not is_comment([tag]):
            if not segments[-1].lines:
                segments[-1].has_x = bool(tag)
            segments[-1].lines.append(index)
    return [segment for segment in segments if segment.lines]


def _match_columns(segments: list[_Segment]) -> Cells:
    """Set each segment's ``columns``, and return the table's names. Columns are matched by name,
    and those of one name, such as several X columns, by their order."""
    found: dict[tuple[str, int], int] = {}
    for segment in segments:
        seen, columns = Counter[str](), []
        for name in segment.names:
            seen[name] += 1
            columns.append(found.setdefault((name, seen[name]), len(found)))
        segment.columns = tuple(columns)
    return [name for name, _ in found]


def _parse(lines: Lines, segments: list[_Segment], separator: str, mark: str) -> Any:
    """Return all data rows as one pandas frame, with one parse for each set of channels."""
    import pandas as pd

    alike: dict[tuple[int, ...], list[int]] = {}
    for segment in segments:
        alike.setdefault(segment.columns, []).extend(segment.lines)
    frames = []
    for columns, kept in alike.items():
        is_kept = np.bincount(kept, minlength=len(lines)) > 0
        frame = parse_kept(lines, is_kept, len(columns), separator, mark, quoting=csv.QUOTE_NONE)
        frames.append(frame.set_axis(np.flatnonzero(is_kept)).set_axis(columns, axis="columns"))
    return pd.concat(frames).sort_index()


def _is_cut(lines: Lines, segment: _Segment, separator: str) -> bool:
    """Whether a segment's last row has fewer fields than the one before, and lacks a channel."""
    fields = [lines[index].count(separator) + 1 for index in segment.lines[-2:]]
    channels = sum(name not in ("Comment", "") for name in segment.names)
    return len(fields) == 2 and fields[1] < min(fields[0], channels)


def _with_clocks(table: Table, segments: list[_Segment], first_with: dict[int, _Segment]) -> Table:
    """Fill the X columns with seconds, and add a time column for each channel whose step is not
    that of the X column before it. ``first_with`` holds each column's first segment."""
    names, clocks = list(table.names), {}
    timed_by = {}  # for each time column, the column whose header entries describe it
    for column, name in enumerate(table.names):
        if name == _X:
            timed_by[column] = column
            continue
        first = first_with[column]
        before = first.columns[: first.columns.index(column)]
        axis = next(other for other in reversed(before) if names[other] == _X)
        if not _has_times(first, axis):
            continue
        if first.tag("Delta_X", column) in ("", first.tag("Delta_X", axis)):
            clocks[column] = [axis]
        else:
            clocks[column], timed_by[len(names)] = [len(names)], column
            names.append(f"{_X} of {name}")
    if not clocks:
        table.notes.append(f"{table.place.source}: it holds no times, so the period is unknown.")

    @cache
    def column_of(column: int) -> Column:
        if column not in timed_by:
            return table.column(column)
        rows = np.arange(len(table.column(0)))
        times = numbers(table, column, rows) if names[column] == _X else np.full(len(rows), np.nan)
        return _joined_times(segments, timed_by[column], times)

    return replace(table, names=names, column=column_of, clocks=clocks)


def _has_times(segment: _Segment, axis: int) -> bool:
    """Single values written under one header carry a Delta_X of 1, whatever the loop's period."""
    step, is_single = segment.value("Delta_X", axis), segment.tag("Samples", axis) == "1"
    has_step = step > 0 and not (is_single and step == 1 and len(segment.lines) > 1)
    return segment.tag("X_Dimension", axis).lower() in ("time", "") and (segment.has_x or has_step)


def _joined_times(segments: list[_Segment], column: int, times: Array) -> Array:
    """Fill in the ``times`` of segments that have none from their headers, and join them. Where a
    segment's times start again, the headers' dates say how long after the last one it began."""
    previous, start, end, shift = None, 0.0, 0.0, 0.0
    having = [segment for segment in segments if column in segment.columns]
    unrounded = _unrounded_steps(having, column) if np.isnan(times).any() else {}
    parts = np.split(times, np.cumsum([len(segment.lines) for segment in segments[:-1]], dtype=int))
    for segment, part in zip(segments, parts, strict=True):
        if column in segment.columns and np.isnan(part).all():
            step = segment.value("Delta_X", column)
            steps = unrounded.get(step, step) * np.arange(len(part))
            part[:] = np.nan_to_num(segment.value("X0", column)) + steps
        if not len(known := part[~np.isnan(part)]):
            continue
        if previous is not None and known[0] + shift <= end:
            shift = start + _elapsed(previous, segment, column) - known[0]
        part += shift
        previous, start, end = segment, known[0] + shift, known[-1] + shift
    return times


def _unrounded_steps(segments: list[_Segment], column: int) -> dict[float, float]:
    """LabVIEW rounds Delta_X to six decimals. Map each such value to the true step, which is the
    time between two segments' starts over the number of rows."""
    implied: dict[float, list[float]] = {}
    for one, later in pairwise(segments):
        step, count = one.value("Delta_X", column), len(one.lines)
        if count == 1 or not 0 < step == round(step, 6):
            continue
        span = later.value("X0", column) - one.value("X0", column)
        span = span if span > 0 else _elapsed(one, later, column)
        # At a rate such as 1000 Hz, Delta_X is exact. Time that is left over is then a gap, unless
        # it fits another whole rate.
        fits_whole_rate = abs(round(count / (span or 1)) * span - count) <= 0.1
        if abs(span / count - step) < 5.01e-7 and (1e6 % round(1e6 * step) or fits_whole_rate):
            implied.setdefault(step, []).append(span / count)
    return {step: period(np.array(found)) for step, found in implied.items()}


def _elapsed(earlier: _Segment, later: _Segment, column: int) -> float:
    """Return the seconds between two headers; 0, which breaks the log, if they do not say."""
    stamps = [f"{s.tag('Date', column)} {s.tag('Time', column)}".strip() for s in (earlier, later)]
    try:
        first, second = seconds(np.array(stamps, object)) if all(stamps) else (0.0, 0.0)
    except BadStamp:
        return 0.0
    return round(float(np.nan_to_num(second - first)), 6)
