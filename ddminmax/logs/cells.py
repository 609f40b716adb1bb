"""What one cell of text holds: a number, a time stamp, a missing value, or words.

This tells a header or a title from data. It also reads the spellings of numbers that pandas does
not, such as 1 234,5. A "value" is a number or a time stamp, and a "mark" is a decimal mark.
"""

import datetime
import math
import re
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

Cells = list[str]  # one row

_MISSING = re.compile(
    r"|-+|\u2013|\u2014|\?|\.|n/?a|n\.a\.|<na>|nat|null|none|missing|[-+]?(nan|inf|infinity|\u221e)"
    r"|-?nan\(\w*\)|-?1[.,]#(ind|inf|qnan|snan)\d*|#(n/a|nv|na|n/d|n/b)|#[\w/]+[!?]",
    re.IGNORECASE,
)
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\uff0d": "-", "\uff0e": ".", "\uff0c": ",", "D": "e", "d": "e"}
    | dict.fromkeys("\u00a0\u2009\u202f\u2019'", " ")
)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d+\.?|(\d*|[1-9]\d{{0,2}}([ {group}]\d{{3}})+)[{mark}]\d+"
        rf"|[1-9]\d{{0,2}}([ {group}]\d{{3}})+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SWITCH = {"true": 1.0, "false": 0.0}
_STAMP = re.compile(
    r"(\d{1,4}[-/. ](\d\d?|[a-z]{3,9})[-/. ]\d{1,4}([ T]+|$))?"
    r"(\d+:\d\d(:\d\d)?([.,]\d+)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
SECONDS = {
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


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def number(cell: str, mark: str) -> float | None:
    """Read a cell with the decimal ``mark``: NaN if it is missing, None if it is no number."""
    plain = cell.strip().translate(_SPELLINGS)
    if _NUMBER[mark].fullmatch(plain):
        group = "," if mark == "." else "."
        if mark == "." or not plain.endswith("."):
            return float(plain.replace(" ", "").replace(group, "").replace(",", "."))
    return math.nan if is_missing(cell) else _SWITCH.get(cell.strip().lower())


@lru_cache(maxsize=1 << 16)
def marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: both for 12 and for 1,234."""
    return "".join(mark for mark in ".," if number(cell, mark) is not None)


def proven_marks(cells: list[str]) -> str:
    """Return the decimal marks that some cell needs to be a number."""
    proven = set(map(marks, cells))
    return "".join(mark for mark in ".," if mark in proven)


def is_stamp(cell: str) -> bool:
    cell = cell.strip()
    return bool(cell and (_STAMP.fullmatch(cell) or DURATION.fullmatch(cell)))


@lru_cache(maxsize=1024)
def is_value(cell: str) -> bool:
    return not is_missing(cell) and bool(marks(cell) or is_stamp(cell))


def is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def count_values(row: Cells, most: int) -> int:
    """Count a row's numbers and stamps, stopping at ``most``."""
    return len(list(islice(filter(is_value, row), most)))


def squeezed(row: Cells) -> str:
    """Return a row's text without spaces, by which a repeated header is known."""
    return "".join("".join(row).split())


def is_blank(row: Cells) -> bool:
    return not "".join(row).strip()


def is_rule(row: Cells) -> bool:
    """Recognise a row of dashes: a line drawn across the table, or units that are all none."""
    return re.fullmatch(r"[-\u2013\u2014]+", squeezed(row)) is not None


def is_comment(row: Cells) -> bool:
    first = row[0].lstrip() if row else ""
    return first.startswith(("#", "%", "//", "```")) and not is_missing(first)


def as_text(value: Any) -> str:
    """Write a cell of a sheet or a frame as text. A float gets no decimal mark, as in 15e-1, so
    that it reads the same whichever mark the text cells of its column have."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float | np.floating) and math.isfinite(value):
        digits, exponent = f"{value:.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return "" if value is None else str(value).replace("\0", " ")
