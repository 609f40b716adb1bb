"""Read the rows below a table's header.

pandas splits and parses them. But it would take a comment, a repeated header or a total for data,
and pad a row that has lost a field. So the few irregular lines are looked at first, one by one.
"""

import io
import re
import warnings
from typing import Any

import numpy as np

from ..util.arrays import IntArray
from .cells import Cells, count_values, is_blank, is_comment, is_rule, is_text, is_value, wording
from .frames import columns_of
from .numbers import settled_mark
from .outline import Outline
from .table import Place, Table, quoted
from .text import Lines

_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|st(d|dev|d ?dev)",
    re.IGNORECASE,
)
# With these common spellings of a missing value, a column still takes pandas' quick way.
_MISSING = ("-", "--", "?", "#DIV/0!", "#VALUE!", "#NV")
_MOST_PADDING = 40  # characters before a line's first digit; with more it counts as irregular


def read_body(
    lines: Lines, outline: Outline, delimiter: str, decimal: str | None, unit: str = "line"
) -> Table:
    """``unit`` is what a line is called in messages."""
    body, notes = _Body(lines, outline, delimiter), list(outline.notes)
    if footer := body.drop_footer():
        notes.append(
            f"{lines.source}: a footer or unfinished row from {unit} {footer} on was left out."
        )
    starts = np.flatnonzero(body.starts_row)
    if not len(starts):
        raise ValueError(
            f"{lines.source} has no complete data rows; check that it was saved in full"
        )

    def row_at(index: int) -> int:
        return int(np.searchsorted(starts, index))

    marks = outline.shape.marks
    mark = decimal or settled_mark(delimiter, marks, "," if marks == "," else ".")
    frame = _parse(body.text(), body.width, delimiter, mark)
    if len(frame) != len(starts):
        raise ValueError(f"{lines.source} has a quote that does not end; close or remove it")
    return Table(
        Place(lines.source, starts + 1, unit),
        names=(outline.names + [""] * body.width)[: body.width],
        column=columns_of([frame[column] for column in frame]),
        stamped=outline.shape.stamped,
        units=outline.units,
        commented=outline.commented,
        faults={row_at(index): fault for index, fault in body.faults.items()},
        skipped={row_at(index): index + 1 for index in reversed(body.skipped)},
        restarts={row_at(index): index + 1 for index in reversed(body.restarts)},
        delimiter=delimiter,
        marks=marks,
        hint=outline.hint,
        notes=notes,
    )


def _parse(text: bytes, width: int, delimiter: str, mark: str) -> Any:
    """Return a pandas frame. Without a decimal mark, columns that hold one are left as text."""
    import pandas as pd

    options: dict[str, Any] = {}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # later releases round correctly by default
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        try:
            return pd.read_csv(
                io.BytesIO(text),
                sep=r"\s+" if delimiter == " " else delimiter,
                usecols=range(width),
                index_col=False,
                decimal=mark if mark not in ("", delimiter) else "\x02",
                skipinitialspace=b" " in text,  # which slows pandas down
                skip_blank_lines=False,
                na_values=_MISSING,
                encoding_errors="replace",
                **options,
            )
        except pd.errors.ParserError:  # the text ends within quotes
            return pd.DataFrame()


class _Body:
    """Sorts the lines of a table. All its indices are those of lines, counted from 0."""

    def __init__(self, lines: Lines, outline: Outline, delimiter: str) -> None:
        self.lines, self.shape, self.delimiter = lines, outline.shape, delimiter
        named = max((i + 1 for i, name in enumerate(outline.names) if name), default=0)
        self.width = max(self.shape.width, named)
        self.is_kept = np.arange(len(lines)) >= outline.first_line - 1
        self.starts_row = self.is_kept.copy()  # a quoted cell may run on into further kept lines
        self.faults: dict[int, str] = {}  # malformed rows, each with what is wrong
        self.skipped: list[int] = []  # blank lines and comments
        self.restarts: list[int] = []  # titles and headers that recur, where logs were appended
        self._preamble = set(map(wording, outline.preamble))
        self._labelled = outline.labelled
        self._follows_header = False
        end = 0
        for index in self._irregular(outline.first_line - 1).tolist():
            if index >= end:
                self._follows_header &= index == end
                end = index + self._sort(index)

    def text(self) -> bytes:
        """Return the lines that are kept, below a header that numbers the columns."""
        header = self.delimiter.join(map(str, range(self.width))) + "\n"
        edges = self.lines.bounds[np.flatnonzero(np.diff(self.is_kept, prepend=0, append=0))]
        data = memoryview(self.lines.data)
        return b"".join([header.encode(), *(data[a:b] for a, b in edges.reshape(-1, 2).tolist())])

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

    def _irregular(self, first: int) -> IntArray:
        """Find the lines from ``first`` on that do not start with a number, have another number of
        fields than usual, or have a quote that encloses no whole cell. All are tested at once."""
        offset = self.lines.bounds[first]
        data = np.frombuffer(self.lines.data, np.uint8)[offset:]
        bounds = self.lines.bounds[first:] - offset
        starts, ends = bounds[:-1], bounds[1:] - 1
        if self.delimiter == " ":
            is_space = data <= ord(" ")
            ends_field = np.append(False, is_space[1:] > is_space[:-1])
        else:
            ends_field = data == ord(self.delimiter)
            ends_field[ends] = True
        is_padding = np.isin(np.arange(256), list(f' \t"+-.{self.delimiter}'.encode()))
        badly_quoted = np.zeros(len(starts), bool)
        if self.lines.data.find(b'"', offset) >= 0:
            is_quoted = np.logical_xor.accumulate(data == ord('"'))
            ends_field &= ~is_quoted
            badly_quoted = is_quoted[ends] | np.append(False, is_quoted[ends[:-1]])
            before = np.flatnonzero(is_quoted[1:] > is_quoted[:-1])  # each opening quote
            within_cell = before[~ends_field[before] & (data[before] != ord(" "))]  # as in 2" pipe
            badly_quoted[np.searchsorted(ends, within_cell)] = True
        # Summed in bytes, and so modulo 256, which needs no wider copy of the text.
        fields = np.add.reduceat(ends_field.view(np.uint8), starts, dtype=np.uint8)
        for _ in range(_MOST_PADDING):
            if not (is_padded := is_padding[data[starts]]).any():
                break
            starts = starts + is_padded
        is_digit = (data[starts] >= ord("0")) & (data[starts] <= ord("9"))
        return first + np.flatnonzero(~is_digit | (fields != self.shape.width % 256) | badly_quoted)

    def _sort(self, index: int) -> int:
        """Decide what the row on an irregular line is, and return how many lines it takes."""
        row, taken = self.lines.row(index, self.delimiter)
        # Dashes are units or a rule only just below a header. Elsewhere they are missing values.
        if wording(row) in self._preamble and (self._follows_header or not is_rule(row)):
            self.restarts.append(index)
            self._follows_header = True
        elif is_blank(row) or is_comment(row):
            self.skipped.append(index)
        else:
            self._follows_header = False
            self.starts_row[index + 1 : index + taken] = False
            if fault := self._fault(index, row, taken):
                self.faults[index] = fault
            return taken
        self.is_kept[index : index + taken] = self.starts_row[index : index + taken] = False
        return taken

    def _fault(self, index: int, row: Cells, taken: int) -> str | None:
        """A row may be short or long only where no number can have changed its column."""
        end = self.shape.numeric[-1] + 1
        if len(row) < end or (len(row) > self.width and is_value(row[end])):
            return (
                f"the row that starts with {quoted(row[0])} has {len(row)} field"
                f"{'' if len(row) == 1 else 's'}, but the others have {self.shape.width}"
            )
        if row[-1].endswith("\n") and index + taken == len(self.lines):
            return "the file ends within quotes"
        if index + 1 in self._labelled:
            return f"the row starts with {quoted(row[0])}, which is not a number"
        return None

    def _is_footer(self, index: int) -> bool:
        """Whether a row at the table's end is a rule, a remark or a total."""
        row, typical = self.lines.row(index, self.delimiter)[0], self.shape.rows[0]
        column = next((i for i, cell in enumerate(row) if cell.strip()), 0)
        label = row[column].strip(" :")
        if not is_text(label):
            return is_rule(row)
        usual = [row[column].strip()] == [cell.strip() for cell in typical[column : column + 1]]
        if usual and column not in self.shape.numeric:
            return False
        return index in self.faults or not count_values(row, 1) or bool(_SUMMARY.fullmatch(label))
