"""The arguments of ``read_log``, checked once."""

import re
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

Selector = str | int
Selection = str | tuple[Selector, ...]  # a string may hold several selectors, between commas


@dataclass(frozen=True)
class Options:
    selections: dict[str, Selection]  # by role: states or outputs, inputs, any disturbances
    time: Selector | None
    ranges: tuple[slice, ...]
    sheet: Selector | None
    decimal: str | None
    encoding: str | None

    @property
    def words(self) -> list[str]:
        """The names asked for, which help to find a file's header and sheet."""
        asked: list[Selector | None] = [None if self.time == "auto" else self.time]
        for chosen in self.selections.values():
            asked += chosen.split(",") if isinstance(chosen, str) else chosen
        words = [word.strip() for word in asked if isinstance(word, str)]
        return [word for word in words if word and position(word) is None]


def position(selector: Selector) -> int | None:
    """Return the number that a selector spells, if it spells one."""
    if isinstance(selector, int):
        return selector
    return int(selector) if re.fullmatch(r"\s*-?\d{1,18}\s*", selector) else None


def selector(name: str, value: Any) -> Selector:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    raise ValueError(f"{name} takes names and whole numbers, not {value!r}")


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


def _selection(name: str, value: Any) -> Selection:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        raise ValueError(f"{name} must be in order: give a list, not a set")
    if isinstance(value, str):
        chosen: Selection = value if value.strip(", ") else ()
    elif isinstance(value, Iterable) and not isinstance(value, bytes):
        chosen = tuple(selector(name, item) for item in value)
    else:
        chosen = (selector(name, value),)
    if not chosen:
        raise ValueError(f"{name} is empty; give at least one column, by name or number")
    return chosen


def decimal_mark(value: Any) -> str | None:
    if value is None or (isinstance(value, str) and value in (".", ",")):
        return value
    raise ValueError(f'decimal must be "." or ",", not {value!r}')


def text_encoding(value: Any) -> str | None:
    try:
        if value is not None:
            "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise ValueError(f"encoding {value!r} is unknown; try utf-8, utf-16 or cp1252") from None
    return value
