"""The arguments of ``read_log``: which columns and rows to read, and how."""

import re
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

Selector = str | int  # a column's or a sheet's name, or its number
Selection = str | tuple[Selector, ...]  # a string may hold several selectors, between commas


@dataclass(frozen=True)
class Request:
    selections: dict[str, Selection]  # by role: states or outputs, inputs, any disturbances
    time: Selector | None
    ranges: tuple[slice, ...]
    sheet: Selector | None
    decimal: str | None
    encoding: str | None

    @property
    def names(self) -> list[str]:
        """The column names that were asked for. They help to find a file's header and sheet."""
        asked: list[Selector | None] = [None if self.time == "auto" else self.time]
        for chosen in self.selections.values():
            asked += chosen.split(",") if isinstance(chosen, str) else chosen
        names = [name.strip() for name in asked if isinstance(name, str)]
        return [name for name in names if name and position(name) is None]


def position(selector: Selector) -> int | None:
    """Return the number that a selector such as 2 or "2" stands for; None for a name."""
    return int(selector) if re.fullmatch(r"\s*-?\d{1,18}\s*", str(selector)) else None


def selector(name: str, value: Any) -> Selector:
    if not isinstance(value, str) and not _is_whole(value):
        raise ValueError(f"{name} takes names and whole numbers, not {value!r}")
    return str(value) if isinstance(value, str) else int(value)


def selections(states: Any, outputs: Any, inputs: Any, disturbances: Any) -> dict[str, Selection]:
    if (states is None) == (outputs is None):
        raise ValueError(
            f"give states or outputs{'' if states is None else ', not both'}: states if the log "
            "holds the plant's whole state, and outputs otherwise"
        )
    measured = {"states": states} if outputs is None else {"outputs": outputs}
    given = measured | {"inputs": inputs}
    if disturbances is not None and not (isinstance(disturbances, Sized) and not len(disturbances)):
        if outputs is None:
            raise ValueError("disturbances need outputs; give the measured columns as outputs")
        given["disturbances"] = disturbances
    return {role: _selection(role, value) for role, value in given.items()}


def _selection(role: str, value: Any) -> Selection:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        raise ValueError(f"{role} must be in order: give a list, not a set")
    if isinstance(value, str):
        chosen: Selection = value if value.strip(", ") else ()
    else:
        is_several = isinstance(value, Iterable) and not isinstance(value, bytes)
        chosen = tuple(selector(role, item) for item in (value if is_several else [value]))
    if not chosen:
        raise ValueError(f"{role} is empty; give at least one column, by name or number")
    return chosen


def row_ranges(rows: Any) -> tuple[slice, ...]:
    """Read ``"100:2000"``, a slice, a pair, or several of them; ``None`` is every row."""
    if isinstance(rows, str):
        return tuple(map(_range, rows.split(",")))
    if isinstance(rows, list | tuple) and not all(map(_is_bound, rows)):
        return tuple(map(_range, rows))
    return (slice(None) if rows is None else _range(rows),)


def _range(part: Any) -> slice:
    bounds = part
    if isinstance(part, slice | range):
        if part.step not in (None, 1):
            raise ValueError("rows takes no step; use a stride for a longer control period")
        bounds = [part.start, part.stop]
    elif isinstance(part, str):
        ends = part.split(":")
        bounds = [end.strip() or None if position(end) is None else int(end) for end in ends]
    if not (isinstance(bounds, list | tuple) and len(bounds) == 2 and all(map(_is_bound, bounds))):
        raise ValueError(f"rows must be ranges such as 100:2000 or 0:5000,5600: and not {part!r}")
    return slice(*bounds)


def _is_bound(value: Any) -> bool:
    return value is None or _is_whole(value)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
