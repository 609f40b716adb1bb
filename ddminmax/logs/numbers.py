"""Turn a column into floats, settling its decimal mark."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from ..util.arrays import Array, IntArray
from .blocks import Block, TextColumn, by_block
from .cells import marks, number
from .table import Column, Table, quoted


def numbers(table: Table, columns: list[int], rows: IntArray, decimal: str | None) -> Array:
    """Return some rows of some columns, with NaN for a missing or infinite value."""
    values, cells = np.full((len(rows), len(columns)), np.nan), table.column(columns[0])
    done = False
    if isinstance(cells, TextColumn):
        mark = decimal or _settled_mark(table, "," if table.marks == "," else ".")
        missing: set[str] = set()
        with suppress(ValueError):  # a cell is in doubt, so each column must be judged whole
            for block, part in by_block(cells.blocks, rows):
                values[part] = _loaded(block, columns, rows[part], mark, missing)
            done = True
    for channel, column in enumerate([] if done else columns):
        logged = rows < len(table.column(column))
        values[logged, channel] = _column(table, column, rows[logged], decimal)
    values[~np.isfinite(values)] = np.nan
    return values


def take(cells: Column, rows: IntArray) -> Column:
    if isinstance(cells, TextColumn):
        return replace(cells, rows=rows)
    return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells[rows]


def _loaded(
    block: Block, columns: list[int], rows: IntArray, mark: str, missing: set[str]
) -> Array:
    """Parse a block. A cell that is no number, or has another mark, raises ``ValueError``.

    ``missing`` gathers the file's spellings of a missing value, so that NumPy reads later ones.
    """

    def convert(cell: str) -> float:
        if math.isnan(value := _read(cell.replace(",", "_"))) and len(missing) < 4:
            missing.add(cell)
        return value

    text, gap = f"\n{block.text()}\n", block.delimiter or " "
    for sign in ".,".replace(gap, ""):
        text = text.replace(sign, "." if sign == mark else "_")
    for cell, (a, b) in product(missing, [(gap, gap), (gap, gap), ("\n", gap), (gap, "\n")]):
        text = text.replace(a + cell + b, f"{a}nan{b}") if cell or block.delimiter else text
    block = block._replace(text=lambda: text[1:-1])
    with suppress(ValueError):
        return block.load(columns, rows)
    return block.load(columns, rows, converters=convert)


def _read(cell: str, mark: str = ".") -> float:
    if "_" not in cell and (mark == "." or "." not in cell):
        try:  # many times quicker than ``number``, and it gives the same
            return float(cell if mark == "." else cell.replace(",", "."))
        except ValueError:
            pass
    if (value := number(cell, mark)) is not None:
        return value
    if marks(cell):
        raise ValueError(
            f'{quoted(cell)} does not fit the decimal mark "{mark}"; write the whole column with '
            "one mark, and set decimal to it"
        )
    raise ValueError(
        f"{quoted(cell)} is not a number; correct it, empty the cell to mark it as missing, or "
        "leave the row out with rows"
    )


def _column(table: Table, column: int, rows: IntArray, decimal: str | None) -> Array:
    cells = take(table.column(column), rows)
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind not in "biuf":
            raise ValueError(
                f"{table.place.source}: {table.label(column)!r} holds {cells.dtype} values, not "
                "real numbers; choose another column"
            )
        with np.errstate(all="ignore"):
            return cells.astype(float)
    cells, values = list(cells), np.empty(len(cells))
    mark = decimal or _decimal_mark(table, column, rows, cells)
    try:
        for index, cell in enumerate(cells):
            values[index] = _read(cell, mark)
    except ValueError as error:
        raise ValueError(f"{table.cell(rows[index], column)}: {error}") from None
    return values


def _decimal_mark(table: Table, column: int, rows: IntArray, cells: list[str]) -> str:
    """Go by a cell that reads one way only, then by the other columns, then by the separator."""
    doubtful = None
    for index, cell in enumerate(cells):
        if "." in cell or "," in cell:
            possible = marks(cell)
            if len(possible) == 1:
                return possible
            if possible and doubtful is None and cell.strip() != ".":
                doubtful = index
    if doubtful is None:
        return "."
    # Every mark is followed by just three digits, as in 1,234.
    seen, customary = "," if "," in cells[doubtful] else ".", "," if table.delimiter == ";" else "."
    if settled := _settled_mark(table, seen):
        return settled
    counted = any(re.fullmatch(r"\s*-?\d{3}\s*", cell) for cell in cells)  # 998, 999, 1.000
    if table.marks or counted or seen != customary:
        raise ValueError(
            f"{table.cell(rows[doubtful], column)}: {quoted(cells[doubtful])} is ambiguous, as its "
            'mark may set off decimals or thousands; set decimal to "," or "."'
        )
    return seen


def _settled_mark(table: Table, seen: str) -> str:
    """Return the mark that the table itself decides on for a doubtful cell, if it does."""
    if seen == "." and table.delimiter in (",", " ") and "," not in table.marks:
        return "."
    return table.marks if len(table.marks) == 1 else ""
