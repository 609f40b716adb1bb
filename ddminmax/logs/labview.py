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
from dataclasses import dataclass

import numpy as np

from ..util.arrays import Array
from .cells import COMMENT_SIGNS, Cells, parse_number, proven_marks, quoted
from .table import Place, Table, check_columns
from .text import Lines
from .timing import period, read_stamps

_X = "X_Value"
_SIGNATURE = re.compile(rb"LabVIEW Measurement[\t,; \r]*\n", re.IGNORECASE)
_NAMES = re.compile(rb"\nX_Value([\t,;])")
_OPENING_TAGS = frozenset(  # with which a header may start
    {"LabVIEW Measurement", "Channels", "Notes", "Test_Name", "Test_Series", "Test_Numbers"}
    | {"UUT_Name", "UUT_M/N", "UUT_S/N"}
)
_ESCAPE = re.compile(r"\\(09|0A|0D|2C|5C)", re.IGNORECASE)  # a separator or line break in a name


@dataclass
class _Segment:
    names: Cells
    columns: tuple[int, ...]  # the table's column for each of its names
    tags: dict[str, Cells]  # the rows of its header
    lines: list[int]  # of its data rows, counted from 0

    def entry(self, tag: str, column: int) -> str:
        """Return a channel's entry. An X column has that of the next channel with samples."""
        at = self.columns.index(column)
        if self.names[at] == _X:
            counts = self.tags.get("Samples", [])
            sampled = (i for i, count in enumerate(counts) if i > at and count.strip() != "0")
            at = next(sampled, at + 1)
        return "".join(self.tags.get(tag, [])[at : at + 1]).strip()


def is_labview(head: Lines) -> bool:
    return bool(_SIGNATURE.search(head.data[:1000]) and _NAMES.search(head.data))


def read_labview(lines: Lines, decimal: str | None) -> Table:
    """Return the segments' rows as one table."""
    import pandas as pd

    path = lines.source
    found = next(_NAMES.finditer(lines.data))
    separator = found[1].decode()
    stated = re.search(rb"\nDecimal_Separator.([.,])", lines.data[: found.start()])
    if stated and stated[1] == found[1]:
        raise ValueError(f"{path} has commas both within and between numbers; save it with tabs")
    names, segments, faults = _segments(lines, separator)
    check_columns(path, len(names))
    # A last row is cut short if it has fewer fields than the one before, and lacks a channel.
    last = segments[-1]
    fields = [lines[index].count(separator) + 1 for index in last.lines[-2:]]
    channels = sum(name not in ("Comment", "") for name in last.names)
    notes = []
    if not lines.is_finished and fields[-1] < min(fields[0], channels):
        notes = [f"{path}: an unfinished row on line {last.lines.pop() + 1} was left out."]
    kept = np.concatenate([segment.lines for segment in segments])
    # LabVIEW writes no thousands separators, so any mark is a decimal one.
    first = [cell for index in kept[:50] for cell in lines[index].split(separator)]
    seen = "," if any(re.fullmatch(r"-?\d+,\d+", cell) for cell in first) else "."
    marks = proven_marks(first) or (stated[1].decode() if stated else seen)
    # pandas parses at once all the segments that have the same channels.
    alike = defaultdict[tuple[int, ...], list[int]](list)
    frames = []
    for segment in segments:
        alike[segment.columns] += segment.lines
    for columns, own in alike.items():
        is_own = np.bincount(own, minlength=len(lines)) > 0
        mark = decimal or marks[0]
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
    )
    _add_clocks(table, segments)
    return table


def _segments(lines: Lines, separator: str) -> tuple[Cells, list[_Segment], dict[int, str]]:
    """Return the table's names, the segments that have data rows, and the faults by line. Columns
    are matched by name, and those of one name, such as several X columns, by their order."""
    segments = list[_Segment]()
    tags = dict[str, Cells]()
    faults = {}
    known: dict[tuple[str, int], int] = {}
    in_header = True
    in_special = False
    for index, line in enumerate(lines):
        tag = line.partition(separator)[0].strip()
        if in_special or tag == "***Start_Special***":  # a block of other data
            in_special = tag != "***End_Special***"
        elif tag == _X:
            cells = line.rstrip(separator).split(separator)
            check_columns(lines.source, len(cells))
            names = [_ESCAPE.sub(_unescaped, cell).strip() for cell in cells]
            segment = _Segment(names, (), tags, [])
            tags = {}
            in_header = False
        elif in_header or tag in _OPENING_TAGS:
            tags[tag] = line.split(separator)
            in_header = True
        elif (row := line.rstrip(separator + " ")) and not tag.startswith(COMMENT_SIGNS):
            if not segment.lines:  # one without rows adds no columns
                keys = [(name, names[:i].count(name)) for i, name in enumerate(names)]
                segment.columns = tuple(known.setdefault(key, len(known)) for key in keys)
                segments.append(segment)
            segment.lines.append(index)
            if row.count(separator) >= len(names):
                faults[index] = f"the row {quoted(line)} has more fields than its segment has names"
    if not segments:
        raise ValueError(f"{lines.source} has no data rows; check that it was saved in full")
    return [name for name, _ in known], segments, faults


def _unescaped(code: re.Match[str]) -> str:
    return chr(int(code[1], 16))


def _add_clocks(table: Table, segments: list[_Segment]) -> None:
    """Give each channel its unit and its times: those of the X column before it, or a new column
    if it has a step of its own."""
    count = len(table.columns[0])
    for column in [i for i, name in enumerate(table.names) if name != _X]:
        first = next(segment for segment in segments if column in segment.columns)
        before = first.columns[: first.columns.index(column)]
        axis = next(other for other in reversed(before) if table.names[other] == _X)
        table.units[column] = first.entry("Y_Unit_Label", column)
        if first.entry("X_Dimension", axis).lower() not in ("time", ""):
            continue
        logged = table.numbers(axis, range(count))
        step = _values([first], "Delta_X", axis)[0]
        # Single values that are written under one header carry a Delta_X of 1, whatever their rate.
        is_nominal = step == 1 and first.entry("Samples", axis) == "1" and len(first.lines) > 1
        if np.isnan(logged).all() and (is_nominal or not step > 0):
            continue
        if first.entry("Delta_X", column) not in ("", first.entry("Delta_X", axis)):
            times = _joined_times(segments, column, np.full(count, np.nan))
            axis = table.add(f"{_X} of {table.names[column]}", times)
        elif [axis] not in table.clocks.values():  # no earlier channel has filled it in
            table.columns[axis] = _joined_times(segments, axis, logged.copy())
        table.clocks[column] = [axis]
    if not table.clocks:
        table.notes.append(f"{table.place.source}: it holds no times, so the period is unknown.")


def _joined_times(segments: list[_Segment], column: int, times: Array) -> Array:
    """Fill in the ``times`` of segments that have none from their headers, and join them. Where a
    segment's times start again, the headers' dates say how long after the last one it began."""
    parts = np.split(times, np.cumsum([len(segment.lines) for segment in segments]))
    parts = [part for one, part in zip(segments, parts, strict=False) if column in one.columns]
    segments = [segment for segment in segments if column in segment.columns]
    dates = [f"{one.entry('Date', column)} {one.entry('Time', column)}".strip() for one in segments]
    seconds = read_stamps(np.array(dates, object))[0]
    pauses = np.nan_to_num(np.diff(seconds)).round(6)  # without dates 0, which breaks the log
    origins = np.nan_to_num(_values(segments, "X0", column))
    spans = np.where(np.diff(origins) > 0, np.diff(origins), pauses)
    steps = _unrounded(_values(segments, "Delta_X", column), spans, list(map(len, parts)))
    start, end = 0.0, -np.inf  # of the latest segment
    shift = 0.0
    for part, origin, step, pause in zip(parts, origins, steps, [0.0, *pauses], strict=True):
        if np.isnan(part).all():
            part[:] = origin + step * np.arange(len(part))
        if len(known := part[~np.isnan(part)]):
            if known[0] + shift <= end:
                shift = start + pause - known[0]
            part += shift
            start, end = known[[0, -1]] + shift
    return times


def _unrounded(steps: Array, spans: Array, counts: list[int]) -> list[float]:
    """LabVIEW rounds each segment's Delta_X to six decimals. Return the true steps, which are the
    time from a segment's start to the next one's over its count of rows, if that rounds alike."""
    implied = defaultdict(list)
    for step, span, count in zip(steps, spans, counts, strict=False):
        is_rounded = 0 < step == round(step, 6)
        if count == 1 or not is_rounded or abs(span / count - step) > 5.01e-7:
            continue
        # At a rate such as 1000 Hz, Delta_X is exact. Time that is left over is then a gap, unless
        # it fits another whole rate.
        is_exact = 1e6 % round(1e6 * step) == 0
        if not is_exact or abs(round(count / span) * span - count) <= 0.1:
            implied[step].append(span / count)
    true = {step: period(np.array(found)) for step, found in implied.items()}
    return [true.get(step, step) for step in steps]


def _values(segments: list[_Segment], tag: str, column: int) -> Array:
    """Return a channel's entry in each segment's header as a number, or NaN."""
    entries = (segment.entry(tag, column).replace(",", ".") for segment in segments)
    return np.array([parse_number(entry, ".") for entry in entries], float)
