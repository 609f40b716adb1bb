"""Find the columns that names and numbers stand for."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import product

from .request import Request, Selection, Selector, position
from .table import Table

_LISTED = 50


@lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """Drop what does not tell names apart: case, spacing and the Unicode form."""
    if not name.isascii():  # in an ASCII locale, arguments arrive as escaped UTF-8 bytes
        with suppress(UnicodeError):
            name = name.encode("utf-8", "surrogateescape").decode("utf-8")
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    """Fold a name, and drop a leading comment mark and a unit in brackets."""
    return re.sub(r"^[#%] ?| ?(\([^()]*\)|\[[^\[\]]*[^\[\]\d][^\[\]]*\])$", "", folded(name))


def select(table: Table, request: Request) -> dict[int, str]:
    """Return the role of each selected column, in the order given."""
    asked = [
        (role, selector)
        for role, selection in request.selections.items()
        for selector in _selectors(table, selection)
    ]
    selectors = [selector for _, selector in asked]
    found = [(column, role) for role, one in asked for column in find(table, one, selectors)]
    roles: dict[int, str] = {}
    for column, role in found:
        if column in roles:
            raise ValueError(
                f"{table.place.source}: {table.label(column)!r} is selected twice, in "
                f"{' and in '.join(dict.fromkeys((roles[column], role)))}; give each column once"
            )
        roles[column] = role
    return roles


def find(table: Table, selector: Selector, others: list[Selector]) -> list[int]:
    """Return one column, or all of a variable's. ``others`` are the selectors given with it."""
    if isinstance(selector, str):
        found = _named(table, selector) or _channel(table, selector, others)
        if found:
            return found
    number = position(selector)
    if number is None or not 0 <= number < len(table.names):
        raise ValueError(f"{table.place.source} has no column {selector!r}. {listing(table)}")
    if str(number) in table.names and table.names[number] != str(number):
        raise ValueError(
            f"{table.place.source}: {number} is ambiguous, as it is one column's number and "
            f"another's name; give names, as strings. {listing(table)}"
        )
    return [number]


def listing(table: Table) -> str:
    if not any(table.names):
        last = len(table.names) - 1
        return f"No header was found, so give numbers from 0 to {last}{table.hint}"
    shown = [f"{i} {name!r}" if name else f"{i} (no name)" for i, name in enumerate(table.names)]
    more = f" and {len(shown) - _LISTED:,} more" if len(shown) > _LISTED else ""
    return f"Its columns, counted from 0, are {', '.join(shown[:_LISTED])}{more}{table.hint}"


def _selectors(table: Table, chosen: Selection) -> list[Selector]:
    """Split a string at its commas, but for those in brackets or within a column's name."""
    if not isinstance(chosen, str):
        return list(chosen)
    known = {folded(name) for name in table.names if "," in name}
    parts = re.split(r",(?![^\[(]*[\])])", chosen)
    selectors: list[Selector] = []
    while parts:
        spans = range(len(parts), 1, -1) if known else ()
        span = next((k for k in spans if folded(",".join(parts[:k])) in known), 1)
        selectors.append(",".join(parts[:span]).strip())
        parts = parts[span:]
    return [selector for selector in selectors if selector]


def _named(table: Table, name: str) -> list[int]:
    """Match exactly, then regardless of case and spaces, then without the column's unit."""
    entries = [(label, [column]) for column, label in enumerate(table.names) if label]
    uncommented = folded(name).lstrip("#% ")
    keys: list[tuple[Callable[[str], str], str]] = [(str, name), (str, name.strip())]
    keys += [(folded, folded(name)), (bare, uncommented)]
    for (key, wanted), known in product(keys, (entries, table.aliases)):
        matches = (tuple(columns) for label, columns in known if key(label) == wanted)
        found = list(dict.fromkeys(matches))
        if len(found) > 1:
            numbers = " and ".join(str(columns[0]) for columns in found)
            raise ValueError(
                f"{table.place.source}: {name!r} is ambiguous, as it matches columns {numbers}; "
                f"give the number. {listing(table)}"
            )
        if found:
            return list(found[0])
    return []


def _channel(table: Table, name: str, others: list[Selector]) -> list[int]:
    """Find one channel of an array. ``y[0]`` and ``y[:, 0]`` count from 0. ``y1``, ``y_1`` and
    ``y(1)`` count from 0 or from 1, whichever alone fits all the selectors of that array."""
    variable, index, bracketed = _subscript(name)
    owners = {tuple(columns) for label, columns in table.aliases if folded(label) == variable}
    if len(owners) != 1:
        return []
    columns = list(owners.pop())
    if bracketed:
        return columns[index : index + 1]
    subscripts = [_subscript(other) for other in (name, *others) if isinstance(other, str)]
    used = {i for label, i, exact in subscripts if label == variable and not exact}
    bases = [base for base in (0, 1) if used <= set(range(base, base + len(columns)))]
    if len(bases) > 1:
        raise ValueError(
            f"{table.place.source}: {name!r} is ambiguous, as it may count from 0 or from 1; "
            f"write {table.names[columns[index - 1]]} or {table.names[columns[index]]}"
        )
    return [columns[index - base] for base in bases]


def _subscript(name: str) -> tuple[str, int, bool]:
    """Return the variable, the index, and whether square brackets say that it counts from 0."""
    compact = re.sub(r":,|,:", "", folded(name).replace(" ", ""))
    match = re.fullmatch(r"(.+?)(?:\[(\d{1,9})\]|\((\d{1,9})\)|[_.:]?(\d{1,9}))", compact)
    if match is None:
        return "", 0, False
    return match[1], int(match[2] or match[3] or match[4]), match[2] is not None
