"""Collect rows of text, from a text file or a sheet, into a table."""

import re
from array import array
from collections.abc import Iterable

import numpy as np

from .blocks import Block, TextColumn
from .cells import is_blank, is_comment, is_rule, is_stamp, is_text, is_value, proven_marks
from .encoding import Lines
from .outline import Cells, Outline, count_values, wording
from .table import Place, Table, quoted

_CHUNK = 500
_FOOTER = 50
_SEPARATOR = "\x1a"  # between the cells of rows that were split: no decoded text or sheet holds it
_NUMBER_STARTS = frozenset("0123456789")
_SUMMARY = re.compile(
    r"(grand )?totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|st(d|dev|d ?dev)",
    re.IGNORECASE,
)


def collect(
    source: str, body: Iterable[tuple[int, Cells | Lines]], outline: Outline, delimiter: str | None
) -> Table:
    """Build the table from its rows and blocks of plain rows, each with its first line."""
    unit = "sheet row" if delimiter is None else "line"
    grid, shape, notes = _Grid(outline, delimiter), outline.shape, list(outline.notes)
    grid.extend(body)
    if (footer := grid.finish()) is not None:
        notes.append(f"{source}: a footer or unfinished row from {unit} {footer} on was left out.")
    if not grid.lines:
        raise ValueError(f"{source} has no complete data rows; check that it was saved in full")
    blocks, rows = grid.blocks, np.arange(len(grid.lines))
    return Table(
        Place(source, np.array(grid.lines), unit),
        names=(outline.names + [""] * grid.width)[: grid.width],
        column=lambda column: TextColumn(blocks, column, rows),
        stamped=[index for index in shape.numeric if is_stamp(shape.rows[0][index])],
        commented=outline.commented,
        faults=grid.faults,
        skipped=grid.skipped,
        restarts=grid.restarts,
        delimiter=delimiter,
        marks=proven_marks([row[index] for row in shape.rows for index in shape.numeric]),
        hint=outline.hint,
        notes=notes,
    )


class _Grid:
    """The data rows, in blocks of text, and what was odd or left out among them."""

    def __init__(self, outline: Outline, delimiter: str | None) -> None:
        self.shape, self.delimiter = outline.shape, delimiter
        named = max((i + 1 for i, name in enumerate(outline.names) if name), default=0)
        self.width = max(self.shape.width, named)
        self.blocks: list[Block] = []
        self.lines = array("i")
        self.faults: dict[int, str] = {}
        self.skipped: dict[int, int] = {}
        self.restarts: dict[int, int] = {}
        self._labelled = outline.labelled
        self._preamble = set(map(wording, outline.preamble))
        self._pending: list[Cells] = []

    def extend(self, numbered: Iterable[tuple[int, Cells | Lines]]) -> None:
        for line, row in numbered:
            if callable(row):
                self._pack(len(self._pending))
                delimiter = None if self.delimiter == " " else self.delimiter
                self.blocks.append(Block(len(self.lines), row, delimiter, '"'))
                lines = np.arange(line, line + row().count("\n") + 1, dtype=np.intc)
                self.lines.frombytes(lines.tobytes())
                continue
            plain = row and row[0].lstrip("-")[:1] in _NUMBER_STARTS
            if not plain and self._sets_aside(line, row):
                continue
            self._pending.append(row if len(row) == self.width else self._resized(row))
            self.lines.append(line)
            if len(self._pending) == _CHUNK + _FOOTER:
                self._pack(_CHUNK)

    def finish(self) -> int | None:
        """Take off what follows the data, and return the line where that starts."""
        footer = None
        cut = len(self.lines) - 1 in self.faults  # a logger that was stopped leaves half a line
        while self._pending and (cut or self._ends_in_footer()):
            self._pending.pop()
            footer, cut = self.lines.pop(), False
            self.faults.pop(len(self.lines), None)
        self._pack(len(self._pending))
        return footer

    def _sets_aside(self, line: int, row: Cells) -> bool:
        """Note a row that does not start with a number, and say whether it is left out."""
        index = len(self.lines)
        if wording(row) in self._preamble and (index in self.restarts or not is_rule(row)):
            self.restarts.setdefault(index, line)
            return True
        if is_blank(row) or is_comment(row):
            self.skipped.setdefault(index, line)
            return True
        if line in self._labelled:
            self.faults[index] = f"the row starts with {quoted(row[0])}, which is not a number"
        return False

    def _resized(self, row: Cells) -> Cells:
        """Pad or cut a row. That is safe only where no number can have changed its column."""
        end = self.shape.numeric[-1] + 1
        spills = len(row) > self.width and is_value(row[end])
        if self.delimiter and (len(row) < end or spills):
            self.faults[len(self.lines)] = (
                f"the row that starts with {quoted(row[0])} has {len(row)} field"
                f"{'' if len(row) == 1 else 's'}, but the others have {self.shape.width}"
            )
        return (row + [""] * self.width)[: self.width]

    def _ends_in_footer(self) -> bool:
        """Say whether the last row is a rule, a remark or a total."""
        row, typical = self._pending[-1], self.shape.rows[0]
        column = next((i for i, cell in enumerate(row) if cell.strip()), 0)
        label = row[column].strip(" :")
        if not is_text(label):
            return is_rule(row)
        usual = [row[column].strip()] == [cell.strip() for cell in typical[column : column + 1]]
        if usual and column not in self.shape.numeric:
            return False
        faulty = len(self.lines) - 1 in self.faults
        return faulty or not count_values(row, 1) or _SUMMARY.fullmatch(label) is not None

    def _pack(self, count: int) -> None:
        if count:
            rows = (_SEPARATOR.join(row) + _SEPARATOR for row in self._pending[:count])
            text = "\n".join(row.replace("\n", " ").replace("\r", " ") for row in rows)
            first = len(self.lines) - len(self._pending)
            self.blocks.append(Block(first, lambda: text, _SEPARATOR, None))
            del self._pending[:count]
