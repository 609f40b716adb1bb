"""Read the rows below a table's header.

pandas splits and parses them. But it would take a comment, a repeated header or a total for data,
and pad a row that has lost a field. So the few lines that may be such are looked at one by one, and
pandas is given the rest. Most files have none. `_parse_file` shows that at little cost, and the
text is then never held in memory.
"""

import os
import re
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from ..util.arrays import IntArray
from . import cells
from .cells import Cells, is_blank, is_comment, is_rule, is_text
from .limits import check_lines
from .numbers import settled_mark
from .outline import Outline
from .table import Place, Table, quoted
from .text import BLOCK, Lines, is_as_read, parse

_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|st(d|dev|d ?dev)",
    re.IGNORECASE,
)
_COMMENT = re.compile(rb'\n[\t "]*[#%/`]')
# What a line is: the start of a data row; the rest of a row whose quoted cell holds line breaks; a
# blank line or a comment; a title or header that recurs; or above or below the data.
_ROW, _RUN_ON, _SKIPPED, _REPEATED, _OUTSIDE = range(5)


def read_body(
    outline: Outline, whole: Callable[[], Lines], decimal: str | None, unit: str = "line"
) -> Table:
    """``whole`` reads the whole text, and ``unit`` is what a line is called in messages."""
    delimiter, source, width = outline.delimiter, outline.lines.source, len(outline.names)
    marks = cells.proven_marks([row[i] for row in outline.typical for i in outline.numeric])
    mark = decimal or settled_mark(delimiter, marks, "," if marks == "," else ".")
    frame, faults, notes = _parse_file(outline, mark), dict(outline.faults), list(outline.notes)
    if frame is not None and _is_all_data(outline, frame):
        kinds = np.repeat(np.array([_OUTSIDE, _ROW], np.int8), [outline.first, len(frame)])
    else:
        lines = whole().with_plain_spaces() if delimiter == " " else whole()
        kinds = _classify(outline, lines, _doubtful_lines(outline, lines, frame), faults)
        if footer := _drop_footer(outline, lines, kinds, faults):
            notes += [f"{source}: a footer or unfinished row from {unit} {footer} on was left out."]
        if _ROW not in kinds:
            raise ValueError(f"{source} has no complete data rows; check that it was saved in full")
        if frame is None or frame.shape != (np.sum(kinds == _ROW), width):
            frame = lines.parse_kept(kinds <= _RUN_ON, width, delimiter, mark)
    starts = np.flatnonzero(kinds == _ROW)
    if frame is None or len(frame) != len(starts):
        raise ValueError(f"{source} has a quote that does not end; close or remove it")
    return Table(
        Place(source, starts + 1, unit),
        outline.names,
        [frame[column].array for column in frame],
        hint=outline.hint,
        notes=notes,
        units=outline.units,
        faults={int(starts.searchsorted(line)): fault for line, fault in faults.items()},
        skipped=starts.searchsorted(np.flatnonzero(kinds == _SKIPPED)).tolist(),
        restarts=starts.searchsorted(np.flatnonzero(kinds == _REPEATED)).tolist(),
        marks=marks,
        delimiter=delimiter,
    )


def _parse_file(outline: Outline, mark: str) -> Any:
    """Return a frame with a row for each line of the body, or None if the file does not allow that.
    In it, only a footer and the rows that lack their last number can be other than data."""
    path, encoding, count, has_spaces = outline.lines.source, outline.lines.encoding, 0, False
    if encoding is None:
        return None
    with open(path, "rb") as file:
        list(islice(file, outline.first))
        while block := file.read(BLOCK) + file.readline():
            if not is_as_read(block, encoding):
                return None
            if any(sign in block for sign in b"#%/`") and _COMMENT.search(b"\n" + block):
                return None
            count += int(np.count_nonzero(np.frombuffer(block, np.uint8)[:-1] == ord("\n"))) + 1
            check_lines(path, outline.first + count)
            has_spaces |= b" " in block
    # Given a path, pandas parses on several threads. It fails on a row with a field too many.
    options = {"header": None, "skiprows": outline.first}
    frame = parse(os.path.abspath(path), outline.delimiter, mark, has_spaces, **options)
    if frame is None or frame.shape != (count, outline.width):
        return None
    return frame if frame[outline.numeric[-1]].dtype.kind in "biuf" else None


def _is_all_data(outline: Outline, frame: Any) -> bool:
    """Whether the frame of `_parse_file` is the table, as it stands."""
    if frame.shape[1] < len(outline.names) or frame[outline.numeric[-1]].hasnans:
        return False
    return not _is_footer(outline, [str(cell) for cell in frame.iloc[-1].dropna()], False)


def _doubtful_lines(outline: Outline, lines: Lines, frame: Any) -> IntArray:
    """Find the lines that may be no data rows. If the ``frame`` does not show these few, they are
    the first of the body, and those that do not start with a number, have another count of fields
    than usual, or have a quote that encloses no whole cell."""
    if frame is not None and (may_be_short := frame[outline.numeric[-1]].isna()).mean() <= 0.1:
        return outline.first + np.flatnonzero(may_be_short)
    if (delimiter := outline.delimiter) == " ":
        cell, gap, margin = r'[^\s"]++', r"[ \t]++", r"[ \t\r]*+"
    else:
        cell, gap, margin = rf'[^{delimiter}"\n]*+', f"[{delimiter}]", r"\r?"
    if b'"' in lines.data:
        cell = rf'(?: *"[^"\n]*"|{cell})'
    row = f"(?:{cell}{gap}){{{outline.width - 1}}}{cell}"
    regular = rf'(?=[{delimiter} \t"+.-]*\d){margin}{row}{margin}\n'
    start = lines.bounds[outline.first]
    found = re.compile(rf"\n(?!{regular}|\Z)".encode()).finditer(lines.data, start)
    return lines.bounds.searchsorted([start, *(match.end() for match in found)])


def _classify(outline: Outline, lines: Lines, doubtful: IntArray, faults: dict[int, str]) -> Any:
    """Return the kind of each line, and add each malformed row to ``faults``. Only the ``doubtful``
    lines are looked at: all others of the body are data rows."""
    kinds, end = np.full(len(lines), _ROW, np.int8), 0
    kinds[: outline.first] = _OUTSIDE
    header_end = None  # the line below the latest repeated header
    for line in doubtful[doubtful < len(kinds)].tolist():
        if line < end:
            continue
        row, taken = lines.row(line, outline.delimiter)
        end = line + taken
        # Dashes belong to a header only just below it. Elsewhere they are missing values.
        if cells.squeezed(row) in outline.preamble and (
            not is_rule(row) or (header_end and _ROW not in kinds[header_end:line])
        ):
            kinds[line:end], header_end = _REPEATED, end
        elif is_blank(row) or is_comment(row):
            kinds[line:end] = _SKIPPED
        else:
            kinds[line + 1 : end] = _RUN_ON
            if fault := _fault(outline, row, is_last=end == len(kinds)):
                faults[line] = fault
    return kinds


def _fault(outline: Outline, row: Cells, is_last: bool) -> str | None:
    """A row may be short or long only where no number can have changed its column."""
    end = outline.numeric[-1] + 1
    if len(row) < end or (len(row) > len(outline.names) and cells.is_value(row[end])):
        return (
            f"the row that starts with {quoted(row[0])} has {len(row)} field"
            f"{'' if len(row) == 1 else 's'}, but the others have {outline.width}"
        )
    return "the file ends within quotes" if is_last and row[-1].endswith("\n") else None


def _drop_footer(outline: Outline, lines: Lines, kinds: Any, faults: dict[int, str]) -> int | None:
    """Leave out what follows the data, and return the line, from 1, where that starts."""
    footer = None
    for line in np.flatnonzero(kinds == _ROW)[::-1]:
        is_cut = footer is None and line in faults  # a stopped logger leaves half a line
        row = lines.row(line, outline.delimiter)[0]
        if not is_cut and not _is_footer(outline, row, line in faults):
            break
        kinds[line:], footer = _OUTSIDE, int(line) + 1
    return footer


def _is_footer(outline: Outline, row: Cells, is_malformed: bool) -> bool:
    """Whether a row at the table's end is a rule, a remark or a total."""
    column = next((i for i, cell in enumerate(row) if cell.strip()), 0)
    label, typical = row[column].strip(), outline.typical[0][column : column + 1]
    if not is_text(label.strip(":")):
        return is_rule(row)
    if column not in outline.numeric and [label] == [cell.strip() for cell in typical]:
        return False  # the data rows start with this word too
    is_total = _SUMMARY.fullmatch(label.strip(" :")) is not None
    return is_total or is_malformed or not cells.count_values(row, 1)
