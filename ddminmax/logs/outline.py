"""Find a text table's delimiter, header and first data row among titles, units and comments.

Only the head of a file, its first rows, is looked at. The commonest rows with numbers show what
data look like. The header is the best row of names above the first such row.
"""

import re
from collections import Counter
from itertools import islice, pairwise

from . import cells
from .cells import Cells, count_values, is_blank, is_comment, is_text, is_value, squeezed
from .columns import bare, folded
from .limits import check_columns
from .table import quoted
from .text import Lines, split
from .timing import is_time_name

HEAD = 500  # the table must start within this many rows
_TYPICAL = 50  # the last rows of the head, which show what data rows look like
_SNIFFED = 4000  # characters of a line, which are enough to show its delimiter
# In order of precedence: a comma or a space may be part of a number, and a tab may be padding.
_DELIMITERS = (";", "|", "\t", ",", " ")
_RUN_TOGETHER = re.compile(r"\s*[-+\d.eE]*\d(\s+[-+]?[\d.][-+\d.eE]*)+\s*")


class NoTable(ValueError):
    """The head holds no numbers."""


class Outline:
    """Where a table starts, and what stands above it. ``asked`` are the names that the user gave.

    Attributes:
        width: The number of fields in a data row.
        typical: Some data rows.
        numeric: The columns in which they hold numbers or time stamps.
        names: One for each column, which may be empty. Those for remarks may lie beyond the width.
        units: By column, from a row between the header and the data.
        first: The line of the first data row, counted from 0.
        preamble: The title, header and units, squeezed. They recur where logs were appended.
        faults: By line, of first rows that may be settings rather than data.
        hint: Why there is no header.
    """

    def __init__(self, lines: Lines, asked: list[str], delimiter: str | None = None) -> None:
        self.delimiter = delimiter or _find_delimiter(lines)
        lines = lines.with_plain_spaces() if self.delimiter == " " else lines
        self.lines, self.notes = lines, list[str]()
        head = self._head()
        self._find_shape(list(head.values()))
        rows = [self._aligned(row, lines[line]) for line, row in head.items()]
        numbers = list(head)  # the line on which each row starts
        clean = self._first_clean_row(rows, asked)
        header, names = self._header(rows[: clean + 1], asked)
        columns = max([self.width, *(i + 1 for i, name in enumerate(names) if name)])
        self.names = (names + [""] * columns)[:columns]
        self.hint = self._mismatch(rows[:clean], numbers) if header < 0 else ""
        start = self._first_row(rows, header, clean)
        self.first = numbers[start]
        self.preamble = {
            squeezed(row)
            for index, row in enumerate(rows[:start])
            if index == header or not (is_blank(row) or is_comment(row) or self._kinds(row)[0])
        }
        below = [row for row in rows[header + 1 : start] if squeezed(row) in self.preamble]
        has_units = header >= 0 and below and len(below[0]) >= self.width
        self.units = dict(enumerate(below[0])) if has_units else {}
        # A first row such as "Gain, 2, 2" may be a setting, or data with a word for a number.
        self.faults = {
            line: f"the row starts with {quoted(row[0])}, which is not a number"
            for line, row in zip(numbers[start:clean], rows[start:clean], strict=True)
            if self.numeric[0] == 0 and row and is_text(row[0]) and row[0].strip()[0].isalpha()
        }

    def _head(self) -> dict[int, Cells]:
        """Return the first rows, by the line on which each starts."""
        head, line = dict[int, Cells](), 0
        while line < len(self.lines) and len(head) < HEAD:
            head[line], taken = self.lines.row(line, self.delimiter)
            check_columns(self.lines.source, 0 if is_comment(head[line]) else len(head[line]))
            line += taken
        return head

    def _find_shape(self, rows: list[Cells]) -> None:
        """Take the commonest width among the rows with numbers for that of the data."""
        counts = [0 if is_comment(row) else count_values(row, 2) for row in rows]
        most = max(counts)
        rows = [row for row, count in zip(rows, counts, strict=True) if count == most]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        self.typical = [row for row in rows if len(row) == self.width][-_TYPICAL:]
        columns = enumerate(zip(*self.typical, strict=True))
        self.numeric = [i for i, c in columns if sum(map(is_value, c)) > sum(map(is_text, c))]
        if not most or not self.numeric:
            raise NoTable(
                f"{self.lines.source} has no data rows: its first {HEAD} lines hold no numbers "
                "separated by commas, semicolons, tabs or spaces. Check that it was saved in full. "
                "If it is not a text table, nor a .xlsx, .mat or .npz file, save it as CSV"
            )

    def _kinds(self, row: Cells) -> tuple[int, int]:
        """Count the values and the words that a row has where data rows have numbers."""
        found = [row[column] for column in self.numeric if column < len(row)]
        return sum(map(is_value, found)), sum(map(is_text, found))

    def _aligned(self, row: Cells, line: str) -> Cells:
        """Names such as "Tank level" hold spaces. So split a row of names at its wide gaps only,
        if that gives one name for each column."""
        if self.delimiter != " " or len(row) <= self.width or '"' in line:
            return row
        names = re.split(r"\s{2,}|\t", line.strip())
        return names if len(names) == self.width and not count_values(names, 1) else row

    def _first_clean_row(self, rows: list[Cells], asked: list[str]) -> int:
        """Find the first row that is plainly data, below the names asked for if they are there."""
        named = (i for i, row in enumerate(rows) if asked and mentions(row, asked) == len(asked))
        first = next(named, -1)
        floor = 0 if first < 0 or is_comment(rows[first]) else first + 1
        for index in (*range(floor, len(rows)), *range(floor)):
            values, texts = self._kinds(rows[index])
            if not texts and 2 * values > len(self.numeric) and not is_comment(rows[index]):
                return index
        return rows.index(self.typical[0])

    def _first_row(self, rows: list[Cells], header: int, start: int) -> int:
        """The first data rows may have missing or mistyped values. So go up from the first clean
        row, ``start``, until a title or a row of units is met."""
        for index in range(start - 1, header, -1):
            if is_blank(row := rows[index]) or is_comment(row):
                continue
            values, texts = self._kinds(row)
            if header < 0:
                is_data = len(row) == self.width and (
                    values > texts or all(map(cells.is_missing, row))
                )
            else:  # a row of units may have a 1, for a signal without a unit
                is_data = not texts or values > sum(cell.strip() == "1" for cell in row)
            if not is_data or cells.is_rule(row):
                break
            start = index
        # 0, 1, 2, ... or 101, 102, 103, ... above fractions is a header that numbers the channels.
        first = [cell.strip() for cell in rows[start] if cell.strip()]
        counts = header < 0 and len(first) > 2 and all(map(str.isdecimal, first))
        counts = counts and all(float(b) - float(a) == 1 for a, b in pairwise(first))
        if counts and any(re.search(r"[.,e]", "".join(row)) for row in self.typical):
            source = self.lines.source
            self.notes = [
                f"{source}: its first row numbers the columns, so it was taken as a header."
            ]
            return start + 1
        return start

    def _header(self, rows: list[Cells], asked: list[str]) -> tuple[int, Cells]:
        """Of the rows above the last, choose the one with the names asked for, or else the one
        with the most different names. Ties go to a row that is no comment, has a time's name, and
        comes first. Return its index and its names, or -1 and none."""
        ranked = []
        for index, (row, below) in enumerate(pairwise(rows)):
            names = self._uncommented(row)
            names = self._rejoined(names) if self.delimiter == " " else self._fitted(names, below)
            values, texts = self._kinds(names)
            found, timed = mentions(names, asked), any(map(is_time_name, names))
            if found or (2 * (values + texts) > len(self.numeric) and (texts > values or timed)):
                distinct = len(set(names) - {""})
                ranked.append(((found, not is_comment(row), distinct, timed, -index), index, names))
        return max(ranked)[1:] if ranked else (-1, [])

    def _uncommented(self, row: Cells) -> Cells:
        """Put each name on one line, and strip a comment sign such as ``numpy.savetxt`` writes."""
        names = [" ".join(filter(None, map(str.strip, cell.splitlines()))) for cell in row]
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
            is_remark = re.match(r"comment|note|remark|event", folded(name))
            if name and not is_remark and not count_values(below[column : column + 1], 1):
                return []
        unnamed = sum(not is_blank(row[len(names) :]) for row in self.typical)
        return names if 2 * unnamed <= len(self.typical) else []

    def _rejoined(self, words: Cells) -> Cells:
        """Rejoin names that spaces have split, until there is one for each column: first none, then
        units as in ``Time (s)``, then also numbers as in ``Heater 1``. Failing that, a date and its
        clock time may have one name between them."""
        text, unit = "\n".join(words), r"[(\[].*|[^(\[\n]*[)\]]"
        joined = (
            re.sub(rf"\n(?=({tail})$)", " ", text, flags=re.M) for tail in (unit, rf"{unit}|\d+")
        )
        groupings = [words, *(names.split("\n") for names in joined)]
        for column, (date, clock) in enumerate(pairwise(self.typical[0])):
            if ":" not in date and ":" in clock and cells.is_stamp(date) and cells.is_stamp(clock):
                groupings += [[*names[:column], "", *names[column:]] for names in groupings]
                break
        return next((names for names in groupings if len(names) == self.width), [])

    def _mismatch(self, above: list[Cells], numbers: list[int]) -> str:
        """Refuse names just above the data that are too few or too many to line up with them.
        Between spaces any title looks like that, so there it is only returned as a hint."""
        filled = [i for i, row in enumerate(above) if not is_blank(row) and not is_comment(row)]
        row = above[filled[-1]] if filled else []
        if len(row) == self.width or sum(map(is_text, row)) <= 1 + count_values(row, len(row)):
            return ""
        fault = (
            f"line {numbers[filled[-1]] + 1}: the header has {len(row)} names, but the rows below "
            f"have {self.width} fields. Name every column, and put quotes around names or numbers "
            "that contain the separator"
        )
        if self.delimiter != " ":
            raise ValueError(f"{self.lines.source}, {fault}")
        return f". On {fault}"


def mentions(row: Cells, asked: list[str]) -> int:
    """Count how many of the names that were asked for are cells of ``row``."""
    keys = {
        key(part) for cell in row for part in (cell, *cell.split(",")) for key in (folded, bare)
    }
    return sum(folded(name).lstrip("#% ") in keys or folded(name) in keys for name in asked)


def _find_delimiter(lines: Lines) -> str:
    """Choose the first delimiter that splits about as many lines into numbers as any does."""
    head = [line[:_SNIFFED] for line in islice(lines, HEAD)]
    head = [line for line in head if not is_comment(re.split(r"[,;|\s]", line.strip(), maxsplit=1))]
    for least in (2, 1):
        scores = {one: sum(_splits(line, one, least) for line in head) for one in _DELIMITERS}
        if best := max(scores.values()):
            return next(delimiter for delimiter, score in scores.items() if score > best / 2)
    return ","


def _splits(line: str, delimiter: str, least: int) -> bool:
    """Whether a delimiter splits a line into several cells, with ``least`` values among them."""
    if delimiter != " " and delimiter not in line:
        return False
    row = line.replace('"', "").split() if delimiter == " " else split(line, delimiter)
    if delimiter in ",\t":  # 1,5 2,5 is two numbers and not three
        joined = filter(_RUN_TOGETHER.fullmatch, (cell[:60] for cell in row))
        if any(delimiter == "," or not is_value(cell) for cell in joined):
            return False
    return len(row) > 1 and count_values(row, least) == least
