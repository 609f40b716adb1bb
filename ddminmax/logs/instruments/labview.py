"""Read a LabVIEW measurement file (.lvm): a file header, then segments with headers of their own.

Headers are rows that start with a tag. A segment's gives each channel's first time and time step,
in the channel's own column, and ends with a row of names that starts with ``X_Value``.
"""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import numpy as np

from ...util.arrays import Array
from ..cells import is_comment, number, proven_marks
from ..limits import check_columns
from ..numbers import numbers
from ..stamps import BadStamp, seconds
from ..table import Column, Place, Table, quoted
from ..text import Lines
from ..timing import period

_X = "X_Value"
_SIGNATURE = re.compile(rb"LabVIEW Measurement[\t,; ]*\n", re.IGNORECASE)
_NAMES = re.compile(rf"^{_X}([\t,;])", re.MULTILINE)
_OPENING_TAGS = frozenset(
    {"LabVIEW Measurement", "Channels", "Notes", "Test_Name", "Test_Series", "Test_Numbers"}
    | {"UUT_Name", "UUT_M/N", "UUT_S/N"}
)
_ESCAPE = re.compile(r"\\(09|0A|0D|2C|5C)", re.IGNORECASE)
_SAMPLED = 50

Key = tuple[str, int]  # a column's name, and how many before it in its segment have that name


@dataclass
class _Segment:
    tags: dict[str, list[str]]
    columns: dict[Key, int]
    separator: str
    first: int  # its first data row
    rows: list[str] = field(default_factory=list)

    def cells(self, key: Key) -> list[str]:
        if key not in self.columns:
            return [""] * len(self.rows)
        index = self.columns[key]
        split = (row.split(self.separator, index + 1) for row in self.rows)
        return [cells[index] if index < len(cells) else "" for cells in split]

    def tag(self, name: str, key: Key) -> str:
        """Return a channel's entry. An X column has that of the first channel with samples."""
        row, index = self.tags.get(name, []), self.columns.get(key)
        if index is not None and key[0] == _X:
            counts = self.tags.get("Samples", [])
            filled = (i for i in range(index + 1, len(counts)) if counts[i].strip() != "0")
            index = next(filled, index + 1)
        return row[index].strip() if index is not None and index < len(row) else ""

    def value(self, name: str, key: Key) -> float:
        value = number(self.tag(name, key).replace(",", "."), ".")
        return np.nan if value is None else value


def read_labview(content: Lines, decimal: str | None) -> Table | None:
    """Return the segments' rows as one table, or None if the text is of another kind."""
    path, is_labview = content.source, _SIGNATURE.search(content.data[:1000])
    text = content.data.decode(errors="replace") if is_labview else ""
    if (names := _NAMES.search(text)) is None:
        return None
    segments, lines = _segments(text, names[1])
    notes = []
    if segments and not content.is_finished and _is_cut(segments[-1]):
        segments[-1].rows.pop()
        notes.append(f"{path}: an unfinished row on line {lines.pop()} was left out.")
    segments = [segment for segment in segments if segment.rows]
    if not segments:
        raise ValueError(f"{path} has no data rows; check that it was saved in full")
    keys = list(dict.fromkeys(key for segment in segments for key in segment.columns))
    check_columns(path, len(keys))
    stated = re.search(r"^Decimal_Separator.([.,])", text[: names.start()], re.MULTILINE)
    if stated and stated[1] == names[1]:
        raise ValueError(f"{path} has commas both within and between numbers; save it with tabs")
    sample = [cell for row in segments[0].rows[:_SAMPLED] for cell in row.split(names[1])]
    seen = "," if any(re.fullmatch(r"-?\d+,\d+", cell) for cell in sample) else "."
    faults = {  # their numbers may be in the wrong columns
        index: f"the row that starts with {quoted(row)} has more fields than its segment has names"
        for segment in segments
        for index, row in enumerate(segment.rows, segment.first)
        if row.rstrip(segment.separator).count(segment.separator) >= len(segment.columns)
    }
    written = Table(
        Place(path, np.array(lines)),
        [name for name, _ in keys],
        lambda column: np.array([c for part in segments for c in part.cells(keys[column])], object),
        units={column: segments[0].tag("Y_Unit_Label", key) for column, key in enumerate(keys)},
        faults=faults,
        delimiter=names[1],
        # LabVIEW writes no thousands separators, so any mark is decimal.
        marks=proven_marks(sample) or (stated[1] if stated else seen),
        notes=notes,
    )
    return _with_clocks(written, segments, keys, decimal)


def _segments(text: str, separator: str) -> tuple[list[_Segment], list[int]]:
    """Return the segments, and the line of each data row."""
    segments: list[_Segment] = []
    lines: list[int] = []
    tags: dict[str, list[str]] = {}
    in_header, in_special = True, False
    for line, row in enumerate(text.split("\n"), start=1):
        tag = row.partition(separator)[0].strip()
        if in_special or tag == "***Start_Special***":
            in_special = tag != "***End_Special***"
        elif tag == _X:
            segments.append(_Segment(tags, _keyed(row.split(separator)), separator, len(lines)))
            tags, in_header = {}, False
        elif in_header or tag in _OPENING_TAGS:
            tags[tag], in_header = row.split(separator), True
        elif row.strip(separator + " ") and not is_comment([tag]):
            segments[-1].rows.append(row)
            lines.append(line)
    return segments, lines


def _keyed(cells: list[str]) -> dict[Key, int]:
    seen: Counter[str] = Counter()
    columns = {}
    for index, cell in enumerate(cells):
        name = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), cell).strip()
        columns[name, seen[name]] = index
        seen[name] += 1
    return columns


def _is_cut(segment: _Segment) -> bool:
    counts = [row.count(segment.separator) for row in segment.rows[-2:]]
    channels = sum(name not in ("Comment", "") for name, _ in segment.columns)
    return len(counts) == 2 and counts[1] < min(counts[0], channels - 1)


def _with_clocks(
    written: Table, segments: list[_Segment], keys: list[Key], decimal: str | None
) -> Table:
    """Fill the X columns with seconds, and add one for each channel that none of them times."""
    names, sources = list(written.names), {}
    clocks: dict[int, tuple[int, ...]] = {}
    for column, key in enumerate(keys):
        if key[0] == _X:
            sources[column] = key
            continue
        segment = next(segment for segment in segments if key in segment.columns)
        before = list(segment.columns)[: segment.columns[key]]
        axis = next(other for other in reversed(before) if other[0] == _X)
        if not _has_times(segment, axis):
            continue
        if segment.tag("Delta_X", key) in ("", segment.tag("Delta_X", axis)):
            clocks[column] = (keys.index(axis),)
        else:
            clocks[column], sources[len(names)] = (len(names),), key
            names.append(f"{_X} of {key[0]}")
    notes = written.notes
    if not clocks:
        notes = [*notes, f"{written.place.source}: it holds no times, so the period is unknown."]

    @cache
    def column_of(column: int) -> Column:
        if column not in sources:
            return written.column(column)
        rows = np.arange(segments[-1].first + len(segments[-1].rows))
        blank = np.full(len(rows), np.nan)
        stated = numbers(written, column, rows, decimal) if column < len(keys) else blank
        return _times(segments, sources[column], stated)

    return replace(written, names=names, column=column_of, clocks=clocks, notes=notes)


def _has_times(segment: _Segment, axis: Key) -> bool:
    """Single values written under one header carry a Delta_X of 1, whatever the loop's period."""
    if segment.tag("X_Dimension", axis).lower() not in ("time", ""):
        return False
    if segment.rows[0].split(segment.separator)[0].strip():
        return True
    step, single = segment.value("Delta_X", axis), segment.tag("Samples", axis) == "1"
    return step > 0 and not (single and step == 1 and len(segment.rows) > 1)


def _times(segments: list[_Segment], key: Key, stated: Array) -> Array:
    """Join the segments' times. Where a segment's times start again, its header's date and time
    say how long after the last one it began."""
    times = stated.copy()
    previous, start, end, shift = None, 0.0, 0.0, 0.0
    segments = [segment for segment in segments if key in segment.columns]
    unrounded = _unrounded_steps(segments, key) if np.isnan(times).any() else {}
    for segment in segments:
        part = times[segment.first : segment.first + len(segment.rows)]
        if np.isnan(part).all():
            step = segment.value("Delta_X", key)
            steps = unrounded.get(step, step) * np.arange(len(part))
            part[:] = np.nan_to_num(segment.value("X0", key)) + steps
        known = part[~np.isnan(part)]
        if not len(known):
            continue
        if previous is not None and known[0] + shift <= end:
            shift = start + _elapsed(previous, segment, key) - known[0]
        part += shift
        previous, start, end = segment, known[0] + shift, known[-1] + shift
    return times


def _unrounded_steps(segments: list[_Segment], key: Key) -> dict[float, float]:
    """LabVIEW rounds Delta_X to six decimals. Map each such value to the true step, which is the
    time between two segments' starts over the number of rows."""
    implied: dict[float, list[float]] = {}
    for one, later in pairwise(segments):
        step, count = one.value("Delta_X", key), len(one.rows)
        if count == 1 or not 0 < step == round(step, 6):
            continue
        span = later.value("X0", key) - one.value("X0", key)
        span = span if span > 0 else _elapsed(one, later, key)
        # At a whole rate such as 1000 Hz, Delta_X is exact, and what is left over is a gap.
        exact = (
            1e6 % round(1e6 * step) == 0 and abs(round(count / (span or 1)) * span - count) > 0.1
        )
        if abs(span / count - step) < 5.01e-7 and not exact:
            implied.setdefault(step, []).append(span / count)
    return {step: period(np.array(found)) for step, found in implied.items()}


def _elapsed(earlier: _Segment, later: _Segment, key: Key) -> float:
    """Return the seconds between two headers; 0, which breaks the log, if they do not say."""
    stamps = [f"{s.tag('Date', key)} {s.tag('Time', key)}".strip() for s in (earlier, later)]
    if not all(stamps):
        return 0.0
    try:
        first, second = seconds(np.array(stamps, object))
    except BadStamp:
        return 0.0
    return round(float(np.nan_to_num(second - first)), 6)
