"""Turn a column into floats.

pandas has parsed every column of plain numbers. One that is still text has thousands separators, a
decimal mark that is in doubt, a rare spelling of a missing value, or a fault to be named.
"""

import re

import numpy as np

from ..util.arrays import Array, IntArray
from .cells import marks, number
from .table import Column, Table, quoted


def numbers(table: Table, column: int, rows: IntArray) -> Array:
    """Return some rows of a column, with NaN for a missing or infinite value."""
    cells = table.cells(column, rows)
    if cells.dtype == object:
        mark = table.decimal or _decimal_mark(table, column, rows, cells)
        values = np.empty(len(cells))
        try:
            for index, cell in enumerate(cells):
                values[index] = _read(cell, mark)
        except ValueError as error:
            raise ValueError(f"{table.cell(rows[index], column)}: {error}") from None
    elif cells.dtype.kind in "biuf":
        with np.errstate(all="ignore"):
            values = cells.astype(float, copy=False)
    else:
        raise ValueError(
            f"{table.place.source}: {table.label(column)!r} holds {cells.dtype} values, not "
            "real numbers; choose another column"
        )
    values[np.isinf(values)] = np.nan
    return values


def settled_mark(delimiter: str | None, proven: str, seen: str) -> str:
    """Return the decimal mark that a table as a whole decides on, or "" if it does not.

    ``proven`` are the marks that its first rows need, and ``seen`` is the mark in question.
    """
    if seen == "." and delimiter in (",", " ") and "," not in proven:
        return "."
    return proven if len(proven) == 1 else ""


def _read(cell: str, mark: str) -> float:
    try:  # `float` is many times quicker than `number`, and gives the same
        if "_" not in cell and (mark == "." or "." not in cell):
            return float(cell.replace(mark, "."))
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


def _decimal_mark(table: Table, column: int, rows: IntArray, cells: Column) -> str:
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
    if settled := settled_mark(table.delimiter, table.marks, seen):
        return settled
    counted = any(re.fullmatch(r"\s*-?\d{3}\s*", cell) for cell in cells)  # 998, 999, 1.000
    if table.marks or counted or seen != customary:
        raise ValueError(
            f"{table.cell(rows[doubtful], column)}: {quoted(cells[doubtful])} is ambiguous, as its "
            'mark may set off decimals or thousands; set decimal to "," or "."'
        )
    return seen
