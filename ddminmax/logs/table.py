"""What every source is read into: a table of named columns, within the limits on a log's size.

A column stays as its reader left it until it is selected. pandas has parsed every column of plain
numbers by then. One that is still text has thousands separators, a decimal mark that is not yet
known, a rare spelling of a missing value, or a fault that has to be named.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Array, IntArray
from .cells import as_text, parse_number, possible_marks, quoted

# Past these, reading would take minutes or fill the memory, so a log is refused at once.
MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_COLUMNS = 5_000

Column = NDArray[Any]  # numbers, NumPy's times, or strings as objects
Rows = IntArray | range  # a range is quicker, as its cells need not be gathered


@dataclass(frozen=True)
class Place:
    """Names a data row in messages. ``lines`` holds each row's line, or its row in a sheet."""

    source: str
    lines: IntArray | None = None
    unit: str = "line"

    def row(self, row: int) -> str:
        line = "" if self.lines is None else f" ({self.unit} {self.lines[row]})"
        return f"{self.source}, data row {row}{line}"


@dataclass
class Table:
    """Columns and data rows are counted from 0. A reader fills in what its format tells it."""

    place: Place
    names: list[str]  # empty for a column without a name
    columns: list[Any]  # NumPy's or pandas' arrays; those of a file of arrays may differ in length
    hint: str = ""  # why a name may be absent; it is added to that error
    notes: list[str] = field(default_factory=list)  # for `Log.notes`
    # Further names, each with the column that it selects, or with all the channels of an array.
    aliases: list[tuple[str, list[int]]] = field(default_factory=list)

    # What the file states about a column: its unit, and the columns that hold its times, the best
    # first. A column that names a ROS joint or frame is the owner of those with its signals.
    units: dict[int, str] = field(default_factory=dict)
    clocks: dict[int, list[int]] = field(default_factory=dict)
    owners: dict[int, list[int]] = field(default_factory=dict)
    nanoseconds: set[int] = field(default_factory=set)  # the time columns that count these

    # What is wrong with each malformed row, which is an error only if the row is selected; the
    # rows just below a blank line or a comment; and the rows just below a repeated header.
    faults: dict[int, str] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)

    # What decides whether 1,234 has a decimal comma: the mark that the user gave, the marks that
    # the first rows prove, and the separator of the fields.
    decimal: str | None = None
    marks: str = ""
    delimiter: str | None = None

    def add(self, name: str, column: Any) -> int:
        """Append a column, and return its number."""
        self.names.append(name.strip())
        self.columns.append(column)
        return len(self.names) - 1

    def cells(self, column: int, rows: Rows) -> Column:
        """Return some rows of a column, in NumPy's types. Only these rows are converted."""
        index = slice(rows.start, rows.stop) if isinstance(rows, range) else rows
        cells = self.columns[column][index]
        if (kind := cells.dtype.kind) in "mM":
            return np.asarray(cells, f"{kind}8[ns]")  # in UTC, if it has a time zone
        if cells.dtype.name in ("str", "string"):
            return np.asarray(cells.to_numpy(object, na_value=""))
        if (cells := np.asarray(cells)).dtype.kind not in "OU":
            return np.asarray(cells)
        return np.array([c if isinstance(c, str) else as_text(c) for c in cells.tolist()], object)

    def numbers(self, column: int, rows: Rows) -> Array:
        """Return some rows of a column as floats, with NaN for a missing or infinite value."""
        cells = self.cells(column, rows)
        if cells.dtype == object:
            mark = self.decimal or self._decimal_mark(column, rows, cells)
            values = np.empty(len(cells))
            try:
                for index, cell in enumerate(cells):
                    values[index] = _as_float(cell, mark)
            except ValueError as error:
                raise self.bad_cell(rows[index], column, str(error)) from None
        elif cells.dtype.kind in "biuf":
            values = cells.astype(float, copy=False)
        else:
            raise self.error(
                f"{self.label(column)!r} holds {cells.dtype} values, not real numbers; choose "
                "another column"
            )
        is_infinite = np.isinf(values)  # the values may be the user's own, so they are not changed
        return np.where(is_infinite, np.nan, values) if is_infinite.any() else values

    def _decimal_mark(self, column: int, rows: Rows, cells: Column) -> str:
        """Go by a cell that reads one way only, then by the other columns, then by custom."""
        ambiguous = None  # the first cell whose mark is followed by just three digits, as in 1,234
        for index, cell in enumerate(cells):
            marks = possible_marks(cell) if "." in cell or "," in cell else ""
            if len(marks) == 1:
                return marks
            if marks and ambiguous is None and cell.strip() != ".":
                ambiguous = index
        if ambiguous is None:
            return "."
        seen = "," if "," in cells[ambiguous] else "."
        if decided := mark_of_table(self.delimiter, self.marks, seen):
            return decided
        customary = "," if self.delimiter == ";" else "."
        has_hundreds = any(re.fullmatch(r"\s*-?\d{3}\s*", cell) for cell in cells)  # 999, 1.000
        if self.marks or has_hundreds or seen != customary:
            fault = "is ambiguous, as its mark may set off decimals or thousands; set decimal to"
            raise self.bad_cell(rows[ambiguous], column, f'{fault} "," or "."')
        return seen

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column}"

    def error(self, fault: str) -> ValueError:
        return ValueError(f"{self.place.source}: {fault}")

    def bad_cell(self, row: int, column: int, fault: str) -> ValueError:
        """Return an error that says where a cell is and what it holds, followed by ``fault``."""
        name = repr(self.names[column]) if self.names[column] else column
        cell = quoted(str(self.columns[column][row]))
        return ValueError(f"{self.place.row(row)}, column {name}: {cell} {fault}")


def mark_of_table(delimiter: str | None, proven: str, seen: str) -> str:
    """Return the decimal mark that a table as a whole decides on, or "" if it does not.
    ``proven`` are the marks that its first rows need, and ``seen`` is the mark in question."""
    if seen == "." and delimiter in (",", " ") and "," not in proven:
        return "."
    return proven if len(proven) == 1 else ""


def _as_float(cell: str, mark: str) -> float:
    try:  # `float` is many times quicker than `parse_number`, and gives the same
        if "_" not in cell and (mark == "." or "." not in cell):
            return float(cell.replace(mark, "."))
    except ValueError:
        pass
    if (value := parse_number(cell, mark)) is not None:
        return value
    raise ValueError(
        f'does not fit the decimal mark "{mark}"; write the whole column with one mark, and set '
        "decimal to it"
        if possible_marks(cell)
        else "is not a number; correct it, empty the cell to mark it as missing, or leave the row "
        "out with rows"
    )


class Unreadable(ValueError):
    """An error that already names its file and the cure, so no reader wraps it or tries again."""


def check_bytes(path: str, size: int, verb: str = "unpacks to") -> None:
    if size > MAX_BYTES:
        raise Unreadable(
            f"{path} {verb} {size / 1e6:,.0f} MB, past the limit of {MAX_BYTES / 1e6:,.0f} MB; "
            "save only the rows and columns that you need"
        )


def check_lines(path: str, lines: int) -> None:
    if lines > MAX_LINES:
        raise Unreadable(f"{path} is past the limit of {MAX_LINES:,} lines; save a part of it")


def check_columns(source: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Unreadable(
            f"{source} is past the limit of {MAX_COLUMNS:,} columns; save only the signals that "
            "you need, with one row for each sample"
        )


@contextmanager
def decoding(path: str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into a ``ValueError``."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other unread parts
            yield
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(
            f"{path} cannot be read as {kind} ({str(error) or type(error).__name__}). It may be "
            "damaged or cut short; save it again"
        ) from error
