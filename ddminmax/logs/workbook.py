"""Read a sheet of a .xlsx workbook, by way of the text table that it would be saved as.

``pandas.read_excel`` is not used, as each of its engines rounds times to milliseconds.
"""

import csv
import io
import zipfile
from contextlib import closing, suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from .cells import as_text
from .delimited import HEAD, Layout, mentions, read_table
from .selection import Request, Selector, normalised, position
from .table import Table, Unreadable, check_bytes, check_columns, check_lines, decoding
from .text import Lines

_UNDATED = 1000  # days: a smaller number is a clock that has passed midnight, not a date in 1900


def is_workbook(path: str) -> bool:
    """Tell a workbook from a .npz file, both of which are zip archives."""
    with decoding(path, "a .xlsx or .npz file"), zipfile.ZipFile(path) as archive:
        # zipfile never unpacks more than a member declares.
        check_bytes(path, sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
    if "[Content_Types].xml" in members or any(name.endswith(".npy") for name in members):
        return "[Content_Types].xml" in members
    raise ValueError(f"{path} is an archive, but not .xlsx or .npz; unpack it, or save it as CSV")


def read_workbook(path: str, request: Request, decimal: str | None) -> Table:
    import openpyxl

    with open(path, "rb") as file, decoding(path, "a .xlsx workbook"):
        # Given an open file, openpyxl does not insist on the extension.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        book._date_formats = set()  # noqa: SLF001 - or openpyxl rounds times to milliseconds
        with closing(book):
            sheets = book.worksheets
            sheets = sheets if request.sheet is None else [_named(path, sheets, request.sheet)]
            lines = _as_lines(path, _best(path, sheets, request.names))
    return read_table(Layout(lines, request.names, "\t"), decimal, None)


def _named(path: str, sheets: list[Any], wanted: Selector) -> Any:
    """Return the sheet of this name, or else of this number."""
    name = normalised(wanted) if isinstance(wanted, str) else None
    named = [sheet for sheet in sheets if normalised(sheet.title) == name]
    if found := named or [sheet for i, sheet in enumerate(sheets) if i == position(wanted)]:
        return found[0]
    titles = ", ".join(f"{i} {sheet.title!r}" for i, sheet in enumerate(sheets))
    raise Unreadable(f"{path} has no sheet {wanted!r}. Its sheets, counted from 0, are {titles}")


def _best(path: str, sheets: list[Any], asked: list[str]) -> Any:
    """Return the only sheet with a table, or the one that has most of the names asked for."""
    scores = {}
    for sheet in sheets:
        head = _as_lines(path, sheet, HEAD)
        with suppress(ValueError):  # it has no numbers
            layout = Layout(head, asked, "\t")
            scores[sheet] = mentions(layout.names, asked), len(layout.numeric) > 1
    if not scores:
        raise Unreadable(
            f"{path} has no data rows: no numbers in the first {HEAD} rows. Check the sheet; if it "
            "holds formulas, save it from a spreadsheet program so that their values are stored"
        )
    best = [sheet for sheet, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in best)
        raise Unreadable(f"{path} has tables on several sheets ({titles}); choose one with sheet")
    return best[0]


def _as_lines(path: str, sheet: Any, rows: int | None = None) -> Lines:
    """Write a sheet, or its first ``rows``, with tabs. The columns run from the first to the last
    that holds anything within the head."""
    sheet.reset_dimensions()  # some programs declare too few rows
    source = f"{path}, sheet {sheet.title!r}"
    text = io.StringIO()
    head = sheet.iter_rows(max_row=HEAD, values_only=True)
    filled = {i for row in head for i, value in enumerate(row, 1) if as_text(value).strip()}
    left = min(filled, default=1)
    right = max(filled, default=1)
    check_columns(source, right - left + 1)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    epoch = sheet.parent.epoch
    for line, row in enumerate(sheet.iter_rows(1, rows, left, right), 1):
        check_lines(path, line)
        texts = (as_text(_value(cell, epoch)) for cell in row)
        writer.writerow([" ".join(text.split()) for text in texts])
    return Lines(source, text.getvalue().encode(errors="replace"))


def _value(cell: Any, epoch: datetime) -> Any:
    """Return a cell's value. Dates, clock times and durations are stored as a number of days."""
    kind = _time_kind(cell.number_format) if type(cell.value) in (int, float) else None
    if kind is None:
        return cell.value
    if not -6e5 < cell.value < 2.9e6:  # outside the years that Python has dates for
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
