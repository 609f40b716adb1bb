"""Read a text table whose fields are separated by a delimiter, among titles, comments and totals.

`Layout` looks at the first rows only. The commonest rows with numbers show what data look like, and
the header is the best row of names above the first such row.

`read_table` then has pandas split and parse the rest. But pandas would take a comment, a repeated
header or a total for data, and pad a row that has lost a field. So the few irregular lines are
looked at one by one, and pandas is given the others. Most files have none. `_parse_plain_file`
shows that at little cost, and their text is never held in memory.
"""

import os
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ..util.arrays import IntArray
from .cells import Cells, has_values, is_comment, is_stamp, is_text, is_value, proven_marks, quoted
from .selection import normalised, without_unit
from .table import Place, Table, check_columns, check_lines, mark_of_table
from .text import Lines, is_clean, parse, split
from .timing import is_time_name

HEAD = 500  # the table must start within this many rows
_TYPICAL = 50  # so many rows from the end of the head, far from any title, stand for the data
_SNIFFED = 4000  # characters of a line, which are enough to show its delimiter
_BLOCK = 2**18  # so many bytes are searched at once, as they fit in the processor's cache
# In order of precedence: a comma or a space may be part of a number, and a tab may be padding.
_DELIMITERS = (";", "|", "\t", ",", " ")
_SEVERAL_NUMBERS = re.compile(r"\s*[-+\d.eE]*\d(\s+[-+]?[\d.][-+\d.eE]*)+\s*")
_COMMENT = re.compile(rb'\n[\t "]*[#%/`]')
_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|st(d|dev|d ?dev)",
    re.IGNORECASE,
)
# What a line is: the start of a data row; the rest of a row whose quoted cell holds line breaks; a
# blank line or a comment; a title or header that recurs; or above or below the data.
_ROW, _RUN_ON, _SKIPPED, _REPEATED, _OUTSIDE = range(5)


class Layout:
    """Where a table starts, and what stands above it. ``asked`` are the names that the user gave.

    Attributes:
        width: The number of fields in a data row.
        typical: Some data rows.
        numeric: The columns in which they hold values.
        names: One for each column, which may be empty. Those for remarks may lie beyond the width.
        units: By column, from a row between the header and the data.
        first: The line of the first data row, counted from 0.
        preamble: The title, header and units, without spaces. They recur where logs were appended.
        faults: By line, of first rows that may be settings rather than data.
        hint, notes: As in a `Table`.
    """

    def __init__(self, lines: Lines, asked: list[str], delimiter: str | None = None) -> None:
        self.lines = lines
        self.delimiter = delimiter or _find_delimiter(lines)
        head: dict[int, Cells] = {}  # the first rows, by the line on which each starts
        line = 0
        while line < len(lines) and len(head) < HEAD:
            head[line], taken = lines.row(line, self.delimiter)
            check_columns(lines.source, 0 if is_comment(head[line]) else len(head[line]))
            line += taken
        self._find_shape(list(head.values()))
        starts = list(head)
        rows = [self._aligned(row, lines[line]) for line, row in head.items()]
        clean = self._first_clean_row(rows, asked)
        header, names = self._find_header(rows[: clean + 1], asked)
        columns = max([self.width, *(i + 1 for i, name in enumerate(names) if name)])
        self.names = (names + [""] * columns)[:columns]
        self.hint = "" if names else self._check_title(rows[:clean], starts)
        first = self._first_row(rows, header, clean)
        self.notes = []
        if not names and self._numbers_the_columns(rows[first]):
            note = "its first row numbers the columns, so it was taken as a header."
            self.notes = [f"{lines.source}: {note}"]
            first += 1
        self.first = starts[first]
        self.preamble = set[str]()
        self.units = dict[int, str]()
        for index, row in enumerate(rows[:first]):
            if index == header or not (_is_skipped(row) or self._counts(row)[0]):
                self.preamble.add(_squeezed(row))
                if 0 <= header < index and len(row) >= self.width:
                    self.units = self.units or dict(enumerate(row))
        # A first row such as "Gain, 2, 2" may be a setting, or data with a word for a number.
        self.faults = {}
        for index in range(first, clean):
            label = "".join(rows[index][:1]).strip()
            if self.numeric[0] == 0 and is_text(label) and label[0].isalpha():
                fault = f"the row starts with {quoted(label)}, which is not a number"
                self.faults[starts[index]] = fault

    def _find_shape(self, rows: list[Cells]) -> None:
        """Take the commonest width among the rows with two values, or one, for that of the data."""
        rows = [row for row in rows if not is_comment(row) and has_values(row)]
        rows = [row for row in rows if has_values(row, 2)] or rows or [[]]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        self.typical = [row for row in rows if len(row) == self.width][-_TYPICAL:]
        self.numeric = [
            column
            for column, cells in enumerate(zip(*self.typical, strict=True))
            if sum(map(is_value, cells)) > sum(map(is_text, cells))
        ]
        if not self.numeric:
            raise ValueError(
                f"{self.lines.source} has no data rows: its first {HEAD} lines hold no numbers "
                "separated by commas, semicolons, tabs or spaces. Check that it was saved in full. "
                "If it is not a text table, nor a .xlsx, .mat or .npz file, save it as CSV"
            )

    def _counts(self, row: Cells) -> tuple[int, int]:
        """Count the values and the words that a row has where data rows have values."""
        cells = [row[column] for column in self.numeric if column < len(row)]
        return sum(map(is_value, cells)), sum(map(is_text, cells))

    def _aligned(self, row: Cells, line: str) -> Cells:
        """Names such as "Tank level" hold spaces. So split a row of names at its wide gaps only,
        if that gives one name for each column."""
        if self.delimiter != " " or len(row) <= self.width or '"' in line:
            return row
        names = re.split(r"\s{2,}|\t", line.strip())
        return names if len(names) == self.width and not has_values(names) else row

    def _first_clean_row(self, rows: list[Cells], asked: list[str]) -> int:
        """Find the first row that is plainly data, below the names asked for if they are there."""
        named = (i for i, row in enumerate(rows) if asked and mentions(row, asked) == len(asked))
        header = next(named, -1)
        for index in range(0 if is_comment(rows[header]) else header + 1, len(rows)):
            values, words = self._counts(rows[index])
            if not words and 2 * values > len(self.numeric) and not is_comment(rows[index]):
                return index
        return rows.index(self.typical[0])

    def _first_row(self, rows: list[Cells], header: int, first: int) -> int:
        """The first data rows may have missing or mistyped values. So go up from the first clean
        row until the header, a title, or a row of dashes or units is met."""
        for index in range(first - 1, header, -1):
            if _is_skipped(row := rows[index]):
                continue
            values, words = self._counts(row)
            if header < 0:
                is_data = len(row) == self.width and (values > words or not any(map(is_text, row)))
            else:  # a row of units may have a 1, for a signal without a unit
                is_data = not words or values > sum(cell.strip() == "1" for cell in row)
            if not is_data or _is_dashes(row):
                break
            first = index
        return first

    def _numbers_the_columns(self, row: Cells) -> bool:
        """Recognise a header such as 0, 1, 2 or 101, 102, 103 above rows with fractions."""
        cells = [cell for cell in map(str.strip, row) if cell]
        if len(cells) < 3 or not all(map(str.isdecimal, cells)):
            return False
        has_fractions = any(re.search(r"[.,e]", "".join(row)) for row in self.typical)
        return has_fractions and all(float(b) - float(a) == 1 for a, b in pairwise(cells))

    def _find_header(self, rows: list[Cells], asked: list[str]) -> tuple[int, Cells]:
        """Of the rows above the last, choose the one with the names asked for, or else the one
        with the most different names. Ties go to a row that is no comment, has a time's name, and
        comes first. Return its index and its names, or -1 and none."""
        ranked = []
        for index, (row, below) in enumerate(pairwise(rows)):
            names = self._uncommented(row)
            names = self._rejoined(names) if self.delimiter == " " else self._fitted(names, below)
            values, words = self._counts(names)
            found = mentions(names, asked)
            has_time = any(map(is_time_name, names))
            is_filled = 2 * (values + words) > len(self.numeric)
            if found or (is_filled and (words > values or has_time)):
                score = (found, not is_comment(row), len(set(names) - {""}), has_time, -index)
                ranked.append((score, index, names))
        return max(ranked)[1:] if ranked else (-1, [])

    def _uncommented(self, row: Cells) -> Cells:
        """Put each name on one line, and strip a comment sign such as ``numpy.savetxt`` writes."""
        names = [re.sub(r"\s*\n\s*", " ", cell.strip()) for cell in row]
        if not is_comment(row):
            return names
        if first := re.sub(r"^(#+|%(?!time$)|//)\s*", "", names[0]):  # ROS has a column %time
            return [first, *names[1:]]
        return names[1:] if self.delimiter == " " or len(names) > self.width else names

    def _fitted(self, names: Cells, below: Cells) -> Cells:
        """Return one name for each column, or none if they cannot be lined up with the data."""
        filled = [name for name in names if name]
        if self.delimiter == "\t" and len(names) > self.width == len(filled):  # padded with tabs
            return filled
        # Surplus names could belong anywhere among the columns. They are known to come last if they
        # are for remarks, or if the row below fills them, as with an oscilloscope's settings.
        for column, name in enumerate(names[self.width :], self.width):
            is_remark = re.match(r"comment|note|remark|event", normalised(name))
            if name and not is_remark and not has_values(below[column : column + 1]):
                return []
        unnamed = sum(bool(_squeezed(row[len(names) :])) for row in self.typical)
        return names if 2 * unnamed <= len(self.typical) else []

    def _rejoined(self, words: Cells) -> Cells:
        """Rejoin names that spaces have split, until there is one for each column: first none, then
        units as in ``Time (s)``, then also numbers as in ``Heater 1``. Failing that, a date and its
        clock time may have one name between them."""
        groupings = [words]
        unit = r"[(\[].*|[^(\[\n]*[)\]]"
        for tail in (unit, rf"{unit}|\d+"):
            joined = re.sub(rf"(?m)\n(?=({tail})$)", " ", "\n".join(words))
            groupings.append(joined.split("\n"))
        for column, (date, clock) in enumerate(pairwise(self.typical[0])):
            if ":" not in date and ":" in clock and is_stamp(date) and is_stamp(clock):
                groupings += [[*names[:column], "", *names[column:]] for names in groupings]
                break
        return next((names for names in groupings if len(names) == self.width), [])

    def _check_title(self, above: list[Cells], starts: list[int]) -> str:
        """Refuse names just above the data that are too few or too many to line up with them.
        Between spaces any title looks like that, so there the fault is only returned, as a hint."""
        filled = {starts[i]: row for i, row in enumerate(above) if not _is_skipped(row)}
        line, row = max(filled.items(), default=(0, []))
        looks_like_names = sum(map(is_text, row)) > 1 + sum(map(is_value, row))
        if len(row) == self.width or not looks_like_names:
            return ""
        fault = (
            f"line {line + 1}: the header has {len(row)} names, but the rows below have "
            f"{self.width} fields. Name every column, and put quotes around names or numbers that "
            "contain the separator"
        )
        if self.delimiter != " ":
            raise ValueError(f"{self.lines.source}, {fault}")
        return f". On {fault}"


def mentions(row: Cells, asked: list[str]) -> int:
    """Count how many of the names that were asked for are cells of ``row``."""
    parts = [part for cell in row for part in (cell, *cell.split(","))]
    keys = {*map(normalised, parts), *map(without_unit, parts)}
    return sum(name in keys or name.lstrip("#% ") in keys for name in map(normalised, asked))


def _find_delimiter(lines: Lines) -> str:
    """Choose the first delimiter that splits about as many lines into numbers as any does."""
    head = [
        line[:_SNIFFED]
        for line in islice(lines, HEAD)
        if not is_comment(re.split(r"[,;|\s]", line.strip(), maxsplit=1))
    ]
    for least in (2, 1):
        scores = {one: sum(_splits(line, one, least) for line in head) for one in _DELIMITERS}
        if best := max(scores.values()):
            return next(delimiter for delimiter, score in scores.items() if score > best / 2)
    return ","


def _splits(line: str, delimiter: str, least: int) -> bool:
    """Whether a delimiter splits a line into several cells, with ``least`` values among them."""
    row = line.replace('"', "").split() if delimiter == " " else split(line, delimiter)
    if len(row) < 2:
        return False
    # "1,5 2,5" is two numbers and not three. But between tabs, "1 500" may be a single one.
    joined = filter(_SEVERAL_NUMBERS.fullmatch, (cell[:60] for cell in row))
    if delimiter in ",\t" and any(delimiter == "," or not is_value(cell) for cell in joined):
        return False
    return has_values(row, least)


def read_table(layout: Layout, decimal: str | None, whole: Callable[[], Lines] | None) -> Table:
    """``whole`` reads all of a file whose head gave the layout. A sheet is whole already."""
    source = layout.lines.source
    delimiter = layout.delimiter
    width = len(layout.names)
    marks = proven_marks(row[column] for row in layout.typical for column in layout.numeric)
    mark = decimal or mark_of_table(delimiter, marks, "," if marks == "," else ".")
    frame = _parse_plain_file(layout, mark) if whole else None
    unit = "line" if whole else "sheet row"
    faults, notes = layout.faults, layout.notes
    if frame is not None and _is_all_data(layout, frame):
        kinds = np.full(layout.first + len(frame), _ROW, np.int8)
        kinds[: layout.first] = _OUTSIDE
    else:
        lines = whole() if whole else layout.lines
        kinds = _classify(layout, lines, _irregular_lines(layout, lines, frame), faults)
        if footer := _drop_footer(layout, lines, kinds, faults):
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
        layout.names,
        [frame[column].array for column in frame],
        hint=layout.hint,
        notes=notes,
        units=layout.units,
        faults={int(starts.searchsorted(line)): fault for line, fault in faults.items()},
        skipped=starts.searchsorted(np.flatnonzero(kinds == _SKIPPED)).tolist(),
        restarts=starts.searchsorted(np.flatnonzero(kinds == _REPEATED)).tolist(),
        marks=marks,
        delimiter=delimiter,
    )


def _parse_plain_file(layout: Layout, mark: str) -> Any:
    """Return a frame with a row for each line below the header, if those are UTF-8 and none is a
    comment; else None. Only its last rows, and those that lack their last value, may be no data."""
    path = layout.lines.source
    count = 0
    has_spaces = False
    with open(path, "rb") as file:
        list(islice(file, layout.first))
        while block := file.read(_BLOCK) + file.readline():
            if not is_clean(block):
                return None
            if any(sign in block for sign in b"#%/`") and _COMMENT.search(b"\n" + block):
                return None
            is_line_feed = np.frombuffer(block, np.uint8) == ord("\n")
            count += int(np.count_nonzero(is_line_feed[:-1])) + 1  # the last line may have none
            check_lines(path, layout.first + count)
            has_spaces |= b" " in block  # pandas is quicker if it need not skip any
    # Given a path, pandas parses on several threads. It fails on a row with a field too many.
    frame = parse(
        os.path.abspath(path),
        layout.delimiter,
        mark,
        header=None,
        skiprows=layout.first,
        skipinitialspace=has_spaces,
    )
    if frame is None or frame.shape != (count, layout.width):
        return None
    return frame if frame[layout.numeric[-1]].dtype.kind in "biuf" else None


def _is_all_data(layout: Layout, frame: Any) -> bool:
    """Whether the frame of a plain file is the table, as it stands."""
    if frame.shape[1] < len(layout.names) or frame[layout.numeric[-1]].hasnans:
        return False
    last_row = [str(cell) for cell in frame.iloc[-1].dropna()]
    return not _is_footer(layout, last_row, is_malformed=False)


def _irregular_lines(layout: Layout, lines: Lines, frame: Any) -> IntArray:
    """Find the lines that may be no data rows. If the frame of a plain file shows a few, it is
    those. Otherwise it is the first line, and all that do not start with a number, have another
    count of fields than the typical rows, or have a quote that encloses no whole cell."""
    if frame is not None:
        may_be_short = frame[layout.numeric[-1]].isna()
        if may_be_short.mean() <= 0.1:  # for more, the search below is quicker
            return layout.first + np.flatnonzero(may_be_short)
    if (delimiter := layout.delimiter) == " ":
        cell = r'[^\s"]++'
        gap = r"[ \t]++"
        margin = r"[ \t\r]*+"
    else:
        cell = rf'[^{delimiter}"\n]*+'
        gap = f"[{delimiter}]"
        margin = r"\r?"
    if b'"' in lines.data:
        cell = rf'(?: *"[^"\n]*"|{cell})'
    row = f"(?:{cell}{gap}){{{layout.width - 1}}}{cell}"
    regular = rf'(?=[{delimiter} \t"+.-]*\d){margin}{row}{margin}\n'
    start = lines.bounds[layout.first]
    found = re.compile(rf"\n(?!{regular}|\Z)".encode()).finditer(lines.data, start)
    return lines.bounds.searchsorted([start, *(match.end() for match in found)])


def _classify(layout: Layout, lines: Lines, irregular: IntArray, faults: dict[int, str]) -> Any:
    """Return the kind of each line, and add each malformed row to ``faults``."""
    kinds = np.full(len(lines), _ROW, np.int8)
    kinds[: layout.first] = _OUTSIDE
    for line in irregular[irregular < len(kinds)].tolist():
        if kinds[line] != _ROW:  # it is within a quoted cell
            continue
        row, taken = lines.row(line, layout.delimiter)
        # Dashes belong to a header only just below it. Elsewhere they are missing values.
        if _squeezed(row) in layout.preamble and (
            not _is_dashes(row) or kinds[line - 1] == _REPEATED
        ):
            kinds[line : line + taken] = _REPEATED
        elif _is_skipped(row):
            kinds[line : line + taken] = _SKIPPED
        else:
            kinds[line + 1 : line + taken] = _RUN_ON
            if _may_be_shifted(layout, row):
                faults[line] = (
                    f"the row that starts with {quoted(row[0])} has {len(row)} "
                    f"field{'s' * (len(row) > 1)}, but the others have {layout.width}"
                )
            elif line + taken == len(kinds) and row[-1].endswith("\n"):
                faults[line] = "the file ends within quotes"
    return kinds


def _may_be_shifted(layout: Layout, row: Cells) -> bool:
    """Whether a field that was lost or added may have moved a row's numbers to other columns. It
    has not, if only the remarks or empty fields after the last number are fewer or more."""
    last = layout.numeric[-1]
    if len(row) < layout.width:
        return len(row) <= last or is_text(row[last]) or not row[last].strip()
    return len(row) > len(layout.names) and is_value(row[last + 1])


def _drop_footer(layout: Layout, lines: Lines, kinds: Any, faults: dict[int, str]) -> int | None:
    """Leave out what follows the data, and return the line, from 1, where that starts."""
    footer = None
    for line in np.flatnonzero(kinds == _ROW)[::-1]:
        is_cut = footer is None and line in faults  # a stopped logger leaves half a line
        row = lines.row(line, layout.delimiter)[0]
        if not is_cut and not _is_footer(layout, row, line in faults):
            break
        kinds[line:], footer = _OUTSIDE, int(line) + 1
    return footer


def _is_footer(layout: Layout, row: Cells, is_malformed: bool) -> bool:
    """Whether a row at the table's end is a row of dashes, a remark or a total."""
    label = next(filter(None, map(str.strip, row)), "")
    if not is_text(label.strip(":")):
        return _is_dashes(row)
    if label in map(str.strip, layout.typical[0]):  # the data rows have this word too
        return False
    return bool(_SUMMARY.fullmatch(label.strip(" :"))) or is_malformed or not has_values(row)


def _squeezed(row: Cells) -> str:
    """Return a row's text without spaces, by which a repeated header is known."""
    return "".join("".join(row).split())


def _is_skipped(row: Cells) -> bool:
    return not _squeezed(row) or is_comment(row)


def _is_dashes(row: Cells) -> bool:
    """Whether a row is all dashes: a line drawn across the table, or units that are all none."""
    return re.fullmatch(r"[-\u2013\u2014]+", _squeezed(row)) is not None
