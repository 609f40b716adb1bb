"""Walks over the records that a kernel's first argument leads to."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from ..compiled.machine.memory import Struct
from .translate.kinds import INT, Path, Sizes, fields_of


def records_from(record: Struct, way: Path = ()) -> Iterator[tuple[Path, Struct]]:
    """Yield this record and all that it leads to, each after the fields on the way there."""
    yield way, record
    for field, value in record.__getstate__().items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Struct):
                yield from records_from(item, (*way, field))


def fixed_sizes(root: Struct, constant: Collection[type[Struct]]) -> Sizes:
    """Return the integers of the ``constant`` records, and each other record's `size`, wherever
    the class at which a way starts is enough to tell the value."""
    found = defaultdict(set)
    for _, start in records_from(root):
        for way, record in records_from(start):
            for field, kind in fields_of(type(record)).items():
                if kind == INT and (type(record) in constant or field == "size"):
                    found[type(start), (*way, field)].add(getattr(record, field))
    return {key: values.pop() for key, values in found.items() if len(values) == 1}
