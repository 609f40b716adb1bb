"""What every source is read into: named columns that are not yet interpreted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import IntArray
from .cells import as_text

Column = NDArray[Any]  # numbers, NumPy's times, or strings as objects
Rows = IntArray | slice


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

    # What the file states about a column: its unit, the columns that hold its times (the best
    # first), and those that say which joint or frame its values belong to.
    units: dict[int, str] = field(default_factory=dict)
    clocks: dict[int, list[int]] = field(default_factory=dict)
    owners: dict[int, list[int]] = field(default_factory=dict)
    nanoseconds: set[int] = field(default_factory=set)  # the time columns that count these

    # What is wrong with each malformed row, which is an error only if the row is selected; the
    # rows just below a blank line or a comment; and the rows just below a repeated header.
    faults: dict[int, str] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)

    # What decides whether 1,234 has a decimal comma: the mark that the user gave, the marks
    # without which some of the first cells would be no numbers, and the separator of the fields.
    decimal: str | None = None
    marks: str = ""
    delimiter: str | None = None

    def add(self, name: str, column: Any) -> int:
        """Append a column, and return its number."""
        self.names.append(name.strip())
        self.columns.append(column)
        return len(self.names) - 1

    def cells(self, column: int, rows: Rows = slice(None)) -> Column:
        """Return some rows of a column, in NumPy's types. Only these rows are converted."""
        cells = self.columns[column][rows]
        if (kind := cells.dtype.kind) in "mM":
            return np.asarray(cells, f"{kind}8[ns]")  # in UTC, if it has a time zone
        if not isinstance(cells, np.ndarray):
            if kind in "biuf":  # whole numbers stay whole: a float rounds a time in nanoseconds
                is_whole = kind in "iu" and not cells.isna().any()
                return np.asarray(cells if is_whole else cells.astype(float, copy=False))
            if cells.dtype.name in ("str", "string"):
                return np.asarray(cells.to_numpy(object, na_value=""))
            cells = cells.to_numpy(object, na_value="")
        if cells.dtype.kind not in "OU":
            return np.asarray(cells)
        return np.array([c if isinstance(c, str) else as_text(c) for c in cells.tolist()], object)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column}"

    def cell(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names[column] else column
        return f"{self.place.row(row)}, column {name}"


def quoted(cell: str) -> str:
    """Quote a cell for a message, cut to a readable length."""
    cell = " ".join(cell.split())
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
