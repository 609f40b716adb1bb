"""Read lines that name their values: ``name=value``, ``name:value`` and JSON.

Each line is parsed into a record, and each name that recurs becomes a column. Other lines, such as
a program's messages, are passed over.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from .cells import DURATION, proven_marks
from .selection import Request, select, without_unit
from .table import Place, Table, check_columns
from .text import Lines

Record = dict[str, str]  # values by their full names; "" is a time in front of the first name

_NAME = r"(?:[^\W\d]|@)[\w@./\[\]()%\u00b0-]{0,60}"
_PAIR = re.compile(
    rf"(?<![\w@.])(?:(?P<section>{_NAME}): +)??"  # an optional section, such as "bed: "
    rf"(?P<name>{_NAME}(?: {_NAME}){{0,3}}"  # a name of up to four words
    r"(?: \d\d?(?!:\d\d))?)"  # and a number, as in "Sensor 1"
    r"""['"]? *(?:=|"""  # then "=", or ":" if a quote or a number follows
    r""":(?= *(?:['"]|[-+]?\.?\d|(?i:-?(?:nan|inf|null|true|false))\b))) *"""
    r"""(?P<value>"[^"]*"|'[^']*'"""  # the value is quoted,
    r"|[-/.\d]+ \d+:[\d:.,+-]*\d"  # or a date with its clock time,
    r"|[\d.]+ [mun]?s\b(?! *[=:])"  # or a time with its unit,
    r"|(?:[^\s,;|&=(){}\[\]]|,(?=\d))*+(?!=))"  # or one word, which may have a decimal comma
)
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d)([^\d.,]{1,6})")  # as in 20.1cm
_LEADING_TIME = re.compile(
    r"(\d+[-/.]\d+[-/.]\d+[ T])?\d+:\d\d:\d\d([.,]\d+)?( ?[AP]M\b|Z|[-+]\d\d:?\d\d)?"
)
_LEADING_NUMBER = re.compile(r"(?<![\w.])\d+(\.\d+)?([mun]?s)?\b")
_JSON = json.JSONDecoder(parse_float=str, parse_int=str)  # numbers stay text, as in other lines
_RARE = 10  # a name this many times rarer than the commonest belongs to a message or a setting
_MOST_SETTINGS = 10  # a name that recurs more often is a signal's, however long the file is


def read_records(lines: Lines, request: Request) -> Table | None:
    """Make a column of each name that recurs. Return None if the file is of another kind."""
    import pandas as pd

    records = dict(_records(lines))
    counts = Counter(chain.from_iterable(records.values()))
    most = max((count for name, count in counts.items() if name), default=0)
    keys = [name for name, count in counts.items() if count > 1 and count * _RARE >= most]
    if not any(keys):
        return None
    check_columns(lines.source, len(keys))
    keys.sort(key=lambda key: not key)  # the line's own time goes last, after any that has a name
    aliases = _aliases(keys)
    uses = Counter(alias for alias, _ in aliases)
    shortest = {columns[0]: alias for alias, columns in aliases if uses[alias] == 1}
    asked = set(map(without_unit, request.names))
    is_meant = bool(asked & set(map(without_unit, uses))) if asked else most > _MOST_SETTINGS
    if most * _RARE < len(lines) and not is_meant:
        return None  # they are remarks or settings in a table
    table = Table(Place(lines.source), [], [], aliases=aliases, delimiter=",")
    for column, key in enumerate(keys):
        table.names.append(key if key.endswith("]") else shortest.get(column, key or "line time"))
    chosen = select(table, request)
    frame = pd.DataFrame(list(records.values()), list(records), keys, dtype=object)
    frame = _merged(frame)
    has_signal = (frame.iloc[:, list(chosen)] != "").any(axis=1)
    frame = frame[has_signal]  # the other rows are other messages
    table.place = Place(lines.source, frame.index.to_numpy())
    cells = frame.to_numpy()
    table.columns = list(cells.T)
    table.marks = proven_marks(cells[:50].flat)
    return table


def _aliases(keys: list[str]) -> list[tuple[str, list[int]]]:
    """Return the short names of each column, longest first: ``rig.bed.temp`` is also ``bed.temp``
    and ``temp``. An array's name stands for all its elements."""
    found: dict[tuple[str, str], list[int]] = defaultdict(list)
    for column, key in enumerate(keys):
        whole = re.sub(r"\[\d+\]$", "", key)
        gaps = re.finditer(r"[. ](?=[^\d(\[])", whole)  # but not those before a number or a unit
        for start in (0, *(gap.end() for gap in gaps)):
            found[whole[start:], whole].append(column)
    return [(end, columns) for (end, _), columns in found.items() if end]


def _merged(frame: Any) -> Any:
    """Turn a frame of lines into one of rows, each under the number of its first line. Successive
    lines make one row for as long as their names follow the order in which they first appeared."""
    frame = frame.dropna(how="all", subset=[key for key in frame if key])
    is_given = frame.drop(columns="", errors="ignore").notna().to_numpy()
    first = is_given.argmax(axis=1)  # of the columns that each line gives
    last = is_given.shape[1] - 1 - is_given[:, ::-1].argmax(axis=1)
    starts_row = np.append(True, first[1:] <= last[:-1])
    rows = frame.groupby(starts_row.cumsum()).first().set_axis(frame.index[starts_row])
    return rows.where(rows.notna(), "")


def _records(lines: Lines) -> Iterator[tuple[int, Record]]:
    """Yield each line that names a value, with its number from 1."""
    for number, line in enumerate(lines, start=1):
        may_have_names = ("=" in line or ":" in line) and not line.startswith("#")
        if may_have_names and (record := _record(line)):
            check_columns(lines.source, len(record))
            yield number, record


def _record(line: str) -> Record:
    """Read a line as JSON, or else as pairs. A name that recurs within it gets a prime."""
    if (start := line.find("{")) >= 0:
        with suppress(ValueError, RecursionError):
            return _time_in(line[:start]) | _flattened("", _JSON.decode(line[start:]))
    record: Record = {}
    section = ""
    for pair in _PAIR.finditer(line):
        record = record or _time_in(line[: pair.start()])
        heading, name, value = pair.groups()
        section = f"{heading}." if heading else section
        name, value = section + name, value.strip("\"'")
        if (unit := _WITH_UNIT.fullmatch(value)) and not DURATION.fullmatch(value):
            name += f" ({unit[2]})"  # so that two units never share a column
            value = unit[1]
        while name in record:
            name += "'"
        record[name] = value
    return record


def _time_in(text: str) -> Record:
    time = _LEADING_TIME.search(text) or _LEADING_NUMBER.search(text)
    return {"": time[0]} if time else {}


def _flattened(name: str, value: Any) -> Record:
    """Name the members of JSON objects ``name.member``, and those of arrays ``name[0]``."""
    if isinstance(value, list):
        value = {f"{name}[{index}]": item for index, item in enumerate(value)}
    elif not isinstance(value, dict):
        return {name: str(value)}
    elif name:
        value = {f"{name}.{key}": item for key, item in value.items()}
    record: Record = {}
    for key, item in value.items():
        record |= {key: item} if isinstance(item, str) else _flattened(key, item)
    return record
