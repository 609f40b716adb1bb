"""Find the header and the first data row among titles, units and comments.

Only the head of a file, its first rows, is looked at. The commonest rows with numbers show what
data look like. The header is the best row of names above the first such row.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from .cells import (
    Cells,
    count_values,
    is_blank,
    is_comment,
    is_missing,
    is_rule,
    is_stamp,
    is_text,
    is_value,
    proven_marks,
    squeezed,
)
from .columns import bare, folded
from .table import quoted
from .timing import is_time_name

NumberedRow = tuple[int, Cells]  # the line on which a row starts, counted from 0, and its cells

HEAD = 500  # the table must start within this many rows
_TYPICAL = 50  # the last rows of the head, which show what data rows look like


@dataclass(frozen=True)
class Shape:
    """What the data rows look like."""

    rows: list[Cells]  # some typical ones
    width: int
    numeric: list[int]  # the columns that hold numbers or stamps

    @property
    def marks(self) -> str:
        return proven_marks([row[column] for row in self.rows for column in self.numeric])


@dataclass(frozen=True)
class Outline:
    """Where a table starts, and what stands above it."""

    shape: Shape
    names: Cells  # empty without a header
    units: dict[int, str]  # by column, from a row between the header and the data
    first: int  # the line of the first data row, counted from 0
    preamble: set[str]  # the title, header and units, which recur where logs were appended
    faults: dict[int, str]  # by line, of first rows that may be settings rather than data
    hint: str  # why there is no header
    notes: list[str]


def mentions(row: Cells, words: list[str]) -> int:
    """Count how many of the names that were asked for, ``words``, are cells of ``row``."""
    keys = {
        key(part) for cell in row for part in (cell, *cell.split(",")) for key in (folded, bare)
    }
    return sum(folded(word).lstrip("#% ") in keys or folded(word) in keys for word in words)


def find_outline(
    source: str, head: list[NumberedRow], delimiter: str, words: list[str]
) -> Outline | None:
    """Outline the first rows of a table, or return None if they hold no numbers.

    ``words`` are the names that the user asked for.
    """
    rows = [row for _, row in head]
    shape = _shape(rows)
    if shape is None:
        return None
    clean = _first_clean_row(rows, shape, words)
    header, names = _header(rows, clean, shape, delimiter, words)
    mismatch = _header_mismatch(head[:clean], shape) if header is None else ""
    if mismatch and delimiter != " ":  # between spaces, any title looks like such a header
        raise ValueError(f"{source}, {mismatch}")
    start = _first_row(rows, shape, header, clean)
    notes = []
    # 0, 1, 2, ... above fractions is the header of a frame that was saved without names.
    cells = [cell.strip() for cell in rows[start] if cell.strip()]
    counts = header is None and len(cells) > 2 and cells == list(map(str, range(len(cells))))
    if counts and any(re.search(r"[.,e]", "".join(row)) for row in shape.rows):
        notes.append(f"{source}: its first row numbers the columns, so it was taken as a header.")
        start += 1
    preamble = {
        squeezed(row)
        for index, row in enumerate(rows[:start])
        if index == header or not (is_blank(row) or is_comment(row) or _count_kinds(row, shape)[0])
    }
    # A first row such as "Gain, 2, 2" may be a setting, or data with a word for a number.
    faults = {
        line: f"the row starts with {quoted(row[0])}, which is not a number"
        for line, row in head[start:clean]
        if shape.numeric[0] == 0 and row and is_text(row[0]) and row[0].strip()[0].isalpha()
    }
    between = [] if header is None else rows[header + 1 : start]
    below = [row for row in between if squeezed(row) in preamble]
    units = dict(enumerate(below[0])) if below and len(below[0]) >= shape.width else {}
    hint = mismatch and f". On {mismatch}"
    return Outline(shape, names, units, head[start][0], preamble, faults, hint, notes)


def _shape(rows: list[Cells]) -> Shape | None:
    """Take the commonest width among the rows with numbers for that of the data."""
    rows = [row for row in rows if not is_comment(row)]
    counts = [count_values(row, 2) for row in rows]
    most = max(counts, default=0)
    if most == 0:
        return None
    rows = [row for row, count in zip(rows, counts, strict=True) if count == most]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width][-_TYPICAL:]
    columns = enumerate(zip(*rows, strict=True))
    numeric = [i for i, cells in columns if sum(map(is_value, cells)) > sum(map(is_text, cells))]
    return Shape(rows, width, numeric) if numeric else None


def _count_kinds(row: Cells, shape: Shape) -> tuple[int, int]:
    """Count the values and the words that a row has where data rows have numbers."""
    cells = [row[column] for column in shape.numeric if column < len(row)]
    return sum(map(is_value, cells)), sum(map(is_text, cells))


def _first_clean_row(rows: list[Cells], shape: Shape, words: list[str]) -> int:
    """Find the first row that is plainly data, below the names asked for if they are there."""
    named = (i for i, row in enumerate(rows) if words and mentions(row, words) == len(words))
    first = next(named, -1)
    floor = 0 if first < 0 or is_comment(rows[first]) else first + 1
    for index in (*range(floor, len(rows)), *range(floor)):
        values, texts = _count_kinds(rows[index], shape)
        if not texts and 2 * values > len(shape.numeric) and not is_comment(rows[index]):
            return index
    return rows.index(shape.rows[0])


def _first_row(rows: list[Cells], shape: Shape, header: int | None, start: int) -> int:
    """The first data rows may have missing or mistyped values. So go up from the first clean row,
    ``start``, until a title or a row of units is met."""
    for index in range(start - 1, -1 if header is None else header, -1):
        row = rows[index]
        if is_blank(row) or is_comment(row):
            continue
        values, texts = _count_kinds(row, shape)
        if header is None:
            is_data = len(row) == shape.width and (values > texts or all(map(is_missing, row)))
        else:  # a row of units may have a 1, for a signal without a unit
            is_data = not texts or values > sum(cell.strip() == "1" for cell in row)
        if not is_data or is_rule(row):
            break
        start = index
    return start


def _header(
    rows: list[Cells], end: int, shape: Shape, delimiter: str, words: list[str]
) -> tuple[int | None, Cells]:
    """Of the rows before ``end``, choose the one with the names asked for, or else the one with
    the most different names. Ties go to a row that is no comment, has a time's name, and comes
    first. Return its index and its names."""
    ranked = []
    for index, row in enumerate(rows[:end]):
        names = _fitted(_uncommented(row, shape, delimiter), rows[index + 1], shape, delimiter)
        values, texts = _count_kinds(names, shape)
        asked, timed = mentions(names, words), any(map(is_time_name, names))
        filled = 2 * (values + texts) > len(shape.numeric)
        if asked or (filled and (texts > values or timed)):
            distinct = len(set(names) - {""})
            ranked.append(((asked, not is_comment(row), distinct, timed, -index), index, names))
    return max(ranked)[1:] if ranked else (None, [])


def _uncommented(row: Cells, shape: Shape, delimiter: str) -> Cells:
    """Put each name on one line, and strip a comment's sign such as ``numpy.savetxt`` writes."""
    names = [" ".join(filter(None, map(str.strip, cell.splitlines()))) for cell in row]
    if not is_comment(row):
        return names
    first = re.sub(r"^(#+|%(?!time$)|//)\s*", "", names[0])  # ROS calls its first column %time
    if first:
        return [first, *names[1:]]
    return names[1:] if delimiter == " " or len(names) > shape.width else names


def _fitted(names: Cells, below: Cells, shape: Shape, delimiter: str) -> Cells:
    """Return one name for each column, or none if the names cannot be lined up with the data."""
    if delimiter == " ":
        return _regrouped(names, shape.width) or _around_stamp(names, shape)
    filled = [name for name in names if name]
    if delimiter == "\t" and len(names) > shape.width == len(filled):  # aligned with extra tabs
        return filled
    # Surplus names could belong anywhere among the columns. They are known to come last if they
    # are for remarks, or if the row below fills them, as an oscilloscope does with its settings.
    surplus = [(i, name) for i, name in enumerate(names) if name and i >= shape.width]
    if not all(
        re.match(r"comment|note|remark|event", folded(name)) or count_values(below[i : i + 1], 1)
        for i, name in surplus
    ):
        return []
    unnamed = sum(not is_blank(row[len(names) :]) for row in shape.rows)
    return names if 2 * unnamed <= len(shape.rows) else []


def _regrouped(words: Cells, width: int) -> Cells:
    """Rejoin names that spaces have split, until there is one for each column: first none, then
    units as in ``Time (s)``, then also numbers as in ``Heater 1``."""
    for tail in (r"(?!)", r"[(\[].*|[^(\[]*[)\]]", r"[(\[].*|[^(\[]*[)\]]|\d+"):
        names: Cells = []
        for word in words:
            if names and re.fullmatch(tail, word):
                names[-1] += " " + word
            else:
                names.append(word)
        if len(names) == width:
            return names
    return []


def _around_stamp(words: Cells, shape: Shape) -> Cells:
    """Where a space splits a stamp in two columns, give its one name to the clock time."""
    names = _regrouped(words, shape.width - 1)
    for column, (date, clock) in enumerate(pairwise(shape.rows[0])):
        if names and ":" not in date and ":" in clock and is_stamp(date) and is_stamp(clock):
            return [*names[:column], "", *names[column:]]
    return []


def _header_mismatch(head: list[NumberedRow], shape: Shape) -> str:
    """Describe names just above the data that are too few or too many to line up with it."""
    above = [(line, row) for line, row in head if not is_blank(row) and not is_comment(row)]
    if above:
        line, row = above[-1]
        if len(row) != shape.width and sum(map(is_text, row)) > 1 + count_values(row, len(row)):
            return (
                f"line {line + 1}: the header has {len(row)} names, but the rows below have "
                f"{shape.width} fields. Name every column, and put quotes around names or numbers "
                "that contain the separator"
            )
    return ""
