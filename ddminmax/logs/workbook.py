"""Read a sheet of a .xlsx workbook, by way of the text table that it would be saved as.

``pandas.read_excel`` is not used, as it rounds times to milliseconds.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from .body import read_body
from .cells import Cells, as_text
from .columns import folded
from .limits import Unreadable, check_columns, check_lines, decoding
from .outline import HEAD, Outline, find_outline, mentions
from .request import Request, Selector, position
from .table import Table
from .text import Lines

_KIND = "a .xlsx workbook"
_UNDATED = 1000  # days: a smaller number is a clock that has passed midnight, not a date in 1900


class _Sheet(NamedTuple):
    title: str
    source: str
    outline: Outline
    rows: Iterator[Cells]  # all of them, which are read only for the sheet that is chosen


def read_workbook(path: str, request: Request) -> Table:
    import openpyxl

    with open(path, "rb") as file, decoding(path, _KIND):
        # Given an open file, openpyxl does not insist on the extension.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        book._date_formats = set()  # noqa: SLF001 - or openpyxl rounds times to milliseconds
        with closing(book):
            sheets = book.worksheets
            if request.sheet is not None:
                sheets = [_chosen(path, sheets, request.sheet)]
            opened = [_open(path, sheet, request.names) for sheet in sheets]
            sheet = _only(path, [sheet for sheet in opened if sheet], request.names)
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
                [" ".join(cell.split()) for cell in row] for row in sheet.rows
            )
    lines = Lines(sheet.source, text.getvalue().encode(errors="replace"))
    return read_body(lines, sheet.outline, "\t", request.decimal, "sheet row")


def _chosen(path: str, sheets: list[Any], wanted: Selector) -> Any:
    for key in (str, folded) if isinstance(wanted, str) else ():
        for sheet in sheets:
            if key(sheet.title) == key(str(wanted)):
                return sheet
    number = position(wanted)
    if number is not None and 0 <= number < len(sheets):
        return sheets[number]
    titles = ", ".join(f"{i} {sheet.title!r}" for i, sheet in enumerate(sheets))
    raise Unreadable(f"{path} has no sheet {wanted!r}. Its sheets, counted from 0, are {titles}")


def _only(path: str, sheets: list[_Sheet], words: list[str]) -> _Sheet:
    """Return the one sheet with numbers, or the one that has most of the names asked for."""
    if not sheets:
        raise Unreadable(
            f"{path} has no data rows: no numbers in the first {HEAD} rows. Check the sheet; if it "
            "holds formulas, save it from a spreadsheet program so that their values are stored"
        )
    scores = [(mentions(s.outline.names, words), len(s.outline.shape.numeric) > 1) for s in sheets]
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in best)
        raise Unreadable(f"{path} has tables on several sheets ({titles}); choose one with sheet")
    return best[0]


def _open(path: str, sheet: Any, words: list[str]) -> _Sheet | None:
    """Outline a sheet's table, whose columns count from the first that holds anything."""
    sheet.reset_dimensions()  # some programs declare too few rows
    source, head = f"{path}, sheet {sheet.title!r}", list(islice(_rows(path, sheet), HEAD))
    filled = {column for row in head for column, cell in enumerate(row) if cell.strip()}
    if not filled:
        return None
    left, right = min(filled), max(filled) + 1
    check_columns(source, right - left)
    head = [(row + [""] * right)[left:right] for row in head]
    if (outline := find_outline(source, list(enumerate(head)), "\t", words)) is None:
        return None
    return _Sheet(sheet.title, source, outline, _rows(path, sheet, min_col=left + 1, max_col=right))


def _rows(path: str, sheet: Any, **columns: int) -> Iterator[Cells]:
    for line, row in enumerate(sheet.iter_rows(**columns), start=1):
        check_lines(path, line)
        check_columns(path, sum(cell.value is not None for cell in row))
        yield [as_text(_value(cell, sheet.parent.epoch)) for cell in row]


def _value(cell: Any, epoch: datetime) -> Any:
    """Return a cell's value. Dates, clock times and durations are stored as a number of days."""
    kind = _time_kind(cell.number_format) if type(cell.value) in (int, float) else None
    if kind is None:
        return cell.value
    if not -6e5 < cell.value < 2.9e6:  # outside the calendar
        return "#VALUE!"
    micro = round(cell.value * 86400e6)
    if abs(round(micro, -3) - micro) <= (5 if cell.value > _UNDATED else 0):
        micro = round(micro, -3)  # a date that is stored to 15 digits is up to 5 microseconds off
    if kind == "duration":
        return micro / 1e6
    if 0 <= cell.value < _UNDATED:
        minutes, micro = divmod(micro, 60_000_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{micro / 1e6:09.6f}"
    return epoch + timedelta(microseconds=micro)


@lru_cache(maxsize=256)
def _time_kind(form: str) -> str | None:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    return "duration" if is_timedelta_format(form) else "date" if is_date_format(form) else None
