"""What every format is read into: named columns that are not yet interpreted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ..util.arrays import IntArray

Column = NDArray[Any]  # numbers, NumPy's times, or strings as objects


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
    """Columns and data rows are counted from 0.

    Attributes:
        names: Of the columns; empty for one without a name.
        column: Returns a column's cells.
        variables: The columns of each array, in a file that holds arrays.
        stamped: The columns that hold dates or clock times.
        aliases: Further names, each with the columns that it stands for.
        clocks: For a signal whose file says when it was sampled, its time columns, best first.
        nanoseconds: The time columns that count nanoseconds.
        labels: For a signal, the columns that say which joint or frame its values belong to.
        units: The units that the file states apart from the names, by column.
        commented: Whether the header stood behind a comment's sign.
        faults: What is wrong with each malformed row. It is an error only if the row is selected.
        skipped: For a data row just below a blank line or a comment, that line.
        restarts: For a data row just below a repeated header, that header's line.
        marks: The decimal marks that the first rows prove to be in use.
        hint: Why a name may be absent, to be added to that error.
        notes: What the user should know about the reading.
    """

    place: Place
    names: list[str]
    column: Callable[[int], Column]
    variables: dict[str, list[int]] = field(default_factory=dict)
    stamped: list[int] = field(default_factory=list)
    aliases: list[tuple[str, list[int]]] = field(default_factory=list)
    clocks: dict[int, tuple[int, ...]] = field(default_factory=dict)
    nanoseconds: set[int] = field(default_factory=set)
    labels: dict[int, list[int]] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    commented: bool = False
    faults: dict[int, str] = field(default_factory=dict)
    skipped: dict[int, int] = field(default_factory=dict)
    restarts: dict[int, int] = field(default_factory=dict)
    delimiter: str | None = None
    marks: str = ""
    hint: str = ""
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column}"

    def cell(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names[column] else column
        return f"{self.place.row(row)}, column {name}"


def quoted(cell: str) -> str:
    """Quote a cell for a message, cut to a readable length."""
    cell = " ".join(cell.split())
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
