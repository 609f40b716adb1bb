"""Read a LabVIEW measurement file (.lvm): a file header, then segments with headers of their own.

Each row of a header starts with a tag, such as ``X0`` for a channel's first time or ``Delta_X`` for
its time step, and has each channel's entry in that channel's column. A segment's header ends with
the row of names, which starts with ``X_Value``. The X columns hold times, or are left empty.

The segments need not have the same channels. The table has one column for each channel of any
segment, whose values are missing in the segments that lack it.
"""

import csv
import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..util.arrays import Array
from .cells import Cells, is_comment, number, proven_marks
from .limits import check_columns
from .numbers import numbers
from .stamps import BadStamp, seconds
from .table import Place, Table, quoted
from .text import Lines
from .timing import period

_X = "X_Value"
_SIGNATURE = re.compile(rb"LabVIEW Measurement[\t,; \r]*\n", re.IGNORECASE)
_NAMES = re.compile(rb"\nX_Value([\t,;])")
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

    def has_times(self, axis: int) -> bool:
        """Single values written under one header carry a Delta_X of 1, whatever their period."""
        step, is_single = self.value("Delta_X", axis), self.tag("Samples", axis) == "1"
        has_step = step > 0 and not (is_single and step == 1 and len(self.lines) > 1)
        return self.tag("X_Dimension", axis).lower() in ("time", "") and (self.has_x or has_step)


def is_labview(head: Lines) -> bool:
    return bool(_SIGNATURE.search(head.data[:1000]) and _NAMES.search(head.data))


def read_labview(lines: Lines, decimal: str | None) -> Table:
    """Return the segments' rows as one table."""
    import pandas as pd

    path, found = lines.source, next(_NAMES.finditer(lines.data))
    separator = found[1].decode()
    stated = re.search(rb"\nDecimal_Separator.([.,])", lines.data[: found.start()])
    if stated and stated[1] == found[1]:
        raise ValueError(f"{path} has commas both within and between numbers; save it with tabs")
    segments, faults = _segments(lines, separator)
    names, notes = _match_columns(segments), []
    check_columns(path, len(names))
    if not lines.is_finished and _is_cut(lines, segments[-1], separator):
        notes = [f"{path}: an unfinished row on line {segments[-1].lines.pop() + 1} was left out."]
    kept = np.concatenate([segment.lines for segment in segments])
    # LabVIEW writes no thousands separators, so any mark is a decimal one.
    first = [cell for index in kept[:50] for cell in lines[index].split(separator)]
    seen = "," if any(re.fullmatch(r"-?\d+,\d+", cell) for cell in first) else "."
    marks = proven_marks(first) or (stated[1].decode() if stated else seen)
    # pandas parses at once all the segments that have the same channels.
    alike, frames = defaultdict[tuple[int, ...], list[int]](list), []
    for segment in segments:
        alike[segment.columns] += segment.lines
    for columns, own in alike.items():
        is_own, mark = np.bincount(own, minlength=len(lines)) > 0, decimal or marks[0]
        frame = lines.parse_kept(is_own, len(columns), separator, mark, quoting=csv.QUOTE_NONE)
        frames.append(frame.set_axis(np.flatnonzero(is_own)).set_axis(columns, axis="columns"))
    frame = pd.concat(frames).sort_index()
    table = Table(
        Place(path, kept + 1),
        names,
        [frame[column].array for column in range(len(names))],
        notes=notes,
        faults={int(kept.searchsorted(line)): fault for line, fault in faults.items()},
        decimal=decimal,
        marks=marks,
        delimiter=separator,
    )
    _add_clocks(table, segments)
    return table


def _segments(lines: Lines, separator: str) -> tuple[list[_Segment], dict[int, str]]:
    """Return the segments that have data rows; and by line, the rows whose numbers may be in the
    wrong columns."""
    segments, tags, faults = list[_Segment](), dict[str, Cells](), {}
    in_header, in_special = True, False
    for index, line in enumerate(lines):
        tag = line.partition(separator)[0].strip()
        if in_special or tag == "***Start_Special***":
            in_special = tag != "***End_Special***"
        elif tag == _X:
            cells = line.rstrip(separator).split(separator)
            names = [_ESCAPE.sub(lambda code: chr(int(code[1], 16)), c).strip() for c in cells]
            segments.append(segment := _Segment(names, tags))
            tags, in_header = {}, False
        elif in_header or tag in _OPENING_TAGS:
            tags[tag], in_header = line.split(separator), True
        elif (row := line.rstrip(separator + " ")) and not is_comment([tag]):
            if not segment.lines:
                segment.has_x = bool(tag)
            segment.lines.append(index)
            if row.count(separator) >= len(segment.names):
                fault = "has more fields than its segment has names"
                faults[index] = f"the row that starts with {quoted(line)} {fault}"
    if not (segments := [segment for segment in segments if segment.lines]):
        raise ValueError(f"{lines.source} has no data rows; check that it was saved in full")
    return segments, faults


def _match_columns(segments: list[_Segment]) -> Cells:
    """Set each segment's ``columns``, and return the table's names. Columns are matched by name,
    and those of one name, such as several X columns, by their order."""
    found: dict[tuple[str, int], int] = {}
    for segment in segments:
        keys = [(name, segment.names[:i].count(name)) for i, name in enumerate(segment.names)]
        segment.columns = tuple(found.setdefault(key, len(found)) for key in keys)
    return [name for name, _ in found]


def _is_cut(lines: Lines, segment: _Segment, separator: str) -> bool:
    """Whether a segment's last row has fewer fields than the one before, and lacks a channel."""
    fields = [lines[index].count(separator) + 1 for index in segment.lines[-2:]]
    channels = sum(name not in ("Comment", "") for name in segment.names)
    return len(fields) == 2 and fields[1] < min(fields[0], channels)


def _add_clocks(table: Table, segments: list[_Segment]) -> None:
    """Give each channel its unit and its times: those of the X column before it, or a new column
    if it has a step of its own."""
    rows, joined = np.arange(len(table.columns[0])), set()
    for column, name in list(enumerate(table.names)):
        first = next(segment for segment in segments if column in segment.columns)
        before = first.columns[: first.columns.index(column) + 1]
        axis = next(other for other in reversed(before) if table.names[other] == _X)
        if axis == column:
            continue
        table.units[column] = first.tag("Y_Unit_Label", column)
        if not first.has_times(axis):
            continue
        if first.tag("Delta_X", column) not in ("", first.tag("Delta_X", axis)):
            times = _joined_times(segments, column, np.full(len(rows), np.nan))
            axis = table.add(f"{_X} of {name}", times)
        elif axis not in joined:
            table.columns[axis] = _joined_times(segments, axis, numbers(table, axis, rows))
        joined.add(axis)
        table.clocks[column] = [axis]
    if not table.clocks:
        table.notes.append(f"{table.place.source}: it holds no times, so the period is unknown.")


def _joined_times(segments: list[_Segment], column: int, times: Array) -> Array:
    """Fill in the ``times`` of segments that have none from their headers, and join them. Where a
    segment's times start again, the headers' dates say how long after the last one it began."""
    parts = np.split(times, np.cumsum([len(segment.lines) for segment in segments[:-1]], dtype=int))
    parts = [part for one, part in zip(segments, parts, strict=True) if column in one.columns]
    segments = [segment for segment in segments if column in segment.columns]
    pauses = _pauses(segments, column)
    unrounded = _unrounded_steps(segments, column, pauses) if np.isnan(times).any() else {}
    start, end, shift = 0.0, -np.inf, 0.0
    for segment, part, pause in zip(segments, parts, [0.0, *pauses], strict=True):
        if np.isnan(part).all():
            step = segment.value("Delta_X", column)
            steps = unrounded.get(step, step) * np.arange(len(part))
            part[:] = np.nan_to_num(segment.value("X0", column)) + steps
        if len(known := part[~np.isnan(part)]):
            shift = start + pause - known[0] if known[0] + shift <= end else shift
            part += shift
            start, end = known[0] + shift, known[-1] + shift
    return times


def _pauses(segments: list[_Segment], column: int) -> list[float]:
    """Return the seconds from each header's date to the next; 0, which breaks the log, where the
    headers do not say."""
    stamps = [f"{one.tag('Date', column)} {one.tag('Time', column)}".strip() for one in segments]
    try:
        dates = seconds(np.array(stamps, object))
    except BadStamp:
        dates = np.zeros(len(stamps))
    return list(np.nan_to_num(np.diff(dates)).round(6))


def _unrounded_steps(
    segments: list[_Segment], column: int, pauses: list[float]
) -> dict[float, float]:
    """LabVIEW rounds Delta_X to six decimals. Map each such value to the true step, which is the
    time between two segments' starts over the number of rows."""
    implied = defaultdict(list)
    for (one, later), pause in zip(pairwise(segments), pauses, strict=True):
        step, count = one.value("Delta_X", column), len(one.lines)
        if count == 1 or not 0 < step == round(step, 6):
            continue
        span = later.value("X0", column) - one.value("X0", column)
        span = span if span > 0 else pause
        # At a rate such as 1000 Hz, Delta_X is exact. Time that is left over is then a gap, unless
        # it fits another whole rate.
        fits_whole_rate = abs(round(count / (span or 1)) * span - count) <= 0.1
        if abs(span / count - step) < 5.01e-7 and (1e6 % round(1e6 * step) or fits_whole_rate):
            implied[step].append(span / count)
    return {step: period(np.array(found)) for step, found in implied.items()}
