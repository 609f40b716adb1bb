"""Ranges of data rows."""

from itertools import pairwise
from typing import Any

import numpy as np

from .options import position


def parse_ranges(rows: Any) -> tuple[slice, ...]:
    """Read ``"100:2000"``, a slice, a pair, or several of them; ``None`` is every row."""
    if rows is None:
        return (slice(None),)
    if isinstance(rows, str):
        return tuple(_range(part) for part in rows.split(","))
    if isinstance(rows, list | tuple) and not all(map(_is_bound, rows)):
        return tuple(_range(part) for part in rows)
    return (_range(rows),)


def stretches(source: str, ranges: tuple[slice, ...], length: int) -> list[range]:
    """Fit the ranges to a table. As with a slice, an end past the table is the table's end."""
    spans = [range(length)[part] for part in ranges]
    for part, span in zip(ranges, spans, strict=True):
        if not span:
            shown = ":".join("" if end is None else str(end) for end in (part.start, part.stop))
            raise ValueError(
                f"{source}: rows {shown} select nothing; its data rows are 0:{length}, counted "
                "from 0 with the end excluded"
            )
    for one, other in pairwise(sorted(spans, key=lambda span: span.start)):
        if other.start < one.stop:
            raise ValueError(
                f"{source}: rows {one.start}:{one.stop} and {other.start}:{other.stop} overlap; "
                "give each row once"
            )
    return spans


def _is_bound(value: Any) -> bool:
    return value is None or (isinstance(value, int | np.integer) and not isinstance(value, bool))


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
