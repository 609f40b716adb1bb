"""Which columns and rows the user asks for, and which columns of a table those names stand for."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sized
from contextlib import suppress
from functools import lru_cache
from itertools import chain, product
from numbers import Integral
from typing import Any

import numpy as np

from .table import Table

Selector = str | int  # a column's or a sheet's name, or its number
_LISTED = 50  # an error lists at most this many columns


class Request:
    """The arguments of `read_log`, checked before any file is opened."""

    def __init__(self, roles: dict[str, Any], time: Any, rows: Any, sheet: Any) -> None:
        if isinstance(roles["disturbances"], Sized) and not len(roles["disturbances"]):
            roles["disturbances"] = None
        if (roles["states"] is None) == (roles["outputs"] is None):
            raise ValueError(
                f"give states or outputs{'' if roles['states'] is None else ', not both'}: states "
                "if the log holds the plant's whole state, and outputs otherwise"
            )
        if roles["disturbances"] is not None and roles["outputs"] is None:
            raise ValueError("disturbances need outputs; give the measured columns as outputs")
        given = [role for role in roles if roles[role] is not None or role == "inputs"]
        self.roles = {role: _selection(role, roles[role]) for role in given}
        self.time = None if time is None else _selector("time", time)
        self.sheet = None if sheet is None else _selector("sheet", sheet)
        self.ranges = _row_ranges(rows)

    @property
    def names(self) -> list[str]:
        """The column names that were asked for. They help to find a file's header and sheet."""
        asked = [] if self.time == "auto" else [self.time]
        for chosen in self.roles.values():
            asked += chosen.split(",") if isinstance(chosen, str) else chosen
        names = [name.strip() for name in asked if isinstance(name, str)]
        return [name for name in names if name and position(name) is None]


def position(selector: Selector) -> int | None:
    """Return the number that a selector such as 2 or "2" stands for; None for a name."""
    return int(selector) if re.fullmatch(r"\s*-?\d{1,18}\s*", str(selector)) else None


def _selector(argument: str, value: Any) -> Selector:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError(f"{argument} takes names and whole numbers, not {value!r}")
    return str(value) if isinstance(value, str) else int(value)


def _selection(role: str, value: Any) -> str | list[Selector]:
    """A string is not yet split at its commas, as a column's name may have one."""
    if isinstance(value, set | frozenset):
        raise ValueError(f"{role} must be in order: give a list, not a set")
    chosen: str | list[Selector]
    if isinstance(value, str):
        chosen = value.strip(", ")
    else:
        is_list = np.iterable(value) and not isinstance(value, bytes)
        chosen = [_selector(role, item) for item in (value if is_list else [value])]
    if not chosen:
        raise ValueError(f"{role} is empty; give at least one column, by name or number")
    return chosen


def _row_ranges(rows: Any) -> list[slice]:
    """Read ``"100:2000"``, a slice, a pair, or several of them; ``None`` is every row."""
    if isinstance(rows, str):
        return [_row_range(part) for part in rows.split(",")]
    if isinstance(rows, list | tuple) and not _are_bounds(rows):
        return [_row_range(part) for part in rows]
    return [slice(None) if rows is None else _row_range(rows)]


def _row_range(part: Any) -> slice:
    bounds = part
    if isinstance(part, slice | range):
        if part.step not in (None, 1):
            raise ValueError("rows takes no step; use a stride for a longer control period")
        bounds = [part.start, part.stop]
    elif isinstance(part, str):
        with suppress(ValueError):
            bounds = [int(end) if end.strip() else None for end in part.split(":")]
    if not (isinstance(bounds, list | tuple) and len(bounds) == 2 and _are_bounds(bounds)):
        raise ValueError(f"rows must be ranges such as 100:2000 or 0:5000,5600: and not {part!r}")
    return slice(*bounds)


def _are_bounds(ends: Iterable[Any]) -> bool:
    return all(isinstance(end, Integral | None) and not isinstance(end, bool) for end in ends)


@lru_cache(maxsize=1024)
def normalised(name: str) -> str:
    """Drop what does not tell names apart: case, spacing and the Unicode form."""
    with suppress(UnicodeError):  # in an ASCII locale, arguments arrive as escaped UTF-8 bytes
        name = name.encode("utf-8", "surrogateescape").decode("utf-8")
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    """Normalise a name, and drop a leading comment sign and a unit in brackets."""
    return re.sub(r"^[#%] ?| ?(\([^()]*\)|\[[^\[\]]*[^\[\]\d][^\[\]]*\])$", "", normalised(name))


def select(table: Table, request: Request) -> dict[int, str]:
    """Return the role of each selected column, in the order given."""
    asked = {role: _split(table, chosen) for role, chosen in request.roles.items()}
    everything = list(chain(*asked.values()))
    roles = dict[int, str]()
    for role, selectors in asked.items():
        for column in (c for selector in selectors for c in find(table, selector, everything)):
            if column in roles:
                both = " and in ".join(dict.fromkeys((roles[column], role)))
                name = table.label(column)
                raise table.error(f"{name!r} is selected twice, in {both}; give each column once")
            roles[column] = role
    return roles


def find(table: Table, selector: Selector, others: list[Selector]) -> list[int]:
    """Return one column, or all of an array's. ``others`` are the selectors given with it."""
    if isinstance(selector, str):
        found = _named(table, selector) or _channel(table, selector, others)
        if found:
            return found
    number = position(selector)
    if number is None or not 0 <= number < len(table.names):
        raise ValueError(f"{table.place.source} has no column {selector!r}. {_listing(table)}")
    if str(number) in table.names and table.names[number] != str(number):
        raise table.error(
            f"{number} is ambiguous, as it is one column's number and another's name; give names, "
            f"as strings. {_listing(table)}"
        )
    return [number]


def _listing(table: Table) -> str:
    if not any(table.names):
        return f"No header was found, so give numbers from 0 to {len(table.names) - 1}{table.hint}"
    shown = [f"{i} {name!r}" if name else f"{i} (no name)" for i, name in enumerate(table.names)]
    more = f" and {len(shown) - _LISTED:,} more" if len(shown) > _LISTED else ""
    return f"Its columns, counted from 0, are {', '.join(shown[:_LISTED])}{more}{table.hint}"


def _split(table: Table, chosen: str | list[Selector]) -> list[Selector]:
    """Split a string at its commas, but for those in brackets or within a column's name."""
    if not isinstance(chosen, str):
        return chosen
    known = {normalised(name) for name in table.names if "," in name}
    parts = re.split(r",(?![^\[(]*[\])])", chosen)
    selectors = []
    while parts:
        count = len(parts) if known else 1  # the longest run of parts that is a name, or else one
        while count > 1 and normalised(",".join(parts[:count])) not in known:
            count -= 1
        selectors.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return [selector for selector in selectors if selector]


def _named(table: Table, name: str) -> list[int]:
    """Match exactly, then regardless of case and spaces, then without the column's unit. In each
    round, the columns' own names come before their aliases."""
    own = [(label, [column]) for column, label in enumerate(table.names) if label]
    rounds: list[tuple[Callable[[str], str], str]] = [
        (str, name.strip()),
        (normalised, normalised(name)),
        (without_unit, normalised(name).lstrip("#% ")),
    ]
    for (key, wanted), known in product(rounds, (own, table.aliases)):
        found = sorted({tuple(columns) for label, columns in known if key(label) == wanted})
        if len(found) > 1:
            numbers = " and ".join(str(columns[0]) for columns in found)
            raise table.error(
                f"{name!r} is ambiguous, as it matches columns {numbers}; give the number. "
                f"{_listing(table)}"
            )
        if found:
            return list(found[0])
    return []


def _channel(table: Table, name: str, others: list[Selector]) -> list[int]:
    """Find one channel of an array. ``y[0]`` and ``y[:, 0]`` count from 0. ``y1``, ``y_1`` and
    ``y(1)`` count from 0 or from 1, whichever alone fits all the selectors of that array."""
    array, index, is_from_zero = _subscript(name)
    matches = {tuple(columns) for label, columns in table.aliases if normalised(label) == array}
    if len(matches) != 1:
        return []
    columns = list(matches.pop())
    if is_from_zero:
        return columns[index : index + 1]
    subscripts = [_subscript(str(other)) for other in (name, *others)]
    used = {i for label, i, is_from_zero in subscripts if label == array and not is_from_zero}
    bases = [base for base in (0, 1) if used <= set(range(base, base + len(columns)))]
    if len(bases) > 1:
        either = " or ".join(table.names[column] for column in columns[index - 1 : index + 1])
        raise table.error(
            f"{name!r} is ambiguous, as it may count from 0 or from 1; write {either}"
        )
    return [columns[index - base] for base in bases]


def _subscript(name: str) -> tuple[str, int, bool]:
    """Return the array's name, the index, and whether square brackets say that it counts from 0."""
    compact = re.sub(r":,|,:", "", normalised(name).replace(" ", ""))
    match = re.fullmatch(r"(.+?)([\[(_.:]?)(\d{1,9})[\])]?", compact)
    if match is None:
        return "", 0, False
    return match[1], int(match[3]), match[2] == "["
