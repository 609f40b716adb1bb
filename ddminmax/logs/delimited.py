"""Read CSV, TSV and whitespace tables: find the delimiter, and where the table starts."""

import re
from collections import Counter
from itertools import islice

from .body import read_body
from .cells import count_values, is_comment, is_value
from .limits import check_columns
from .outline import HEAD, NumberedRow, find_outline
from .request import Request
from .table import Table
from .text import Lines, split

# In order of precedence: a comma or a space may be part of a number, and a tab may be padding.
_DELIMITERS = (";", "|", "\t", ",", " ")
_RUN_TOGETHER = re.compile(r"\s*[-+\d.eE]*\d(\s+[-+]?[\d.][-+\d.eE]*)+\s*")
_SNIFFED = 4000  # characters of a line, which are enough to show its delimiter


def read_delimited(lines: Lines, request: Request) -> Table:
    delimiter = _find_delimiter([line[:_SNIFFED] for line in islice(lines, HEAD)])
    if delimiter == " ":
        lines = lines.with_plain_spaces()
    head: list[NumberedRow] = []
    index = 0
    while index < len(lines) and len(head) < HEAD:
        row, taken = lines.row(index, delimiter)
        check_columns(lines.source, 0 if is_comment(row) else len(row))
        head.append((index, row))
        index += taken
    if delimiter == " ":
        head = _with_aligned_names(head, lines)
    if (outline := find_outline(lines.source, head, delimiter, request.names)) is None:
        raise ValueError(
            f"{lines.source} has no data rows: its first {HEAD} lines hold no numbers separated by "
            "commas, semicolons, tabs or spaces. Check that it was saved in full. If it is not a "
            "text table, nor a .xlsx, .mat or .npz file, save it as CSV"
        )
    return read_body(lines, outline, delimiter, request.decimal)


def _find_delimiter(lines: list[str]) -> str:
    """Choose the first delimiter that splits about as many lines into numbers as any does."""
    lines = [
        line for line in lines if not is_comment(re.split(r"[,;|\s]", line.strip(), maxsplit=1))
    ]
    for least in (2, 1):
        scores = [sum(_splits(line, one, least) for line in lines) for one in _DELIMITERS]
        for delimiter, score in zip(_DELIMITERS, scores, strict=True):
            if score > 0.5 * max(scores):
                return delimiter
    return ","


def _splits(line: str, delimiter: str, least: int) -> bool:
    """Whether a delimiter splits a line into several cells, with ``least`` values among them."""
    if delimiter != " " and delimiter not in line:
        return False
    row = line.replace('"', "").split() if delimiter == " " else split(line, delimiter)
    if delimiter in ",\t":  # 1,5 2,5 is two numbers and not three
        joined = filter(_RUN_TOGETHER.fullmatch, (cell[:60] for cell in row))
        if any(delimiter == "," or not is_value(cell) for cell in joined):
            return False
    return len(row) > 1 and count_values(row, least) == least


def _with_aligned_names(head: list[NumberedRow], lines: Lines) -> list[NumberedRow]:
    """Names such as "Tank level" hold spaces. So split a row of names at its wide gaps only, if
    that gives one name for each column."""
    widths = Counter(len(row) for _, row in head if count_values(row, 2) == 2)
    width = max(widths, key=widths.__getitem__, default=0)
    numbered = []
    for line, row in head:
        names = re.split(r"\s{2,}|\t", lines[line].strip())
        fits = len(row) > len(names) == width and '"' not in lines[line]
        numbered.append((line, names if fits and not count_values(names, 1) else row))
    return numbered
