"""What every format is read into: named columns that are not yet interpreted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ..util.arrays import IntArray
from .blocks import TextColumn

Column = NDArray[Any] | list[str] | TextColumn


@dataclass(frozen=True)
class Place:
    """Where a table's rows are: ``lines`` holds the line of each, or its row in a sheet."""

    source: str
    lines: IntArray | None = None
    unit: str = "line"

    def row(self, row: int) -> str:
        line = "" if self.lines is None else f" ({self.unit} {self.lines[row]})"
        return f"{self.source}, data row {row}{line}"


@dataclass
class Table:
    place: Place
    names: list[str]  # empty for a column without a name
    column: Callable[[int], Column]
    variables: dict[str, list[int]] = field(default_factory=dict)  # the columns of each array
    stamped: list[int] = field(default_factory=list)  # columns that hold dates or clock times
    aliases: list[tuple[str, list[int]]] = field(default_factory=list)  # further names of columns
    clocks: dict[int, tuple[int, ...]] = field(default_factory=dict)  # own time columns, best first
    nanoseconds: set[int] = field(default_factory=set)  # time columns that count them
    labels: dict[int, list[int]] = field(default_factory=dict)  # say whose values a column has
    commented: bool = False  # whether the header stood behind a comment's sign
    faults: dict[int, str] = field(default_factory=dict)  # malformed rows: errors if selected
    skipped: dict[int, int] = field(default_factory=dict)  # data row -> blank line just above it
    restarts: dict[int, int] = field(default_factory=dict)  # data row -> header line just above it
    delimiter: str | None = None
    marks: str = ""  # the decimal marks that the first rows prove to be in use
    hint: str = ""  # why a name may be absent
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column}"

    def cell(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names[column] else column
        return f"{self.place.row(row)}, column {name}"


def quoted(cell: str) -> str:
    """Quote a cell for a message, cut to a readable length."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
