"""Read lines that name their values: ``name=value``, ``name:value`` and JSON."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .cells import DURATION, Cells, is_value, proven_marks
from .columns import bare, select
from .limits import check_columns
from .request import Request
from .table import Place, Table
from .text import Lines

Record = dict[str, str]  # values by their full names; "" is a time in front of the first name

_NAME = r"(?:[^\W\d]|@)[\w@./\[\]()%\u00b0-]{0,60}"
# An optional section such as "bed: ", a name of up to four words, "=" or ":", and a value.
_PAIR = re.compile(
    rf"(?<![\w@.])(?:(?P<section>{_NAME}): +)??"
    rf"(?P<name>{_NAME}(?: {_NAME}){{0,3}}(?: \d\d?(?!:\d\d))?)"
    r"""['"]? *(?:=|:(?= *(?:['"]|[-+]?\.?\d|(?i:-?(?:nan|inf|null|true|false))\b))) *"""
    r"""(?P<value>"[^"]*"|'[^']*'|[-/.\d]+ \d+:[\d:.,+-]*\d|[\d.]+ [mun]?s\b(?! *[=:])"""
    r"|(?:[^\s,;|&=(){}\[\]]|,(?=\d))*+(?!=))"
)
_UNIT = re.compile(r"([-+]?[\d.,]*\d)([^\d.,]{1,6})")
_LEADING_TIME = re.compile(
    r"(\d+[-/.]\d+[-/.]\d+[ T])?\d+:\d\d:\d\d([.,]\d+)?( ?[AP]M\b|Z|[-+]\d\d:?\d\d)?"
)
_LEADING_NUMBER = re.compile(r"(?<![\w.])\d+(\.\d+)?([mun]?s)?\b")
_RARE = 10  # a name this many times rarer than the commonest belongs to a message or a setting


def read_records(lines: Lines, request: Request) -> Table | None:
    """Make a column of each name that recurs. Return None if the file is of another kind."""
    records = list(_records(lines))
    counts = Counter(name for _, record in records for name in record)
    most = max((count for name, count in counts.items() if name), default=0)
    keys = [name for name, count in counts.items() if count > 1 and count * _RARE >= most]
    if not any(keys):
        return None
    check_columns(lines.source, len(keys))
    keys.sort(key=lambda key: not key)  # the line's own time goes last, after any that has a name
    aliases = _aliases(keys)
    uses = Counter(alias for alias, _ in aliases)
    shortest = {columns[0]: alias for alias, columns in aliases if uses[alias] == 1}
    names = [
        key if key.endswith("]") else shortest.get(column, key or "line time")
        for column, key in enumerate(keys)
    ]
    try:  # rows without any of the chosen columns are other messages, and are left out
        chosen = select(Table(Place(lines.source), names, np.empty, aliases=aliases), request)
    except ValueError:
        if most * _RARE < len(lines) and not any(
            bare(word) == bare(alias) for word in request.names for alias, _ in aliases
        ):
            return None  # they are remarks or settings in a table
        raise
    numbered = [(line, row) for line, row in _rows(records, keys) if any(row[c] for c in chosen)]
    first = [cell for _, row in numbered[:50] for cell in row]
    if not any(map(is_value, first)):
        return None
    place = Place(lines.source, np.array([line for line, _ in numbered]))
    column = np.array([row for _, row in numbered], object).T.__getitem__
    return Table(place, names, column, aliases=aliases, marks=proven_marks(first), delimiter=",")


def _aliases(keys: list[str]) -> list[tuple[str, list[int]]]:
    """Return the short names of each column, longest first: ``rig.bed.temp`` is also ``bed.temp``
    and ``temp``. An array's name stands for all its elements."""
    owners: dict[tuple[str, str], list[int]] = defaultdict(list)
    for column, key in enumerate(keys):
        whole = re.sub(r"\[\d+\]$", "", key)
        for start in (0, *(gap.end() for gap in re.finditer(r"[. ](?=[^\d(\[])", whole))):
            owners[whole[start:], whole].append(column)
    return [(end, columns) for (end, _), columns in owners.items() if end]


def _rows(records: list[tuple[int, Record]], keys: list[str]) -> Iterator[tuple[int, Cells]]:
    """Yield each row with its first line. Successive lines make one row for as long as their names
    follow the order in which they first appeared."""
    ranks = {key: rank for rank, key in enumerate(keys) if key}
    row: Record = {}
    first = last = 0
    for line, record in records:
        if held := [ranks[name] for name in record if name in ranks]:
            if row and min(held) <= last:
                yield first, [row.get(key, "") for key in keys]
                row = {}
            first, last, row = first if row else line, max(held), record | row
    yield first, [row.get(key, "") for key in keys]


def _records(lines: Lines) -> Iterator[tuple[int, Record]]:
    for number, line in enumerate(lines, start=1):
        if ("=" in line or ":" in line) and not line.startswith("#") and (record := _record(line)):
            check_columns(lines.source, len(record))
            yield number, record


def _record(line: str) -> Record:
    if (start := line.find("{")) >= 0:
        with suppress(ValueError, RecursionError):
            content = json.loads(line[start:], parse_float=str, parse_int=str)
            return _time_in(line[:start]) | dict(_flattened("", content))
    record: Record = {}
    section = ""
    for pair in _PAIR.finditer(line):
        record = record or _time_in(line[: pair.start()])
        section = f"{pair['section']}." if pair["section"] else section
        name, value = section + pair["name"], pair["value"].strip("\"'")
        if (unit := _UNIT.fullmatch(value)) and not DURATION.fullmatch(value):
            name, value = f"{name} ({unit[2]})", unit[1]  # so that two units never share a column
        while name in record:
            name += "'"
        record[name] = value
    return record


def _time_in(text: str) -> Record:
    time = _LEADING_TIME.search(text) or _LEADING_NUMBER.search(text)
    return {"": time[0]} if time else {}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _flattened(f"{name}[{index}]", item)
    else:
        yield name, str(value)
