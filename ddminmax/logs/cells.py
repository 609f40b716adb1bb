"""What one cell of text holds: a value (a number or a time stamp), a missing value, or words.

This tells a header or a title from data. It also reads the spellings of numbers that pandas does
not know, such as 1 234,5. A "mark" is a decimal mark: a point or a comma.
"""

import datetime
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

Cells = list[str]  # one row

COMMENT_SIGNS = ("#", "%", "//", "```")  # the last fences a log that was pasted into Markdown
_MISSING = re.compile(
    r"|-+|\u2013|\u2014|\?|\.|n/?a|n\.a\.|<na>|nat|null|none|missing|[-+]?(nan|inf|infinity|\u221e)"
    r"|-?nan\(\w*\)|-?1[.,]#(ind|inf|qnan|snan)\d*|#(n/a|nv|na|n/d|n/b)|#[\w/]+[!?]",
    re.IGNORECASE,
)
# Typographic signs, Fortran's exponent 1D3, and the spaces and apostrophes that group digits.
_SPELLINGS = str.maketrans("\u2212\uff0d\uff0e\uff0cDd\u00a0\u2009\u202f\u2019'", "--.,ee     ")
_NUMBER = {  # by mark; the other mark, or a space, may set off thousands
    mark: re.compile(
        rf"[-+]?(\d+\.?|(\d*|[1-9]\d{{0,2}}([ {group}]\d{{3}})+)[{mark}]\d+"
        rf"|[1-9]\d{{0,2}}([ {group}]\d{{3}})+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_BOOLEANS = {"true": 1.0, "false": 0.0}
_STAMP = re.compile(  # a date, a clock time, or both
    r"(\d{1,4}[-/. ](\d\d?|[a-z]{3,9})[-/. ]\d{1,4}([ T]+|$))?"
    r"(\d+:\d\d(:\d\d)?([.,]\d+)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
SECONDS = {  # in each unit of time
    unit: seconds
    for seconds, units in {
        1e-9: "ns nanoseconds",
        1e-6: "us \u00b5s \u03bcs microseconds",
        1e-3: "ms msec milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "days",
    }.items()
    for unit in units.split()
}
# A time with a unit, such as 0.5s or 1m30s; but not 5m, which may be metres.
DURATION = re.compile(rf"(?![\d.,]+ ?m$)-?(?:\d[\d.,]* ?(?:{'|'.join(SECONDS)})(?![a-z]) ?)+")


def parse_number(cell: str, mark: str) -> float | None:
    """Read a cell with this decimal mark: NaN if it is missing, and None if it is no number."""
    plain = cell.strip().translate(_SPELLINGS)
    if _NUMBER[mark].fullmatch(plain) and (mark == "." or not plain.endswith(".")):
        group = "," if mark == "." else "."
        return float(plain.replace(" ", "").replace(group, "").replace(",", "."))
    return math.nan if is_missing(cell) else _BOOLEANS.get(cell.strip().lower())


def parse_duration(cell: str, mark: str) -> float:
    """Return a time such as 0.5s or 1m30s in seconds, and NaN for any other cell but a zero."""
    if not DURATION.fullmatch(cell := cell.strip()):
        return 0.0 if parse_number(cell, mark) == 0 else math.nan
    seconds = 0.0
    for digits, unit in re.findall(r"([\d.,]+) ?([^\d ]+)", cell):
        count = parse_number(digits, mark)
        seconds += math.nan if count is None else count * SECONDS[unit]
    return -seconds if cell.startswith("-") else seconds


@lru_cache(maxsize=1 << 16)
def possible_marks(cell: str) -> str:
    """Return the marks with which a cell is a number: both for 12, and both for 1,234."""
    return "".join(mark for mark in ".," if parse_number(cell, mark) is not None)


def proven_marks(cells: Iterable[str]) -> str:
    """Return the marks without which one of these cells would be no number."""
    found = set(map(possible_marks, cells))
    return "".join(mark for mark in ".," if mark in found)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_stamp(cell: str) -> bool:
    cell = cell.strip()
    return bool(cell and (_STAMP.fullmatch(cell) or DURATION.fullmatch(cell)))


@lru_cache(maxsize=1024)
def is_value(cell: str) -> bool:
    return not is_missing(cell) and bool(possible_marks(cell) or is_stamp(cell))


def is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def has_values(row: Cells, least: int = 1) -> bool:
    return len(list(islice(filter(is_value, row), least))) == least


def is_comment(row: Cells) -> bool:
    first = row[0].lstrip() if row else ""
    return first.startswith(COMMENT_SIGNS) and not is_missing(first)


def as_text(value: Any) -> str:
    """Write a cell of a sheet or a frame as text. A float gets no mark, as in 15e-1, so that it
    reads the same whichever mark the text cells of its column have."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float | np.floating) and math.isfinite(value):
        digits, exponent = f"{value:.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return "" if value is None else str(value).replace("\0", " ")


def quoted(cell: str) -> str:
    """Quote a cell for a message, cut to a readable length."""
    cell = " ".join(cell.split())
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
