"""Read the rows below a table's header.

pandas splits and parses them. But it would take a comment, a repeated header or a total for data,
and pad a row that has lost a field. So the few lines that may be such are looked at one by one, and
pandas is given the rest. Most files have none, and `_parse_whole` shows that at little cost.
"""

import io
import os
import re
from typing import Any

import numpy as np

from ..util.arrays import IntArray
from .cells import (
    Cells,
    count_values,
    is_blank,
    is_comment,
    is_rule,
    is_stamp,
    is_text,
    is_value,
    squeezed,
)
from .frames import columns_of, parse, parse_kept
from .numbers import settled_mark
from .outline import Outline
from .table import Place, Table, quoted
from .text import Lines

_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|st(d|dev|d ?dev)",
    re.IGNORECASE,
)


def read_body(
    lines: Lines, outline: Outline, delimiter: str, decimal: str | None, unit: str = "line"
) -> Table:
    """``unit`` is what a line is called in messages."""
    body, marks, notes = _Body(lines, outline, delimiter), outline.shape.marks, list(outline.notes)
    mark = decimal or settled_mark(delimiter, marks, "," if marks == "," else ".")
    frame = _parse_whole(lines, outline, delimiter, mark)
    may_be_short = None if frame is None else frame[outline.shape.numeric[-1]].isna()
    if may_be_short is None or may_be_short.mean() > 0.1:  # then a scan of all lines is quicker
        body.classify(_irregular_lines(lines, outline, delimiter))
    else:
        body.classify(outline.first + np.flatnonzero(may_be_short))
    if footer := body.drop_footer():
        notes.append(
            f"{lines.source}: a footer or unfinished row from {unit} {footer} on was left out."
        )
    starts = np.flatnonzero(body.starts_row)
    if not len(starts):
        raise ValueError(
            f"{lines.source} has no complete data rows; check that it was saved in full"
        )
    if frame is None or frame.shape != (len(starts), body.width):
        frame = parse_kept(lines, body.is_kept, body.width, delimiter, mark)
    if frame is None or len(frame) != len(starts):
        raise ValueError(f"{lines.source} has a quote that does not end; close or remove it")
    return Table(
        Place(lines.source, starts + 1, unit),
        names=(outline.names + [""] * body.width)[: body.width],
        column=columns_of([frame[column] for column in frame]),
        hint=outline.hint,
        notes=notes,
        units=outline.units,
        faults={int(starts.searchsorted(index)): fault for index, fault in body.faults.items()},
        skipped=starts.searchsorted(body.skipped).tolist(),
        restarts=starts.searchsorted(body.restarts).tolist(),
        marks=marks,
        delimiter=delimiter,
    )


def _parse_whole(lines: Lines, outline: Outline, delimiter: str, mark: str) -> Any:
    """Return a frame with a row for each line of the body, in which only the rows that lack their
    last number can be other than data. Return None if the text does not allow that."""
    shape, initials = outline.shape, lines.bounds[outline.first : -1]
    # A line with an unusual first character may be a comment. So may an indented one, unless the
    # first column holds numbers: a comment's sign then makes pandas leave that column as text.
    starts_with_number = shape.numeric[0] == 0 and not is_stamp(shape.rows[0][0])
    usual = '0123456789"' + "".join(row[0].strip()[:1] for row in shape.rows)
    usual += f"+-. {delimiter}" if starts_with_number else ""
    if not np.isin(np.frombuffer(lines.data, np.uint8)[initials], list(usual.encode())).all():
        return None
    # Given a path, pandas parses on several threads. It fails on a row with a field too many.
    source = os.path.abspath(lines.source) if lines.is_on_disk else io.BytesIO(lines.data)
    frame = parse(lines, source, delimiter, mark, header=None, skiprows=outline.first)
    if frame is None or frame.shape != (len(initials), shape.width):
        return None
    ends = [shape.numeric[-1], 0] if starts_with_number else [shape.numeric[-1]]
    return frame if all(frame[column].dtype.kind in "biuf" for column in ends) else None


def _irregular_lines(lines: Lines, outline: Outline, delimiter: str) -> IntArray:
    """Find the first line of the body, and those that do not start with a number, have another
    count of fields than usual, or have a quote that encloses no whole cell."""
    if delimiter == " ":
        cell, gap, margin = r'[^\s"]++', r"[ \t]++", r"[ \t\r]*+"
    else:
        cell, gap, margin = rf'[^{delimiter}"\n]*+', f"[{delimiter}]", r"\r?"
    if b'"' in lines.data:
        cell = rf'(?: *"[^"\n]*"|{cell})'
    cells = f"(?:{cell}{gap}){{{outline.shape.width - 1}}}{cell}"
    regular = rf'(?=[{delimiter} \t"+.-]*\d){margin}{cells}{margin}\n'
    start = lines.bounds[outline.first]
    found = re.compile(rf"\n(?!{regular}|\Z)".encode()).finditer(lines.data, start)
    return lines.bounds.searchsorted([start, *(match.end() for match in found)])


class _Body:
    """Tells the data rows of a table from its other lines. Indices are of lines, from 0."""

    def __init__(self, lines: Lines, outline: Outline, delimiter: str) -> None:
        self.lines, self.outline, self.delimiter = lines, outline, delimiter
        named = max((i + 1 for i, name in enumerate(outline.names) if name), default=0)
        self.width = max(outline.shape.width, named)
        self.is_kept = np.arange(len(lines)) >= outline.first
        self.starts_row = self.is_kept.copy()  # a quoted cell may run on into further kept lines
        self.faults = dict(outline.faults)  # malformed rows, each with what is wrong
        self.skipped: list[int] = []  # blank lines and comments
        self.restarts: list[int] = []  # titles and headers that recur, where logs were appended

    def classify(self, doubtful: IntArray) -> None:
        """Decide what each of these lines is. All others are data rows."""
        end = 0
        for index in doubtful.tolist():
            if index < end:
                continue
            row, taken = self.lines.row(index, self.delimiter)
            end = index + taken
            is_repeated = self._repeats_header(index, row)
            if is_repeated or is_blank(row) or is_comment(row):
                (self.restarts if is_repeated else self.skipped).append(index)
                self.is_kept[index:end] = self.starts_row[index:end] = False
            else:
                self.starts_row[index + 1 : end] = False
                if fault := self._fault(row, is_last=end == len(self.lines)):
                    self.faults[index] = fault

    def drop_footer(self) -> int | None:
        """Leave out what follows the data, and return the line, from 1, where that starts."""
        footer = None
        for index in np.flatnonzero(self.starts_row)[::-1]:
            is_cut = footer is None and index in self.faults  # a stopped logger leaves half a line
            if not is_cut and not self._is_footer(index):
                break
            self.faults.pop(index, None)
            footer = int(index) + 1
        if footer:
            self.is_kept[footer - 1 :] = self.starts_row[footer - 1 :] = False
        return footer

    def _repeats_header(self, index: int, row: Cells) -> bool:
        """Dashes belong to a header only just below it. Elsewhere they are missing values."""
        if squeezed(row) not in self.outline.preamble:
            return False
        if is_rule(row):
            return bool(self.restarts) and not self.starts_row[self.restarts[-1] : index].any()
        return True

    def _fault(self, row: Cells, is_last: bool) -> str | None:
        """A row may be short or long only where no number can have changed its column."""
        shape = self.outline.shape
        end = shape.numeric[-1] + 1
        if len(row) < end or (len(row) > self.width and is_value(row[end])):
            return (
                f"the row that starts with {quoted(row[0])} has {len(row)} field"
                f"{'' if len(row) == 1 else 's'}, but the others have {shape.width}"
            )
        return "the file ends within quotes" if is_last and row[-1].endswith("\n") else None

    def _is_footer(self, index: int) -> bool:
        """Whether a row at the table's end is a rule, a remark or a total."""
        row, shape = self.lines.row(index, self.delimiter)[0], self.outline.shape
        column = next((i for i, cell in enumerate(row) if cell.strip()), 0)
        label, typical = row[column].strip(), shape.rows[0][column : column + 1]
        if not is_text(label.strip(":")):
            return is_rule(row)
        if column not in shape.numeric and [label] == [cell.strip() for cell in typical]:
            return False  # the data rows start with this word too
        is_total = _SUMMARY.fullmatch(label.strip(" :")) is not None
        return is_total or index in self.faults or not count_values(row, 1)
