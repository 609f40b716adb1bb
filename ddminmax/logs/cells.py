"""What one cell of text holds: a number, a time stamp, a missing value, or words."""

import datetime
import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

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
_SPAN = re.compile(rf"(\d[\d.,]*) ?({'|'.join(SECONDS)})(?![a-z]) ?")
DURATION = re.compile(rf"(?![\d.,]+ ?m$)-?(?:{_SPAN.pattern})+")  # 5m alone may be metres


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


def duration(cell: str, mark: str) -> float | None:
    """Read a time such as 0.5s or 1m30s, in seconds: NaN if it is missing, None if it is none."""
    if not DURATION.fullmatch(cell := cell.strip()):
        return math.nan if is_missing(cell) else 0.0 if number(cell, mark) == 0 else None
    total = 0.0
    for digits, unit in _SPAN.findall(cell):
        if (count := number(digits, mark)) is None:
            return None
        total += count * SECONDS[unit]
    return -total if cell[0] == "-" else total


def is_stamp(cell: str) -> bool:
    cell = cell.strip()
    return bool(cell and (_STAMP.fullmatch(cell) or DURATION.fullmatch(cell)))


@lru_cache(maxsize=1024)
def is_value(cell: str) -> bool:
    return not is_missing(cell) and bool(marks(cell) or is_stamp(cell))


def is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def is_blank(row: list[str]) -> bool:
    return not "".join(row).strip()


def is_rule(row: list[str]) -> bool:
    """Recognise a row of dashes: a line drawn across the table, or units that are all none."""
    return re.fullmatch(r"[-\u2013\u2014]+", "".join("".join(row).split())) is not None


def is_comment(row: list[str]) -> bool:
    first = row[0].lstrip() if row else ""
    return first.startswith(("#", "%", "//", "```")) and not is_missing(first)


def spelled(value: Any) -> str:
    """Write a typed cell as text. A float gets no decimal mark, so it reads the same with both."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float | np.floating) and math.isfinite(value):
        digits, exponent = f"{value:.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return "" if value is None else str(value).replace("\0", " ")
