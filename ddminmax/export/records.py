"""Walks over the records that a kernel's first argument leads to."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..compiled.machine.memory import Struct
from .translate.kinds import Path

Place = tuple[Struct, str]  # one field of one record


def records_from(record: Struct) -> Iterator[Struct]:
    """Yield this record and all that it leads to."""
    yield record
    for value in record.__getstate__().values():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Struct):
                yield from records_from(item)


def follow(thing: Any, fields: Sequence[str]) -> Iterator[Place]:
    """Yield the places that these fields lead to, through every item of any list on the way."""
    if isinstance(thing, list):
        for item in thing:
            yield from follow(item, fields)
    elif fields and hasattr(thing, fields[0]):
        rest = fields[1:]
        yield from follow(getattr(thing, fields[0]), rest) if rest else [(thing, fields[0])]


def places(root: Struct, paths: Iterable[Path]) -> set[Place]:
    """Return those of the paths that start at a kernel's first argument."""
    return {place for start, *fields in paths if start == 0 for place in follow(root, fields)}
