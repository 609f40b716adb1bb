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
from .text import BLOCK, Lines, parse

_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|st(d|dev|d ?dev)",
    re.IGNORECASE,
)
# The signs of a comment, and the bytes that `text.read_lines` cleans away.
_UNUSUAL = (b"#", b"%", b"//", b"```", b"\0", b"\x1a", b"\x1b")
# What a line is: the start of a data row; the rest of a row whose quoted cell holds line breaks; a
# blank line or a comment; a title or header that recurs; or above or below the data.
_ROW, _RUN_ON, _SKIPPED, _REPEATED, _OUTSIDE = range(5)


def read_body(
    outline: Outline, whole: Callable[[], Lines], decimal: str | None, unit: str = "line"
) -> Table:
    """``whole`` reads the whole text, and ``unit`` is what a line is called in messages."""
    delimiter, source, last = outline.delimiter, outline.lines.source, outline.numeric[-1]
    width = max([outline.width, *(i + 1 for i, name in enumerate(outline.names) if name)])
    marks = cells.proven_marks([row[i] for row in outline.typical for i in outline.numeric])
    mark = decimal or settled_mark(delimiter, marks, "," if marks == "," else ".")
    names = (outline.names + [""] * width)[:width]
    table = Table(Place(source), names, [], outline.hint, outline.notes, units=outline.units)
    table.marks, table.delimiter, faults = marks, delimiter, dict(outline.faults)
    frame = _parse_file(outline, mark)
    may_be_short = np.ones(1, bool) if frame is None else frame[last].isna().to_numpy()
    last_row = [] if frame is None else [str(cell) for cell in frame.iloc[-1].dropna()]
    if may_be_short.any() or width > outline.width or _is_footer(outline, last_row, False):
        lines = whole().with_plain_spaces() if delimiter == " " else whole()
        doubtful = outline.first + np.flatnonzero(may_be_short)
        if may_be_short.mean() > 0.1:  # then a scan of all lines is quicker
            doubtful = _irregular_lines(outline, lines)
        kinds = _classify(outline, lines, doubtful, width, faults)
        if footer := _drop_footer(outline, lines, kinds, faults):
            note = f"{source}: a footer or unfinished row from {unit} {footer} on was left out."
            table.notes.append(note)
        if not len(starts := np.flatnonzero(kinds == _ROW)):
            raise ValueError(f"{source} has no complete data rows; check that it was saved in full")
        if frame is None or frame.shape != (len(starts), width):
            frame = lines.parse_kept(kinds <= _RUN_ON, width, delimiter, mark)
        if frame is None or len(frame) != len(starts):
            raise ValueError(f"{source} has a quote that does not end; close or remove it")
        table.skipped = starts.searchsorted(np.flatnonzero(kinds == _SKIPPED)).tolist()
        table.restarts = starts.searchsorted(np.flatnonzero(kinds == _REPEATED)).tolist()
    else:
        starts = np.arange(outline.first, outline.first + len(frame))
    table.place, table.columns = Place(source, starts + 1, unit), [frame[c].array for c in frame]
    table.faults = {int(starts.searchsorted(line)): fault for line, fault in faults.items()}
    return table


def _parse_file(outline: Outline, mark: str) -> Any:
    """Return a frame with a row for each line of the body, or None if the file does not allow that.
    In it, only a footer and the rows that lack their last number can be other than data."""
    path, encoding, count, has_spaces = outline.lines.source, outline.lines.encoding, 0, False
    if encoding is None:
        return None
    with open(path, "rb") as file:
        list(islice(file, outline.first))
        while block := file.read(BLOCK) + file.readline():
            is_utf_8 = block.isascii() or (encoding == "utf-8" and b"\xef" not in block)
            if not is_utf_8 or any(sign[0] in block and sign in block for sign in _UNUSUAL):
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


def _irregular_lines(outline: Outline, lines: Lines) -> IntArray:
    """Find the first line of the body, and those that do not start with a number, have another
    count of fields than usual, or have a quote that encloses no whole cell."""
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


def _classify(
    outline: Outline, lines: Lines, doubtful: IntArray, width: int, faults: dict[int, str]
) -> Any:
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
            if fault := _fault(outline, row, width, is_last=end == len(kinds)):
                faults[line] = fault
    return kinds


def _fault(outline: Outline, row: Cells, width: int, is_last: bool) -> str | None:
    """A row may be short or long only where no number can have changed its column."""
    end = outline.numeric[-1] + 1
    if len(row) < end or (len(row) > width and cells.is_value(row[end])):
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
        if not (
            is_cut or _is_footer(outline, lines.row(line, outline.delimiter)[0], line in faults)
        ):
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
