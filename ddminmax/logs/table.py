"""What every format is read into: named columns that are not yet interpreted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ..util.arrays import IntArray

Column = NDArray[Any]  # numbers, NumPy's times, or strings as objects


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
    column: Callable[[int], Column]  # returns a column's cells, which it may convert only then
    hint: str = ""  # why a name may be absent; it is added to that error
    notes: list[str] = field(default_factory=list)  # for `Log.notes`

    # Other ways to select columns: the channels of each array in a file of arrays, and further
    # names, each with the columns that it stands for.
    variables: dict[str, list[int]] = field(default_factory=dict)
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

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column}"

    def cell(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names[column] else column
        return f"{self.place.row(row)}, column {name}"


def quoted(cell: str) -> str:
    """Quote a cell for a message, cut to a readable length."""
    cell = " ".join(cell.split())
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
